//! A signal takes an observation: its totals, its timeline and its charts.
//!
//! This runs several times for each row, so all that is rare is kept out of line, and gaps are compiled apart
//! from the rest.

use super::Channel;
use crate::monitor::episodes::history::Mark;
use crate::monitor::expectation::fixed::Scored;
use crate::monitor::signals::{Measure, Moment, Observation};

/// A long gap goes to the timeline in at most about this many pieces.
pub const MOST_PIECES: f64 = 2000.0;

/// A gap whose pieces would each hold this many slots, a pause of years, is taken whole.
const SLOTS_IN_PIECE: f64 = 1e3;

impl Channel {
    /// Takes an observation of its own `measure`. `offset` turns times into local times.
    #[inline(always)]
    pub fn observe(&mut self, measure: Measure, seen: &Observation, offset: f64) {
        if measure == Measure::Gaps {
            self.take::<true>((seen.amount, seen.span), seen.of, seen.time, offset);
        } else if measure.is_sparse() && seen.amount == 0.0 && seen.time < self.idle_until {
            self.zeros += 1;
        } else {
            self.take::<false>((seen.amount, seen.span), seen.of, seen.time, offset);
        }
    }

    /// Adds the zeros that were only counted. Each would have left the chart for a rise at 0.
    #[inline(never)]
    fn catch_up(&mut self) {
        let (zeros, zero) = (std::mem::take(&mut self.zeros), self.fixed.score(false, self.floor, 1.0));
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

    /// Idle waits and hang-ups are mostly 0. Until the next slot or cell, more zeros can change nothing but
    /// the totals.
    #[inline(never)]
    fn idle_time(&self, offset: f64) -> f64 {
        let can_idle = !self.watched[1]
            && matches!(self.measure(), Measure::IdleWaits | Measure::Abandons)
            && self.charts.is_at_rest()
            && self.fixed.season.is_none()
            && self.tracked().is_none();
        let slot_end = || self.days.as_ref().map_or(f64::MAX, |days| days.ends_at - offset);
        if can_idle { self.timeline.ends_at.min(slot_end()) } else { f64::MIN }
    }

    /// Whether an observation that comes before the next edge touches only the totals and the charts.
    #[inline(always)]
    pub(super) fn is_plain(&self, is_gap: bool) -> bool {
        self.tracked().is_none()
            && self.is_timed
            && self.beat == 0.0
            && self.silence.is_some() == is_gap
            && if is_gap { self.gap.is_none() } else { self.zeros == 0 }
    }

    /// The position and the local time up to which observations lie in the present cell and slot.
    #[inline(always)]
    pub(super) fn edges(&self) -> [f64; 2] {
        [self.timeline.ends_at, self.days.as_ref().map_or(f64::MAX, |days| days.end())]
    }

    /// The observation comes in parts, which are passed in registers.
    #[inline(never)]
    fn take<const IS_GAP: bool>(&mut self, (amount, span): (f64, f64), of: Moment, time: f64, offset: f64) {
        let seen = &Observation { amount, span, of, time };
        let [cell_end, slot_end] = self.edges();
        if !(seen.time < cell_end
            && seen.time + offset < slot_end
            && self.is_plain(IS_GAP)
            && self.fixed.season.is_none())
        {
            return self.take_any::<IS_GAP>(&Observation { amount, span, of, time }, offset);
        }
        let amount = seen.amount + self.floor;
        let (scored, before) = (self.fixed.score(IS_GAP, amount, seen.span), self.begin(seen.of));
        self.count::<IS_GAP, true>(before, amount, seen.span, seen.span, seen.time, offset);
        self.chart_one(&scored);
        self.note_zero::<IS_GAP>(seen, offset);
    }

    #[inline(never)]
    pub(super) fn take_any<const IS_GAP: bool>(&mut self, seen: &Observation, offset: f64) {
        if !IS_GAP && self.zeros > 0 {
            self.catch_up();
        }
        let (local, amount) = (seen.time + offset, seen.amount + self.floor);
        let stretched = self.fixed.stretch(seen.span, local);
        let position = if self.is_timed { seen.time } else { seen.of.row as f64 };
        let is_at_edge = position >= self.timeline.ends_at || self.has_slot_ended(local);
        if IS_GAP && (is_at_edge || self.gap.is_some()) {
            self.lengthen_gap(seen, offset);
            self.gap = None;
        } else {
            if is_at_edge {
                self.move_to(local, position, offset);
            }
            let before = self.begin(seen.of);
            self.count::<IS_GAP, false>(before, amount, seen.span, stretched, seen.time, offset);
        }
        if self.tracked().is_none() {
            self.chart_one(&self.fixed.score(IS_GAP, amount, stretched));
        } else {
            self.now.index += 1;
            self.track(local, offset);
        }
        // A chart of single jobs moves so little within a cell that one look at it will do.
        if is_at_edge || self.beat > 0.0 {
            self.note_statistic();
        }
        self.note_zero::<IS_GAP>(seen, offset);
    }

    /// Moves the charts of the fixed expectation.
    #[inline(always)]
    fn chart_one(&mut self, scored: &Scored) {
        let index = self.now.index;
        self.now.index += 1;
        self.now.score += scored.weight * scored.score;
        self.now.weight += scored.weight;
        let verdict = self.charts.update(&self.fixed, &self.design, scored, index);
        if verdict.is_some() || self.open.is_some() {
            self.follow(verdict);
        }
    }

    /// After a zero of a sparse measure, more of them may be only counted.
    #[inline(always)]
    fn note_zero<const IS_GAP: bool>(&mut self, seen: &Observation, offset: f64) {
        if !IS_GAP {
            let is_zero = self.measure().is_sparse() && seen.amount == 0.0;
            self.idle_until = if is_zero { self.idle_time(offset) } else { f64::MIN };
        }
    }

    /// Lets a tracker judge what has come up to a local time.
    #[inline(never)]
    fn track(&mut self, local: f64, offset: f64) {
        if self.has_slot_ended(local + self.beat) {
            self.close_slots(local + self.beat, offset);
        }
        self.peek(local, offset);
        if self.holds() {
            self.confirm();
        }
    }

    #[inline(never)]
    fn note_statistic(&mut self) {
        self.timeline.note(self.shown_statistic());
    }

    #[inline(always)]
    fn has_slot_ended(&self, local: f64) -> bool {
        self.days.as_ref().is_some_and(|days| days.has_ended(local))
    }

    /// Ends the slots before a local time, and the timeline's cell before a position.
    #[inline(never)]
    fn move_to(&mut self, local: f64, position: f64, offset: f64) {
        if self.has_slot_ended(local) {
            self.close_slots(local, offset);
        }
        self.timeline.reach(position);
    }

    /// Marks the totals before the observation about a row.
    #[inline(always)]
    fn begin(&mut self, of: Moment) -> Mark {
        // Copying `now` after writing a part of it would stall the processor.
        let Mark { index, amount, span, score, weight, .. } = self.now;
        let mark = Mark { index, row: of.row, time: of.time, amount, span, score, weight };
        (self.now.row, self.now.time) = (of.row, of.time);
        self.history.push(mark);
        mark
    }

    /// Adds to every total, within one slot. `before` is `now`, and `stretched` is the span as the fixed
    /// expectation has it. `IS_PLAIN` says that [`Channel::is_plain`] is known to hold.
    #[inline(always)]
    fn count<const IS_GAP: bool, const IS_PLAIN: bool>(
        &mut self,
        before: Mark,
        amount: f64,
        span: f64,
        stretched: f64,
        time: f64,
        offset: f64,
    ) {
        let (mut stretched, mut level, mut due) = (stretched, self.fixed.level, stretched * self.fixed.level);
        if let Some(days) = &mut self.days {
            days.add(amount, span);
            if !IS_PLAIN && days.tracker.is_some() {
                stretched = span * if days.factor > 0.0 { days.factor } else { 1.0 };
                (level, due) = (days.normal, span * days.factor * days.current);
            }
        }
        let mut is_silent = false;
        if let Some(silence) = self.silence.as_mut().filter(|_| IS_GAP || !IS_PLAIN) {
            if amount > 0.0 || (!IS_GAP && silence.due == 0.0) {
                self.last_seen = before;
            }
            if amount > 0.0 {
                silence.end(amount);
            }
            if IS_GAP || amount == 0.0 {
                // A lower level that is known of makes fewer jobs due.
                let is_fixed = || self.days.as_ref().is_none_or(|days| days.tracker.is_none());
                if let Some(open) = self.open.as_ref().filter(|open| !open.up && is_fixed()) {
                    let during = self.last_seen.since(&open.change[1]).level();
                    due *= during.map_or(1.0, |during| (during / level).min(1.0));
                }
                is_silent = silence.lengthen(due);
            }
        }
        self.now.amount += amount;
        self.now.span += stretched;
        self.timeline.add(self.now.row, time, [amount, span, stretched * level]);
        if is_silent {
            self.fall_silent(offset);
        }
    }

    /// Counts a gap as far as it has come, whether or not it is over.
    #[inline(never)]
    pub fn lengthen_gap(&mut self, seen: &Observation, offset: f64) {
        let (counted, mut from) = self.gap.unwrap_or((0.0, seen.of.time));
        if self.gap.is_none() {
            self.begin(seen.of);
        }
        let mut amount = seen.amount - counted;
        let piece = (seen.time - from) / MOST_PIECES;
        loop {
            self.move_to(from + offset, from, offset);
            let slot_end = self.days.as_ref().map_or(f64::MAX, |days| days.ends_at - offset);
            let edge = slot_end.min(self.timeline.ends_at.max(from + piece));
            // A step may be too small for the floats.
            let is_split = edge < seen.time
                && edge > from
                && piece < SLOTS_IN_PIECE * (slot_end - from).max(self.timeline.width);
            let until = if is_split { edge } else { seen.time.max(from) };
            let stretched = self.fixed.stretch(until - from, until + offset);
            self.count::<true, false>(
                self.now,
                std::mem::take(&mut amount),
                until - from,
                stretched,
                until,
                offset,
            );
            from = until;
            if !is_split {
                break;
            }
        }
        self.gap = Some((seen.amount, from));
    }

    /// Forgets the gap under way, as at the edge of a stretch that is excluded.
    pub fn interrupt(&mut self) {
        self.gap = None;
        self.silence.iter_mut().for_each(|silence| silence.due = 0.0);
    }
}
