//! The mean run length at every limit, from one set of paths.
//!
//! A path alarms under a limit when the running maximum of its statistic first passes it. So each path keeps
//! its own limit at that maximum, and notes how long it waits for the next record. This needs only that a
//! rule's state does not depend on its limit. The paths climb in stages, and stop as soon as their mean length
//! reaches the target.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::runs::Run;
use super::{Source, Study};
use crate::chart::Rule;
use crate::random::{Generator, stream};
use crate::{Control, Error, Result};

/// Where a climb starts if nothing is known.
pub const LOWEST_LIMIT: f64 = 1e-12;

const UNITS: usize = 32;

/// A unit gives up after this many times the observations that the target needs. That happens only where
/// the mean run length leaps far past the target from one limit to the next.
const PATIENCE: f64 = 6.0;

/// The mean run length from this limit up to the next point's.
#[derive(Debug, Clone, Copy)]
pub struct Point {
    pub limit: f64,
    pub mean: f64,
    /// The paths that were followed until they passed the limit.
    alarms: usize,
}

/// Observations that a path spent under one limit.
struct Wait {
    limit: f64,
    observations: u64,
    path: usize,
}

struct Unit<R> {
    /// Each run with its limit, which is infinite once it has passed every valid one.
    paths: Vec<(Run<R>, f64)>,
    waits: Vec<Wait>,
    rng: Generator,
    observations: u64,
    allowed: u64,
}

impl<R: Rule> Unit<R> {
    /// Follows each path until it has passed `rung`.
    fn pass(&mut self, rung: f64, source: &impl Source, control: &Control) -> Result<()> {
        for (path, (run, limit)) in self.paths.iter_mut().enumerate() {
            while *limit <= rung && self.observations < self.allowed {
                let left = self.allowed - self.observations;
                let (observations, alarmed) = run.follow(source, left, &mut self.rng, control)?;
                self.observations += observations;
                self.waits.push(Wait { limit: *limit, observations, path });
                if alarmed {
                    let raised = just_above(run.rule.statistic().max(*limit));
                    *limit = run.rule.set_limit(raised).map_or(f64::INFINITY, |()| raised);
                }
            }
        }
        Ok(())
    }
}

/// A number about 1e-9 above `value`. A statistic may reach one of its atoms with different roundings, and
/// they all give the same number.
pub fn just_above(value: f64) -> f64 {
    const GRAIN: u64 = 1 << 22;
    if value.is_finite() { f64::from_bits(((value.to_bits() + GRAIN / 2) | (GRAIN - 1)) + 1) } else { value }
}

pub struct Ladder<R> {
    units: Vec<Mutex<Unit<R>>>,
}

impl<R: Rule> Ladder<R> {
    /// Follows `runs` healthy paths from the limit `start` until their mean length is `target`.
    pub fn climb(study: &Study<R, impl Source>, start: f64, runs: usize, target: f64) -> Result<Self> {
        let mut fresh = study.fresh.clone();
        fresh.rule.set_limit(start)?;
        let count = UNITS.min(runs);
        let unit = |unit: usize| {
            let size = (runs + unit) / count;
            Mutex::new(Unit {
                paths: vec![(fresh.clone(), start); size],
                waits: Vec::new(),
                rng: stream(study.options.seed, (runs * UNITS + unit) as u64),
                observations: 0,
                allowed: (PATIENCE * target * (size + 4) as f64).max(1e6) as u64,
            })
        };
        let ladder = Self { units: (0..count).map(unit).collect() };
        let (mut rung, control) = (start, study.control);
        while rung.is_finite() {
            control.map(count, study.options.threads, |unit| {
                ladder.unit(unit).pass(rung, study.baseline, control)
            })?;
            let observations: u64 = ladder.units().map(|unit| unit.observations).sum();
            let reached = observations as f64 / (target * runs as f64);
            if reached >= 1.0 || ladder.units().any(|unit| unit.observations >= unit.allowed) {
                break;
            }
            control.report(reached);
            // If a share p of the paths has passed a limit already, it lengthens the mean by at most about 1 / p.
            let moving = (1.0 - reached / 1.03).min(0.7);
            let mut limits = ladder.limits();
            rung = *limits.select_nth_unstable_by((moving * runs as f64) as usize, f64::total_cmp).1;
            if rung.is_infinite() {
                rung = limits.into_iter().filter(|limit| limit.is_finite()).reduce(f64::max).unwrap_or(rung);
            }
        }
        Ok(ladder)
    }

    fn unit(&self, unit: usize) -> MutexGuard<'_, Unit<R>> {
        self.units[unit].lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn units(&self) -> impl Iterator<Item = MutexGuard<'_, Unit<R>>> {
        (0..self.units.len()).map(|unit| self.unit(unit))
    }

    fn limits(&self) -> Vec<f64> {
        let mut limits = Vec::new();
        self.units().for_each(|unit| limits.extend(unit.paths.iter().map(|path| path.1)));
        limits
    }

    /// The mean run length by rising limit. Where some paths were cut short it is the observations per alarm.
    pub fn curve(&self) -> Vec<Point> {
        let mut waits = Vec::new();
        self.units().for_each(|unit| waits.extend(unit.waits.iter().map(|w| (w.limit, w.observations))));
        waits.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut limits = self.limits();
        limits.sort_unstable_by(f64::total_cmp);
        let (mut observations, mut short) = (0, 0);
        let point = |waits: &[(f64, u64)]| {
            let limit = waits[0].0;
            observations += waits.iter().map(|wait| wait.1).sum::<u64>();
            short += limits[short..].iter().take_while(|&&reached| reached <= limit).count();
            let alarms = limits.len() - short;
            Point { limit, mean: observations as f64 / alarms as f64, alarms }
        };
        waits.chunk_by(|a, b| a.0 == b.0).map(point).collect()
    }

    /// The standard error of a point's mean.
    pub fn standard_error(&self, point: Point) -> f64 {
        let mut squares = 0.0;
        for unit in self.units() {
            let expected = |path: &(Run<R>, f64)| if path.1 > point.limit { point.mean } else { 0.0 };
            let mut residuals: Vec<f64> = unit.paths.iter().map(expected).collect();
            for wait in unit.waits.iter().filter(|wait| wait.limit <= point.limit) {
                residuals[wait.path] -= wait.observations as f64;
            }
            squares += residuals.iter().map(|residual| residual * residual).sum::<f64>();
        }
        squares.sqrt() / point.alarms as f64
    }
}

/// The lowest limit whose mean run length is `target` or more.
pub fn first_reaching(curve: &[Point], target: f64) -> Result<Point> {
    let place = curve.partition_point(|point| point.mean < target);
    curve.get(place).copied().filter(|point| point.mean.is_finite()).ok_or_else(|| {
        let below = curve[..place].last().map_or_else(
            || "even at the lowest limit the chart never alarmed".to_owned(),
            |point| format!("the longest found is {:.1}, at the limit {:?}", point.mean, point.limit),
        );
        Error::Invalid(format!(
            "simulation finds no limit with a mean run length near {target:?}: {below}. Give the limit instead"
        ))
    })
}
