//! A new channel goes over its baseline.

use super::intake::MOST_PIECES;
use super::{Channel, Incident, Notes};
use crate::monitor::evidence::days::Days;
use crate::monitor::evidence::tracker;
use crate::monitor::expectation::Expectation;
use crate::monitor::series::Series;
use crate::monitor::settings::Calendar;
use crate::monitor::signals::{Measure, Moment};

impl Channel {
    /// Keeps what a tracker found in the baseline, in place of what the fixed expectation did.
    pub fn note(&mut self, found: tracker::Notes, observations: &Series, calendar: &Calendar) {
        let Some(days) = &self.days else { return };
        let grid = days.past.grid;
        let moment = |slot: i64| {
            let time = calendar.time(grid.start_of(slot)) + 0.5 * self.beat;
            let at = observations
                .times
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
        let is_gap = self.measure() == Measure::Gaps;
        let fitted = self.tracked().map(Days::fitted);
        let is_seasonal = fitted.is_some() || self.fixed.season.is_some();
        for (at, &time) in observations.times[..learnt].iter().enumerate() {
            let (row, seen, whole) =
                (observations.row(at), observations.amounts.get(at), observations.spans.get(at));
            // The normal amount over a span that ends a time before the observation, and the amount due on
            // that day.
            let local = if is_seasonal { calendar.local(time) } else { time };
            let expected = |span: f64, early: f64| match &fitted {
                Some(fitted) => fitted.expected(local - early, span, is_gap),
                None => [self.fixed.stretch(span, local - early) * self.fixed.level; 2],
            };
            let (mut pieces, mut span) = (1, whole);
            if is_gap && whole > self.timeline.width {
                pieces = (whole / self.timeline.width).min(MOST_PIECES) as u32;
                span /= f64::from(pieces);
            }
            let (mut amount, mut due) = (seen + self.floor, 0.0);
            for left in (0..pieces).rev() {
                let early = f64::from(left) * span;
                let [normal, today] = expected(span, early);
                let position = time - early - if is_gap { span } else { 0.0 };
                self.timeline.reach(if self.is_timed { position } else { row as f64 });
                self.timeline.add(row, time - early, [std::mem::take(&mut amount), span, normal]);
                due += today;
            }
            if let Some(silence) = &mut self.silence {
                if seen > 0.0 {
                    silence.end(seen);
                }
                if is_gap || seen == 0.0 {
                    silence.lengthen(due);
                }
            }
        }
        if let Some(silence) = &mut self.silence {
            silence.end(0.0);
            silence.set_limit();
        }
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
