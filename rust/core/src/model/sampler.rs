//! Draws the observations of a model, one at a time.

use rand::RngExt;
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Gamma, Poisson};

use super::{CountLaw, Model};
use crate::chart::Observation;
use crate::random::Generator;
use crate::{Control, Result};

/// A model made ready for drawing.
#[derive(Debug, Clone)]
pub struct Sampler(Source);

#[derive(Debug, Clone)]
enum Source {
    Lengths { busy: WeightedAliasIndex<f64>, idle: WeightedAliasIndex<f64> },
    Listed(WeightedAliasIndex<f64>),
    Durations(Gamma<f64>),
    Wide { mean: f64, mixing: Option<Gamma<f64>> },
}

impl Sampler {
    pub fn new(model: &Model, control: &Control) -> Result<Self> {
        let table = |law: &CountLaw| {
            WeightedAliasIndex::new(law.head(1e-20).to_vec()).expect("probabilities are valid weights")
        };
        let gamma = |mean: f64, shape: f64| Gamma::new(shape, mean / shape).expect("the model was checked");
        Ok(Self(match (model, model.count_law(control)?) {
            (Model::Queue(queue), Some(busy)) => Source::Lengths {
                idle: table(&queue.arrivals_after_idle(&busy, control)?),
                busy: table(&busy),
            },
            (_, Some(law)) => Source::Listed(table(&law)),
            (&Model::Counts { mean, dispersion }, None) => {
                Source::Wide { mean, mixing: (dispersion > 0.0).then(|| gamma(mean, 1.0 / dispersion)) }
            }
            (_, None) => Source::Durations(gamma(model.mean(), model.mean().powi(2) / model.variance())),
        }))
    }

    /// The next observation. `previous` is the value of the last one, which only a queue remembers.
    #[inline]
    pub fn draw(&self, previous: f64, rng: &mut Generator) -> Observation {
        let value = match &self.0 {
            Source::Lengths { busy, idle } => {
                let evidence = rng.sample(if previous > 0.0 { busy } else { idle }) as f64;
                return Observation { value: (previous - 1.0).max(0.0) + evidence, evidence };
            }
            Source::Listed(table) => rng.sample(table) as f64,
            Source::Durations(gamma) => rng.sample(gamma),
            Source::Wide { mean, mixing } => {
                let rate = mixing.map_or(*mean, |gamma| rng.sample(gamma));
                Poisson::new(rate).map_or(0.0, |poisson| rng.sample(poisson))
            }
        };
        Observation { value, evidence: value }
    }
}
