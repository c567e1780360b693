//! Exact run lengths of charts that sleep up to a level and follow each excursion above it.
//!
//! Every excursion that comes back does so to the level itself. So all that matters of one is when it will
//! return or alarm, and that is worked out once for each height at which it can start.

use std::collections::VecDeque;

use super::chain::{Chain, MAX_WORK, TOLERANCE, rescale};
use super::factors::{Factors, MAX_LEVEL};
use crate::model::Model;
use crate::model::common_period;
use crate::run_length::{Evolution, Hazards, Method, Question, RunLength, evolve};
use crate::simd::{add_scaled, sum, vectorized};
use crate::{Control, Error, Result};

/// The most pairs of a first height and a step that a recursion keeps.
const MAX_STATES: usize = 5_000_000;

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

/// For each observation from now on, the mass that returns to the level, and the mass that alarms.
type Fates = Vec<[f64; 2]>;

const RETURNS: usize = 0;
const ALARMS: usize = 1;

impl Region {
    /// The excursions that start at the next departure from `masses`, which begin at the length `from`: the
    /// mass at each height in the region and, last, the mass above it.
    fn entry(&self, chain: &Chain, masses: &[f64], from: usize) -> Vec<f64> {
        let mut entry = vec![0.0; self.heights[0] + 1];
        entry[self.heights[0]] = chain.carry(masses, from, &mut entry[..self.heights[0]], self.level + 1);
        entry
    }

    /// What becomes of an [`Region::entry`]. `chain` gives the law of each observation after it.
    fn fates<'a>(
        &self,
        entry: &[f64],
        chain: impl Fn(usize) -> &'a Chain,
        control: &Control,
    ) -> Result<Fates> {
        let (above, last) = (self.level + 1, self.heights.len() - 1);
        let mut fates = vec![[0.0; 2]; self.heights.len()];
        fates[if self.defers { last } else { 0 }][ALARMS] = entry[self.heights[0]];
        let (mut masses, mut next) = (entry[..self.heights[0]].to_vec(), Vec::new());
        for (step, &height) in self.heights.iter().enumerate().skip(1) {
            if step % 16 == 0 {
                control.check()?;
            }
            next.resize(height, 0.0);
            fates[step][RETURNS] = chain(step).fall() * masses[0];
            let left = chain(step).carry(&masses, above, &mut next, above);
            fates[if self.defers { last } else { step }][ALARMS] += left;
            rescale(&mut next, 1.0);
            std::mem::swap(&mut masses, &mut next);
        }
        Ok(fates)
    }

    /// The fates of a unit mass at each place of an entry.
    fn unit_fates(&self, chain: &Chain, control: &Control) -> Result<Vec<Fates>> {
        let unit = |place: usize| {
            let mut entry = vec![0.0; self.heights[0] + 1];
            entry[place] = 1.0;
            self.fates(&entry, |_| chain, control)
        };
        (0..=self.heights[0]).map(unit).collect()
    }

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
        let (period, waits) = (common_period(chains[0].period, chains[1].period), change_at > 0.0);
        let (places, steps) = (self.heights[0] + 1, self.heights.len());
        let work = |chain: &Chain, passes: usize| {
            let pass: f64 = self.heights.iter().map(|&height| chain.carry_work(height)).sum();
            let advance = chain.carry_work(self.level) + 4.0 * ((places + 2) * steps) as f64;
            passes as f64 * pass + (self.settling_steps(chain) + 8.0 * period as f64) * advance
        };
        if self.level > MAX_LEVEL
            || places * steps > MAX_STATES
            || work(chains[1], places) + if waits { work(chains[0], places + steps) } else { 0.0 } > MAX_WORK
        {
            return Ok(None);
        }
        let before = if waits { self.unit_fates(chains[0], control)? } else { Vec::new() };
        let mut watch = Watch {
            region: self,
            chains,
            unit_fates: [before, self.unit_fates(chains[1], control)?],
            asleep: start,
            from,
            spare: Vec::new(),
            pending: vec![[0.0; 2]; steps],
            entries: VecDeque::new(),
            control,
        };
        let hazards = evolve(&mut watch, change_at, TOLERANCE, control);
        control.check()?;
        hazards.map(Some)
    }

    fn settling_steps(&self, chain: &Chain) -> f64 {
        chain.settling_steps(self.level) + 10.0 * self.heights.len() as f64
    }

    /// The mean run length alone, at far less cost: a first cycle, and then a geometric number of cycles
    /// from the level.
    pub fn mean_run_length(&self, chain: &Chain, initial_length: usize, control: &Control) -> Result<f64> {
        let mut factors = Factors::new(chain.idle.probabilities(), chain.busy.probabilities(), self.level)?;
        let exits: Vec<f64> = (0..=self.level).map(|length| chain.exit(length, self.level)).collect();
        factors.factorise(&vec![1.0; exits.len()], &exits, control)?;
        let (first, ends) = self.cycle(chain, &factors, initial_length, control)?;
        if ends[RETURNS] == 0.0 {
            return Ok(first);
        }
        let (later, later_ends) = self.cycle(chain, &factors, self.level, control)?;
        Ok(first + ends[RETURNS] * later / later_ends[ALARMS])
    }

    /// From the length `start` to the end of the first excursion: the mean observations, and the chance of
    /// each end.
    fn cycle(
        &self,
        chain: &Chain,
        factors: &Factors,
        start: usize,
        control: &Control,
    ) -> Result<(f64, [f64; 2])> {
        let above = self.level + 1;
        let (mut visits, mut from) = (vec![1.0], start);
        if start < above {
            // The mean visits to each length before the first exit, scaled so that one exit follows.
            (visits, from) = (vec![0.0; above], 0);
            visits[start] = 1.0;
            factors.solve_left(&mut visits);
            let exit = chain.carry(&visits, 0, &mut [], above);
            if !(exit > 1e-200 * sum(&visits)) {
                return Ok((f64::INFINITY, [0.0; 2]));
            }
            rescale(&mut visits, 1.0 / exit);
        }
        let (mut observations, mut ends) = (sum(&visits), [0.0; 2]);
        ends[RETURNS] = if start == above { chain.fall() } else { 0.0 };
        for (step, fate) in
            self.fates(&self.entry(chain, &visits, from), |_| chain, control)?.iter().enumerate()
        {
            observations += step as f64 * sum(fate);
            add_scaled(&mut ends, 1.0, fate);
        }
        Ok((observations, ends))
    }
}

