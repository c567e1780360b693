//! The quasi-stationary distribution, and the time until a queue leaves it.

use super::Perron;
use super::chain::{Chain, MAX_WORK};
use super::elsner::{Elsner, MAX_ORDER};
use super::factors::check_size;
use super::level::lowest_level;
use super::noda::noda;
use super::region::Region;
use crate::model::Queue;
use crate::run_length::{Hazards, MAX_MEAN, Method, RunLength};
use crate::simd::sum;
use crate::{Control, Error, Result, ensure};

/// How to find the eigenvalue.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Iteration {
    Elsner,
    Noda,
}

/// The law of the length of a queue that has long stayed at or below a level.
#[derive(Debug, Clone)]
pub struct QuasiStationary {
    /// Its left vector is the distribution.
    pub perron: Perron,
    /// One less the eigenvalue, summed from the tails of the arrival law.
    pub exit_probability: f64,
    pub(super) chain: Chain,
}

/// The distribution on the lengths `0..=level`.
pub fn quasi_stationary(
    queue: &Queue,
    level: usize,
    iteration: Iteration,
    control: &Control,
) -> Result<QuasiStationary> {
    let found = QuasiStationary::new(queue, Chain::new(queue, control)?, level, iteration, control)?;
    ensure!(
        found.perron.right.iter().all(|value| value.is_finite()),
        "at a utilization of {:?} the right vector of level {level} overflows; choose a lower level",
        queue.utilization()
    );
    Ok(found)
}

impl QuasiStationary {
    /// `chain` must be that of `queue`.
    pub(super) fn new(
        queue: &Queue,
        chain: Chain,
        level: usize,
        iteration: Iteration,
        control: &Control,
    ) -> Result<Self> {
        check_size(level, chain.support())?;
        ensure!(
            level >= lowest_level(queue),
            "level must be at least {}: the smallest group takes an empty queue past a lower one",
            lowest_level(queue)
        );
        ensure!(
            chain.fall() > 1e-80,
            "at a utilization of {:?} the queue all but never shrinks, so it cannot stay below a level",
            chain.utilization
        );
        let mut perron = match iteration {
            Iteration::Noda => noda(&chain, level, control)?,
            Iteration::Elsner => Elsner::default()
                .solve(matrix(&chain, level)?, level + 1, control)
                .map_err(|error| match error {
                    Error::NoConvergence(message) => {
                        let reached = message.rsplit_once(". ").map_or(message.as_str(), |parts| parts.0);
                        Error::NoConvergence(format!("{reached}. Use method=\"noda\" at this level"))
                    }
                    other => other,
                })?,
        };
        let mut stays = vec![0.0; level + 1];
        let exit_probability = chain.carry(&perron.left, 0, &mut stays, 0).min(1.0);
        let eigenvalue = if exit_probability < 0.5 { 1.0 - exit_probability } else { sum(&stays) };
        perron.bracket = (perron.bracket.0.min(eigenvalue), perron.bracket.1.max(eigenvalue).min(1.0));
        perron.eigenvalue = eigenvalue;
        Ok(Self { perron, exit_probability, chain })
    }

    /// The distribution by the faster iteration.
    pub(super) fn of(queue: &Queue, level: usize, control: &Control) -> Result<Self> {
        Self::new(queue, Chain::new(queue, control)?, level, Iteration::Noda, control)
    }

    pub fn level(&self) -> usize {
        self.perron.left.len() - 1
    }

    /// The chance to rise above the level at the next departure of `chain`, which must be large enough to
    /// condition on.
    pub(super) fn exit_under(&self, chain: &Chain) -> Result<f64> {
        let exit = chain.carry(&self.perron.left, 0, &mut [], self.level() + 1);
        ensure!(
            exit > 1e-200,
            "the queue all but never rises above level {}, so there are no excursions; choose a lower level",
            self.level()
        );
        Ok(exit)
    }

    /// The mean departures that an excursion of `chain` stays above the level: by Theorems 1 and 3, its mean
    /// first height over `1 - ρ`. Infinite for a queue that is not stable.
    pub(super) fn mean_excursion_length(&self, chain: &Chain) -> Result<f64> {
        let (level, shares) = (self.level(), &self.perron.left);
        let from_idle: f64 =
            (level + 1..chain.idle.probabilities().len()).map(|n| chain.idle.at_least(n)).sum();
        // `excess` is the mean of the arrivals past the `count - 1` that take a length to the level.
        let (mut excess, mut height) = (0.0, shares[0] * from_idle);
        for count in (2..chain.support()).rev() {
            excess += chain.busy.at_least(count);
            if count <= level + 1 {
                height += shares[level + 2 - count] * excess;
            }
        }
        Ok(height / self.exit_under(chain)? / (1.0 - chain.utilization).max(0.0))
    }
}

/// The transitions among the lengths `0..=level`, row by row.
fn matrix(chain: &Chain, level: usize) -> Result<Vec<f64>> {
    ensure!(level < MAX_ORDER, "Elsner's iteration takes levels below {MAX_ORDER}; use method=\"noda\"");
    let row = |length| {
        let (floor, law) = chain.row(length);
        (0..=level).map(move |next| next.checked_sub(floor).map_or(0.0, |count| law.at(count)))
    };
    Ok((0..=level).flat_map(row).collect())
}

/// The departures until a queue first rises above the level.
#[derive(Clone)]
pub struct Activation {
    pub time: RunLength,
    /// `(C, η)` such that the chance to outlast `n` departures approaches `C η^n`. `None` for a queue that
    /// cannot stay at or below the level.
    pub asymptote: Option<(f64, f64)>,
}

/// The queue starts in the quasi-stationary distribution of `baseline`, and then follows `actual`.
pub fn activation(baseline: &Queue, level: usize, actual: &Queue, control: &Control) -> Result<Activation> {
    let start = QuasiStationary::of(baseline, level, control)?;
    let (hazards, asymptote) = if actual == baseline {
        (Hazards::new(vec![start.exit_probability], 1, 1e-12), Some((1.0, start.perron.eigenvalue)))
    } else {
        let (chain, shares) = (Chain::new(actual, control)?, &start.perron.left);
        let region = Region { level, heights: vec![0], defers: false };
        let Some(hazards) = region.hazards([&chain, &chain], shares.clone(), 0, 0.0, control)? else {
            return Err(Error::Invalid(format!(
                "at level {level} and a utilization of {:?}, the time to activation takes more than \
                 {MAX_WORK:e} multiplications, which is the limit",
                chain.utilization
            )));
        };
        let asymptote = match QuasiStationary::new(actual, chain, level, Iteration::Noda, control) {
            Ok(QuasiStationary { perron, .. }) => {
                let terms = shares.iter().zip(&perron.right).filter(|(share, _)| **share > 0.0);
                Some((terms.map(|(share, right)| share * right).sum(), perron.eigenvalue))
            }
            Err(Error::Invalid(_)) => None,
            Err(error) => return Err(error),
        };
        (hazards, asymptote)
    };
    let time = hazards.into_run_length(Method::Exact, 0.0);
    ensure!(
        time.mean <= MAX_MEAN,
        "the queue all but never rises above level {level}: the mean time is past the limit of {MAX_MEAN:e} departures"
    );
    Ok(Activation { time, asymptote })
}
