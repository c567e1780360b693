//! The two signals as one rule, so that it can be simulated as any other.

use crate::chart::{Observation, Rule, Side, Wlrt};
use crate::error::positive;
use crate::model::{Model, Queue};
use crate::{Result, ensure};

/// An observation's `value` is a customer's gap, and its `evidence` the service time.
#[derive(Debug, Clone)]
pub struct Pair {
    /// For the gaps and for the service times. Their own limit is up to a factor of two below `limit`: moving
    /// it takes microseconds, and a calibration raises `limit` at every record of every path.
    pub signals: [Wlrt; 2],
    limit: f64,
}

/// The gamma laws with the means and the spreads of a queue's gaps and service times.
pub fn gamma_laws(name: &str, queue: &Queue) -> Result<[Model; 2]> {
    ensure!(
        !queue.has_groups(),
        "{name} must have single arrivals: complete sampling takes the gaps as exponential"
    );
    let service = queue.service();
    let cv = (service.variance().sqrt() / service.mean()).clamp(1e-3, 100.0);
    Ok([Model::durations(1.0 / queue.arrival_rate(), 1.0)?, Model::durations(service.mean(), cv)?])
}

impl Pair {
    pub fn new(baseline: &Queue, smoothing: f64, side: Side) -> Result<Self> {
        let [gaps, services] = gamma_laws("baseline", baseline)?;
        let opposite = match side {
            Side::Upper => Side::Lower,
            Side::Lower => Side::Upper,
            Side::Both => Side::Both,
        };
        let signals = [Wlrt::new(&gaps, smoothing, opposite)?, Wlrt::new(&services, smoothing, side)?];
        Ok(Self { signals, limit: f64::INFINITY })
    }

    pub fn statistics(&self) -> [f64; 2] {
        self.signals.each_ref().map(Wlrt::statistic)
    }
}

impl Rule for Pair {
    type State = [f64; 2];

    #[inline(always)]
    fn step(&mut self, Observation { value: gap, evidence: service }: Observation) -> bool {
        let [gaps, services] = &mut self.signals;
        let near = gaps.step(Observation { value: gap, evidence: gap })
            | services.step(Observation { value: service, evidence: service });
        near && self.statistic() > self.limit
    }

    fn restart(&mut self) {
        self.signals.iter_mut().for_each(Wlrt::restart);
    }

    fn statistic(&self) -> f64 {
        let [gaps, services] = self.statistics();
        gaps.max(services)
    }

    fn limit(&self) -> f64 {
        self.limit
    }

    fn set_limit(&mut self, limit: f64) -> Result<()> {
        self.limit = positive("limit", limit)?;
        if !(limit / 2.0..=limit).contains(&self.signals[0].limit()) {
            self.signals.iter_mut().try_for_each(|signal| signal.set_limit(limit))?;
        }
        Ok(())
    }

    fn state(&self) -> [f64; 2] {
        self.signals.each_ref().map(Wlrt::state)
    }

    fn restore(&mut self, means: [f64; 2]) -> Result<()> {
        self.signals.iter_mut().zip(means).try_for_each(|(signal, mean)| signal.restore(mean))
    }
}
