//! The M/G/1 queue with group arrivals, seen at departures.

use super::counting::{CountLaw, MAX_SUPPORT, compound, convolve};
use super::service::Service;
use crate::error::{non_negative, positive, within};
use crate::simd::{add_scaled, dot, vectorized};
use crate::{Control, Result, ensure};

/// The most customers that may arrive together.
pub const MAX_GROUP_SIZE: usize = 10_000;

/// The largest utilization of a model.
pub const MAX_UTILIZATION: f64 = 1e4;

/// One server, with groups of customers that arrive in a Poisson process.
#[derive(Debug, Clone, PartialEq)]
pub struct Queue {
    arrival_rate: f64,
    service: Service,
    groups: Vec<(usize, f64)>,
}

impl Queue {
    /// `arrival_rate` counts groups. `groups` holds `(size, weight)`; `&[(1, 1.0)]` means single arrivals.
    pub fn new(arrival_rate: f64, service: Service, groups: &[(usize, f64)]) -> Result<Self> {
        let mut total = 0.0;
        for &(size, weight) in groups {
            ensure!(
                (1..=MAX_GROUP_SIZE).contains(&size),
                "a group size must lie between 1 and {MAX_GROUP_SIZE}, got {size}"
            );
            total += non_negative("the weight of a group size", weight)?;
        }
        ensure!(total > 0.0, "group_sizes must give some size a positive weight");
        let mut groups: Vec<_> = groups
            .iter()
            .filter(|group| group.1 > 0.0)
            .map(|&(size, weight)| (size, weight / total))
            .collect();
        groups.sort_by_key(|group| group.0);
        let queue = Self { arrival_rate: positive("arrival_rate", arrival_rate)?, service, groups };
        check_utilization(queue.utilization())?;
        Ok(queue)
    }

    /// An M/M/1 queue whose mean service time is 1.
    pub fn mm1(utilization: f64) -> Result<Self> {
        Self::new(check_utilization(utilization)?, Service::exponential(1.0)?, &[(1, 1.0)])
    }

    /// The same queue with the arrival rate that gives this utilization.
    pub fn at_utilization(&self, utilization: f64) -> Result<Self> {
        let arrival_rate = check_utilization(utilization)? / (self.service.mean() * self.mean_group_size());
        Ok(Self { arrival_rate, ..self.clone() })
    }

    pub fn arrival_rate(&self) -> f64 {
        self.arrival_rate
    }

    pub fn service(&self) -> &Service {
        &self.service
    }

    /// `(size, probability)`, by rising size.
    pub fn groups(&self) -> &[(usize, f64)] {
        &self.groups
    }

    pub fn has_groups(&self) -> bool {
        self.groups.iter().any(|group| group.0 > 1)
    }

    /// The factor that all group sizes share. The queue can empty only once in so many departures.
    pub fn period(&self) -> usize {
        self.groups.iter().fold(0, |divisor, group| gcd(divisor, group.0))
    }

    pub fn mean_group_size(&self) -> f64 {
        self.group_moment(1)
    }

    fn group_moment(&self, power: i32) -> f64 {
        self.groups.iter().map(|&(size, share)| share * (size as f64).powi(power)).sum()
    }

    pub fn utilization(&self) -> f64 {
        self.arrival_rate * self.mean_group_size() * self.service.mean()
    }

    /// The long-run share of departures that leave nobody behind.
    pub fn idle_probability(&self) -> f64 {
        (1.0 - self.utilization()).max(0.0) / self.mean_group_size()
    }

    /// The variance of [`Queue::arrivals`].
    fn arrivals_variance(&self) -> f64 {
        let rate = self.arrival_rate;
        rate * self.service.mean() * self.group_moment(2)
            + (rate * self.mean_group_size()).powi(2) * self.service.variance()
    }

    /// The long-run mean and variance of the arrivals per service. Both allow for the rest of a group that
    /// ends an idle period, which a queue length cannot tell from arrivals during the service.
    pub(super) fn long_run_arrivals(&self) -> (f64, f64) {
        let (idle, size) = (self.idle_probability(), self.mean_group_size());
        let rest = idle * (size - 1.0);
        let rest_squared = idle * (self.group_moment(2) - 2.0 * size + 1.0);
        (self.utilization() + rest, self.arrivals_variance() + rest_squared - rest * rest)
    }

