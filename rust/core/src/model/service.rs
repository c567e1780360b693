//! Service times: finite mixtures of delayed gamma laws, which hold every law that the package offers.

use rand::RngExt;
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Exp1, Gamma};

use crate::error::{non_negative, positive, within};
use crate::random::Generator;
use crate::{Error, Result, ensure};

/// The most values in an empirical law, and the most laws in a mixture.
pub const MAX_COMPONENTS: usize = 10_000_000;

/// A delay, then a gamma time. A shape of zero leaves the delay alone.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Component {
    pub weight: f64,
    pub delay: f64,
    pub shape: f64,
    pub scale: f64,
}

impl Component {
    fn mean(&self) -> f64 {
        self.delay + self.shape * self.scale
    }
}

/// The law of a service time.
#[derive(Debug, Clone, PartialEq)]
pub struct Service {
    pub(crate) components: std::sync::Arc<[Component]>,
    mean: f64,
    variance: f64,
}

impl Service {
    pub fn exponential(mean: f64) -> Result<Self> {
        Self::gamma(1.0, positive("mean", mean)?, 0.0)
    }

    /// `delay` plus a gamma time. A whole `shape` is the order of an Erlang law.
    pub fn gamma(shape: f64, scale: f64, delay: f64) -> Result<Self> {
        Self::from_components(vec![Component {
            weight: 1.0,
            shape: within("shape", positive("shape", shape)?, 1e-4, 1e9)?,
            scale: positive("scale", scale)?,
            delay: non_negative("delay", delay)?,
        }])
    }

    pub fn deterministic(value: f64) -> Result<Self> {
        Self::empirical(&[positive("value", value)?], None)
    }

    /// Takes each of `values`, in proportion to its weight.
    pub fn empirical(values: &[f64], weights: Option<&[f64]>) -> Result<Self> {
        let count = values.len();
        ensure!(
            (1..=MAX_COMPONENTS).contains(&count),
            "values must hold 1 to {MAX_COMPONENTS} times, got {count}"
        );
        if let Some(weights) = weights {
            ensure!(weights.len() == count, "got {count} values but {} weights", weights.len());
        }
        let mut components = Vec::with_capacity(count);
        for (position, &value) in values.iter().enumerate() {
            let weight = weights.map_or(1.0, |weights| weights[position]);
            non_negative("a service time", value)
                .and_then(|_| non_negative("a weight", weight))
                .map_err(|error| Error::Invalid(format!("{error} at position {position}")))?;
            components.push(Component { weight, delay: value, shape: 0.0, scale: 0.0 });
        }
        components.sort_unstable_by(|a, b| a.delay.total_cmp(&b.delay));
        components.dedup_by(|next, kept| {
            let same = next.delay == kept.delay;
            kept.weight += if same { next.weight } else { 0.0 };
            same
        });
        Self::from_components(components)
    }

    /// Follows each law in proportion to its weight.
    pub fn mixture(parts: &[(f64, Self)]) -> Result<Self> {
        ensure!(!parts.is_empty(), "a mixture needs at least one (weight, law) pair");
        let count: usize = parts.iter().map(|(_, law)| law.components.len()).sum();
        ensure!(count <= MAX_COMPONENTS, "a mixture may hold {MAX_COMPONENTS} values and laws, got {count}");
        let mut components = Vec::with_capacity(count);
        for (weight, law) in parts {
            let weight = non_negative("a weight", *weight)?;
            components.extend(law.components.iter().map(|c| Component { weight: weight * c.weight, ..*c }));
        }
        Self::from_components(components)
    }

    fn from_components(mut components: Vec<Component>) -> Result<Self> {
        let total: f64 = components.iter().map(|c| c.weight).sum();
        ensure!(total > 0.0, "the weights must not all be zero");
        components.iter_mut().for_each(|c| c.weight /= total);
        components.retain(|c| c.weight > 0.0);
        let mean = positive("the mean service time", components.iter().map(|c| c.weight * c.mean()).sum())?;
        let spread = |c: &Component| c.weight * (c.shape * c.scale * c.scale + (c.mean() - mean).powi(2));
        let variance = components.iter().map(spread).sum();
        Ok(Self { components: components.into(), mean, variance })
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    pub fn variance(&self) -> f64 {
        self.variance
    }

    pub fn is_exponential(&self) -> bool {
        matches!(*self.components, [Component { shape: 1.0, delay: 0.0, .. }])
    }

    pub fn sampler(&self) -> ServiceSampler {
        let choice = (self.components.len() > 1).then(|| {
            WeightedAliasIndex::new(self.components.iter().map(|c| c.weight).collect())
                .expect("the weights are positive and sum to one")
        });
        let draw = |c: &Component| match c.shape {
            0.0 => Draw::Nothing,
            1.0 => Draw::Exponential(c.scale),
            shape => Draw::Gamma(Gamma::new(shape, c.scale).expect("shape and scale were checked")),
        };
        ServiceSampler { choice, parts: self.components.iter().map(|c| (c.delay, draw(c))).collect() }
    }
}

#[derive(Debug, Clone)]
enum Draw {
    Nothing,
    Exponential(f64),
    Gamma(Gamma<f64>),
}

/// Draws service times.
#[derive(Debug, Clone)]
pub struct ServiceSampler {
    choice: Option<WeightedAliasIndex<f64>>,
    parts: Vec<(f64, Draw)>,
}

impl ServiceSampler {
    #[inline]
    pub fn draw(&self, rng: &mut Generator) -> f64 {
        let (delay, draw) = &self.parts[self.choice.as_ref().map_or(0, |choice| rng.sample(choice))];
        delay
            + match draw {
                Draw::Nothing => 0.0,
                Draw::Exponential(mean) => mean * rng.sample::<f64, _>(Exp1),
                Draw::Gamma(gamma) => rng.sample(gamma),
            }
    }
}
