//! Watches a seasonal, drifting signal on several time scales, one slot at a time.

use std::ops::Range;

use super::SIGNS;
use super::peaks::{Limits, Peaks};
use super::steps::{SCALES, Step, Steps, reaches};
use crate::monitor::expectation::past::{Grid, Past, Slot};
use crate::monitor::expectation::scatter::{Filter, LEVEL, Scatter};

/// The log-likelihood ratio for a return to normal that ends an episode.
const RETURN_EVIDENCE: f64 = 3.0;

/// An episode also ends once it has been nearer to normal than to its own level for this many hours, times
/// the square root of its length in days. Weak episodes never gather more evidence than that.
const RETURN_HOURS: f64 = 18.0;

/// That length counts as at least this, which makes the shortest such wait four hours.
const SHORTEST_DAYS: f64 = 0.05;

/// A further change in an episode must pass this many times the limit: odd days are odd in more than one way.
const FURTHER: f64 = 1.3;

/// For the same reason an alarm raises the limits by this share, which halves every so many hours.
const WARY: f64 = 1.5;
const WARY_HOURS: f64 = 24.0;

/// A slot that is not over is looked at many times, so it must pass this many times the limit.
const EARLY: f64 = 1.3;

/// On the side of the open episode, a further change must also move the level by this factor, or by its square
/// once the episode has begun to fade. It must come this many hours after the onset: until then it is the same
/// change, still building up.
const FURTHER_FACTOR: f64 = 1.5;
const SETTLING_HOURS: f64 = 6.0;

/// An episode ends no sooner than it has been back for so many times its own length, within these hours.
/// Trouble that comes and goes is then one episode.
const HOLD_LENGTHS: f64 = 2.0;
const HOLD_HOURS: (f64, f64) = (1.0, 24.0);

/// Unless the user says otherwise, a change of an hour must be this large, and one of 27 hours a third of it.
/// Busy systems have smaller ones that are beyond chance, and of no concern.
const LEAST_CHANGE: f64 = 0.3;

/// A step must lead this many standard errors away from normal. In an episode it needs more, since the end of
/// a rise is a step down, and must not pass for a fall.
const DEPARTURE_ERRORS: f64 = 1.0;
const DEPARTURE_ERRORS_AWAY: f64 = 3.0;

/// The test for a return takes an episode to be a factor within these. A smaller one could never be told from
/// normal, and beyond a doubling or a halving, to come halfway back is not to be back.
const RETURN_SHIFTS: (f64, f64) = (0.02, std::f64::consts::LN_2);

/// After an episode the level is as uncertain as its drift over the episode and this many days more.
const RETURN_DOUBT_DAYS: f64 = 5.0;

/// The variance of a level of which nothing is known.
const UNKNOWN: f64 = 1.0;

/// What the slots show.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Finding {
    /// The level left normal, or changed again, at this slot. Side 0 lies above normal.
    Change { side: usize, onset: i64 },
    /// It has been back at normal since this slot.
    Return { end: i64 },
}

#[derive(Debug, Clone, Copy)]
pub struct Away {
    pub side: usize,
    pub onset: i64,
    /// The first slot at which the signal left normal, which is earlier after a further change.
    pub left: i64,
    /// The logarithm of the normal level.
    pub normal: f64,
    /// The likeliest first slot back at normal, and the CUSUM that runs from it.
    pub end: i64,
    pub statistic: f64,
}

#[derive(Debug, Clone)]
pub struct Scales {
    pub filter: Filter,
    pub steps: Steps,
    pub limits: Limits,
    /// The least change that the user cares about, as a share of the normal level.
    pub min_change: Option<f64>,
    /// The filter's level before each recent slot, the oldest first.
    pub levels: Vec<f32>,
    pub away: Option<Away>,
    /// The slot of the last alarm.
    pub alarmed: Option<i64>,
    /// The highest step as a share of its limit, on each side.
    pub statistics: [f64; 2],
}

impl Scales {
    pub fn new(filter: Filter, limits: Limits) -> Self {
        Self {
            filter,
            steps: Steps::default(),
            limits,
            min_change: None,
            levels: Vec::new(),
            away: None,
            alarmed: None,
            statistics: [0.0; 2],
        }
    }

    pub fn is_sound(&self) -> bool {
        self.away.is_none_or(|away| away.side < 2)
    }

