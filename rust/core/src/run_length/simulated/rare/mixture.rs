//! Draws from any of the proposals, and keeps the likelihood ratio of their mixture.

use rand::RngExt;
use rand_distr::weighted::WeightedAliasIndex;

use super::table::{Form, Table};
use super::tilts::{Proposal, Role, proposals};
use crate::model::Observation;
use crate::random::Generator;

/// A run's cost besides its observations, in observations: the copy of the rule, and the records.
const OVERHEAD: f64 = 30.0;

/// The share of the work that is spread evenly over the proposals, in case a trial has misjudged them.
const EVEN: f64 = 0.25;

/// Every proposal gets at least this many runs.
const FEWEST_RUNS: f64 = 4.0;

/// A backlog stands for as many kinds of path as there are falls to follow it, and few of its runs end at the
/// right length. So it counts as this many proposals where work is spread evenly, and its drain as that many.
const BACKLOG_WEIGHT: f64 = 20.0;
const DRAIN_WEIGHT: f64 = 3.0;

/// How a run passes from [`Role::Backlog`] to a fall, and how [`Role::Drain`] ends.
struct Passage {
    backlog: usize,
    drain: usize,
    /// The chance at each step that a backlog ends, and the share of those ends that leads to each proposal.
    turns: f64,
    onward: Vec<f64>,
    /// The chance at each step that a drain ends, and its run with it.
    stops: f64,
}

impl Passage {
    /// `times` holds each proposal's share of the work.
    fn new(proposals: &[Proposal], times: &[f64]) -> Option<Self> {
        let place = |role| proposals.iter().position(|law| law.role == role);
        let (backlog, drain) = (place(Role::Backlog)?, place(Role::Drain)?);
        let delay = proposals[backlog].delay;
        let runs = |(law, time): (&Proposal, &f64)| {
            if matches!(law.role, Role::Fall | Role::Drain) { time / (delay + law.delay) } else { 0.0 }
        };
        let mut onward: Vec<f64> = proposals.iter().zip(times).map(runs).collect();
        let total: f64 = onward.iter().sum();
        onward.iter_mut().for_each(|share| *share /= total);
        // The backlog takes half of the surprise on average, and the fall the rest.
        Some(Self { backlog, drain, turns: 2.0 / delay, onward, stops: 1.0 / delay })
    }
}

/// One table under every proposal.
struct Draws {
    values: Vec<f64>,
    /// One for each proposal, and last the baseline's.
    pickers: Vec<WeightedAliasIndex<f64>>,
    /// For each value, its likelihood ratio under each proposal.
    ratios: Vec<f64>,
}

impl Draws {
    fn new(table: &Table, laws: &[&Vec<f64>]) -> Self {
        let picker = |law: &Vec<f64>| WeightedAliasIndex::new(law.clone()).expect("chances sum to one");
        // Ratios near the least float would slow the arithmetic down, and add nothing.
        let ratio = |place: usize, law: &Vec<f64>| {
            if law[place] > 1e-100 { law[place] / table.chances[place] } else { 0.0 }
        };
        Self {
            values: table.values.clone(),
            pickers: laws.iter().copied().chain([&table.chances]).map(picker).collect(),
            ratios: (0..table.values.len())
                .flat_map(|at| laws.iter().map(move |law| ratio(at, law)))
                .collect(),
        }
    }

    /// A value, and its likelihood ratios.
    #[inline(always)]
    fn draw(&self, proposal: usize, rng: &mut Generator) -> (f64, &[f64]) {
        let place = rng.sample(&self.pickers[proposal]);
        let proposals = self.pickers.len() - 1;
        (self.values[place], &self.ratios[place * proposals..][..proposals])
    }
}

/// A change to one of the proposals, at any time.
///
/// The *odds* of a path hold, for each proposal, its share times the sum of its likelihood ratios over all
/// the times of change so far. Their total is the statistic of Shiryaev and Roberts.
pub struct Mixture {
    form: Form,
    draws: Vec<Draws>,
    pub proposals: Vec<Proposal>,
    /// Whether no side was left out for its cost.
    pub is_complete: bool,
    /// Each proposal's share of the runs.
    shares: Vec<f64>,
    passage: Option<Passage>,
}

