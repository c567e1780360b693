//! Turns raw values into observations, and refuses those that cannot be true.

use serde::{Deserialize, Serialize};

use super::Observation;
use crate::model::Kind;
use crate::simd::{Lanes, WIDTH, Wide};
use crate::{Error, Result, ensure};

/// The largest queue length or count.
pub const MAX_WHOLE: f64 = 1e15;

/// The largest duration.
pub const MAX_DURATION: f64 = 1e100;

/// A type of array element that charts read in place.
pub trait Number: Copy + Send + Sync {
    /// Whether every value of the type is a whole number.
    const WHOLE: bool;

    fn to_f64(self) -> f64;

    fn load<V: Wide>(values: &[Self; WIDTH]) -> V;
}

impl Number for f64 {
    const WHOLE: bool = false;

    #[inline(always)]
    fn to_f64(self) -> f64 {
        self
    }

    #[inline(always)]
    fn load<V: Wide>(values: &[Self; WIDTH]) -> V {
        V::load(values)
    }
}

impl Number for i64 {
    const WHOLE: bool = true;

    #[inline(always)]
    fn to_f64(self) -> f64 {
        self as f64
    }

    #[inline(always)]
    fn load<V: Wide>(values: &[Self; WIDTH]) -> V {
        V::load_integers(values)
    }
}