    /// The normal level.
    pub fn level(&self) -> f64 {
        self.away.map_or(self.filter.state[LEVEL], |away| away.normal).clamp(-30.0, 30.0).exp()
    }

    /// The level that the last hours lead one to expect now.
    pub fn current(&self) -> f64 {
        self.filter.forecast().exp()
    }

    /// The first slot at which the signal left normal, if it is away.
    pub fn away_since(&self) -> Option<i64> {
        self.away.map(|away| away.left)
    }

    /// Takes a slot without judging it.
    fn learn(&mut self, past: &Past, scatter: &Scatter, number: i64, slot: &Slot) -> bool {
        let excess = (self.levels.len() + 1).saturating_sub(reaches(&past.grid)[SCALES - 1]);
        self.levels.drain(..excess);
        self.levels.push(self.filter.state[LEVEL] as f32);
        let innovation = self.filter.take(scatter, &past.grid, number, slot);
        self.steps.push(&past.grid, number, slot.factor, innovation.as_ref());
        innovation.is_some()
    }

    /// Starts afresh at a slot, with a level, and reads the slots from there to `next` again.
    fn restart(&mut self, past: &Past, scatter: &Scatter, slots: Range<i64>, level: f64, doubt: f64) {
        self.filter = Filter::new(scatter, level, doubt);
        self.statistics = [0.0; 2];
        self.steps.clear();
        self.levels.clear();
        for (number, slot) in past.numbered(slots) {
            self.learn(past, scatter, number, slot);
        }
    }

    /// Judges the slot `number`, which `past` holds.
    pub fn judge(&mut self, past: &Past, scatter: &Scatter, number: i64) -> Option<Finding> {
        let (_, slot) = past.numbered(number..number + 1).next()?;
        if !self.learn(past, scatter, number, slot) {
            return None;
        }
        let strongest = self.steps.strongest(&past.grid);
        let limits = self.limits;
        let share = |side: usize, scale: usize| strongest[side][scale].strength / limits[side][scale];
        self.statistics = [0, 1].map(|side| (0..SCALES).map(|scale| share(side, scale)).fold(0.0, f64::max));
        let needed = self.needed(&past.grid, number);
        let mut passed: Vec<(usize, Step)> = (0..2 * SCALES)
            .map(|index| (index / SCALES, index % SCALES))
            .filter(|&(side, scale)| share(side, scale) > 1.0)
            .map(|(side, scale)| (side, Step { strength: share(side, scale), ..strongest[side][scale] }))
            .collect();
        passed.sort_by(|a, b| b.1.strength.total_cmp(&a.1.strength));
        for (side, Step { strength, age }) in passed {
            let onset = number + 1 - age as i64;
            let Some(ratio) = self.departure(past, scatter, side, age, past.totals(onset..number + 1)) else {
                continue;
            };
            if strength > needed && self.is_further(past, side, onset, ratio) {
                self.open(past, scatter, side, onset..number + 1);
                return Some(Finding::Change { side, onset });
            }
            if let Some(away) = self.away.as_mut().filter(|away| away.side == side && onset >= away.end) {
                (away.statistic, away.end) = (0.0, number + 1);
                return None;
            }
        }
        let end = self.returned(past, scatter, number, slot)?;
        self.close(past, scatter, end..number + 1);
        Some(Finding::Return { end })
    }

    /// Whether a departure from normal is more than a part of the open episode.
    fn is_further(&self, past: &Past, side: usize, onset: i64, ratio: f64) -> bool {
        let Some(away) = self.away.filter(|away| away.side == side) else { return true };
        let (amount, exposure) = past.totals(away.onset..onset);
        let so_far = amount / (exposure * away.normal.exp());
        onset - away.onset >= past.grid.slots_in(SETTLING_HOURS) as i64
            && SIGNS[side] * (ratio / so_far).ln() > FURTHER_FACTOR.ln()
            && (onset <= away.end || SIGNS[side] * (ratio / so_far).ln() > 2.0 * FURTHER_FACTOR.ln())
    }

    /// The least change that counts if it has lasted so many slots.
    pub fn least_change(&self, grid: &Grid, slots: usize) -> f64 {
        let hours = slots as f64 * 24.0 / grid.per_day as f64;
        (LEAST_CHANGE / hours.max(1.0).cbrt()).min(self.min_change.unwrap_or(f64::MAX))
    }

