//! The laws of a stream as lists of values, so that any of them can be tilted in one way.

use crate::model::{CountLaw, Model, Queue, Service};
use crate::run_length::gamma_tails::Tails;
use crate::{Control, Result};

/// Tails below this cannot matter to a mean run length that is within the limit.
const NEGLIGIBLE: f64 = 1e-22;

/// Neighbouring values become one, at their mean, while they hold less than this share of the tail beyond them.
/// That moves a tail's chance by half as much at most, and by far less on average.
const MERGED: f64 = 0.02;

/// What is simulated.
#[derive(Clone, Copy)]
pub(crate) enum Stream<'a> {
    Observations(&'a Model),
    /// A gap and a service time for each customer.
    Customers(&'a Queue),
}

/// How an observation comes from the tables.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// A draw from the one table.
    Plain,
    /// A queue length. The arrivals come from the first table, or from the last if the queue was empty.
    Lengths,
    /// A draw from each of two tables.
    Pairs,
}

impl Stream<'_> {
    pub(super) fn tables(self, control: &Control) -> Result<(Form, Vec<Table>)> {
        Ok(match self {
            Self::Customers(queue) => {
                let gaps = Table::of_gamma(1.0, 1.0 / queue.arrival_rate(), 0.0);
                (Form::Pairs, vec![gaps, Table::of_service(queue.service(), control)?])
            }
            Self::Observations(Model::Queue(queue)) => {
                let busy = queue.arrivals(control)?;
                let mut tables = vec![Table::of_counts(&busy)];
                if queue.has_groups() {
                    tables.push(Table::of_counts(&queue.arrivals_after_idle(&busy, control)?));
                }
                (Form::Lengths, tables)
            }
            Self::Observations(&Model::Durations { mean, shape }) => {
                (Form::Plain, vec![Table::of_gamma(shape, mean / shape, 0.0)])
            }
            Self::Observations(model @ &Model::Counts { mean, dispersion }) => {
                // Counts too wide to list take the shifted gamma law with their first three moments.
                let scale = 0.5 + dispersion * mean;
                let shape = model.variance() / (scale * scale);
                let wide = || Table::of_gamma(shape, scale, mean - shape * scale);
                (Form::Plain, vec![model.count_law(control)?.as_ref().map_or_else(wide, Table::of_counts)])
            }
        })
    }
}

/// A law on a few thousand values at most, in rising order.
pub struct Table {
    pub values: Vec<f64>,
    pub chances: Vec<f64>,
}

impl Table {
    fn of_counts(law: &CountLaw) -> Self {
        Self::merged((0_u32..).map(f64::from).zip(law.head(NEGLIGIBLE).iter().copied()).collect())
    }

    fn of_gamma(shape: f64, scale: f64, shift: f64) -> Self {
        let slices = slice_gamma(shape, MERGED).into_iter();
        Self::merged(slices.map(|(value, chance)| ((shift + scale * value).max(0.0), chance)).collect())
    }

    fn of_service(service: &Service, control: &Control) -> Result<Self> {
        // The slices of many laws interleave, so each may be coarser.
        let laws = service.components.iter().filter(|part| part.shape > 0.0).count();
        let share = (MERGED * (laws as f64).sqrt()).min(0.5);
        let mut points = Vec::new();
        for part in service.components.iter() {
            control.check()?;
            let slices = if part.shape > 0.0 { slice_gamma(part.shape, share) } else { vec![(0.0, 1.0)] };
            points.extend(
                slices.iter().map(|(value, chance)| (part.delay + part.scale * value, part.weight * chance)),
            );
        }
        points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        Ok(Self::merged(points))
    }

    /// `points` holds `(value, chance)` by rising value.
    fn merged(mut points: Vec<(f64, f64)>) -> Self {
        points.retain(|point| point.1 > NEGLIGIBLE * NEGLIGIBLE.sqrt());
        let mut beyond = vec![0.0; points.len()];
        for place in (1..points.len()).rev() {
            beyond[place - 1] = beyond[place] + points[place].1;
        }
        let (mut table, mut below) = (Self { values: Vec::new(), chances: Vec::new() }, 0.0_f64);
        for ((value, chance), beyond) in points.into_iter().zip(beyond) {
            match table.values.last_mut().zip(table.chances.last_mut()) {
                Some((mean, held)) if *held + chance <= NEGLIGIBLE.max(MERGED * below.min(beyond)) => {
                    *held += chance;
                    *mean += (value - *mean) * chance / *held;
                }
                last => {
                    below += last.map_or(0.0, |(_, held)| *held);
                    table.values.push(value);
                    table.chances.push(chance);
                }
            }
        }
        table
    }
}

/// A standard gamma law as `(mean, chance)` of slices that hold at most `share` of the tail beyond them.
fn slice_gamma(shape: f64, share: f64) -> Vec<(f64, f64)> {
    // A law of a small shape has much of its mass below any number; that is one slice.
    const LEAST: f64 = 1e-200;
    let edge = |value: f64| (value, Tails::new(shape, value));
    let mut rights = vec![edge(shape + 12.0 * shape.sqrt() + 60.0), edge(LEAST)];
    let (mut left, mut below, mut weighted_below) = (0.0_f64, Tails::ORIGIN, Tails::ORIGIN);
    let mut slices = Vec::new();
    while let Some(&(right, tails)) = rights.last() {
        let chance = below.up_to(tails);
        let middle = left.sqrt() * right.sqrt();
        if chance > NEGLIGIBLE.max(share * below.below.min(tails.above)) && middle > left * (1.0 + 1e-12) {
            rights.push(edge(middle));
            continue;
        }
        let weighted = Tails::new(shape + 1.0, right);
        if chance > 0.0 {
            slices.push(((shape * weighted_below.up_to(weighted) / chance).clamp(left, right), chance));
        }
        (left, below, weighted_below) = (right, tails, weighted);
        rights.pop();
    }
    slices
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_keeps_the_mean_and_the_variance_of_its_law() {
        let durations = [1e-3, 0.3, 1.0, 5.0, 100.0].map(|cv| Model::durations(2.0, cv));
        let counts = [(0.01, 0.01), (4.0, 9.0), (1e5, 1e5), (1e9, 3e9)].map(|(m, v)| Model::counts(m, v));
        for model in durations.into_iter().chain(counts).map(Result::unwrap) {
            let table = Stream::Observations(&model).tables(&Control::default()).unwrap().1.remove(0);
            let moment = |power| -> f64 {
                table.values.iter().zip(&table.chances).map(|(x, p)| (x - model.mean()).powi(power) * p).sum()
            };
            assert!((moment(0) - 1.0).abs() < 1e-9, "{model:?}");
            assert!(moment(1).abs() < 1e-5 * model.variance().sqrt(), "{model:?}");
            assert!((moment(2) / model.variance() - 1.0).abs() < 2e-4, "{model:?}");
        }
    }
}
