//! The course of each job. A start or a departure is observed only once the clock has reached it.

use super::agenda::{Agenda, Turn};
use super::capacity::Capacity;
use super::durations::{Durations, Law};
use super::line::Line;
use super::servers::{self, BusyTime, FirstCome, MAX_PRESENT, Present, ROWS_USED};
use super::{Measure, Moment, Observation, Sink};
use crate::monitor::arithmetic::{at_least, at_most, float};
use crate::monitor::source::Source;
use crate::monitor::statistics::quantile;
use crate::rows::Row;

/// A job with neither start nor departure has given up once others have overtaken it by this many times the
/// most that a served job was overtaken in the baseline.
const OVERTAKING: f64 = 3.0;

/// This quantile of the waits is what an idle server takes to pick up a job, in all but the busiest queues.
const PICKUP_QUANTILE: f64 = 0.1;

/// Once nothing has started for this many times this quantile of the baseline's waits, and for so many
/// arrivals beyond those that may have given up, the wait so far is observed with each new arrival.
const LONG_WAIT: (f64, f64) = (3.0, 0.99);
const LONG_WAIT_JOBS: f64 = 20.0;

/// Without starts, no server is at work once this many jobs for each, and so many more, have come and not
/// left.
const STUCK_JOBS: (u64, u64) = (10, 50);

/// The most jobs that are taken never to start in the normal course. A baseline with more is mostly backlog.
const MOST_VANISHING: f64 = 0.9;

/// Each ordinary service excuses this much of one that hung, so that jobs which keep hanging do count as slow.
const EXCUSE: f64 = 0.25;

/// A job that waits has waited for at least this share of a mean service, since clocks are coarse.
const LEAST_WAIT: f64 = 0.05;

/// What the rows tell of service.
#[derive(Debug, Clone)]
pub enum Service {
    /// They have starts, or service times without a place in time.
    Given,
    /// There are no starts, but the baseline was served in order. An `inferred` number of servers grows when
    /// a departure proves it too small.
    FirstCome {
        order: FirstCome,
        inferred: bool,
    },
    AnyOrder(BusyTime),
}

#[derive(Debug, Clone)]
pub struct Jobs {
    pub service: Service,
    /// The servers that were given, or inferred from the baseline.
    pub pool: Option<usize>,
    /// Where rows have starts and departures.
    pub capacity: Option<Capacity>,
    pub running: Durations,
    /// Whole stays, where they cannot be split.
    pub stays: Option<Durations>,
    pub has_starts: bool,
    /// Whether each job's steps are told as they happen, so that one that has not started is waiting.
    pub in_steps: bool,
    pub turns: Agenda,
    pub ends: Present,
    /// Jobs with neither start nor departure, the latest arrival that has started, and how far that may get
    /// ahead.
    pub unknown: Line<Moment>,
    pub furthest: f64,
    pub patience: f64,
    pub waiting: u64,
    /// The first job that has come since the last start, and how many have; and the time and jobs that are
    /// too many.
    pub unstarted: (Moment, f64),
    pub long_wait: (f64, f64),
    /// Without starts, the jobs that have come since the last one that is known to leave.
    pub unfinished: u64,
    /// The services of jobs that hung which may still be left out. They belong to the stall.
    pub excused: f64,
    /// The sums and the numbers of the known waits, and of the services that have ended.
    pub waits: [f64; 2],
    pub work: [f64; 2],
    pub abandoned: f64,
    /// Jobs that were not followed, since too many were present.
    pub overflow: u64,
}

impl Jobs {
    pub fn new(service: Service, pool: Option<usize>, law: Law) -> Self {
        Self {
            service,
            pool,
            capacity: None,
            running: Durations::new(law),
            stays: None,
            has_starts: false,
            in_steps: false,
            turns: Agenda::default(),
            ends: Present::default(),
            unknown: Line::default(),
            furthest: f64::MIN,
            patience: 0.0,
            waiting: 0,
            unstarted: Default::default(),
            long_wait: (f64::MAX, f64::MAX),
            unfinished: 0,
            excused: 0.0,
            waits: [0.0; 2],
            work: [0.0; 2],
            abandoned: 0.0,
            overflow: 0,
        }
    }

