//! Episodes of capacity: fewer servers at work than the roster has.

use super::Outcome;
use super::load::QueueMark;
use crate::monitor::arithmetic::at_least;
use crate::monitor::evidence::roster::{Roster, SAME_POOL};
use crate::monitor::signals::Moment;
use crate::monitor::signals::capacity::{Capacity, Reading};
use crate::monitor::signals::durations::Durations;

/// A pool that changes its size in the normal course must fall below this share of its usual size.
/// Within an episode, a move by this factor is a further change.
const CLEAR_FALL: f64 = 0.75;

/// An autoscaler follows chance, so it will go somewhat below any size that it has had.
const SCALED_FALL: f64 = 0.45;

/// For this many stall limits after an alarm, lost servers may still be ending their last jobs.
const SETTLING: f64 = 4.0;

/// More servers have come back for good if so many rows, and so many per server, show no plateau.
const UNHINDERED_ROWS: (u64, u64) = (200, 20);

#[derive(Debug, Clone)]
pub struct Loss {
    pub before: f64,
    pub servers: f64,
    /// The earliest, the likeliest and the latest moment of the loss.
    pub change: [Moment; 3],
    pub found: f64,
    /// When more than `servers` were first busy, since the last plateau.
    pub lifted: Option<Moment>,
    /// Its number and its alarm, once it is reported.
    pub shown: Option<(u64, Moment)>,
    pub queue: Option<QueueMark>,
}

/// What else is known of the queue.
#[derive(Debug, Clone, Copy)]
pub struct Context {
    pub now: Moment,
    pub local: f64,
    /// The arrival rate over normal, if it is in an episode, and else 1.
    pub load: f64,
}

#[derive(Debug, Clone)]
pub struct Pool {
    pub roster: Roster,
    pub open: Option<Loss>,
    /// The episodes that have ended since they were last taken, with their ends.
    pub closed: Vec<(Loss, Moment, Outcome)>,
    /// The most servers that have been busy in the present rise of the load.
    pub grown: f64,
    /// No change lies before this.
    pub floor: Moment,
}

impl Pool {
    pub fn new(roster: Roster, floor: Moment) -> Self {
        Self { roster, open: None, closed: Vec::new(), grown: 0.0, floor }
    }

    /// Tells the count of servers how many to expect. Returns whether there is anything to review.
    #[inline(always)]
    pub fn expect(&mut self, capacity: &mut Capacity, running: &Durations, context: Context) -> bool {
        let Context { now, local, load } = context;
        let usual = self.roster.at(local);
        self.grown = if load > 1.0 { at_least(self.grown, capacity.servers) } else { 0.0 };
        // A pool that has grown with its load is expected to stay so.
        capacity.fewest =
            if self.grown > usual { usual.max(self.grown.min((usual * load).floor())) } else { usual };
        if usual == 0.0 {
            capacity.restart_pause(now);
        }
        self.open.is_some() || !capacity.readings.is_empty() || capacity.stalled(now.time, running).is_some()
    }

