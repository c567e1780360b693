//! How many servers there usually are: one number, or the fewest that each hour of the day has seen.

use crate::monitor::settings::DAY;
use crate::monitor::signals::capacity::Reading;
use crate::monitor::statistics::quantile;

/// Plateaus within this share of each other are the same pool.
pub const SAME_POOL: f64 = 0.05;

/// One low stretch that takes less than this share of the baseline, and less than a day, is an incident and
/// no habit.
const INCIDENT_SHARE: f64 = 0.25;

/// The pool is this quantile of the plateaus. A few above the rest are jobs whose end was not logged.
const TOP_QUANTILE: f64 = 0.9;

/// A pool that queued at one size, and later had this many times as many servers busy, has grown.
const GROWN: f64 = 1.25;

/// One low stretch that keeps this share of the pool is a lost worker or a stuck job, however long it lasts.
const SMALL_LOSS: f64 = 0.8;

/// The roster has a cell for each half hour of working days and of the weekend. A shift may begin one cell
/// earlier or later.
const CELLS: usize = 48;

/// A pool has shifts if fewer than this share of its cells differ from day to day.
const UNSTEADY_SHARE: f64 = 0.3;

/// The days of baseline that a roster needs.
const FEWEST_DAYS: f64 = 2.0;

#[derive(Debug, Clone)]
pub struct Roster {
    /// The fewest servers that were normal, closed hours apart, and the mean number while jobs waited.
    pub fewest: f64,
    pub mean: f64,
    /// Whether the number changes in the normal course of things.
    pub varies: bool,
    /// Whether it does so by the clock, alike on each day, and not as an autoscaler would have it.
    pub has_shifts: bool,
    pub day: Option<f64>,
    /// The fewest in each cell. Empty where the baseline is too short.
    pub cells: Vec<f32>,
}

impl Roster {
    /// `most` were busy at once in a baseline that took `length`. `local` gives local times. Also returns the
    /// stretch of an incident.
    pub fn learn(
        readings: &[Reading],
        most: f64,
        length: f64,
        day: Option<f64>,
        local: impl Fn(f64) -> f64,
    ) -> (Self, Option<Reading>) {
        let mut levels: Vec<f64> =
            readings.iter().map(|reading| reading.servers).filter(|&servers| servers > 0.0).collect();
        let top = if levels.is_empty() { most } else { quantile(&mut levels, TOP_QUANTILE) };
        let is_low = |reading: &Reading| reading.servers < (1.0 - SAME_POOL) * top;
        let lows: Vec<&[Reading]> =
            readings.chunk_by(|a, b| is_low(a) == is_low(b)).filter(|run| is_low(&run[0])).collect();
        let mut roster =
            Self { fewest: top, mean: top, varies: false, has_shifts: false, day, cells: Vec::new() };
        let has_grown = most > GROWN * top + 1.0;
        match lows[..] {
            [] if !has_grown => return (roster, None),
            [low]
                if !has_grown
                    && low[low.len() - 1].until - low[0].since.time
                        < (INCIDENT_SHARE * length).min(day.unwrap_or(f64::MAX)) =>
            {
                return (roster, Some(Reading { until: low[low.len() - 1].until, ..low[0] }));
            }
            [low] if !has_grown && low.iter().all(|reading| reading.servers >= SMALL_LOSS * top) => {
                let left = readings.last().filter(|last| is_low(last)).map_or(top, |last| last.servers);
                return (Self { fewest: left, mean: left, ..roster }, None);
            }
            _ => {}
        }
        roster.varies = true;
        roster.fewest = levels.iter().copied().fold(top, f64::min);
        roster.mean = if levels.is_empty() { top } else { levels.iter().sum::<f64>() / levels.len() as f64 };
        if let Some(day) = day.filter(|day| length >= FEWEST_DAYS * day) {
            roster.learn_hours(readings, day, local);
        }
        (roster, None)
    }

