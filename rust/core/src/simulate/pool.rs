//! Simulation of several servers, whose number may change, and of customers who give up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{BATCH, Log, Regime, STRETCH, Source, check_regimes};
use crate::model::Service;
use crate::random::stream;
use crate::{Control, Result, ensure};

/// Who serves the queue, and how long its customers will wait.
#[derive(Debug, Clone, Copy)]
pub struct Pool<'a> {
    /// Each number of servers with the time from which it holds, the first at 0. A server that is taken away
    /// finishes its customer.
    pub servers: &'a [(f64, usize)],
    /// The law of the wait after which a customer leaves unserved.
    pub patience: Option<&'a Service>,
}

/// Earliest first. The bits of times that are not negative sort as the times do.
type Agenda<T> = BinaryHeap<Reverse<(u64, T)>>;

fn earliest<T: Ord>(agenda: &Agenda<T>) -> f64 {
    agenda.peek().map_or(f64::INFINITY, |next| f64::from_bits(next.0.0))
}

/// The servers, as far as the customers so far have booked them.
struct Servers<'a> {
    /// The number at work first, and then the changes to come.
    schedule: &'a [(f64, usize)],
    departures: Agenda<()>,
    now: f64,
}

impl Servers<'_> {
    /// When a server is first free for the next customer in line; infinite if none ever is.
    fn next_start(&mut self, arrival: f64) -> f64 {
        self.now = self.now.max(arrival);
        while self.now < f64::INFINITY {
            while self.next_change() <= self.now {
                self.schedule = &self.schedule[1..];
            }
            while earliest(&self.departures) <= self.now {
                self.departures.pop();
            }
            if self.departures.len() < self.schedule[0].1 {
                break;
            }
            self.now = earliest(&self.departures).min(self.next_change());
        }
        self.now
    }

    fn next_change(&self) -> f64 {
        self.schedule.get(1).map_or(f64::INFINITY, |change| change.0)
    }
}

/// As [`super::simulate`], with the same arrivals and service times for a seed.
///
/// A customer who gives up has a NaN start, and departs on leaving. One who waits for ever has both NaN.
/// Queue lengths count only the customers of the log.
pub fn simulate_pool(
    regimes: &[(usize, Regime)],
    pool: Pool,
    seed: u64,
    log: &mut Log,
    control: &Control,
) -> Result<()> {
    check_regimes(regimes, log)?;
    ensure!(
        pool.servers.first().is_some_and(|first| first.0 == 0.0),
        "servers must give the number at time 0, as in {{0: 8, 600: 5}}"
    );
    for pair in pool.servers.windows(2) {
        let (before, time) = (pair[0].0, pair[1].0);
        ensure!(
            before < time && time.is_finite(),
            "the times in servers must be finite and rise, got {time} after {before}"
        );
    }
    let mut servers = Servers { schedule: pool.servers, departures: Agenda::new(), now: 0.0 };
    let (patience, mut rng) = (pool.patience.map(Service::sampler), stream(seed, regimes.len() as u64));
    let (mut row, mut clock) = (0, 0.0_f64);
    let (mut gaps, mut services) = ([0.0; BATCH], [0.0; BATCH]);
    for (number, &(count, regime)) in (0..).zip(regimes) {
        let mut source = Source::new(regime, stream(seed, number));
        for first in (0..count).step_by(BATCH) {
            if first % STRETCH == 0 {
                control.check()?;
            }
            let size = BATCH.min(count - first);
            source.draw(size, &mut gaps, &mut services);
            for (gap, service) in gaps[..size].iter().zip(&services) {
                clock += gap;
                let start = servers.next_start(clock);
                let deadline = clock + patience.as_ref().map_or(f64::INFINITY, |law| law.draw(&mut rng));
                (log.start[row], log.departure[row]) = if start > deadline {
                    (f64::NAN, deadline)
                } else if start == f64::INFINITY {
                    (f64::NAN, f64::NAN)
                } else {
                    servers.departures.push(Reverse(((start + service).to_bits(), ())));
                    (start, start + service)
                };
                log.arrival[row] = clock;
                row += 1;
            }
        }
    }
    count_left_behind(log, control)
}

/// Sets the queue lengths. An arrival at the instant of a departure comes first, and a customer who never
/// leaves gets the number of those who never do.
fn count_left_behind(log: &mut Log, control: &Control) -> Result<()> {
    let (mut leaving, mut staying) = (Agenda::new(), 0);
    for row in 0..=log.arrival.len() {
        if row % STRETCH == 0 {
            control.check()?;
        }
        let arrival = log.arrival.get(row).copied().unwrap_or(f64::INFINITY);
        while earliest(&leaving) < arrival
            && let Some(Reverse((_, gone))) = leaving.pop()
        {
            log.queue_length[gone] = leaving.len() as i64 + staying;
        }
        match log.departure.get(row) {
            Some(departure) if departure.is_nan() => staying += 1,
            Some(departure) => leaving.push(Reverse((departure.to_bits(), row))),
            None => {}
        }
    }
    for (length, departure) in log.queue_length.iter_mut().zip(&*log.departure) {
        if departure.is_nan() {
            *length = staying;
        }
    }
    Ok(())
}
