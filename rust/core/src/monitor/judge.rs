//! Which of the signals' episodes are reported.

use super::channel::{Channel, Closed};
use super::engine::Engine;
use super::episodes::causes::{Aftermath, KEEPING_UP, explains, is_effect, pressure};
use super::episodes::history::Mark;
use super::episodes::locate::Open;
use super::episodes::pool::{Context, Loss};
use super::episodes::{Episode, Outcome};
use super::settings::Settings;
use super::signals::jobs::Jobs;
use super::signals::{Measure, Moment, Signal};

/// A cause is suspect once its statistic has this share of its limit. That of a tracker is seldom near 0.
const SUSPECT: f64 = 0.25;
const TRACKER_SUSPECT: f64 = 0.75;

/// An effect waits for a suspect cause for at most the time of this many rows, and of a few rows in a table.
const HOLD_JOBS: f64 = 1500.0;
const HOLD_ROWS: f64 = 5.0;

/// A loss of servers that may become normal is looked at every so many rows.
const REVIEW_ROWS: u64 = 500;

/// An episode that may become normal is looked at this many times a week.
const REVIEWS: f64 = 28.0;

pub fn shown(channel: &Channel) -> Option<&Open> {
    channel.open.as_ref().filter(|open| open.shown.is_some())
}

impl Engine {
    /// The level of a signal over normal, if it is in an episode, and else 1.
    #[inline]
    pub fn ratio(&self, signal: Signal) -> f64 {
        let channel = self.channels.find(signal);
        channel
            .and_then(|channel| {
                Some(channel.ratio_since(channel.open.as_ref()?, &channel.open.as_ref()?.change[1]))
            })
            .unwrap_or(1.0)
    }

    /// Reports what the last row or step has brought about.
    #[inline]
    pub fn judge(&mut self, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        let is_quiet =
            self.channels.all.iter().all(|channel| channel.open.is_none() && channel.closed.is_empty());
        if self.pool.is_some() && now.time >= self.channels.resumed {
            self.judge_pool(now, is_quiet, settings, events);
        }
        if let Some(aftermath) = &self.aftermath
            && !aftermath.lasts(now.time, self.observer.backlog(), self.baseline.backlog)
        {
            self.aftermath = None;
        }
        for number in (0..self.channels.all.len()).filter(|_| !is_quiet) {
            self.judge_channel(number, now, settings, events);
        }
    }

    #[inline]
    fn judge_pool(&mut self, now: Moment, is_quiet: bool, settings: &Settings, events: &mut Vec<Episode>) {
        let local = now.time + self.channels.offset;
        let (mut context, mut slowdown) = (Context { now, local, load: 1.0, hurts: false }, 1.0);
        if !is_quiet {
            context.hurts = self.channels.find(Signal::WaitingTime).is_some_and(|waits| {
                let is_lasting =
                    |open: &Open| open.up && open.explained.is_none() && waits.outlasts(open, &open.found);
                waits.open.as_ref().is_some_and(is_lasting)
            });
            (context.load, slowdown) =
                (self.ratio(Signal::ArrivalRate), self.ratio(Signal::ServiceTime).max(1.0));
        }
        let (Some(pool), Some(Jobs { capacity: Some(capacity), running, .. })) =
            (&mut self.pool, &mut self.observer.jobs)
        else {
            return;
        };
        capacity.slowdown = slowdown;
        pool.review(capacity, running, context);
        if pool.open.is_some() || !pool.closed.is_empty() {
            self.report_pool(now, settings, events);
        }
    }

