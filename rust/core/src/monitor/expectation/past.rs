//! The last weeks of one signal, summed in slots of the local clock.

use std::ops::Range;

/// Eight weeks give each weekday enough days for a robust mean, and still follow the time of year.
pub const DAYS_KEPT: usize = 56;

/// A quarter of an hour: fine enough for a rush hour, and coarse enough to keep the state small.
const MOST_SLOTS_PER_DAY: usize = 96;

/// The weight of a slot in an episode. It is not 0, so that what recurs every week is learnt.
pub const EPISODE_WEIGHT: f32 = 0.05;

/// A trend needs this many days and standard errors. Days are correlated, so that is about 2 true ones.
const TREND_DAYS: usize = 14;
const TREND_ERRORS: f64 = 3.0;

/// Closed hours are expected to have this share of the mean level, so that ratios stay finite.
pub const LEAST_FACTOR: f64 = 1e-3;

/// One slot. Amounts and spans are in units of their means in the baseline.
#[derive(Debug, Clone, Copy, Default)]
pub struct Slot {
    pub amount: f32,
    pub span: f32,
    /// The seasonal factor, as forecast without this slot's day. It is 0 where nothing was known.
    pub factor: f32,
    pub weight: f32,
}

impl Slot {
    pub fn is_ordinary(&self) -> bool {
        self.weight > EPISODE_WEIGHT
    }

    /// Whether it was observed, in hours that are not closed.
    pub fn is_open(&self) -> bool {
        self.span > 0.0 && f64::from(self.factor) > 2.0 * LEAST_FACTOR
    }

    /// The amount that a level of 1 leads one to expect.
    pub fn exposure(&self) -> f64 {
        f64::from(self.span) * f64::from(self.factor)
    }
}

/// How local time is cut into slots. A "day" is the shorter season, whatever its length.
#[derive(Debug, Clone, Copy)]
pub struct Grid {
    pub width: f64,
    pub origin: f64,
    pub per_day: usize,
    /// 7 where weekdays may differ, or else 1.
    pub weekdays: usize,
    /// Whether the level may follow the time of day.
    pub seasonal: bool,
}

impl Grid {
    /// `beat` is the first time and the interval of regular rows. They fall in the middle of their part of a
    /// slot, where jitter does not move them to another.
    pub fn new(day: f64, weekdays: usize, seasonal: bool, beat: Option<(f64, f64)>) -> Self {
        let rows = beat.map_or(usize::MAX, |(_, interval)| ((day / interval).round() as usize).max(1));
        let divides = |slots: &usize| rows.is_multiple_of(*slots);
        let most = rows.min(MOST_SLOTS_PER_DAY);
        let per_day = (most / 2..=most).rev().find(divides).filter(|_| beat.is_some()).unwrap_or(most);
        let origin = beat.map_or(0.0, |(first, _)| {
            let interval = day / rows as f64;
            first.rem_euclid(interval) - 0.5 * interval
        });
        Self { width: day / per_day as f64, origin, per_day, weekdays, seasonal }
    }

    pub fn day(&self) -> f64 {
        self.width * self.per_day as f64
    }

    pub fn slot_at(&self, local: f64) -> i64 {
        ((local - self.origin) / self.width).floor().clamp(-4e15, 4e15) as i64
    }

    pub fn start_of(&self, slot: i64) -> f64 {
        self.origin + slot as f64 * self.width
    }

    pub fn day_of(&self, slot: i64) -> i64 {
        slot.div_euclid(self.per_day as i64)
    }

    pub fn phase_of(&self, slot: i64) -> usize {
        slot.rem_euclid(self.per_day as i64) as usize
    }

    pub fn weekday_of(&self, day: i64) -> usize {
        day.rem_euclid(self.weekdays as i64) as usize
    }

    /// The slots in so many hours, at least one.
    pub fn slots_in(&self, hours: f64) -> usize {
        ((hours * self.per_day as f64 / 24.0).round() as usize).max(1)
    }
}

#[derive(Debug, Clone)]
pub struct Past {
    pub grid: Grid,
    /// The number of the first slot, which begins a day.
    pub first: i64,
    pub slots: Vec<Slot>,
}

