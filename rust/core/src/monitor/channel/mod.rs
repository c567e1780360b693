//! One signal, from its observations to its episodes.

mod bulk;
mod findings;
mod intake;
mod recall;

use serde::Serialize;

use super::episodes::Outcome;
use super::episodes::history::{History, Mark};
use super::episodes::locate::Open;
use super::evidence::calibration::Design;
use super::evidence::cusum::Charts;
use super::evidence::days::Days;
use super::evidence::silence::Silence;
use super::expectation::Expectation;
use super::expectation::fixed::Fixed;
use super::signals::{Measure, Moment};
use super::timeline::Timeline;

/// The most that a statistic shows while no episode is reported.
const BELOW_LIMIT: f64 = 0.99;

/// An episode that has ended.
#[derive(Debug, Clone)]
pub struct Closed {
    pub episode: Open,
    pub end: Mark,
    pub outcome: Outcome,
}

/// A stretch of the baseline that was not learnt from.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Incident {
    pub up: bool,
    pub from: Moment,
    pub until: Moment,
}

/// What learning has found, for the report.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Notes {
    /// The baseline's level. Unlike that of an expectation it may be 0, and has no floor.
    pub level: f64,
    pub incidents: Vec<Incident>,
    /// The times at which the daily cycle moved by an hour.
    pub shifts: Vec<f64>,
    /// The time at which a tracker took over from the fixed expectation.
    pub tracked_since: Option<f64>,
}

#[derive(Debug, Clone)]
pub struct Channel {
    pub fixed: Fixed,
    pub design: Design,
    pub charts: Charts,
    pub days: Option<Days>,
    pub silence: Option<Silence>,
    /// Whether rises and falls are reported.
    pub watched: [bool; 2],
    /// Added to each observation, so that a signal that is mostly 0 has a scale.
    pub floor: f64,
    /// The time between rows that come at a steady beat, or else 0.
    pub beat: f64,
    pub is_timed: bool,
    /// The baseline's observations in a unit of time, and the span in a cell of the timeline.
    pub pace: f64,
    pub cell_span: f64,
    /// Whether the baseline was too empty to have a scale, and was given one.
    pub is_seeded: bool,
    /// The totals so far.
    pub now: Mark,
    pub history: History<Mark>,
    /// The first observation at which a change may lie, and the totals when jobs last came.
    pub first: u64,
    pub last_seen: Mark,
    /// The arrivals that are counted of the gap under way, and the time that it has reached.
    pub gap: Option<(f64, f64)>,
    /// Zeros before this time are only counted, and their number.
    pub idle_until: f64,
    pub zeros: u64,
    pub open: Option<Open>,
    /// The episodes that have ended since they were last taken.
    pub closed: Vec<Closed>,
    /// Whether the open episode is an overload, which must not become normal.
    pub overloaded: bool,
    pub timeline: Timeline,
    pub notes: Notes,
}

impl Channel {
    pub fn new(fixed: Fixed, design: Design, timeline: Timeline, notes: Notes) -> Self {
        Self {
            fixed,
            design,
            charts: Charts::default(),
            days: None,
            silence: None,
            watched: [true; 2],
            floor: 0.0,
            beat: 0.0,
            is_timed: true,
            pace: 1.0,
            cell_span: 1.0,
            is_seeded: false,
            now: Mark::default(),
            history: History::default(),
            first: 0,
            last_seen: Mark::default(),
            gap: None,
            idle_until: f64::MIN,
            zeros: 0,
            open: None,
            closed: Vec::new(),
            overloaded: false,
            timeline,
            notes,
        }
    }

    pub fn is_sound(&self) -> bool {
        self.charts.is_sound()
            && self.fixed.season.as_ref().is_none_or(|season| season.is_sound())
            && self.days.as_ref().is_none_or(Days::is_sound)
    }

    #[inline]
    pub fn measure(&self) -> Measure {
        self.fixed.measure
    }

    /// The slots of the clock, if a tracker judges them.
    #[inline]
    pub fn tracked(&self) -> Option<&Days> {
        self.days.as_ref().filter(|days| days.tracker.is_some())
    }

    pub fn expectation(&self) -> &dyn Expectation {
        self.tracked().map_or(&self.fixed, |days| days)
    }

    /// The side of the CUSUM charts on which a rise or a fall shows. Gaps grow as the rate falls.
    #[inline]
    pub fn side(&self, up: bool) -> usize {
        usize::from(up == (self.measure() == Measure::Gaps))
    }

    /// The statistic for a rise or a fall, as a share of its limit.
    #[inline]
    pub fn statistic(&self, up: bool) -> f64 {
        match self.days.as_ref().and_then(|days| days.tracker.as_ref()) {
            _ if self.open.as_ref().is_some_and(|open| open.up == up) => 1.0,
            Some(tracker) => tracker.scales.statistics[usize::from(!up)],
            None => self.charts.statistic(&self.design, self.side(up)),
        }
    }

    /// Whether the latest evidence is on the side of the open episode.
    pub fn holds(&self) -> bool {
        let tracker = self.days.as_ref().and_then(|days| days.tracker.as_ref());
        tracker.map_or(self.charts.holds(), |tracker| tracker.scales.holds())
    }

    /// The higher statistic of the sides that are watched. It is 1 in an episode, and below 1 outside one.
    pub fn shown_statistic(&self) -> f64 {
        if self.open.as_ref().is_some_and(|open| open.shown.is_some()) {
            return 1.0;
        }
        let side = |side: usize| if self.watched[side] { self.statistic(side == 0) } else { 0.0 };
        side(0).max(side(1)).min(BELOW_LIMIT).abs()
    }

    /// Whether an episode has opened, moved or ended since it was last judged.
    pub fn has_news(&self) -> bool {
        !self.closed.is_empty() || self.open.as_ref().is_some_and(|open| open.queue.is_none())
    }

    /// Whether it has an episode that is open, or one that has just ended.
    #[inline(always)]
    pub fn is_astir(&self) -> bool {
        self.open.is_some() || !self.closed.is_empty()
    }
}
