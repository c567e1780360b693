//! The monitor as a chart.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::design::Design;
use crate::chart::{Intake, MAX_WHOLE, Number, Observation, Rule, Values};
use crate::run_length::{Question, RunLength, Solvable};
use crate::{Control, Result, ensure};

/// How an excursion ends. All but the first raise an alarm.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The queue is back at the level.
    ChanceReturn,
    /// It crossed the curve by step `j1`.
    RapidIncrease,
    /// It crossed the curve after step `j1`, by step `j2`.
    Overload,
    /// It crossed the curve after step `j2`.
    SlowTrend,
    /// It is still between the level and the curve at the horizon.
    LongExcursion,
}

impl Outcome {
    pub const ALL: [Self; 5] =
        [Self::ChanceReturn, Self::RapidIncrease, Self::Overload, Self::SlowTrend, Self::LongExcursion];

    pub fn name(self) -> &'static str {
        ["chance_return", "rapid_increase", "overload", "slow_trend", "long_excursion"][self as usize]
    }
}

impl Design {
    /// The class of a crossing at this step.
    pub(super) fn crossing(&self, step: usize) -> Outcome {
        match (step <= self.j1, step <= self.j2) {
            (true, _) => Outcome::RapidIncrease,
            (_, true) => Outcome::Overload,
            _ => Outcome::SlowTrend,
        }
    }
}

/// Sleeps at or below the level, and follows each excursion above it.
///
/// The statistic is the larger share that the excursion has used of its two allowances: the height of the
/// curve over the level, and the steps before the horizon. So the limit is 1.
#[derive(Debug, Clone)]
pub struct ProfileMonitor {
    design: Arc<Design>,
    level: f64,
    place: Place,
}

/// Where the last observation left the monitor.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Place {
    /// The lengths in a row that were above the level.
    step: usize,
    /// How far above it the last one was.
    height: f64,
    returned: bool,
}

/// One excursion in an array of queue lengths.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Excursion {
    /// The position of its first length above the level.
    pub start: usize,
    /// The position of the length that decided it, or else of the last one.
    pub end: usize,
    pub peak: f64,
    /// `None` if the array ends first.
    pub outcome: Option<Outcome>,
}

impl ProfileMonitor {
    pub fn new(design: Design) -> Self {
        Self { level: design.level as f64, design: Arc::new(design), place: Place::default() }
    }

    pub fn design(&self) -> &Design {
        &self.design
    }

    /// The step of the excursion that the last observation was, or 0 if it was not above the level.
    pub fn excursion_step(&self) -> usize {
        self.place.step
    }

    /// How the last observation ended an excursion, if it did.
    #[inline]
    pub fn outcome(&self) -> Option<Outcome> {
        match self.place.step {
            0 => self.place.returned.then_some(Outcome::ChanceReturn),
            step if self.place.height > self.allowance() => Some(self.design.crossing(step)),
            step => (step == self.design.curve.len()).then_some(Outcome::LongExcursion),
        }
    }

    /// The height of the curve over the level, at this step of an excursion.
    #[inline(always)]
    fn allowance(&self) -> f64 {
        (self.design.curve[self.place.step - 1] - self.design.level) as i64 as f64
    }

    /// The excursions that a fresh monitor finds behind `intake`, and its step at each value.
    /// Without `repeats`, it rests after an alarm until the queue is back at the level.
    pub fn excursions(
        &self,
        values: Values,
        intake: Intake,
        repeats: bool,
        control: &Control,
    ) -> Result<(Vec<Excursion>, Vec<u16>)> {
        let fresh = Self { place: Place::default(), ..self.clone() };
        match values {
            Values::Floats(values) => fresh.follow(values, intake, repeats, control),
            Values::Integers(values) => fresh.follow(values, intake, repeats, control),
        }
    }

    fn follow<T: Number>(
        mut self,
        values: &[T],
        mut intake: Intake,
        repeats: bool,
        control: &Control,
    ) -> Result<(Vec<Excursion>, Vec<u16>)> {
        let (mut found, mut steps) = (Vec::new(), vec![0; values.len()]);
        let (mut open, mut resting) = (None, false);
        for (position, &value) in values.iter().enumerate() {
            if position % (1 << 18) == 0 {
                control.check()?;
            }
            let Some(observation) = intake.admit(value, position)? else { continue };
            resting &= observation.value > self.level;
            if resting {
                continue;
            }
            let alarm = self.step(observation);
            if self.place.step == 0 && open.is_none() {
                continue;
            }
            steps[position] = self.place.step as u16;
            let (start, peak) = open.map_or((position, 0.0), |open: Excursion| (open.start, open.peak));
            let outcome = self.outcome();
            open = Some(Excursion { start, end: position, peak: observation.value.max(peak), outcome });
            if outcome.is_some() {
                found.extend(open.take());
            }
            if alarm {
                self.restart();
                resting = !repeats;
            }
        }
        found.extend(open);
        Ok((found, steps))
    }
}

impl Rule for ProfileMonitor {
    type State = Place;

    #[inline(always)]
    fn step(&mut self, observation: Observation) -> bool {
        let height = observation.value - self.level;
        if height <= 0.0 {
            self.place = Place { returned: self.place.step > 0, ..Place::default() };
            return false;
        }
        let horizon = self.design.curve.len();
        self.place = Place { step: (self.place.step + 1).min(horizon), height, returned: false };
        height > self.allowance() || self.place.step == horizon
    }

    fn restart(&mut self) {
        self.place = Place::default();
    }

    #[inline]
    fn statistic(&self) -> f64 {
        if self.place.step == 0 {
            return 0.0;
        }
        // A horizon of 1 allows no step at all; any allowance below one step says so.
        let steps = (self.design.curve.len() as f64 - 1.0).max(0.5);
        (self.place.height / self.allowance()).max(self.place.step as f64 / steps)
    }

    fn limit(&self) -> f64 {
        1.0
    }

    fn set_limit(&mut self, limit: f64) -> Result<()> {
        ensure!(
            limit == 1.0,
            "a profile monitor's limit is 1; change its level, coverage or horizon instead"
        );
        Ok(())
    }

    fn state(&self) -> Place {
        self.place
    }

    fn restore(&mut self, place: Place) -> Result<()> {
        let Place { step, height, returned } = place;
        let followed = !returned && (1.0..=MAX_WHOLE).contains(&height) && height.fract() == 0.0;
        ensure!(
            if step == 0 { height == 0.0 } else { followed && step <= self.design.curve.len() },
            "the saved excursion does not fit this monitor"
        );
        self.place = place;
        Ok(())
    }
}

impl Solvable for ProfileMonitor {
    fn solve(&self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        self.design.region().run_length(question, control)
    }
}
