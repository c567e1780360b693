//! From what the user gave to all the settings of a monitor.

use super::chain::Chain;
use super::curves::{COVERAGE_RANGE, Profile};
use super::distribution::{Iteration, QuasiStationary};
use super::level::lowest_level;
use super::region::Region;
use crate::error::within;
use crate::model::Queue;
use crate::run_length::ARL0_RANGE;
use crate::run_length::whole_search::{least_limit, reaches};
use crate::{Control, Error, Result, ensure};

const DEFAULT_COVERAGE: f64 = 0.95;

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
    coverage: f64,
    pub(super) curve: Vec<usize>,
    pub(super) j1: usize,
    pub(super) j2: usize,
}

impl Design {
    /// With `arl0`, each of the level, the coverage and the horizon that is open becomes, in that order, the
    /// least that reaches it.
    pub fn new(queue: &Queue, settings: &Settings, control: &Control) -> Result<Self> {
        let search = Search { queue, chain: Chain::new(queue, control)?, settings, control };
        let (level, coverage, mut profile) = match (settings.arl0, settings.level) {
            (Some(arl0), _) => search.reach(within("arl0", arl0, ARL0_RANGE.0, ARL0_RANGE.1)?)?,
            (None, Some(level)) => {
                let coverage = settings.coverage.unwrap_or(DEFAULT_COVERAGE);
                (level, coverage, search.profile(&search.start(level)?, coverage)?)
            }
            (None, None) => return Err(Error::Invalid("give level or arl0".into())),
        };
        // By default the classes end where half and nine tenths of the time above the level have passed.
        let (horizon, total) = (profile.masses.len(), profile.masses.iter().sum::<f64>());
        let step = |share: f64| {
            let times =
                profile.masses.iter().scan(0.0, |time, mass| Some(std::mem::replace(time, *time + mass)));
            times.take_while(|&before| before < share * total).count()
        };
        let j2 = settings.j2.unwrap_or(step(0.9).max(settings.j1.unwrap_or(0)));
        let j1 = settings.j1.unwrap_or(step(0.5).min(j2));
        ensure!(j1 <= j2 && j2 <= horizon, "j1 <= j2 <= horizon must hold, got {j1}, {j2} and {horizon}");
        Ok(Self { level, coverage, curve: profile.curves.remove(0), j1, j2 })
    }

    pub fn level(&self) -> usize {
        self.level
    }

    pub fn coverage(&self) -> f64 {
        self.coverage
    }

    /// The longest queue that does not cross, at each step up to the horizon.
    pub fn curve(&self) -> &[usize] {
        &self.curve
    }

    /// The last steps at which a crossing is a rapid increase, and an overload.
    pub fn classes(&self) -> (usize, usize) {
        (self.j1, self.j2)
    }

    /// The mean run length of the monitor on `queue`. It is infinite if the monitor all but never alarms.
    pub fn mean_run_length(&self, queue: &Queue, initial_length: u64, control: &Control) -> Result<f64> {
        self.region().mean_run_length(&Chain::new(queue, control)?, initial_length as usize, control)
    }

    pub(super) fn region(&self) -> Region {
        region(self.level, &self.curve)
    }
}

/// At the horizon any queue above the level raises an alarm.
fn region(level: usize, curve: &[usize]) -> Region {
    let before = curve[..curve.len() - 1].iter().map(|length| length - level);
    Region { level, heights: before.chain([0]).collect(), defers: false }
}

/// The coverages that a search tries, rising: those whose complement has three significant digits.
fn candidate(number: usize) -> f64 {
    let whole = 10.0_f64.powi(3 + (number / 900) as i32);
    (whole - (999 - number % 900) as f64) / whole
}

/// The least number from `low` to `high` that passes `test`, given that `high` does.
fn least(mut low: usize, mut high: usize, test: impl Fn(usize) -> Result<bool>) -> Result<usize> {
    while low < high {
        let middle = low.midpoint(high);
        if test(middle)? { high = middle } else { low = middle + 1 }
    }
    Ok(high)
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

    fn profile(&self, start: &QuasiStationary, coverage: f64) -> Result<Profile> {
        start.profile(&[coverage], self.settings.horizon, self.control)
    }

    fn mean(&self, level: usize, curve: &[usize]) -> Result<f64> {
        region(level, curve).mean_run_length(&self.chain, self.settings.initial_length as usize, self.control)
    }

    fn mean_at(&self, start: &QuasiStationary, coverage: f64) -> Result<f64> {
        self.mean(start.level(), &self.profile(start, coverage)?.curves[0])
    }

    /// The level, the coverage and the profile.
    fn reach(&self, arl0: f64) -> Result<(usize, f64, Profile)> {
        let Settings { level, coverage, horizon, j1, j2, .. } = *self.settings;
        ensure!(
            level.is_none() || coverage.is_none() || horizon.is_none(),
            "arl0 chooses the level, the coverage or the horizon, so leave out at least one of the three"
        );
        let widest = coverage.unwrap_or(if level.is_some() { COVERAGE_RANGE.1 } else { DEFAULT_COVERAGE });
        let start = self.start(level.map_or_else(|| self.level(widest, arl0), Ok)?)?;
        let (level, most) = (start.level(), self.mean_at(&start, widest)?);
        ensure!(
            reaches(most, arl0),
            "level {level} cannot reach arl0={arl0:?}: at a coverage of {widest} it alarms every {most:.1} \
             observations. Raise the level, or leave it out"
        );
        let passes = |number| Ok(reaches(self.mean_at(&start, candidate(number))?, arl0));
        let last = (0..).take_while(|&number| candidate(number) < widest).count();
        let coverage = coverage.map_or_else(|| least(0, last, passes).map(candidate), Ok)?;
        let mut profile = self.profile(&start, coverage)?;
        if horizon.is_none() {
            let (curve, shortest) = (&profile.curves[0], j1.max(j2).unwrap_or(1).max(1));
            let steps =
                least(shortest, curve.len(), |steps| Ok(reaches(self.mean(level, &curve[..steps])?, arl0)))?;
            profile = start.profile(&[coverage], Some(steps.max(shortest)), self.control)?;
        }
        Ok((level, coverage, profile))
    }

    fn level(&self, coverage: f64, arl0: f64) -> Result<usize> {
        let lowest = lowest_level(self.queue);
        let found = least_limit(arl0, |rise| self.mean_at(&self.start(lowest + rise)?, coverage).map(Some))?;
        Ok(lowest + found.map_or(0, |found| found.limit as usize))
    }
}
