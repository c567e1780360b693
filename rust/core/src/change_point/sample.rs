//! The totals on either side of each split, a block at a time.
//!
//! A *split* counts the terms before the change. No total comes from a subtraction, so a small one stays exact
//! beside a huge one. Only the totals at the edges of blocks are stored; the others are rebuilt in the cache.

use std::ops::Range;

use super::Likelihood;
use super::Stretch;
use super::series::{CHECK_EVERY, Reading};
use crate::chart::Values;
use crate::simd::{sum, vectorized};
use crate::{Control, Result};

pub(super) const BLOCK: usize = 256;

/// A quantity at each split of one block, for either stretch.
type Sides = [[f64; BLOCK]; 2];

/// Cuts a range where blocks end, and checks for an interruption now and then.
pub(super) fn blocks(range: Range<usize>, control: &Control) -> impl Iterator<Item = Result<Range<usize>>> {
    (range.start / BLOCK..range.end.div_ceil(BLOCK)).map(move |number| {
        let first = number * BLOCK;
        if first.is_multiple_of(CHECK_EVERY) {
            control.check()?;
        }
        Ok(first.max(range.start)..(first + BLOCK).min(range.end))
    })
}

/// For each block, the total of the blocks before it and of those after it.
#[derive(Debug, Clone)]
struct Edges(Vec<[f64; 2]>);

impl Edges {
    fn new(values: Values, reading: Reading, control: &Control) -> Result<Self> {
        let length = values.len() - reading.offset();
        let (mut totals, mut terms) = (vec![0.0; length / BLOCK + 1], [0.0; BLOCK]);
        for (total, block) in totals.iter_mut().zip(blocks(0..length, control)) {
            let block = block?;
            *total = vectorized(
                #[inline(always)]
                || {
                    reading.copy_terms(values, block.start, &mut terms[..block.len()]);
                    sum(&terms[..block.len()])
                },
            );
        }
        let (mut edges, mut before, mut after) = (vec![[0.0; 2]; totals.len()], 0.0, 0.0);
        for (early, late) in (0..totals.len()).zip((0..totals.len()).rev()) {
            (edges[early][0], edges[late][1]) = (before, after);
            (before, after) = (before + totals[early], after + totals[late]);
        }
        Ok(Self(edges))
    }

    /// The totals at each split of a block. The two running sums hide each other's latency.
    #[inline(always)]
    fn spread(&self, number: usize, terms: &[f64; BLOCK], [befores, afters]: &mut Sides) {
        let ([start, end], mut before, mut after) = (self.0[number], 0.0, 0.0);
        for early in 0..BLOCK {
            let late = BLOCK - 1 - early;
            after += terms[late];
            (befores[early], afters[late]) = (start + before, end + after);
            before += terms[early];
        }
    }
}

/// What one pass over checked observations leaves, so that any total is quick to find again.
#[derive(Debug, Clone)]
pub(super) struct Outline {
    pub reading: Reading,
    sums: Edges,
    exposures: Option<Edges>,
}

impl Outline {
    pub fn new(values: Values, likelihood: &Likelihood, control: &Control) -> Result<Self> {
        let reading = Reading::new(values, likelihood, control)?;
        let exposures =
            likelihood.exposures().map(|given| Edges::new(Values::Floats(given), reading, control));
        Ok(Self { reading, sums: Edges::new(values, reading, control)?, exposures: exposures.transpose()? })
    }
}

/// The terms of a series and their totals. It keeps the last block, so it is quickest when read in order.
pub(super) struct Sample<'a> {
    outline: &'a Outline,
    values: Values<'a>,
    /// The exposure of each term, unless all are 1.
    pub given_exposures: Option<&'a [f64]>,
    loaded: Option<usize>,
    sums: Sides,
    exposures: Sides,
}

impl<'a> Sample<'a> {
    pub fn new(outline: &'a Outline, values: Values<'a>, given_exposures: Option<&'a [f64]>) -> Self {
        let empty = [[0.0; BLOCK]; 2];
        Self { outline, values, given_exposures, loaded: None, sums: empty, exposures: empty }
    }

    /// The number of terms.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.values.len() - self.outline.reading.offset()
    }

    /// Fills `terms` with the terms from `first` on.
    #[inline(always)]
    pub fn copy_terms(&self, first: usize, terms: &mut [f64]) {
        self.outline.reading.copy_terms(self.values, first, terms);
    }

    /// The sum of the terms on one side of a split, and their exposure: by default, their number.
    #[inline]
    pub fn totals(&mut self, stretch: Stretch, split: usize) -> (f64, f64) {
        let (sums, exposures) = self.block_totals(stretch, split..split + 1);
        (sums[0], exposures[0])
    }

    /// [`Self::totals`] for splits that lie in one block.
    #[inline]
    pub fn block_totals(&mut self, stretch: Stretch, splits: Range<usize>) -> (&[f64], &[f64]) {
        let (number, start) = (splits.start / BLOCK, splits.start % BLOCK);
        if self.loaded != Some(number) {
            self.load(number);
        }
        let (side, part) = (stretch as usize, start..start + splits.len());
        (&self.sums[side][part.clone()], &self.exposures[side][part])
    }

    /// The mean per unit of exposure on one side of a split.
    pub fn mean(&mut self, stretch: Stretch, split: usize) -> f64 {
        let (sum, exposure) = self.totals(stretch, split);
        sum / exposure
    }

    fn load(&mut self, number: usize) {
        self.loaded = Some(number);
        let (first, rest) = (number * BLOCK, self.len() - number * BLOCK);
        vectorized(
            #[inline(always)]
            || {
                let (mut terms, length) = ([0.0; BLOCK], rest.min(BLOCK));
                self.copy_terms(first, &mut terms[..length]);
                self.outline.sums.spread(number, &terms, &mut self.sums);
                if let Some((edges, given)) = self.outline.exposures.as_ref().zip(self.given_exposures) {
                    terms[..length].copy_from_slice(&given[first..first + length]);
                    edges.spread(number, &terms, &mut self.exposures);
                } else {
                    for index in 0..BLOCK {
                        let passed = f64::from(index as i32);
                        self.exposures[0][index] = first as f64 + passed;
                        self.exposures[1][index] = rest as f64 - passed;
                    }
                }
            },
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn totals_hold_across_the_edges_of_blocks() -> Result<()> {
        for terms in [2, BLOCK - 1, BLOCK, BLOCK + 1, 3 * BLOCK] {
            let arrivals: Vec<i64> = (0..terms as i64).map(|index| index * index % 7 % 3).collect();
            let mut lengths = vec![4];
            for (index, count) in arrivals.iter().enumerate() {
                lengths.push(i64::max(lengths[index] - 1, 0) + count);
            }
            for (initial_length, skipped) in [(None, 0), (Some(4), 1)] {
                let values = Values::Integers(&lengths[skipped..]);
                let likelihood = Likelihood::Departures { dispersion: None, initial_length };
                let outline = Outline::new(values, &likelihood, &Control::default())?;
                let mut sample = Sample::new(&outline, values, None);
                for split in 0..=terms {
                    let expected = |part: &[i64]| (part.iter().sum::<i64>() as f64, part.len() as f64);
                    assert_eq!(sample.totals(Stretch::Before, split), expected(&arrivals[..split]));
                    assert_eq!(sample.totals(Stretch::After, split), expected(&arrivals[split..]));
                }
            }
        }
        Ok(())
    }
}