/// An array of either kind of [`Number`].
#[derive(Debug, Clone, Copy)]
pub enum Values<'a> {
    Floats(&'a [f64]),
    Integers(&'a [i64]),
}

impl Values<'_> {
    #[inline]
    pub fn at(&self, position: usize) -> f64 {
        match self {
            Self::Floats(values) => values[position],
            Self::Integers(values) => values[position].to_f64(),
        }
    }

    pub fn slice(self, range: std::ops::Range<usize>) -> Self {
        match self {
            Self::Floats(values) => Self::Floats(&values[range]),
            Self::Integers(values) => Self::Integers(&values[range]),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Floats(values) => values.len(),
            Self::Integers(values) => values.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

/// The gate in front of a chart. For a queue it remembers the last length.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Intake {
    pub(crate) kind: Kind,
    pub(crate) skip_invalid: bool,
    /// The least valid next value: one below the last queue length, else 0. NaN before the first length.
    pub(crate) floor: f64,
    /// The floor left by a length that was just skipped for falling too far; else NaN.
    pub(crate) fallen_floor: f64,
    pub(crate) skipped: u64,
}

/// What an [`Intake`] remembers.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IntakeState {
    floor: Option<f64>,
    fallen_floor: Option<f64>,
    skipped: u64,
}

impl Intake {
    /// Without `initial_length`, a queue's first length only sets the starting point.
    pub fn new(kind: Kind, initial_length: Option<u64>, skip_invalid: bool) -> Result<Self> {
        let floor = match (kind, initial_length) {
            (Kind::Lengths, None) => f64::NAN,
            (Kind::Lengths, Some(length)) => {
                ensure!(
                    length as f64 <= MAX_WHOLE,
                    "initial_length must be at most {MAX_WHOLE:e}, got {length}"
                );
                floor_after(length as f64)
            }
            (_, None) => 0.0,
            (_, Some(_)) => {
                let message = format!("initial_length is for queue lengths, not for {}", kind.name());
                return Err(Error::Invalid(message));
            }
        };
        Ok(Self { kind, skip_invalid, floor, fallen_floor: f64::NAN, skipped: 0 })
    }

    /// How many invalid values were skipped.
    pub fn skipped(&self) -> u64 {
        self.skipped
    }

    /// The observation that `value` makes, or `None` if it is skipped or only sets the starting point.
    /// An error names `position` and leaves the intake as it was.
    #[inline(always)]
    pub fn admit<T: Number>(&mut self, value: T, position: usize) -> Result<Option<Observation>> {
        let value = value.to_f64();
        if value >= self.floor && is_possible::<T>(self.kind, value) {
            return Ok(Some(self.accept(value)));
        }
        // By value, so that a caller's loop can keep the intake in registers.
        let (intake, observation) = self.admit_unusual(value, position)?;
        *self = intake;
        Ok(observation)
    }

    #[inline(always)]
    fn accept(&mut self, value: f64) -> Observation {
        let evidence = value - self.floor;
        if self.kind == Kind::Lengths {
            self.floor = floor_after(value);
            self.fallen_floor = f64::NAN;
        }
        Observation { value, evidence }
    }

    #[cold]
    #[inline(never)]
    fn admit_unusual(mut self, value: f64, position: usize) -> Result<(Self, Option<Observation>)> {
        let possible = value >= 0.0 && is_possible::<f64>(self.kind, value);
        if possible && self.floor.is_nan() {
            self.floor = floor_after(value);
            return Ok((self, None));
        }
        // A second length that bears out a skipped fall shows that departures were missed: follow it.
        if possible && value >= self.fallen_floor {
            self.floor = self.fallen_floor;
            let observation = self.accept(value);
            return Ok((self, Some(observation)));
        }
        if !self.skip_invalid {
            return Err(Error::Observation { position, value, reason: self.fault(value) });
        }
        self.skipped = self.skipped.saturating_add(1);
        if possible {
            self.fallen_floor = floor_after(value);
        }
        Ok((self, None))
    }

    fn fault(&self, value: f64) -> String {
        let (name, largest) = (self.kind.name(), largest(self.kind));
        let cause = if !value.is_finite() {
            format!("{name} must be finite numbers. Drop missing values")
        } else if value < 0.0 && self.kind == Kind::Durations {
            "durations cannot be negative. Sort the times before taking differences".to_owned()
        } else if value < 0.0 {
            format!("{name} cannot be negative. Drop values that mark missing data")
        } else if value > largest {
            format!("{name} may be at most {largest:e}. Drop values that mark missing data")
        } else if value.fract() != 0.0 {
            format!("{name} must be whole numbers. For gaps or service times use a Durations baseline")
        } else {
            format!(
                "the queue fell from {} to {value}, but one departure lowers it by at most one. Record the length \
                 after every departure, give polled depths to monitor()",
                self.floor + 1.0
            )
        };
        format!("{cause}, or pass on_invalid=\"skip\"")
    }

    pub fn state(&self) -> IntakeState {
        let known = |floor: f64| (!floor.is_nan()).then_some(floor);
        IntakeState {
            floor: known(self.floor),
            fallen_floor: known(self.fallen_floor),
            skipped: self.skipped,
        }
    }

    pub fn restore(&mut self, state: IntakeState) -> Result<()> {
        let IntakeState { floor, fallen_floor, skipped } = state;
        let sound = match self.kind {
            Kind::Lengths => [floor, fallen_floor]
                .into_iter()
                .flatten()
                .all(|f| f >= 0.0 && is_possible::<f64>(self.kind, f)),
            _ => floor == Some(0.0) && fallen_floor.is_none(),
        };
        ensure!(sound, "the saved queue length does not fit a chart of {}", self.kind.name());
        (self.floor, self.fallen_floor) = (floor.unwrap_or(f64::NAN), fallen_floor.unwrap_or(f64::NAN));
        self.skipped = skipped;
        Ok(())
    }
}

/// An [`Intake`]'s test of the usual observation, for many lanes.
#[derive(Clone, Copy)]
pub(crate) struct Gate<V> {
    largest: V,
    rounder: V,
    fall: V,
}

impl<V: Lanes> Gate<V> {
    #[inline(always)]
    pub fn new(kind: Kind) -> Self {
        Self {
            largest: V::splat(largest(kind)),
            rounder: V::splat(if kind == Kind::Durations { 0.0 } else { ROUNDER }),
            fall: V::splat(if kind == Kind::Lengths { 1.0 } else { f64::INFINITY }),
        }
    }

    /// The lanes whose value is valid, and so has the evidence `value - floor`.
    #[inline(always)]
    pub fn passes<T: Number>(&self, value: V, floor: V) -> V::Mask {
        let in_range = value.at_least(floor) & self.largest.at_least(value);
        if T::WHOLE { in_range } else { in_range & (value + self.rounder - self.rounder).equals(value) }
    }

    #[inline(always)]
    pub fn floor_after(&self, value: V) -> V {
        (value - self.fall).or_larger(V::splat(0.0))
    }
}

#[inline(always)]
fn largest(kind: Kind) -> f64 {
    if kind == Kind::Durations { MAX_DURATION } else { MAX_WHOLE }
}

/// Adding and removing this rounds any length or count to a whole number, on every processor.
const ROUNDER: f64 = (1_u64 << 52) as f64;

/// Whether a value that is not negative is small enough, and whole if it has to be.
#[inline(always)]
fn is_possible<T: Number>(kind: Kind, value: f64) -> bool {
    value <= largest(kind) && (T::WHOLE || kind == Kind::Durations || (value + ROUNDER) - ROUNDER == value)
}

#[inline(always)]
fn floor_after(length: f64) -> f64 {
    (length - 1.0).or_larger(0.0)
}
