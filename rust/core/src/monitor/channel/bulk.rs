//! A signal takes many observations at once, on trust that they will show nothing new.
//!
//! They are scored with SIMD. Between two edges of a cell or a slot, the totals and the charts then each go
//! through them in a loop of their own, with the very sums that `intake` makes for a single one.

use super::Channel;
use crate::monitor::episodes::history::{History, Mark};
use crate::monitor::expectation::fixed::{SCORED_TOGETHER, ScoredMany};
use crate::monitor::signals::{Measure, Observation};
use crate::simd::vectorized;

// An open episode's end is looked up among the marks that are all kept.
const _: () = assert!(SCORED_TOGETHER <= History::<Mark>::RECENT);

impl Channel {
    /// Takes observations of its own measure, as [`Channel::observe`] would, unless they bring news. It then
    /// returns false, and is of no further use.
    pub fn observe_all(&mut self, seen: &[Observation], offset: f64) -> bool {
        let mut scored = ScoredMany::default();
        seen.chunks(SCORED_TOGETHER).all(|seen| match self.measure() {
            measure if !self.suits_bulk() => {
                seen.iter().for_each(|seen| self.observe(measure, seen, offset));
                !self.has_news()
            }
            Measure::Gaps => vectorized(
                #[inline(always)]
                || self.take_all::<true>(seen, &mut scored, offset),
            ),
            _ => vectorized(
                #[inline(always)]
                || self.take_all::<false>(seen, &mut scored, offset),
            ),
        })
    }

    /// After a fall in arrivals, each gap changes the jobs that are due in the next. Zeros are counted one by one.
    fn suits_bulk(&self) -> bool {
        let is_gap = self.measure() == Measure::Gaps;
        let has_fallen = is_gap && self.open.as_ref().is_some_and(|open| !open.up);
        self.is_plain(is_gap) && !has_fallen && !self.measure().is_sparse() && self.idle_until == f64::MIN
    }

    #[inline(always)]
    fn take_all<const IS_GAP: bool>(
        &mut self,
        seen: &[Observation],
        scored: &mut ScoredMany,
        offset: f64,
    ) -> bool {
        for (at, seen) in seen.iter().enumerate().take(SCORED_TOGETHER) {
            (scored.amounts[at], scored.spans[at]) = (seen.amount + self.floor, seen.span);
        }
        if self.fixed.season.is_some() {
            for (span, seen) in scored.spans.iter_mut().zip(seen) {
                *span = self.fixed.stretch(seen.span, seen.time + offset);
            }
        }
        self.fixed.score_all(IS_GAP, scored);
        let mut next = 0;
        while next < seen.len() {
            let Some(edge) = self.add_up::<IS_GAP>(seen, scored, next, offset) else { return false };
            if !self.chart(scored, next..edge) {
                return false;
            }
            next = edge + 1;
            if let Some(seen) = seen.get(edge) {
                self.take_any::<IS_GAP>(seen, offset);
                if self.has_news() {
                    return false;
                } else if self.tracked().is_some() {
                    break;
                }
            }
        }
        seen.iter().skip(next).for_each(|seen| self.observe(self.measure(), seen, offset));
        !self.has_news()
    }

    /// Adds the observations from `first` to every total, up to one at an edge, and gives its place. `None` if
    /// there is a silence among them.
    #[inline(always)]
    fn add_up<const IS_GAP: bool>(
        &mut self,
        seen: &[Observation],
        scored: &ScoredMany,
        first: usize,
        offset: f64,
    ) -> Option<usize> {
        let ([cell_end, slot_end], level) = (self.edges(), self.fixed.level);
        let (mut now, mut before, mut cell) = (self.now, self.last_seen, self.timeline.cell);
        let mut slot = self.days.as_ref().map_or([0.0; 2], |days| [days.amount, days.span]);
        let (mut at, end) = (first, seen.len().min(SCORED_TOGETHER));
        while at < end && seen[at].time < cell_end && seen[at].time + offset < slot_end {
            let (seen, amount, stretched) = (&seen[at], scored.amounts[at], scored.spans[at]);
            before = Mark { row: seen.of.row, time: seen.of.time, ..now };
            self.history.push(before);
            now = Mark {
                index: now.index + 1,
                amount: now.amount + amount,
                span: now.span + stretched,
                score: now.score + scored.weights[at] * scored.scores[at],
                weight: now.weight + scored.weights[at],
                ..before
            };
            slot = [slot[0] + amount, slot[1] + seen.span];
            cell.add(seen.of.row, seen.time, [amount, seen.span, stretched * level]);
            if IS_GAP && let Some(silence) = &mut self.silence {
                silence.end(amount);
                if silence.lengthen(stretched * level) || !(amount > 0.0) {
                    return None;
                }
            }
            at += 1;
        }
        (self.now, self.timeline.cell) = (now, cell);
        self.days.iter_mut().for_each(|days| [days.amount, days.span] = slot);
        if IS_GAP {
            self.last_seen = before;
        }
        Some(at)
    }

    /// Moves the charts by the latest observations in the totals. Returns whether they found nothing.
    #[inline(always)]
    fn chart(&mut self, scored: &ScoredMany, places: std::ops::Range<usize>) -> bool {
        let first = self.now.index - places.len() as u64;
        let Some(open) = &mut self.open else {
            return self.charts.update_all(&self.fixed, &self.design, places.map(|at| scored.get(at)), first);
        };
        // The observations since the episode last held, if it has here.
        let (count, mut since) = (places.len(), None);
        for (index, at) in (first..).zip(places) {
            if self.charts.update(&self.fixed, &self.design, &scored.get(at), index).is_some() {
                return false;
            }
            since = if self.charts.holds() { Some(0) } else { since.map(|since| since + 1) };
        }
        if since.is_some() {
            (open.holds, open.end) = (true, None);
        }
        if open.end.is_none() {
            open.end = self.history.recent(since.unwrap_or(count));
        }
        open.candidates.is_empty()
    }
}
