//! The mean run length of one sum on one lattice, by elimination.
//!
//! Let `y` be the signed sum, in units of evidence, less the queue length. Whatever arrives, a departure from a
//! busy queue adds `1 - reference` to `y`. It falls only from a *turn*: an empty queue, or a sum at zero. So
//! one sweep over the levels of `y`, from the top down, writes each state's future in terms of the few turns
//! nearby, and removes each turn once the sweep has passed the place that it leads to.

use std::collections::VecDeque;
use std::ops::Range;

use crate::model::CountLaw;
use crate::run_length::MAX_MEAN;
use crate::run_length::both_sums::{ByLength, at_length};
use crate::simd::{add_scaled, dot, sum, vectorized};
use crate::{Control, Result};

/// A sweep ends when a run is this unlikely to go any lower. One that does is taken to start afresh.
const TOLERANCE: f64 = 3e-5;

/// A row holds the chance to end before any turn that is left, the mean time to either, the mean of what an
/// alarm on the way hands over, and each turn's chance.
const ENDS: usize = 0;
const TIME: usize = 1;
const HANDOVER: usize = 2;
const TURNS: usize = 3;

/// `x = max(0, x ± (evidence - reference))`, from zero and an empty queue until `x` passes `top`.
#[derive(Clone, Copy)]
pub struct Sum<'a> {
    pub is_upper: bool,
    /// Between 0 and 1.
    pub reference: f64,
    pub top: f64,
    /// The laws of the evidence from a busy queue and from an empty one.
    pub busy: &'a CountLaw,
    pub idle: &'a CountLaw,
    /// Evidence beyond this tail cannot matter.
    pub negligible: f64,
    /// The chance that each observation also ends the run.
    pub leak: f64,
    /// A value for each queue length at the alarm. The last stands for all longer queues.
    pub handover: &'a [f64],
}

impl Sum<'_> {
    /// The distance between two levels, when a departure from a busy queue climbs `stride` of them.
    pub fn spacing(&self, stride: usize) -> f64 {
        (1.0 - self.reference) / stride as f64
    }

    /// The least stride that is fine enough for a turn to lead clear of its own level.
    pub fn least_stride(&self) -> usize {
        (4.0 * (1.0 - self.reference) / self.reference).ceil() as usize
    }

    fn handed(&self, length: usize) -> f64 {
        at_length(self.handover, length)
    }
}

/// A row for each length that is neither an alarm nor a busy queue's zero.
struct Level {
    lengths: Range<usize>,
    rows: Vec<f64>,
}

pub struct Sweep<'a> {
    sum: Sum<'a>,
    /// The levels that one departure from a busy queue climbs.
    stride: usize,
    spacing: f64,
    /// The columns for empty queues, by level, and for zeros, by length. Each set is used as a ring.
    empties: usize,
    zeros: usize,
    /// The index of `recent[0]`. The levels above it follow.
    lowest: i64,
    recent: VecDeque<Level>,
    start: Vec<f64>,
    /// For a lower sum, the column of each turn that was removed, and the ways on from it.
    removed: Vec<(usize, Vec<f64>)>,
}