    /// Works out from the baseline how jobs are to be followed.
    pub fn suited_to(baseline: Source, servers: Option<usize>) -> Self {
        let now = baseline.time(baseline.len() - 1);
        let rows = &baseline.part(0..baseline.len().min(ROWS_USED)).to_vec();
        let known = |length: fn(&Row) -> f64| -> Vec<f64> {
            rows.iter()
                .filter(|row| !(row.departure > now))
                .map(length)
                .filter(|length| !length.is_nan())
                .collect()
        };
        if rows.iter().any(|row| !row.start.is_nan()) {
            let services = known(|row| row.departure - row.start);
            let pool = servers.or((!services.is_empty()).then(|| servers::most_in_service(rows)));
            let mut jobs = Self::new(Service::Given, pool, Law::new(services));
            let vanished = rows.iter().filter(|row| row.start.is_nan()).count();
            let mut waits = known(|row| row.start - row.time);
            let pickup = quantile(&mut waits, PICKUP_QUANTILE);
            let (mean, vanishing) =
                (jobs.running.law.mean, (vanished as f64 / rows.len() as f64).min(MOST_VANISHING));
            jobs.capacity = (mean > 0.0).then(|| {
                Capacity::new(servers::most_in_service(rows) as f64, pickup.min(mean), vanishing, mean)
            });
            jobs.long_wait = (
                LONG_WAIT.0 * (quantile(&mut waits, LONG_WAIT.1) + mean),
                LONG_WAIT_JOBS / (1.0 - vanishing),
            );
            (jobs.has_starts, jobs.patience) = (true, OVERTAKING * servers::most_overtaken(rows));
            return jobs;
        }
        let stays = known(|row| row.departure - row.time);
        if rows.iter().any(|row| !row.value.is_nan()) || rows.iter().all(|row| row.departure.is_nan()) {
            return Self::new(Service::Given, servers, Law::new(known(|row| row.value)));
        }
        let [least, guess] = servers.map_or_else(|| servers::infer(rows), |given| [given; 2]);
        // The order of departures is the sharper evidence, if it rules out any plausible number.
        let candidates =
            if servers.is_none() { (least - 1).max(1)..=guess + guess / 3 } else { guess..=guess };
        let mut jobs = match FirstCome::fewest(rows, candidates)
            .map(|fewest| if fewest < least { guess } else { fewest })
        {
            Some(pool) => {
                let (mut order, inferred) = (FirstCome::default(), servers.is_none());
                let served = rows.iter().filter(|row| !row.departure.is_nan());
                let services = served.map(|row| (row.departure - order.start(row, pool)).max(0.0)).collect();
                Self::new(
                    Service::FirstCome { order: FirstCome::default(), inferred },
                    Some(pool),
                    Law::new(services),
                )
            }
            None => Self::new(Service::AnyOrder(BusyTime::default()), Some(guess), Law::default()),
        };
        jobs.stays = Some(Durations::new(Law::new(stays)));
        jobs
    }

    /// The servers of the moment.
    pub fn servers(&self) -> Option<usize> {
        let seen = self.capacity.as_ref().map(|capacity| capacity.servers as usize);
        let is_stuck = |pool: usize| self.unfinished > STUCK_JOBS.0 * pool as u64 + STUCK_JOBS.1;
        seen.or(self.pool.map(|pool| if is_stuck(pool) { 0 } else { pool }))
    }

    /// The entries that are kept for the jobs that are present.
    #[inline(always)]
    pub fn present(&self) -> usize {
        self.turns.len() + self.unknown.len() + self.running.len() + self.ends.len()
    }

    /// The jobs that wait.
    #[inline(always)]
    pub fn backlog(&self) -> Option<f64> {
        let beyond_pool = |present: u64| present.saturating_sub(self.pool.unwrap_or(0) as u64);
        match &self.service {
            Service::Given => self.has_starts.then_some(float(self.waiting)),
            Service::FirstCome { .. } => Some((self.waiting + beyond_pool(self.unfinished)) as f64),
            Service::AnyOrder(busy) => Some(beyond_pool(busy.present() as u64 + self.unfinished) as f64),
        }
    }

