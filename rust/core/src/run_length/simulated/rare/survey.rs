//! The rate of alarms at every limit in a range, from one set of weighted runs.

use rand::RngExt;

use super::mixture::Mixture;
use crate::chart::Rule;
use crate::random::Generator;
use crate::run_length::simulated::ladder::just_above;
use crate::run_length::simulated::runs::{CHUNK, Run};
use crate::simd::sum;
use crate::{Control, Result};

/// The stretches of each healthy path whose results count as independent.
const BATCHES: usize = 16;

/// What one healthy path and its branches should do.
#[derive(Clone, Copy)]
pub struct Plan {
    /// The lowest and the highest limit of interest.
    pub range: (f64, f64),
    /// A limit that is passed rises by at least this factor. Above 1, that saves time and blurs the result.
    pub coarseness: f64,
    /// The observations before the first branch, and the mean number between two.
    pub lead_in: u64,
    pub gap: u64,
    pub branches: usize,
    /// The healthy path starts afresh after this many observations, so that low limits are not all passed.
    pub oldest: u64,
    /// A branch whose odds pass this is dropped. That takes about its inverse from the rate of alarms.
    pub most_odds: f64,
}

/// A branch's first alarm under the limits from `from` up to `to`.
struct Alarm {
    from: f64,
    to: f64,
    weight: f64,
    /// The proposals under which the branch began and alarmed.
    proposals: [u8; 2],
}

#[derive(Default)]
pub struct Batch {
    /// For each branch, the lowest limit that the healthy path had not yet passed.
    starts: Vec<f64>,
    alarms: Vec<Alarm>,
}

/// A run whose limit is the highest value that its statistic has reached.
#[derive(Clone)]
struct Climber<R> {
    run: Run<R>,
    limit: f64,
    odds: Vec<f64>,
}

impl<R: Rule> Climber<R> {
    /// Takes one observation, and says whether the limit rose. Past the range it becomes infinite.
    #[inline(never)]
    fn step(&mut self, mixture: &Mixture, proposal: usize, plan: &Plan, rng: &mut Generator) -> bool {
        let alarm = self.run.take(mixture.draw(proposal, self.run.previous, &mut self.odds, rng));
        if alarm {
            let raised = just_above(self.run.rule.statistic().max(self.limit * plan.coarseness));
            let goes_on = raised <= plan.range.1 && self.run.rule.set_limit(raised).is_ok();
            self.limit = if goes_on { raised } else { f64::INFINITY };
        }
        alarm
    }
}

/// Follows one healthy path, and sends branches from it to their alarms.
pub fn explore<R: Rule>(
    fresh: &Run<R>,
    mixture: &Mixture,
    plan: &Plan,
    rng: &mut Generator,
    control: &Control,
) -> Result<Vec<Batch>> {
    let mut fresh = Climber { run: fresh.clone(), limit: plan.range.0, odds: vec![0.0; mixture.baseline()] };
    fresh.run.rule.set_limit(fresh.limit)?;
    let mut batches: Vec<Batch> = (0..BATCHES).map(|_| Batch::default()).collect();
    let (mut healthy, mut age, mut place) = (fresh.clone(), 0, rng.random::<f64>());
    let mut steps = 0_u64;
    let mut tick = || {
        steps += 1;
        if steps.is_multiple_of(CHUNK) { control.check() } else { Ok(()) }
    };
    for number in 0..plan.branches {
        // Uneven gaps meet a rule that works in blocks at every place in the block.
        for _ in 0..if number == 0 { plan.lead_in } else { rng.random_range(0..=2 * plan.gap) } {
            healthy.step(mixture, mixture.baseline(), plan, rng);
            age += 1;
            if healthy.limit.is_infinite() || age >= plan.oldest {
                (healthy, age) = (fresh.clone(), 0);
            }
            tick()?;
        }
        // Steps of the golden ratio give each proposal its share of every batch.
        place = (place + 0.618_033_988_749_895).fract();
        let (first, batch) = (mixture.pick(place), &mut batches[number * BATCHES / plan.branches]);
        let (mut branch, mut proposal) = (healthy.clone(), first);
        batch.starts.push(branch.limit);
        for taken in 1_u64.. {
            let from = branch.limit;
            if branch.step(mixture, proposal, plan, rng) {
                let weight = 1.0 / sum(&branch.odds);
                batch.alarms.push(Alarm {
                    from,
                    to: branch.limit,
                    weight,
                    proposals: [first as u8, proposal as u8],
                });
            }
            // The odds cannot overflow in four steps.
            if branch.limit.is_infinite() || (taken % 4 == 0 && sum(&branch.odds) > plan.most_odds) {
                break;
            }
            let Some(next) = mixture.follow(proposal, rng) else { break };
            proposal = next;
            tick()?;
        }
    }
    Ok(batches)
}

/// What is known of the mean run length at one limit.
pub struct Estimate {
    pub limit: f64,
    pub mean: f64,
    /// The standard error, as a share of the mean.
    pub noise: f64,
    /// Each proposal's part in the alarms. They sum to one, if there was any alarm.
    pub parts: Vec<f64>,
}

pub struct Survey {
    batches: Vec<Batch>,
    /// The limits at which the mean changes, in order.
    limits: Vec<f64>,
}

impl Survey {
    pub fn new(batches: Vec<Batch>, lowest: f64) -> Self {
        let reached = batches.iter().flat_map(|batch| &batch.alarms).map(|alarm| alarm.to);
        let mut limits: Vec<f64> = reached.filter(|limit| limit.is_finite()).chain([lowest]).collect();
        limits.sort_unstable_by(f64::total_cmp);
        limits.dedup();
        Self { batches, limits }
    }

    pub fn at(&self, limit: f64, proposals: usize) -> Estimate {
        let mut parts = vec![0.0; proposals];
        let tally = |batch: &Batch| {
            let mut rate = 0.0;
            for alarm in batch.alarms.iter().filter(|alarm| alarm.from <= limit && limit < alarm.to) {
                rate += alarm.weight;
                alarm
                    .proposals
                    .iter()
                    .for_each(|&proposal| parts[usize::from(proposal)] += alarm.weight / 2.0);
            }
            (batch.starts.iter().filter(|&&start| start <= limit).count() as f64, rate)
        };
        let tallies: Vec<(f64, f64)> = self.batches.iter().map(tally).collect();
        let (branches, rate) = tallies.iter().fold((0.0, 0.0), |sum, one| (sum.0 + one.0, sum.1 + one.1));
        parts.iter_mut().for_each(|part| *part /= rate);
        let squares: f64 = tallies.iter().map(|one| (one.1 / rate - one.0 / branches).powi(2)).sum();
        // A limit that the healthy paths had always passed has a short run.
        let mean = if branches > 0.0 { branches / rate } else { 0.0 };
        Estimate { limit, mean, noise: squares.sqrt(), parts }
    }

    /// The last limit whose mean falls short of `target`, and the first that reaches it.
    pub fn around(&self, target: f64, proposals: usize) -> (Option<f64>, Option<f64>) {
        let place = self.limits.partition_point(|&limit| self.at(limit, proposals).mean < target);
        (self.limits[..place].last().copied(), self.limits.get(place).copied())
    }
}
