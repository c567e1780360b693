//! Triangular factors of `λI - P`, where `P` holds the transitions among the lengths up to a level.
//!
//! A queue falls by at most one, so `P` is a Hessenberg matrix, and eliminating the highest length changes
//! one column. As in the method of Grassmann, Taksar and Heyman, each pivot is rebuilt from a row sum, and
//! nothing is subtracted. So every solution keeps its relative accuracy, however near to singular the
//! matrix is.

use crate::simd::{add_scaled, dot, vectorized};
use crate::{Control, Result, ensure};

/// The highest level.
pub const MAX_LEVEL: usize = 100_000;

/// The most non-zero transitions among the lengths up to a level.
pub const MAX_TRANSITIONS: usize = 60_000_000;

/// Refuses a level whose factors would be too large. `support` counts the values of the arrival law.
pub fn check_size(level: usize, support: usize) -> Result<()> {
    ensure!(level <= MAX_LEVEL, "the level may be at most {MAX_LEVEL}, and this needs {level} or more");
    ensure!(
        transitions(level, support) <= MAX_TRANSITIONS,
        "at level {level}, with up to {support} arrivals in one service, the queue has more than \
         {MAX_TRANSITIONS} transitions, which is the limit"
    );
    Ok(())
}

fn transitions(level: usize, support: usize) -> usize {
    let band = support.min(level);
    level * band - band * band / 2
}

/// The factors, for one `λ` at a time.
pub struct Factors<'a> {
    idle: &'a [f64],
    fall: f64,
    /// The chances of a rise, from the largest that matters to a rise of one.
    rises: Vec<f64>,
    pivots: Vec<f64>,
    /// The multiple of each row that was added to row 0.
    first: Vec<f64>,
    /// The multiples of each row that were added to the rows just before it, from the last row down.
    multiples: Vec<f64>,
}

impl<'a> Factors<'a> {
    /// Row 0 of `P` is `idle`, and row `i` is `busy` from column `i - 1` on.
    pub fn new(idle: &'a [f64], busy: &[f64], level: usize) -> Result<Self> {
        check_size(level, busy.len())?;
        Ok(Self {
            idle,
            fall: busy[0],
            rises: busy.iter().skip(2).take(level).rev().copied().collect(),
            pivots: vec![0.0; level + 1],
            first: vec![0.0; level + 1],
            multiples: Vec::with_capacity(transitions(level, busy.len())),
        })
    }

    /// The rows, other than row 0, that can rise to `length`.
    #[inline(always)]
    fn sources(&self, length: usize) -> std::ops::Range<usize> {
        length.saturating_sub(self.rises.len()).max(1)..length
    }

    /// Factorises for the `λ` at which `(λI - P) vector = slack`. `vector` is positive, and `slack` is not
    /// negative.
    pub fn factorise(&mut self, vector: &[f64], slack: &[f64], control: &Control) -> Result<()> {
        let mut slack = slack.to_vec();
        let (mut column, mut first) = (vec![0.0; slack.len()], 0.0);
        self.multiples.clear();
        for length in (1..slack.len()).rev() {
            if length % 256 == 0 {
                control.check()?;
            }
            let pivot = (slack[length] + self.fall * vector[length - 1]) / vector[length];
            let (sources, fall, own, inverse) =
                (self.sources(length), self.fall, normal(slack[length]), 1.0 / pivot);
            first = (self.idle.get(length).unwrap_or(&0.0) + fall * first) * inverse;
            slack[0] += first * own;
            let rises = &self.rises[self.rises.len() - sources.len()..];
            let (column, slack) = (&mut column[sources.clone()], &mut slack[sources]);
            vectorized(
                #[inline(always)]
                || {
                    for ((multiple, slack), rise) in column.iter_mut().zip(slack).zip(rises) {
                        *multiple = (rise + fall * *multiple) * inverse;
                        *slack += *multiple * own;
                    }
                },
            );
            self.multiples.extend_from_slice(column);
            (self.pivots[length], self.first[length]) = (pivot, first);
        }
        self.pivots[0] = slack[0] / vector[0];
        Ok(())
    }

    /// Replaces `row` by a multiple of `row (λI - P)⁻¹`.
    pub fn solve_left(&self, row: &mut [f64]) {
        let mut carried = 0.0;
        for length in (1..row.len()).rev() {
            carried = normal((row[length] + self.fall * carried) / self.pivots[length]);
            row[length] = carried * self.pivots[0];
        }
        row[0] += self.fall * carried;
        let mut end = self.multiples.len();
        vectorized(
            #[inline(always)]
            || {
                for length in 1..row.len() {
                    let sources = self.sources(length);
                    end -= sources.len();
                    let inflow = row[0] * self.first[length] + dot(&row[sources], &self.multiples[end..]);
                    row[length] = normal(row[length] + inflow);
                }
            },
        );
    }

    /// Replaces `column` by a multiple of `(λI - P)⁻¹ column`, and returns that multiple. It is zero if the
    /// matrix is singular, and `column` is then its null vector.
    pub fn solve_right(&self, column: &mut [f64]) -> f64 {
        let mut start = 0;
        vectorized(
            #[inline(always)]
            || {
                for length in (1..column.len()).rev() {
                    let (sources, own) = (self.sources(length), column[length]);
                    column[0] += self.first[length] * own;
                    add_scaled(&mut column[sources.clone()], own, &self.multiples[start..]);
                    start += sources.len();
                }
            },
        );
        for length in 1..column.len() {
            column[length] =
                (column[length] * self.pivots[0] + self.fall * column[length - 1]) / self.pivots[length];
        }
        self.pivots[0]
    }
}

/// Zero in place of a subnormal number, with which arithmetic is very slow.
#[inline(always)]
fn normal(value: f64) -> f64 {
    if value < f64::MIN_POSITIVE { 0.0 } else { value }
}
