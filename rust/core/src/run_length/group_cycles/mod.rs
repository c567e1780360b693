//! Exact run lengths of a CUSUM chart on a queue with group arrivals, from its cycles between visits to zero.

mod lower;
mod upper;

pub use upper::Upper;

use self::lower::Lower;
use self::upper::Cycles;
use super::grid::Gridded;
use super::hazard::Moments;
use super::search::least_limit;
use super::{Calibration, MAX_MEAN, Method, Question, RunLength, busy_periods, cycles};
use crate::model::{CountLaw, Model};
use crate::{Control, Result};

/// Each thing that is left out could move the mean by this fraction.
const TOLERANCE: f64 = 1e-6;

/// A lower sum leaves out long cycles and long queues. Two sums add the upper one's cycles, and their coupling.
const LEFT_OUT_WITH_LOWER: f64 = 4.0;

/// The search for a limit ends this close above the target.
const CLOSE: f64 = 5e-4;

/// How much a lower sum may cost.
#[derive(Clone, Copy, PartialEq)]
pub enum Effort {
    /// About what a sweep over busy periods does.
    Quick,
    /// Seconds for a limit. That is for jumps too steep for a sweep, which a grid would misjudge as well.
    Patient,
}

impl Effort {
    /// The multiplications for one limit.
    fn budget(self) -> f64 {
        match self {
            Self::Quick => 3e7,
            Self::Patient => 2e9,
        }
    }
}

/// The total of `age` observations that is the furthest from zero without an alarm, for a sum's slope and offset.
fn last_safe([slope, offset]: [f64; 2], limit: f64, age: usize) -> f64 {
    let total = (age as f64 * offset + limit) / slope;
    if slope > 0.0 { total.floor() } else { total.ceil() }
}

/// A limit's mean run length, and the greatest age to which a cycle was followed for it.
struct Solved {
    limit: f64,
    mean: f64,
    oldest: usize,
}

/// The sums of a chart, of which there is at least one, and the laws of their evidence.
struct Solver<'a> {
    lower: Option<[f64; 2]>,
    upper: Option<[f64; 2]>,
    actual: &'a Model,
    busy: CountLaw,
    idle: CountLaw,
    /// About the mean run length, or more.
    rarity: f64,
    effort: Effort,
}

impl<'a> Solver<'a> {
    fn new(
        designs: &[[f64; 2]],
        question: &Question<'a>,
        effort: Effort,
        control: &Control,
    ) -> Result<Option<Self>> {
        let actual @ Model::Queue(queue) = question.actual else { return Ok(None) };
        let side = |sign: f64| designs.iter().copied().find(|[slope, _]| sign * slope > 0.0);
        let (lower, upper) = (side(-1.0), side(1.0));
        let applies = queue.has_groups()
            && (question.change_at, question.initial_length) == (0.0, 0)
            && (lower.is_some() || effort == Effort::Quick)
            && lower.is_none_or(|[slope, offset]| offset / slope < 1.0 && queue.utilization() < 1.0);
        if !applies {
            return Ok(None);
        }
        let busy = queue.arrivals(control)?;
        let idle = queue.arrivals_after_idle(&busy, control)?;
        Ok(Some(Self { lower, upper, actual, busy, idle, rarity: MAX_MEAN, effort }))
    }

