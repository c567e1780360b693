//! Tests on the past: does the level follow the time of day, and do days differ by more than chance?

use super::past::{Past, Slot};

/// A day is cut into this many blocks: three hours are long enough to average noise, and show any daily
/// shape.
const BLOCKS: usize = 8;

/// Differences below these shares of the level are too small to matter to a chart that looks for 30%.
const LEAST_SEASON: f64 = 0.03;
const LEAST_SCATTER: f64 = 0.025;

/// The normal quantile that a daily cycle must pass.
const SEASON_EVIDENCE: f64 = 4.0;

/// The same for the levels of weekdays. It is lower, since two weeks give that test few degrees of freedom.
const WEEK_EVIDENCE: f64 = 2.4;

/// A weekly cycle shows only once more than this many days hold some weekdays twice.
const WEEK_DAYS: f64 = 8.0;

/// With few degrees of freedom the F test's score is bounded, and this share of the bound is beyond doubt.
const NEAR_BOUND: f64 = 0.7;

/// A steady signal is watched for small changes, so this share of a slot's noise matters to it.
const NOISE_SHARE: f64 = 0.1;

/// Hours must differ this many times as much as days, since a chart sums less of them.
const HOURS_OVER_DAYS: f64 = 2.0;

/// A sum of squared errors over expected amounts, with its degrees of freedom and its total amount.
#[derive(Debug, Clone, Copy)]
struct Squares {
    sum: f64,
    freedom: f64,
    amount: f64,
}

impl Squares {
    fn mean(&self) -> f64 {
        self.sum / self.freedom
    }

    /// Whether this scatter exceeds a finer one by `z` standard errors (Paulson's form of the F test), and by
    /// this share of the level.
    fn exceeds(&self, finer: &Squares, z: f64, least: f64) -> bool {
        if self.freedom < 1.0 || finer.freedom < 1.0 {
            return false;
        }
        let root = (self.mean() / finer.mean().max(1e-12)).cbrt();
        let (a, b) = (2.0 / (9.0 * self.freedom), 2.0 / (9.0 * finer.freedom));
        let score = ((1.0 - b) * root - (1.0 - a)) / (a + b * root * root).sqrt();
        let is_significant = score > z.min(NEAR_BOUND * (1.0 - b) / b.sqrt());
        is_significant && (self.sum - self.freedom * finer.mean()) / self.amount > least * least
    }
}

/// Amounts and spans by day and by part of the day.
struct Table(Vec<Vec<(f64, f64)>>);

impl Table {
    fn new(past: &Past, parts: usize, keep: fn(&Slot) -> bool) -> Self {
        let row = |day: i64| {
            let mut row = vec![(0.0, 0.0); parts.min(past.grid.per_day)];
            let size = row.len();
            for (phase, slot) in past.day(day).iter().enumerate().filter(|(_, slot)| keep(slot)) {
                let cell = &mut row[phase * size / past.grid.per_day];
                *cell = (cell.0 + f64::from(slot.amount), cell.1 + f64::from(slot.span));
            }
            row
        };
        Self((past.days().start..=past.days().end).map(row).collect())
    }

    fn column_totals(&self) -> Vec<(f64, f64)> {
        let total = |part: usize| {
            self.0.iter().fold((0.0, 0.0), |sum, row| (sum.0 + row[part].0, sum.1 + row[part].1))
        };
        (0..self.0[0].len()).map(total).collect()
    }

    /// Multiplies each span by the mean rate of its part of the day.
    fn with_profile(mut self) -> Self {
        let totals = self.column_totals();
        for (cell, (amount, span)) in self.0.iter_mut().flat_map(|row| row.iter_mut().zip(&totals)) {
            cell.1 *= amount / span.max(f64::MIN_POSITIVE);
        }
        self
    }

    /// Sums neighbouring parts, to leave so many.
    fn coarser(&self, parts: usize) -> Self {
        Self(self.0.iter().map(|row| row.chunks(row.len().div_ceil(parts)).map(sum).collect()).collect())
    }

    /// The scatter of the cells about the level of their own row.
    fn within_rows(&self) -> Squares {
        let start = Squares { sum: 0.0, freedom: 0.0, amount: 0.0 };
        self.0.iter().map(|row| scatter(row)).fold(start, |all, row| Squares {
            sum: all.sum + row.sum,
            freedom: all.freedom + row.freedom,
            amount: all.amount + row.amount,
        })
    }

    /// The same, less the degrees of freedom of a profile if one was fitted.
    fn within_days(&self, has_profile: bool) -> Squares {
        let parts = self.column_totals().iter().filter(|total| total.1 > 0.0).count() as f64;
        let within = self.within_rows();
        Squares { freedom: within.freedom - if has_profile { parts - 1.0 } else { 0.0 }, ..within }
    }
}

fn sum(cells: &[(f64, f64)]) -> (f64, f64) {
    cells.iter().fold((0.0, 0.0), |sum, cell| (sum.0 + cell.0, sum.1 + cell.1))
}

/// The scatter of (amount, exposure) pairs about their common ratio.
fn scatter(cells: &[(f64, f64)]) -> Squares {
    let seen = cells.iter().filter(|cell| cell.1 > 0.0);
    let (amount, exposure) = seen.clone().fold((0.0, 0.0), |sum, cell| (sum.0 + cell.0, sum.1 + cell.1));
    if !(amount > 0.0) {
        return Squares { sum: 0.0, freedom: 0.0, amount: 0.0 };
    }
    let squared =
        |cell: &(f64, f64)| (cell.0 - cell.1 * amount / exposure).powi(2) / (cell.1 * amount / exposure);
    Squares { sum: seen.clone().map(squared).sum(), freedom: seen.count() as f64 - 1.0, amount }
}

