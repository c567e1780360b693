//! Exact run lengths of a CUSUM chart on whole numbers.
//!
//! Between two visits to zero, a sum is fixed by the number of observations and their total. Following
//! those pairs needs no grid, and keeps every jump that discreteness puts into the run length.

use std::sync::Arc;

use super::hazard::{Deferred, Evolution, Moments, evolve_within};
use super::search::least_limit;
use super::{Calibration, Method, Question, RunLength};
use crate::model::{CountLaw, Model};
use crate::simd::{add_scaled, dot, sum, vectorized};
use crate::{Control, Result};

/// A cycle is followed until what is left could move the mean by this fraction.
const TOLERANCE: f64 = 1e-10;

/// The multiplications past which a grid is the better way.
const BUDGET: f64 = 4e8;

/// The chances that a cycle ends at each of its observations, in a return to zero or in an alarm.
#[derive(Clone, Default)]
pub struct Cycle {
    pub returns: Vec<f64>,
    pub alarms: Vec<f64>,
}

/// About how long a cycle must be followed, if its sum has a range of this `width` in units of evidence.
pub fn likely_steps(width: f64, drift: f64, variance: f64) -> f64 {
    20.0 + (5.0 * width * width / variance).min(50.0 * variance / drift.powi(2) + width / drift.abs())
}

struct Solver {
    law: CountLaw,
    /// `below[k]` is the chance of less than `k`.
    below: Vec<f64>,
    mean: f64,
    variance: f64,
}

impl Solver {
    fn new(question: &Question, control: &Control) -> Result<Option<Self>> {
        let actual = question.actual;
        if question.change_at > 0.0 || matches!(actual, Model::Queue(queue) if queue.has_groups()) {
            return Ok(None);
        }
        Ok(actual.count_law(control)?.map(|law| {
            let mut below = vec![0.0];
            law.probabilities().iter().for_each(|chance| below.push(below[below.len() - 1] + chance));
            Self { law, below, mean: actual.mean(), variance: actual.variance() }
        }))
    }

    fn cycles(&self, designs: &[[f64; 2]], limit: f64, control: &Control) -> Result<Option<Vec<Cycle>>> {
        let affordable = designs.iter().all(|&[slope, offset]| {
            let width = limit / slope.abs() + 1.0;
            let steps = likely_steps(width, offset / slope - self.mean, self.variance);
            steps * (width + 30.0) * (self.law.head(1e-30).len() as f64).min(2.0 * width + 4.0) < BUDGET
                && offset / slope < 1e9
        });
        affordable
            .then(|| designs.iter().map(|&design| self.cycle(design, limit, control)).collect())
            .transpose()
    }

    fn cycle(&self, [slope, offset]: [f64; 2], limit: f64, control: &Control) -> Result<Cycle> {
        let chances = self.law.head(1e-30);
        let mut cycle = Cycle::default();
        // `alive[i]` is the chance that the cycle goes on with the total `first + i`.
        let (mut alive, mut next, mut first, mut alarmed) = (vec![1.0], Vec::new(), 0_i64, 0.0);
        for age in 1_u32.. {
            let (zero, alarm) = (f64::from(age) * offset / slope, (f64::from(age) * offset + limit) / slope);
            let (low, high) = if slope > 0.0 {
                (zero.floor() + 1.0, alarm.floor())
            } else {
                (alarm.ceil(), zero.ceil() - 1.0)
            };
            // The evidence that takes the first total to the first of the next ones, and their number.
            let (gap, count) = (low as i64 - first, (high - low + 1.0).max(0.0) as i64);
            let (mut under, mut over) = (0.0, 0.0);
            for (index, mass) in (0..).zip(&alive) {
                under += mass * self.below[((gap - index).max(0) as usize).min(self.below.len() - 1)];
                over += mass * self.law.at_least((gap + count - index).max(0) as usize);
            }
            next.clear();
            next.resize(count as usize, 0.0);
            let reachable = (gap + 1 - alive.len() as i64).max(0)..(gap + count).min(chances.len() as i64);
            let left = vectorized(
                #[inline(always)]
                || {
                    for evidence in reachable {
                        let (to, from) = ((evidence - gap).max(0) as usize, (gap - evidence).max(0) as usize);
                        add_scaled(&mut next[to..], chances[evidence as usize], &alive[from..]);
                    }
                    sum(&next)
                },
            );
            let (returned, raised) = if slope > 0.0 { (under, over) } else { (over, under) };
            cycle.returns.push(returned);
            cycle.alarms.push(raised);
            alarmed += raised;
            if left * f64::from(age) <= TOLERANCE * alarmed.max(1e-25) {
                break;
            }
            if age % 64 == 0 {
                control.check()?;
            }
            std::mem::swap(&mut alive, &mut next);
            first = low as i64;
        }
        Ok(cycle)
    }
}

