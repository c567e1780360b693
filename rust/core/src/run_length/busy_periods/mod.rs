//! Run lengths of a CUSUM chart on a queue with group arrivals.
//!
//! The state holds the queue length, and a rare alarm comes from a very long queue. A grid that is followed in
//! time takes minutes to get there; a [`Sweep`] finds the moments at once, with no cap on the length.
//!
//! A two-sided chart takes a sweep for each sum. At a lower alarm the upper sum is at zero, so the queue is
//! empty and that sum starts afresh. At an upper alarm the lower sum is at zero, but the queue is long. So if
//! the lower sum alone takes `rest` from there on average, the chart takes `lower / (1 + rest / upper)`.
//! No sweep takes an upper sum whose reference value is 1 or more, but its cycles give it exactly.

mod sweep;

use std::sync::{Arc, OnceLock};

use self::sweep::{Sum, Sweep};
use super::both_sums::{ByLength, Rise};
use super::grid::{self, Gridded};
use super::group_cycles::Upper;
use super::hazard::{Hazards, Moments};
use super::search::{Found, approach};
use super::{
    Calibration, Distribution, MAX_MEAN, Method, Options, Question, RunLength, TOLERANCE, USELESS, simulated,
};
use crate::model::{CountLaw, Model};
use crate::{Control, Result};

/// The relative error at which the search for a limit stops.
const GOOD_ENOUGH: f64 = 2e-3;

/// At one stride, the search ends this close above the target.
const CLOSE: f64 = 4e-4;

/// The limits that are tried in order to get clear of a jump. Past [`SMOOTH_TOP`] the next jump is seldom far
/// away, so more tries would find nothing better.
const TRIES: usize = 6;
const TRIES_IF_SMOOTH: usize = 3;

/// A lattice smooths out jumps that lie up to two levels apart, which leaves the mean off by its rise over one level.
/// That is this many times the rise over half a level.
const ROUGHNESS: f64 = 2.0;

/// The multiplications that a sweep may take: a few seconds if the answer needs it, else a tenth.
const BUDGET: f64 = 2e10;
const CHEAP: f64 = BUDGET / 10.0;

/// The chance that a run meets evidence so large that the sweeps leave it out.
const LEFT_OUT: f64 = 2e-5;

/// A lower limit than this, in units of evidence, leaves little but jumps, which a grid follows better.
const LEAST_TOP: f64 = 0.5;

/// From this limit on, the search for a limit may trust two strides that agree.
const SMOOTH_TOP: f64 = 5.0;

/// A limit that needs a finer stride than this lies on a jump, and it is cheaper to step clear of that.
const FINEST_SEARCH: usize = 8;

/// The relative error that is left in the coupling with an exact upper sum: half of the least that is stated.
const COUPLING: f64 = 5e-5;

struct Solver<'a> {
    /// The slope and the reference value of each sum that is swept, the lower one first.
    sums: Vec<(f64, f64)>,
    /// The slope and the offset of an upper sum that is solved exactly, beside a lower one.
    exact: Option<[f64; 2]>,
    actual: &'a Model,
    busy: CountLaw,
    idle: CountLaw,
    /// About the mean run length, or more.
    rarity: f64,
}

/// What all strides share at one limit.
struct Shared {
    /// The chance that each observation also ends the run.
    leak: f64,
    /// The upper sum, if it is exact.
    rise: Option<Rise>,
    /// What [`Rise::with_lower`] last found.
    at_lower: Vec<f64>,
}

/// The mean at the finest of a series of strides, and its error. A stride counts in each sum's least.
struct Refined {
    mean: f64,
    error: f64,
    /// What jumps that are too close for the lattice may add to the error. Neither a finer stride nor a nearby
    /// limit shows them reliably.
    roughness: f64,
    stride: usize,
}

impl<'a> Solver<'a> {
    fn new(designs: &[[f64; 2]], question: &Question<'a>, control: &Control) -> Result<Option<Self>> {
        let actual @ Model::Queue(queue) = question.actual else { return Ok(None) };
        let (designs, exact) = match *designs {
            [_, upper @ [slope, offset]] if offset >= slope => (&designs[..1], Some(upper)),
            _ => (designs, None),
        };
        let sums: Vec<_> = designs.iter().map(|&[slope, offset]| (slope, offset / slope)).collect();
        let fits = |&(slope, reference): &(f64, f64)| {
            (0.01..1.0).contains(&reference) && (slope > 0.0 || queue.utilization() < 1.0)
        };
        let applies = queue.has_groups()
            && (question.change_at, question.initial_length) == (0.0, 0)
            && sums.iter().all(fits);
        if !applies {
            return Ok(None);
        }
        let busy = queue.arrivals(control)?;
        let idle = queue.arrivals_after_idle(&busy, control)?;
        Ok(Some(Self { sums, exact, actual, busy, idle, rarity: MAX_MEAN }))
    }

