//! A monitor's present state, for reports and metrics.

use serde::Serialize;

use super::channel::Channel;
use super::engine::{Baseline, Engine};
use super::episodes::Episode;
use super::estimate::SignalSummary;
use super::judge::shown;

use super::settings::{DAY, Settings};
use super::signals::Signal;
use super::timeline::Reading;

/// A claim of what would be found is made for a day if that has this many observations, and else for a baseline.
const FEWEST_IN_A_DAY: f64 = 20.0;

#[derive(Debug, Clone, Serialize)]
pub struct Summary<'a> {
    pub baseline: &'a Baseline,
    pub signals: Vec<SignalSummary<'a>>,
    pub capacity: Option<CapacitySummary>,
    #[serde(skip)]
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
    #[serde(skip)]
    pub timeline: Vec<Reading>,
}

impl Summary<'_> {
    /// Those of the backlog, of each signal and of capacity, in that order. They are not in its JSON.
    pub fn timelines(self) -> Vec<Vec<Reading>> {
        let signals = self.signals.into_iter().map(|signal| signal.timeline);
        [self.backlog].into_iter().chain(signals).chain(self.capacity.map(|pool| pool.timeline)).collect()
    }
}

impl Engine {
    fn watched(&self) -> impl Iterator<Item = &Channel> {
        self.channels
            .all
            .iter()
            .filter(|channel| channel.watched != [false; 2] && !channel.measure().is_second())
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
            _ if settings.calendar.is_clock && DAY * channel.pace >= FEWEST_IN_A_DAY => length.min(DAY),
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
