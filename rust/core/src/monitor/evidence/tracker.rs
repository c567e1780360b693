//! A baseline that keeps learning: a new profile each day, and new scatter and limits each week.

use std::ops::Range;

use super::peaks::{Limits, Peaks};
use super::scales::{Finding, Scales, measure};
use crate::monitor::expectation::past::{Past, Slot};
use crate::monitor::expectation::profile::forecast;
use crate::monitor::expectation::scatter::{Filter, Scatter};

/// Scatter and limits are fitted again after this many days, or once a short history has grown by one part in
/// `REVIEW_PARTS`.
const REVIEW_DAYS: i64 = 7;
const REVIEW_PARTS: i64 = 4;

/// The days before a review's first that its filter needs to settle.
const WARM_UP_DAYS: i64 = 7;

/// The factors by which a first fit and a review try to move each variance.
const FIRST_STEPS: [f64; 3] = [4.0, 2.0, 2.0];
const REVIEW_STEPS: [f64; 1] = [1.4];

/// An incident bends the forecast of its weekday, which looks like a second one until the first is marked. So
/// the baseline is searched this many times.
const SEARCHES: usize = 2;

/// A day has moved by an hour if that leaves less than this share of its misfit, and at most this many times
/// the usual misfit.
const SHIFT_REMAINDER: f64 = 0.25;
const SHIFT_MISFIT: f64 = 2.0;

#[derive(Debug, Clone)]
pub struct Tracker {
    pub scatter: Scatter,
    pub scales: Scales,
    pub peaks: Peaks,
    /// The false episodes that each side may have in a day.
    pub rate: f64,
    /// The seasonal factors of the present day.
    pub today: Vec<f32>,
    pub reviewed: i64,
}

#[derive(Debug, Clone, Copy)]
pub struct Budget {
    /// The false episodes that each side may have in a day.
    pub rate: f64,
    pub min_change: Option<f64>,
}

/// What learning found in the past.
#[derive(Debug, Default)]
pub struct Notes {
    /// The side and the slots of each incident.
    pub incidents: Vec<(usize, Range<i64>)>,
    /// The days on which the clock changed.
    pub shifts: Vec<i64>,
}

impl Tracker {
    /// Learns from the past, in which it marks the incidents. `poisson` is as for [`Scatter::guess`].
    pub fn learn(past: &mut Past, budget: Budget, poisson: Option<f64>) -> (Self, Notes) {
        let (mut scatter, mut notes, mut peaks) =
            (Scatter::guess(past, poisson), Notes::default(), Peaks::default());
        let (slots, days) = (past.range(), past.days().start..past.days().end + 1);
        past.mark(slots.clone(), true);
        let mut refit = |past: &mut Past, scatter: &mut Scatter, steps: &[f64]| {
            for day in days.clone() {
                past.set_factors(day, &forecast(past, day, scatter.within_day()));
            }
            scatter.fit(past, slots.clone(), steps);
            measure(&mut peaks, past, scatter, slots.clone(), days.start);
            peaks.clone()
        };
        refit(past, &mut scatter, &FIRST_STEPS);
        for day in days.start + 2..days.end - 1 {
            if let Some(by) = shift_of(&past.before(day + 1), day, &scatter) {
                past.shift_before(day, by);
                notes.shifts.push(day);
            }
        }
        let mut peaks = refit(past, &mut scatter, &REVIEW_STEPS);
        for _ in 0..SEARCHES {
            notes.incidents = mark_incidents(past, &scatter, peaks.gross_limits());
            peaks = refit(past, &mut scatter, &REVIEW_STEPS);
            if notes.incidents.len() < 2 {
                break;
            }
        }

        let mut filter = Filter::starting(&scatter, past, &slots);
        for (number, slot) in past.numbered(slots) {
            let slot = if slot.is_ordinary() { *slot } else { Slot::default() };
            filter.take(&scatter, &past.grid, number, &slot);
        }

        let mut tracker = Self {
            today: forecast(past, past.days().end, scatter.within_day()),
            scatter,
            scales: Scales::new(filter, Limits::default()),
            peaks,
            rate: budget.rate,
            reviewed: past.days().end,
        };
        tracker.scales.min_change = budget.min_change;
        tracker.set_limits();
        (tracker, notes)
    }

