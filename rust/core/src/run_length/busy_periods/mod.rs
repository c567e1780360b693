//! Run lengths of a one-sided CUSUM chart on a queue with group arrivals.
//!
//! The state holds the queue length, and a rare alarm comes from a very long queue. A grid that is followed in
//! time takes minutes to get there; a [`Sweep`] finds the moments at once, with no cap on the length.

mod sweep;

use std::sync::{Arc, OnceLock};

use self::sweep::{Sum, Sweep};
use super::grid::{self, Gridded};
use super::hazard::{Hazards, Moments};
use super::search::{Found, approach};
use super::{
    Calibration, Distribution, MAX_MEAN, Method, Options, Question, RunLength, TOLERANCE, USELESS, simulated,
};
use crate::model::{CountLaw, Model};
use crate::{Control, Result};

/// The relative error at which the search for a limit stops.
const GOOD_ENOUGH: f64 = 2e-3;

/// The multiplications that a sweep may take: a few seconds if the answer needs it, else a tenth.
const BUDGET: f64 = 2e10;
const CHEAP: f64 = BUDGET / 10.0;

/// A lower limit than this, in units of evidence, leaves little but jumps, which a grid follows better.
const LEAST_TOP: f64 = 0.5;

struct Solver {
    slope: f64,
    reference: f64,
    busy: CountLaw,
    idle: CountLaw,
}

/// The mean at the finest of a series of strides, and its error.
struct Refined {
    mean: f64,
    error: f64,
    stride: usize,
}

impl Solver {
    fn new(designs: &[[f64; 2]], question: &Question, control: &Control) -> Result<Option<Self>> {
        let (&[[slope, offset]], Model::Queue(queue)) = (designs, question.actual) else { return Ok(None) };
        let reference = offset / slope;
        let applies = queue.has_groups()
            && (question.change_at, question.initial_length) == (0.0, 0)
            && (0.01..1.0).contains(&reference)
            && (slope > 0.0 || queue.utilization() < 1.0);
        if !applies {
            return Ok(None);
        }
        let busy = queue.arrivals(control)?;
        let idle = queue.arrivals_after_idle(&busy, control)?;
        Ok(Some(Self { slope, reference, busy, idle }))
    }

    fn sum(&self, limit: f64) -> Sum<'_> {
        let Self { slope, reference, ref busy, ref idle } = *self;
        Sum { is_upper: slope > 0.0, reference, top: limit / slope.abs(), busy, idle }
    }

    fn refine(&self, limit: f64, mut stride: usize, control: &Control) -> Result<Option<Refined>> {
        let (sum, mut budget) = (self.sum(limit), BUDGET);
        if sum.top < LEAST_TOP {
            return Ok(None);
        }
        let (mut means, mut best) = (Vec::new(), None);
        while let Some(mean) = Sweep::mean(sum, stride, 0.0, budget, control)? {
            if mean > MAX_MEAN {
                return Ok(Some(Refined { mean, error: 0.0, stride }));
            }
            means.push(mean);
            let change = match means[..] {
                [.., coarser, coarse, fine] => (fine - coarse).abs().max((coarse - coarser).abs() / 2.0),
                [coarse, fine] => 2.0 * (fine - coarse).abs(),
                _ => f64::INFINITY,
            };
            let error = change + 1e-4 * mean;
            best = Some(Refined { mean, error, stride });
            // Two strides can agree by chance.
            if error <= TOLERANCE * mean && means.len() > 2 {
                break;
            }
            budget = if error <= USELESS * mean || means.len() > 2 { CHEAP } else { BUDGET };
            stride *= 2;
        }
        let (Some(mut best), &[.., coarse, fine]) = (best, &means[..]) else { return Ok(None) };
        // All strides agree at the very middle of a jump, so compare the last two beside the limit as well.
        let beside = Sum { top: sum.top + sum.spacing(best.stride) / 2.0, ..sum };
        if let Some(fine_beside) = Sweep::mean(beside, best.stride, 0.0, CHEAP, control)?
            && let Some(coarse_beside) = Sweep::mean(beside, best.stride / 2, 0.0, CHEAP, control)?
        {
            best.error = best.error.max(2.0 * ((fine_beside - fine) - (coarse_beside - coarse)).abs());
        }
        Ok(Some(best))
    }
}