impl<'a> Sweep<'a> {
    /// An upper sum is solved from an empty queue only. `None` if that would take more than `budget` multiplications.
    pub fn run(sum: Sum<'a>, stride: usize, budget: f64, control: &Control) -> Result<Option<ByLength>> {
        let spacing = sum.spacing(stride);
        let values = sum.idle.head(sum.negligible).len() as f64;
        let (empties, zeros) = (sum.reference / spacing + 4.0, if sum.is_upper { 0.0 } else { values + 4.0 });
        let (rows, kept) = (sum.top + 2.0, 2 * stride + 6);
        // A lower sum fills its rows at every level, and an upper one a triangle of them.
        let pairs = rows * (values.min(rows / if sum.is_upper { 6.0 } else { 2.0 }) + kept as f64);
        let most_levels = budget / (pairs * (empties + zeros + 8.0));
        if !(rows / spacing * if sum.is_upper { 1.0 } else { 2.0 } < most_levels) {
            return Ok(None);
        }
        let highest = if sum.is_upper { (sum.top / spacing + 0.5) as i64 } else { 0 };
        let (empties, zeros, recent) = (empties as usize, zeros as usize, VecDeque::new());
        let mut sweep = Self {
            sum,
            stride,
            spacing,
            empties,
            zeros,
            lowest: highest + 1,
            recent,
            start: Vec::new(),
            removed: Vec::new(),
        };
        sweep.start = vec![0.0; sweep.width()];
        // From an empty queue, `y` falls by this many levels.
        let fall = sum.reference / spacing;
        let mut next_zero = 1;
        for _ in 0..most_levels as usize {
            control.check()?;
            sweep.recent.truncate(kept);
            sweep.descend();
            let empty = sweep.lowest + fall.round() as i64 + 1;
            if empty <= highest && sweep.lengths(empty).contains(&0) {
                sweep.remove(sweep.empty(empty), (sweep.lowest + 1, fall.round() - fall), sum.idle, 0);
            }
            // A zero stays until no level that is still read can lead to it.
            while !sum.is_upper && next_zero < sweep.lengths(sweep.lowest + stride.max(2) as i64).end {
                let place = stride as f64 - next_zero as f64 / spacing;
                let target = (place.round() as i64, place - place.round());
                sweep.remove(sweep.zero(next_zero), target, sum.busy, next_zero - 1);
                next_zero += 1;
            }
            let goes_lower: f64 = sweep.start[TURNS..].iter().map(|chance| chance.abs()).sum();
            if (sweep.lowest <= 0 && goes_lower < TOLERANCE) || sweep.start[TIME] > 10.0 * MAX_MEAN {
                let afresh = if goes_lower < TOLERANCE { goes_lower } else { 0.0 };
                let [means, handed] =
                    [TIME, HANDOVER].map(|part| sweep.by_length(part, sweep.start[part] / (1.0 - afresh)));
                return Ok((means[0] >= 1.0).then_some(ByLength { means, handed }));
            }
        }
        Ok(None)
    }

    /// Goes back through the turns that were removed, for a `part` of the rows whose mean from the start is `first`.
    /// Those that are left lie so low that any mean will do.
    fn by_length(&self, part: usize, first: f64) -> Vec<f64> {
        let (mut means, mut zeros) = (vec![first; self.width()], vec![first]);
        for (column, onward) in self.removed.iter().rev() {
            means[*column] = onward[part] + dot(&onward[TURNS..], &means[TURNS..]);
            if *column >= TURNS + self.empties {
                zeros.push(means[*column]);
            }
        }
        zeros.push(first);
        zeros.reverse();
        zeros
    }

    fn width(&self) -> usize {
        TURNS + self.empties + self.zeros
    }

    /// The column of the empty queue at a level. Past level 0 the sum is held at zero.
    fn empty(&self, level: i64) -> usize {
        let level = if self.sum.is_upper { level.max(0) } else { level };
        TURNS + level.rem_euclid(self.empties as i64) as usize
    }

    /// The column of a lower sum at zero beside a busy queue. An upper sum is at zero only if the queue is empty.
    fn zero(&self, length: usize) -> usize {
        TURNS + self.empties + length % self.zeros
    }

    /// The lengths that have rows at a level. Beyond them an upper sum alarms; a lower one is at zero there, and
    /// alarms short of them.
    fn lengths(&self, level: i64) -> Range<usize> {
        let (y, top) = (level as f64 * self.spacing, self.sum.top + self.spacing / 2.0);
        if self.sum.is_upper {
            0..(top - y).ceil() as usize
        } else {
            (-y - top).ceil() as usize..((-y).ceil() as usize).max(1)
        }
    }