    /// Moves the clock on.
    #[inline(always)]
    pub fn reach(&mut self, now: f64, sink: &mut impl Sink) {
        loop {
            let until = at_most(self.turns.next_time(), now);
            while let Some(time) = self.ends.leave_by(until) {
                self.end(time, sink);
            }
            let Some(Turn { time, of, served, departure }) = self.turns.pop_by(now) else { break };
            if served { self.start(of, time, departure, sink) } else { self.abandon(of, time, sink) }
        }
        if let Some(capacity) = &mut self.capacity {
            capacity.reach(now, &mut self.running);
        }
        self.release(now, sink);
        if let Some(stays) = &mut self.stays {
            while let Some(job) = stays.next(now) {
                let stay = if job.end <= now { job.end - job.start } else { stays.law.horizon };
                sink.take(Measure::Responses, Observation::single(stay, job.of, now));
            }
        }
    }

    #[inline(always)]
    fn release(&mut self, now: f64, sink: &mut impl Sink) {
        let Self { running, work, excused, pool, .. } = self;
        running.release(now, |job| {
            if job.hung && *excused >= 1.0 {
                *excused -= 1.0;
                return;
            }
            if !job.hung && *excused < float(pool.unwrap_or(1) as u64) {
                *excused += EXCUSE;
            }
            *work = [work[0] + (job.end - job.start), work[1] + 1.0];
            sink.take(Measure::Services, Observation::single(job.end - job.start, job.of, now));
        });
    }

    /// Takes a job as it arrives, with whatever the row knows of its future.
    #[inline(always)]
    pub fn arrive(&mut self, of: Moment, row: &Row, sink: &mut impl Sink) {
        self.reach(of.time, sink);
        if self.present() >= MAX_PRESENT {
            self.overflow += 1;
            return;
        }
        if let Some(stays) = &mut self.stays {
            stays.begin(of, of.time, row.departure);
            self.unfinished = if row.departure.is_nan() { self.unfinished + 1 } else { 0 };
        }
        let servers = self.pool.unwrap_or(1);
        let start = match &mut self.service {
            Service::AnyOrder(busy) => {
                let work = &mut self.work;
                busy.arrive(row, servers, |spent| {
                    *work = [work[0] + spent, work[1] + 1.0];
                    sink.take(Measure::BusyTimes, Observation::single(spent, of, of.time));
                });
                return self.add_wait(row.departure - row.time);
            }
            // Such a job may be in service, so later ones wait for it as for any other.
            Service::FirstCome { .. } if row.departure.is_nan() => {
                return self.running.begin(of, of.time, f64::NAN);
            }
            Service::FirstCome { order, inferred } => {
                let start = order.start(row, servers);
                self.pool = Some(servers + usize::from(*inferred && start > row.departure));
                start.min(row.departure)
            }
            Service::Given if !self.has_starts => {
                let service = if row.value.is_nan() { row.departure - row.start } else { row.value };
                if !service.is_nan() {
                    self.work = [self.work[0] + service, self.work[1] + 1.0];
                    sink.take(Measure::Services, Observation::single(service, of, of.time));
                }
                return self.add_wait(row.start - row.time);
            }
            Service::Given => row.start,
        };
        self.add_wait(start - row.time);
        self.waiting += 1;
        if start <= of.time {
            return self.start(of, start, row.departure, sink);
        }
        if let Some(capacity) = &mut self.capacity {
            capacity.arrive(of, &self.running);
        }
        let (first, count) = if self.unstarted.1 == 0.0 { (of, 0.0) } else { self.unstarted };
        self.unstarted = (first, count + 1.0);
        if of.time - first.time > self.long_wait.0 && count > self.long_wait.1 {
            sink.take(Measure::Waits, Observation::single(of.time - first.time, first, of.time));
        }
        let served = !start.is_nan();
        if served || !row.departure.is_nan() {
            self.turns.push(Turn {
                time: if served { start } else { row.departure },
                of,
                served,
                departure: row.departure,
            });
        } else if !self.in_steps {
            self.unknown.push(of);
        }
    }

    /// Takes a start with the next step, which may be the end that made room for it, told with the same time.
    #[inline]
    pub fn expect_start(&mut self, of: Moment, time: f64) {
        self.add_wait(time - of.time);
        self.turns.push(Turn { time, of, served: true, departure: f64::NAN });
    }

    #[inline]
    fn add_wait(&mut self, wait: f64) {
        if !wait.is_nan() {
            self.waits = [self.waits[0] + wait, self.waits[1] + 1.0];
        }
    }

