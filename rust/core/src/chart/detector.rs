//! A chart of any rule behind one object type.

use std::any::Any;

use super::{Chart, Intake, Rule, Scan, Values};
use crate::{Control, Result};

/// [`Chart`] without its type parameter.
pub trait Detector: Any + Send + Sync {
    fn update(&mut self, value: f64) -> Result<bool>;
    fn update_many(&mut self, values: Values, trace: bool, control: &Control) -> Result<Scan>;
    fn reset(&mut self);
    fn statistic(&self) -> f64;
    fn limit(&self) -> f64;
    fn estimate(&self) -> Option<f64>;
    fn intake(&self) -> Intake;
    fn state(&self) -> String;
    fn restore(&mut self, state: &str) -> Result<()>;
    fn duplicate(&self) -> Box<dyn Detector>;
}

impl<R: Rule> Detector for Chart<R> {
    fn update(&mut self, value: f64) -> Result<bool> {
        self.update(value)
    }

    fn update_many(&mut self, values: Values, trace: bool, control: &Control) -> Result<Scan> {
        self.update_many(values, trace, control)
    }

    fn reset(&mut self) {
        self.reset();
    }

    fn statistic(&self) -> f64 {
        self.rule().statistic()
    }

    fn limit(&self) -> f64 {
        self.rule().limit()
    }

    fn estimate(&self) -> Option<f64> {
        self.rule().estimate()
    }

    fn intake(&self) -> Intake {
        self.intake
    }

    fn state(&self) -> String {
        self.state()
    }

    fn restore(&mut self, state: &str) -> Result<()> {
        self.restore(state)
    }

    fn duplicate(&self) -> Box<dyn Detector> {
        Box::new(self.clone())
    }
}

impl Clone for Box<dyn Detector> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}
