//! Which of the signals' episodes are reported, and the load in each.

use serde::Serialize;

use super::channel::{Channel, Closed};
use super::engine::{Baseline, Engine};
use super::episodes::causes::{Aftermath, KEEPING_UP, explains, is_effect, pressure};
use super::episodes::history::Mark;
use super::episodes::load::{QueueMark, Served, observed};
use super::episodes::locate::Open;
use super::episodes::pool::{Context, Loss};
use super::episodes::{Episode, Load, Outcome, Outlook};
use super::estimate::SignalSummary;
use super::saved::packed;
use super::settings::{DAY, Settings};
use super::signals::jobs::Jobs;
use super::signals::{Measure, Moment, Signal};
use super::timeline::Reading;
use crate::rows::Kind;
use crate::staffing::Demand;

/// A cause is suspect once its statistic has this share of its limit. That of a tracker is seldom near 0.
const SUSPECT: f64 = 0.25;
const TRACKER_SUSPECT: f64 = 0.75;

/// An effect waits for a suspect cause for at most the time of this many rows, and of a few rows in a table.
const HOLD_JOBS: f64 = 1500.0;
const HOLD_ROWS: f64 = 5.0;

/// The jobs, and the jobs per server, that tell a rate or a mean service better than a baseline does.
const MANY_JOBS: f64 = 500.0;
const MANY_TURNS: f64 = 20.0;

/// An episode that may become normal is looked at this many times a week.
const REVIEWS: f64 = 28.0;

/// A monitor's present state, for a report.
#[derive(Debug, Clone, Serialize)]
pub struct Summary<'a> {
    pub baseline: &'a Baseline,
    pub signals: Vec<SignalSummary<'a>>,
    pub capacity: Option<CapacitySummary>,
    #[serde(serialize_with = "packed::serialize")]
    pub backlog: Vec<Reading>,
    pub open: Vec<Episode>,
    pub late: u64,
    /// Lengths that fell by more than one.
    pub falls: u64,
    /// Jobs that were not followed, since too many were present.
    pub overflow: u64,
}

#[derive(Debug, Clone, Serialize)]
pub struct CapacitySummary {
    pub servers: f64,
    pub varies: bool,
    pub has_shifts: bool,
    /// The shortest stall that is found.
    pub stall: f64,
    #[serde(serialize_with = "packed::serialize")]
    pub timeline: Vec<Reading>,
}

fn shown(channel: &Channel) -> Option<&Open> {
    channel.open.as_ref().filter(|open| open.shown.is_some())
}