impl Past {
    /// An empty past, whose next slot is `next`.
    pub fn new(grid: Grid, next: i64) -> Self {
        let unseen = Slot { weight: 1.0, ..Slot::default() };
        Self { grid, first: next - grid.phase_of(next) as i64, slots: vec![unseen; grid.phase_of(next)] }
    }

    pub fn is_sound(&self) -> bool {
        let Grid { width, per_day, weekdays, .. } = self.grid;
        width > 0.0
            && (1..=MOST_SLOTS_PER_DAY).contains(&per_day)
            && [1, 7].contains(&weekdays)
            && self.grid.phase_of(self.first) == 0
    }

    pub fn range(&self) -> Range<i64> {
        self.first..self.next()
    }

    pub fn next(&self) -> i64 {
        self.first + self.slots.len() as i64
    }

    /// The days that are over.
    pub fn days(&self) -> Range<i64> {
        self.grid.day_of(self.first)..self.grid.day_of(self.next())
    }

    /// How many days have passed since the first observation that is kept.
    pub fn days_seen(&self) -> f64 {
        let unseen = self.slots.iter().take_while(|slot| slot.span == 0.0).count();
        (self.slots.len() - unseen) as f64 / self.grid.per_day as f64
    }

    /// Takes everything to have happened so many days later.
    pub fn postpone(&mut self, days: i64) {
        self.first += days * self.grid.per_day as i64;
    }

    /// A copy that ends where a day begins.
    pub fn before(&self, day: i64) -> Self {
        Self { slots: self.slots[self.positions(self.first..self.slots_of(day).start)].to_vec(), ..*self }
    }

    pub fn push(&mut self, slot: Slot) {
        self.slots.push(slot);
        if self.slots.len() >= (DAYS_KEPT + 1) * self.grid.per_day {
            self.slots.drain(..self.grid.per_day);
            self.first += self.grid.per_day as i64;
        }
    }

    fn positions(&self, slots: Range<i64>) -> Range<usize> {
        let position = |slot: i64| (slot - self.first).clamp(0, self.slots.len() as i64) as usize;
        position(slots.start)..position(slots.end.max(slots.start))
    }

    /// The slots of a range that are kept, with their numbers.
    pub fn numbered(&self, slots: Range<i64>) -> impl Iterator<Item = (i64, &Slot)> + Clone {
        (slots.start.max(self.first)..).zip(&self.slots[self.positions(slots)])
    }

    pub fn slots_of(&self, day: i64) -> Range<i64> {
        day * self.grid.per_day as i64..(day + 1) * self.grid.per_day as i64
    }

    pub fn day(&self, day: i64) -> &[Slot] {
        &self.slots[self.positions(self.slots_of(day))]
    }

    pub fn set_factors(&mut self, day: i64, factors: &[f32]) {
        let positions = self.positions(self.slots_of(day));
        self.slots[positions].iter_mut().zip(factors).for_each(|(slot, &factor)| slot.factor = factor);
    }

    /// Says whether these slots were ordinary or lay in an episode.
    pub fn mark(&mut self, slots: Range<i64>, ordinary: bool) {
        let positions = self.positions(slots);
        let weight = if ordinary { 1.0 } else { EPISODE_WEIGHT };
        self.slots[positions].iter_mut().for_each(|slot| slot.weight = weight);
    }

    /// Multiplies what came before a slot, so that it stands at the level of what follows.
    pub fn rescale_before(&mut self, slot: i64, factor: f64) {
        let positions = self.positions(self.first..slot);
        self.slots[positions].iter_mut().for_each(|slot| slot.amount *= factor.clamp(1e-6, 1e6) as f32);
    }

    /// Moves the days before `day` later by so many slots, to agree with a clock that has changed.
    pub fn shift_before(&mut self, day: i64, by: isize) {
        let positions = self.positions(self.first..self.slots_of(day).start);
        let old = &mut self.slots[positions];
        let (size, count) = (old.len(), by.unsigned_abs().min(old.len()));
        let emptied = if by > 0 { 0..count } else { size - count..size };
        if by > 0 {
            old.rotate_right(count)
        } else {
            old.rotate_left(count)
        }
        old[emptied].fill(Slot { weight: 1.0, ..Slot::default() });
    }

