//! Baselines: what a healthy stream of observations looks like.

mod counting;
mod family;
mod queue;
mod sampler;
mod service;

pub use counting::{CountLaw, MAX_SUPPORT};
pub use family::Family;
pub(crate) use queue::common_period;
pub use queue::{MAX_GROUP_SIZE, MAX_UTILIZATION, Queue};
pub(crate) use sampler::BLOCK;
pub use sampler::Sampler;
pub use service::{MAX_COMPONENTS, Service, ServiceSampler};

use crate::error::{positive, within};
use crate::{Control, Result, ensure};

/// The largest mean of [`Model::counts`].
pub const MAX_COUNT_MEAN: f64 = 1e12;

/// The law of a stream of observations.
#[derive(Debug, Clone, PartialEq)]
pub enum Model {
    /// Observations are the queue lengths that departures leave behind.
    Queue(Queue),
    /// Observations are independent gamma times.
    Durations { mean: f64, shape: f64 },
    /// Observations are independent counts with variance `mean + dispersion * mean²`.
    Counts { mean: f64, dispersion: f64 },
}

/// A valid observation.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Observation {
    /// As it was given.
    pub value: f64,
    /// Its independent part: for a queue length, the arrivals during the last service; else the value.
    pub evidence: f64,
}

/// What an observation is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Lengths,
    Durations,
    Counts,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Lengths => "queue lengths",
            Self::Durations => "durations",
            Self::Counts => "counts",
        }
    }
}

impl Model {
    /// An M/M/1 queue at the given utilization.
    pub fn mm1(utilization: f64) -> Result<Self> {
        Queue::mm1(utilization).map(Self::Queue)
    }

    pub fn durations(mean: f64, cv: f64) -> Result<Self> {
        let cv = within("cv", cv, 1e-3, 100.0)?;
        Ok(Self::Durations { mean: positive("mean", mean)?, shape: 1.0 / (cv * cv) })
    }

    /// Poisson counts if the variance equals the mean, negative binomial ones if it is larger.
    pub fn counts(mean: f64, variance: f64) -> Result<Self> {
        within("mean", positive("mean", mean)?, 1e-9, MAX_COUNT_MEAN)?;
        ensure!(
            positive("variance", variance)? >= mean,
            "variance must be at least the mean ({mean:?}), got {variance:?}; leave it out for Poisson counts"
        );
        let dispersion = (variance - mean) / (mean * mean);
        ensure!(
            dispersion * mean.min(1.0) <= 1e4,
            "variance {variance:?} is too large for a mean of {mean:?}: such counts are nearly all zero"
        );
        Ok(Self::Counts { mean, dispersion })
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Queue(_) => Kind::Lengths,
            Self::Durations { .. } => Kind::Durations,
            Self::Counts { .. } => Kind::Counts,
        }
    }

    /// The level that users speak of: a queue's utilization, or else the mean.
    pub fn level(&self) -> f64 {
        match *self {
            Self::Queue(ref queue) => queue.utilization(),
            Self::Durations { mean, .. } | Self::Counts { mean, .. } => mean,
        }
    }

    /// The same model at another level. A queue changes its arrival rate; the others keep their shape.
    pub fn at_level(&self, level: f64) -> Result<Self> {
        Ok(match *self {
            Self::Queue(ref queue) => Self::Queue(queue.at_utilization(level)?),
            Self::Durations { shape, .. } => Self::Durations { mean: positive("mean", level)?, shape },
            Self::Counts { dispersion, .. } => {
                Self::Counts { mean: within("mean", level, 1e-9, MAX_COUNT_MEAN)?, dispersion }
            }
        })
    }

    /// The long-run mean of the evidence: of the arrivals per service for a queue, else of the observations.
    pub fn mean(&self) -> f64 {
        match self {
            Self::Queue(queue) => queue.long_run_arrivals().0,
            _ => self.level(),
        }
    }

    /// The level at which the evidence would have this long-run `mean`: the inverse of [`Model::mean`].
    pub fn level_at(&self, mean: f64) -> f64 {
        match self {
            Self::Queue(queue) if queue.has_groups() && mean < 1.0 => {
                (1.0 - (1.0 - mean) * queue.mean_group_size()).max(0.0)
            }
            _ => mean,
        }
    }

    /// The long-run variance of one piece of evidence.
    pub fn variance(&self) -> f64 {
        match self {
            Self::Queue(queue) => queue.long_run_arrivals().1,
            _ => self.family().variance(self.level()),
        }
    }

    /// The family in which likelihood charts weigh the evidence. It is exact for durations, for counts, and
    /// for single arrivals to gamma or constant service. For other queues it has the right mean and variance.
    pub fn family(&self) -> Family {
        match *self {
            Self::Queue(ref queue) => Family::Count { dispersion: queue.dispersion() },
            Self::Durations { shape, .. } => Family::Gamma { shape },
            Self::Counts { dispersion, .. } => Family::Count { dispersion },
        }
    }

    /// The probabilities of whole-number evidence (for a queue, after a departure that left someone behind).
    /// `None` for durations, and for counts spread too widely to list.
    pub fn count_law(&self, control: &Control) -> Result<Option<CountLaw>> {
        match *self {
            Self::Queue(ref queue) => queue.arrivals(control).map(Some),
            Self::Durations { .. } => Ok(None),
            Self::Counts { mean, dispersion } => {
                let reach = mean + 15.0 * self.variance().sqrt() + 100.0 * dispersion * mean;
                if reach > (MAX_SUPPORT / 2) as f64 {
                    return Ok(None);
                }
                CountLaw::mixed_poisson(mean, dispersion, control).map(Some)
            }
        }
    }

    /// Refuses a model whose observations are of another kind than this one's.
    pub fn check_same_kind(&self, name: &str, other: &Self) -> Result<()> {
        ensure!(
            self.kind() == other.kind(),
            "{name} describes {}, but the baseline describes {}",
            other.kind().name(),
            self.kind().name()
        );
        Ok(())
    }
}