    /// Adds the next level down.
    fn descend(&mut self) {
        let (level, width) = (self.lowest - 1, self.width());
        let lengths = self.lengths(level);
        let mut rows = vec![0.0; lengths.len() * width];
        if lengths.contains(&0) {
            rows[self.empty(level)] = 1.0;
        }
        let busy = lengths.start.max(1);
        if busy < lengths.end {
            let target = &mut rows[(busy - lengths.start) * width..];
            self.serve(level + self.stride as i64, self.sum.busy, busy - 1, 1.0, target);
        }
        // A level stands for half a spacing on each side of it, so the limit may cut through it.
        for (length, row) in lengths.clone().zip(rows.chunks_mut(width)) {
            let signed = level as f64 * self.spacing + length as f64;
            let past = (if self.sum.is_upper { signed } else { -signed } - self.sum.top) / self.spacing + 0.5;
            if past > 0.0 {
                row.iter_mut().for_each(|entry| *entry *= 1.0 - past);
                row[ENDS] += past;
                row[HANDOVER] += past * self.sum.handed(length);
            }
        }
        if level == 0 {
            let origin = self.empty(0);
            self.start[origin] = 1.0;
        }
        self.recent.push_front(Level { lengths, rows });
        self.lowest = level;
    }

    /// Adds, with a weight, the outcome of one service that leads to `level`. It begins with `waiting` customers
    /// behind it in the first of the `rows`, and with one more in each of the next.
    fn serve(&self, level: i64, law: &CountLaw, waiting: usize, weight: f64, rows: &mut [f64]) {
        let (Level { lengths, rows: source }, width) =
            (&self.recent[(level - self.lowest) as usize], self.width());
        let (chances, onward) = (law.head(self.sum.negligible), weight * (1.0 - self.sum.leak));
        vectorized(
            #[inline(always)]
            || {
                for (length, chance) in (waiting..lengths.end).zip(chances) {
                    let (to, from) =
                        (lengths.start.saturating_sub(length), length.saturating_sub(lengths.start));
                    if let Some(rows) = rows.get_mut(to * width..) {
                        add_scaled(rows, onward * chance, &source[from * width..]);
                    }
                }
            },
        );
        for (waiting, row) in (waiting..).zip(rows.chunks_mut(width)) {
            let [short, beyond] = [lengths.start, lengths.end].map(|length| length.saturating_sub(waiting));
            let far = chances.get(beyond..).unwrap_or_default();
            if !self.sum.handover.is_empty() {
                let (first, alarms) =
                    if self.sum.is_upper { (beyond, far) } else { (0, &chances[..short.min(chances.len())]) };
                let handed = |(length, chance): (usize, &f64)| chance * self.sum.handed(length);
                row[HANDOVER] += onward * (waiting + first..).zip(alarms).map(handed).sum::<f64>();
            }
            let alarm = if self.sum.is_upper {
                law.at_least(beyond)
            } else {
                if !far.is_empty() {
                    let first = self.zero(waiting + beyond);
                    add_scaled(&mut row[first..], onward, far);
                    add_scaled(
                        &mut row[TURNS + self.empties..],
                        onward,
                        far.get(width - first..).unwrap_or_default(),
                    );
                }
                chances.iter().take(short).sum()
            };
            row[ENDS] += onward * alarm + weight * self.sum.leak;
            row[TIME] += weight;
        }
    }

    /// Replaces a turn by the ways on from it. It leads to `offset` spacings above `level`.
    fn remove(&mut self, column: usize, (level, offset): (i64, f64), law: &CountLaw, waiting: usize) {
        let width = self.width();
        let mut onward = vec![0.0; width];
        // These weights keep the variance of `y` as well as its mean. Those of two levels would not.
        let weights = [offset * (offset - 1.0) / 2.0, 1.0 - offset * offset, offset * (offset + 1.0) / 2.0];
        for (level, weight) in (level - 1..).zip(weights) {
            self.serve(level, law, waiting, weight, &mut onward);
        }
        // The pivot is the sum of the ways out, never one minus the way back, so a huge mean stays accurate.
        onward[column] = 0.0;
        let stays = 1.0 / (onward[ENDS] + sum(&onward[TURNS..])).max(1e-280);
        onward.iter_mut().for_each(|entry| *entry *= stays);
        let rows = self.recent.iter_mut().flat_map(|level| level.rows.chunks_mut(width));
        vectorized(
            #[inline(always)]
            || {
                for row in rows.chain([&mut self.start[..]]).filter(|row| row[column] != 0.0) {
                    let chance = std::mem::take(&mut row[column]);
                    add_scaled(row, chance, &onward);
                }
            },
        );
        if !self.sum.is_upper {
            self.removed.push((column, onward));
        }
    }
}
