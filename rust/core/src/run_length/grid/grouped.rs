//! A walk beside the queue that feeds it.
//!
//! With group arrivals, the evidence after an idle period has a law of its own, so the state holds the queue
//! length too. All lengths from a cap up are one state, left as often as the steady state says.

use super::feed::Feed;
use super::walk::{Evidence, Walk};
use crate::model::{CountLaw, common_period};
use crate::run_length::hazard::Evolution;
use crate::simd::{sum, vectorized};
use crate::{Control, Result};

/// The lengths whose sums stay in registers together. A cap is a multiple of it.
pub const BLOCK: usize = 16;

/// One value of the evidence brings a share of state `from` to some state. The weights are that share times
/// the value's chance in a busy queue and in an idle one.
#[derive(Clone)]
pub struct Move {
    from: u32,
    evidence: u32,
    busy: f64,
    idle: f64,
}

/// The moves of every walk under one feed.
pub struct Moves {
    /// The moves into each state, by rising evidence: from the later states, and from the others.
    pub into: Vec<[Vec<Move>; 2]>,
    /// Each state's chance of an alarm in a busy queue and in an idle one.
    alarms: Vec<(f64, f64)>,
    at_cap: f64,
}

impl Moves {
    fn new(walks: &[Walk], feed: &Feed, cap: usize, rarity: f64, control: &Control) -> Result<Self> {
        let states = walks.iter().map(Walk::states).sum();
        let (mut into, mut alarms) = (vec![[Vec::new(), Vec::new()]; states], vec![(0.0, 0.0); states]);
        let offsets = [0, walks[0].states()];
        // Past this, all evidence does the same to the walks and to the capped queue.
        let saturation = walks.iter().map(Walk::saturation).fold(cap as f64, f64::max) as usize;
        let last = saturation.saturating_add(1).min(feed.values(rarity));
        for evidence in 0..=last {
            control.check()?;
            let chance = |law: &CountLaw| if evidence < last { law.at(evidence) } else { law.at_least(last) };
            let (busy, idle) = (chance(&feed.busy), chance(&feed.idle));
            for (part, walk) in walks.iter().enumerate().filter(|_| busy + idle > 0.0) {
                let other_rest = walks.get(1 - part).map(|other| offsets[1 - part] + other.rest());
                let mut cursor = 0;
                for state in 0..walk.states() {
                    let from = offsets[part] + state;
                    let mut add = |to: usize, share: f64| {
                        into[to][usize::from(from <= to)].push(Move {
                            from: from as u32,
                            evidence: evidence.min(cap) as u32,
                            busy: share * busy,
                            idle: share * idle,
                        });
                    };
                    walk.spread(state, Evidence::exactly(evidence as f64), &mut cursor, |to, share| {
                        if to != walk.alarm() {
                            return add(offsets[part] + to, share);
                        }
                        alarms[from] = (alarms[from].0 + share * busy, alarms[from].1 + share * idle);
                        // This alarm ends the run while the other walk is at rest.
                        if let Some(rest) = other_rest {
                            add(rest, -share);
                        }
                    });
                }
            }
        }
        Ok(Self { into, alarms, at_cap: feed.at_cap(cap) })
    }
}

/// The mass of each state as the next service begins.
pub struct Services {
    cap: usize,
    /// Per state, the mass of a busy queue by those who wait, after [`BLOCK`] zeros.
    waiting: Vec<f64>,
    /// Per state, the mass of a busy queue that each value of the evidence takes to the cap.
    capped: Vec<f64>,
    /// Per state, the mass of an idle queue.
    idle: Vec<f64>,
}

impl Services {
    pub fn new(states: usize, cap: usize) -> Self {
        let [waiting, capped, idle] = [cap + BLOCK, cap + 1, 1].map(|each| vec![0.0; states * each]);
        Self { cap, waiting, capped, idle }
    }

