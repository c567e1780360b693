//! A walk under independent evidence: a sparse Markov chain, solved by elimination or followed in time.

use std::collections::VecDeque;

use super::walk::{Evidence, Walk};
use crate::run_length::hazard::Evolution;
use crate::simd::{add_scaled, dot, sum, vectorized};
use crate::{Control, Result};

/// The transitions of each state of a walk, its exact points included.
pub struct Chain {
    start: usize,
    row_ends: Vec<usize>,
    targets: Vec<u32>,
    chances: Vec<f64>,
    alarms: Vec<f64>,
}

impl Chain {
    pub fn new(walk: &Walk, atoms: &[(Evidence, f64)], control: &Control) -> Result<Self> {
        let states = walk.states();
        let capacity = states * (atoms.len() + 1);
        let (mut targets, mut chances) = (Vec::with_capacity(capacity), Vec::<f64>::with_capacity(capacity));
        let (mut row_ends, mut alarms) = (vec![0], vec![0.0; states]);
        let mut cursors = vec![0; atoms.len()];
        for (from, alarm) in alarms.iter_mut().enumerate() {
            if from % 256 == 255 {
                control.check()?;
            }
            let row_start = targets.len();
            for (&(evidence, chance), cursor) in atoms.iter().zip(&mut cursors) {
                walk.spread(from, evidence, cursor, |to, share| {
                    let last = targets.len().wrapping_sub(1);
                    if to == walk.alarm() {
                        *alarm += chance * share;
                    } else if targets.len() > row_start && targets[last] == to as u32 {
                        chances[last] += chance * share;
                    } else {
                        targets.push(to as u32);
                        chances.push(chance * share);
                    }
                });
            }
            row_ends.push(targets.len());
        }
        Ok(Self { start: walk.start(), row_ends, targets, chances, alarms })
    }

    fn row(&self, state: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = self.row_ends[state]..self.row_ends[state + 1];
        self.targets[span.clone()].iter().map(|&to| to as usize).zip(self.chances[span].iter().copied())
    }

    pub fn transitions(&self) -> usize {
        self.targets.len()
    }

    /// For each state within the range, the lowest state that it or any later one reaches, and one past the
    /// highest that it or any earlier one reaches.
    fn envelope(&self) -> Vec<(usize, usize)> {
        let reach = |state| {
            self.row(state).fold((state, state + 1), |(low, high), (to, _)| (low.min(to), high.max(to + 1)))
        };
        let mut envelope: Vec<_> = (0..self.start).map(reach).collect();
        for state in 1..envelope.len() {
            envelope[state].1 = envelope[state].1.max(envelope[state - 1].1);
        }
        for state in (1..envelope.len()).rev() {
            envelope[state - 1].0 = envelope[state - 1].0.min(envelope[state].0);
        }
        envelope
    }

    /// The multiplications that [`Chain::mean`] takes.
    pub fn elimination_work(&self) -> f64 {
        let work =
            |(state, (low, high)): (usize, (usize, usize))| ((state - low + 3) * (high - state + 30)) as f64;
        self.envelope().into_iter().enumerate().map(work).sum()
    }

