//! Exact run lengths of the block-sum chart.
//!
//! Within a block the state is the length and the sum so far. Between blocks it is the length alone, so one
//! small matrix carries a run from block to block.

use crate::model::common_period;
use crate::quasi::chain::{Chain, MAX_WORK, TOLERANCE, rescale};
use crate::quasi::region::chain_of;
use crate::run_length::{Evolution, Method, Question, RunLength, evolve};
use crate::simd::{add_scaled, sum, vectorized};
use crate::{Control, Result};

/// The most lengths from which a block may pass without an alarm.
const MAX_STARTS: usize = 3_000;

/// The most pairs of a length and a sum.
const MAX_STATES: f64 = 2e7;

#[derive(Debug, Clone, Copy)]
pub struct Block {
    pub size: usize,
    pub limit: usize,
}

/// The masses of the pairs of a sum and a length, and the mass that is bound to raise an alarm.
struct Table {
    /// One row for each sum from 0 on.
    masses: Vec<f64>,
    /// The lengths in a row, from 0 on.
    width: usize,
    alarms: f64,
}

/// The end of a block. It answers for the limit that it was made for, and for every lower one.
struct Ending {
    /// For each sum, the masses by length of that sum and all below. The last length stands for all longer.
    within: Vec<Vec<f64>>,
    /// For each sum and one more, the mass that alarms if that sum is too large.
    alarms: Vec<f64>,
}

impl Ending {
    fn new(table: &Table, starts: usize) -> Self {
        let rows = || table.masses.chunks(table.width);
        let mut alarms: Vec<f64> = rows().map(sum).chain([table.alarms]).collect();
        for row in (1..alarms.len()).rev() {
            alarms[row - 1] += alarms[row];
        }
        let mut within = vec![0.0; starts + 1];
        let add = |row: &[f64]| {
            add_scaled(&mut within[..starts], 1.0, row);
            within[starts] += sum(row.get(starts..).unwrap_or_default());
            within.clone()
        };
        Self { within: rows().map(add).collect(), alarms }
    }
}

/// The endings from the lengths 0, 1, ... up to the size of a block, for limits up to `limit`.
#[derive(Default)]
pub struct Endings {
    limit: usize,
    by_start: Vec<Ending>,
}

/// The least sum of the `steps` lengths that follow `length`.
fn least_sum(length: usize, steps: usize) -> usize {
    let falls = steps.min(length);
    falls * length - falls * (falls + 1) / 2
}

impl Block {
    /// The lengths below this can pass a block. One more state stands for all the others.
    fn starts(self) -> usize {
        (0..).find(|&length| length > MAX_STARTS || least_sum(length, self.size) > self.limit).unwrap_or(0)
    }

    /// About the multiplications that [`Block::endings`] takes. Infinite if it needs too much memory.
    fn work(self, chain: &Chain) -> f64 {
        let (starts, size, sums) = (self.starts(), self.size as f64, self.limit as f64 + 1.0);
        let lengths = sums.min(size + size * chain.idle.probabilities().len() as f64);
        let passes = self.size.min(starts) as f64;
        let states = sums.min(lengths * size) * lengths.max(passes * starts as f64);
        if starts > MAX_STARTS || states > MAX_STATES {
            return f64::INFINITY;
        }
        passes * size * sums * chain.carry_work(starts)
    }

