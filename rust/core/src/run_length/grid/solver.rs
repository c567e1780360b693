//! One question, answered on single grids and on a series of ever finer ones.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::atoms::Law;
use super::balance::{Balance, SETTLED};
use super::chain::{Chain, Independent, Part};
use super::feed::{Feed, MAX_CAP};
use super::grouped::{BLOCK, Grouped};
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

/// The cap on the queue length is raised until half as much again moves the mean by less than this share.
const CAP_TOLERANCE: f64 = 5e-4;

/// The laws before and after the change. There is no "before" if the change comes at once.
enum Laws {
    Independent(Option<Law>, Law),
    Grouped(Option<Box<Feed>>, Feed),
}

/// What was found so far, by limit, fineness and cap.
type Known = Vec<([f64; 3], Option<Moments>)>;

/// A question, with its laws made ready.
pub struct Solver {
    baseline: Model,
    actual: Model,
    change_at: f64,
    initial_length: u64,
    laws: Laws,
    /// Without this, [`Moments::pairs`] may be NaN.
    wants_spread: bool,
    /// About the mean run length, or more. It says how rare a value of the evidence can matter.
    pub rarity: f64,
    /// The cap on the queue length, and the share of the mean by which it may be off for that.
    cap: (usize, f64),
    known: Mutex<Known>,
    /// The last balance at each fineness, the latest last.
    balances: Mutex<Vec<(f64, Balance)>>,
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

impl Refined {
    pub fn is_useful(&self) -> bool {
        self.error <= USELESS * self.mean
    }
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
            rarity: MAX_MEAN,
            cap: (BLOCK, 0.0),
            known: Mutex::default(),
            balances: Mutex::default(),
        })
    }

    /// Sets the cap on the queue length from which [`Solver::fit_cap`] starts.
    pub fn guess_cap(&mut self, rule: &impl Gridded) {
        let Laws::Grouped(before, after) = &self.laws else { return };
        let feeds = || before.as_deref().into_iter().chain([after]);
        let usual = |tail| feeds().map(|feed| feed.usual_length(tail)).max().unwrap_or(0);
        // A rare alarm on the lower side comes while a queue as rare drains, for as long as the walk remembers.
        let walks = rule.walks(&self.question(), 1.0).unwrap_or_default();
        let drains = walks.iter().filter(|walk| walk.alarms_low()).map(|walk| (walk.memory / 6.0) as usize);
        let draining = drains.max().unwrap_or(0).min(usual(1.0 / self.rarity.sqrt()));
        let cap = usual(0.05).min(4 * BLOCK).max(draining).max(self.initial_length as usize);
        self.cap.0 = cap.clamp(BLOCK, MAX_CAP / 2).next_multiple_of(BLOCK);
    }

    /// Raises the cap on the queue length until it no longer matters on a coarse grid, and says whether it rose.
    pub fn fit_cap(&mut self, rule: &impl Gridded, control: &Control) -> Result<bool> {
        if !self.has_groups() {
            return Ok(false);
        }
        let first = self.cap.0;
        for fineness in self.first_grids() {
            while let Some(mean) = self.mean(rule, fineness, control)? {
                let cap = self.cap.0;
                self.cap.0 = (cap + cap / 2).next_multiple_of(BLOCK);
                let ample = if self.cap.0 <= MAX_CAP { self.mean(rule, fineness, control)? } else { None };
                let Some(ample) = ample else {
                    self.cap.0 = cap;
                    break;
                };
                let change = if mean.min(ample) > 10.0 * MAX_MEAN { 0.0 } else { (mean / ample).ln().abs() };
                self.rarity = self.rarity.min(10.0 * mean.max(ample));
                self.cap.1 = 2.0 * change;
                if change < CAP_TOLERANCE {
                    self.cap.0 = cap;
                    return Ok(cap > first);
                }
            }
            if self.cap.0 > first {
                return Ok(true);
            }
        }
        self.cap.1 = f64::INFINITY;
        Ok(false)
    }

    pub fn has_groups(&self) -> bool {
        matches!(self.laws, Laws::Grouped(..))
    }

    fn question(&self) -> Question<'_> {
        let Self { ref baseline, ref actual, change_at, initial_length, .. } = *self;
        Question { baseline, actual, change_at, initial_length }
    }

    /// `None` if the grid would cost too much, for its moments or to be followed `in_time`.
    pub fn grid(
        &self,
        rule: &impl Gridded,
        fineness: f64,
        in_time: bool,
        control: &Control,
    ) -> Result<Option<Grid>> {
        let question @ Question { change_at, initial_length, .. } = self.question();
        let Some(mut walks) = rule.walks(&question, fineness) else { return Ok(None) };
        for walk in &mut walks {
            match &self.laws {
                Laws::Grouped(_, feed) if walk.is_sum() => walk.follow_cycles(feed.values(self.rarity)),
                Laws::Independent(_, Law::Listed(law)) | Laws::Grouped(_, Feed { busy: law, .. }) => {
                    walk.follow_likely_paths(law.head(1e-6), 0.25 / fineness);
                }
                Laws::Independent(..) => {}
            }
        }
        let memory = walks.iter().map(|walk| walk.memory).fold(0.0, f64::max);
        let reach = 20 + (4.0 * memory).min(1e7) as usize;
        // Where a coarser grid has shown that runs are short, they end before the state has settled.
        let coarser = self
            .known()
            .iter()
            .find(|entry| entry.0 == self.key(rule, fineness / 2.0))
            .and_then(|entry| entry.1);
        let longest = coarser.map_or(f64::INFINITY, |moments| 10.0 + 10.0 * moments.mean);
        let steps = |memory: f64| memory.min(longest) + change_at.min(memory);
        match &self.laws {
            Laws::Grouped(before, after) => {
                let feeds = || before.as_deref().into_iter().chain([after]);
                let (cap, rarity) = (self.cap.0, self.rarity);
                let states: usize = walks.iter().map(Walk::states).sum();
                let values = walks.iter().map(Walk::saturation).fold(cap as f64, f64::max);
                let moves = states as f64
                    * values.min(feeds().map(|feed| feed.values(rarity)).max().unwrap_or(0) as f64);
                let queue_memory = feeds().map(|feed| feed.memory).fold(0.0, f64::max);
                let memory = memory + queue_memory.min((cap * cap) as f64 / 2.0);
                let steps = steps(memory);
                // Accelerated sweeps grow with the root of the steps in time.
                let steps = if in_time || change_at > 0.0 { steps } else { 15.0 * steps.sqrt() };
                if moves > MAX_TRANSITIONS / 4.0 || moves * (cap as f64 / 3.0 + 10.0) * steps > 4.0 * BUDGET {
                    return Ok(None);
                }
                let grouped = Grouped::new(
                    walks,
                    (before.as_deref(), after),
                    (cap, rarity),
                    initial_length,
                    (memory, reach),
                    control,
                )?;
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
        let key = self.key(rule, fineness);
        if let Some(&(_, moments)) = self.known().iter().find(|entry| entry.0 == key) {
            return Ok(moments);
        }
        let moments = self.solve(rule, fineness, control)?;
        self.known().push((key, moments));
        Ok(moments)
    }

    fn key(&self, rule: &impl Gridded, fineness: f64) -> [f64; 3] {
        [rule.limit(), fineness, self.cap.0 as f64]
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn solve(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<Moments>> {
        let Some(grid) = self.grid(rule, fineness, false, control)? else { return Ok(None) };
        if let (Grid::Grouped(grouped), 0.0) = (&grid, self.change_at) {
            return self.balance(grouped, fineness, control);
        }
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

    fn balance(&self, grid: &Grouped, fineness: f64, control: &Control) -> Result<Option<Moments>> {
        let mut balances = self.balances.lock().unwrap_or_else(PoisonError::into_inner);
        let alike =
            balances.iter().position(|balance| balance.0 == fineness).map(|place| balances.remove(place));
        let similar = alike.as_ref().or(balances.last()).map(|balance| &balance.1);
        let Some(balance) = Balance::find(grid, &grid.state, similar, control)? else { return Ok(None) };
        let mut moments = Moments { mean: balance.mean, pairs: f64::NAN };
        if self.wants_spread && balance.mean <= MAX_MEAN {
            // From a moment picked at random, the rest of a run `N` has the mean `E[N(N + 1)] / (2 E[N])`.
            let Some(rest) = Balance::find(grid, &balance.masses, Some(&balance), control)? else {
                return Ok(None);
            };
            moments.pairs = (rest.mean - 1.0) / balance.mean;
        }
        balances.push((fineness, balance));
        Ok(Some(moments))
    }

    /// Frees what only further moments would need.
    pub fn shrink(&mut self) {
        self.balances = Mutex::default();
    }

    fn mean(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<f64>> {
        Ok(self.moments(rule, fineness, control)?.map(|moments| moments.mean))
    }

    /// The mean, from a grid and the one half as fine.
    pub fn extrapolated(&self, rule: &impl Gridded, fineness: f64, control: &Control) -> Result<Option<f64>> {
        let (coarse, fine) = (self.mean(rule, fineness / 2.0, control)?, self.mean(rule, fineness, control)?);
        Ok(coarse.zip(fine).map(|(coarse, fine)| extrapolate(coarse, fine)))
    }

    /// The fineness of the first grid; three coarser ones can agree by chance. If even that costs too much, the
    /// statistic takes so many steps that one of the others will do.
    pub fn first_grids(&self) -> [f64; 3] {
        let coarsest = if self.has_groups() { 2.0 } else { 4.0 };
        [coarsest, coarsest / 4.0, coarsest / 16.0]
    }

    /// Whether to solve a grid this fine just once in the search for a limit.
    pub fn is_costly(&self, fineness: f64) -> bool {
        self.has_groups() || fineness >= 64.0
    }

    /// The relative error at which refinement stops. Grids with a queue are costly, the more so for rare alarms.
    fn tolerance(&self, mean: f64) -> f64 {
        match self.laws {
            Laws::Independent(..) => TOLERANCE,
            Laws::Grouped(..) if mean < 2e6 => 2e-3,
            Laws::Grouped(..) => 1e-2,
        }
    }

    /// How far above its target the search for a limit may end. Each try with a queue is costly, and a narrower
    /// range would often lie within a jump.
    pub fn closeness(&self, refined: &Refined) -> f64 {
        if self.has_groups() { 2e-3 } else { (refined.error / refined.mean / 2.0).clamp(1e-4, 1e-3) }
    }

    /// `None` if no affordable grid is accurate enough.
    pub fn refine(&self, rule: &impl Gridded, control: &Control) -> Result<Option<Refined>> {
        Ok(self.refine_until(rule, |_| false, control)?.filter(Refined::is_useful))
    }

    /// Refines until the grids agree, the next costs too much, or the answer so far `is_enough`.
    pub fn refine_until(
        &self,
        rule: &impl Gridded,
        is_enough: impl Fn(&Refined) -> bool,
        control: &Control,
    ) -> Result<Option<Refined>> {
        let mut best = None;
        for coarsest in self.first_grids() {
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
                        + 1e-4 * mean;
                    // Finer cells do nothing for the cap, or for where the sweeps stopped.
                    let fixed = if self.has_groups() { self.cap.1 + SETTLED } else { 0.0 };
                    let refined = best.insert(Refined { mean, error: error + fixed * mean, fineness });
                    if error <= self.tolerance(mean) * mean || fineness > 1e5 || is_enough(refined) {
                        break;
                    }
                }
                fineness *= 2.0;
            }
            if best.is_some() {
                break;
            }
        }
        Ok(best)
    }
}

/// The value on an infinitely fine grid, from two whose cells differ by a factor of two.
pub fn extrapolate(coarse: f64, fine: f64) -> f64 {
    let ratio = fine / coarse;
    if ratio.is_finite() && ratio > 0.0 { fine * ratio.clamp(0.5, 2.0).cbrt() } else { fine }
}
