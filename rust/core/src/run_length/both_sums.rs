//! The mean run length of a two-sided CUSUM chart under group arrivals, from its two sums alone.
//!
//! When either sum alarms the other is at zero, so only the queue ties them together. Take a weighted mean of
//! the two sums' remaining run lengths, and add for each sum the mean of some value of the queue length at its
//! alarm. That total falls by one for each observation on average. With the weight and the values that make it
//! zero at every alarm, it is the chart's own run length.
//!
//! The values are found in rounds. Those at a lower alarm start from zero, which is exact if the queue is then empty.

use super::MAX_MEAN;
use crate::Result;
use crate::simd::{dot, sum};

/// A round leaves about the chance of an upper alarm within one busy period. If that is too large for this many
/// rounds, runs are short, and a grid follows them quickly.
const MAX_ROUNDS: usize = 12;

/// What a sum does from zero, by the queue length at the start. The last entries stand for all longer queues.
pub struct ByLength {
    pub means: Vec<f64>,
    /// The mean of a given value of the queue length at the alarm.
    pub handed: Vec<f64>,
}

/// The entry for a queue length, where the last stands for all longer queues, and none for zeros.
pub fn at_length(values: &[f64], length: usize) -> f64 {
    values.get(length).or(values.last()).copied().unwrap_or(0.0)
}

/// Where one cycle of an upper sum leads.
pub struct Exits {
    /// The chance of an alarm, by the queue length that it leaves.
    pub alarms: Vec<f64>,
    /// The chance that the sum returns to zero and the run then lasts until a customer's service begins, by the
    /// number who wait behind that customer.
    pub services: Vec<f64>,
}

/// An upper sum alone.
pub struct Rise {
    pub mean: f64,
    /// The chance that the run ends between one empty queue with the sum at zero and the next.
    pub ends: f64,
    pub idle: Exits,
    /// `None` if the sum is at zero only when the queue is empty.
    pub customer: Option<Customer>,
    /// The greatest age to which a cycle was followed.
    pub oldest: usize,
}

/// The way from a sum at zero beside a busy queue to the same with one customer fewer.
pub struct Customer {
    /// Those of its first cycle, which count lengths as if nobody waited behind.
    pub exits: Exits,
    /// The mean observations in that cycle.
    pub time: f64,
    /// The chance that the run lasts all the way.
    pub outlasts: f64,
}

impl Customer {
    /// The mean of `values` at an alarm on the way, by the number who wait behind, for as many lengths.
    fn handed(&self, values: &[f64]) -> Vec<f64> {
        let (Exits { alarms, services }, count) = (&self.exits, values.len());
        let values = padded(values, count + alarms.len());
        let longest = values[count - 1] * sum(alarms) / (1.0 - sum(services));
        let (again, later) = services.split_first().unwrap_or((&0.0, &[]));
        let mut handed = vec![longest; count + later.len()];
        for behind in (0..count).rev() {
            handed[behind] =
                (dot(alarms, &values[behind..]) + dot(later, &handed[behind + 1..])) / (1.0 - again);
        }
        handed.truncate(count);
        handed
    }

    /// The total of what `each` customer brings until the queue is empty or the run ends, by the queue length.
    fn until_empty(&self, each: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut totals = vec![0.0];
        each.for_each(|own| totals.push(own + self.outlasts * totals[totals.len() - 1]));
        totals
    }
}

impl Rise {
    /// The mean of `values` at the alarm, from an empty queue.
    fn handed(&self, values: &[f64]) -> f64 {
        let weigh = |chances: &[f64], values: &[f64]| dot(chances, &padded(values, chances.len()));
        let later = self.customer.as_ref().map(|one| weigh(&self.idle.services, &one.handed(values)));
        (weigh(&self.idle.alarms, values) + later.unwrap_or(0.0)) / self.ends
    }

    /// The mean of the chart that has a `lower` sum too, within the relative `tolerance`. That sum is solved for
    /// given values at its alarm. `None` if it cannot be, or if the rounds do not settle.
    ///
    /// `at_lower` keeps those values. It may start empty, but those of a nearby limit save rounds.
    pub fn with_lower(
        &self,
        tolerance: f64,
        at_lower: &mut Vec<f64>,
        mut lower: impl FnMut(&[f64]) -> Result<Option<ByLength>>,
    ) -> Result<Option<f64>> {
        for _ in 0..MAX_ROUNDS {
            let Some(ByLength { means, handed }) = lower(at_lower)? else { return Ok(None) };
            // A solver stops short on a sum that never alarms.
            if means[0] > MAX_MEAN || !self.mean.is_finite() {
                return Ok(Some(means[0].min(self.mean)));
            }
            let (rest, extra) = (self.handed(&means), self.handed(&handed));
            let [upper_weight, lower_weight] =
                [rest + extra, self.mean - extra].map(|part| part / (self.mean + rest));
            let at_upper: Vec<f64> =
                means.iter().zip(&handed).map(|(mean, handed)| lower_weight * mean + handed).collect();
            let Some(customer) = &self.customer else { return Ok(Some(at_upper[0])) };
            let time = upper_weight * customer.time / (1.0 - sum(&customer.exits.services));
            let next = customer.until_empty(customer.handed(&at_upper).iter().map(|handed| handed - time));
            let is_settled = |(length, value): (usize, &f64)| {
                (value - at_length(at_lower, length)).abs() <= tolerance * at_upper[0]
            };
            if next.iter().enumerate().all(is_settled) {
                return Ok(Some(at_upper[0]));
            }
            *at_lower = next;
        }
        Ok(None)
    }
}

fn padded(values: &[f64], count: usize) -> Vec<f64> {
    (0..count).map(|length| at_length(values, length)).collect()
}