    /// The mean run length when each observation also ends the run with the chance `leak`.
    ///
    /// States are removed from the lowest up, as Grassmann, Taksar and Heyman do it: a pivot is the sum of the
    /// ways out, never one minus the way back, so a mean of 1e15 is as accurate as one of 10. The walk falls
    /// only a little at a time, so few rows are needed at once.
    pub fn mean(&self, leak: f64, control: &Control) -> Result<f64> {
        let envelope = self.envelope();
        let load = |state: usize, weight: f64, dense: &mut [f64]| {
            self.row(state).for_each(|(to, chance)| dense[to] += chance * (weight * (1.0 - leak)));
            Passage { ends: self.alarms[state] * (1.0 - leak) + leak, time: weight }
        };
        let (mut dense, mut from_start) = (vec![0.0; self.start], vec![0.0; self.alarms.len()]);
        from_start[self.start] = 1.0;
        let mut whole_run = Passage { ends: 0.0, time: 0.0 };
        for point in self.start..self.alarms.len() {
            whole_run.time += load(point, from_start[point], &mut from_start).time;
        }
        let mut removed: VecDeque<(Vec<f64>, Passage)> = VecDeque::new();
        for (state, &(low, high)) in envelope.iter().enumerate() {
            if state % 64 == 63 {
                control.check()?;
            }
            let mut onward = Vec::new();
            while removed.len() > state - low {
                onward = removed.pop_front().map(|(row, _)| row).unwrap_or_default();
            }
            let mut passage = load(state, 1.0, &mut dense);
            vectorized(
                #[inline(always)]
                || {
                    for (through, (row, next)) in (state - removed.len()..).zip(&removed) {
                        passage.go_through(&mut dense[through..], row, next);
                    }
                    let leaves = passage.ends + sum(&dense[state + 1..high]);
                    let stays = 1.0 / leaves.max(1e-280);
                    onward.clear();
                    onward.extend(dense[state + 1..high].iter().map(|chance| chance * stays));
                    dense[state..high].fill(0.0);
                    passage = Passage { ends: passage.ends * stays, time: (passage.time * stays).min(1e280) };
                    whole_run.go_through(&mut from_start[state..], &onward, &passage);
                },
            );
            removed.push_back((onward, passage));
        }
        Ok(whole_run.time)
    }
}

/// The way from a state to the first state that is not yet removed.
struct Passage {
    /// The chance that the run ends on the way.
    ends: f64,
    /// The mean number of observations on the way.
    time: f64,
}

impl Passage {
    /// Replaces the step to the state at `row[0]` by the ways on from it.
    #[inline(always)]
    fn go_through(&mut self, row: &mut [f64], onward: &[f64], next: &Self) {
        let chance = std::mem::take(&mut row[0]);
        if chance > 1e-150 {
            add_scaled(&mut row[1..], chance, onward);
            self.ends += chance * next.ends;
            self.time += chance * next.time;
        }
    }
}

/// One walk's chains before and after the change, and the distribution of its state.
pub struct Part {
    pub before: Option<Chain>,
    pub after: Chain,
    rest: usize,
    state: Vec<f64>,
    next: Vec<f64>,
}

impl Part {
    pub fn new(walk: &Walk, before: Option<Chain>, after: Chain) -> Self {
        let mut state = vec![0.0; walk.states()];
        state[walk.start()] = 1.0;
        Self { before, after, rest: walk.rest(), next: state.clone(), state }
    }
}

/// The walks of one chart. With two, each is at rest whenever the other alarms, so their separate
/// distributions say all that matters.
pub struct Independent {
    pub parts: Vec<Part>,
    pub reach: usize,
}

impl Evolution for Independent {
    fn advance(&mut self, changed: bool) -> f64 {
        let mut hazards = [0.0; 2];
        for (part, hazard) in self.parts.iter_mut().zip(&mut hazards) {
            let chain = part.before.as_ref().filter(|_| !changed).unwrap_or(&part.after);
            part.next.fill(0.0);
            for (from, &mass) in part.state.iter().enumerate().filter(|&(_, mass)| mass.abs() > 1e-150) {
                chain.row(from).for_each(|(to, chance)| part.next[to] += mass * chance);
            }
            *hazard = dot(&part.state, &chain.alarms);
        }
        for (part, other) in self.parts.iter_mut().zip([hazards[1], hazards[0]]) {
            part.next[part.rest] -= other;
            let scale = 1.0 / sum(&part.next);
            if !(scale > 0.0 && scale < 1e14) {
                return 1.0;
            }
            part.state.iter_mut().zip(&part.next).for_each(|(state, next)| *state = next * scale);
        }
        hazards[0] + hazards[1]
    }

    fn reach(&self, _: bool) -> usize {
        self.reach
    }
}
