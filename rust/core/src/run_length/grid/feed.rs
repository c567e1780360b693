//! The queue that feeds a walk under group arrivals.

use crate::model::{CountLaw, Queue};
use crate::{Control, Result};

/// A queue's two laws of evidence, and its steady state as far as any cap reaches.
pub struct Feed {
    pub busy: CountLaw,
    pub idle: CountLaw,
    steady: Option<CountLaw>,
    /// About how many departures it takes the queue to forget its length.
    pub memory: f64,
    pub period: usize,
}

/// The highest cap.
pub const MAX_CAP: usize = 1024;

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

    /// A length that the queue passes less than this share of the time. Zero if it grows without end, since
    /// it then never comes back from a cap.
    pub fn usual_length(&self, tail: f64) -> usize {
        self.steady.as_ref().map_or(0, |steady| steady.head(tail).len())
    }

    /// The chance that a queue of at least `cap` is of exactly `cap`.
    pub fn at_cap(&self, cap: usize) -> f64 {
        let share = |steady: &CountLaw| steady.at(cap) / steady.at_least(cap);
        self.steady.as_ref().map_or(0.0, |steady| share(steady).min(1.0))
    }

    /// The values of the evidence that can matter to a mean run length of about `rarity`.
    pub fn values(&self, rarity: f64) -> usize {
        self.idle.head(1e-4 / rarity).len()
    }
}
