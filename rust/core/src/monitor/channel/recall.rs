//! A new channel goes over its baseline.

use std::ops::Range;

use super::intake::MOST_PIECES;
use super::{Channel, Incident, Notes};
use crate::monitor::evidence::days::{Days, Fitted};
use crate::monitor::evidence::tracker;
use crate::monitor::expectation::Expectation;
use crate::monitor::series::Series;
use crate::monitor::settings::Calendar;
use crate::monitor::signals::{Measure, Moment, Observation};

impl Channel {
    /// Keeps what a tracker found in the baseline, in place of what the fixed expectation did.
    pub fn note(&mut self, found: tracker::Notes, observations: &Series, calendar: &Calendar) {
        let Some(days) = &self.days else { return };
        let grid = days.past.grid;
        let moment = |slot: i64| {
            let time = calendar.time(grid.start_of(slot)) + 0.5 * self.beat;
            let at = observations
                .times()
                .partition_point(|&seen| seen < time - 0.5 * self.beat)
                .min(observations.len() - 1);
            Moment { row: observations.row(at), time }
        };
        let incidents = found.incidents.iter().map(|(side, slots)| Incident {
            up: *side == 0,
            from: moment(slots.start),
            until: moment(slots.end),
        });
        self.notes = Notes {
            level: (days.level() - self.floor).max(0.0),
            incidents: incidents.collect(),
            shifts: found.shifts.iter().map(|&day| moment(day * grid.per_day as i64).time).collect(),
            tracked_since: None,
        };
    }

    /// Adds the observations that were `learnt` from to the timeline and to the silences.
    pub fn recall(&mut self, observations: &Series, learnt: usize, calendar: &Calendar) {
        let (is_gap, times) = (self.measure() == Measure::Gaps, &observations.times()[..learnt]);
        let fitted = self.tracked().map(Days::fitted);
        let is_plain = fitted.is_none() && self.fixed.season.is_none() && self.is_timed;
        let mut at = 0;
        while at < learnt {
            let width = self.timeline.width;
            // Where an observation lies, unless it is a gap that must be cut into pieces.
            let position = |at: usize| match observations.spans.get(at) {
                _ if !is_gap => times[at],
                span if span > width => f64::INFINITY,
                span => times[at] - span,
            };
            if is_plain && position(at).is_finite() {
                self.timeline.reach(position(at));
                let end =
                    (at + 1..learnt).find(|&at| position(at) >= self.timeline.ends_at).unwrap_or(learnt);
                self.recall_cell(observations, std::mem::replace(&mut at, end)..end);
            } else {
                self.recall_one(&observations.get(at), fitted.as_ref(), calendar);
                at += 1;
            }
        }
        if let Some(silence) = &mut self.silence {
            silence.end(0.0);
            silence.set_limit();
        }
    }

    /// Recalls observations that lie in one cell, where there is no season.
    fn recall_cell(&mut self, observations: &Series, places: Range<usize>) {
        let Series { amounts, spans, .. } = observations;
        let (level, last, is_gap) = (self.fixed.level, places.end - 1, self.measure() == Measure::Gaps);
        let amount = amounts.sum_of(places.clone()) + self.floor * places.len() as f64;
        let span = spans.sum_of(places.clone());
        self.timeline.add(observations.row(last), observations.times()[last], [amount, span, span * level]);
        if let Some(silence) = &mut self.silence {
            places.for_each(|at| silence.recall(amounts.get(at), spans.get(at) * level, is_gap));
        }
    }

    fn recall_one(&mut self, seen: &Observation, fitted: Option<&Fitted>, calendar: &Calendar) {
        let (is_gap, local) = (self.measure() == Measure::Gaps, calendar.local(seen.time));
        let (mut pieces, mut span) = (1, seen.span);
        if is_gap && span > self.timeline.width {
            pieces = (span / self.timeline.width).min(MOST_PIECES) as u32;
            span /= f64::from(pieces);
        }
        let (mut amount, mut due) = (seen.amount + self.floor, 0.0);
        for left in (0..pieces).rev() {
            let early = f64::from(left) * span;
            // The normal amount over the piece, and the amount due on that day.
            let [normal, today] = match fitted {
                Some(fitted) => fitted.expected(local - early, span, is_gap),
                None => [self.fixed.stretch(span, local - early) * self.fixed.level; 2],
            };
            let position = seen.time - early - if is_gap { span } else { 0.0 };
            self.timeline.reach(if self.is_timed { position } else { seen.of.row as f64 });
            self.timeline.add(seen.of.row, seen.time - early, [std::mem::take(&mut amount), span, normal]);
            due += today;
        }
        self.silence.iter_mut().for_each(|silence| silence.recall(seen.amount, due, is_gap));
    }

    /// Watches the part of a baseline that is longer than a tracker's past. Its episodes are incidents.
    pub fn rehearse(&mut self, observations: &Series, learnt: usize, calendar: &Calendar) {
        for seen in (learnt..observations.len()).map(|at| observations.get(at)) {
            self.observe(self.measure(), &seen, calendar.offset(seen.time));
        }
        let ended = self.closed.drain(..).map(|closed| Incident {
            up: closed.episode.up,
            from: closed.episode.change[1].moment(),
            until: closed.end.moment(),
        });
        self.notes.incidents.extend(ended);
    }
}
