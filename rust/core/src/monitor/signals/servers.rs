//! The work of the servers, from arrivals and departures alone, and the number of servers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

use crate::monitor::arithmetic::{at_least, at_most};
use crate::monitor::statistics::quantile;
use crate::rows::Row;

/// The most servers.
pub const MAX_SERVERS: usize = 1_000_000;

/// The most customers present at once whose departures are remembered.
pub const MAX_PRESENT: usize = 10_000_000;

/// The rows from which the number of servers is inferred.
pub const ROWS_USED: usize = 100_000;

/// An overlap below this share of the median service is an error of the clock or of rounding, and no sign of
/// another server.
const SLIGHT_OVERLAP: f64 = 0.01;

/// The least plausible number of servers allows for this many standard errors.
const PLAUSIBLE_ERRORS: f64 = 3.0;

/// A busy system is seldom found nearly empty. Below this share of the arrivals, the mean of those few stays
/// may be too low by this many of an exponential law's standard errors.
const FEW_ARRIVALS: (f64, f64) = (0.2, 4.0);

/// Maps a float to an integer of the same order, and back.
fn ordered(bits: i64) -> i64 {
    bits ^ (((bits >> 63) as u64) >> 1) as i64
}

/// The customers present, as the times at which they leave.
#[derive(Debug, Clone)]
pub struct Present {
    /// The first of those times, which is NaN if there is none. One server never needs the heap.
    next: f64,
    later: BinaryHeap<Reverse<i64>>,
}

impl Default for Present {
    fn default() -> Self {
        Self { next: f64::NAN, later: BinaryHeap::new() }
    }
}

impl Present {
    /// From the times as integers of the same order.
    pub fn from_keys(keys: Vec<i64>) -> Self {
        let mut present = Self::default();
        keys.into_iter().for_each(|key| present.add(f64::from_bits(ordered(key) as u64)));
        present
    }

    pub fn keys(&self) -> Vec<i64> {
        let next = (!self.next.is_nan()).then(|| ordered(self.next.to_bits() as i64));
        let mut keys: Vec<i64> = next.into_iter().chain(self.later.iter().map(|key| key.0)).collect();
        keys.sort_unstable();
        keys
    }

    #[inline(always)]
    pub fn add(&mut self, departure: f64) {
        if self.next.is_nan() { self.next = departure } else { self.add_to_others(departure) }
    }

    #[inline(never)]
    fn add_to_others(&mut self, departure: f64) {
        let later = at_least(departure, self.next);
        self.next = at_most(departure, self.next);
        self.later.push(Reverse(ordered(later.to_bits() as i64)));
    }

    /// Removes the next customer to leave, if that is by `time`.
    #[inline(always)]
    pub fn leave_by(&mut self, time: f64) -> Option<f64> {
        (self.next <= time).then(
            #[inline(always)]
            || {
                let after = if self.later.is_empty() { f64::NAN } else { self.pop_later() };
                std::mem::replace(&mut self.next, after)
            },
        )
    }

    #[inline(never)]
    fn pop_later(&mut self) -> f64 {
        self.later.pop().map_or(f64::NAN, |key| f64::from_bits(ordered(key.0) as u64))
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.later.len() + usize::from(!self.next.is_nan())
    }
}

/// The server time spent between one departure and the next. Its mean is the mean service time, whatever the
/// load and the order of service, provided that no server idles while a customer waits.
#[derive(Debug, Clone, Default)]
pub struct BusyTime {
    pub present: Present,
    pub now: f64,
    pub spent: f64,
}

impl BusyTime {
    pub fn present(&self) -> usize {
        self.present.len()
    }
    /// Moves on to an arrival, and reports the server time of each departure on the way.
    pub fn arrive(&mut self, row: &Row, servers: usize, mut departed: impl FnMut(f64)) {
        loop {
            let busy = self.present.len().min(servers) as f64;
            let left = self.present.leave_by(row.time);
            let until = left.unwrap_or(row.time);
            self.spent += busy * (until - self.now).max(0.0);
            self.now = until;
            if left.is_none() {
                break;
            }
            departed(std::mem::take(&mut self.spent));
        }
        if !row.departure.is_nan() {
            self.present.add(row.departure);
        }
    }
}

/// The starts of service under first come, first served.
#[derive(Debug, Clone, Default)]
pub struct FirstCome(pub Present);

impl FirstCome {
    /// The arrival, or else the moment at which a server is next free. It passes the departure if the
    /// customer overtook more others than `servers` servers allow.
    pub fn start(&mut self, row: &Row, servers: usize) -> f64 {
        while self.0.leave_by(row.time).is_some() {}
        let freed = if self.0.len() >= servers { self.0.leave_by(f64::INFINITY) } else { None };
        let start = freed.unwrap_or(row.time);
        self.0.add(row.departure.max(start));
        start
    }

    /// The fewest of these numbers of servers with which the rows can have been served in order.
    pub fn fewest(rows: &[Row], servers: RangeInclusive<usize>) -> Option<usize> {
        let too_few = |&servers: &usize| {
            let mut order = Self::default();
            let mut served = rows.iter().take(ROWS_USED).filter(|row| !row.departure.is_nan());
            served.any(|row| order.start(row, servers) > row.departure)
        };
        let candidates: Vec<usize> = servers.collect();
        candidates.get(candidates.partition_point(too_few)).copied()
    }
}