/// The distribution of a chart's state, given no alarm. Pairs hold what applies before and after the change.
struct Watch<'a> {
    region: &'a Region,
    chains: [&'a Chain; 2],
    unit_fates: [Vec<Fates>; 2],
    /// The masses outside an excursion. They begin at the length `from`, which only the start leaves above 0.
    asleep: Vec<f64>,
    from: usize,
    spare: Vec<f64>,
    /// The fates of the excursions under way.
    pending: Fates,
    /// Until the change: the entries of those excursions, newest first, each with its present scale.
    entries: VecDeque<(Vec<f64>, f64)>,
    control: &'a Control<'a>,
}

impl Watch<'_> {
    /// The change alters the fates of the excursions that are under way.
    fn change(&mut self) -> Result<()> {
        self.pending.fill([0.0; 2]);
        for (age, (entry, scale)) in self.entries.drain(..).enumerate() {
            let fates =
                self.region.fates(&entry, |step| self.chains[usize::from(step > age)], self.control)?;
            add_scaled(self.pending.as_flattened_mut(), scale, fates[age + 1..].as_flattened());
        }
        Ok(())
    }
}

impl Evolution for Watch<'_> {
    fn advance(&mut self, changed: bool) -> f64 {
        // An interruption ends the run here, and the caller reports it.
        if changed && !self.entries.is_empty() && self.change().is_err() {
            return 1.0;
        }
        let (chain, level) = (self.chains[usize::from(changed)], self.region.level);
        let entry = self.region.entry(chain, &self.asleep, self.from);
        self.spare.resize(level + 1, 0.0);
        chain.carry(&self.asleep, self.from, &mut self.spare, 0);
        std::mem::swap(&mut self.asleep, &mut self.spare);
        self.from = 0;
        let (alarms, kept) = vectorized(
            #[inline(always)]
            || {
                for (&mass, fates) in entry.iter().zip(&self.unit_fates[usize::from(changed)]) {
                    add_scaled(self.pending.as_flattened_mut(), mass, fates.as_flattened());
                }
                let now = self.pending.remove(0);
                self.pending.push([0.0; 2]);
                self.asleep[level] += now[RETURNS];
                let kept = sum(&self.asleep) + sum(self.pending.as_flattened());
                rescale(&mut self.asleep, 1.0 / kept);
                rescale(self.pending.as_flattened_mut(), 1.0 / kept);
                (now[ALARMS], kept)
            },
        );
        if !(kept > 1e-200) {
            return 1.0;
        }
        if !changed {
            self.entries.push_front((entry, 1.0));
            self.entries.truncate(self.pending.len() - 1);
            self.entries.iter_mut().for_each(|(_, scale)| *scale = (*scale * (1.0 / kept)).min(1e300));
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
