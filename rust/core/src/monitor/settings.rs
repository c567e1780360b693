//! What the user has asked for, and the clock that the traffic follows.

use serde::Deserialize;

use super::signals::Signal;
use super::signals::servers::MAX_SERVERS;
use crate::error::{positive, within};
use crate::rows::Kind;
use crate::run_length::ARL0_RANGE;
use crate::{Result, ensure};

/// In seconds.
pub const DAY: f64 = 86_400.0;

pub(super) const FEWEST_OBSERVATIONS: usize = 7;

/// The range of the rows in a baseline.
pub const BASELINE_RANGE: (usize, usize) = (FEWEST_OBSERVATIONS + 1, 20_000_000);

/// How far apart false episodes are, on average.
#[derive(Debug, Clone, Copy, Deserialize)]
pub enum Target {
    Rows(f64),
    Time(f64),
}

/// What to learn from. It is lengthened if it spans no whole season, or has too few distinct times.
#[derive(Debug, Clone, Copy, Deserialize)]
pub enum Stretch {
    /// The leading rows.
    Rows(usize),
    /// So much time from the first row.
    Length(f64),
    /// From one time up to another. Earlier rows are passed over.
    Between(f64, f64),
}

impl Stretch {
    /// The rows in it, if the latest of those `taken` ends it. The row that ends a stretch of time lies after it.
    pub(super) fn size(self, taken: usize, first: f64, latest: f64) -> Option<usize> {
        match self {
            Self::Rows(rows) => (taken >= rows).then_some(taken),
            Self::Length(length) => (latest - first >= length).then_some(taken - 1),
            Self::Between(_, until) => (latest >= until).then_some(taken - 1),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
pub enum Season {
    /// Look for the day and the week, where times are those of a clock.
    Find,
    None,
    Period(f64),
}

impl Season {
    pub fn period(self) -> Option<f64> {
        if let Self::Period(period) = self { Some(period) } else { None }
    }
}

/// Turns times into local times, which count from a midnight before a Monday.
#[derive(Debug, Clone, Default, Deserialize)]
pub struct Calendar {
    /// Whether times are seconds on a clock, and whether the weekday is known.
    pub is_clock: bool,
    pub has_dates: bool,
    /// Each offset, after the time from which it holds. The first also holds before its time.
    pub offsets: Vec<(f64, f64)>,
}

impl Calendar {
    #[inline]
    pub fn offset(&self, time: f64) -> f64 {
        let later = self.offsets.partition_point(|change| change.0 <= time);
        self.offsets.get(later.saturating_sub(1)).map_or(0.0, |change| change.1)
    }

    /// The time of the next change.
    pub fn next_change(&self, time: f64) -> f64 {
        self.offsets
            .get(self.offsets.partition_point(|change| change.0 <= time))
            .map_or(f64::MAX, |change| change.0)
    }

    #[inline]
    pub fn local(&self, time: f64) -> f64 {
        time + self.offset(time)
    }

    pub fn time(&self, local: f64) -> f64 {
        local - self.offset(local - self.offset(0.0))
    }
}

#[derive(Debug, Clone, Deserialize)]
pub struct Settings {
    pub kind: Kind,
    pub baseline: Stretch,
    pub target: Target,
    /// Inferred from a log of jobs if it is not given.
    pub servers: Option<usize>,
    pub season: Season,
    pub calendar: Calendar,
    /// Stretches of time, in order and apart, that are neither learnt from nor alarmed on.
    pub exclude: Vec<(f64, f64)>,
    /// Only rises, or only falls.
    pub up: Option<bool>,
    /// As a share of the normal level.
    pub min_change: Option<f64>,
    /// All that the log allows, if it is not given.
    pub signals: Option<Vec<Signal>>,
    /// 95% of jobs should start within this. By default they did in the baseline.
    pub wait_target: Option<f64>,
}

impl Settings {
    pub fn new(kind: Kind, baseline: usize, target: Target) -> Self {
        Self {
            kind,
            baseline: Stretch::Rows(baseline),
            target,
            servers: None,
            season: Season::Find,
            calendar: Calendar::default(),
            exclude: Vec::new(),
            up: None,
            min_change: None,
            signals: None,
            wait_target: None,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        let (least, most) = BASELINE_RANGE;
        match self.baseline {
            Stretch::Rows(rows) => ensure!(
                (least..=most).contains(&rows),
                "baseline must be from {least} to {most} rows, got {rows}"
            ),
            Stretch::Length(length) => drop(positive("baseline", length)?),
            Stretch::Between(from, until) => ensure!(from < until, "the baseline must begin before it ends"),
        }
        match self.target {
            Target::Rows(rows) => within("arl0", rows, ARL0_RANGE.0, ARL0_RANGE.1)?,
            Target::Time(time) => positive("false_alarm_every", time)?,
        };
        self.servers.map(|servers| within("servers", servers as f64, 1.0, MAX_SERVERS as f64)).transpose()?;
        for (name, value) in [
            ("season", self.season.period()),
            ("min_change", self.min_change),
            ("wait_target", self.wait_target),
        ] {
            value.map(|value| positive(name, value)).transpose()?;
        }
        let edges = self.exclude.iter().flat_map(|&(from, until)| [from, until]);
        ensure!(edges.is_sorted(), "the stretches to exclude must be in order, and apart");
        Ok(())
    }

    /// The length of a day, and the number of kinds of day.
    pub(super) fn day(&self) -> Option<(f64, usize)> {
        let Calendar { is_clock, has_dates, .. } = self.calendar;
        match self.season {
            Season::Period(period) if period == 7.0 * DAY => Some((DAY, 7)),
            Season::Period(period) => Some((period, 1)),
            Season::Find => is_clock.then_some((DAY, if has_dates { 7 } else { 1 })),
            Season::None => is_clock.then_some((DAY, 1)),
        }
    }

    /// How long a level must hold to become normal: a week, or seven seasons where there is no clock.
    pub(super) fn week(&self) -> Option<f64> {
        if self.calendar.is_clock { Some(7.0 * DAY) } else { self.day().map(|(day, _)| 7.0 * day) }
    }

    /// Whether rises and falls of a signal are reported. Shorter waits and fewer hang-ups are only if asked
    /// for.
    pub(super) fn watched(&self, signal: Signal) -> [bool; 2] {
        let is_asked = self.signals.as_ref().is_none_or(|signals| signals.contains(&signal));
        let is_harm = matches!(signal, Signal::WaitingTime | Signal::Abandonment)
            || (signal == Signal::ResponseTime && self.kind == Kind::Events);
        [self.up != Some(false), self.up.map_or(!is_harm, |up| !up)].map(|side| side && is_asked)
    }

    /// The stretch that is excluded next, or now.
    pub(super) fn next_excluded(&self, time: f64) -> (f64, f64) {
        self.exclude.iter().copied().find(|stretch| stretch.1 > time).unwrap_or((f64::MAX, f64::MAX))
    }

    /// Whether any of a stretch is excluded.
    pub(super) fn excludes(&self, from: f64, until: f64) -> bool {
        self.next_excluded(from).0 <= until
    }
}
