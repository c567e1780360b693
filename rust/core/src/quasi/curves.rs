//! Profile curves: the quantiles of the queue length at each step of an excursion.

use super::chain::{LANES, MAX_WORK, rescale};
use super::distribution::QuasiStationary;
use crate::error::{probability, within};
use crate::model::{MAX_SUPPORT, Queue};
use crate::simd::{sum, vectorized};
use crate::{Control, Result, ensure};

/// The most steps of a curve.
pub const MAX_HORIZON: usize = 10_000;

/// The range of a coverage.
pub const COVERAGE_RANGE: (f64, f64) = (0.001, 0.999_999_999);

/// The most curves in one call.
const MAX_CURVES: usize = 1_000;

/// The thesis's default horizon is the first by which all but `REMAINDER` of the time above the level has
/// passed, or else `LONGEST_DEFAULT`.
const REMAINDER: f64 = 1e-5;
const LONGEST_DEFAULT: usize = 300;

/// A first attempt follows only the lengths that hold more than this share of the excursions.
const SLIGHT: f64 = 1e-34;

/// Curves for the steps 1, 2, ... up to the horizon.
#[derive(Debug, Clone, PartialEq)]
pub struct Profile {
    /// For each coverage, the least length that covers that share of the excursions still going at each step.
    pub curves: Vec<Vec<usize>>,
    /// The chance that an excursion starts at the next departure and is still going at each step.
    pub masses: Vec<f64>,
    /// The mean departures in an excursion, with no horizon.
    pub mean_excursion_length: f64,
    /// A bound on the probability that truncation has taken from any of `masses`.
    pub truncated_mass: f64,
}

/// The curves of the excursions above `level` that leave from its quasi-stationary distribution.
pub fn profile_curves(
    queue: &Queue,
    level: usize,
    coverages: &[f64],
    horizon: Option<usize>,
    control: &Control,
) -> Result<Profile> {
    QuasiStationary::of(queue, level, control)?.profile(coverages, horizon, control)
}

impl QuasiStationary {
    pub(super) fn profile(
        &self,
        coverages: &[f64],
        horizon: Option<usize>,
        control: &Control,
    ) -> Result<Profile> {
        let (count, steps) = (coverages.len(), horizon.unwrap_or(LONGEST_DEFAULT));
        ensure!(
            (1..=MAX_CURVES).contains(&count),
            "coverage must hold 1 to {MAX_CURVES} values, got {count}"
        );
        for &coverage in coverages {
            within("coverage", probability("coverage", coverage)?, COVERAGE_RANGE.0, COVERAGE_RANGE.1)?;
        }
        ensure!(
            (1..=MAX_HORIZON).contains(&steps),
            "horizon must lie between 1 and {MAX_HORIZON}, got {steps}"
        );
        let (mut height, mut slight) = (self.chain.spread(steps) as usize, SLIGHT);
        loop {
            ensure!(
                steps as f64 * self.chain.carry_work(height + steps / 2) <= MAX_WORK,
                "curves to horizon {steps} take more than {MAX_WORK:e} multiplications for this queue, which is \
                 the limit; choose a shorter horizon"
            );
            if let Some(profile) =
                self.follow(coverages, steps, horizon.is_none(), (height, slight), control)?
            {
                return Ok(profile);
            }
            (height, slight) = (2 * height, 0.0);
        }
    }

    /// `None` if a curve may end more than `height` above the level, or if the `slight` shares that were cut off
    /// may matter. They do under a light load, where excursions that last must first climb high.
    ///
    /// A queue falls by at most one. So one that is more than the remaining steps above `height` stays above
    /// every curve to the end, and all those share one number, `far`.
    fn follow(
        &self,
        coverages: &[f64],
        steps: usize,
        may_stop: bool,
        (height, slight): (usize, f64),
        control: &Control,
    ) -> Result<Option<Profile>> {
        let (chain, above, exit) = (&self.chain, self.level() + 1, self.exit_under(&self.chain)?);
        let mut profile = Profile {
            curves: vec![Vec::with_capacity(steps); coverages.len()],
            masses: Vec::with_capacity(steps),
            mean_excursion_length: self.mean_excursion_length(chain)?,
            truncated_mass: 0.0,
        };
        let mut rising: Vec<usize> = (0..coverages.len()).collect();
        rising.sort_by(|&left, &right| coverages[left].total_cmp(&coverages[right]));
        let (mut shares, mut from, mut next) = (self.perron.left.clone(), 0, Vec::new());
        let (mut far, mut mass, mut time, mut width, mut cut) = (0.0, 1.0, 0.0, LANES, 0.0);
        for step in 0..steps {
            if step % 4 == 3 {
                control.check()?;
            }
            let full = height + steps - step;
            loop {
                next.resize(if slight > 0.0 { width.min(full) } else { full }, 0.0);
                let over = chain.carry(&shares, from, &mut next, above);
                if next.len() == full {
                    far += over;
                    break;
                }
                if over < slight * if step == 0 { exit } else { 1.0 } {
                    cut += mass * over;
                    break;
                }
                width += LANES * (1 + width / 256);
            }
            let kept = vectorized(
                #[inline(always)]
                || {
                    let kept = far + sum(&next);
                    rescale(&mut next, 1.0 / kept);
                    kept
                },
            );
            std::mem::swap(&mut shares, &mut next);
            // A step leaves out only what the arrival law does: terms of under 1e-40 each.
            profile.truncated_mass += mass * MAX_SUPPORT as f64 * 1e-40;
            (from, far, mass) = (above, far / kept, mass * kept);
            let (mut covered, mut lengths) = (0.0, 0);
            for &curve in &rising {
                while covered < coverages[curve] {
                    let Some(share) = shares.get(lengths) else { return Ok(None) };
                    (covered, lengths) = (covered + share, lengths + 1);
                }
                profile.curves[curve].push(self.level() + lengths);
            }
            profile.masses.push(mass);
            time += mass / exit;
            if may_stop && time >= (1.0 - REMAINDER) * profile.mean_excursion_length {
                break;
            }
        }
        profile.truncated_mass += cut;
        Ok((cut <= 1e-16 * mass).then_some(profile))
    }
}