    /// Takes a state's mass at each length, and returns the part of it that the next observation ends.
    #[inline(always)]
    pub fn begin(&mut self, moves: &Moves, from: usize, lengths: &[f64]) -> f64 {
        let cap = self.cap;
        let waiting = &mut self.waiting[from * (cap + BLOCK) + BLOCK..][..cap];
        waiting.copy_from_slice(&lengths[1..]);
        waiting[cap - 1] *= moves.at_cap;
        // Summed from the top, since a rare alarm may come from the tiny mass there.
        let (capped, mut busy) = (&mut self.capped[from * (cap + 1)..], lengths[cap] * (1.0 - moves.at_cap));
        capped[0] = busy;
        for (capped, mass) in capped[1..].iter_mut().zip(waiting.iter().rev()) {
            busy += mass;
            *capped = busy;
        }
        self.idle[from] = lengths[0];
        busy * moves.alarms[from].0 + lengths[0] * moves.alarms[from].1
    }

    /// Adds the mass that `moves` bring to each of a state's `lengths`.
    #[inline(always)]
    pub fn end(&self, moves: &[Move], lengths: &mut [f64]) {
        let (cap, stride) = (self.cap, self.cap + BLOCK);
        for (number, block) in lengths.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
            let mut sums = *block;
            for step in moves {
                let Some(offset) = (number * BLOCK + BLOCK - 1).checked_sub(step.evidence as usize) else {
                    break;
                };
                let source = &self.waiting[step.from as usize * stride + offset + 1..][..BLOCK];
                for lane in 0..BLOCK {
                    sums[lane] += step.busy * source[lane];
                }
            }
            *block = sums;
        }
        let mut capped = 0.0;
        for step in moves {
            let (from, evidence) = (step.from as usize, step.evidence as usize);
            capped += step.busy * self.capped[from * (cap + 1) + evidence];
            lengths[evidence] += step.idle * self.idle[from];
        }
        lengths[cap] += capped;
    }
}

/// The joint distribution of each walk's state and the queue length.
pub struct Grouped {
    pub walks: Vec<Walk>,
    before: Option<Moves>,
    pub after: Moves,
    pub cap: usize,
    /// About how many observations it takes the walks and the queue to forget their start.
    pub memory: f64,
    reach: usize,
    period: usize,
    /// A row of `cap + 1` lengths per state.
    pub state: Vec<f64>,
    services: Services,
}

impl Grouped {
    pub fn new(
        walks: Vec<Walk>,
        (before, after): (Option<&Feed>, &Feed),
        (cap, rarity): (usize, f64),
        initial_length: u64,
        (memory, reach): (f64, usize),
        control: &Control,
    ) -> Result<Self> {
        let mut state = Vec::new();
        for walk in &walks {
            let start = state.len() + walk.start() * (cap + 1);
            state.resize(state.len() + walk.states() * (cap + 1), 0.0);
            state[start + initial_length.min(cap as u64) as usize] = 1.0;
        }
        let period = common_period(before.map_or(1, |feed| feed.period), after.period);
        let before = before.map(|feed| Moves::new(&walks, feed, cap, rarity, control)).transpose()?;
        let after = Moves::new(&walks, after, cap, rarity, control)?;
        let services = Services::new(after.alarms.len(), cap);
        Ok(Self { walks, before, after, cap, memory, reach, period, state, services })
    }

    #[inline(always)]
    fn step(&mut self, changed: bool) -> f64 {
        let moves = self.before.as_ref().filter(|_| !changed).unwrap_or(&self.after);
        let mut hazard = 0.0;
        for (from, lengths) in self.state.chunks(self.cap + 1).enumerate() {
            hazard += self.services.begin(moves, from, lengths);
        }
        self.state.fill(0.0);
        for (lengths, into) in self.state.chunks_mut(self.cap + 1).zip(&moves.into) {
            for moves in into {
                self.services.end(moves, lengths);
            }
        }
        let scale = self.walks.len() as f64 / sum(&self.state);
        if !(scale > 0.0 && scale < 1e14) {
            return 1.0;
        }
        for mass in &mut self.state {
            *mass = if mass.abs() > 1e-100 { *mass * scale } else { 0.0 };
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

    fn period(&self) -> usize {
        self.period
    }

    fn reach(&self, _: bool) -> usize {
        self.reach
    }
}
