//! The Bayesian posterior of one change in level, in linear time.
//!
//! `tau` counts the observations before the change, so it is also the position of the first one after it.
//!
//! ```
//! use queuewatch_core::Control;
//! use queuewatch_core::change_point::{Likelihood, Posterior, Stretch};
//! use queuewatch_core::chart::Values;
//!
//! let control = Control::default();
//! let counts = [4.0, 6.0, 5.0, 3.0, 21.0, 18.0, 24.0];
//! let poisson = Likelihood::Counts { dispersion: Some(0.0), exposures: None };
//! let posterior = Posterior::new(Values::Floats(&counts), &poisson, 1.0, &control)?;
//! assert_eq!(posterior.interval(0.95)?, (4, 4));
//! let (low, high) = posterior.level(Stretch::After).interval(0.95, &control)?;
//! assert!(low < 21.0 && 21.0 < high);
//! # Ok::<(), queuewatch_core::Error>(())
//! ```

mod conjugate;
pub(crate) mod elementary;
mod expansion;
mod loss;
mod mixture;
mod residuals;
mod sample;
mod scheme;
mod series;
mod splits;

use std::borrow::Cow;
use std::ops::{Deref, Range};

pub use loss::{Estimate, Loss};
pub use mixture::LevelLaw;
pub use series::{MAX_OBSERVATIONS, require_whole_counts};

use self::conjugate::Conjugate;
use self::residuals::Residuals;
use self::sample::{Outline, Sample};
use self::scheme::Scheme;
use self::splits::Splits;
use crate::chart::Values;
use crate::error::{non_negative, probability, within};
use crate::model::Family;
use crate::{Control, Result, ensure};

/// What the observations are. A spread of `None` means the standard law (M/M/1, exponential, Poisson),
/// unless the data plainly contradict it; then it is estimated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Likelihood<'a> {
    /// Queue lengths at consecutive departures. The level is the utilization ρ, which may pass 1, and the
    /// arrivals in one service have variance `ρ + dispersion * ρ²`. Without `initial_length`, the first
    /// length only sets the starting point.
    Departures { dispersion: Option<f64>, initial_length: Option<u64> },
    /// Gamma times, of which some may be zero. The level is their mean.
    Durations { shape: Option<f64> },
    /// Counts with mean `exposure * level` and variance `exposure * (level + dispersion * level²)`. They need
    /// not be whole. Exposures are positive, and 1 by default.
    Counts { dispersion: Option<f64>, exposures: Option<&'a [f64]> },
    /// Independent steady-state lengths of an M/M/1 queue, under the quasi-priors `ρ^-c` with `prior = [c, c1]`.
    /// `allow_no_change` adds the split after the last observation, and needs `c1 < 1`.
    Independent { prior: [f64; 2], allow_no_change: bool },
}

impl<'a> Likelihood<'a> {
    fn exposures(&self) -> Option<&'a [f64]> {
        match *self {
            Self::Counts { exposures, .. } => exposures,
            _ => None,
        }
    }

    /// The law of one term, and whether the data may overrule its spread.
    fn family(&self) -> Result<(Family, bool)> {
        let count = |dispersion: Option<f64>, standard| -> Result<_> {
            let family =
                Family::Count { dispersion: non_negative("dispersion", dispersion.unwrap_or(standard))? };
            Ok((family, dispersion.is_none()))
        };
        match *self {
            Self::Departures { dispersion, .. } => count(dispersion, 1.0),
            Self::Counts { dispersion, .. } => count(dispersion, 0.0),
            Self::Durations { shape } => Ok((
                Family::Gamma { shape: within("shape", shape.unwrap_or(1.0), 1e-6, 1e12)? },
                shape.is_none(),
            )),
            Self::Independent { prior: [c, c1], allow_no_change } => {
                within("the prior's c", c, 0.0, 1e6)?;
                within("the prior's c1", c1, 0.0, 1e6)?;
                ensure!(
                    !allow_no_change || c1 < 1.0,
                    "allow_no_change needs a prior with c1 below 1, got {c1:?}: with no observation after the \
                     change, the integral of the prior itself must be finite"
                );
                count(Some(1.0), 1.0)
            }
        }
    }
}

/// One side of the change.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stretch {
    Before,
    After,
}

/// A [`Posterior`] without its long arrays, for a caller that owns those.
#[derive(Debug, Clone)]
pub struct Summary {
    outline: Outline,
    family: Family,
    scheme: Scheme,
    splits: Splits,
}

impl Summary {
    /// As [`Posterior::new`], but fills the caller's `probabilities`, which has one place more than `values`.
    pub fn new(
        values: Values,
        likelihood: &Likelihood,
        inflation: f64,
        probabilities: &mut [f64],
        control: &Control,
    ) -> Result<Self> {
        within("inflation", inflation, 1e-6, 1e6)?;
        let (mut family, adaptable) = likelihood.family()?;
        let outline = Outline::new(values, likelihood, control)?;
        ensure!(probabilities.len() == values.len() + 1, "probabilities must have one place more than x");
        let (leading, by_split) = probabilities.split_at_mut(outline.reading.offset());
        leading.fill(0.0);
        let mut sample = Sample::new(&outline, values, likelihood.exposures());
        let mut weigh = |sample: &mut Sample, family| -> Result<_> {
            let (scheme, last) = match *likelihood {
                Likelihood::Independent { prior, allow_no_change } => {
                    (Scheme::quasi(prior, inflation), sample.len() - usize::from(!allow_no_change))
                }
                _ => (Scheme::standard(sample, family, inflation)?, sample.len() - 1),
            };
            Ok((scheme, Splits::new(sample, &scheme, last, by_split, control)?))
        };
        let (mut scheme, mut splits) = weigh(&mut sample, family)?;
        if adaptable
            && let Some(better) =
                Residuals::new(&mut sample, family, splits.most_probable, control)?.better_family()
        {
            family = better;
            (scheme, splits) = weigh(&mut sample, family)?;
        }
        Ok(Self { outline, family, scheme, splits })
    }

