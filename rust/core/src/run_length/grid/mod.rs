//! Run lengths of charts whose statistic is a linear recursion, on grids that are refined until they agree.
//!
//! The error of a grid falls with the square of its cells' width. So two grids give an extrapolated answer,
//! and a third shows how far that can be trusted.

mod atoms;
mod chain;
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
    let Some(Refined { mean, error, fineness }) = solver.refine_unknown(rule, control)? else {
        return Ok(None);
    };
    let std_at = |fineness| Ok(solver.moments(rule, fineness, control)?.map_or(f64::NAN, Moments::std));
    let std = if mean <= MAX_MEAN { extrapolate(std_at(fineness / 2.0)?, std_at(fineness)?) } else { mean };
    let rule = rule.clone();
    let distribution = Arc::new(Deferred::new(move |horizon, control| {
        let [coarse, fine] = [fineness / 2.0, fineness].map(|fineness| {
            let grid = solver.grid(&rule, fineness, control)?;
            let grid =
                grid.ok_or_else(|| Error::NoConvergence("the distribution is too costly to solve".into()))?;
            solver.hazards(grid, horizon, control)
        });
        let (coarse, fine) = (coarse?, fine?);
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
    for fineness in [solver.coarsest(), solver.coarsest() / 4.0] {
        if let Some(near) =
            approach(arl0, guess, 2e-3, |limit| solver.extrapolated(&at(limit)?, fineness, control))?
        {
            guess = (near.limit, near.slope);
            break;
        }
    }
    let Some(mut refined) = solver.refine(&at(guess.0)?, control)? else { return Ok(None) };
    for is_last in [false, false, true] {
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
        let close = (refined.error / refined.mean / 2.0).clamp(1e-4, 1e-3);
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
