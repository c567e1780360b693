//! A walk beside the queue that feeds it.
//!
//! With group arrivals, the evidence after an idle period has a law of its own, so the state holds the queue
//! length too. All lengths from a cap up are one state, left as often as the steady state says.

use super::walk::{Evidence, Walk};
use crate::model::{CountLaw, Queue, common_period};
use crate::run_length::hazard::Evolution;
use crate::simd::{sum, vectorized};
use crate::{Control, Result};

/// A queue's two laws of evidence, and its steady state as far as any cap reaches.
pub struct Feed {
    pub busy: CountLaw,
    idle: CountLaw,
    steady: Option<CountLaw>,
    /// About how many departures it takes the queue to forget its length.
    pub memory: f64,
    period: usize,
}

/// The highest cap.
const MAX_CAP: usize = 1024;

impl Feed {
    pub fn new(queue: &Queue, control: &Control) -> Result<Self> {
        let busy = queue.arrivals(control)?;
        let load = queue.utilization();
        let steady = (load < 1.0).then(|| queue.steady_state(Some(MAX_CAP + 1), control)).transpose()?;
        let steady = steady.map(|mut shares| {
            // One more entry holds all longer queues, unless their share is lost in rounding.
            let rest = 1.0 - shares.iter().sum::<f64>();
            shares.push(if rest > 1e-12 { rest } else { 0.0 });
            CountLaw::from_weights(shares)
        });
        let memory = 10.0 * (1.0 + queue.mean_group_size()) / (1.0 - load).powi(2);
        Ok(Self {
            idle: queue.arrivals_after_idle(&busy, control)?,
            busy,
            steady,
            memory,
            period: queue.period(),
        })
    }

    /// A cap that the queue passes less than this share of the time.
    pub fn ample_cap(&self, tail: f64) -> usize {
        let Some(steady) = &self.steady else { return MAX_CAP };
        (steady.head(tail).len() + 7).min(MAX_CAP)
    }

    /// The chance that a queue of at least `cap` is of exactly `cap`.
    fn at_cap(&self, cap: usize) -> f64 {
        let share = |steady: &CountLaw| steady.at(cap) / steady.at_least(cap);
        self.steady.as_ref().map_or(0.0, |steady| share(steady).min(1.0))
    }

    /// The values of the evidence that can matter.
    pub fn values(&self) -> usize {
        self.idle.head(1e-14).len()
    }
}

/// One value of the evidence brings a share of state `from` to some state. The weights are that share times
/// the value's chance in a busy queue and in an idle one.
#[derive(Clone)]
struct Move {
    from: u32,
    evidence: u32,
    busy: f64,
    idle: f64,
}

/// The moves of every walk under one feed.
struct Moves {
    /// The moves into each state, by rising evidence.
    into: Vec<Vec<Move>>,
    /// Each state's chance of an alarm in a busy queue and in an idle one.
    alarms: Vec<(f64, f64)>,
    at_cap: f64,
}

impl Moves {
    fn new(walks: &[Walk], feed: &Feed, cap: usize, control: &Control) -> Result<Self> {
        let states = walks.iter().map(Walk::states).sum();
        let (mut into, mut alarms) = (vec![Vec::new(); states], vec![(0.0, 0.0); states]);
        let offsets = [0, walks[0].states()];
        for (part, walk) in walks.iter().enumerate() {
            let other_rest = walks.get(1 - part).map(|other| offsets[1 - part] + other.rest());
            // Past this, all evidence does the same to the walk and to the capped queue.
            let last = (walk.saturation() as usize).max(cap).saturating_add(1).min(feed.values());
            for evidence in 0..=last {
                control.check()?;
                let chance =
                    |law: &CountLaw| if evidence < last { law.at(evidence) } else { law.at_least(last) };
                let (busy, idle, mut cursor) = (chance(&feed.busy), chance(&feed.idle), 0);
                for state in (0..walk.states()).filter(|_| busy + idle > 0.0) {
                    let from = offsets[part] + state;
                    let step = |share: f64| Move {
                        from: from as u32,
                        evidence: evidence.min(cap) as u32,
                        busy: share * busy,
                        idle: share * idle,
                    };
                    walk.spread(state, Evidence::exactly(evidence as f64), &mut cursor, |to, share| {
                        if to != walk.alarm() {
                            return into[offsets[part] + to].push(step(share));
                        }
                        alarms[from] = (alarms[from].0 + share * busy, alarms[from].1 + share * idle);
                        // This alarm ends the run while the other walk is at rest.
                        if let Some(rest) = other_rest {
                            into[rest].push(step(-share));
                        }
                    });
                }
            }
        }
        into.iter_mut().for_each(|moves| moves.sort_by_key(|step| step.evidence));
        Ok(Self { into, alarms, at_cap: feed.at_cap(cap) })
    }
}