/// Whether the level follows the time of day.
pub fn has_daily_cycle(past: &Past, keep: fn(&Slot) -> bool) -> bool {
    let blocks = Table::new(past, BLOCKS, keep);
    let between = scatter(&blocks.column_totals());
    between.exceeds(&blocks.with_profile().within_days(true), SEASON_EVIDENCE, LEAST_SEASON)
}

/// Whether the level follows the day of the week.
pub fn has_weekly_cycle(past: &Past, keep: fn(&Slot) -> bool) -> bool {
    let days = Table::new(past, past.grid.per_day, keep).with_profile().coarser(1);
    let weekdays: Vec<Vec<(f64, f64)>> =
        (0..7).map(|weekday| days.0.iter().skip(weekday).step_by(7).map(|row| row[0]).collect()).collect();
    let table = Table(weekdays);
    let totals: Vec<(f64, f64)> = table.0.iter().map(|days| sum(days)).collect();
    let (has_no_rows, within) = (totals.iter().any(|total| total.1 == 0.0), table.within_rows());
    let has_own_levels = || has_no_rows || scatter(&totals).exceeds(&within, WEEK_EVIDENCE, LEAST_SEASON);
    past.grid.weekdays == 7
        && past.days_seen() > WEEK_DAYS
        && (has_own_levels() || weekend_has_own_shape(past, keep))
}

fn weekend_has_own_shape(past: &Past, keep: fn(&Slot) -> bool) -> bool {
    let misfit = |is_wanted: fn(usize) -> bool| {
        let days = Table::new(past, BLOCKS, keep).0.into_iter().zip(past.days().start..);
        let rows = days.filter(|(_, day)| is_wanted(past.grid.weekday_of(*day))).map(|(row, _)| row);
        Table(rows.collect()).with_profile().within_days(true)
    };
    let (together, working, weekend) = (misfit(|_| true), misfit(|day| day < 5), misfit(|day| day >= 5));
    let apart =
        Squares { sum: working.sum + weekend.sum, freedom: working.freedom + weekend.freedom, ..together };
    let gain =
        Squares { sum: together.sum - apart.sum, freedom: together.freedom - apart.freedom, ..together };
    gain.exceeds(&apart, SEASON_EVIDENCE, LEAST_SEASON)
}

/// Whether days or hours scatter more than the slots in them lead one to expect, by `z` standard errors.
/// Slots that are `correlated` with their neighbours say nothing of hours.
pub fn wanders(past: &Past, has_profile: bool, correlated: bool, z: f64) -> bool {
    let slots = Table::new(past, past.grid.per_day, Slot::is_ordinary);
    let slots = if has_profile { slots.with_profile() } else { slots };
    let days: Vec<(f64, f64)> = slots.coarser(1).0.into_iter().flatten().collect();
    let (mut fine, blocks) = (slots.within_days(has_profile), slots.coarser(BLOCKS).within_days(has_profile));
    if past.grid.per_day == 1 {
        // With one slot a day, neighbouring days show the noise.
        fine = Table(days.chunks(2).map(<[_]>::to_vec).collect()).within_rows();
    }
    let noise = (fine.mean() * (fine.freedom + 1.0) / fine.amount).sqrt();
    let least = LEAST_SCATTER.min(NOISE_SHARE * noise);
    scatter(&days).exceeds(if correlated { &blocks } else { &fine }, z, least)
        || (!correlated && blocks.exceeds(&fine, z, HOURS_OVER_DAYS * least))
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, FisherSnedecor, Normal};

    use super::*;
    use crate::monitor::expectation::scatter::tests::simulated;

    #[test]
    fn the_test_turns_at_the_quantile_of_the_f_law() {
        for (between, within, z) in [(7.0, 180.0, 2.0), (27.0, 600.0, 4.0), (6.0, 21.0, 2.4)] {
            let law = FisherSnedecor::new(between, within).unwrap();
            let ratio = law.inverse_cdf(Normal::standard().cdf(z));
            let squares = |mean: f64, freedom: f64| Squares { sum: mean * freedom, freedom, amount: 1.0 };
            let exceeds = |mean| squares(mean, between).exceeds(&squares(1.0, within), z, 0.0);
            assert!(exceeds(1.03 * ratio) && !exceeds(0.97 * ratio), "{between}, {within}");
        }
    }

    #[test]
    fn each_test_finds_what_was_simulated_and_nothing_else() {
        type Shape = fn(i64) -> f64;
        let cases: [(Shape, f64, [bool; 3]); 4] = [
            (|_| 1.0, 0.0, [false, false, false]),
            (|hour| if hour % 24 < 12 { 0.8 } else { 1.2 }, 0.0, [true, false, false]),
            (|hour| if hour / 24 % 7 < 5 { 1.0 } else { 0.7 }, 0.0, [false, true, true]),
            (|_| 1.0, 0.1, [false, false, true]),
        ];
        for (shape, days, truth) in cases {
            let is_right = |seed: &u64| {
                let past = simulated(*seed, 28, 50.0, days, shape);
                let daily = has_daily_cycle(&past, Slot::is_ordinary);
                [daily, has_weekly_cycle(&past, Slot::is_ordinary), wanders(&past, daily, false, 3.0)]
                    == truth
            };
            assert!((0..20).filter(is_right).count() >= 18, "{truth:?}");
        }
    }
}
