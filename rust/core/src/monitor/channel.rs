//! One signal, from its observations to its episodes.

use serde::Serialize;

use super::episodes::Outcome;
use super::episodes::history::{History, Mark};
use super::episodes::locate::{FEW, LOOK_BACK, Law, Open};
use super::evidence::calibration::Design;
use super::evidence::cusum::{Charts, Sum, Verdict};
use super::evidence::days::{Days, News};
use super::evidence::scales::Finding;
use super::evidence::silence::Silence;
use super::expectation::Expectation;
use super::expectation::fixed::Fixed;
use super::signals::{Measure, Moment, Observation};
use super::timeline::Timeline;

/// A score's variance grows about as fast as its mean, as that of a count does, and a little faster in a
/// change.
const CHANGED_VARIANCE: f64 = 1.2;

/// A long gap goes to the timeline in at most about this many pieces.
const MOST_PIECES: f64 = 2000.0;

/// An outage that begins within an interval shows as a fall for up to this many rows before it is a silence.
const PART_SILENT: u64 = 3;

/// A chart of single jobs moves so little in this many that the timeline need not look more often.
const NOTED_EVERY: u64 = 8;

/// The changes of the clock that are remembered.
const SHIFTS_KEPT: usize = 8;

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

    /// Takes an observation. `offset` turns times into local times.
    #[inline]
    pub fn observe(&mut self, seen: &Observation, offset: f64) {
        if seen.amount == 0.0 && seen.time < self.idle_until {
            self.zeros += 1;
        } else {
            self.take(seen, offset);
        }
    }

    /// Adds the zeros that were only counted. Each would have left the chart for a rise at 0.
    fn catch_up(&mut self) {
        let (zeros, zero) = (std::mem::take(&mut self.zeros), self.fixed.score(self.floor, 1.0));
        let count = zeros as f64;
        self.days.iter_mut().for_each(|days| days.add(count * self.floor, count));
        self.timeline.add(self.now.row, self.now.time, [count * self.floor, count, count * self.fixed.level]);
        self.now.index += zeros;
        self.now.amount += count * self.floor;
        self.now.span += count;
        self.now.score += count * zero.weight * zero.score;
        self.now.weight += count * zero.weight;
        self.charts.pass_over(&self.fixed, &self.design, &zero, zeros, self.now.index);
    }

    /// Waits and hang-ups are mostly 0. Until the next slot or cell, more zeros can change nothing but the
    /// totals.
    fn idle_time(&self, offset: f64) -> f64 {
        let can_idle = !self.watched[1]
            && matches!(self.measure(), Measure::Waits | Measure::IdleWaits | Measure::Abandons)
            && self.charts.is_at_rest()
            && self.fixed.season.is_none()
            && self.tracked().is_none();
        let slot_end = || self.days.as_ref().map_or(f64::MAX, |days| days.ends_at - offset);
        if can_idle { self.timeline.ends_at.min(slot_end()) } else { f64::MIN }
    }

    fn take(&mut self, seen: &Observation, offset: f64) {
        if self.zeros > 0 {
            self.catch_up();
        }
        let (local, amount) = (seen.time + offset, seen.amount + self.floor);
        let stretched = self.fixed.stretch(seen.span, local);
        if self.measure() == Measure::Gaps {
            self.lengthen_gap(seen, offset);
            self.gap = None;
        } else {
            self.pass_to(local, offset);
            self.begin(seen.of);
            self.timeline.reach(if self.is_timed { seen.time } else { seen.of.row as f64 });
            self.count(amount, seen.span, stretched, seen.time, offset);
        }
        let before = self.now;
        self.now.index += 1;
        if self.tracked().is_none() {
            let scored = self.fixed.score(amount, stretched);
            self.now.score += scored.weight * scored.score;
            self.now.weight += scored.weight;
            let verdict = self.charts.update(&self.fixed, &self.design, &scored, before.index);
            if verdict.is_some() || self.open.is_some() {
                self.follow(verdict);
            }
        } else {
            self.pass_to(local + self.beat, offset);
            self.peek(local, offset);
            if self.holds() {
                self.confirm();
            }
        }
        if before.index.is_multiple_of(NOTED_EVERY) || self.beat > 0.0 {
            self.timeline.note(self.shown_statistic());
        }
        self.idle_until = if seen.amount == 0.0 { self.idle_time(offset) } else { f64::MIN };
    }

    /// The higher statistic of the sides that are watched. It is 1 in an episode, and below 1 outside one.
    pub fn shown_statistic(&self) -> f64 {
        if self.open.as_ref().is_some_and(|open| open.shown.is_some()) {
            return 1.0;
        }
        let side = |side: usize| if self.watched[side] { self.statistic(side == 0) } else { 0.0 };
        side(0).max(side(1)).min(0.99).abs()
    }

    /// Marks the totals before the observation about a row.
    #[inline]
    fn begin(&mut self, of: Moment) {
        (self.now.row, self.now.time) = (of.row, of.time);
        self.history.push(&self.now);
    }

    /// Adds to every total, within one slot. `stretched` is the span as the fixed expectation has it.
    #[inline]
    fn count(&mut self, amount: f64, span: f64, stretched: f64, time: f64, offset: f64) {
        let (mut stretched, mut level, mut due) = (stretched, self.fixed.level, stretched * self.fixed.level);
        if let Some(days) = &mut self.days {
            days.add(amount, span);
            if days.tracker.is_some() {
                stretched = span * if days.factor > 0.0 { days.factor } else { 1.0 };
                (level, due) = (days.normal, span * days.factor * days.current);
            }
        }
        let before = self.now;
        self.now.amount += amount;
        self.now.span += stretched;
        self.timeline.add(self.now.row, time, [amount, span, stretched * level]);
        let is_gap = self.measure() == Measure::Gaps;
        let Some(silence) = &mut self.silence else { return };
        if amount > 0.0 {
            silence.end(amount);
            self.last_seen = before;
            if !is_gap {
                return;
            }
        } else if silence.due == 0.0 && !is_gap {
            self.last_seen = before;
        }
        // A lower level that is known of makes fewer jobs due.
        let fallen = self
            .open
            .as_ref()
            .filter(|open| !open.up && self.days.as_ref().is_none_or(|days| days.tracker.is_none()));
        let share = fallen
            .and_then(|open| self.last_seen.since(&open.change[1]).level())
            .map_or(1.0, |during| during / level);
        if silence.lengthen(due * share.min(1.0)) {
            self.fall_silent(offset);
        }
    }

    /// Counts a gap as far as it has come, whether or not it is over.
    #[inline]
    pub fn lengthen_gap(&mut self, seen: &Observation, offset: f64) {
        let (counted, mut from) = self.gap.unwrap_or((0.0, seen.of.time));
        if self.gap.is_none() {
            self.begin(seen.of);
        }
        let mut amount = seen.amount - counted;
        let piece = (seen.time - from) / MOST_PIECES;
        loop {
            self.pass_to(from + offset, offset);
            self.timeline.reach(from);
            let slot_end = self.days.as_ref().map_or(f64::MAX, |days| days.ends_at - offset);
            let edge = slot_end.min(self.timeline.ends_at.max(from + piece));
            // A pause of years is taken whole, and so is a step too small for the floats.
            let is_split =
                edge < seen.time && edge > from && piece < 1e3 * (slot_end - from).max(self.timeline.width);
            let until = if is_split { edge } else { seen.time.max(from) };
            let stretched = self.fixed.stretch(until - from, until + offset);
            self.count(std::mem::take(&mut amount), until - from, stretched, until, offset);
            from = until;
            if !is_split {
                break;
            }
        }
        self.gap = Some((seen.amount, from));
    }

    /// Ends the slots before a local time.
    #[inline]
    pub fn pass_to(&mut self, local: f64, offset: f64) {
        if self.days.as_ref().is_some_and(|days| days.has_ended(local)) {
            self.close_slots(local, offset);
        }
    }

    fn close_slots(&mut self, local: f64, offset: f64) {
        let mut news = Vec::new();
        self.days.iter_mut().for_each(|days| days.skip_to(local));
        while let Some(days) = self.days.as_mut().filter(|days| days.has_ended(local)) {
            days.in_episode = self.open.is_some();
            days.close_slot(!self.overloaded, &mut news);
            let grid = days.past.grid;
            for news in news.drain(..) {
                match news {
                    News::Found(Finding::Change { side, onset }) => {
                        self.open_at(side == 0, grid.start_of(onset) - offset)
                    }
                    News::Found(Finding::Return { end }) => {
                        let (time, width) = (grid.start_of(end) - offset, grid.width);
                        let mut marks = self.history.latest(|mark| mark.time >= time - width);
                        marks.truncate(marks.partition_point(|mark| mark.time <= time + width).max(1));
                        let end = self.open.as_ref().and_then(|open| open.likeliest_end(&marks));
                        self.close(end.unwrap_or(self.now), Outcome::Recovered);
                    }
                    News::Tracking => self.hand_over(local - offset, offset),
                    News::Shifted(day) => {
                        self.notes.shifts.push(day - offset);
                        self.notes.shifts.drain(..self.notes.shifts.len().saturating_sub(SHIFTS_KEPT));
                    }
                }
            }
        }
    }

    /// Looks at the slot that is not over yet.
    #[inline]
    pub fn peek(&mut self, local: f64, offset: f64) {
        let Some(days) = &mut self.days else { return };
        if let Some(side) = days.peek(local) {
            let start = days.ends_at - days.past.grid.width - offset;
            self.open_at(side == 0, start);
        }
    }

    /// A tracker has taken over. An open episode goes on if the tracker finds it odd too.
    fn hand_over(&mut self, time: f64, offset: f64) {
        self.notes.tracked_since = Some(time);
        self.charts = Charts::default();
        let (Some(open), Some(days)) = (&mut self.open, &mut self.days) else { return };
        let next = days.past.next();
        if days.past.numbered(next - 1..next).any(|(_, slot)| !slot.is_ordinary()) {
            open.candidates.clear();
            days.open(usize::from(!open.up), open.change[1].time + offset);
        } else {
            self.close(self.now, Outcome::NewNormal);
        }
    }

    /// Opens an episode that a tracker dates to about this time.
    fn open_at(&mut self, up: bool, time: f64) {
        let Some(days) = self.tracked() else { return };
        let (age, width) = (self.now.time - time, days.past.grid.width);
        let marks =
            self.history.latest(|mark| mark.index >= self.first && mark.time >= time - width.max(0.25 * age));
        let onset = marks.iter().find(|mark| mark.time >= time).or(marks.last()).copied().unwrap_or(self.now);
        let (totals, level) = (self.now.since(&onset), days.level());
        let dispersion = days.variance(totals.span, age.max(width)) * totals.span * level;
        let law = Law { of_scores: false, mean: level, dispersion, rises: up };
        self.begin_episode(up, law, marks, &onset);
    }

    /// Acts on what the charts of the fixed expectation have found.
    fn follow(&mut self, verdict: Option<Verdict>) {
        if let Some(open) = self.open.as_mut().filter(|open| open.end.is_none()) {
            open.end = self.history.backwards().next().copied();
        }
        match verdict {
            Some(Verdict::Change { side, onset }) => {
                let up = side == self.side(true);
                let climb = self.now.index.saturating_sub(onset) + self.design.batch as u64;
                let earliest = onset.saturating_sub(LOOK_BACK * climb + FEW).max(self.first);
                let marks = self.history.latest(|mark| mark.index >= earliest);
                let onset = marks.iter().find(|mark| mark.index > onset).copied().unwrap_or(self.now);
                let dispersion = CHANGED_VARIANCE * self.design.variance / self.fixed.center;
                let law = Law { of_scores: true, mean: self.fixed.center, dispersion, rises: side == 0 };
                self.begin_episode(up, law, marks, &onset);
            }
            Some(Verdict::Return) => {
                let end = self.open.as_ref().and_then(|open| open.end);
                self.close(end.unwrap_or(self.now), Outcome::Recovered);
            }
            None if self.charts.holds() => self.confirm(),
            None => {}
        }
    }

    /// Notes that the open episode holds, and places its change for the last time once enough has come after
    /// it.
    #[inline]
    fn confirm(&mut self) {
        if let Some(open) = &mut self.open {
            (open.holds, open.end) = (true, None);
            if self.now.index >= open.settles_at && !open.candidates.is_empty() {
                open.settle(&self.now);
            }
        }
    }

    /// Opens an episode whose change lies at one of the marks, near `onset`, and ends any that is open.
    fn begin_episode(&mut self, up: bool, mut law: Law, mut marks: Vec<Mark>, onset: &Mark) {
        if let Some(earlier) = self.open.as_ref().filter(|earlier| earlier.up == up) {
            // Nothing can fall further than to nothing.
            if !up && earlier.found.amount == self.now.amount {
                return;
            }
            marks.retain(|mark| mark.index >= earlier.found.index);
            let (total, exposure) = law.totals(&onset.since(&earlier.change[1]));
            let (since, over) = law.totals(&self.now.since(onset));
            if total > 0.0 && exposure > 0.0 {
                (law.mean, law.rises) = (total / exposure, since * exposure > total * over);
            }
        }
        if marks.is_empty() {
            marks.push(*onset);
        }
        let climb = self.now.index.saturating_sub(onset.index) + self.design.batch as u64;
        self.replace(Open::new(up, self.expectation().level(), law, marks, climb, &self.now));
    }

    fn replace(&mut self, open: Open) {
        let change = open.change[1];
        // An episode that had been over for longer than the new one took to show has recovered.
        let is_long_over = |end: &Mark| {
            change.index.saturating_sub(end.index) > self.now.index.saturating_sub(change.index) + FEW
        };
        match self
            .open
            .as_ref()
            .and_then(|earlier| earlier.end.filter(|end| earlier.up != open.up && is_long_over(end)))
        {
            Some(end) => self.close(end, Outcome::Recovered),
            None => self.close(change, Outcome::ChangedAgain),
        }
        self.open = Some(open);
    }

    #[cold]
    fn fall_silent(&mut self, offset: f64) {
        let since = self.last_seen;
        // The charts may have found this very silence first.
        let is_the_same = |open: &&mut Open| {
            !open.up
                && (open.found.amount == self.now.amount || open.change[1].index + PART_SILENT >= since.index)
        };
        if let Some(open) = self.open.as_mut().filter(is_the_same) {
            (open.silent, open.change, open.candidates, open.queue) = (true, [since; 3], Vec::new(), None);
            return;
        }
        let (side, index) = (self.side(false), self.now.index);
        match self.days.as_mut().filter(|days| days.tracker.is_some()) {
            Some(days) => days.open(1, since.time + offset),
            None => {
                let residual = super::evidence::SIGNS[side] * 2.0 * self.design.sides[side].reference;
                self.charts.open(&self.design, side, Sum { residual, weight: 1.0 }, index);
            }
        }
        let before = self.expectation().level();
        self.replace(Open {
            up: false,
            before,
            silent: true,
            holds: true,
            change: [since; 3],
            found: self.now,
            ..Open::default()
        });
    }

    fn close(&mut self, end: Mark, outcome: Outcome) {
        if let Some(mut episode) = self.open.take() {
            episode.settle(&end);
            let end = if end.index > episode.change[1].index { end } else { self.now };
            (self.first, self.overloaded) = (end.index, false);
            self.closed.push(Closed { episode, end, outcome });
        }
    }

    /// Takes the level of the open episode as normal.
    pub fn accept(&mut self) {
        let Some(open) = &self.open else { return };
        let ratio = self.now.since(&open.change[1]).level().map_or(1.0, |level| level / open.before);
        if let Some(days) = &mut self.days {
            days.accept(self.now.time - open.change[1].time, ratio);
        }
        if self.tracked().is_none() {
            self.fixed.move_level(ratio);
            self.charts = self.charts.fresh(self.now.index);
        }
        self.close(self.now, Outcome::NewNormal);
    }

    /// Forgets the gap under way, as at the edge of a stretch that is excluded.
    pub fn interrupt(&mut self) {
        self.gap = None;
        self.silence.iter_mut().for_each(|silence| silence.due = 0.0);
    }
}