    /// Judges what the servers have done since the last call. `hurts` says that waits are long, with nothing
    /// to explain them.
    pub fn review(
        &mut self,
        capacity: &mut Capacity,
        running: &mut Durations,
        context: Context,
        hurts: bool,
    ) {
        let Context { now, load, .. } = context;
        let (expected, stall) = (capacity.fewest, capacity.stalled(now.time, running));
        let (busiest, when) = std::mem::take(&mut capacity.peak);
        if let Some(loss) = self.open.as_mut().filter(|loss| busiest > loss.servers) {
            let lifted = *loss.lifted.get_or_insert(when);
            if busiest >= (1.0 - SAME_POOL) * loss.before.min(expected) && expected > 0.0 {
                self.close(lifted, Outcome::Recovered);
                capacity.readings.retain(|reading| reading.since.time > when.time);
            }
        }
        for reading in std::mem::take(&mut capacity.readings) {
            // A pool may shrink with its load.
            let is_scaled = self.roster.varies && !self.roster.has_shifts;
            let share = match (self.roster.varies && !hurts, is_scaled) {
                (false, _) => 1.0 - SAME_POOL,
                (true, false) => CLEAR_FALL,
                (true, true) => SCALED_FALL,
            };
            let needed = expected * load.min(1.0) * share;
            if hurts && is_scaled && reading.servers < CLEAR_FALL * self.roster.mean {
                self.take(reading, self.roster.mean.round(), capacity, now);
            } else if reading.servers < needed || self.open.is_some() {
                self.take(reading, expected, capacity, now);
            }
        }
        if let Some(reading) = stall {
            self.take(reading, expected, capacity, now);
            capacity.servers = reading.servers;
            if reading.servers == 0.0 {
                running.give_up_on(usize::MAX);
            }
        }
        let is_back = |loss: &Loss| {
            let rows = UNHINDERED_ROWS.0 + UNHINDERED_ROWS.1 * loss.before as u64;
            loss.lifted.filter(|lifted| now.row > lifted.row + rows)
        };
        if let Some(lifted) = self.open.as_ref().and_then(is_back) {
            self.close(lifted, Outcome::Recovered);
        }
    }

    /// Takes a reading that is too low, or one in an episode.
    fn take(&mut self, reading: Reading, expected: f64, capacity: &Capacity, now: Moment) {
        let first =
            capacity.first_short.filter(|first| first.time < reading.since.time).unwrap_or(reading.since);
        let (mut before, mut change) = (expected, [capacity.last_full, first, reading.since]);
        if let Some(loss) = &mut self.open {
            let is_alike =
                reading.servers >= CLEAR_FALL * loss.servers && CLEAR_FALL * reading.servers <= loss.servers;
            let is_settling = now.time - loss.found < SETTLING * capacity.stall
                && (reading.servers < loss.servers || loss.servers == 0.0);
            if is_alike || is_settling {
                (loss.servers, loss.lifted) = (reading.servers, None);
                return;
            }
            (before, change) = (loss.before, [loss.lifted.unwrap_or(reading.since); 3]);
            self.close(change[1], Outcome::ChangedAgain);
        }
        let floor = self.floor;
        let mut change = change.map(|moment| if moment.time < floor.time { floor } else { moment });
        change.sort_by(|a, b| a.time.total_cmp(&b.time));
        self.open = Some(Loss {
            before,
            servers: reading.servers,
            change,
            found: now.time,
            lifted: None,
            shown: None,
            queue: None,
        });
    }

    pub fn close(&mut self, end: Moment, outcome: Outcome) {
        if let Some(loss) = self.open.take() {
            if outcome == Outcome::NewNormal {
                self.roster.accept(loss.servers);
            }
            self.floor = end;
            self.closed.push((loss, end, outcome));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_low_plateau_opens_a_loss_and_a_full_pool_ends_it() {
        let (roster, _) = Roster::learn(&[], 8.0, 1.0, None, |time| time);
        let (mut pool, mut running) = (Pool::new(roster, Moment::default()), Durations::default());
        let mut capacity = Capacity::new(8.0, 0.0, 0.0, 1.0);
        let mut plateau = |time: f64, servers: f64| {
            let now = Moment { row: time as u64, time };
            capacity.readings.push(Reading { servers, since: now, until: time });
            capacity.peak = (servers, now);
            let context = Context { now, local: time, load: 1.0 };
            assert!(pool.expect(&mut capacity, &running, context));
            pool.review(&mut capacity, &mut running, context, false);
            (
                pool.open.as_ref().map(|loss| (loss.before, loss.servers)),
                pool.closed.pop().map(|ended| ended.2),
            )
        };
        assert_eq!(plateau(100.0, 8.0), (None, None));
        assert_eq!(plateau(200.0, 5.0), (Some((8.0, 5.0)), None));
        assert_eq!(plateau(300.0, 2.0), (Some((8.0, 2.0)), Some(Outcome::ChangedAgain)));
        assert_eq!(plateau(400.0, 8.0), (None, Some(Outcome::Recovered)));
    }
}