    fn sums(&self, limit: f64, leak: f64) -> impl Iterator<Item = Sum<'_>> {
        let Self { ref busy, ref idle, rarity, .. } = *self;
        self.sums.iter().map(move |&(slope, reference)| Sum {
            is_upper: slope > 0.0,
            reference,
            top: limit / slope.abs(),
            busy,
            idle,
            negligible: LEFT_OUT / rarity,
            leak,
            handover: &[],
        })
    }

    fn is_smooth(&self, limit: f64) -> bool {
        self.sums(limit, 0.0).all(|sum| sum.top >= SMOOTH_TOP)
    }

    /// The least change in the limit that moves some sum's top by a level.
    fn spacing(&self, stride: usize) -> f64 {
        self.sums(1.0, 0.0)
            .map(|sum| sum.spacing(stride * sum.least_stride()) / sum.top)
            .fold(f64::INFINITY, f64::min)
    }

    /// `None` if that would cost too much.
    fn shared(&self, limit: f64, leak: f64, control: &Control) -> Result<Option<Shared>> {
        let shared = |rise| Shared { leak, rise, at_lower: Vec::new() };
        let Some([slope, offset]) = self.exact else { return Ok(Some(shared(None))) };
        let upper = Upper { slope, offset, actual: self.actual, busy: &self.busy, idle: &self.idle };
        Ok(upper.rise(limit, leak, control)?.map(|rise| shared(Some(rise))))
    }

    /// `None` if a sweep would take more than `budget`.
    fn mean(
        &self,
        limit: f64,
        stride: usize,
        shared: &mut Shared,
        budget: f64,
        control: &Control,
    ) -> Result<Option<f64>> {
        let sweep = |sum: Sum, handover: &[f64]| {
            Sweep::run(Sum { handover, ..sum }, stride * sum.least_stride(), budget, control)
        };
        let mut sums = self.sums(limit, shared.leak);
        let Some(first) = sums.next() else { return Ok(None) };
        if let Some(rise) = &shared.rise {
            return rise.with_lower(COUPLING, &mut shared.at_lower, |values| sweep(first, values));
        }
        let Some(ByLength { means, .. }) = sweep(first, &[])? else { return Ok(None) };
        let Some(upper) = sums.next() else { return Ok(Some(means[0])) };
        // A sweep stops short on a sum that never alarms.
        let both = |upper: ByLength| {
            if means[0] > MAX_MEAN {
                upper.means[0]
            } else {
                means[0] / (1.0 + upper.handed[0] / upper.means[0])
            }
        };
        Ok(sweep(upper, &means)?.map(both))
    }

    /// A limit whose mean at one stride is just above `arl0`.
    fn approach(
        &self,
        arl0: f64,
        guess: (f64, f64),
        stride: usize,
        budget: f64,
        control: &Control,
    ) -> Result<Option<Found>> {
        let mut at_lower = Vec::new();
        approach(arl0, guess, CLOSE, |limit| {
            let Some(mut shared) = self.shared(limit, 0.0, control)? else { return Ok(None) };
            shared.at_lower = std::mem::take(&mut at_lower);
            let mean = self.mean(limit, stride, &mut shared, budget, control);
            at_lower = shared.at_lower;
            mean
        })
    }

    fn refine(
        &mut self,
        limit: f64,
        mut stride: usize,
        is_search: bool,
        control: &Control,
    ) -> Result<Option<Refined>> {
        if self.sums(limit, 0.0).any(|sum| sum.top < LEAST_TOP) {
            return Ok(None);
        }
        let Some(mut shared) = self.shared(limit, 0.0, control)? else { return Ok(None) };
        let is_smooth = self.is_smooth(limit);
        let (mut means, mut best, mut budget) = (Vec::new(), None, BUDGET);
        while let Some(mean) = self.mean(limit, stride, &mut shared, budget, control)? {
            if self.rarity == MAX_MEAN {
                self.rarity = 2.0 * mean;
            }
            if mean > MAX_MEAN {
                return Ok(Some(Refined { mean, error: 0.0, roughness: 0.0, stride }));
            }
            means.push(mean);
            let change = match means[..] {
                [.., coarser, coarse, fine] => (fine - coarse).abs().max((coarse - coarser).abs() / 2.0),
                [coarse, fine] => 2.0 * (fine - coarse).abs(),
                _ => f64::INFINITY,
            };
            let error = change + 1e-4 * mean;
            best = Some(Refined { mean, error, roughness: error, stride });
            // Two strides can agree by chance, unless the sum has far to go, which smooths its jumps.
            if error <= TOLERANCE * mean && (means.len() > 2 || (is_search && is_smooth)) {
                break;
            }
            if is_search && stride >= FINEST_SEARCH && means.len() > 1 {
                break;
            }
            budget = if error <= USELESS * mean || means.len() > 2 { CHEAP } else { BUDGET };
            stride *= 2;
        }
        let (Some(mut best), &[.., coarse, fine]) = (best, &means[..]) else { return Ok(None) };
        // All strides agree at the very middle of a jump, so compare the last two beside the limit as well.
        let beside = limit + self.spacing(best.stride) / 2.0;
        if let Some(fine_beside) = self.mean(beside, best.stride, &mut shared, CHEAP, control)?
            && let Some(coarse_beside) = self.mean(beside, best.stride / 2, &mut shared, CHEAP, control)?
        {
            best.error = best.error.max(2.0 * ((fine_beside - fine) - (coarse_beside - coarse)).abs());
            best.roughness = ROUGHNESS * (fine_beside - fine).abs();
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
    let Some(mut solver) = Solver::new(designs, question, control)? else { return Ok(None) };
    let refined = solver.refine(rule.limit(), 1, false, control)?;
    let refined = refined.filter(|refined| refined.error <= USELESS * refined.mean);
    let Some(Refined { mean, error, roughness, stride }) = refined else { return Ok(None) };
    // The two means differ by so little that both must come through the same rounds.
    let mean_with = |leak| {
        let Some(mut shared) = solver.shared(rule.limit(), leak, control)? else { return Ok(None) };
        solver.mean(rule.limit(), stride, &mut shared, BUDGET, control)
    };
    let plain = if solver.exact.is_some() { mean_with(0.0)? } else { Some(mean) };
    let Some((plain, leaked)) = plain.zip(mean_with(Moments::LEAK / plain.unwrap_or(mean))?) else {
        return Ok(None);
    };
    let std = Moments::from_leak(plain, leaked).std();
    let distribution = distribution(rule, question, mean, std);
    Ok(Some(RunLength { mean, std, error: error + roughness, method: Method::Grid, distribution }))
}

/// The distribution of a run from an empty queue, of which only the moments are known so far.
pub fn distribution(rule: &impl Gridded, question: &Question, mean: f64, std: f64) -> Arc<dyn Distribution> {
    if (mean - std).abs() < 2e-3 * mean {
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
    }
}

/// Where to begin the search for a limit. The `guess` may be far too high, and the cost grows with its cube.
pub fn cheap_start(designs: &[[f64; 2]], guess: f64) -> f64 {
    designs.iter().fold(guess, |limit, [slope, _]| limit.min(20.0 * slope.abs()))
}

pub fn calibrate(
    designs: &[[f64; 2]],
    question: &Question,
    arl0: f64,
    mut guess: (f64, f64),
    control: &Control,
) -> Result<Option<Calibration>> {
    let Some(mut solver) = Solver::new(designs, question, control)? else { return Ok(None) };
    guess.0 = cheap_start(designs, guess.0);
    solver.rarity = arl0;
    // The coarsest stride finds the neighbourhood, and finer ones follow while they matter and are cheap.
    let (mut stride, mut budget, mut last) = (1, BUDGET, None);
    while let Some(near) = solver.approach(arl0, guess, stride, budget, control)? {
        let Some(checked) = solver.refine(near.limit, stride, true, control)? else { break };
        let error = checked.error + (checked.mean - near.mean).abs();
        if error <= GOOD_ENOUGH * arl0 {
            let error = error + checked.roughness;
            return Ok(Some(Calibration { limit: near.limit, arl0: near.mean, error, method: Method::Grid }));
        }
        last = Some((near, stride, checked));
        if 4 * stride >= FINEST_SEARCH {
            break;
        }
        (guess, stride, budget) = ((near.limit, near.slope), 4 * stride, CHEAP / 4.0);
    }
    // The mean rises in jumps here. Step up until the limit is past the target, and clear of any jump.
    let Some((Found { mut limit, slope, .. }, stride, mut checked)) = last else { return Ok(None) };
    let (mut best, mut least_miss) = (None, f64::INFINITY);
    for tries in 1..=TRIES {
        let Refined { mean, error, roughness, .. } = checked;
        let miss = mean - arl0 + 4.0 * error;
        if mean >= arl0 && error <= USELESS * mean && miss < least_miss {
            let error = error + roughness;
            (best, least_miss) = (Some(Calibration { limit, arl0: mean, error, method: Method::Grid }), miss);
        }
        let is_clear = error <= GOOD_ENOUGH * mean;
        let is_enough = best.is_some() && tries >= TRIES_IF_SMOOTH && solver.is_smooth(limit);
        if (is_clear && mean >= arl0) || mean - arl0 > least_miss || is_enough {
            break;
        }
        let spacing = solver.spacing(checked.stride);
        limit += if is_clear { (spacing / 4.0).max((arl0 / mean).ln() / slope) } else { spacing };
        let Some(next) = solver.refine(limit, stride, true, control)? else { break };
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