    pub fn is_sound(&self, past: &Past) -> bool {
        self.today.len() == past.grid.per_day && self.scales.is_sound()
    }

    fn set_limits(&mut self) {
        self.scales.limits = [0, 1].map(|side| self.peaks.limits(side, self.rate));
    }

    /// The days of history that the limits rest on.
    pub fn days(&self) -> usize {
        self.peaks.days()
    }

    /// The seasonal factor of the next slot; 0 if nothing is known of it.
    pub fn factor(&self, past: &Past) -> f32 {
        self.today[past.grid.phase_of(past.next())]
    }

    /// Takes a slot that is over.
    pub fn push(&mut self, past: &mut Past, slot: Slot) -> Option<Finding> {
        let number = past.next();
        past.push(Slot { factor: self.factor(past), ..slot });
        let left = self.scales.away_since();
        let finding = self.scales.judge(past, &self.scatter, number);
        match finding {
            Some(Finding::Change { onset, .. }) => past.mark(onset..number + 1, false),
            Some(Finding::Return { end }) => past.mark(end..number + 1, true),
            None if left.is_some() => past.mark(number..number + 1, false),
            None => {}
        }
        finding
    }

    /// Opens an episode that other evidence has shown.
    pub fn open(&mut self, past: &mut Past, side: usize, onset: i64) {
        let slots = onset.min(past.next())..past.next();
        self.scales.open(past, &self.scatter, side, slots.clone());
        past.mark(slots, false);
    }

    /// Prepares the day that begins with the next slot. Returns whether the day before had moved by an hour.
    pub fn begin_day(&mut self, past: &mut Past) -> bool {
        let day = past.days().end;
        let shift = shift_of(past, day - 1, &self.scatter);
        if let Some(by) = shift {
            past.shift_before(day - 1, by);
            past.set_factors(day - 1, &forecast(past, day - 1, self.scatter.within_day()));
        }
        if day - self.reviewed >= REVIEW_DAYS.min(self.days() as i64 / REVIEW_PARTS).max(1) {
            self.scatter.fit(past, past.range(), &REVIEW_STEPS);
            // A long episode is measured with the review after it began, and not again.
            let first = (self.reviewed - REVIEW_DAYS).max(past.days().start);
            let slots = past.slots_of(first - WARM_UP_DAYS).start.max(past.range().start)..past.next();
            measure(&mut self.peaks, past, &self.scatter, slots, first);
            self.set_limits();
            self.reviewed = day;
        }
        self.today = forecast(past, day, self.scatter.within_day());
        shift.is_some()
    }

    /// Takes the open episode's level as normal.
    pub fn accept(&mut self, past: &mut Past) {
        if let Some((onset, ratio)) = self.scales.accept() {
            past.rescale_before(onset, ratio);
            past.mark(onset..past.next(), true);
        }
    }
}

/// Finds and marks what passes these limits: the side and the slots of each incident.
fn mark_incidents(past: &mut Past, scatter: &Scatter, limits: Limits) -> Vec<(usize, Range<i64>)> {
    let (slots, mut incidents) = (past.range(), Vec::<(usize, Range<i64>)>::new());
    let mut scales = Scales::new(Filter::starting(scatter, past, &slots), limits);
    let end_last = |incidents: &mut Vec<(usize, Range<i64>)>, end: i64| {
        incidents.last_mut().into_iter().for_each(|last| last.1.end = last.1.end.min(end));
    };
    for number in slots.clone() {
        match scales.judge(past, scatter, number) {
            Some(Finding::Change { side, onset }) => {
                end_last(&mut incidents, onset);
                incidents.push((side, onset..slots.end));
            }
            Some(Finding::Return { end }) => end_last(&mut incidents, end),
            None => {}
        }
        // A change that has held for a week is the level to go on with.
        if scales.away_since().is_some_and(|left| number - left >= REVIEW_DAYS * past.grid.per_day as i64)
            && let Some((onset, ratio)) = scales.accept()
        {
            past.rescale_before(onset, ratio);
            end_last(&mut incidents, onset + 1);
        }
    }
    past.mark(slots, true);
    incidents.iter().for_each(|(_, slots)| past.mark(slots.clone(), false));
    incidents
}

