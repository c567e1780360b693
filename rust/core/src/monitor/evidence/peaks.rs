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

/// Each scale's share of the budget of its side. Those of a rise add up to more than 1, since one rise often
/// passes several limits. A brief surge fills a queue, while a brief dip harms nobody unless it is a silence,
/// which has its own rule.
const SHARES: Limits = [[0.56, 0.21, 0.21, 0.35], [0.07, 0.7, 0.105, 0.105]];

/// A limit from n days is raised by this number over n. The first days' peaks are too low, since the profile
/// and the variances were fitted to them, and a few weeks seldom hold a holiday. Without it, the first months
/// of real traffic have twice their budget.
const CAUTION_DAYS: f64 = 12.0;

/// A shorter history is raised no further than one of this many days, or it would see only outages.
const YOUNG_DAYS: f64 = 28.0;

/// The past may hold about this many true incidents on each side, beyond its share of false alarms.
const INCIDENTS: f64 = 2.5;

/// The normal values count as this many days, and as this many excesses.
const PRIOR_DAYS: f64 = 10.0;
const PRIOR_EXCESSES: f64 = 6.0;

/// An excess counts for at most this many mean excesses, so that an incident does not blind the monitor.
const MOST_EXCESS: f64 = 3.0;

/// That cap and the mean depend on each other, and settle in this many rounds.
const ROUNDS: usize = 5;

/// A generous budget puts the limit at most this many mean excesses below the tail's start, where the fit
/// says little.
const MOST_BELOW: f64 = 1.0;

/// Before anything is known of the tail, this many median peaks make an incident.
const GROSS: f64 = 2.5;

/// The median peak is taken to be at least this share of `NORMAL_PEAK`, as it is when the model is true.
const NORMAL_MEDIAN: f64 = 0.8;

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
        let limit = |side, scale: usize| {
            GROSS * self.quantile(side, scale, 0.5).max(NORMAL_MEDIAN * NORMAL_PEAK[scale])
        };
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
        let excess = (0..ROUNDS).fold(normal, |excess, _| {
            let total: f64 = tops.iter().map(|top| (top - 1.0).min(MOST_EXCESS * excess)).sum();
            (total + PRIOR_EXCESSES * normal) / (tops.len() as f64 + PRIOR_EXCESSES)
        });
        let frequency = (tops.len() as f64 + PRIOR_DAYS * (1.0 - TAIL_START)) / (days + PRIOR_DAYS);
        let caution = 1.0 + CAUTION_DAYS / days.max(YOUNG_DAYS);
        let fitted = caution * (1.0 + excess * (frequency / rate).ln().max(-MOST_BELOW));
        // Whatever the fit says, the past must not have passed the limit much too often.
        let allowed = days * rate + (days * rate).sqrt() + INCIDENTS;
        start * tops.get(allowed as usize).map_or(fitted, |&top| fitted.max(top))
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::Exp1;

    use super::*;
    use crate::random::stream;

    /// Daily peaks of 2 plus an exponential variable of mean 0.4.
    fn exponential(seed: u64, days: i64) -> Peaks {
        let (mut rng, mut peaks) = (stream(seed, 0), Peaks::default());
        for day in 0..days {
            let step = Step { strength: 2.0 + 0.4 * rng.sample::<f64, _>(Exp1), age: 1 };
            peaks.record(day, &[[step; SCALES]; 2]);
        }
        peaks
    }

    #[test]
    fn the_limit_is_passed_no_more_often_than_asked_and_nearly_so_after_a_year() {
        for (days, least) in [(7, 0.0), (28, 0.0), (365, 0.4)] {
            let chance = |seed| ((2.0 - exponential(seed, days).limit(0, 0, 0.01)) / 0.4).exp();
            let attained = (0..100).map(chance).sum::<f64>() / 100.0 / 0.01;
            assert!((least..1.0).contains(&attained), "{days}: {attained}");
        }
    }

    #[test]
    fn one_huge_incident_hardly_raises_the_limit() {
        let mut peaks = exponential(1, 56);
        let before = peaks.limit(0, 0, 0.01);
        peaks.record(30, &[[Step { strength: 1000.0, age: 1 }; SCALES]; 2]);
        assert!((1.0..1.15).contains(&(peaks.limit(0, 0, 0.01) / before)));
    }

    #[test]
    fn a_year_is_kept_up_to_the_day_that_is_reopened() {
        let mut peaks = exponential(2, 500);
        let last = peaks.days[489].peaks;
        peaks.reopen(490);
        assert_eq!((peaks.first, peaks.days(), peaks.days[364].peaks), (125, 365, last));
    }
}
