//! The WZ chart: an alarm at the end of a run of queue lengths above the limit.

use super::{check_limit, check_span, is_sum_of_lengths, whole_limit};
use crate::chart::{Observation, Rule};
use crate::quasi::lesser;
use crate::quasi::region::{Region, chain_of};
use crate::run_length::whole_search::least_limit;
use crate::run_length::{Calibration, Question, RunLength, Solvable};
use crate::{Control, Result, ensure};

/// The statistic is the least of the last `length` queue lengths, and zero until there are that many.
///
/// It is kept without a branch on the data, by van Herk's method: the window is the end of one block of
/// `length` observations and the start of the next.
#[derive(Debug, Clone)]
pub struct Runs {
    /// Before `filled`, the lengths of this block. From there on, the least length in the rest of the last.
    window: Vec<f64>,
    filled: usize,
    /// The least length of this block.
    least: f64,
    limit: f64,
}

impl Runs {
    pub fn new(length: usize) -> Result<Self> {
        Ok(Self { window: vec![0.0; check_span("length", length)?], filled: 0, least: f64::MAX, limit: 0.0 })
    }

    /// A queue that is higher than the steps left to go cannot come down in time.
    fn region(&self, level: usize) -> Region {
        Region { level, heights: (0..self.window.len()).rev().collect(), defers: true }
    }
}

/// Replaces each length by the least from there to the end.
#[inline]
fn keep_minima(lengths: &mut [f64]) {
    let mut least = f64::MAX;
    for length in lengths.iter_mut().rev() {
        least = lesser(least, *length);
        *length = least;
    }
}

impl Rule for Runs {
    /// The least of the last `length`, `length - 1`, ..., 1 queue lengths.
    type State = Vec<f64>;

    #[inline(always)]
    fn step(&mut self, observation: Observation) -> bool {
        self.window[self.filled] = observation.value;
        self.least = lesser(self.least, observation.value);
        self.filled += 1;
        if self.filled == self.window.len() {
            keep_minima(&mut self.window);
            (self.filled, self.least) = (0, f64::MAX);
        }
        self.statistic() > self.limit
    }

    fn restart(&mut self) {
        self.window.fill(0.0);
        (self.filled, self.least) = (0, f64::MAX);
    }

    #[inline(always)]
    fn statistic(&self) -> f64 {
        lesser(self.least, self.window[self.filled])
    }

    fn limit(&self) -> f64 {
        self.limit
    }

    fn set_limit(&mut self, limit: f64) -> Result<()> {
        self.limit = check_limit(limit)?;
        Ok(())
    }

    fn state(&self) -> Vec<f64> {
        let mut minima = self.window.clone();
        minima.rotate_left(self.filled);
        keep_minima(&mut minima);
        minima
    }

    fn restore(&mut self, minima: Vec<f64>) -> Result<()> {
        ensure!(
            minima.len() == self.window.len()
                && minima.is_sorted()
                && minima.iter().all(|&length| is_sum_of_lengths(length, 1)),
            "the saved state does not fit a run of {} queue lengths",
            self.window.len()
        );
        (self.window, self.filled, self.least) = (minima, 0, f64::MAX);
        Ok(())
    }
}

impl Solvable for Runs {
    fn solve(&self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        self.region(whole_limit(self.limit)).run_length(question, control)
    }

    fn solve_limit(&self, question: &Question, arl0: f64, control: &Control) -> Result<Option<Calibration>> {
        let (chain, start) = (chain_of(question.baseline, control)?, question.initial_length as usize);
        least_limit(arl0, |limit| self.region(limit).mean_run_length(&chain, start, control).map(Some))
    }
}
