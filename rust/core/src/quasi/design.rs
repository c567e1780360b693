//! From what the user gave to all the settings of a monitor.

use super::chain::Chain;
use super::curves::COVERAGE_RANGE;
use super::distribution::{Iteration, QuasiStationary};
use super::level::lowest_level;
use super::region::Region;
use crate::error::within;
use crate::length_charts::search::{least_limit, reaches};
use crate::model::Queue;
use crate::run_length::ARL0_RANGE;
use crate::{Control, Error, Result, ensure};

const DEFAULT_COVERAGE: f64 = 0.95;

/// The coverages that a search tries: those whose complement has three significant digits.
const COVERAGES: usize = 9 * 900;

/// What is `None` takes its default, or is chosen to reach `arl0`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Settings {
    pub level: Option<usize>,
    pub coverage: Option<f64>,
    pub horizon: Option<usize>,
    pub j1: Option<usize>,
    pub j2: Option<usize>,
    pub arl0: Option<f64>,
    pub initial_length: u64,
}

/// All that defines a monitor.
#[derive(Debug, Clone, PartialEq)]
pub struct Design {
    pub(super) level: usize,
    pub(super) coverage: f64,
    pub(super) curve: Vec<usize>,
    pub(super) j1: usize,
    pub(super) j2: usize,
}

impl Design {
    /// With `arl0`, an open level is the smallest that reaches it, and an open coverage then the least that
    /// still does.
    pub fn new(queue: &Queue, settings: &Settings, control: &Control) -> Result<Self> {
        let search = Search { queue, chain: Chain::new(queue, control)?, settings, control };
        let coverage = settings.coverage.unwrap_or(DEFAULT_COVERAGE);
        let Some(arl0) = settings.arl0 else {
            let level = settings.level.ok_or_else(|| Error::Invalid("give level or arl0".into()))?;
            return search.design(&search.start(level)?, coverage)?.with_classes(settings);
        };
        within("arl0", arl0, ARL0_RANGE.0, ARL0_RANGE.1)?;
        ensure!(
            settings.level.is_none() || settings.coverage.is_none(),
            "arl0 chooses the level or the coverage, so leave out at least one of the three"
        );
        let start = search.start(settings.level.map_or_else(|| search.level(coverage, arl0), Ok)?)?;
        let coverage = settings.coverage.map_or_else(|| search.coverage(&start, arl0), Ok)?;
        search.design(&start, coverage)?.with_classes(settings)
    }

    /// Replaces the default ends of the first two classes by those that were given.
    fn with_classes(mut self, settings: &Settings) -> Result<Self> {
        self.j2 = settings.j2.unwrap_or(self.j2.max(settings.j1.unwrap_or(0)));
        self.j1 = settings.j1.unwrap_or(self.j1.min(self.j2));
        let Self { j1, j2, .. } = self;
        let horizon = self.curve.len();
        ensure!(j1 <= j2 && j2 <= horizon, "j1 <= j2 <= horizon must hold, got {j1}, {j2} and {horizon}");
        Ok(self)
    }

    pub fn level(&self) -> usize {
        self.level
    }

    pub fn coverage(&self) -> f64 {
        self.coverage
    }

    /// The longest queue that raises no alarm, at each step up to the horizon.
    pub fn curve(&self) -> &[usize] {
        &self.curve
    }

    /// The last steps at which a crossing is a rapid increase, and an overload.
    pub fn classes(&self) -> (usize, usize) {
        (self.j1, self.j2)
    }

    /// At the horizon any queue above the level raises an alarm.
    pub(super) fn region(&self) -> Region {
        let before = self.curve[..self.curve.len() - 1].iter().map(|length| length - self.level);
        Region { level: self.level, heights: before.chain([0]).collect(), defers: false }
    }
}

struct Search<'a> {
    queue: &'a Queue,
    chain: Chain,
    settings: &'a Settings,
    control: &'a Control<'a>,
}

impl Search<'_> {
    fn start(&self, level: usize) -> Result<QuasiStationary> {
        QuasiStationary::new(self.queue, self.chain.clone(), level, Iteration::Noda, self.control)
    }

    /// Its classes end where half and nine tenths of the time spent above the level, within the horizon,
    /// have passed.
    fn design(&self, start: &QuasiStationary, coverage: f64) -> Result<Design> {
        let mut profile = start.profile(&[coverage], self.settings.horizon, self.control)?;
        let total: f64 = profile.masses.iter().sum();
        let step = |share: f64| {
            let times =
                profile.masses.iter().scan(0.0, |time, mass| Some(std::mem::replace(time, *time + mass)));
            times.take_while(|&before| before < share * total).count()
        };
        let (j1, j2) = (step(0.5), step(0.9));
        Ok(Design { level: start.level(), coverage, curve: profile.curves.remove(0), j1, j2 })
    }

    fn mean(&self, start: &QuasiStationary, coverage: f64) -> Result<f64> {
        let region = self.design(start, coverage)?.region();
        region.mean_run_length(&self.chain, self.settings.initial_length as usize, self.control)
    }

    fn level(&self, coverage: f64, arl0: f64) -> Result<usize> {
        let lowest = lowest_level(self.queue);
        let found = least_limit(arl0, |rise| self.mean(&self.start(lowest + rise)?, coverage).map(Some))?;
        Ok(lowest + found.map_or(0, |found| found.limit as usize))
    }

    fn coverage(&self, start: &QuasiStationary, arl0: f64) -> Result<f64> {
        let coverage = |number: usize| {
            let whole = 10.0_f64.powi(3 + (number / 900) as i32);
            (whole - (999 - number % 900) as f64) / whole
        };
        // The level was found at the default coverage, unless it was given.
        let mut enough = COVERAGES - 1;
        if self.settings.level.is_some() {
            let most = self.mean(start, COVERAGE_RANGE.1)?;
            ensure!(
                reaches(most, arl0),
                "no coverage reaches arl0={arl0:?} at level {}: long excursions alone alarm every {most:.6} \
                 observations. Raise the level or the horizon, or leave the level out",
                start.level()
            );
        } else {
            enough = (0..COVERAGES).find(|&number| coverage(number) >= DEFAULT_COVERAGE).unwrap_or(enough);
        }
        let mut least = 0;
        while least < enough {
            let middle = least.midpoint(enough);
            if reaches(self.mean(start, coverage(middle))?, arl0) {
                enough = middle
            } else {
                least = middle + 1
            }
        }
        Ok(coverage(enough))
    }
}