    fn report_pool(&mut self, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        let Some(mut pool) = self.pool.take() else { return };
        if let Some(loss) = &pool.open
            && settings.week().is_some_and(|week| now.time - loss.change[1].time > week)
            && now.row.is_multiple_of(REVIEW_ROWS)
            && loss.servers > 0.0
            && !self.describe_loss(loss, (0, now), None).outlook.overloaded
        {
            pool.close(now, Outcome::NewNormal);
            self.accept_effects();
        }
        for (loss, end, outcome) in pool.closed.drain(..) {
            if let Some(shown) = loss.shown {
                let end =
                    Moment { row: self.queue_at(end.time).row.max(loss.change[1].row).min(now.row), ..end };
                events.push(Episode {
                    end: Some([end, now]),
                    outcome: Some(outcome),
                    ..self.describe_loss(&loss, shown, Some(end.time))
                });
                self.aftermath = Some(Aftermath::new(
                    0,
                    now.time - loss.change[1].time,
                    now.time,
                    self.observer.backlog(),
                ));
            }
        }
        let is_news = |loss: &&mut Loss| {
            let is_large =
                settings.min_change.is_none_or(|share| loss.servers <= (1.0 - share.min(1.0)) * loss.before);
            loss.shown.is_none() && is_large && settings.watched(Signal::Capacity)[1]
        };
        if let Some(loss) = pool.open.as_mut().filter(is_news) {
            let shown = self.next_number(now);
            loss.change = loss
                .change
                .map(|moment| Moment { row: self.queue_at(moment.time).row.min(now.row), ..moment });
            (loss.shown, loss.queue) = (Some(shown), Some(self.queue_at(loss.change[1].time)));
            events.push(self.describe_loss(loss, shown, None));
        }
        self.pool = Some(pool);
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

    fn judge_channel(&mut self, number: usize, now: Moment, settings: &Settings, events: &mut Vec<Episode>) {
        self.review(number, now, settings);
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
        let channel = &self.channels.all[number];
        let Some(open) = &channel.open else { return };
        if open.queue.is_none() {
            let queue = self.queue_at(open.change[1].time);
            self.channels.all[number].open.iter_mut().for_each(|open| open.queue = Some(queue));
        } else if open.shown.is_some() {
            return;
        }
        if self.is_news(number, now, settings) {
            let shown = self.next_number(now);
            let channel = &mut self.channels.all[number];
            channel.open.iter_mut().for_each(|open| open.shown = Some(shown));
            channel.timeline.note(1.0);
            let channel = &self.channels.all[number];
            events.extend(
                channel.open.as_ref().and_then(|open| self.describe(number, open, &channel.now, None)),
            );
        }
    }

    /// Now and then, notes whether an episode is an overload, and takes it as normal if it has held for a
    /// week.
    fn review(&mut self, number: usize, now: Moment, settings: &Settings) {
        let (channel, Some(week)) = (&self.channels.all[number], settings.week()) else { return };
        let Some(open) =
            channel.open.as_ref().filter(|open| open.review_at.is_none_or(|time| now.time >= time))
        else {
            return;
        };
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
        let is_due = open.holds && self.matters(number, open, &totals, settings);
        if !is_effect(signal) {
            self.channels.all[number].open.iter_mut().for_each(|open| open.holds = false);
            return is_due;
        }
        let (is_explained, is_suspect) = self.causes_of(channel, open, now, settings);
        let stands_alone = is_due
            && !is_explained
            && open.explained.is_none_or(|mark| channel.outlasts(open, &mark))
            && (!self.needs_proof(channel, settings) || channel.persists(open));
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

    /// Whether a reported cause explains an episode, and whether one may be about to.
    fn causes_of(&self, effect: &Channel, open: &Open, now: Moment, settings: &Settings) -> (bool, bool) {
        let change = (effect.measure().signal(), open.up);
        let mut found =
            (self.aftermath.is_some_and(|aftermath| aftermath.explains(change.0, change.1)), false);
        for (cause, up) in self.channels.all.iter().flat_map(|cause| [(cause, true), (cause, false)]) {
            if explains((cause.measure().signal(), up), change) && cause.watched[usize::from(!up)] {
                let falls_behind = |cause_open: &Open| {
                    change == (Signal::CompletionRate, false)
                        && effect.ratio_since(open, &open.change[1])
                            < KEEPING_UP * cause.ratio_since(cause_open, &cause_open.change[1]).min(1.0)
                };
                found.0 |= cause.measure() != effect.measure()
                    && shown(cause).is_some_and(|open| open.up == up && !falls_behind(open));
                found.1 |= cause.open.is_none()
                    && !cause.measure().follows_backlog()
                    && cause.statistic(up)
                        > if cause.tracked().is_some() { TRACKER_SUSPECT } else { SUSPECT };
            }
        }
        if let (Some(pool), Some(Jobs { capacity: Some(capacity), running, .. })) =
            (&self.pool, &self.observer.jobs)
            && explains((Signal::Capacity, false), change)
            && settings.watched(Signal::Capacity)[1]
        {
            found.0 |= pool.open.as_ref().is_some_and(|loss| loss.shown.is_some());
            // In a pool that changes its size, long waits are what makes the next plateau count.
            let is_small = pool.roster.varies
                && capacity.servers < pool.roster.mean
                && effect.measure() == Measure::Waits;
            found.1 |= !found.0 && (is_small || capacity.is_suspect(now.time, running));
        }
        found
    }
}