    /// How far the variance of the arrivals per service passes a Poisson law's, over their squared mean.
    pub(super) fn dispersion(&self) -> f64 {
        if self.has_groups() {
            let (mean, variance) = self.long_run_arrivals();
            ((variance - mean) / (mean * mean)).max(0.0)
        } else {
            self.service.variance() / self.service.mean().powi(2)
        }
    }

    /// The law of the arrivals during one service.
    pub fn arrivals(&self, control: &Control) -> Result<CountLaw> {
        let mut weights = Vec::new();
        for part in self.service.components.iter() {
            control.check()?;
            let mut law = compound(self.arrival_rate * part.delay, 0.0, &self.groups, control)?;
            if part.shape > 0.0 {
                let mean = self.arrival_rate * part.shape * part.scale;
                law = convolve(&law, &compound(mean, 1.0 / part.shape, &self.groups, control)?, control)?;
            }
            weights.resize(weights.len().max(law.len()), 0.0);
            add_scaled(&mut weights, part.weight, &law);
        }
        Ok(CountLaw::from_weights(weights))
    }

    /// The law of the queue length after a service that ends an idle period: `arrivals`, which must come
    /// from [`Queue::arrivals`], plus the rest of the first group.
    pub fn arrivals_after_idle(&self, arrivals: &CountLaw, control: &Control) -> Result<CountLaw> {
        let mut rest = vec![0.0; self.groups[self.groups.len() - 1].0];
        self.groups.iter().for_each(|&(size, share)| rest[size - 1] += share);
        convolve(&rest, arrivals.probabilities(), control).map(CountLaw::from_weights)
    }

    /// Refuses a queue that grows without end. `purpose` says what needs it to be stable.
    pub fn check_stable(&self, purpose: &str) -> Result<()> {
        let utilization = self.utilization();
        ensure!(utilization < 1.0, "{purpose} needs a utilization below 1, got {utilization:?}");
        Ok(())
    }

    /// The long-run mean of the queue length at departures.
    pub fn mean_length(&self) -> Result<f64> {
        self.check_stable("a steady state")?;
        let (load, size) = (self.utilization(), self.mean_group_size());
        let pairs = self.arrivals_variance() + load * load - load;
        Ok(load + pairs / (2.0 * (1.0 - load)) + (self.group_moment(2) - size) / (2.0 * size))
    }

    /// The long-run probabilities of the lengths `0..size` at departures. Without `size`, enough of them
    /// to leave out less than 1e-12.
    ///
    /// Each term balances the crossings of one level, so the recursion adds positive numbers only and keeps
    /// its relative accuracy at any load.
    pub fn steady_state(&self, size: Option<usize>, control: &Control) -> Result<Vec<f64>> {
        let mean = self.mean_length()?;
        let wanted = size.map_or(30.0 * mean, |size| size as f64);
        ensure!(
            wanted <= MAX_SUPPORT as f64,
            "a steady state may list {MAX_SUPPORT} lengths, and this one needs about {wanted:.0}; give a smaller size"
        );
        let busy = self.arrivals(control)?;
        let idle = self.arrivals_after_idle(&busy, control)?;
        let reach = busy.probabilities().len();
        // jumps[reach - d] is the chance to rise by d or more from a busy queue.
        let jumps: Vec<f64> = (1..=reach).rev().map(|rise| busy.at_least(rise + 1)).collect();
        let mut shares = vec![self.idle_probability()];
        while shares.len() < size.unwrap_or(MAX_SUPPORT) {
            let length = shares.len();
            if length % 256 == 0 {
                control.check()?;
            }
            let recent = &shares[length.saturating_sub(reach).max(1)..];
            let upward = vectorized(
                #[inline(always)]
                || dot(recent, &jumps[reach - recent.len()..]),
            );
            let share = (shares[0] * idle.at_least(length) + upward) / busy.at(0);
            if size.is_none() && share * (1.0 + mean + reach as f64) < 1e-13 && length as f64 > mean {
                break;
            }
            shares.push(if share < f64::MIN_POSITIVE { 0.0 } else { share });
        }
        shares.truncate(size.unwrap_or(MAX_SUPPORT));
        Ok(shares)
    }
}

fn check_utilization(value: f64) -> Result<f64> {
    within("utilization", positive("utilization", value)?, 1e-9, MAX_UTILIZATION)
}

fn gcd(left: usize, right: usize) -> usize {
    if right == 0 { left } else { gcd(right, left % right) }
}

/// The least common multiple of two periods.
pub(crate) fn common_period(left: usize, right: usize) -> usize {
    left / gcd(left, right) * right
}
