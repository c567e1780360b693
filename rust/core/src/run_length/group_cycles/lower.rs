//! A lower sum whose reference value is below 1, and whose cycles are short.
//!
//! Within a cycle, the sum is fixed by its age and the total of the evidence. While the queue is busy, its length
//! is fixed by those too, and falls as the cycle ages. So a cycle from any length is *free*, and alike for all, until
//! the queue is *near* empty: so short that it would be at most one if the sum were at its highest. From then on it
//! stays near. One pass forwards over the free states and one backwards over the near ones give every cycle, and
//! the chain of the queue lengths at zero is then solved by elimination.

use super::{TOLERANCE, last_safe};
use crate::model::CountLaw;
use crate::run_length::MAX_MEAN;
use crate::run_length::both_sums::{ByLength, at_length};
use crate::simd::{add_scaled, dot, sum, vectorized};
use crate::{Control, Result};

/// The entries that the rows of all ages may hold, and those of all queue lengths likewise: 32 MB.
const MAX_ENTRIES: usize = 4_000_000;

/// Evidence is left out if a run meets it with less than this chance, which allows for a mean far above its target.
const LEFT_OUT: f64 = 1e-3 * TOLERANCE;

/// A row holds the chance that the run ends, the part of that in which a cycle was cut off for its age, the mean
/// time, the mean of the value at an alarm, and the chance to reach zero with each queue length.
const ENDS: usize = 0;
const CUT: usize = 1;
const TIME: usize = 2;
const HANDED: usize = 3;
const LENGTHS: usize = 4;

/// The cycles of one age.
struct Age {
    /// The least total that has raised no alarm.
    least: usize,
    /// The chance of a free cycle with each total from that one on, as long as the sum is above zero.
    free: Vec<f64>,
}

pub struct Lower<'a> {
    design: [f64; 2],
    limit: f64,
    /// The limit in units of evidence.
    top: f64,
    /// The multiplications that the cycles may take, and the elimination likewise.
    budget: f64,
    /// The chances of the evidence from a busy queue and from an empty one.
    busy: &'a [f64],
    idle: &'a [f64],
    /// The chance that each observation also ends the run.
    leak: f64,
    ages: Vec<Age>,
}

