//! The contract that all charts share: validation, restarts, batches and saved state.

use serde::{Deserialize, Serialize};

use super::intake::Gate;
use super::stretches::MIN_LENGTH;
use super::{Intake, IntakeState, Number, Rule, Stretch, Values};
use crate::model::Model;
use crate::{Control, Error, Result};

/// Observations between two looks at the [`Control`].
const CHUNK: usize = 1 << 20;
const TRACED_CHUNK: usize = 1 << 12;

/// A rule attached to a stream of raw values.
#[derive(Debug, Clone)]
pub struct Chart<R> {
    pub(crate) rule: R,
    pub(crate) intake: Intake,
    /// The last observation raised an alarm, so the rule restarts before the next.
    pub(crate) alarmed: bool,
    fresh: Intake,
}

/// What [`Chart::update_many`] found.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Scan {
    /// The positions of the values that raised an alarm.
    pub alarms: Vec<usize>,
    /// The statistic after each value, if a trace was asked for.
    pub statistic: Option<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved<S> {
    rule: S,
    intake: IntakeState,
    alarmed: bool,
}

impl<R: Rule> Chart<R> {
    /// Without `initial_length`, a queue's first length only sets the starting point.
    pub fn new(rule: R, baseline: &Model, initial_length: Option<u64>, skip_invalid: bool) -> Result<Self> {
        let intake = Intake::new(baseline.kind(), initial_length, skip_invalid)?;
        Ok(Self { rule, intake, alarmed: false, fresh: intake })
    }

    pub fn rule(&self) -> &R {
        &self.rule
    }

    pub fn set_limit(&mut self, limit: f64) -> Result<()> {
        self.rule.set_limit(limit)
    }

    /// How many invalid values were skipped.
    pub fn skipped(&self) -> u64 {
        self.intake.skipped()
    }

    /// Returns the chart to the state in which it was made.
    pub fn reset(&mut self) {
        self.rule.restart();
        (self.intake, self.alarmed) = (self.fresh, false);
    }

    /// Takes one value and says whether it raises an alarm. An error leaves the chart as it was.
    #[inline(always)]
    pub fn update(&mut self, value: f64) -> Result<bool> {
        self.take(value, 0)
    }

    #[inline(always)]
    pub(crate) fn take<T: Number>(&mut self, value: T, position: usize) -> Result<bool> {
        let Some(observation) = self.intake.admit(value, position)? else { return Ok(false) };
        if self.alarmed {
            self.rule.restart();
        }
        self.alarmed = self.rule.step(observation);
        Ok(self.alarmed)
    }

    /// Takes many values, with the same result as [`Chart::update`] on each. An error leaves the chart as
    /// it was before the call.
    pub fn update_many(&mut self, values: Values, trace: bool, control: &Control) -> Result<Scan> {
        let (chart, scan) = match values {
            Values::Floats(values) => self.clone().scan(values, trace, control),
            Values::Integers(values) => self.clone().scan(values, trace, control),
        }?;
        *self = chart;
        Ok(scan)
    }

    fn scan<T: Number>(mut self, values: &[T], trace: bool, control: &Control) -> Result<(Self, Scan)> {
        let mut scan =
            Scan { alarms: Vec::new(), statistic: trace.then(|| Vec::with_capacity(values.len())) };
        let stride = if trace { TRACED_CHUNK } else { CHUNK };
        for (number, chunk) in values.chunks(stride).enumerate() {
            if number > 0 {
                control.check()?;
            }
            let (start, mut done) = (number * stride, 0);
            if let Some(statistic) = &mut scan.statistic {
                self =
                    self.take_each(chunk, start, &mut scan.alarms, |rule| statistic.push(rule.statistic()))?;
                continue;
            }
            if chunk.len() >= MIN_LENGTH {
                self = self.take_each(&chunk[..1], start, &mut scan.alarms, |_| ())?;
                done = 1 + self.take_at_once(&chunk[1..], start + 1, &mut scan.alarms);
            }
            self = self.take_each(&chunk[done..], start + done, &mut scan.alarms, |_| ())?;
        }
        Ok((self, scan))
    }

    /// The chart moves into a local, which lets its state stay in registers.
    #[inline(never)]
    fn take_each<T: Number>(
        self,
        values: &[T],
        start: usize,
        alarms: &mut Vec<usize>,
        mut watch: impl FnMut(&R),
    ) -> Result<Self> {
        let Self { mut rule, mut intake, mut alarmed, fresh } = self;
        for (offset, &value) in values.iter().enumerate() {
            if let Some(observation) = intake.admit(value, start + offset)? {
                if alarmed {
                    rule.restart();
                }
                alarmed = rule.step(observation);
                if alarmed {
                    record(alarms, start + offset);
                }
            }
            watch(&rule);
        }
        Ok(Self { rule, intake, alarmed, fresh })
    }

    /// Offers the values to [`Rule::step_many`], and returns how many it took.
    fn take_at_once<T: Number>(&mut self, values: &[T], start: usize, alarms: &mut Vec<usize>) -> usize {
        let mut rule = self.rule.clone();
        if self.alarmed {
            rule.restart();
        }
        let (kind, floor) = (self.intake.kind, self.intake.floor);
        let taken = rule.step_many(Stretch { values, kind, floor, start, alarms });
        if let Some(last) = values[..taken].last() {
            self.intake.floor = Gate::new(kind).floor_after(last.to_f64());
            self.intake.fallen_floor = f64::NAN;
            (self.rule, self.alarmed) = (rule, false);
        }
        taken
    }

    /// All that changes as observations arrive, as JSON. The settings are not part of it.
    pub fn state(&self) -> String {
        let saved = Saved { rule: self.rule.state(), intake: self.intake.state(), alarmed: self.alarmed };
        serde_json::to_string(&saved).expect("states are plain data")
    }

    /// Continues from the [`Chart::state`] of a chart with the same settings.
    pub fn restore(&mut self, state: &str) -> Result<()> {
        let saved: Saved<R::State> = serde_json::from_str(state)
            .map_err(|error| Error::Invalid(format!("the saved state is damaged: {error}")))?;
        let mut chart = self.clone();
        chart.rule.restore(saved.rule)?;
        chart.intake.restore(saved.intake)?;
        *self = Self { alarmed: saved.alarmed, ..chart };
        Ok(())
    }
}

#[cold]
fn record(alarms: &mut Vec<usize>, position: usize) {
    alarms.push(position);
}