/// The slots by which a day has moved against those before it, if summer time has begun or ended.
fn shift_of(past: &Past, day: i64, scatter: &Scatter) -> Option<isize> {
    let (grid, slots) = (past.grid, past.day(day));
    if !grid.seasonal
        || grid.day() != 86_400.0
        || !grid.per_day.is_multiple_of(24)
        || slots.len() < grid.per_day
    {
        return None;
    }
    let (hour, noise) = (grid.per_day / 24, scatter.within_day());
    let factors = forecast(past, day, noise);
    // The mean squared error of each hour about the day's own level, over its variance.
    let misfit = |by: isize| {
        let hours: Vec<(f64, f64)> = (1..23)
            .map(|index| {
                (index * hour..(index + 1) * hour).fold((0.0, 0.0), |sum, phase: usize| {
                    let factor = factors[phase.wrapping_add_signed(-by)];
                    (sum.0 + f64::from(slots[phase].amount), sum.1 + f64::from(slots[phase].span * factor))
                })
            })
            .filter(|hour| hour.1 > 0.0)
            .collect();
        let level =
            hours.iter().map(|hour| hour.0).sum::<f64>() / hours.iter().map(|hour| hour.1).sum::<f64>();
        let squared = |&(amount, exposure): &(f64, f64)| {
            let mean = 0.5 * (amount + level * exposure);
            (amount - level * exposure).powi(2) / (noise.dispersion * mean + noise.relative * mean * mean)
        };
        hours.iter().map(squared).sum::<f64>() / hours.len() as f64
    };
    let unmoved = misfit(0);
    [hour as isize, -(hour as isize)].into_iter().find(|&by| {
        let moved = misfit(by);
        unmoved > SHIFT_MISFIT && moved < SHIFT_REMAINDER * unmoved && moved < SHIFT_MISFIT
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::expectation::scatter::tests::simulated;

    fn office(hour: i64) -> f64 {
        if (8..18).contains(&(hour % 24)) { 2.0 } else { 0.3 }
    }

    fn learn(past: &mut Past) -> (Tracker, Notes) {
        Tracker::learn(past, Budget { rate: 0.01, min_change: None }, Some(1.0 / 200.0))
    }

    #[test]
    fn an_incident_in_the_baseline_is_named_and_left_out_of_the_profile() {
        let hours = 14 * 24 + 10..14 * 24 + 15;
        let shape = |hour| office(hour) * if hours.contains(&hour) { 4.0 } else { 1.0 };
        let (tracker, notes) = learn(&mut simulated(1, 28, 200.0, 0.03, shape));
        assert_eq!((notes.incidents, notes.shifts), (vec![(0, hours)], vec![]));
        for (hour, &factor) in (0..).zip(&tracker.today) {
            let expected = f64::from(factor) * tracker.scales.level();
            assert!((expected / office(hour) - 1.0).abs() < 0.12, "{hour}: {expected}");
        }
    }

    #[test]
    fn the_day_on_which_the_clock_changed_is_found() {
        for by in [1, -1] {
            let shape = |hour| office(hour + if hour >= 20 * 24 { by } else { 0 });
            let (_, notes) = learn(&mut simulated(2, 28, 200.0, 0.03, shape));
            assert_eq!((notes.incidents, notes.shifts), (vec![], vec![20]));
        }
    }
}