    /// Follows one block from the masses of `start`. `chain` gives the law of each step.
    fn pass<'a>(
        self,
        start: &[f64],
        chain: impl Fn(usize) -> &'a Chain,
        control: &Control,
    ) -> Result<Ending> {
        let mut table = Table { masses: start.to_vec(), width: start.len(), alarms: 0.0 };
        let mut spare = Vec::new();
        for step in 0..self.size {
            let next = self.step(&table, spare, chain(step), self.size - 1 - step, control)?;
            spare = std::mem::replace(&mut table, next).masses;
        }
        Ok(Ending::new(&table, self.starts()))
    }

    /// One observation, with `left` more to come. The result takes over the memory of `masses`.
    fn step(
        self,
        before: &Table,
        mut masses: Vec<f64>,
        chain: &Chain,
        left: usize,
        control: &Control,
    ) -> Result<Table> {
        // The least that each next length adds to the sum by the end of the block.
        let costs: Vec<usize> = (0..before.width + chain.idle.probabilities().len())
            .map(|next| next + least_sum(next, left))
            .take_while(|&cost| cost <= self.limit)
            .collect();
        let (width, mut alarms) = (costs.len(), before.alarms);
        masses.clear();
        masses.resize(width * (before.masses.len() / before.width + width).min(self.limit + 1), 0.0);
        let mut next = vec![0.0; width];
        for (total, row) in before.masses.chunks(before.width).enumerate() {
            if total % 64 == 63 {
                control.check()?;
            }
            let Some(from) = row.iter().position(|&mass| mass > 0.0) else { continue };
            let end = row.iter().rposition(|&mass| mass > 0.0).unwrap_or(from) + 1;
            let passing = costs.partition_point(|&cost| total + cost <= self.limit);
            let to = from.saturating_sub(1).min(passing);
            alarms += chain.carry(&row[from..end], from, &mut next[to..passing], to);
            rescale(&mut next[to..passing], 1.0);
            for length in to..passing {
                masses[(total + length) * width + length] = next[length];
            }
        }
        Ok(Table { masses, width, alarms })
    }

    fn endings(self, chain: &Chain, control: &Control) -> Result<Endings> {
        let from = |length: usize| {
            let mut start = vec![0.0; length + 1];
            start[length] = 1.0;
            self.pass(&start, |_| chain, control)
        };
        let by_start = (0..=self.size.min(self.starts())).map(from).collect::<Result<_>>()?;
        Ok(Endings { limit: self.limit, by_start })
    }

    /// The chances of the next block's states and, last, of an alarm, had every length been `rise` higher.
    fn outcomes(self, ending: &Ending, rise: usize) -> Vec<f64> {
        let starts = self.starts();
        let passing = (self.limit + 1).saturating_sub(rise * self.size).min(ending.within.len());
        let mut outcomes = vec![0.0; starts + 2];
        outcomes[starts + 1] = ending.alarms[passing];
        for (length, mass) in (rise..).zip(ending.within[..passing].last().into_iter().flatten()) {
            outcomes[length.min(starts)] += mass;
        }
        outcomes
    }

    /// The outcomes from each state. A queue as long as the block cannot run empty in it, so all longer ones
    /// share its paths.
    fn matrix(self, endings: &Endings) -> Vec<Vec<f64>> {
        let row = |length: usize| {
            self.outcomes(&endings.by_start[length.min(self.size)], length.saturating_sub(self.size))
        };
        (0..=self.starts()).map(row).collect()
    }

    /// `None` if the recursion would take too long.
    pub fn run_length(self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        let chains = [chain_of(question.baseline, control)?, chain_of(question.actual, control)?];
        let period = common_period(self.size, common_period(chains[0].period, chains[1].period));
        let (starts, waits) = (self.starts(), question.change_at > 0.0);
        let work = |chain: &Chain| {
            let steps = chain.settling_steps(starts) + 8.0 * period as f64;
            self.work(chain) + steps * (1e4_f64).max((starts * starts / self.size) as f64)
        };
        if work(&chains[1]) + if waits { work(&chains[0]) } else { 0.0 } > MAX_WORK {
            return Ok(None);
        }
        let before = if waits { self.matrix(&self.endings(&chains[0], control)?) } else { Vec::new() };
        let matrices = [before, self.matrix(&self.endings(&chains[1], control)?)];
        let mut masses = vec![0.0; starts + 1];
        masses[starts.min(question.initial_length as usize)] = 1.0;
        let mut blocks = Blocks { block: self, chains, matrices, period, masses, steps: [0, 0], control };
        let hazards = evolve(&mut blocks, question.change_at, TOLERANCE, control);
        control.check()?;
        Ok(Some(hazards?.into_run_length(Method::Exact, 0.0)))
    }

    /// The mean run length alone, by an elimination that subtracts nothing. `None` if it would take too long.
    /// A search for a limit passes the same `endings` each time, and they are renewed only when it outgrows them.
    pub fn mean_run_length(
        self,
        chain: &Chain,
        start: usize,
        endings: &mut Endings,
        control: &Control,
    ) -> Result<Option<f64>> {
        if endings.by_start.is_empty() || endings.limit < self.limit {
            let roomy = Self { limit: self.limit + self.limit / 8, ..self };
            if 2.0 * roomy.work(chain) > MAX_WORK {
                return Ok(None);
            }
            *endings = roomy.endings(chain, control)?;
        }
        let mut matrix = self.matrix(endings);
        let states = matrix.len();
        // The start is one more state, to which nothing returns. The last column counts blocks.
        matrix.insert(0, matrix[start.min(states - 1)].clone());
        matrix.iter_mut().for_each(|row| row.push(1.0));
        for state in (0..states).rev() {
            control.check()?;
            let (rest, eliminated) = matrix.split_at_mut(state + 1);
            let (below, lowest) = (&eliminated[0], state.saturating_sub(self.size));
            let leaves = sum(&below[lowest..state]) + below[states];
            if !(leaves > 1e-200) {
                return Ok(Some(f64::INFINITY));
            }
            for row in rest {
                let visits = row[state] / leaves;
                add_scaled(&mut row[lowest..state], visits, &below[lowest..]);
                add_scaled(&mut row[states..], visits, &below[states..]);
            }
        }
        Ok(Some(matrix[0][states + 1] * self.size as f64))
    }
}

