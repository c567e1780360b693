//! The load in a reported episode, and the outlook.

use super::channel::Channel;
use super::engine::Engine;
use super::episodes::history::Mark;
use super::episodes::load::{QueueMark, Served, observed};
use super::episodes::locate::Open;
use super::episodes::pool::Loss;
use super::episodes::{Episode, Load, Outlook};
use super::judge::shown;
use super::signals::{Measure, Moment, Signal};
use crate::rows::Kind;
use crate::staffing::Demand;

/// The jobs, and the jobs per server, that tell a rate or a mean service better than a baseline does.
const MANY_JOBS: f64 = 2000.0;
const MANY_TURNS: f64 = 80.0;

/// The services from which an episode that is over gets a mean of its own.
const FEWEST_SERVICES: f64 = 20.0;

impl Engine {
    /// The level of a signal over normal, if it is in an episode, and else 1.
    fn ratio(&self, signal: Signal) -> f64 {
        let ratio =
            |channel: &Channel| channel.open.as_ref().map(|open| channel.ratio_since(open, &open.change[1]));
        self.channels.find(signal).and_then(ratio).unwrap_or(1.0)
    }

    pub fn queue_at(&self, time: f64) -> QueueMark {
        self.queue.earliest(|mark| mark.time >= time).unwrap_or_else(|| self.mark())
    }

    /// The mean level of a signal since a time, or else what is normal now.
    pub fn level(&self, signal: Signal, since: Option<f64>) -> Option<f64> {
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
    pub fn load(&self, from: &QueueMark, until: Option<f64>, servers: Option<usize>) -> (Load, Outlook) {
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
        let is_long = length > 0.0 && (arrived >= enough || until.row < now.row);
        let rate = if is_long { Some(arrived / length) } else { expected(Signal::ArrivalRate) };
        let least = if until.row < now.row { FEWEST_SERVICES } else { enough };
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
    pub fn describe(&self, number: usize, open: &Open, until: &Mark, end: Option<f64>) -> Option<Episode> {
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
            // Likewise, they are shares of all jobs.
            Signal::Abandonment if self.channels.all[number].measure() == Measure::Impatience => {
                let before = self.level(Signal::Abandonment, None).unwrap_or(0.0);
                let after = load.abandonment.unwrap_or(before);
                let scale = if episode.after > 0.0 { after / episode.after } else { 0.0 };
                episode.after_interval = episode.after_interval.map(|end| (end * scale).clamp(0.0, 1.0));
                (episode.before, episode.after) = (before, after);
            }
            Signal::ResponseTime => load.response = load.response.and(Some(episode.after)),
            _ => {}
        }
        Some(Episode { loads: [self.baseline.load, load], outlook, ..episode })
    }

    pub fn describe_loss(&self, loss: &Loss, (number, alarm): (u64, Moment), end: Option<f64>) -> Episode {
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
}
