//! A walk beside the queue that feeds it.
//!
//! With group arrivals, the evidence after an idle period has a law of its own, so the state holds the queue
//! length too. All lengths from a cap up are one state, left as often as the steady state says.

use super::walk::{Evidence, Walk};
use crate::model::{CountLaw, Queue};
use crate::run_length::hazard::Evolution;
use crate::simd::{add_scaled, sum, vectorized};
use crate::{Control, Result};

/// A queue's two laws of evidence, and its steady state as far as any cap reaches.
pub struct Feed {
    pub busy: CountLaw,
    idle: CountLaw,
    steady: Option<Vec<f64>>,
    /// About how many departures it takes the queue to forget its length.
    pub memory: f64,
}

/// The highest cap.
const MAX_CAP: usize = 1024;

impl Feed {
    pub fn new(queue: &Queue, control: &Control) -> Result<Self> {
        let busy = queue.arrivals(control)?;
        let load = queue.utilization();
        let steady = (load < 1.0).then(|| queue.steady_state(Some(MAX_CAP + 1), control)).transpose()?;
        let memory = 10.0 * (1.0 + queue.mean_group_size()) / (1.0 - load).powi(2);
        Ok(Self { idle: queue.arrivals_after_idle(&busy, control)?, busy, steady, memory })
    }

    /// A cap that the queue seldom passes.
    pub fn ample_cap(&self) -> usize {
        let Some(steady) = &self.steady else { return MAX_CAP };
        let mut left = 1.0;
        let ample = steady.iter().position(|share| {
            left -= share;
            left < 1e-3
        });
        ample.map_or(MAX_CAP, |length| (length + 8).min(MAX_CAP))
    }

    /// The chance that a queue of at least `cap` is of exactly `cap`.
    fn at_cap(&self, cap: usize) -> f64 {
        self.steady.as_ref().map_or(0.0, |steady| {
            let beyond = 1.0 - steady[..cap].iter().sum::<f64>();
            if beyond > 1e-12 { (steady[cap] / beyond).min(1.0) } else { 1.0 }
        })
    }

    /// The values of the evidence that can matter.
    pub fn values(&self) -> usize {
        self.idle.head(1e-16).len()
    }
}

/// One value of the evidence takes a share of a state to `to`. The weights are that share times the value's
/// chance in a busy queue and in an idle one.
struct Move {
    to: u32,
    evidence: u32,
    busy: f64,
    idle: f64,
}

/// The moves of every state of every walk under one feed.
struct Moves {
    rows: Vec<Vec<Move>>,
    /// Each state's chance of an alarm in a busy queue and in an idle one.
    alarms: Vec<(f64, f64)>,
    at_cap: f64,
}

impl Moves {
    fn new(walks: &[Walk], feed: &Feed, cap: usize, control: &Control) -> Result<Self> {
        let mut moves = Self { rows: Vec::new(), alarms: Vec::new(), at_cap: feed.at_cap(cap) };
        let offsets = [0, walks[0].states()];
        for (part, walk) in walks.iter().enumerate() {
            let other_rest = walks.get(1 - part).map(|other| offsets[1 - part] + other.rest());
            // Past this, all evidence does the same to the walk and to the capped queue.
            let last = (walk.saturation() as usize).max(cap).saturating_add(1).min(feed.values());
            let mut cursors = vec![0; last + 1];
            for from in 0..walk.states() {
                control.check()?;
                let (mut row, mut alarm) = (Vec::new(), (0.0, 0.0));
                for (evidence, cursor) in cursors.iter_mut().enumerate() {
                    let chance =
                        |law: &CountLaw| if evidence < last { law.at(evidence) } else { law.at_least(last) };
                    walk.spread(from, Evidence::exactly(evidence as f64), cursor, |to, share| {
                        let (busy, idle) = (share * chance(&feed.busy), share * chance(&feed.idle));
                        let evidence = evidence as u32;
                        if to != walk.alarm() {
                            return row.push(Move { to: (offsets[part] + to) as u32, evidence, busy, idle });
                        }
                        alarm = (alarm.0 + busy, alarm.1 + idle);
                        // This alarm ends the run while the other walk is at rest.
                        row.extend(other_rest.map(|to| Move {
                            to: to as u32,
                            evidence,
                            busy: -busy,
                            idle: -idle,
                        }));
                    });
                }
                moves.rows.push(row);
                moves.alarms.push(alarm);
            }
        }
        Ok(moves)
    }
}

/// The joint distribution of each walk's state and the queue length.
pub struct Grouped {
    before: Option<Moves>,
    after: Moves,
    cap: usize,
    walks: f64,
    reach: usize,
    /// A row of `cap + 1` lengths per state.
    state: Vec<f64>,
    next: Vec<f64>,
}

impl Grouped {
    pub fn new(
        walks: &[Walk],
        (before, after): (Option<&Feed>, &Feed),
        cap: usize,
        initial_length: u64,
        reach: usize,
        control: &Control,
    ) -> Result<Self> {
        let mut state = Vec::new();
        for walk in walks {
            let start = state.len() + walk.start() * (cap + 1);
            state.resize(state.len() + walk.states() * (cap + 1), 0.0);
            state[start + initial_length.min(cap as u64) as usize] = 1.0;
        }
        let before = before.map(|feed| Moves::new(walks, feed, cap, control)).transpose()?;
        let after = Moves::new(walks, after, cap, control)?;
        Ok(Self { before, after, cap, walks: walks.len() as f64, reach, next: state.clone(), state })
    }

    #[inline(always)]
    fn step(&mut self, changed: bool) -> f64 {
        let moves = self.before.as_ref().filter(|_| !changed).unwrap_or(&self.after);
        let cap = self.cap;
        let mut hazard = 0.0;
        // `served[q]` is the mass that holds `q` customers as the next one leaves, and `beyond` its tail sums.
        let (mut served, mut beyond) = (vec![0.0; cap + 1], vec![0.0; cap + 2]);
        self.next.fill(0.0);
        for (from, lengths) in self.state.chunks(cap + 1).enumerate() {
            served[..cap].copy_from_slice(&lengths[1..]);
            served[cap] = lengths[cap] * (1.0 - moves.at_cap);
            served[cap - 1] = lengths[cap] * moves.at_cap;
            for length in (0..=cap).rev() {
                beyond[length] = beyond[length + 1] + served[length];
            }
            let idle = lengths[0];
            if beyond[0].abs() + idle.abs() < 1e-100 {
                continue;
            }
            hazard += beyond[0] * moves.alarms[from].0 + idle * moves.alarms[from].1;
            for step in &moves.rows[from] {
                let target = &mut self.next[step.to as usize * (cap + 1)..][..=cap];
                let arrivals = (step.evidence as usize).min(cap);
                add_scaled(&mut target[arrivals..cap], step.busy, &served);
                target[cap] += step.busy * beyond[cap - arrivals];
                target[arrivals] += step.idle * idle;
            }
        }
        let scale = self.walks / sum(&self.next);
        if !(scale > 0.0 && scale < 1e14) {
            return 1.0;
        }
        for (state, next) in self.state.iter_mut().zip(&self.next) {
            *state = next * scale;
        }
        hazard
    }
}

impl Evolution for Grouped {
    fn advance(&mut self, changed: bool) -> f64 {
        vectorized(
            #[inline(always)]
            || self.step(changed),
        )
    }

    fn reach(&self, _: bool) -> usize {
        self.reach
    }
}