    #[inline(always)]
    fn start(&mut self, of: Moment, time: f64, departure: f64, sink: &mut impl Sink) {
        self.waiting = self.waiting.saturating_sub(1);
        if self.running.law.mean > 0.0 {
            self.running.begin(of, time, departure);
        }
        if !self.has_starts {
            return;
        }
        (self.furthest, self.unstarted.1) = (at_least(self.furthest, of.time), 0.0);
        while let Some(&job) = self.unknown.pop_if(|job| self.furthest - job.time > self.patience) {
            self.abandon(job, time, sink);
        }
        sink.take(Measure::Waits, Observation::single(time - of.time, of, time));
        sink.take(Measure::Abandons, Observation::single(0.0, of, time));
        if self.abandoned > 0.0 && time > of.time {
            self.note_patience(0.0, of, time, sink);
        }
        if let Some(capacity) = &mut self.capacity {
            let idle = capacity.idle_wait(of.time, time, &self.running);
            sink.take(Measure::IdleWaits, Observation::single(idle, of, time));
            capacity.start(Moment { row: of.row, time }, of.time, float(self.waiting), &mut self.running);
            if !departure.is_nan() {
                self.ends.add(departure);
            }
        }
    }

    /// A job has waited until `time`, and then has given up (1) or started (0).
    fn note_patience(&self, amount: f64, of: Moment, time: f64, sink: &mut impl Sink) {
        if self.capacity.is_some() {
            let span = at_least(time - of.time, LEAST_WAIT * self.running.law.mean);
            sink.take(Measure::Impatience, Observation { amount, span, of, time });
        }
    }

    #[cold]
    fn release_hung(&mut self, time: f64, sink: &mut impl Sink) {
        self.release(time, sink);
    }

    #[inline(always)]
    pub fn end(&mut self, time: f64, sink: &mut impl Sink) {
        if let Some(capacity) = &mut self.capacity {
            capacity.reach(time, &mut self.running);
        }
        if self.running.hung > 0 {
            self.release_hung(time, sink);
        }
        if let Some(capacity) = &mut self.capacity {
            capacity.end(time, &self.running);
        }
    }

    /// A job waits no longer.
    pub fn forget(&mut self) {
        self.waiting = self.waiting.saturating_sub(1);
    }

    #[inline(never)]
    pub fn abandon(&mut self, of: Moment, time: f64, sink: &mut impl Sink) {
        self.forget();
        self.abandoned += 1.0;
        self.capacity.iter_mut().for_each(Capacity::abandon);
        sink.take(Measure::Abandons, Observation::single(1.0, of, time));
        self.note_patience(1.0, of, time, sink);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::signals::Observer;
    use crate::monitor::signals::tests::observed;
    use crate::rows::Kind;

    const NAN: f64 = f64::NAN;

    /// One server. The third job gives up, and the last has not started when the log ends.
    fn seen(measure: Measure) -> Vec<(f64, f64, u64)> {
        let jobs = [[0.0, 0.0, 2.0], [1.0, 2.0, 4.0], [1.5, NAN, 3.0], [3.5, 4.0, 6.0], [7.0, 9.0, 11.0]];
        let rows = jobs.map(|[time, start, departure]| Row { start, departure, ..Row::at(time) });
        observed(
            &mut Observer::suited_to(Source::new(&rows.as_slice(), rows.len()), Kind::Events, None),
            &rows,
            measure,
        )
    }

    #[test]
    fn nothing_is_observed_before_the_clock_reaches_it() {
        assert_eq!(seen(Measure::Waits), [(0.0, 1.0, 0), (1.0, 1.0, 1), (0.5, 1.0, 3)]);
        assert_eq!(seen(Measure::Services), [(2.0, 1.0, 0), (2.0, 1.0, 1), (2.0, 1.0, 3)]);
    }

    #[test]
    fn a_hang_up_counts_once_among_jobs_and_once_over_the_time_waited() {
        assert_eq!(seen(Measure::Abandons), [(0.0, 1.0, 0), (0.0, 1.0, 1), (1.0, 1.0, 2), (0.0, 1.0, 3)]);
        assert_eq!(seen(Measure::Impatience), [(1.0, 1.5, 2), (0.0, 0.5, 3)]);
    }
}