impl Engine {
    /// The level of a signal over normal, if it is in an episode, and else 1.
    #[inline]
    fn ratio(&self, signal: Signal) -> f64 {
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
            && now.row.is_multiple_of(MANY_JOBS as u64)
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
    fn needs_proof(&self, channel: &Channel, settings: &Settings) -> bool {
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

    fn queue_at(&self, time: f64) -> QueueMark {
        self.queue.earliest(|mark| mark.time >= time).unwrap_or_else(|| self.mark())
    }

    /// The mean level of a signal since a time, or else what is normal now.
    fn level(&self, signal: Signal, since: Option<f64>) -> Option<f64> {
        let channel = self.channels.find(signal)?;
        let mark = since.and_then(|time| channel.history.earliest(|mark| mark.time >= time));
        let level =
            mark.and_then(|mark| channel.now.since(&mark).level()).unwrap_or(channel.expectation().level());
        Some((level - channel.floor).max(0.0))
    }

    pub fn baseline_load(&self) -> Load {
        let level = |signal| self.channels.find(signal).map(|channel| channel.notes.level);
        let servers = self.pool.as_ref().filter(|pool| pool.roster.varies).map(|pool| pool.roster.mean);
        let offered = || {
            Some(
                level(Signal::ArrivalRate)? * level(Signal::ServiceTime)?
                    / servers.or(self.baseline.servers.map(|servers| servers as f64))?,
            )
        };
        let delay = QueueMark::mean(self.mark().waits, [0.0; 2], 1.0);
        let has_incident =
            self.channels.find(Signal::WaitingTime).is_some_and(|waits| !waits.notes.incidents.is_empty());
        Load {
            utilization: level(Signal::Utilization).or_else(offered),
            wait: if has_incident {
                level(Signal::WaitingTime)
            } else {
                self.wait(delay, level(Signal::ServiceTime))
            },
            response: level(Signal::ResponseTime).filter(|_| self.observer.kind == Kind::Latencies),
            abandonment: level(Signal::Abandonment),
        }
    }

    /// Where jobs are served in any order, delays are whole stays.
    fn wait(&self, delay: Option<f64>, service: Option<f64>) -> Option<f64> {
        if self.baseline.any_order { Some((delay? - service?).max(0.0)) } else { delay }
    }

    /// The load from a mark until a time, or until now, and the outlook now. `servers` stands in for those of
    /// the moment.
    fn load(&self, from: &QueueMark, until: Option<f64>, servers: Option<usize>) -> (Load, Outlook) {
        let (now, usual) = (self.mark(), self.baseline.backlog);
        let until = until.map_or(now, |time| self.queue_at(time));
        let mut load = Load::default();
        let drift = || {
            let later_half =
                self.queue.latest(|mark| mark.time >= 0.5 * (from.time + now.time) - self.baseline.step);
            if self.observer.backlog().is_some() && self.baseline.step > 0.0 {
                observed(&later_half, usual)
            } else {
                Outlook::default()
            }
        };
        let Some(jobs) = &self.observer.jobs else {
            load.utilization = self.level(Signal::Utilization, Some(from.time));
            load.response = self.level(Signal::ResponseTime, Some(from.time));
            return (load, drift());
        };
        let servers = servers.or(jobs.servers());
        let enough = MANY_JOBS.max(MANY_TURNS * servers.unwrap_or(0) as f64);
        // A short stretch is ruled by chance, unless the signal is known to have changed.
        let expected = |signal: Signal| {
            let channel = self.channels.find(signal)?;
            Some(
                self.level(signal, None)?
                    * self.ratio(signal)
                    * channel.expectation().factor(now.time + self.channels.offset),
            )
        };
        let (arrived, length) = (until.row.saturating_sub(from.row) as f64, until.time - from.time);
        let is_long = length > 0.0 && (arrived >= 4.0 * enough || until.row < now.row);
        let rate = if is_long { Some(arrived / length) } else { expected(Signal::ArrivalRate) };
        let least = if until.row < now.row { MANY_TURNS } else { 4.0 * enough };
        let service = QueueMark::mean(until.work, from.work, least).or_else(|| expected(Signal::ServiceTime));
        let abandoned = (until.abandoned - from.abandoned) / arrived;
        load.abandonment = self.baseline.load.abandonment.and((arrived > 0.0).then_some(abandoned.min(1.0)));
        load.wait = self.wait(QueueMark::mean(until.waits, from.waits, 1.0), service);
        let (Some(arrival_rate), Some(mean_service), Some(servers)) =
            (rate, service.filter(|&mean| mean > 0.0), servers)
        else {
            return (load, drift());
        };
        load.utilization = (servers > 0).then(|| arrival_rate * mean_service / servers as f64);
        let variance =
            |signal| self.channels.find(signal).map_or(1.0, |channel: &Channel| channel.variability());
        let demand = Demand {
            arrival_rate,
            mean_service,
            arrival_dispersion: variance(Signal::ArrivalRate),
            service_scv: variance(Signal::ServiceTime),
        };
        let leaving = if length > 0.0 { (until.abandoned - from.abandoned) / length } else { 0.0 };
        let (backlog, target) = (now.backlog, self.baseline.wait_target);
        let during = Served { demand, servers, leaving }.outlook(backlog, usual, target);
        if until.row == now.row && until.time == now.time && servers == jobs.servers().unwrap_or(servers) {
            return (load, during);
        }
        // The episode is over, so the backlog follows the load of the moment.
        let present = Demand {
            arrival_rate: expected(Signal::ArrivalRate).unwrap_or(arrival_rate),
            mean_service: expected(Signal::ServiceTime).unwrap_or(mean_service),
            ..demand
        };
        let after = Served { demand: present, servers: jobs.servers().unwrap_or(servers), leaving: 0.0 }
            .outlook(backlog, usual, target);
        (
            load,
            Outlook {
                servers: during.servers,
                servers_needed: during.servers_needed,
                overloaded: during.overloaded,
                ..after
            },
        )
    }

    /// A reported episode, which has ended if `end` is given.
    fn describe(&self, number: usize, open: &Open, until: &Mark, end: Option<f64>) -> Option<Episode> {
        let mut episode = self.channels.all[number].describe(open, until, open.shown?);
        let from = open.queue.unwrap_or_else(|| self.queue_at(episode.change.time));
        let (mut load, mut outlook) = self.load(&from, end, None);
        match episode.signal {
            Signal::Utilization => {
                (load.utilization, outlook.overloaded) = (Some(episode.after), episode.after >= 1.0)
            }
            // Whichever part of the waits showed it, the levels are those of whole waits.
            Signal::WaitingTime if self.channels.all[number].measure() == Measure::IdleWaits => {
                let (before, after) =
                    (self.level(Signal::WaitingTime, None), load.wait.unwrap_or(episode.after));
                episode.after_interval =
                    episode.after_interval.map(|end| (end + after - episode.after).max(0.0));
                (episode.before, episode.after) = (before.unwrap_or(episode.before), after);
            }
            Signal::ResponseTime => load.response = load.response.and(Some(episode.after)),
            _ => {}
        }
        Some(Episode { loads: [self.baseline.load, load], outlook, ..episode })
    }

    fn describe_loss(&self, loss: &Loss, (number, alarm): (u64, Moment), end: Option<f64>) -> Episode {
        let from = loss.queue.unwrap_or_else(|| self.queue_at(loss.change[1].time));
        let (load, mut outlook) = self.load(&from, end, Some(loss.servers as usize));
        // The baseline's own servers met the baseline's own waits.
        let is_usual =
            self.baseline.is_own_target && self.channels.all.iter().all(|channel| shown(channel).is_none());
        outlook.servers_needed = outlook
            .servers_needed
            .map(|needed| if is_usual { needed.min(loss.before as usize) } else { needed });
        let [early, change, late] = loss.change;
        Episode {
            number,
            signal: Signal::Capacity,
            up: false,
            change,
            change_interval: [early, late],
            alarm,
            end: None,
            outcome: None,
            before: loss.before,
            after: loss.servers,
            after_interval: [loss.servers; 2],
            silent: false,
            loads: [self.baseline.load, load],
            outlook,
        }
    }

    fn watched(&self) -> impl Iterator<Item = &Channel> {
        self.channels
            .all
            .iter()
            .filter(|channel| channel.watched != [false; 2] && channel.measure() != Measure::IdleWaits)
    }

    /// Each signal's statistic, as a share of its limit.
    pub fn statistics(&self, settings: &Settings) -> Vec<(Signal, f64)> {
        let pool = self.pool.as_ref().filter(|_| settings.watched(Signal::Capacity)[1]);
        let capacity = pool.map(|pool| {
            (Signal::Capacity, f64::from(pool.open.as_ref().is_some_and(|loss| loss.shown.is_some())))
        });
        let highest = |signal: Signal| {
            let channels = self.channels.all.iter().filter(|channel| channel.measure().signal() == signal);
            (signal, channels.map(Channel::shown_statistic).fold(0.0, f64::max))
        };
        self.watched().map(|channel| highest(channel.measure().signal())).chain(capacity).collect()
    }

    /// Each signal's normal level now, and its band.
    pub fn expected(&self, settings: &Settings) -> Vec<(Signal, [f64; 3])> {
        let local = self.time + self.channels.offset;
        let pool = self.pool.as_ref().filter(|_| settings.watched(Signal::Capacity)[1]);
        let capacity = pool.map(|pool| (Signal::Capacity, [pool.roster.at(local); 3]));
        self.watched()
            .map(|channel| (channel.measure().signal(), channel.expected(local)))
            .chain(capacity)
            .collect()
    }

    pub fn summary(&self, settings: &Settings) -> Summary<'_> {
        let described = self.channels.all.iter().enumerate().filter_map(|(number, channel)| {
            let mut open = shown(channel)?.clone();
            open.place(&channel.now);
            self.describe(number, &open, &channel.now, None)
        });
        let loss = self.pool.as_ref().and_then(|pool| pool.open.as_ref());
        let loss = loss.and_then(|loss| Some(self.describe_loss(loss, loss.shown?, None)));
        let length = self.baseline.times[1] - self.baseline.times[0];
        let horizon = |channel: &Channel| match length {
            _ if !channel.is_timed => channel.design.checks.observations as f64,
            _ if settings.calendar.is_clock && DAY * channel.pace >= 20.0 => length.min(DAY),
            _ => length,
        };
        let jobs = self.observer.jobs.as_ref();
        let pool = self.pool.as_ref().filter(|_| settings.watched(Signal::Capacity)[1]);
        let course = |number: usize| self.courses[number].readings(0.0, |_, _| 0.0);
        Summary {
            baseline: &self.baseline,
            signals: self
                .watched()
                .map(|channel| {
                    channel.summary(
                        horizon(channel),
                        settings.min_change,
                        self.needs_proof(channel, settings),
                    )
                })
                .collect(),
            capacity: pool.zip(jobs.and_then(|jobs| jobs.capacity.as_ref())).map(|(pool, capacity)| {
                CapacitySummary {
                    servers: pool.roster.mean,
                    varies: pool.roster.varies,
                    has_shifts: pool.roster.has_shifts,
                    stall: capacity.stall,
                    timeline: course(1),
                }
            }),
            backlog: if jobs.is_some_and(|jobs| jobs.backlog().is_some()) { course(0) } else { Vec::new() },
            open: described.chain(loss).collect(),
            late: self.late,
            falls: self.observer.falls,
            overflow: jobs.map_or(0, |jobs| jobs.overflow),
        }
    }
}