    /// The whole posterior, from the very arrays that [`Self::new`] read and filled.
    pub fn posterior<'a>(
        &'a self,
        values: Values<'a>,
        exposures: Option<&'a [f64]>,
        probabilities: &'a [f64],
    ) -> Posterior<'a> {
        Posterior { summary: Cow::Borrowed(self), values, exposures, probabilities: probabilities.into() }
    }

    /// The values of `tau` that were weighed. A quasi-prior leaves out those with no finite integral.
    pub fn support(&self) -> Range<usize> {
        let splits = &self.splits.range;
        self.tau(splits.start)..self.tau(splits.end)
    }

    /// The most probable `tau`.
    pub fn mode(&self) -> usize {
        self.tau(self.splits.most_probable)
    }

    /// The log of the evidence for one change against none. `None` under an improper prior.
    pub fn log_bayes_factor(&self) -> Option<f64> {
        self.splits.log_bayes_factor
    }

    /// The law of one term, with the spread that was given or found.
    pub fn family(&self) -> Family {
        self.family
    }

    fn tau(&self, split: usize) -> usize {
        split + self.outline.reading.offset()
    }
}

/// The joint posterior of `tau` and of the two levels. It borrows the observations.
#[derive(Debug, Clone)]
pub struct Posterior<'a> {
    summary: Cow<'a, Summary>,
    values: Values<'a>,
    exposures: Option<&'a [f64]>,
    probabilities: Cow<'a, [f64]>,
}

impl Deref for Posterior<'_> {
    type Target = Summary;

    fn deref(&self) -> &Summary {
        &self.summary
    }
}

impl<'a> Posterior<'a> {
    /// `inflation` is the factor by which correlation raises the variance of a long mean, and 1 for
    /// independent data. The log-likelihood is divided by it.
    pub fn new(
        values: Values<'a>,
        likelihood: &Likelihood<'a>,
        inflation: f64,
        control: &Control,
    ) -> Result<Self> {
        // A longer series is refused before this is filled.
        let mut probabilities = vec![0.0; values.len().min(MAX_OBSERVATIONS) + 1];
        let summary = Cow::Owned(Summary::new(values, likelihood, inflation, &mut probabilities, control)?);
        Ok(Self { summary, values, exposures: likelihood.exposures(), probabilities: probabilities.into() })
    }

    /// The probability of each `tau`, from 0 to the number of observations.
    pub fn probabilities(&self) -> &[f64] {
        &self.probabilities
    }

    /// The correlation of neighbouring terms, about the levels of the most probable split.
    pub fn correlation(&self, control: &Control) -> Result<f64> {
        let split = self.splits.most_probable;
        Ok(Residuals::new(&mut self.sample(), self.family(), split, control)?.correlation())
    }

    /// The equal-tailed credible interval of `tau`. It includes both ends, and holds at least `coverage`.
    pub fn interval(&self, coverage: f64) -> Result<(usize, usize)> {
        let tail = 0.5 * (1.0 - probability("coverage", coverage)?);
        let passes_tail = || {
            let mut mass = 0.0;
            move |&tau: &usize| {
                mass += self.probabilities[tau];
                mass > tail
            }
        };
        let low = self.support().find(passes_tail()).unwrap_or(self.mode());
        let high = self.support().rfind(passes_tail()).unwrap_or(self.mode());
        Ok((low.min(high), low.max(high)))
    }

    /// The marginal law of one level, for its density and its credible intervals.
    pub fn level(&self, stretch: Stretch) -> LevelLaw {
        LevelLaw::new(self.scheme.form, self.weights(), self.laws(stretch))
    }

    pub fn estimate_tau(&self, loss: Loss, control: &Control) -> Result<Estimate> {
        let first = self.support().start;
        loss.estimate(self.weights(), self.mode() - first, |index| (first + index) as f64, control)
    }

    pub fn estimate_level(&self, stretch: Stretch, loss: Loss, control: &Control) -> Result<Estimate> {
        let mode = self.mode() - self.support().start;
        loss.estimate(self.weights(), mode, self.laws(stretch), control)
    }

    fn weights(&self) -> &[f64] {
        &self.probabilities[self.support()]
    }

    fn sample(&self) -> Sample<'_> {
        Sample::new(&self.outline, self.values, self.exposures)
    }

    /// The law of a level, given the split at an index in the support.
    fn laws(&self, stretch: Stretch) -> impl FnMut(usize) -> Conjugate {
        let (mut sample, scheme, first) = (self.sample(), self.scheme, self.splits.range.start);
        move |index| scheme.law(stretch, sample.totals(stretch, first + index))
    }
}