/// The most services that were under way at once.
pub fn most_in_service(rows: &[Row]) -> usize {
    let served = rows.iter().take(ROWS_USED).filter(|row| row.departure > row.start);
    let mut services: Vec<_> = served.map(|row| (row.start, row.departure)).collect();
    services.sort_by(|a, b| a.0.total_cmp(&b.0));
    let slight = SLIGHT_OVERLAP
        * quantile(&mut services.iter().map(|(start, end)| end - start).collect::<Vec<_>>(), 0.5);
    let (mut present, mut most) = (Present::default(), 1);
    for (start, departure) in services {
        while present.leave_by(start + slight).is_some() {}
        present.add(departure);
        most = most.max(present.len());
    }
    most
}

/// The most time by which a job that arrived later started sooner than another.
pub fn most_overtaken(rows: &[Row]) -> f64 {
    let mut served: Vec<&Row> = rows.iter().filter(|row| !row.start.is_nan()).collect();
    served.sort_by(|a, b| a.start.total_cmp(&b.start));
    let lead =
        |(furthest, most): (f64, f64), row: &&Row| (furthest.max(row.time), most.max(furthest - row.time));
    served.iter().fold((f64::MIN, 0.0), lead).1
}

/// The number of servers, without start times: the least that is plausible, and the best guess.
///
/// With `c` servers, the mean service time is both the busy time per customer and the mean stay of those who
/// find fewer than `c` present. For too small a `c` the first is the lesser, so the answer is the first
/// `c` at which one more server would not bring it closer.
pub fn infer(rows: &[Row]) -> [usize; 2] {
    #[derive(Clone, Default)]
    struct Crowd {
        time: f64,
        arrivals: f64,
        stays: f64,
        squares: f64,
    }
    let mut crowds = vec![Crowd::default()];
    let (mut present, mut now, mut customers) =
        (Present::default(), rows.first().map_or(0.0, |row| row.time), 0.0);
    let mut advance = |present: &mut Present, crowds: &mut [Crowd], time: f64| {
        while let Some(left) = present.leave_by(time) {
            crowds[present.len() + 1].time += left - std::mem::replace(&mut now, left);
        }
        if time.is_finite() {
            crowds[present.len()].time += time - std::mem::replace(&mut now, time);
        }
    };
    for row in rows.iter().take(ROWS_USED).filter(|row| !row.departure.is_nan()) {
        advance(&mut present, &mut crowds, row.time);
        crowds[present.len()].arrivals += 1.0;
        crowds[present.len()].stays += row.departure - row.time;
        crowds[present.len()].squares += (row.departure - row.time).powi(2);
        customers += 1.0;
        present.add(row.departure);
        crowds.resize(crowds.len().max(present.len() + 1), Crowd::default());
    }
    advance(&mut present, &mut crowds, f64::INFINITY);

    [PLAUSIBLE_ERRORS, 0.0].map(|errors| {
        let mut crowded: f64 = crowds[1..].iter().map(|crowd| crowd.time).sum();
        let (mut busy, mut arrivals, mut stays, mut squares) = (0.0, 0.0, 0.0, 0.0);
        let enough = |pair: &[Crowd]| {
            busy += crowded;
            crowded -= pair[1].time;
            arrivals += pair[0].arrivals;
            stays += pair[0].stays;
            squares += pair[0].squares;
            let mean: f64 = stays / arrivals;
            let variance: f64 = (squares / arrivals - mean * mean) * (1.0 / arrivals - 1.0 / customers);
            let margin = if arrivals < FEW_ARRIVALS.0 * customers {
                FEW_ARRIVALS.1 * mean / arrivals.sqrt()
            } else {
                -errors * variance.max(0.0).sqrt()
            };
            (busy + 0.5 * crowded) / customers >= mean + margin
        };
        crowds.windows(2).position(enough).map_or(crowds.len().max(2) - 1, |below| below + 1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two servers in order: the jobs start at 0, 1, 3 and 4.
    fn rows() -> [Row; 4] {
        [[0.0, 0.0, 4.0], [1.0, 1.0, 3.0], [2.0, 3.0, 8.0], [2.5, 4.0, 5.0]]
            .map(|[time, start, departure]| Row { start, departure, ..Row::at(time) })
    }

    #[test]
    fn starts_are_rebuilt_from_departures() {
        let mut order = FirstCome::default();
        assert_eq!(rows().map(|row| order.start(&row, 2)), rows().map(|row| row.start));
        assert_eq!((FirstCome::fewest(&rows(), 1..=4), most_in_service(&rows())), (Some(2), 2));
    }

    #[test]
    fn the_server_time_between_departures_adds_up_to_the_services() {
        let (mut busy, mut spent) = (BusyTime::default(), Vec::new());
        for row in rows().iter().chain([&Row::at(9.0)]) {
            busy.arrive(row, 2, |time| spent.push(time));
        }
        assert_eq!(spent, [5.0, 2.0, 2.0, 3.0]);
        assert_eq!(
            spent.iter().sum::<f64>(),
            rows().iter().map(|row| row.departure - row.start).sum::<f64>()
        );
    }
}
