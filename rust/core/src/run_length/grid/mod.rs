//! Run lengths of charts whose statistic is a linear recursion, on grids that are refined until they agree.
//!
//! The error of a grid falls with the square of its cells' width. So two grids give an extrapolated answer,
//! and a third shows how far that can be trusted.

mod anderson;
mod atoms;
mod balance;
mod chain;
mod feed;
mod grouped;
mod solver;
mod walk;

pub use walk::{End, Walk};

use std::sync::Arc;

use self::solver::{Refined, Solver, extrapolate};
use super::hazard::{Deferred, Hazards, Moments};
use super::search::{approach, least_limit};
use super::{Calibration, MAX_MEAN, Method, Question, RunLength};
use crate::chart::Rule;
use crate::{Control, Error, Result};

/// A rule whose statistic is one [`Walk`], or the larger of two that never interfere.
pub trait Gridded: Rule {
    /// The walks with about `fineness` cells per standard deviation of a step. `None` if that is too many.
    fn walks(&self, question: &Question, fineness: f64) -> Option<Vec<Walk>>;

    /// A guess at the limit for `arl0`, and at the slope of `ln(arl0)` against the limit.
    fn likely_limit(&self, question: &Question, arl0: f64) -> (f64, f64);
}

/// The run length, or `None` if no affordable grid is accurate enough.
pub fn run_length(rule: &impl Gridded, question: &Question, control: &Control) -> Result<Option<RunLength>> {
    let mut solver = Solver::new(question, true, control)?;
    solver.guess_cap(rule);
    solver.fit_cap(rule, control)?;
    let Some(Refined { mean, error, fineness }) = solver.refine(rule, control)? else {
        return Ok(None);
    };
    let std_at = |fineness| Ok(solver.moments(rule, fineness, control)?.map_or(f64::NAN, Moments::std));
    let std = if mean <= MAX_MEAN { extrapolate(std_at(fineness / 2.0)?, std_at(fineness)?) } else { mean };
    solver.shrink();
    let rule = rule.clone();
    let distribution = Arc::new(Deferred::new(move |horizon, control| {
        // To follow a grid in time may cost more than its moments did.
        let (mut fineness, mut grids) = (fineness, Vec::new());
        while grids.len() < 2 {
            if fineness < solver.first_grids()[2] {
                return Err(Error::NoConvergence("the distribution is too costly to solve".into()));
            }
            let grid = solver.grid(&rule, fineness, true, control)?;
            grids.extend(grid.map(|grid| solver.hazards(grid, horizon, control)).transpose()?);
            fineness /= 2.0;
        }
        let (fine, coarse) = (&grids[0], &grids[1]);
        let hazard = |done| {
            if fine.at(done) < 1.0 { extrapolate(coarse.at(done), fine.at(done)).min(1.0) } else { 1.0 }
        };
        Ok(Hazards::new(
            (0..fine.steps().max(coarse.steps())).map(hazard).collect(),
            fine.period,
            fine.tolerance,
        ))
    }));
    Ok(Some(RunLength { mean, std, error, method: Method::Grid, distribution }))
}

/// The limit for `arl0`, or `None` if no affordable grid is accurate enough.
pub fn calibrate(
    rule: &impl Gridded,
    question: &Question,
    arl0: f64,
    control: &Control,
) -> Result<Option<Calibration>> {
    let mut solver = Solver::new(question, false, control)?;
    solver.rarity = arl0;
    let at = |limit: f64| {
        let mut rule = rule.clone();
        rule.set_limit(limit).map(|()| rule)
    };
    // A coarse grid finds the neighbourhood, and refinement there shows how fine the last search must be.
    let mut guess = rule.likely_limit(question, arl0);
    let close = if solver.is_costly(0.0) { 1e-2 } else { 2e-3 };
    solver.guess_cap(&at(guess.0)?);
    loop {
        for &fineness in &solver.first_grids()[..2] {
            if let Some(near) =
                approach(arl0, guess, close, |limit| solver.extrapolated(&at(limit)?, fineness, control))?
            {
                guess = (near.limit, near.slope);
                break;
            }
        }
        if !solver.fit_cap(&at(guess.0)?, control)? {
            break;
        }
    }
    let Some(mut refined) = refine_near(&solver, at, arl0, &mut guess, control)? else { return Ok(None) };
    for is_last in [false, false, true] {
        if let Some(found) = last_step(&solver, at, refined, arl0, guess, control)? {
            return Ok(Some(found));
        }
        let mean_at = |limit: f64| {
            if limit == guess.0 {
                return Ok(Some(refined.mean));
            }
            let rule = at(limit)?;
            match solver.extrapolated(&rule, refined.fineness, control)? {
                None => Ok(solver.refine(&rule, control)?.map(|refined| refined.mean)),
                mean => Ok(mean),
            }
        };
        let close = solver.closeness(&refined);
        let Some(found) = least_limit(arl0, guess, close, mean_at)? else { return Ok(None) };
        // The error may differ at the new limit, as when that lies on a jump.
        let Some(checked) = solver.refine(&at(found.limit)?, control)? else { return Ok(None) };
        let gap = if checked.mean.is_finite() { (checked.mean - found.mean).abs() } else { 0.0 };
        if is_last || checked.fineness <= refined.fineness || (checked.mean >= arl0 && gap < checked.error) {
            let error = checked.error + gap;
            return Ok(Some(Calibration {
                limit: found.limit,
                arl0: found.mean,
                error,
                method: Method::Grid,
            }));
        }
        (guess, refined) = ((found.limit, found.slope), checked);
    }
    unreachable!("the last round returns")
}

