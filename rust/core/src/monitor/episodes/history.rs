//! The past in constant memory: running totals, kept at every recent step and ever more thinly before.

use crate::monitor::arithmetic::at_least;
use crate::monitor::signals::Moment;

/// Each tier keeps this many marks, one in every 2^shift. Together they reach back three million steps.
const SHIFTS: [u32; 7] = [0, 2, 4, 6, 9, 12, 15];
const TIER_SIZE: usize = 96;

/// A history begins with the tiers that keep several marks of a block, and gets the others as it needs them.
const FIRST_TIERS: usize = 3;

/// Marks are copied from the first tier to the others so many at a time, long before the first forgets them.
const BLOCK: u64 = 32;

/// The totals of one signal before an observation.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mark {
    /// The observation's number, and the row and time that it is about.
    pub index: u64,
    pub row: u64,
    pub time: f64,
    pub amount: f64,
    /// Stretched by the season.
    pub span: f64,
    /// The weighted sum of the scores.
    pub score: f64,
    pub weight: f64,
}

impl Mark {
    pub fn moment(&self) -> Moment {
        Moment { row: self.row, time: self.time }
    }

    /// The totals from an earlier mark to this one.
    pub fn since(&self, earlier: &Self) -> Self {
        let less = |now: f64, then: f64| at_least(now - then, 0.0);
        Self {
            index: self.index.saturating_sub(earlier.index),
            row: self.row.saturating_sub(earlier.row),
            time: less(self.time, earlier.time),
            amount: less(self.amount, earlier.amount),
            span: less(self.span, earlier.span),
            score: less(self.score, earlier.score),
            weight: less(self.weight, earlier.weight),
        }
    }

    pub fn level(&self) -> Option<f64> {
        Some(self.amount / self.span).filter(|level| level.is_finite())
    }
}

#[derive(Debug, Clone)]
pub struct History<T> {
    pub marks: Vec<T>,
    pub taken: u64,
}

impl<T> Default for History<T> {
    fn default() -> Self {
        Self { marks: Vec::new(), taken: 0 }
    }
}

impl<T: Copy + Default> History<T> {
    /// Each of this many latest marks is kept.
    pub const RECENT: usize = TIER_SIZE;

    #[inline]
    fn place(tier: usize, step: u64) -> usize {
        tier * TIER_SIZE + (step >> SHIFTS[tier]) as usize % TIER_SIZE
    }

    #[inline(always)]
    pub fn push(&mut self, mark: T) {
        if self.marks.len() < TIER_SIZE {
            self.fill();
        }
        let taken = self.taken;
        if let Some(latest) = self.marks.first_chunk_mut::<TIER_SIZE>() {
            latest[Self::place(0, taken)] = mark;
        }
        self.taken = taken + 1;
        if (taken + 1).is_multiple_of(BLOCK) {
            self.thin_block();
        }
    }

    #[cold]
    fn fill(&mut self) {
        self.marks = vec![T::default(); FIRST_TIERS * TIER_SIZE];
    }

    #[inline(never)]
    fn thin_block(&mut self) {
        let (first, tiers) = (self.taken - BLOCK, SHIFTS.len().min(self.marks.len() / TIER_SIZE));
        let from = Self::place(0, first);
        let Some(marks) = self.marks.first_chunk_mut::<{ FIRST_TIERS * TIER_SIZE }>() else { return };
        for (tier, shift) in [(1, SHIFTS[1]), (2, SHIFTS[2])] {
            for kept in 0..BLOCK as usize >> shift {
                marks[Self::place(tier, first) + kept] = marks[from + (kept << shift)];
            }
        }
        for tier in (FIRST_TIERS..tiers).take_while(|&tier| SHIFTS[tier] <= first.trailing_zeros()) {
            self.marks[Self::place(tier, first)] = self.marks[from];
        }
        if tiers < SHIFTS.len() && self.taken == (TIER_SIZE as u64) << SHIFTS[tiers - 1] {
            self.add_tier(tiers);
        }
    }

    /// Begins a tier from the one before, which is full and has forgotten nothing yet.
    #[cold]
    fn add_tier(&mut self, tier: usize) {
        self.marks.reserve_exact(TIER_SIZE);
        self.marks.resize((tier + 1) * TIER_SIZE, T::default());
        for step in (0..self.taken).step_by(1 << SHIFTS[tier]) {
            self.marks[Self::place(tier, step)] = self.marks[Self::place(tier - 1, step)];
        }
    }

    /// The mark that was pushed `age` pushes ago, if that is from 1 to [`Self::RECENT`].
    #[inline]
    pub fn recent(&self, age: usize) -> Option<T> {
        let step = self.taken.checked_sub(age as u64).filter(|_| (1..=Self::RECENT).contains(&age))?;
        self.marks.get(Self::place(0, step)).copied()
    }

    /// The marks that are kept, the latest first.
    pub fn backwards(&self) -> impl Iterator<Item = &T> {
        let mut reached = self.taken;
        let steps = (0..SHIFTS.len()).flat_map(move |tier| {
            let (shift, end) = (SHIFTS[tier], self.taken.div_ceil(1 << SHIFTS[tier]));
            let kept = end.saturating_sub(TIER_SIZE as u64)..reached.div_ceil(1 << shift);
            reached = reached.min(kept.start << shift);
            kept.rev().map(move |step| Self::place(tier, step << shift))
        });
        steps.filter_map(|place| self.marks.get(place))
    }

    /// The latest marks for as long as they are wanted, the earliest first.
    pub fn latest(&self, wanted: impl Fn(&T) -> bool) -> Vec<T> {
        let mut marks: Vec<T> = self.backwards().take_while(|mark| wanted(mark)).copied().collect();
        marks.reverse();
        marks
    }

    /// The earliest of those.
    pub fn earliest(&self, wanted: impl Fn(&T) -> bool) -> Option<T> {
        self.backwards().take_while(|mark| wanted(mark)).last().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_come_back_in_order_and_ever_more_thinly() {
        for size in [1, 95, 97, 1000, 1536, 1537, 6150, 123_457, 3_000_000] {
            let mut history = History::default();
            (0..size).for_each(|step: u64| history.push(step));
            let kept = history.latest(|_| true);
            assert_eq!((kept[0], kept[kept.len() - 1]), (0, size - 1));
            for pair in kept.windows(2) {
                assert!(
                    pair[0] < pair[1] && pair[1] - pair[0] <= 1 + (size - pair[0]) / 10,
                    "{pair:?} of {size}"
                );
            }
        }
    }
}