/// The run length of a `rule` with these slopes and offsets. `None` if this way does not apply.
pub fn run_length(
    rule: &impl Gridded,
    designs: &[[f64; 2]],
    question: &Question,
    control: &Control,
) -> Result<Option<RunLength>> {
    let Some(solver) = Solver::new(designs, question, control)? else { return Ok(None) };
    let refined = solver.refine(rule.limit(), Sweep::least_stride(solver.reference), control)?;
    let refined = refined.filter(|refined| refined.error <= USELESS * refined.mean);
    let Some(Refined { mean, error, stride }) = refined else { return Ok(None) };
    let leaked = Sweep::mean(solver.sum(rule.limit()), stride, Moments::LEAK / mean, BUDGET, control)?;
    let Some(leaked) = leaked else { return Ok(None) };
    let std = Moments::from_leak(mean, leaked).std();
    let distribution: Arc<dyn Distribution> = if (mean - std).abs() < 2e-3 * mean {
        // The run is so long that its start does not count.
        Arc::new(Hazards::new(vec![1.0 / mean], 1, 0.0))
    } else {
        let (rule, baseline, actual) = (rule.clone(), question.baseline.clone(), question.actual.clone());
        let find = move |control: &Control| {
            let question = Question { actual: &actual, ..Question::healthy(&baseline, 0) };
            let simulate = || simulated::run_length(&rule, &question, &Options::default(), control);
            grid::run_length(&rule, &question, control)?.map_or_else(simulate, Ok)
        };
        Arc::new(Borrowed { find, found: OnceLock::new() })
    };
    Ok(Some(RunLength { mean, std, error, method: Method::Grid, distribution }))
}

pub fn calibrate(
    designs: &[[f64; 2]],
    question: &Question,
    arl0: f64,
    mut guess: (f64, f64),
    control: &Control,
) -> Result<Option<Calibration>> {
    let Some(solver) = Solver::new(designs, question, control)? else { return Ok(None) };
    // The guess may be far too high, and a sweep costs the cube of the limit.
    guess.0 = guess.0.min(20.0 * solver.slope.abs());
    // The coarsest stride finds the neighbourhood, and finer ones follow while they matter and are cheap.
    let (mut stride, mut budget, mut last) = (Sweep::least_stride(solver.reference), BUDGET, None);
    while let Some(near) =
        approach(arl0, guess, 2e-4, |limit| Sweep::mean(solver.sum(limit), stride, 0.0, budget, control))?
    {
        let Some(checked) = solver.refine(near.limit, stride, control)? else { break };
        let error = checked.error + (checked.mean - near.mean).abs();
        if error <= GOOD_ENOUGH * arl0 {
            return Ok(Some(Calibration { limit: near.limit, arl0: near.mean, error, method: Method::Grid }));
        }
        last = Some((near, stride, checked));
        (guess, stride, budget) = ((near.limit, near.slope), 4 * stride, CHEAP / 4.0);
    }
    // The mean rises in jumps here. Step up until the limit is past the target, and clear of any jump.
    let Some((Found { mut limit, slope, .. }, stride, mut checked)) = last else { return Ok(None) };
    let (mut best, mut least_miss) = (None, f64::INFINITY);
    for _ in 0..6 {
        let Refined { mean, error, .. } = checked;
        let miss = mean - arl0 + 4.0 * error;
        if mean >= arl0 && error <= USELESS * mean && miss < least_miss {
            (best, least_miss) = (Some(Calibration { limit, arl0: mean, error, method: Method::Grid }), miss);
        }
        let is_clear = error <= GOOD_ENOUGH * mean;
        if (is_clear && mean >= arl0) || mean - arl0 > least_miss {
            break;
        }
        let spacing = solver.slope.abs() * solver.sum(limit).spacing(checked.stride);
        limit += if is_clear { (spacing / 4.0).max((arl0 / mean).ln() / slope) } else { spacing };
        let Some(next) = solver.refine(limit, stride, control)? else { break };
        checked = next;
    }
    Ok(best)
}

/// The distribution that a slower way finds, when it is first needed.
struct Borrowed<F> {
    find: F,
    found: OnceLock<RunLength>,
}

impl<F: Fn(&Control) -> Result<RunLength>> Borrowed<F> {
    fn get(&self, control: &Control) -> Result<&dyn Distribution> {
        if let Some(found) = self.found.get() {
            return Ok(&*found.distribution);
        }
        let found = (self.find)(control)?;
        Ok(&*self.found.get_or_init(|| found).distribution)
    }
}

impl<F: Fn(&Control) -> Result<RunLength> + Send + Sync> Distribution for Borrowed<F> {
    fn cdf(&self, observations: f64, control: &Control) -> Result<f64> {
        self.get(control)?.cdf(observations, control)
    }

    fn quantile(&self, probability: f64, control: &Control) -> Result<f64> {
        self.get(control)?.quantile(probability, control)
    }
}
