//! The observations, their checks, and the independent terms that they give.

use super::Likelihood;
use crate::chart::{MAX_DURATION, MAX_WHOLE, Number, Values};
use crate::error::MAX_MAGNITUDE;
use crate::simd::vectorized;
use crate::{Control, Error, Result, ensure};

/// The most observations in one posterior.
pub const MAX_OBSERVATIONS: usize = 200_000_000;

/// Observations between two checks for an interruption.
pub(super) const CHECK_EVERY: usize = 1 << 16;

/// How observations become independent terms.
#[derive(Debug, Clone, Copy)]
pub(super) enum Reading {
    /// Each value is a term.
    Plain,
    /// The values are queue lengths at consecutive departures, and a term is the arrivals in one service.
    Arrivals { initial_length: Option<u64> },
}

impl Reading {
    /// Checks the observations and their exposures.
    pub fn new(values: Values, likelihood: &Likelihood, control: &Control) -> Result<Self> {
        let length = values.len();
        ensure!(length <= MAX_OBSERVATIONS, "x may hold at most {MAX_OBSERVATIONS} values, got {length}");
        let reading = match values {
            Values::Floats(values) => check_values(values, likelihood, control),
            Values::Integers(values) => check_values(values, likelihood, control),
        }?;
        let least = 2 + reading.offset();
        ensure!(length >= least, "a change needs at least {least} observations, got {length}");
        if let Some(exposures) = likelihood.exposures() {
            check_exposures(exposures, length)?;
        }
        Ok(reading)
    }

    /// The leading observations that give no term.
    #[inline(always)]
    pub fn offset(self) -> usize {
        usize::from(matches!(self, Self::Arrivals { initial_length: None }))
    }

    /// Fills `terms` with the terms from `first` on.
    #[inline(always)]
    pub fn copy_terms(self, values: Values, first: usize, terms: &mut [f64]) {
        match values {
            Values::Floats(values) => self.copy_from(values, first + self.offset(), terms),
            Values::Integers(values) => self.copy_from(values, first + self.offset(), terms),
        }
    }

    #[inline(always)]
    fn copy_from<T: Number>(self, values: &[T], position: usize, terms: &mut [f64]) {
        for (term, value) in terms.iter_mut().zip(&values[position..]) {
            *term = value.to_f64();
        }
        let Self::Arrivals { initial_length } = self else { return };
        let (opening, later) = terms.split_at_mut(usize::from(position == 0));
        if let [term] = opening {
            *term -= waiting(initial_length.unwrap_or(0) as f64);
        }
        for (term, previous) in later.iter_mut().zip(&values[position.saturating_sub(1)..]) {
            *term -= waiting(previous.to_f64());
        }
    }
}

/// Those who still wait once the next service has begun.
#[inline(always)]
fn waiting(length: f64) -> f64 {
    if length > 1.0 { length - 1.0 } else { 0.0 }
}

fn check_values<T: Number>(values: &[T], likelihood: &Likelihood, control: &Control) -> Result<Reading> {
    let (name, largest, whole) = match likelihood {
        Likelihood::Durations { .. } => ("durations", MAX_DURATION, false),
        Likelihood::Counts { .. } => ("counts", MAX_WHOLE, false),
        _ => ("queue lengths", MAX_WHOLE, !T::WHOLE),
    };
    let invalid = |value: f64, _| !((value >= 0.0) & (value <= largest) & (!whole | is_whole(value)));
    if let Some(position) = find_pair(values, values, invalid, control)? {
        return Err(fault(name, largest, position, values[position].to_f64()));
    }
    let Likelihood::Departures { initial_length, .. } = *likelihood else { return Ok(Reading::Plain) };
    check_falls(values, initial_length.unwrap_or(0) as f64, control)?;
    Ok(Reading::Arrivals { initial_length })
}

fn check_falls<T: Number>(lengths: &[T], initial: f64, control: &Control) -> Result<()> {
    ensure!(initial <= MAX_WHOLE, "initial_length must be at most {MAX_WHOLE:e}, got {initial}");
    let Some((first, later)) = lengths.split_first() else { return Ok(()) };
    let falls = |previous, length| length < waiting(previous);
    let (position, previous) = if falls(initial, first.to_f64()) {
        (0, initial)
    } else if let Some(index) = find_pair(lengths, later, falls, control)? {
        (index + 1, lengths[index].to_f64())
    } else {
        return Ok(());
    };
    let value = lengths[position].to_f64();
    let reason = format!(
        "the queue fell from {previous} to {value}, but one departure lowers it by at most one. For lengths \
         that are not consecutive use the likelihood \"independent\", and for counts \"counts\""
    );
    Err(Error::Observation { position, value, reason })
}

/// The first index at which `test` holds for the two values. A chunk is first scanned with no early exit,
/// which vectorises.
fn find_pair<T: Number>(
    left: &[T],
    right: &[T],
    test: impl Fn(f64, f64) -> bool,
    control: &Control,
) -> Result<Option<usize>> {
    for (number, (left, right)) in left.chunks(CHECK_EVERY).zip(right.chunks(CHECK_EVERY)).enumerate() {
        control.check()?;
        let found = vectorized(
            #[inline(always)]
            || {
                let mut found = false;
                for (left, right) in left.iter().zip(right) {
                    found |= test(left.to_f64(), right.to_f64());
                }
                found
            },
        );
        if found {
            let index = left.iter().zip(right).position(|(left, right)| test(left.to_f64(), right.to_f64()));
            return Ok(index.map(|index| number * CHECK_EVERY + index));
        }
    }
    Ok(None)
}

/// For a value from 0 to [`MAX_WHOLE`]. From 2⁵² on, floats have no fraction.
#[inline(always)]
fn is_whole(value: f64) -> bool {
    const ROUNDER: f64 = (1_u64 << 52) as f64;
    (value + ROUNDER) - ROUNDER == value
}

/// Refuses fractional counts. [`Likelihood::Counts`] itself takes them, as adjusted counts need.
pub fn require_whole_counts(values: Values) -> Result<()> {
    let Values::Floats(values) = values else { return Ok(()) };
    match values.iter().position(|&value| !((0.0..=MAX_WHOLE).contains(&value) && is_whole(value))) {
        Some(position) => Err(fault("counts", MAX_WHOLE, position, values[position])),
        None => Ok(()),
    }
}

fn fault(name: &str, largest: f64, position: usize, value: f64) -> Error {
    let reason = if !value.is_finite() {
        format!("{name} must be finite numbers. Drop missing values")
    } else if value < 0.0 {
        format!("{name} cannot be negative. Drop values that mark missing data, and sort times before use")
    } else if value > largest {
        format!("{name} may be at most {largest:e}. Drop values that mark missing data")
    } else {
        format!("{name} must be whole numbers. For gaps or service times use the likelihood \"durations\"")
    };
    Error::Observation { position, value, reason }
}

fn check_exposures(exposures: &[f64], length: usize) -> Result<()> {
    ensure!(
        exposures.len() == length,
        "exposures must hold one value for each of the {length} counts, got {}",
        exposures.len()
    );
    let range = 1.0 / MAX_MAGNITUDE..=MAX_MAGNITUDE;
    if let Some(position) = exposures.iter().position(|exposure| !range.contains(exposure)) {
        crate::error::positive(&format!("exposures[{position}]"), exposures[position])?;
    }
    Ok(())
}
