//! The performance measures of the thesis's chapter 4.

use super::chain::{Chain, rescale};
use super::design::Design;
use super::distribution::QuasiStationary;
use super::monitor::Outcome;
use crate::model::Queue;
use crate::simd::sum;
use crate::{Control, Result};

/// The decision at one step of an excursion.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Measures {
    /// The chance that an excursion starts at the next departure and awaits a decision at this step.
    pub pending: f64,
    /// The same, given that it starts.
    pub pending_given_exit: f64,
    /// Given that it is pending: the chance that it is back at the level.
    pub returns: f64,
    /// Given that it is pending: the chance that it is above the curve.
    pub crosses: f64,
    /// Given that it is pending: the chance that it is between the two.
    pub stays: f64,
}

/// How excursions end.
#[derive(Debug, Clone, PartialEq)]
pub struct Performance {
    /// For the steps 1, 2, ... up to the horizon. Where nothing is pending, all are zero.
    pub steps: Vec<Measures>,
    /// The chance of each of [`Outcome::ALL`], given an excursion.
    pub outcomes: [f64; 5],
    /// The mean departures in an excursion, were it followed until it returns.
    pub mean_excursion_length: f64,
}

impl Design {
    /// The queue starts in the quasi-stationary distribution of `baseline`, and then follows `actual`.
    pub fn performance(&self, baseline: &Queue, actual: &Queue, control: &Control) -> Result<Performance> {
        let (start, chain) =
            (QuasiStationary::of(baseline, self.level, control)?, Chain::new(actual, control)?);
        let (exit, above) = (start.exit_under(&chain)?, self.level + 1);
        let mut performance = Performance {
            steps: vec![Measures::default(); self.curve.len()],
            outcomes: [0.0; 5],
            mean_excursion_length: start.mean_excursion_length(&chain)?,
        };
        let (mut shares, mut from, mut pending) = (start.perron.left, 0, 1.0);
        for ((step, &ceiling), measures) in (1..).zip(&self.curve).zip(&mut performance.steps) {
            control.check()?;
            let mut next = vec![0.0; ceiling - self.level];
            let returns = if from == above { chain.fall() * shares[0] } else { 0.0 };
            let (crosses, stays) = (chain.carry(&shares, from, &mut next, above), sum(&next));
            let total = returns + crosses + stays;
            *measures = Measures {
                pending: pending * exit,
                pending_given_exit: pending,
                returns: returns / total,
                crosses: crosses / total,
                stays: stays / total,
            };
            performance.outcomes[Outcome::ChanceReturn as usize] += pending * measures.returns;
            performance.outcomes[self.crossing(step) as usize] += pending * measures.crosses;
            pending *= measures.stays;
            if !(stays > 1e-280) {
                break;
            }
            rescale(&mut next, 1.0 / stays);
            (shares, from) = (next, above);
        }
        performance.outcomes[Outcome::LongExcursion as usize] = pending;
        Ok(performance)
    }
}