impl<'a> Lower<'a> {
    /// `rarity` is about the mean run length, or more. `None` if the cycles are too long.
    pub fn new(
        design: [f64; 2],
        limit: f64,
        laws: [&'a CountLaw; 2],
        rarity: f64,
        leak: f64,
        budget: f64,
    ) -> Option<Self> {
        let [busy, idle] = laws.map(|law| law.head(LEFT_OUT / rarity));
        let ages = vec![Age { least: 0, free: vec![1.0] }];
        let mut lower = Self { design, limit, top: -limit / design[0], budget, busy, idle, leak, ages };
        let mut alarmed = 0.0_f64;
        while sum(&lower.ages[lower.oldest()].free) > TOLERANCE * alarmed.max(TOLERANCE / MAX_MEAN) {
            alarmed += lower.add_age()?;
        }
        Some(lower)
    }

    pub fn oldest(&self) -> usize {
        self.ages.len() - 1
    }

    /// The most queue lengths by which a cycle can rise, or which it can leave from a near state.
    fn reach(&self) -> usize {
        (self.top as usize).saturating_add(2 + self.busy.len().max(self.idle.len()))
    }

    /// Follows the free cycles one step further, and returns the chance of their alarm. `None` past the budget.
    fn add_age(&mut self) -> Option<f64> {
        let (age, rows) = (self.ages.len() as f64, self.top + 2.0);
        // The near states form a triangle, and a third of the totals lie above one of them on average.
        let work = age * rows * rows / 2.0 * (rows / 3.0 + 2.0) * self.reach() as f64;
        if !(work < self.budget && self.ages.len() * self.reach() <= MAX_ENTRIES) {
            return None;
        }
        let [least, zero] =
            [self.limit, 0.0].map(|limit| last_safe(self.design, limit, self.ages.len()) as usize);
        let mut free = vec![0.0; zero - least];
        let (last, mut alarmed) = (&self.ages[self.oldest()], 0.0);
        for (total, mass) in (last.least..).zip(&last.free) {
            let (mass, short) = (mass * (1.0 - self.leak), least.saturating_sub(total));
            alarmed += mass * sum(&self.busy[..short]);
            add_scaled(&mut free[total + short - least..], mass, &self.busy[short..]);
        }
        self.ages.push(Age { least, free });
        Some(alarmed)
    }

    /// `values` are those of the queue length at an alarm. `None` if that would cost too much.
    pub fn solve(&mut self, values: &[f64], control: &Control) -> Result<Option<ByLength>> {
        loop {
            control.check()?;
            let solved = vectorized(
                #[inline(always)]
                || self.eliminate(&self.near_rows(values), values),
            );
            let Some((found, cut)) = solved else { return Ok(None) };
            if cut <= TOLERANCE {
                return Ok(Some(found));
            }
            // An idle period can keep a cycle from an alarm, so the free ones may have ended too soon.
            if (0..self.ages.len().div_ceil(2)).any(|_| self.add_age().is_none()) {
                return Ok(None);
            }
        }
    }

    /// For each queue length from 0, the age at which its cycle comes near, and the row of what follows.
    #[inline(always)]
    fn near_rows(&self, values: &[f64]) -> Vec<(usize, Vec<f64>)> {
        let (width, side) = (LENGTHS + self.reach(), self.top as usize + 3);
        // A state is its total's place among those of its age, and a length of at most one more than that.
        let row = |place: usize, length: usize| {
            (place * side + length) * width..(place * side + length + 1) * width
        };
        let (mut rows, mut later) = (vec![0.0; side * side * width], vec![0.0; side * side * width]);
        let mut found = Vec::new();
        for (age, Age { least, free }) in self.ages.iter().enumerate().rev() {
            std::mem::swap(&mut rows, &mut later);
            for (place, total) in (*least..least + free.len()).enumerate() {
                for length in 0..=place + 1 {
                    let own = &mut rows[row(place, length)];
                    own.fill(0.0);
                    let Some(next) = self.ages.get(age + 1) else {
                        (own[ENDS], own[CUT]) = (1.0, 1.0);
                        continue;
                    };
                    let (law, waiting) = if length > 0 { (self.busy, length - 1) } else { (self.idle, 0) };
                    let (kept, short) = (1.0 - self.leak, next.least.saturating_sub(total));
                    let back = (next.least + next.free.len() - total).min(law.len());
                    for (evidence, chance) in law.iter().enumerate().take(back).skip(short) {
                        add_scaled(
                            own,
                            kept * chance,
                            &later[row(total + evidence - next.least, waiting + evidence)],
                        );
                    }
                    add_scaled(&mut own[LENGTHS + waiting + back..], kept, &law[back..]);
                    let alarm = kept * sum(&law[..short]);
                    own[ENDS] += alarm + self.leak;
                    own[TIME] += 1.0;
                    own[HANDED] += alarm * at_length(values, waiting);
                }
            }
            if age == 0 {
                found.extend([1, 0].map(|length| (0, rows[row(0, length)].to_vec())));
            } else if self.ages[age - 1].least == *least {
                let mut entered = vec![0.0; width];
                for (place, mass) in free.iter().enumerate() {
                    add_scaled(&mut entered, *mass, &rows[row(place, place + 1)]);
                }
                found.push((age, entered));
            }
        }
        found.reverse();
        found
    }

    /// Removes the queue lengths from the shortest up, until a run is unlikely to pass them. Returns the answer and
    /// the chance that a cycle of the run is cut off.
    #[inline(always)]
    fn eliminate(&self, near: &[(usize, Vec<f64>)], values: &[f64]) -> Option<(ByLength, f64)> {
        let (reach, oldest) = (self.reach(), self.oldest());
        let mut free = Free::new(near.len(), reach);
        // The row of each length that was removed, over the lengths above it; and that of the start likewise.
        let (mut removed, mut start) = (Vec::<Vec<f64>>::new(), vec![0.0; LENGTHS + reach + 1]);
        start[LENGTHS] = 1.0;
        while sum(&start[LENGTHS..]) > TOLERANCE && start[TIME] <= 10.0 * MAX_MEAN {
            let length = removed.len();
            if (length * near.len() * reach) as f64 > self.budget || length * reach > MAX_ENTRIES {
                return None;
            }
            let entered = near.get(length);
            while free.age < entered.map_or(oldest + 1, |entered| entered.0) {
                free.add_age(self);
            }
            let (lowest, mut row) = free.row(length, values);
            if let Some((_, entered)) = entered {
                add_scaled(&mut row, 1.0, entered);
            }
            let (head, lengths) = row.split_at_mut(LENGTHS);
            for (place, onward) in removed[lowest..].iter().enumerate() {
                let chance = lengths[place];
                add_scaled(head, chance, onward);
                add_scaled(&mut lengths[place + 1..], chance, &onward[LENGTHS..]);
            }
            let mut onward = [head, &mut lengths[length - lowest + 1..]].concat();
            // The pivot is the sum of the ways out, never one minus the way back, so a huge mean stays accurate.
            let stays = 1.0 / (onward[ENDS] + sum(&onward[LENGTHS..])).max(1e-280);
            onward.iter_mut().for_each(|entry| *entry *= stays);
            let chance = start.remove(LENGTHS);
            start.push(0.0);
            add_scaled(&mut start, chance, &onward);
            removed.push(onward);
        }
        // A run that passes every length is taken to start afresh.
        let by_length = |column: usize| {
            let passes = sum(&start[LENGTHS..]);
            let afresh = start[column] / if passes <= TOLERANCE { 1.0 - passes } else { 1.0 };
            let mut means = vec![afresh; removed.len() + reach];
            for (length, onward) in removed.iter().enumerate().rev() {
                means[length] = onward[column] + dot(&onward[LENGTHS..], &means[length + 1..]);
            }
            means.truncate(removed.len() + 1);
            means
        };
        Some((ByLength { means: by_length(TIME), handed: by_length(HANDED) }, start[CUT]))
    }
}

/// What becomes of free cycles before some age.
struct Free {
    age: usize,
    /// A row whose lengths count from `deepest` below the one at the start.
    row: Vec<f64>,
    deepest: usize,
    /// How far below its start the queue is at each alarm, and the alarm's chance.
    alarms: Vec<(usize, f64)>,
}

impl Free {
    fn new(deepest: usize, reach: usize) -> Self {
        Self { age: 0, row: vec![0.0; LENGTHS + deepest + 1 + reach], deepest, alarms: Vec::new() }
    }

