//! The nL chart: the sum of the queue lengths over blocks that do not overlap.

use serde::{Deserialize, Serialize};

use super::block_law::{Block, Endings};
use super::{check_limit, check_span, is_sum_of_lengths, whole_limit};
use crate::chart::{Observation, Rule};
use crate::quasi::region::chain_of;
use crate::run_length::whole_search::least_limit;
use crate::run_length::{Calibration, Question, RunLength, Solvable};
use crate::{Control, Result, ensure};

/// The statistic is the sum over the last complete block, and zero until there is one.
#[derive(Debug, Clone)]
pub struct BlockSum {
    size: usize,
    limit: f64,
    sums: Sums,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sums {
    /// The observations in the open block.
    filled: usize,
    open: f64,
    complete: f64,
}

impl BlockSum {
    pub fn new(size: usize) -> Result<Self> {
        Ok(Self { size: check_span("size", size)?, limit: 0.0, sums: Sums::default() })
    }
}

impl Rule for BlockSum {
    type State = Sums;

    #[inline(always)]
    fn step(&mut self, observation: Observation) -> bool {
        self.sums.open += observation.value;
        self.sums.filled += 1;
        if self.sums.filled < self.size {
            return false;
        }
        self.sums = Sums { complete: self.sums.open, ..Sums::default() };
        self.sums.complete > self.limit
    }

    fn restart(&mut self) {
        self.sums = Sums::default();
    }

    fn statistic(&self) -> f64 {
        self.sums.complete
    }

    fn limit(&self) -> f64 {
        self.limit
    }

    fn set_limit(&mut self, limit: f64) -> Result<()> {
        self.limit = check_limit(limit)?;
        Ok(())
    }

    fn state(&self) -> Sums {
        self.sums
    }

    fn restore(&mut self, sums: Sums) -> Result<()> {
        ensure!(
            sums.filled < self.size
                && is_sum_of_lengths(sums.open, sums.filled)
                && is_sum_of_lengths(sums.complete, self.size),
            "the saved state does not fit blocks of {} queue lengths",
            self.size
        );
        self.sums = sums;
        Ok(())
    }
}

impl Solvable for BlockSum {
    fn solve(&self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        Block { size: self.size, limit: whole_limit(self.limit) }.run_length(question, control)
    }

    fn solve_limit(&self, question: &Question, arl0: f64, control: &Control) -> Result<Option<Calibration>> {
        let (chain, start) = (chain_of(question.baseline, control)?, question.initial_length as usize);
        let mut endings = Endings::default();
        least_limit(arl0, |limit| {
            Block { size: self.size, limit }.mean_run_length(&chain, start, &mut endings, control)
        })
    }
}
