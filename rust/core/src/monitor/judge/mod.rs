//! Which of the signals' episodes are reported.

mod calm;
mod servers;

use super::channel::{Channel, Closed};
use super::engine::Engine;
use super::episodes::Episode;
use super::episodes::causes::{Aftermath, KEEPING_UP, explains, is_effect, pressure};
use super::episodes::history::Mark;
use super::episodes::locate::Open;
use super::settings::Settings;
use super::signals::jobs::Jobs;
use super::signals::{Measure, Moment, Signal};

/// A cause is suspect once its statistic has this share of its limit. That of a tracker is seldom near 0.
const SUSPECT: f64 = 0.25;
const TRACKER_SUSPECT: f64 = 0.75;

/// An effect waits for a suspect cause for at most the time of this many rows, and of a few rows in a table.
const HOLD_JOBS: f64 = 1500.0;
const HOLD_ROWS: f64 = 5.0;

/// Less patience is news only if this many times as many jobs give up. Shorter waits can raise its rate too.
const MORE_HANG_UPS: f64 = 1.25;

/// An episode that may become normal is looked at this many times a week.
const REVIEWS: f64 = 28.0;

pub fn shown(channel: &Channel) -> Option<&Open> {
    channel.open.as_ref().filter(|open| open.shown.is_some())
}

impl Engine {
    /// Reports what the last row or step has brought about.
    #[inline(always)]
    pub fn judge(&mut self, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        let is_astir = self.channels.all.iter().any(Channel::is_astir);
        if self.counts_servers(now) {
            let levels = if is_astir { self.hear_levels(now.row) } else { [1.0; 2] };
            if self.review_pool(now, levels) {
                self.report_pool(now, settings, events);
            }
        }
        if self.is_aftermath_over(now) {
            self.aftermath = None;
        }
        if is_astir {
            self.judge_channels(now, settings, events);
        }
    }

    #[inline(always)]
    pub fn judge_channels(&mut self, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        for number in 0..self.channels.all.len() {
            if self.channels.all[number].is_astir() {
                self.judge_channel(number, now, settings, events);
            }
        }
    }

    #[inline(always)]
    pub fn is_aftermath_over(&self, now: Moment) -> bool {
        let lasts =
            |aftermath: &Aftermath| aftermath.lasts(now.time, self.observer.backlog(), self.baseline.backlog);
        self.aftermath.as_ref().is_some_and(|aftermath| !lasts(aftermath))
    }

    fn next_number(&mut self, alarm: Moment) -> (u64, Moment) {
        self.episodes += 1;
        (self.episodes - 1, alarm)
    }

    /// A cause has become normal, and so have its effects.
    fn accept_effects(&mut self) {
        let is_explained = |channel: &&mut Channel| {
            channel.open.as_ref().is_some_and(|open| open.shown.is_none() && open.explained.is_some())
        };
        self.channels.all.iter_mut().filter(is_explained).for_each(Channel::accept);
    }

    #[inline(never)]
    fn judge_channel(&mut self, number: usize, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        let is_due = |open: &Open| open.review_at.is_none_or(|time| now.time >= time);
        if let Some(week) = settings.week()
            && self.channels.all[number].open.as_ref().is_some_and(is_due)
        {
            self.review(number, now, week);
        }
        if !self.channels.all[number].closed.is_empty() {
            self.report_closed(number, now, settings, events);
        }
        let Some(open) = &self.channels.all[number].open else { return };
        if open.queue.is_none() {
            let queue = self.queue_at(open.change[1].time);
            self.channels.all[number].open.iter_mut().for_each(|open| open.queue = Some(queue));
        } else if open.shown.is_some() {
            return;
        }
        if self.is_news(number, now, settings) {
            self.report_open(number, now, events);
        }
    }

    #[cold]
    fn report_closed(&mut self, number: usize, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        for Closed { mut episode, end, outcome } in std::mem::take(&mut self.channels.all[number].closed) {
            // A long gap can hold a whole episode.
            let is_new = episode.queue.is_none()
                && episode.holds
                && !is_effect(self.channels.all[number].measure().signal());
            if episode.shown.is_none() && is_new && self.matters(number, &episode, &end, settings) {
                episode.shown = Some(self.next_number(now));
                events.extend(self.describe(number, &episode, &end, None));
            }
            if let Some(described) = self.describe(number, &episode, &end, Some(end.time)) {
                let length = end.time - described.change.time;
                self.aftermath = Some(Aftermath::new(
                    pressure(described.signal, described.up),
                    length,
                    now.time,
                    self.observer.backlog(),
                ))
                .filter(|_| !is_effect(described.signal) || described.signal == Signal::CompletionRate)
                .or(self.aftermath);
                let end = if end.row < described.change.row { described.change } else { end.moment() };
                events.push(Episode { end: Some([end, now]), outcome: Some(outcome), ..described });
            }
        }
    }

    #[cold]
    fn report_open(&mut self, number: usize, now: Moment, events: &mut Vec<Episode>) {
        let shown = self.next_number(now);
        let channel = &mut self.channels.all[number];
        channel.open.iter_mut().for_each(|open| open.shown = Some(shown));
        channel.timeline.note(1.0);
        let channel = &self.channels.all[number];
        events.extend(channel.open.as_ref().and_then(|open| self.describe(number, open, &channel.now, None)));
    }