/// The lengths whose sums stay in registers together.
const BLOCK: usize = 16;

/// The joint distribution of each walk's state and the queue length.
pub struct Grouped {
    before: Option<Moves>,
    after: Moves,
    cap: usize,
    walks: f64,
    reach: usize,
    period: usize,
    /// A row of `cap + 1` lengths per state.
    state: Vec<f64>,
    /// Per state, the mass of a busy queue by those who wait as a service begins, with [`BLOCK`] zeros on
    /// each side.
    waiting: Vec<f64>,
    /// Per state, the mass of a busy queue that each value of the evidence takes to the cap.
    capped: Vec<f64>,
    /// Per state, the mass of an idle queue.
    idle: Vec<f64>,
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
        let period = common_period(before.map_or(1, |feed| feed.period), after.period);
        let before = before.map(|feed| Moves::new(walks, feed, cap, control)).transpose()?;
        let after = Moves::new(walks, after, cap, control)?;
        let states = after.alarms.len();
        let [waiting, capped, idle] = [cap + 2 * BLOCK, cap + 1, 1].map(|each| vec![0.0; states * each]);
        Ok(Self {
            before,
            after,
            cap,
            walks: walks.len() as f64,
            reach,
            period,
            state,
            waiting,
            capped,
            idle,
        })
    }

    #[inline(always)]
    fn step(&mut self, changed: bool) -> f64 {
        let moves = self.before.as_ref().filter(|_| !changed).unwrap_or(&self.after);
        let (cap, stride) = (self.cap, self.cap + 2 * BLOCK);
        let mut hazard = 0.0;
        for (from, lengths) in self.state.chunks(cap + 1).enumerate() {
            let waiting = &mut self.waiting[from * stride + BLOCK..][..cap];
            waiting.copy_from_slice(&lengths[1..]);
            waiting[cap - 1] *= moves.at_cap;
            // Summed from the top, since a rare alarm may come from the tiny mass there.
            let (capped, mut busy) =
                (&mut self.capped[from * (cap + 1)..], lengths[cap] * (1.0 - moves.at_cap));
            capped[0] = busy;
            for (capped, mass) in capped[1..].iter_mut().zip(waiting.iter().rev()) {
                busy += mass;
                *capped = busy;
            }
            self.idle[from] = lengths[0];
            hazard += busy * moves.alarms[from].0 + lengths[0] * moves.alarms[from].1;
        }
        for (lengths, moves) in self.state.chunks_mut(cap + 1).zip(&moves.into) {
            for first in (0..cap).step_by(BLOCK) {
                let mut sums = [0.0; BLOCK];
                for step in moves {
                    let Some(offset) = (first + BLOCK - 1).checked_sub(step.evidence as usize) else { break };
                    let source = &self.waiting[step.from as usize * stride + offset + 1..][..BLOCK];
                    for lane in 0..BLOCK {
                        sums[lane] += step.busy * source[lane];
                    }
                }
                let count = BLOCK.min(cap - first);
                lengths[first..][..count].copy_from_slice(&sums[..count]);
            }
            let mut capped = 0.0;
            lengths[cap] = 0.0;
            for step in moves {
                let (from, evidence) = (step.from as usize, step.evidence as usize);
                capped += step.busy * self.capped[from * (cap + 1) + evidence];
                lengths[evidence] += step.idle * self.idle[from];
            }
            lengths[cap] += capped;
        }
        let scale = self.walks / sum(&self.state);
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
