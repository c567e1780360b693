//! Judges the servers by what the signals show, and reports their losses.

use crate::monitor::arithmetic::at_least;
use crate::monitor::engine::{Channels, Engine};
use crate::monitor::episodes::causes::Aftermath;
use crate::monitor::episodes::locate::Open;
use crate::monitor::episodes::pool::{Context, Loss};
use crate::monitor::episodes::{Episode, Outcome};
use crate::monitor::settings::Settings;
use crate::monitor::signals::jobs::Jobs;
use crate::monitor::signals::{Moment, Signal};

/// A loss of servers that may become normal is looked at every so many rows.
const REVIEW_ROWS: u64 = 500;

/// The signals by whose levels the servers are judged: the load, and how long jobs take.
pub(super) const HEARD: [Signal; 2] = [Signal::ArrivalRate, Signal::ServiceTime];

/// Those levels are taken anew with each of an episode's first rows. After so many they are known to about 1%,
/// and wait until the rest of the episode has grown by one part in this many.
const LEVEL_ROWS: u64 = 10_000;
const LEVEL_GROWTH: u64 = 2;

/// Whether waits are long, with nothing to explain them.
#[inline(never)]
fn hurts(channels: &Channels) -> bool {
    let Some(waits) = channels.find(Signal::WaitingTime) else { return false };
    let is_lasting = |open: &Open| open.up && open.explained.is_none() && waits.outlasts(open, &open.found);
    waits.open.as_ref().is_some_and(is_lasting)
}

impl Engine {
    #[inline(always)]
    pub fn counts_servers(&self, now: Moment) -> bool {
        self.pool.is_some() && now.time >= self.channels.resumed
    }

    /// Brings the levels of [`HEARD`] up to date where that is due, and gives them.
    #[inline(never)]
    pub(super) fn hear_levels(&mut self, row: u64) -> [f64; 2] {
        for channel in &mut self.channels.all {
            if let Some(open) = &channel.open
                && open.heard.is_none_or(|(_, until)| row >= until)
                && HEARD.contains(&channel.measure().signal())
            {
                let wait = row.saturating_sub(open.found.row + LEVEL_ROWS) / LEVEL_GROWTH;
                let heard = (channel.ratio_since(open, &open.change[1]), row + wait);
                channel.open.iter_mut().for_each(|open| open.heard = Some(heard));
            }
        }
        self.heard_levels()
    }

    /// Each of those levels over normal, if it is in an episode, and else 1.
    #[inline(always)]
    pub fn heard_levels(&self) -> [f64; 2] {
        let heard = |signal| self.channels.find(signal)?.open.as_ref()?.heard;
        HEARD.map(|signal| heard(signal).map_or(1.0, |(level, _)| level))
    }

    /// Judges what the servers have done. Returns whether a loss of them is open, or has ended.
    #[inline(always)]
    pub fn review_pool(&mut self, now: Moment, [load, slowdown]: [f64; 2]) -> bool {
        let context = Context { now, local: now.time + self.channels.offset, load };
        let (Some(pool), Some(Jobs { capacity: Some(capacity), running, .. })) =
            (&mut self.pool, &mut self.observer.jobs)
        else {
            return false;
        };
        capacity.slowdown = at_least(slowdown, 1.0);
        if !pool.expect(capacity, running, context) {
            return false;
        }
        pool.review(capacity, running, context, hurts(&self.channels));
        pool.open.is_some() || !pool.closed.is_empty()
    }

    #[inline(never)]
    pub(super) fn report_pool(&mut self, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        let Some(mut pool) = self.pool.take() else { return };
        if let Some(loss) = &pool.open
            && settings.week().is_some_and(|week| now.time - loss.change[1].time > week)
            && now.row.is_multiple_of(REVIEW_ROWS)
            && loss.servers > 0.0
            && !self.describe_loss(loss, (0, now), None).outlook.overloaded
        {
            pool.close(now, Outcome::NewNormal);
            self.accept_effects();
        }
        for (loss, end, outcome) in pool.closed.drain(..) {
            if let Some(shown) = loss.shown {
                let end =
                    Moment { row: self.queue_at(end.time).row.max(loss.change[1].row).min(now.row), ..end };
                events.push(Episode {
                    end: Some([end, now]),
                    outcome: Some(outcome),
                    ..self.describe_loss(&loss, shown, Some(end.time))
                });
                self.aftermath = Some(Aftermath::new(
                    0,
                    now.time - loss.change[1].time,
                    now.time,
                    self.observer.backlog(),
                ));
            }
        }
        let is_news = |loss: &&mut Loss| {
            let is_large =
                settings.min_change.is_none_or(|share| loss.servers <= (1.0 - share.min(1.0)) * loss.before);
            loss.shown.is_none() && is_large && settings.watched(Signal::Capacity)[1]
        };
        if let Some(loss) = pool.open.as_mut().filter(is_news) {
            let shown = self.next_number(now);
            loss.change = loss
                .change
                .map(|moment| Moment { row: self.queue_at(moment.time).row.min(now.row), ..moment });
            (loss.shown, loss.queue) = (Some(shown), Some(self.queue_at(loss.change[1].time)));
            events.push(self.describe_loss(loss, shown, None));
        }
        self.pool = Some(pool);
    }
}