    fn learn_hours(&mut self, readings: &[Reading], day: f64, local: impl Fn(f64) -> f64) {
        // For each cell, the fewest servers on each day on which jobs waited in it.
        let (width, mut seen) = (day / CELLS as f64, vec![Vec::<(f64, f64)>::new(); 2 * CELLS]);
        for reading in readings {
            let (from, until) = (local(reading.since.time), local(reading.until));
            for step in 0..=((until - from) / width).min(7.0 * CELLS as f64).ceil() as usize {
                let time = until.min(from + step as f64 * width);
                let (days, today) = (&mut seen[cell_at(time, day)], (time / day).floor());
                match days.last_mut().filter(|last| last.0 == today) {
                    Some(last) => last.1 = last.1.min(reading.servers),
                    None => days.push((today, reading.servers)),
                }
            }
        }
        let range = |days: &[(f64, f64)]| {
            days.iter().fold((f64::MAX, 0.0f64), |(low, high), day| (low.min(day.1), high.max(day.1)))
        };
        let repeated: Vec<_> = seen.iter().filter(|days| days.len() > 1).map(|days| range(days)).collect();
        let unsteady = repeated.iter().filter(|(low, high)| *low < (1.0 - SAME_POOL) * high).count();
        self.has_shifts = (unsteady as f64) < UNSTEADY_SHARE * repeated.len() as f64;
        let fewest = |cell: usize| {
            let low = range(&seen[cell]).0;
            if self.has_shifts && seen[cell].len() > 1 { low } else { low.min(self.fewest) }
        };
        let near =
            |cell: usize| [CELLS - 1, 0, 1].map(|step| fewest(cell / CELLS * CELLS + (cell + step) % CELLS));
        self.cells =
            (0..2 * CELLS).map(|cell| near(cell).into_iter().fold(f64::MAX, f64::min) as f32).collect();
    }

    /// The fewest servers that are normal at a local time.
    #[inline(always)]
    pub fn at(&self, local: f64) -> f64 {
        let day = self.day.filter(|_| self.knows_hours());
        day.and_then(|day| self.cells.get(cell_at(local, day))).map_or(self.fewest, |&cell| cell.into())
    }

    /// Whether the hours without servers are known.
    pub fn knows_hours(&self) -> bool {
        !self.cells.is_empty()
    }

    /// Takes a smaller pool as normal.
    pub fn accept(&mut self, servers: f64) {
        (self.fewest, self.mean) = (self.fewest.min(servers), self.mean.min(servers));
        self.cells.iter_mut().for_each(|cell| *cell = cell.min(servers as f32));
    }
}

fn cell_at(local: f64, day: f64) -> usize {
    let cell = (local / day * CELLS as f64).floor() as i64;
    let is_weekend = day == DAY && cell.div_euclid(CELLS as i64).rem_euclid(7) >= 5;
    usize::from(is_weekend) * CELLS + cell.rem_euclid(CELLS as i64) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::signals::Moment;

    /// A plateau in each half hour of five days.
    fn learnt(servers: fn(f64) -> f64) -> (Roster, Option<Reading>) {
        let reading = |row: u64| {
            let time = 1800.0 * row as f64 + 600.0;
            Reading { servers: servers(time / 3600.0), since: Moment { row, time }, until: time + 600.0 }
        };
        Roster::learn(&(0..240).map(reading).collect::<Vec<_>>(), 10.0, 5.0 * DAY, Some(DAY), |time| time)
    }

    #[test]
    fn fewer_servers_each_night_are_a_shift_and_once_are_an_incident() {
        let (roster, incident) = learnt(|hour| if hour % 24.0 < 8.0 { 4.0 } else { 10.0 });
        assert!(roster.has_shifts && incident.is_none());
        assert_eq!([3.0, 15.0].map(|hour| roster.at(8.0 * DAY + 3600.0 * hour)), [4.0, 10.0]);
        let (roster, incident) = learnt(|hour| if (30.0..34.0).contains(&hour) { 4.0 } else { 10.0 });
        assert_eq!(
            (roster.varies, roster.at(0.0), incident.map(|low| low.since.row)),
            (false, 10.0, Some(60))
        );
        let (roster, _) = learnt(|hour| if hour > 40.0 { 9.0 } else { 10.0 });
        assert_eq!((roster.varies, roster.at(0.0)), (false, 9.0));
    }
}