/// Refines the mean at the `guess`. The coarse grids of a queue can be far off, so there the guess moves whenever
/// a finer one shows that it misses `arl0`.
fn refine_near<R: Gridded>(
    solver: &Solver,
    at: impl Fn(f64) -> Result<R>,
    arl0: f64,
    guess: &mut (f64, f64),
    control: &Control,
) -> Result<Option<Refined>> {
    /// In the logarithm of the mean: a miss that is left to the last step, and one too far whatever the error.
    const NEAR: f64 = 4e-3;
    const FAR: f64 = 0.5;
    // The finest grid that has moved the guess.
    let mut moved = if solver.has_groups() { 0.0 } else { f64::INFINITY };
    loop {
        let misses = move |&Refined { mean, error, fineness }: &Refined| {
            fineness > moved && (mean / arl0).ln().abs() > (error / mean).clamp(NEAR, FAR)
        };
        let refined = solver.refine_until(&at(guess.0)?, misses, control)?;
        let Some(Refined { fineness, .. }) = refined.filter(misses) else {
            return Ok(refined.filter(Refined::is_useful));
        };
        // A mean just below `arl0` is as good a start for the last step as one above it.
        let mean_at = |limit| solver.extrapolated(&at(limit)?, fineness, control);
        if let Some(near) = approach(arl0 * (1.0 - NEAR / 4.0), *guess, NEAR, mean_at)? {
            *guess = (near.limit, near.slope);
        }
        moved = fineness;
    }
}

/// Takes the short way from a limit that was `refined` to the one for `arl0` on a grid half as fine, if the
/// finest is costly and the mean is smooth there.
fn last_step<R: Gridded>(
    solver: &Solver,
    at: impl Fn(f64) -> Result<R>,
    refined @ Refined { mean, error, fineness }: Refined,
    arl0: f64,
    guess: (f64, f64),
    control: &Control,
) -> Result<Option<Calibration>> {
    /// The longest way, in the logarithm of the mean.
    const LONGEST: f64 = 0.15;
    /// The share of the way that may be wrong. Grids with a queue are coarser, and their means rougher.
    const DOUBT: f64 = 0.01;
    const DOUBT_WITH_GROUPS: f64 = 0.25;
    /// In a shorter run the likeliest early paths make the mean rough, so only a tenth of that way is safe.
    const ROUGH_BELOW: f64 = 1e3;
    let (way, longest) =
        ((mean / arl0).ln().abs(), if arl0 < ROUGH_BELOW { LONGEST / 10.0 } else { LONGEST });
    if !(solver.is_costly(fineness) && way < longest) {
        return Ok(None);
    }
    let coarser = |limit| solver.extrapolated(&at(limit)?, fineness / 2.0, control);
    let Some(anchor) = coarser(guess.0)? else { return Ok(None) };
    let close = solver.closeness(&refined);
    let found = approach(arl0, guess, close, |limit| Ok(coarser(limit)?.map(|found| found / anchor * mean)))?;
    let doubt = if solver.has_groups() { DOUBT_WITH_GROUPS } else { DOUBT };
    Ok(found.filter(|found| found.mean <= arl0 * (1.0 + close)).map(|found| Calibration {
        limit: found.limit,
        arl0: found.mean,
        error: (error / mean + doubt * (found.mean / mean).ln().abs()) * found.mean,
        method: Method::Grid,
    }))
}