    /// Whether the last slot was nearer to the open episode than to normal.
    pub fn holds(&self) -> bool {
        self.away.is_some_and(|away| away.statistic == 0.0)
    }

    /// The multiple of the limit that a step must pass. It is raised in an episode, and for a while after
    /// one.
    fn needed(&self, grid: &Grid, number: i64) -> f64 {
        let hours = self.alarmed.map_or(f64::MAX, |slot| (number - slot) as f64 * 24.0 / grid.per_day as f64);
        let wary = 1.0 + WARY * (-hours / WARY_HOURS).exp2();
        if self.away.is_some() { wary.max(FURTHER) } else { wary }
    }

    /// The normal level before the last `age` slots.
    fn normal_before(&self, age: usize) -> f64 {
        let earlier = self.levels.get(self.levels.len().saturating_sub(age)).map(|&level| f64::from(level));
        self.away.map(|away| away.normal).or(earlier).unwrap_or(self.filter.state[LEVEL])
    }

    /// The ratio to normal since a step, if it leads away from normal and far enough. The end of a swing does
    /// not.
    fn departure(
        &self,
        past: &Past,
        scatter: &Scatter,
        side: usize,
        age: usize,
        totals: (f64, f64),
    ) -> Option<f64> {
        let expected = totals.1 * self.normal_before(age).exp();
        let errors = if self.away.is_some() { DEPARTURE_ERRORS_AWAY } else { DEPARTURE_ERRORS };
        let error = errors * scatter.of_mean(&past.grid, age as f64, expected).sqrt();
        let ratio = totals.0 / expected;
        let is_far = SIGNS[side] * (ratio - 1.0) >= self.least_change(&past.grid, age);
        (is_far && SIGNS[side] * ratio.ln() > error).then_some(ratio)
    }

    /// Judges the part of the next slot that has passed. Returns the side of a change.
    pub fn peek(&self, past: &Past, scatter: &Scatter, slot: &Slot) -> Option<usize> {
        let (mut filter, mut steps, number) = (self.filter, Steps::default(), past.next());
        let innovation = filter.take(scatter, &past.grid, number, slot)?;
        steps.push(&past.grid, number, slot.factor, Some(&innovation));
        let strongest = steps.strongest(&past.grid);
        let needed = EARLY * self.needed(&past.grid, number);
        (0..2).find(|&side| {
            strongest[side][0].strength > needed * self.limits[side][0]
                && self
                    .departure(past, scatter, side, 0, (slot.amount.into(), slot.exposure()))
                    .is_some_and(|ratio| self.is_further(past, side, number, ratio))
        })
    }

    /// Takes these slots, the last that were judged, as the start of an episode.
    pub fn open(&mut self, past: &Past, scatter: &Scatter, side: usize, slots: Range<i64>) {
        let normal = self.normal_before((slots.end - slots.start) as usize);
        let (amount, exposure) = past.totals(slots.clone());
        let level =
            if exposure > 0.0 { ((amount + 0.5 * scatter.dispersion) / exposure).ln() } else { normal };
        let left = self.away.map_or(slots.start, |away| away.left);
        self.away = Some(Away { side, onset: slots.start, left, normal, end: slots.end, statistic: 0.0 });
        self.alarmed = Some(slots.end);
        self.restart(past, scatter, slots, level, UNKNOWN);
        self.steps.clear();
    }

    /// Goes back to the normal level from the first of these slots, the last that were judged.
    pub fn close(&mut self, past: &Past, scatter: &Scatter, slots: Range<i64>) {
        if let Some(away) = self.away.take() {
            let days = (slots.start - away.left) as f64 / past.grid.per_day as f64;
            self.restart(
                past,
                scatter,
                slots,
                away.normal,
                scatter.daily_drift() * (RETURN_DOUBT_DAYS + days),
            );
        }
    }

    /// Takes the episode's level as normal. Returns its first slot, and its level over the old normal.
    pub fn accept(&mut self) -> Option<(i64, f64)> {
        let away = self.away.take()?;
        Some((away.onset, (self.filter.state[LEVEL] - away.normal).exp()))
    }

