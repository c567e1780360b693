//! What a signal's charts find becomes its episodes.

use super::{Channel, Closed};
use crate::monitor::episodes::Outcome;
use crate::monitor::episodes::history::Mark;
use crate::monitor::episodes::locate::{FEW, LOOK_BACK, Law, Open};
use crate::monitor::evidence::SIGNS;
use crate::monitor::evidence::cusum::{Charts, Sum, Verdict};
use crate::monitor::evidence::days::News;
use crate::monitor::evidence::scales::Finding;
use crate::monitor::expectation::Expectation;

/// A score's variance grows about as fast as its mean, as that of a count does, and a little faster in a
/// change.
const CHANGED_VARIANCE: f64 = 1.2;

/// An outage that begins within an interval shows as a fall for up to this many rows before it is a silence.
const PART_SILENT: u64 = 3;

/// The changes of the clock that are remembered.
const SHIFTS_KEPT: usize = 8;

/// A change may lie this share of its age before the slot to which a tracker dates it.
const DATING: f64 = 0.25;

impl Channel {
    /// Ends the slots before a local time.
    #[inline(never)]
    pub(super) fn close_slots(&mut self, local: f64, offset: f64) {
        let mut news = Vec::new();
        self.days.iter_mut().for_each(|days| days.skip_to(local));
        while let Some(days) = self.days.as_mut().filter(|days| days.has_ended(local)) {
            // The slots between a change and its alarm would make the days seem to wander.
            if let Some(open) = self.open.as_ref().filter(|_| !days.in_episode && days.tracker.is_none()) {
                let onset = days.past.grid.slot_at(open.change[0].time + offset);
                days.past.mark(onset.min(days.past.next())..days.past.next(), false);
            }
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
    #[cold]
    fn open_at(&mut self, up: bool, time: f64) {
        let Some(days) = self.tracked() else { return };
        let (age, width) = (self.now.time - time, days.past.grid.width);
        let marks = self
            .history
            .latest(|mark| mark.index >= self.first && mark.time >= time - width.max(DATING * age));
        let onset = marks.iter().find(|mark| mark.time >= time).or(marks.last()).copied().unwrap_or(self.now);
        let (totals, level) = (self.now.since(&onset), days.level());
        let dispersion = days.variance(totals.span, age.max(width)) * totals.span * level;
        let law = Law { of_scores: false, mean: level, dispersion, rises: up };
        self.begin_episode(up, law, marks, &onset);
    }

    /// Acts on what the charts of the fixed expectation have found.
    #[inline(never)]
    pub(super) fn follow(&mut self, verdict: Option<Verdict>) {
        if let Some(open) = self.open.as_mut().filter(|open| open.end.is_none()) {
            open.end = self.history.recent(1);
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
    pub(super) fn confirm(&mut self) {
        if let Some(open) = &mut self.open {
            (open.holds, open.end) = (true, None);
            if self.now.index >= open.settles_at && !open.candidates.is_empty() {
                open.settle(&self.now);
            }
        }
    }

    /// Opens an episode whose change lies at one of the marks, near `onset`, and ends any that is open.
    #[cold]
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
    pub(super) fn fall_silent(&mut self, offset: f64) {
        let since = self.last_seen;
        // The charts may have found this very silence first.
        let is_the_same = |open: &&mut Open| {
            !open.up
                && (open.found.amount == self.now.amount || open.change[1].index + PART_SILENT >= since.index)
        };
        if let Some(open) = self.open.as_mut().filter(is_the_same) {
            (open.silent, open.change, open.candidates, open.queue) = (true, [since; 3], Vec::new(), None);
            open.heard = None;
            return;
        }
        let (side, index) = (self.side(false), self.now.index);
        match self.days.as_mut().filter(|days| days.tracker.is_some()) {
            Some(days) => days.open(1, since.time + offset),
            None => {
                let residual = SIGNS[side] * 2.0 * self.design.sides[side].reference;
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
}
