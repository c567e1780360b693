//! One question, answered on single grids and on a series of ever finer ones.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::atoms::Law;
use super::chain::{Chain, Independent, Part};
use super::grouped::{Feed, Grouped};
use super::{Gridded, Walk};
use crate::model::Model;
use crate::run_length::hazard::{Hazards, Moments, evolve_within};
use crate::run_length::{MAX_MEAN, Question, TOLERANCE, USELESS};
use crate::{Control, Result};

/// The work that one grid may take, in multiplications of a dense row: about a second.
const BUDGET: f64 = 2e9;

/// The work of one sparse transition, in the same unit.
const SPARSE: f64 = 4.0;

/// The most transitions that a grid may hold.
const MAX_TRANSITIONS: f64 = 1e7;

/// The laws before and after the change. There is no "before" if the change comes at once.
enum Laws {
    Independent(Option<Law>, Law),
    Grouped(Option<Box<Feed>>, Feed),
}

/// What was found so far, by limit and fineness.
type Known = Vec<([f64; 2], Option<Moments>)>;

/// A question, with its laws made ready.
pub struct Solver {
    baseline: Model,
    actual: Model,
    change_at: f64,
    initial_length: u64,
    laws: Laws,
    /// Without this, [`Moments::pairs`] may be NaN.
    wants_spread: bool,
    /// About the mean run length, which says how long a queue can matter.
    pub rarity: f64,
    known: Mutex<Known>,
}

/// A chart on one grid.
pub enum Grid {
    /// The chains are quicker to eliminate than to follow.
    Eliminated(Independent),
    Followed(Independent),
    Grouped(Box<Grouped>),
}

/// The mean on the finest of a series of grids, extrapolated, and its error.
#[derive(Clone, Copy)]
pub struct Refined {
    pub mean: f64,
    pub error: f64,
    pub fineness: f64,
}

impl Solver {
    pub fn new(question: &Question, wants_spread: bool, control: &Control) -> Result<Self> {
        let &Question { baseline, actual, change_at, initial_length } = question;
        let delayed = change_at > 0.0;
        let laws = match (baseline, actual) {
            (Model::Queue(before), Model::Queue(after))
                if after.has_groups() || (delayed && before.has_groups()) =>
            {
                Laws::Grouped(
                    delayed.then(|| Feed::new(before, control).map(Box::new)).transpose()?,
                    Feed::new(after, control)?,
                )
            }
            _ => Laws::Independent(
                delayed.then(|| Law::new(baseline, control)).transpose()?,
                Law::new(actual, control)?,
            ),
        };
        Ok(Self {
            baseline: baseline.clone(),
            actual: actual.clone(),
            change_at,
            initial_length,
            laws,
            wants_spread,
            rarity: 1.0,
            known: Mutex::default(),
        })
    }

    /// As [`Solver::refine`], when the mean's size is not known beforehand.
    pub fn refine_unknown(&mut self, rule: &impl Gridded, control: &Control) -> Result<Option<Refined>> {
        let drains = matches!(self.laws, Laws::Grouped(..))
            && rule.walks(&self.question(), 1.0).is_some_and(|walks| walks.iter().any(Walk::alarms_low));
        if !drains {
            return self.refine(rule, control);
        }
        let mut mean = self.mean(rule, self.coarsest(), control)?.unwrap_or(1.0);
        loop {
            self.rarity = mean.min(MAX_MEAN);
            self.known().clear();
            match self.refine(rule, control)? {
                Some(refined) if refined.mean.min(MAX_MEAN) > 3.0 * self.rarity => mean = refined.mean,
                refined => return Ok(refined),
            }
        }
    }