    /// Moves the test for a return on by a slot. Returns the first slot back at normal, once that is certain.
    fn returned(&mut self, past: &Past, scatter: &Scatter, number: i64, slot: &Slot) -> Option<i64> {
        let away = self.away.as_mut()?;
        let (sign, normal) = (SIGNS[away.side], away.normal.exp());
        let ratio =
            |(amount, exposure): (f64, f64)| (amount + 0.5 * scatter.dispersion) / (exposure * normal);
        let so_far = past.totals(away.onset..away.end.max(away.onset + 1));
        let shift = (sign * ratio(so_far).ln()).clamp(RETURN_SHIFTS.0, RETURN_SHIFTS.1);
        let halfway = normal * (0.5 * sign * shift).exp();
        away.statistic += sign * (halfway * slot.exposure() - f64::from(slot.amount));
        if away.statistic <= 0.0 || number <= away.onset {
            (away.statistic, away.end) = (0.0, number + 1);
            return None;
        }
        let since = past.totals(away.end..number + 1);
        let slots = (number + 1 - away.end) as f64;
        let variance = scatter.of_mean(&past.grid, slots, since.1 * normal);
        let nearer = 0.5 * shift - sign * (since.0.max(0.5 * scatter.dispersion) / (since.1 * normal)).ln();
        let days = (away.end - away.onset) as f64 / past.grid.per_day as f64;
        let is_long = slots >= past.grid.slots_in(RETURN_HOURS * days.max(SHORTEST_DAYS).sqrt()) as f64
            && nearer * nearer > scatter.dispersion / (since.1 * normal);
        let has_held = slots
            >= past.grid.slots_in((HOLD_LENGTHS * 24.0 * days).clamp(HOLD_HOURS.0, HOLD_HOURS.1)) as f64;
        (has_held && (shift * nearer / variance > RETURN_EVIDENCE + days.ln_1p() || is_long))
            .then_some(away.end)
    }
}

/// Measures the daily peaks of a range again. An episode counts once, on its first day, and leaves no echo.
pub fn measure(peaks: &mut Peaks, past: &Past, scatter: &Scatter, slots: Range<i64>, from_day: i64) {
    let grid = &past.grid;
    let mut ordinary = Scales::new(Filter::starting(scatter, past, &slots), Limits::default());
    let mut episode: Option<(i64, Scales)> = None;
    peaks.reopen(from_day);
    for (number, slot) in past.numbered(slots) {
        let (day, scales) = if slot.is_ordinary() {
            episode = None;
            (grid.day_of(number), &mut ordinary)
        } else {
            let (day, scales) = episode.get_or_insert_with(|| (grid.day_of(number), ordinary.clone()));
            ordinary.learn(past, scatter, number, &Slot::default());
            (*day, scales)
        };
        if scales.learn(past, scatter, number, slot) && day >= from_day {
            peaks.record(day, &scales.steps.strongest(grid));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::expectation::past::tests::hourly;
    use crate::monitor::expectation::scatter::tests::counting;

    /// What ten days of so many counts an hour show, with each of `changes` multiplying its hours.
    fn findings(mean: f64, changes: &[(Range<i64>, f64)]) -> Vec<Finding> {
        let factor = |hour| changes.iter().filter(|one| one.0.contains(&hour)).map(|one| one.1).product();
        let past = hourly(10, factor);
        let scatter = counting(&past, mean);
        let mut scales = Scales::new(Filter::new(&scatter, 0.0, 0.0), [[4.0; SCALES]; 2]);
        past.range().filter_map(|number| scales.judge(&past, &scatter, number)).collect()
    }

    #[test]
    fn an_incident_is_dated_to_the_hours_in_which_it_was_planted() {
        for (hours, factor, side) in [(50..51, 3.0, 0), (50..56, 0.5, 1), (50..120, 1.2, 0)] {
            let planted = [Finding::Change { side, onset: hours.start }, Finding::Return { end: hours.end }];
            assert_eq!(findings(100.0, &[(hours, factor)]), planted);
        }
    }

    #[test]
    fn a_change_that_is_certain_but_small_is_none() {
        assert_eq!(findings(1e6, &[(50..53, 1.1)]), []);
    }

    #[test]
    fn a_collapse_in_a_rise_is_a_change_of_its_own() {
        let planted = [Finding::Change { side: 0, onset: 50 }, Finding::Change { side: 1, onset: 150 }];
        assert_eq!(findings(100.0, &[(50..240, 2.0), (150..240, 0.1)]), planted);
    }
}
