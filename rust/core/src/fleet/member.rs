//! The parts of a fleet: groups that run in lanes, and a list for the charts that cannot.

use std::any::Any;

use super::group::Group;
use crate::Result;
use crate::chart::kernel::{Kernel, Laned, Smoothed, Summed};
use crate::chart::{Chart, Cusum, Detector, Intake, Values, Wlrt};

/// Some of a fleet's queues, numbered from 0 within the member.
pub trait Member: Send + Sync {
    /// Adds a copy of the chart. False if it does not fit.
    fn push(&mut self, chart: &dyn Detector) -> bool;
    /// Brings a chart with the settings of this `queue` to that queue's state.
    fn read(&self, queue: usize, chart: &mut Box<dyn Detector>);
    fn intake(&self, queue: usize) -> Intake;
    /// Whether these rows, of one value per queue, are sure to be taken without an error.
    fn accepts(&self, rows: Values) -> bool;
    fn update(&mut self, values: Values, alarms: &mut Vec<usize>) -> Result<()>;
    fn update_one(&mut self, queue: usize, value: f64) -> Result<bool>;
    fn duplicate(&self) -> Box<dyn Member>;
}

impl Clone for Box<dyn Member> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}

/// A member that holds just this chart.
pub fn found_with(chart: &dyn Detector) -> Box<dyn Member> {
    lanes_with(chart).unwrap_or_else(|| Box::new(List(vec![chart.duplicate()])))
}

fn lanes_with(chart: &dyn Detector) -> Option<Box<dyn Member>> {
    Lanes::<Wlrt, Smoothed, 4, 1>::found_with(chart)
        .or_else(|| Lanes::<Cusum, Summed, 3, 2>::found_with(chart))
        .or_else(|| Lanes::<Cusum, Summed, 5, 4>::found_with(chart))
}

#[derive(Clone)]
struct Lanes<R, K, const P: usize, const S: usize>(Group<K, P, S>, std::marker::PhantomData<R>);

impl<R, K, const P: usize, const S: usize> Lanes<R, K, P, S>
where
    R: Laned<K, P, S> + Clone + Send + Sync + 'static,
    K: Kernel<P, S> + Clone + Send + Sync + 'static,
{
    fn found_with(chart: &dyn Detector) -> Option<Box<dyn Member>> {
        let chart = (chart as &dyn Any).downcast_ref::<Chart<R>>()?;
        let mut group = Group::<K, P, S>::like(chart);
        group.push(chart).then(|| Box::new(Self(group, std::marker::PhantomData)) as Box<dyn Member>)
    }
}

impl<R, K, const P: usize, const S: usize> Member for Lanes<R, K, P, S>
where
    R: Laned<K, P, S> + Clone + Send + Sync + 'static,
    K: Kernel<P, S> + Clone + Send + Sync + 'static,
{
    fn push(&mut self, chart: &dyn Detector) -> bool {
        (chart as &dyn Any).downcast_ref::<Chart<R>>().is_some_and(|chart| self.0.push(chart))
    }

    fn read(&self, queue: usize, chart: &mut Box<dyn Detector>) {
        let chart = (&mut **chart as &mut dyn Any).downcast_mut::<Chart<R>>();
        self.0.read(queue, chart.expect("a queue's design is of its member's type"));
    }

    fn intake(&self, queue: usize) -> Intake {
        self.0.intake(queue)
    }

    fn accepts(&self, rows: Values) -> bool {
        match rows {
            Values::Floats(rows) => self.0.accepts(rows),
            Values::Integers(rows) => self.0.accepts(rows),
        }
    }

    fn update(&mut self, values: Values, alarms: &mut Vec<usize>) -> Result<()> {
        match values {
            Values::Floats(values) => self.0.update(values, alarms),
            Values::Integers(values) => self.0.update(values, alarms),
        }
    }

    fn update_one(&mut self, queue: usize, value: f64) -> Result<bool> {
        self.0.update_one(queue, value, queue)
    }

    fn duplicate(&self) -> Box<dyn Member> {
        Box::new(self.clone())
    }
}

#[derive(Clone)]
struct List(Vec<Box<dyn Detector>>);

impl Member for List {
    fn push(&mut self, chart: &dyn Detector) -> bool {
        let has_lanes = lanes_with(chart).is_some();
        if !has_lanes {
            self.0.push(chart.duplicate());
        }
        !has_lanes
    }

    fn read(&self, queue: usize, chart: &mut Box<dyn Detector>) {
        *chart = self.0[queue].clone();
    }

    fn intake(&self, queue: usize) -> Intake {
        self.0[queue].intake()
    }

    fn accepts(&self, _: Values) -> bool {
        false
    }

    fn update(&mut self, values: Values, alarms: &mut Vec<usize>) -> Result<()> {
        for (queue, chart) in self.0.iter_mut().enumerate() {
            if chart.update(values.at(queue))? {
                alarms.push(queue);
            }
        }
        Ok(())
    }

    fn update_one(&mut self, queue: usize, value: f64) -> Result<bool> {
        self.0[queue].update(value)
    }

    fn duplicate(&self) -> Box<dyn Member> {
        Box::new(self.clone())
    }
}