    fn question(&self) -> Question<'_> {
        let Self { ref baseline, ref actual, change_at, initial_length, .. } = *self;
        Question { baseline, actual, change_at, initial_length }
    }

    /// `None` if the grid would cost too much.
    pub fn grid(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<Grid>> {
        let question @ Question { change_at, initial_length, .. } = self.question();
        let Some(mut walks) = rule.walks(&question, fineness) else { return Ok(None) };
        if let Laws::Independent(_, Law::Listed(law)) | Laws::Grouped(_, Feed { busy: law, .. }) = &self.laws
        {
            walks.iter_mut().for_each(|walk| walk.follow_likely_paths(law.head(1e-6), 0.25 / fineness));
        }
        let memory = walks.iter().map(|walk| walk.memory).fold(0.0, f64::max);
        let reach = 20 + (4.0 * memory).min(1e7) as usize;
        // Where a coarser grid has shown that runs are short, they end before the state has settled.
        let coarser = self
            .known()
            .iter()
            .find(|entry| entry.0 == [rule.limit(), fineness / 2.0])
            .and_then(|entry| entry.1);
        let longest = coarser.map_or(f64::INFINITY, |moments| 10.0 + 10.0 * moments.mean);
        let steps = |memory: f64| memory.min(longest) + change_at.min(memory);
        match &self.laws {
            Laws::Grouped(before, after) => {
                let feeds = || before.as_deref().into_iter().chain([after]);
                let ample = |tail| feeds().map(|feed| feed.ample_cap(tail)).max().unwrap_or(0);
                // A rare alarm on the lower side comes while a queue as rare drains, so that queue must fit.
                let draining = if walks.iter().any(Walk::alarms_low) { ample(0.1 / self.rarity) } else { 0 };
                let usual = ample(1e-3).min((8.0 * fineness) as usize);
                let cap = usual.max(draining.min((memory / 3.0) as usize)).max(8);
                let states: usize = walks.iter().map(Walk::states).sum();
                let values = walks.iter().map(Walk::saturation).fold(cap as f64, f64::max);
                let moves = states as f64 * values.min(feeds().map(Feed::values).max().unwrap_or(0) as f64);
                let queue_memory = feeds().map(|feed| feed.memory).fold(0.0, f64::max);
                let steps = steps(memory + queue_memory.min((cap * cap) as f64 / 2.0));
                if moves > MAX_TRANSITIONS / 4.0 || moves * (cap as f64 / 3.0 + 10.0) * steps > 4.0 * BUDGET {
                    return Ok(None);
                }
                let grouped =
                    Grouped::new(&walks, (before.as_deref(), after), cap, initial_length, reach, control)?;
                Ok(Some(Grid::Grouped(Box::new(grouped))))
            }
            Laws::Independent(before, after) => {
                let mut parts = Vec::new();
                for walk in &walks {
                    let chain = |law: &Law| {
                        let atoms = law
                            .atoms(walk)
                            .filter(|atoms| (atoms.len() * walk.states()) as f64 <= MAX_TRANSITIONS);
                        atoms.map(|atoms| Chain::new(walk, &atoms, control)).transpose()
                    };
                    match (before.as_ref().map(chain).transpose()?, chain(after)?) {
                        (Some(None), _) | (_, None) => return Ok(None),
                        (before, Some(after)) => parts.push(Part::new(walk, before.flatten(), after)),
                    }
                }
                let following = SPARSE
                    * steps(memory)
                    * parts.iter().map(|part| part.after.transitions() as f64).sum::<f64>();
                let eliminating = match before {
                    None => {
                        let passes = if self.wants_spread { 2.0 } else { 1.0 };
                        parts.iter().map(|part| passes * part.after.elimination_work()).sum()
                    }
                    Some(_) => f64::INFINITY,
                };
                let kind = if eliminating < following { Grid::Eliminated } else { Grid::Followed };
                Ok((eliminating.min(following) <= BUDGET * if self.wants_spread { 2.0 } else { 1.0 })
                    .then(|| kind(Independent { parts, reach })))
            }
        }
    }

    pub fn hazards(&self, grid: Grid, horizon: f64, control: &Control) -> Result<Hazards> {
        match grid {
            Grid::Eliminated(mut chains) | Grid::Followed(mut chains) => {
                evolve_within(&mut chains, self.change_at, horizon, 1e-6, control)
            }
            Grid::Grouped(mut grouped) => {
                evolve_within(&mut *grouped, self.change_at, horizon, 1e-4, control)
            }
        }
    }

    /// The moments on one grid, or `None` if it would cost too much.
    pub fn moments(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<Moments>> {
        let key = [rule.limit(), fineness];
        if let Some(&(_, moments)) = self.known().iter().find(|entry| entry.0 == key) {
            return Ok(moments);
        }
        let moments = self.solve(rule, fineness, control)?;
        self.known().push((key, moments));
        Ok(moments)
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn solve(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<Moments>> {
        let Some(grid) = self.grid(rule, fineness, control)? else { return Ok(None) };
        let Grid::Eliminated(chains) = grid else {
            let (mean, std) = self.hazards(grid, f64::INFINITY, control)?.moments();
            return Ok(Some(Moments::new(mean, std)));
        };
        let mut parts = Vec::new();
        for part in &chains.parts {
            let mean = part.after.mean(0.0, control)?;
            let leaked =
                if self.wants_spread { part.after.mean(Moments::LEAK / mean, control)? } else { f64::NAN };
            parts.push(Moments::from_leak(mean, leaked));
        }
        Ok(Some(Moments::of_first(parts.into_iter())))
    }

    fn mean(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<f64>> {
        Ok(self.moments(rule, fineness, control)?.map(|moments| moments.mean))
    }

    /// The mean, from a grid and the one half as fine.
    pub fn extrapolated(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<f64>> {
        let (coarse, fine) = (self.mean(rule, fineness / 2.0, control)?, self.mean(rule, fineness, control)?);
        Ok(coarse.zip(fine).map(|(coarse, fine)| extrapolate(coarse, fine)))
    }

    /// The fineness of the first grid. Three coarser ones can agree by chance.
    pub fn coarsest(&self) -> f64 {
        if matches!(self.laws, Laws::Grouped(..)) { 2.0 } else { 4.0 }
    }

    /// The relative error at which refinement stops. Grids with a queue are costly, the more so for rare alarms.
    fn tolerance(&self, mean: f64) -> f64 {
        match self.laws {
            Laws::Independent(..) => TOLERANCE,
            Laws::Grouped(..) if mean < 2e6 => 2e-3,
            Laws::Grouped(..) => 1e-2,
        }
    }

    pub fn refine(&self, rule: &impl Gridded, control: &Control) -> Result<Option<Refined>> {
        let mut best = None;
        // If even the usual grids cost too much, the statistic takes so many steps that coarse ones will do.
        for coarsest in [1.0, 4.0, 16.0].map(|divisor| self.coarsest() / divisor) {
            let (mut means, mut fineness) = (Vec::new(), coarsest);
            while let Some(mean) = self.mean(rule, fineness, control)? {
                means.push(mean);
                if let [.., coarse, fine] = means[..]
                    && coarse.min(fine) > 10.0 * MAX_MEAN
                {
                    return Ok(Some(Refined { mean: f64::INFINITY, error: 0.0, fineness }));
                }
                if let [.., coarser, coarse, fine] = means[..] {
                    let mean = extrapolate(coarse, fine);
                    let error = (mean - extrapolate(coarser, coarse)).abs().max((mean - fine).abs() / 8.0)
                        + 1e-5 * mean;
                    best = Some(Refined { mean, error, fineness });
                    if error <= self.tolerance(mean) * mean || fineness > 1e5 {
                        break;
                    }
                }
                fineness *= 2.0;
            }
            if best.is_some() {
                break;
            }
        }
        Ok(best.filter(|refined| refined.error <= USELESS * refined.mean))
    }
}

/// The value on an infinitely fine grid, from two whose cells differ by a factor of two.
pub fn extrapolate(coarse: f64, fine: f64) -> f64 {
    let ratio = fine / coarse;
    if ratio.is_finite() && ratio > 0.0 { fine * ratio.clamp(0.5, 2.0).cbrt() } else { fine }
}