impl Mixture {
    pub fn new(form: Form, tables: &[Table], surprise: f64, horizon: f64) -> Self {
        let (proposals, is_complete) = proposals(form, tables, surprise, horizon);
        let draws = |(place, table)| {
            Draws::new(table, &proposals.iter().map(|law| &law.chances[place]).collect::<Vec<_>>())
        };
        let draws = tables.iter().enumerate().map(draws).collect();
        Self { form, draws, proposals, is_complete, shares: Vec::new(), passage: None }
    }

    /// Shares out about `work` observations by Neyman's rule, given each proposal's part in the alarms if that
    /// is known. Returns the number of runs.
    pub fn allocate(&mut self, work: f64, parts: Option<&[f64]>) -> usize {
        let costs: Vec<f64> = self.proposals.iter().map(|law| law.delay + OVERHEAD).collect();
        let weight = |law: &Proposal| match law.role {
            Role::Backlog => BACKLOG_WEIGHT,
            Role::Drain => DRAIN_WEIGHT,
            Role::Rise | Role::Fall | Role::Jump => 1.0,
        };
        let total: f64 = self.proposals.iter().map(weight).sum();
        let even: Vec<f64> = self.proposals.iter().map(|law| weight(law) / total).collect();
        let weighted = |parts: &[f64]| {
            let needs: Vec<f64> = parts.iter().zip(&costs).map(|(part, cost)| part * cost.sqrt()).collect();
            let scale = (1.0 - EVEN) / needs.iter().sum::<f64>();
            needs.iter().zip(&even).map(|(need, even)| scale * need + EVEN * even).collect()
        };
        let times: Vec<f64> = parts.map_or(even.clone(), weighted);
        self.shares =
            times.iter().zip(&costs).map(|(time, cost)| (work * time / cost).max(FEWEST_RUNS)).collect();
        let runs: f64 = self.shares.iter().sum();
        self.shares.iter_mut().for_each(|share| *share /= runs);
        self.passage = Passage::new(&self.proposals, &times);
        runs as usize
    }

    /// The number that stands for no change.
    pub fn baseline(&self) -> usize {
        self.proposals.len()
    }

    /// The proposal at a `place` from 0 to 1, when each is as wide as its share.
    pub fn pick(&self, place: f64) -> usize {
        pick(&self.shares, place)
    }

    /// The proposal for the next observation of a run, if it goes on.
    #[inline]
    pub fn follow(&self, proposal: usize, rng: &mut Generator) -> Option<usize> {
        match &self.passage {
            Some(Passage { backlog, turns, onward, .. }) if *backlog == proposal => {
                let place = rng.random::<f64>() / turns;
                Some(if place < 1.0 { pick(onward, place) } else { proposal })
            }
            Some(Passage { drain, stops, .. }) if *drain == proposal => {
                (rng.random::<f64>() >= *stops).then_some(proposal)
            }
            _ => Some(proposal),
        }
    }

    /// The observation after the value `previous`. It is taken into the `odds`.
    pub fn draw(&self, proposal: usize, previous: f64, odds: &mut [f64], rng: &mut Generator) -> Observation {
        if let Some(passage) = &self.passage {
            let turned = passage.turns * odds[passage.backlog];
            odds[passage.backlog] -= turned;
            odds[passage.drain] *= 1.0 - passage.stops;
            odds.iter_mut().zip(&passage.onward).for_each(|(odds, share)| *odds += turned * share);
        }
        let draws =
            &self.draws[if previous > 0.0 && self.form == Form::Lengths { 0 } else { self.draws.len() - 1 }];
        let (evidence, ratios) = draws.draw(proposal, rng);
        for ((odds, share), ratio) in odds.iter_mut().zip(&self.shares).zip(ratios) {
            *odds = (*odds + share) * ratio;
        }
        let value = match self.form {
            Form::Plain => evidence,
            Form::Lengths => (previous - 1.0).max(0.0) + evidence,
            Form::Pairs => {
                let (gap, ratios) = self.draws[0].draw(proposal, rng);
                odds.iter_mut().zip(ratios).for_each(|(odds, ratio)| *odds *= ratio);
                gap
            }
        };
        Observation { value, evidence }
    }
}

fn pick(shares: &[f64], mut place: f64) -> usize {
    let covers = |share: &f64| {
        place -= share;
        place < 0.0
    };
    shares.iter().position(covers).unwrap_or(shares.len() - 1)
}
