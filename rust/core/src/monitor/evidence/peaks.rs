//! Limits for the steps, from how strong they were on past days.

use super::steps::{SCALES, Step};
use crate::monitor::statistics::quantile;

/// A year of peaks shows the rare days of every season.
const DAYS_KEPT: usize = 365;

/// The tail is fitted above this quantile of the daily peaks.
const TAIL_START: f64 = 0.75;

/// That quantile for each scale when the filter's model is true, and the mean excess over it times it.
const NORMAL_PEAK: [f64; SCALES] = [2.5, 2.4, 2.2, 2.0];
const NORMAL_EXCESS: f64 = 0.65;

/// Each scale's share of the budget of its side. They add up to more than 1, since one event often passes
/// several limits. A brief surge fills a queue, while a brief dip harms nobody unless it is a silence, which
/// has its own rule.
const SHARES: Limits = [[0.8, 0.3, 0.3, 0.5], [0.1, 1.0, 0.15, 0.15]];

/// The past may hold about this many true incidents on each side, beyond its share of false alarms.
const INCIDENTS: f64 = 2.5;

/// The normal values count as this many days, and as this many excesses.
const PRIOR_DAYS: f64 = 10.0;
const PRIOR_EXCESSES: f64 = 6.0;

/// An excess counts for at most this many mean excesses, so that an incident does not blind the monitor.
const MOST_EXCESS: f64 = 3.0;

/// Before anything is known of the tail, this many median peaks make an incident.
const GROSS: f64 = 2.5;

pub type Limits = [[f64; SCALES]; 2];

#[derive(Debug, Clone, Copy, Default)]
pub struct Day {
    pub peaks: [[f32; SCALES]; 2],
}

#[derive(Debug, Clone, Default)]
pub struct Peaks {
    pub first: i64,
    pub days: Vec<Day>,
}

impl Peaks {
    /// Forgets the days from this one on, which are about to be measured again.
    pub fn reopen(&mut self, day: i64) {
        self.days.truncate((day - self.first).max(0) as usize);
        let old = self.days.len().saturating_sub(DAYS_KEPT);
        self.days.drain(..old);
        self.first = day - self.days.len() as i64;
    }

    pub fn record(&mut self, day: i64, steps: &[[Step; SCALES]; 2]) {
        let index = (day - self.first).max(0) as usize;
        self.days.resize(self.days.len().max(index + 1), Day::default());
        for (peak, step) in self.days[index].peaks.iter_mut().flatten().zip(steps.iter().flatten()) {
            *peak = peak.max(step.strength as f32);
        }
    }

    pub fn days(&self) -> usize {
        self.days.len()
    }

    fn seen(&self) -> impl Iterator<Item = &Day> {
        self.days.iter().filter(|day| day.peaks.iter().flatten().any(|&peak| peak > 0.0))
    }

    fn quantile(&self, side: usize, scale: usize, probability: f64) -> f64 {
        quantile(
            &mut self.seen().map(|day| f64::from(day.peaks[side][scale])).collect::<Vec<_>>(),
            probability,
        )
    }

    /// Limits that only a gross incident passes.
    pub fn gross_limits(&self) -> Limits {
        let limit =
            |side, scale: usize| GROSS * self.quantile(side, scale, 0.5).max(0.8 * NORMAL_PEAK[scale]);
        std::array::from_fn(|side| std::array::from_fn(|scale| limit(side, scale)))
    }

    /// The limits of one side that are passed `rate` times a day, all scales together.
    pub fn limits(&self, side: usize, rate: f64) -> [f64; SCALES] {
        std::array::from_fn(|scale| self.limit(side, scale, rate * SHARES[side][scale]))
    }

    /// An exponential tail over a high quantile, shrunk toward that of the normal law.
    fn limit(&self, side: usize, scale: usize, rate: f64) -> f64 {
        let (seen, days) = (self.seen().count() as f64, self.days.len() as f64);
        let start = (seen * self.quantile(side, scale, TAIL_START) + PRIOR_DAYS * NORMAL_PEAK[scale])
            / (seen + PRIOR_DAYS);
        let peaks: Vec<f64> = self.days.iter().map(|day| f64::from(day.peaks[side][scale]) / start).collect();
        // One event raises neighbouring days too, and is one episode.
        let is_top = |&index: &usize| {
            let near = &peaks[index.saturating_sub(1)..peaks.len().min(index + 2)];
            peaks[index] > 1.0 && near.iter().all(|&other| other <= peaks[index])
        };
        let mut tops: Vec<f64> = (0..peaks.len()).filter(is_top).map(|index| peaks[index]).collect();
        tops.sort_unstable_by(|a, b| b.total_cmp(a));
        let normal = NORMAL_EXCESS / NORMAL_PEAK[scale].powi(2);
        let excess = (0..5).fold(normal, |excess, _| {
            let total: f64 = tops.iter().map(|top| (top - 1.0).min(MOST_EXCESS * excess)).sum();
            (total + PRIOR_EXCESSES * normal) / (tops.len() as f64 + PRIOR_EXCESSES)
        });
        let frequency = (tops.len() as f64 + PRIOR_DAYS * (1.0 - TAIL_START)) / (days + PRIOR_DAYS);
        let fitted = 1.0 + excess * (frequency / rate).ln().max(-1.0);
        // Whatever the fit says, the past must not have passed the limit much too often.
        let allowed = days * rate + (days * rate).sqrt() + INCIDENTS;
        start * tops.get(allowed as usize).map_or(fitted, |&top| fitted.max(top))
    }
}