    /// The growth in a week, as a share, by least squares on the ordinary days, if it is beyond chance.
    pub fn trend(&self) -> Option<f64> {
        let is_ordinary = |day: &i64| self.day(*day).iter().all(Slot::is_ordinary);
        let totals = self.days().filter(is_ordinary).map(|day| (day, self.totals(self.slots_of(day))));
        let points: Vec<[f64; 3]> = totals
            .filter(|(_, totals)| totals.0 > 0.0)
            .map(|(day, (amount, exposure))| {
                [(day - self.days().start) as f64, (amount / exposure).ln(), exposure]
            })
            .collect();
        let weight: f64 = points.iter().map(|point| point[2]).sum();
        let mean = |term: &dyn Fn(&[f64; 3]) -> f64| {
            points.iter().map(|point| point[2] * term(point)).sum::<f64>() / weight
        };
        let (x, y) = (mean(&|point| point[0]), mean(&|point| point[1]));
        let spread = mean(&|point| (point[0] - x).powi(2));
        let slope = mean(&|point| (point[0] - x) * (point[1] - y)) / spread;
        let misfit = mean(&|point| (point[1] - y - slope * (point[0] - x)).powi(2));
        let error = (misfit / spread / (points.len() as f64 - 2.0)).sqrt();
        (points.len() >= TREND_DAYS && slope.abs() > TREND_ERRORS * error).then(|| (7.0 * slope).exp_m1())
    }

    /// The total amount and exposure of a range.
    pub fn totals(&self, slots: Range<i64>) -> (f64, f64) {
        let known = self.numbered(slots).filter(|(_, slot)| slot.exposure() > 0.0);
        known.fold((0.0, 0.0), |sum, (_, slot)| (sum.0 + f64::from(slot.amount), sum.1 + slot.exposure()))
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;

    /// So many days from a Monday on, with the amount of each hour and a flat profile.
    pub fn hourly(days: i64, mut amount: impl FnMut(i64) -> f64) -> Past {
        let mut past = Past::new(Grid::new(86_400.0, 7, true, Some((1800.0, 3600.0))), 0);
        for hour in 0..24 * days {
            past.push(Slot { amount: amount(hour) as f32, span: 1.0, factor: 1.0, weight: 1.0 });
        }
        past
    }

    #[test]
    fn each_slot_holds_the_same_number_of_regular_rows_despite_jitter() {
        for (interval, rows) in [(60.0, 15), (300.0, 3), (600.0, 2), (3600.0, 1), (86_400.0, 1)] {
            let grid = Grid::new(86_400.0, 7, true, Some((17.0, interval)));
            for row in -500..500i64 {
                let time = 17.0 + interval * (row as f64 + 0.4 * (row as f64).sin());
                assert_eq!(grid.slot_at(time), row.div_euclid(rows), "{interval}, {row}");
            }
        }
    }

    #[test]
    fn the_last_eight_weeks_are_kept_under_their_own_numbers() {
        let past = hourly(100, |hour| hour as f64);
        assert_eq!(past.days(), 44..100);
        assert!(past.numbered(0..9999).all(|(number, slot)| slot.amount == number as f32));
        assert_eq!(past.totals(2390..9999), ((2390..2400).sum::<i32>().into(), 10.0));
    }

    #[test]
    fn a_change_of_the_clock_moves_the_earlier_days_only() {
        for by in [1, -1] {
            let mut past = hourly(3, |hour| hour as f64);
            past.shift_before(2, by);
            assert_eq!((past.day(1)[5].amount, past.day(2)[5].amount), ((29 - by) as f32, 53.0));
            assert_eq!(past.totals(past.range()).1, 71.0);
        }
    }

    #[test]
    fn the_trend_is_the_weekly_growth_without_the_episodes() {
        let growth = |hour: i64| 1.03f64.powf(hour as f64 / 168.0);
        let mut past = hourly(28, |hour| growth(hour) * if hour / 24 == 25 { 9.0 } else { 1.0 });
        past.mark(past.slots_of(25), false);
        assert!((past.trend().unwrap() - 0.03).abs() < 1e-5);
        assert_eq!(hourly(28, |hour| 1.0 + 0.1 * (hour / 24 % 2) as f64).trend(), None);
    }
}
