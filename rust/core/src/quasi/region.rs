//! Exact run lengths of charts that sleep up to a level and follow each excursion above it.

use super::chain::{Chain, MAX_WORK, TOLERANCE, common_period, rescale};
use super::factors::Factors;
use crate::model::Model;
use crate::run_length::{Evolution, Hazards, Method, Question, RunLength, evolve};
use crate::simd::sum;
use crate::{Control, Error, Result};

/// The most pairs of a length and a step that a recursion follows.
const MAX_STATES: usize = 20_000_000;

/// The lengths at which an excursion may still return without an alarm.
#[derive(Debug, Clone)]
pub struct Region {
    pub level: usize,
    /// How far above the level the queue may be at each step. The last is zero.
    pub heights: Vec<usize>,
    /// An excursion that leaves the region alarms at the last step, and not at once.
    pub defers: bool,
}

/// The chain of a model, which must be a queue.
pub fn chain_of(model: &Model, control: &Control) -> Result<Chain> {
    match model {
        Model::Queue(queue) => Chain::new(queue, control),
        _ => Err(Error::Invalid(format!("this chart reads queue lengths, not {}", model.kind().name()))),
    }
}

/// What happens from some length until the first excursion has ended.
struct Cycle {
    observations: f64,
    alarms: f64,
    returns: f64,
}

impl Region {
    /// `None` if the recursion would take too long.
    pub fn run_length(&self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        let chains = [chain_of(question.baseline, control)?, chain_of(question.actual, control)?];
        let (start, from) = (vec![1.0], question.initial_length as usize);
        let hazards = self.hazards([&chains[0], &chains[1]], start, from, question.change_at, control)?;
        Ok(hazards.map(|hazards| hazards.into_run_length(Method::Exact, 0.0)))
    }

    /// `chains` apply before and after the change, and `start` holds the chances of the lengths from `from`
    /// on. `None` if the recursion would take too long.
    pub fn hazards(
        &self,
        chains: [&Chain; 2],
        start: Vec<f64>,
        from: usize,
        change_at: f64,
        control: &Control,
    ) -> Result<Option<Hazards>> {
        let period = common_period(chains[0].period, chains[1].period);
        let work = |chain: &Chain| {
            let rows = self.heights.iter().chain([&self.level]);
            (self.settling_steps(chain) + 8.0 * period as f64)
                * rows.map(|&height| chain.carry_work(height)).sum::<f64>()
        };
        let before = if change_at > 0.0 { work(chains[0]) } else { 0.0 };
        if before + work(chains[1]) > MAX_WORK || self.level + self.heights.iter().sum::<usize>() > MAX_STATES
        {
            return Ok(None);
        }
        let mut watch = Watch {
            region: self,
            chains,
            asleep: start,
            from,
            spare: Vec::new(),
            inside: self.heights.iter().map(|&height| vec![0.0; height]).collect(),
            doomed: vec![0.0; self.heights.len()],
        };
        evolve(&mut watch, change_at, TOLERANCE, control).map(Some)
    }

    fn settling_steps(&self, chain: &Chain) -> f64 {
        chain.settling_steps(self.level) + 10.0 * self.heights.len() as f64
    }

    /// The mean run length alone, at far less cost. Every excursion that returns does so to the level
    /// itself, so the run is a first cycle and then a geometric number of equal ones.
    pub fn mean_run_length(&self, chain: &Chain, initial_length: usize, control: &Control) -> Result<f64> {
        let mut factors = Factors::new(chain.idle.probabilities(), chain.busy.probabilities(), self.level)?;
        let exits: Vec<f64> = (0..=self.level).map(|length| chain.exit(length, self.level)).collect();
        factors.factorise(&vec![1.0; exits.len()], &exits, control)?;
        let first = self.cycle(chain, &factors, initial_length, control)?;
        if first.returns == 0.0 {
            return Ok(first.observations);
        }
        let later = self.cycle(chain, &factors, self.level, control)?;
        Ok(first.observations + first.returns * later.observations / later.alarms)
    }

    fn cycle(&self, chain: &Chain, factors: &Factors, start: usize, control: &Control) -> Result<Cycle> {
        let above = self.level + 1;
        let (mut masses, mut from) = (vec![1.0], start);
        let mut cycle = Cycle { observations: 0.0, alarms: 0.0, returns: 0.0 };
        if start < above {
            // The mean visits to each length before the first exit, scaled so that one exit follows.
            (masses, from) = (vec![0.0; above], 0);
            masses[start] = 1.0;
            factors.solve_left(&mut masses);
            let exit = chain.carry(&masses, 0, &mut [], above);
            if !(exit > 1e-200 * sum(&masses)) {
                return Ok(Cycle { observations: f64::INFINITY, ..cycle });
            }
            rescale(&mut masses, 1.0 / exit);
        }
        for &height in &self.heights {
            control.check()?;
            cycle.observations += sum(&masses) + if self.defers { cycle.alarms } else { 0.0 };
            if from == above {
                cycle.returns += chain.fall() * masses[0];
            }
            let mut next = vec![0.0; height];
            cycle.alarms += chain.carry(&masses, from, &mut next, above);
            rescale(&mut next, 1.0);
            (masses, from) = (next, above);
        }
        Ok(cycle)
    }
}

/// The distribution of the length and the step of the excursion, given no alarm.
struct Watch<'a> {
    region: &'a Region,
    /// Before and after the change.
    chains: [&'a Chain; 2],
    /// The masses outside an excursion. They start at the length `from`, which only the start leaves above 0.
    asleep: Vec<f64>,
    from: usize,
    spare: Vec<f64>,
    /// The masses in the region, by step.
    inside: Vec<Vec<f64>>,
    /// The mass that has left the region and waits for the last step, by step.
    doomed: Vec<f64>,
}

impl Evolution for Watch<'_> {
    fn advance(&mut self, changed: bool) -> f64 {
        let (chain, above) = (self.chains[usize::from(changed)], self.region.level + 1);
        let (mut alarms, mut returns, mut kept) = (0.0, 0.0, 0.0);
        for step in (0..self.inside.len()).rev() {
            let (earlier, later) = self.inside.split_at_mut(step);
            let mut left = match earlier.last() {
                Some(source) => {
                    returns += source[0];
                    chain.carry(source, above, &mut later[0], above) + self.doomed[step - 1]
                }
                None => chain.carry(&self.asleep, self.from, &mut later[0], above),
            };
            if !self.region.defers || later.len() == 1 {
                alarms += std::mem::take(&mut left);
            }
            self.doomed[step] = left;
            kept += left + sum(&later[0]);
        }
        self.spare.resize(above, 0.0);
        chain.carry(&self.asleep, self.from, &mut self.spare, 0);
        self.spare[above - 1] += chain.fall() * returns;
        std::mem::swap(&mut self.asleep, &mut self.spare);
        self.from = 0;
        kept += sum(&self.asleep);
        if !(kept > 1e-200) {
            return 1.0;
        }
        for masses in self.inside.iter_mut().chain([&mut self.asleep, &mut self.doomed]) {
            rescale(masses, 1.0 / kept);
        }
        alarms / (alarms + kept)
    }

    fn period(&self) -> usize {
        common_period(self.chains[0].period, self.chains[1].period)
    }

    fn reach(&self, changed: bool) -> usize {
        self.region.settling_steps(self.chains[usize::from(changed)]) as usize
    }
}
