//! Checked observations, as running totals from either end.

use super::{Likelihood, Stretch};
use crate::chart::{MAX_DURATION, MAX_WHOLE, Number, Values};
use crate::error::MAX_MAGNITUDE;
use crate::{Control, Error, Result, ensure};

/// The most observations in one posterior.
pub const MAX_OBSERVATIONS: usize = 200_000_000;

/// Observations between two checks for an interruption.
pub(super) const CHECK_EVERY: usize = 1 << 16;

/// The totals on either side of each split. Neither comes from a subtraction, so a small one stays exact
/// beside a huge one.
#[derive(Debug, Clone)]
struct Totals([Vec<f64>; 2]);

impl Totals {
    fn new(mut terms: Vec<f64>, control: &Control) -> Result<Self> {
        let (mut before, mut total) = (Vec::with_capacity(terms.len() + 1), 0.0);
        before.push(0.0);
        for chunk in terms.chunks(CHECK_EVERY) {
            control.check()?;
            before.extend(chunk.iter().map(|term| {
                total += term;
                total
            }));
        }
        terms.push(0.0);
        total = 0.0;
        for term in terms.iter_mut().rev() {
            total += *term;
            *term = total;
        }
        Ok(Self([before, terms]))
    }
}

/// The independent terms of a series: for departures the arrivals in each service, else the values.
/// A *split* counts the terms before the change.
#[derive(Debug, Clone)]
pub(super) struct Sample {
    sums: Totals,
    exposures: Option<Totals>,
    /// The leading observations that give no term, so that `tau = split + offset`.
    pub offset: usize,
}

impl Sample {
    pub fn new(values: Values, likelihood: &Likelihood, control: &Control) -> Result<Self> {
        let length = values.len();
        ensure!(length <= MAX_OBSERVATIONS, "x may hold at most {MAX_OBSERVATIONS} values, got {length}");
        let offset = usize::from(matches!(likelihood, Likelihood::Departures { initial_length: None, .. }));
        let terms = match values {
            Values::Floats(values) => terms(values, likelihood, control),
            Values::Integers(values) => terms(values, likelihood, control),
        }?;
        ensure!(length >= 2 + offset, "a change needs at least {} observations, got {length}", 2 + offset);
        let exposures = match *likelihood {
            Likelihood::Counts { exposures: Some(exposures), .. } => {
                check_exposures(exposures, length)?;
                Some(Totals::new(exposures.to_vec(), control)?)
            }
            _ => None,
        };
        Ok(Self { sums: Totals::new(terms, control)?, exposures, offset })
    }

    pub fn len(&self) -> usize {
        self.sums.0[0].len() - 1
    }

    /// The sum of the terms on one side of a split, and their exposure: by default, their number.
    #[inline(always)]
    pub fn totals(&self, stretch: Stretch, split: usize) -> (f64, f64) {
        let exposure = match (&self.exposures, stretch) {
            (Some(exposures), _) => exposures.0[stretch as usize][split],
            (None, Stretch::Before) => split as i64 as f64,
            (None, Stretch::After) => self.len().wrapping_sub(split) as i64 as f64,
        };
        (self.sums.0[stretch as usize][split], exposure)
    }

    /// [`Self::totals`] for the splits from `first` on.
    #[inline(always)]
    pub fn copy_totals(&self, stretch: Stretch, first: usize, sums: &mut [f64], exposures: &mut [f64]) {
        let splits = first..first + sums.len();
        sums.copy_from_slice(&self.sums.0[stretch as usize][splits.clone()]);
        if let Some(given) = &self.exposures {
            exposures.copy_from_slice(&given.0[stretch as usize][splits]);
        } else {
            let (start, step) =
                (self.totals(stretch, first).1, if stretch == Stretch::Before { 1.0 } else { -1.0 });
            for (index, exposure) in exposures.iter_mut().enumerate() {
                *exposure = start + step * f64::from(index as i32);
            }
        }
    }

    /// The mean per unit of exposure on one side of a split.
    pub fn mean(&self, stretch: Stretch, split: usize) -> f64 {
        let (sum, exposure) = self.totals(stretch, split);
        sum / exposure
    }
}

fn terms<T: Number>(values: &[T], likelihood: &Likelihood, control: &Control) -> Result<Vec<f64>> {
    let (name, largest, whole) = match likelihood {
        Likelihood::Durations { .. } => ("durations", MAX_DURATION, false),
        Likelihood::Counts { .. } => ("counts", MAX_WHOLE, false),
        _ => ("queue lengths", MAX_WHOLE, !T::WHOLE),
    };
    let mut terms = Vec::with_capacity(values.len() + 1);
    for chunk in values.chunks(CHECK_EVERY) {
        control.check()?;
        let start = terms.len();
        terms.extend(chunk.iter().map(|value| value.to_f64()));
        let valid = |value: f64| (0.0..=largest).contains(&value) && (!whole || is_whole(value));
        if let Some(index) = terms[start..].iter().position(|&value| !valid(value)) {
            return Err(fault(name, largest, start + index, terms[start + index]));
        }
    }
    if let Likelihood::Departures { initial_length, .. } = *likelihood {
        into_arrivals(&mut terms, initial_length)?;
    }
    Ok(terms)
}

fn is_whole(value: f64) -> bool {
    value as i64 as f64 == value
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

/// Turns queue lengths at consecutive departures into the arrivals during each service.
fn into_arrivals(lengths: &mut Vec<f64>, initial_length: Option<u64>) -> Result<()> {
    let mut previous = initial_length.unwrap_or(0) as f64;
    ensure!(previous <= MAX_WHOLE, "initial_length must be at most {MAX_WHOLE:e}, got {previous}");
    for (position, slot) in lengths.iter_mut().enumerate() {
        let value = *slot;
        *slot -= (previous - 1.0).max(0.0);
        if *slot < 0.0 {
            let reason = format!(
                "the queue fell from {previous} to {value}, but one departure lowers it by at most one. For \
                 lengths that are not consecutive use the likelihood \"independent\", and for counts \"counts\""
            );
            return Err(Error::Observation { position, value, reason });
        }
        previous = value;
    }
    if initial_length.is_none() && !lengths.is_empty() {
        lengths.remove(0);
    }
    Ok(())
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
