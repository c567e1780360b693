//! How many servers there usually are: one number, or the fewest that each hour of the day has seen.

use serde::{Deserialize, Serialize};

use crate::monitor::signals::capacity::Reading;

/// Plateaus within this share of each other are the same pool.
pub const SAME_POOL: f64 = 0.05;

/// One low stretch that takes less than this share of the baseline is an incident, and no habit.
const INCIDENT_SHARE: f64 = 0.25;

/// The roster has a cell for each half hour of working days and of the weekend. A shift may begin one cell
/// earlier or later.
const CELLS: usize = 48;

/// The days of baseline that a roster needs.
const FEWEST_DAYS: f64 = 2.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Roster {
    /// The fewest servers that were normal, closed hours apart, and the mean number while jobs waited.
    pub fewest: f64,
    pub mean: f64,
    /// Whether the number changes in the normal course of things.
    pub varies: bool,
    day: Option<f64>,
    /// The fewest in each cell. Empty where the baseline is too short.
    cells: Vec<f32>,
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
        // A few plateaus above the rest are jobs whose end was not logged.
        let top =
            if levels.is_empty() { most } else { crate::monitor::statistics::quantile(&mut levels, 0.9) };
        let is_low = |reading: &Reading| reading.servers < (1.0 - SAME_POOL) * top;
        let lows: Vec<&[Reading]> =
            readings.chunk_by(|a, b| is_low(a) == is_low(b)).filter(|run| is_low(&run[0])).collect();
        let mut roster = Self { fewest: top, mean: top, varies: false, day, cells: Vec::new() };
        // A pool that queued at one size and later had many more servers busy has grown.
        let has_grown = most > 1.25 * top + 1.0;
        match lows[..] {
            [] if !has_grown => return (roster, None),
            [low]
                if !has_grown
                    && low[low.len() - 1].until - low[0].since.time
                        < INCIDENT_SHARE * length.min(day.unwrap_or(f64::MAX) * 4.0) =>
            {
                return (roster, Some(Reading { until: low[low.len() - 1].until, ..low[0] }));
            }
            _ => {}
        }
        roster.varies = true;
        roster.fewest = levels.iter().copied().fold(top, f64::min);
        roster.mean = if levels.is_empty() { top } else { levels.iter().sum::<f64>() / levels.len() as f64 };
        if let Some(day) = day.filter(|day| length >= FEWEST_DAYS * day) {
            let (width, mut cells) = (day / CELLS as f64, vec![f32::NAN; 2 * CELLS]);
            for reading in readings {
                let (from, until) = (local(reading.since.time) - width, local(reading.until) + width);
                for step in 0..=((until - from) / width).min(7.0 * CELLS as f64).ceil() as usize {
                    let cell = &mut cells[cell_at(until.min(from + step as f64 * width), day)];
                    *cell = cell.min(reading.servers as f32);
                }
            }
            roster.cells = cells
                .into_iter()
                .map(|cell| if cell.is_nan() { roster.fewest as f32 } else { cell })
                .collect();
        }
        (roster, None)
    }

    /// The fewest servers that are normal at a local time.
    pub fn at(&self, local: f64) -> f64 {
        self.day.and_then(|day| self.cells.get(cell_at(local, day))).map_or(self.fewest, |&cell| cell.into())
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
    let days = local / day;
    let is_weekend = day == 86_400.0 && days.rem_euclid(7.0) >= 5.0;
    usize::from(is_weekend) * CELLS + ((days.rem_euclid(1.0) * CELLS as f64) as usize).min(CELLS - 1)
}
