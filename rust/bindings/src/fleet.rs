//! A fleet of charts.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::prelude::*;
use queuewatch_core::chart::Detector;
use queuewatch_core::fleet::{self as core, Alarms};
use queuewatch_core::model::Model;
use queuewatch_core::{Control, Result};

use crate::chart::Chart;
use crate::exclusive::Exclusive;
use crate::support::{Numbers, OrRaise, detached, detached_if_long, positions};

type Positions<'py> = Bound<'py, PyArray1<i64>>;

struct Queues {
    fleet: core::Fleet,
    /// One chart per distinct set of settings, into which a queue's state is read.
    designs: Vec<(Box<dyn Detector>, Model)>,
    design_of: Vec<usize>,
}

impl Queues {
    fn each<T>(&mut self, control: &Control, read: impl Fn(&dyn Detector, &Model) -> T) -> Result<Vec<T>> {
        let mut found = Vec::with_capacity(self.design_of.len());
        for (queue, &design) in self.design_of.iter().enumerate() {
            if queue % 4096 == 0 {
                control.check()?;
            }
            let (chart, baseline) = &mut self.designs[design];
            self.fleet.read(queue, chart);
            found.push(read(&**chart, baseline));
        }
        Ok(found)
    }

    /// Makes the fleet anew from each queue's design, once `prepare` has set that chart's state.
    fn rebuild(
        &mut self,
        control: &Control,
        mut prepare: impl FnMut(&mut dyn Detector) -> Result<()>,
    ) -> Result<()> {
        let mut fleet = core::Fleet::default();
        for (queue, &design) in self.design_of.iter().enumerate() {
            if queue % 4096 == 0 {
                control.check()?;
            }
            let chart = &mut *self.designs[design].0;
            prepare(chart)?;
            fleet.push(chart)?;
        }
        self.fleet = fleet;
        Ok(())
    }
}

#[pyclass(frozen, module = "queuewatch._core.fleet")]
pub struct Fleet(Exclusive<Queues>);

impl Fleet {
    fn long<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Queues, &Control) -> Result<T> + Send,
    ) -> PyResult<T> {
        self.0.lend(py, "fleet", |queues| detached(py, |control| work(queues, control)))
    }

    fn take<'py>(
        &self,
        py: Python<'py>,
        values: usize,
        work: impl FnOnce(&mut core::Fleet, &Control) -> Result<Alarms> + Send,
    ) -> PyResult<(Positions<'py>, Positions<'py>)> {
        let alarms = self.0.lend(py, "fleet", |queues| {
            detached_if_long(py, values, |control| work(&mut queues.fleet, control))
        })?;
        Ok((positions(py, alarms.positions), positions(py, alarms.queues)))
    }
}

#[pymethods]
impl Fleet {
    /// Designs are numbered from 0, in the order in which they first appear.
    #[new]
    fn new(py: Python<'_>, charts: Vec<PyRef<Chart>>, design_of: Vec<usize>) -> PyResult<Self> {
        let (mut fleet, mut designs) = (core::Fleet::default(), Vec::new());
        for (chart, &design) in charts.iter().zip(&design_of) {
            chart.with_engine(py, |engine| {
                if design == designs.len() {
                    designs.push((engine.detector.clone(), engine.baseline.clone()));
                }
                fleet.push(&*engine.detector).or_raise()
            })?;
        }
        if charts.len() != design_of.len() || design_of.iter().any(|&design| design >= designs.len()) {
            return Err(PyValueError::new_err("each chart needs a design"));
        }
        Ok(Self(Exclusive::new(Queues { fleet, designs, design_of })))
    }

    fn update_rows<'py>(&self, rows: &Bound<'py, PyAny>) -> PyResult<(Positions<'py>, Positions<'py>)> {
        let numbers = Numbers::read("values", rows)?;
        let values = numbers.values();
        self.take(rows.py(), values.len(), |fleet, control| fleet.update_rows(values, control))
    }

    fn update_events<'py>(
        &self,
        queues: PyReadonlyArray1<i64>,
        values: &Bound<'py, PyAny>,
    ) -> PyResult<(Positions<'py>, Positions<'py>)> {
        let (py, numbers, queues) = (values.py(), Numbers::read("values", values)?, queues.as_slice()?);
        let values = numbers.values();
        self.take(py, values.len(), |fleet, control| fleet.update_events(queues, values, control))
    }

    /// Each queue's "statistic", "limit", "estimate" or "skipped".
    fn column<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let read: fn(&dyn Detector, &Model) -> f64 = match name {
            "statistic" => |chart, _| chart.statistic(),
            "limit" => |chart, _| chart.limit(),
            "estimate" => |chart, baseline| chart.estimate().map_or(f64::NAN, |mean| baseline.level_at(mean)),
            "skipped" => |chart, _| chart.intake().skipped() as f64,
            _ => return Err(PyValueError::new_err(format!("a fleet has no column {name:?}"))),
        };
        Ok(PyArray1::from_vec(py, self.long(py, |queues, control| queues.each(control, read))?))
    }

    fn state_of(&self, py: Python<'_>, queue: usize) -> PyResult<String> {
        self.0.lend(py, "fleet", |queues| {
            let design =
                *queues.design_of.get(queue).ok_or_else(|| PyIndexError::new_err("no such queue"))?;
            let chart = &mut queues.designs[design].0;
            queues.fleet.read(queue, chart);
            Ok(chart.state())
        })
    }

    /// Each queue's state on a line of its own.
    fn state(&self, py: Python<'_>) -> PyResult<String> {
        self.long(py, |queues, control| Ok(queues.each(control, |chart, _| chart.state())?.join("\n")))
    }

    fn restore(&self, py: Python<'_>, state: &str) -> PyResult<()> {
        self.long(py, |queues, control| {
            let (count, mut lines) = (queues.design_of.len(), state.lines());
            queuewatch_core::ensure!(
                lines.clone().count() == count,
                "{count} queues need as many saved states"
            );
            queues.rebuild(control, |chart| chart.restore(lines.next().unwrap_or_default()))
        })
    }

    fn reset(&self, py: Python<'_>) -> PyResult<()> {
        self.long(py, |queues, control| {
            queues.rebuild(control, |chart| {
                chart.reset();
                Ok(())
            })
        })
    }
}

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("MAX_QUEUES", core::MAX_QUEUES)?;
    module.add_class::<Fleet>()
}
