//! Exact run lengths of the block-sum chart.
//!
//! Within a block the state is the length and the sum so far. Between blocks it is the length alone, so one
//! small matrix carries a run from block to block.

use crate::quasi::chain::{Chain, MAX_WORK, TOLERANCE, common_period, rescale};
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

/// For one length, the masses of the sums from `least` on.
#[derive(Debug, Clone, Default)]
struct Row {
    least: usize,
    masses: Vec<f64>,
}

impl Row {
    /// The masses from each sum on, and a final zero.
    fn tails(&self) -> Vec<f64> {
        let mut tails = vec![0.0; self.masses.len() + 1];
        for (position, mass) in self.masses.iter().enumerate().rev() {
            tails[position] = tails[position + 1] + mass;
        }
        tails
    }

    /// How many of the sums lie below `end`.
    fn count_below(&self, end: usize) -> usize {
        end.saturating_sub(self.least).min(self.masses.len())
    }
}

/// Where a block ends: its rows by length, and the mass that raises an alarm.
struct Ending {
    rows: Vec<Row>,
    alarms: f64,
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

    /// About the multiplications that [`Block::matrix`] takes. Infinite if it needs too much memory.
    fn work(self, chain: &Chain) -> f64 {
        let (starts, size, sums) = (self.starts(), self.size as f64, self.limit as f64 + 1.0);
        let lengths = sums.min(starts as f64 + size * chain.support() as f64);
        if starts > MAX_STARTS || lengths * sums.min(lengths * size) > MAX_STATES {
            return f64::INFINITY;
        }
        let passes = self.size.min(starts) as f64;
        passes * size * sums * lengths.min(2.0 * starts as f64) * chain.support().min(starts) as f64 / 4.0
    }

    /// Follows one block from the masses of `start`. `chain` gives the law of each step.
    fn pass<'a>(
        self,
        start: &[f64],
        chain: impl Fn(usize) -> &'a Chain,
        control: &Control,
    ) -> Result<Ending> {
        let row = |&mass: &f64| Row { least: 0, masses: if mass > 0.0 { vec![mass] } else { Vec::new() } };
        let mut ending = Ending { rows: start.iter().map(row).collect(), alarms: 0.0 };
        for step in 0..self.size {
            ending = self.step(&ending, chain(step), self.size - 1 - step, control)?;
        }
        Ok(ending)
    }

    /// One observation, with `left` more to come. A sum that must pass the limit counts as an alarm now.
    fn step(self, before: &Ending, chain: &Chain, left: usize, control: &Control) -> Result<Ending> {
        let reach = before.rows.len() + chain.idle.probabilities().len();
        // The sums before this observation that each next length leaves in play lie below its `ends`.
        let ends: Vec<usize> = (0..reach)
            .map(|next| (self.limit + 1).saturating_sub(next + least_sum(next, left)))
            .take_while(|&end| end > 0)
            .collect();
        let mut alarms = before.alarms;
        let mut rows = vec![Row::default(); ends.len()];
        let least = before.rows.iter().filter(|row| !row.masses.is_empty()).map(|row| row.least).min();
        for (length, source) in before.rows.iter().enumerate().filter(|(_, row)| !row.masses.is_empty()) {
            control.check()?;
            let ((floor, law), tails, least) = (chain.row(length), source.tails(), least.unwrap_or(0));
            let targets = rows.iter_mut().zip(&ends).enumerate().skip(floor).zip(law.probabilities());
            alarms += tails[0] * law.at_least(ends.len().saturating_sub(floor));
            vectorized(
                #[inline(always)]
                || {
                    for ((next, (target, &end)), &chance) in targets {
                        let (kept, offset) = (source.count_below(end), source.least - least);
                        alarms += chance * tails[kept];
                        if kept > 0 {
                            target.least = least + next;
                            target.masses.resize(target.masses.len().max(offset + kept), 0.0);
                            add_scaled(&mut target.masses[offset..], chance, &source.masses[..kept]);
                        }
                    }
                },
            );
        }
        for row in &mut rows {
            rescale(&mut row.masses, 1.0);
            let zeros = row.masses.iter().take_while(|&&mass| mass == 0.0).count();
            row.masses.drain(..zeros);
            row.least += zeros;
        }
        rows.truncate(rows.iter().rposition(|row| !row.masses.is_empty()).map_or(0, |last| last + 1));
        Ok(Ending { rows, alarms })
    }

    /// The chances of the next block's states and, last, of an alarm, had every length been `rise` higher.
    fn outcomes(self, ending: &Ending, tails: &[Vec<f64>], rise: usize, starts: usize) -> Vec<f64> {
        let mut outcomes = vec![0.0; starts + 2];
        outcomes[starts + 1] = ending.alarms;
        for (length, (row, tails)) in ending.rows.iter().zip(tails).enumerate() {
            let kept = row.count_below((self.limit + 1).saturating_sub(rise * self.size));
            outcomes[(length + rise).min(starts)] += sum(&row.masses[..kept]);
            outcomes[starts + 1] += tails[kept];
        }
        outcomes
    }

    /// The [`Block::outcomes`] from each state.
    fn matrix(self, chain: &Chain, control: &Control) -> Result<Vec<Vec<f64>>> {
        let starts = self.starts();
        let mut matrix = Vec::with_capacity(starts + 1);
        for length in 0..=self.size.min(starts) {
            let mut start = vec![0.0; length + 1];
            start[length] = 1.0;
            let ending = self.pass(&start, |_| chain, control)?;
            let tails: Vec<_> = ending.rows.iter().map(Row::tails).collect();
            // A queue as long as the block cannot run empty in it, so all longer ones share its paths.
            for rise in 0..=if length == self.size { starts - length } else { 0 } {
                control.check()?;
                matrix.push(self.outcomes(&ending, &tails, rise, starts));
            }
        }
        Ok(matrix)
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
        let before = if waits { self.matrix(&chains[0], control)? } else { Vec::new() };
        let matrices = [before, self.matrix(&chains[1], control)?];
        let mut masses = vec![0.0; starts + 1];
        masses[starts.min(question.initial_length as usize)] = 1.0;
        let mut blocks = Blocks { block: self, chains, matrices, period, masses, steps: [0, 0], control };
        let hazards = evolve(&mut blocks, question.change_at, TOLERANCE, control);
        control.check()?;
        Ok(Some(hazards?.into_run_length(Method::Exact, 0.0)))
    }

    /// The mean run length alone, by an elimination that subtracts nothing. `None` if it would take too long.
    pub fn mean_run_length(self, chain: &Chain, start: usize, control: &Control) -> Result<Option<f64>> {
        // A search for a limit takes about ten of these.
        if 4.0 * self.work(chain) > MAX_WORK {
            return Ok(None);
        }
        let mut matrix = self.matrix(chain, control)?;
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
            let tails: Vec<_> = ending.rows.iter().map(Row::tails).collect();
            outcomes = self.block.outcomes(&ending, &tails, 0, starts);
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