    #[inline(always)]
    fn add_age(&mut self, lower: &Lower) {
        let (Age { least, free }, kept) = (&lower.ages[self.age], 1.0 - lower.leak);
        self.age += 1;
        let Some(next) = lower.ages.get(self.age) else {
            self.row[ENDS] += sum(free);
            self.row[CUT] += sum(free);
            return;
        };
        self.row[TIME] += sum(free);
        self.row[ENDS] += lower.leak * sum(free);
        for (total, mass) in (*least..).zip(free) {
            let back = (next.least + next.free.len() - total).min(lower.busy.len());
            let first = LENGTHS + self.deepest + total + back - self.age;
            add_scaled(&mut self.row[first..], kept * mass, &lower.busy[back..]);
            if total < next.least {
                self.row[ENDS] += kept * mass * lower.busy[0];
                self.alarms.push((self.age - total, kept * mass * lower.busy[0]));
            }
        }
    }

    /// The row of the cycles from `length`, and the length from which it counts.
    #[inline(always)]
    fn row(&self, length: usize, values: &[f64]) -> (usize, Vec<f64>) {
        let below_zero = self.deepest.saturating_sub(length);
        let mut row = [&self.row[..LENGTHS], &self.row[LENGTHS + below_zero..]].concat();
        if !values.is_empty() {
            row[HANDED] =
                self.alarms.iter().map(|(fall, chance)| chance * at_length(values, length - fall)).sum();
        }
        (length.saturating_sub(self.deepest), row)
    }
}
