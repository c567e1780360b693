//! Complete sampling: one chart on each customer's gap and service time, which says which of the two moved.

mod pair;
mod solve;

use serde::{Deserialize, Serialize};

use crate::chart::{Intake, Observation, Rule, Side};
use crate::model::{Kind, Queue};
use crate::{Control, Error, Result, ensure};
use pair::Pair;

/// What a customer tells of.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signal {
    ArrivalRate,
    ServiceTime,
}

/// A WLRT chart on the gaps and one on the service times, under one limit and one false-alarm rate.
#[derive(Debug, Clone)]
pub struct CompleteSampling {
    baseline: Queue,
    smoothing: f64,
    pair: Pair,
    skip_invalid: bool,
    skipped: u64,
    /// The last customer raised an alarm, so both signals restart before the next.
    alarmed: bool,
}

/// What [`CompleteSampling::update_many`] found.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CompleteScan {
    /// The position of each customer who raised an alarm.
    pub alarms: Vec<usize>,
    /// The signal behind each alarm, and whether it rose.
    pub causes: Vec<(Signal, bool)>,
    /// The statistics of the arrival rate and of the service time after each customer, if they were asked for.
    pub statistics: Option<[Vec<f64>; 2]>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    means: [f64; 2],
    skipped: u64,
    alarmed: bool,
}

impl CompleteSampling {
    /// `side` is that of the load: [`Side::Upper`] watches for shorter gaps and for longer services. The chart
    /// never alarms until it is given a limit.
    pub fn new(baseline: &Queue, smoothing: f64, side: Side, skip_invalid: bool) -> Result<Self> {
        let pair = Pair::new(baseline, smoothing, side)?;
        Ok(Self { baseline: baseline.clone(), smoothing, pair, skip_invalid, skipped: 0, alarmed: false })
    }

    pub fn limit(&self) -> f64 {
        self.pair.limit()
    }

    pub fn set_limit(&mut self, limit: f64) -> Result<()> {
        self.pair.set_limit(limit)
    }

    /// The larger of the two signals' statistics.
    pub fn statistic(&self) -> f64 {
        self.pair.statistic()
    }

    /// The smoothed gap and service time.
    pub fn means(&self) -> [f64; 2] {
        self.pair.state()
    }

    /// If the last customer raised an alarm: the signal with the larger statistic, and whether it rose.
    pub fn cause(&self) -> Option<(Signal, bool)> {
        self.alarmed.then(|| {
            let ([arrivals, service], [gap, time]) = (self.pair.statistics(), self.means());
            if arrivals > service {
                (Signal::ArrivalRate, gap < 1.0 / self.baseline.arrival_rate())
            } else {
                (Signal::ServiceTime, time > self.baseline.service().mean())
            }
        })
    }

    /// How many customers were skipped for an invalid value.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// Returns the chart to the state in which it was made.
    pub fn reset(&mut self) {
        self.pair.restart();
        (self.skipped, self.alarmed) = (0, false);
    }

    /// Takes one customer and says whether that raises an alarm. An error leaves the chart as it was.
    pub fn update(&mut self, gap: f64, service: f64) -> Result<bool> {
        self.take(gap, service, 0)
    }

    #[inline(always)]
    fn take(&mut self, gap: f64, service: f64, position: usize) -> Result<bool> {
        let mut intake = Intake::new(Kind::Durations, None, self.skip_invalid)?;
        let mut admit = |name: &str, value: f64| match intake.admit(value, position) {
            Err(Error::Observation { position, value, reason }) => {
                Err(Error::Observation { position, value, reason: format!("as a {name}: {reason}") })
            }
            other => other,
        };
        if admit("gap", gap)?.and(admit("service time", service)?).is_none() {
            self.skipped = self.skipped.saturating_add(1);
            return Ok(false);
        }
        if self.alarmed {
            self.pair.restart();
        }
        self.alarmed = self.pair.step(Observation { value: gap, evidence: service });
        Ok(self.alarmed)
    }

    /// Takes many customers, with the same result as [`CompleteSampling::update`] on each. An error leaves the
    /// chart as it was before the call.
    pub fn update_many(
        &mut self,
        gaps: &[f64],
        services: &[f64],
        trace: bool,
        control: &Control,
    ) -> Result<CompleteScan> {
        ensure!(gaps.len() == services.len(), "got {} gaps but {} service times", gaps.len(), services.len());
        let mut chart = self.clone();
        let mut scan = CompleteScan { statistics: trace.then(Default::default), ..CompleteScan::default() };
        for (position, (&gap, &service)) in gaps.iter().zip(services).enumerate() {
            if (position + 1) % (1 << 18) == 0 {
                control.check()?;
            }
            if chart.take(gap, service, position)? {
                scan.alarms.push(position);
                scan.causes.extend(chart.cause());
            }
            if let Some(traces) = &mut scan.statistics {
                traces.iter_mut().zip(chart.pair.statistics()).for_each(|(trace, value)| trace.push(value));
            }
        }
        *self = chart;
        Ok(scan)
    }

    /// All that changes as customers arrive, as JSON.
    pub fn state(&self) -> String {
        let saved = Saved { means: self.means(), skipped: self.skipped, alarmed: self.alarmed };
        serde_json::to_string(&saved).expect("states are plain data")
    }

    /// Continues from the [`CompleteSampling::state`] of a chart with the same settings.
    pub fn restore(&mut self, state: &str) -> Result<()> {
        let Saved { means, skipped, alarmed } = serde_json::from_str(state)
            .map_err(|error| Error::Invalid(format!("the saved state is damaged: {error}")))?;
        let mut pair = self.pair.clone();
        pair.restore(means)?;
        (self.pair, self.skipped, self.alarmed) = (pair, skipped, alarmed);
        Ok(())
    }
}