    fn upper(&self) -> Option<Upper<'_>> {
        let Self { actual, ref busy, ref idle, .. } = *self;
        self.upper.map(|[slope, offset]| Upper { slope, offset, actual, busy, idle })
    }

    fn tolerance(&self) -> f64 {
        TOLERANCE * if self.lower.is_some() { LEFT_OUT_WITH_LOWER } else { 1.0 }
    }

    /// The mean when each observation also ends the run with the chance `leak`. `None` if that would cost too much.
    /// Two sums keep their values of the queue length in `at_lower`.
    fn solve(
        &self,
        limit: f64,
        leak: f64,
        at_lower: &mut Vec<f64>,
        control: &Control,
    ) -> Result<Option<Solved>> {
        let Some(design) = self.lower else {
            let Some(upper) = self.upper() else { return Ok(None) };
            let solved = |cycles: Cycles| Solved { limit, mean: cycles.mean(leak), oldest: cycles.oldest() };
            return Ok(upper.cycles(limit, control)?.map(solved));
        };
        let lower =
            Lower::new(design, limit, [&self.busy, &self.idle], self.rarity, leak, self.effort.budget());
        let Some(mut lower) = lower else { return Ok(None) };
        let (mean, oldest) = if let Some(upper) = self.upper() {
            let Some(rise) = upper.rise(limit, leak, control)? else { return Ok(None) };
            (rise.with_lower(TOLERANCE, at_lower, |values| lower.solve(values, control))?, rise.oldest)
        } else {
            (lower.solve(&[], control)?.map(|found| found.means[0]), 0)
        };
        Ok(mean.map(|mean| Solved { limit, mean, oldest: oldest.max(lower.oldest()) }))
    }

    /// Whether the same totals raise an alarm under `limit`, at every age that was followed.
    fn is_alike(&self, solved: &Solved, limit: f64) -> bool {
        [self.lower, self.upper].into_iter().flatten().all(|design| {
            (1..=solved.oldest)
                .all(|age| last_safe(design, limit, age) == last_safe(design, solved.limit, age))
        })
    }
}

/// The run length of a `rule` with these slopes and offsets. `None` if this way does not apply.
pub fn run_length(
    rule: &impl Gridded,
    designs: &[[f64; 2]],
    question: &Question,
    effort: Effort,
    control: &Control,
) -> Result<Option<RunLength>> {
    let Some(solver) = Solver::new(designs, question, effort, control)? else { return Ok(None) };
    let (mean, leaked) = if let (None, Some(upper)) = (solver.lower, solver.upper()) {
        let Some(found) = upper.cycles(rule.limit(), control)? else { return Ok(None) };
        if let Some(cycle) = found.only() {
            return Ok(Some(cycles::repeated(vec![cycle.clone()], TOLERANCE)));
        }
        let mean = found.mean(0.0);
        (mean, found.mean(Moments::LEAK / mean))
    } else {
        let mean_with =
            |leak| Ok(solver.solve(rule.limit(), leak, &mut Vec::new(), control)?.map(|solved| solved.mean));
        let Some(mean) = mean_with(0.0)? else { return Ok(None) };
        let Some(leaked) = mean_with(Moments::LEAK / mean)? else { return Ok(None) };
        (mean, leaked)
    };
    let std = Moments::from_leak(mean, leaked).std();
    let distribution = busy_periods::distribution(rule, question, mean, std);
    Ok(Some(RunLength { mean, std, error: solver.tolerance() * mean, method: Method::Exact, distribution }))
}

pub fn calibrate(
    designs: &[[f64; 2]],
    question: &Question,
    arl0: f64,
    guess: (f64, f64),
    effort: Effort,
    control: &Control,
) -> Result<Option<Calibration>> {
    let Some(mut solver) = Solver::new(designs, question, effort, control)? else { return Ok(None) };
    solver.rarity = arl0;
    let guess = (busy_periods::cheap_start(designs, guess.0), guess.1);
    // Most of a search closes in on one jump, from limits that differ in nothing else.
    let (mut known, mut at_lower) = (Vec::new(), Vec::new());
    let found = least_limit(arl0, guess, CLOSE, |limit| {
        if let Some(Solved { mean, .. }) = known.iter().rfind(|solved| solver.is_alike(solved, limit)) {
            return Ok(Some(*mean));
        }
        let solved = solver.solve(limit, 0.0, &mut at_lower, control)?;
        let mean = solved.as_ref().map(|solved| solved.mean);
        known.extend(solved);
        Ok(mean)
    })?;
    Ok(found.map(|found| found.exact(solver.tolerance())))
}