    /// Now and then, notes whether an episode is an overload, and takes it as normal if it has held for a
    /// week.
    #[cold]
    fn review(&mut self, number: usize, now: Moment, week: f64) {
        let channel = &self.channels.all[number];
        let Some(open) = &channel.open else { return };
        let is_filling = pressure(channel.measure().signal(), open.up) == 0;
        let from = open.queue.unwrap_or_else(|| self.queue_at(open.change[1].time));
        let overloaded = open.silent || (is_filling && self.load(&from, None, None).1.overloaded);
        let is_normal = now.time - open.change[1].time >= week
            && !overloaded
            && channel.has_held(open, now.time - week / 7.0);
        let (is_shown, channel) = (open.shown.is_some(), &mut self.channels.all[number]);
        channel.overloaded = overloaded;
        channel.open.iter_mut().for_each(|open| open.review_at = Some(now.time + week / REVIEWS));
        if is_normal {
            channel.accept();
            if is_shown {
                self.accept_effects();
            }
        }
    }

    /// Whether the user has asked to hear of such an episode.
    fn matters(&self, number: usize, open: &Open, until: &Mark, settings: &Settings) -> bool {
        let channel = &self.channels.all[number];
        channel.watched[usize::from(!open.up)]
            && settings.min_change.is_none_or(|share| channel.passes(open, until, share))
    }

    /// Whether a signal's open episode is to be reported now, for the first time.
    fn is_news(&mut self, number: usize, now: Moment, settings: &Settings) -> bool {
        let channel = &self.channels.all[number];
        let Some(open) = channel.open.as_ref().filter(|open| open.shown.is_none()) else { return false };
        let (signal, totals) = (channel.measure().signal(), channel.now);
        let is_due = || open.holds && self.matters(number, open, &totals, settings);
        if !is_effect(signal) {
            let is_due = is_due();
            self.channels.all[number].open.iter_mut().for_each(|open| open.holds = false);
            return is_due;
        }
        let is_explained = self.is_explained(channel, open);
        let stands_alone = !is_explained
            && is_due()
            && open.explained.is_none_or(|mark| channel.outlasts(open, &mark))
            && (!self.needs_proof(channel, settings) || channel.persists(open))
            && (channel.measure() != Measure::Impatience || self.has_more_hang_ups(open.change[1].time));
        let is_suspect = stands_alone && self.has_suspect(channel, open, now, settings);
        let longest = self.baseline.step * if channel.beat > 0.0 { HOLD_ROWS } else { HOLD_JOBS };
        let Some(open) = &mut self.channels.all[number].open else { return false };
        open.holds = false;
        if is_explained {
            (open.explained, open.held_since) = (Some(totals), None);
        }
        let is_news =
            stands_alone && (!is_suspect || now.time - *open.held_since.get_or_insert(now.time) > longest);
        if let Some(mark) = open.explained.filter(|_| is_news) {
            (open.change, open.candidates, open.queue) = ([mark; 3], Vec::new(), None);
        }
        is_news
    }

    /// Whether a signal's episode must show again after its alarm. A busy period by chance can be very long,
    /// and where every cause of waiting has a chart of its own, little is lost by doubting the waits.
    pub fn needs_proof(&self, channel: &Channel, settings: &Settings) -> bool {
        channel.measure() == Measure::Waits && self.pool.is_some() && settings.signals.is_none()
    }

    fn has_more_hang_ups(&self, since: f64) -> bool {
        let level = |since| self.level(Signal::Abandonment, since);
        level(Some(since)).zip(level(None)).is_some_and(|(share, normal)| share > MORE_HANG_UPS * normal)
    }

    /// Whether a cause that is reported, or has just ended, explains an episode.
    fn is_explained(&self, effect: &Channel, open: &Open) -> bool {
        let change = (effect.measure().signal(), open.up);
        let accounts_for = |cause: &Channel| {
            let Some(cause_open) = shown(cause) else { return false };
            let falls_behind = || {
                effect.ratio_since(open, &open.change[1])
                    < KEEPING_UP * cause.ratio_since(cause_open, &cause_open.change[1]).min(1.0)
            };
            explains((cause.measure().signal(), cause_open.up), change)
                && !(change == (Signal::CompletionRate, false) && falls_behind())
        };
        let loss = self.pool.as_ref().and_then(|pool| pool.open.as_ref());
        self.channels.all.iter().any(accounts_for)
            || self.aftermath.is_some_and(|aftermath| aftermath.explains(change.0, change.1))
            || (loss.is_some_and(|loss| loss.shown.is_some()) && explains((Signal::Capacity, false), change))
    }

    /// Whether a cause of an episode may be about to show.
    #[cold]
    fn has_suspect(&self, effect: &Channel, open: &Open, now: Moment, settings: &Settings) -> bool {
        let change = (effect.measure().signal(), open.up);
        let is_rising = |(cause, up): (&Channel, bool)| {
            let signal = cause.measure().signal();
            signal != change.0
                && explains((signal, up), change)
                && cause.watched[usize::from(!up)]
                && cause.open.is_none()
                && !cause.measure().follows_backlog()
                && cause.statistic(up) > if cause.tracked().is_some() { TRACKER_SUSPECT } else { SUSPECT }
        };
        if self.channels.all.iter().flat_map(|cause| [(cause, true), (cause, false)]).any(is_rising) {
            return true;
        }
        let (Some(pool), Some(Jobs { capacity: Some(capacity), running, .. })) =
            (&self.pool, &self.observer.jobs)
        else {
            return false;
        };
        // In a pool that changes its size, long waits are what makes the next plateau count.
        let is_small =
            pool.roster.varies && capacity.servers < pool.roster.mean && effect.measure() == Measure::Waits;
        explains((Signal::Capacity, false), change)
            && settings.watched(Signal::Capacity)[1]
            && (is_small || capacity.is_suspect(now.time, running))
    }
}