impl Cycle {
    /// A run is a geometric number of cycles that return, and then one that alarms.
    fn moments(&self) -> Moments {
        let weigh = |chances: &[f64], power: i32| -> f64 {
            (1_u32..).zip(chances).map(|(age, chance)| f64::from(age).powi(power) * chance).sum()
        };
        let (alarm, returning) = (weigh(&self.alarms, 0), weigh(&self.returns, 1));
        let mean = (returning + weigh(&self.alarms, 1)) / alarm;
        let square =
            (weigh(&self.returns, 2) + weigh(&self.alarms, 2)) / alarm / mean + 2.0 * returning / alarm;
        Moments { mean, pairs: (square - 1.0) / (2.0 * mean) }
    }
}

/// The chance that each sum is at zero with no alarm so far, carried forward by the renewal equation.
struct Renewal {
    /// Each cycle with its chances in reverse, and the history of its sum's chance to be at zero.
    sums: Vec<(Cycle, Vec<f64>)>,
    survival: f64,
}

impl Evolution for Renewal {
    fn advance(&mut self, _: bool) -> f64 {
        let convolve = |reversed: &[f64], history: &[f64]| {
            let shared = reversed.len().min(history.len());
            vectorized(
                #[inline(always)]
                || dot(&reversed[reversed.len() - shared..], &history[history.len() - shared..]),
            )
        };
        let alarms: Vec<f64> = self.sums.iter().map(|(cycle, zero)| convolve(&cycle.alarms, zero)).collect();
        let total: f64 = alarms.iter().sum();
        for ((cycle, zero), own) in self.sums.iter_mut().zip(alarms) {
            // The other sum's alarm ends the run while this one is at zero.
            zero.push(convolve(&cycle.returns, zero) - (total - own));
        }
        let hazard = if self.survival < 1e-9 { 1.0 } else { total / self.survival };
        self.survival -= total;
        hazard
    }

    fn reach(&self, _: bool) -> usize {
        self.sums.iter().map(|(cycle, _)| cycle.alarms.len()).max().unwrap_or(0)
    }
}

fn moments(cycles: &[Cycle]) -> Moments {
    Moments::of_first(cycles.iter().map(Cycle::moments))
}

/// The run length of separable sums, each given by its slope and offset. `None` if this way does not apply.
pub fn run_length(
    designs: &[[f64; 2]],
    limit: f64,
    question: &Question,
    control: &Control,
) -> Result<Option<RunLength>> {
    let Some(solver) = Solver::new(question, control)? else { return Ok(None) };
    Ok(solver.cycles(designs, limit, control)?.map(|cycles| repeated(cycles, TOLERANCE)))
}

/// The run length of sums that each repeat one cycle, which is known within the relative `tolerance`.
pub fn repeated(cycles: Vec<Cycle>, tolerance: f64) -> RunLength {
    let found = moments(&cycles);
    let distribution = Arc::new(Deferred::new(move |horizon, control| {
        let reversed = |chances: &[f64]| chances.iter().rev().copied().collect();
        let start = |cycle: &Cycle| {
            (Cycle { returns: reversed(&cycle.returns), alarms: reversed(&cycle.alarms) }, vec![1.0])
        };
        evolve_within(
            &mut Renewal { sums: cycles.iter().map(start).collect(), survival: 1.0 },
            0.0,
            horizon,
            1e-8,
            control,
        )
    }));
    let (mean, std) = (found.mean, found.std());
    RunLength { mean, std, error: tolerance * mean, method: Method::Exact, distribution }
}

pub fn calibrate(
    designs: &[[f64; 2]],
    question: &Question,
    arl0: f64,
    guess: (f64, f64),
    control: &Control,
) -> Result<Option<Calibration>> {
    let Some(solver) = Solver::new(question, control)? else { return Ok(None) };
    let mean_at = |limit| Ok(solver.cycles(designs, limit, control)?.map(|cycles| moments(&cycles).mean));
    Ok(least_limit(arl0, guess, 2e-5, mean_at)?.map(|found| found.exact(TOLERANCE)))
}