/// The distribution of the length at the start of a block, given no alarm. Pairs hold what applies before
/// and after the change.
struct Blocks<'a> {
    block: Block,
    chains: [Chain; 2],
    matrices: [Vec<Vec<f64>>; 2],
    period: usize,
    masses: Vec<f64>,
    /// The observations of the open block.
    steps: [usize; 2],
    control: &'a Control<'a>,
}

impl Evolution for Blocks<'_> {
    fn advance(&mut self, changed: bool) -> f64 {
        self.steps[usize::from(changed)] += 1;
        if self.steps[0] + self.steps[1] < self.block.size {
            return 0.0;
        }
        let ([before, after], starts) = (std::mem::take(&mut self.steps), self.masses.len() - 1);
        let mut outcomes = vec![0.0; starts + 2];
        if before > 0 && after > 0 {
            let chain = |step| &self.chains[usize::from(step >= before)];
            // An interruption ends the run here, and the caller reports it.
            let Ok(ending) = self.block.pass(&self.masses, chain, self.control) else { return 1.0 };
            outcomes = self.block.outcomes(&ending, 0);
        } else {
            let rows = self.masses.iter().zip(&self.matrices[usize::from(changed)]).enumerate();
            vectorized(
                #[inline(always)]
                || {
                    for (length, (&mass, row)) in rows {
                        let lowest = length.saturating_sub(self.block.size);
                        add_scaled(&mut outcomes[lowest..], mass, &row[lowest..]);
                    }
                },
            );
        }
        let alarms = outcomes.pop().unwrap_or(0.0);
        let kept = sum(&outcomes);
        if !(kept > 1e-200) {
            return 1.0;
        }
        rescale(&mut outcomes, 1.0 / kept);
        self.masses = outcomes;
        alarms / (alarms + kept)
    }

    fn period(&self) -> usize {
        self.period
    }

    fn reach(&self, changed: bool) -> usize {
        self.chains[usize::from(changed)].settling_steps(self.masses.len()) as usize + 2 * self.period
    }
}
