//! A monitor that has its baseline: rows in, observations to each signal.

use serde::Serialize;

use super::baseline::Lesson;
use super::channel::{Channel, Incident};
use super::episodes::causes::{Aftermath, is_effect};
use super::episodes::history::History;
use super::episodes::load::QueueMark;
use super::episodes::pool::Pool;
use super::episodes::{Episode, Load};
use super::evidence::roster::Roster;
use super::settings::{FEWEST_OBSERVATIONS, Settings, Target};
use super::signals::intervals::{Intervals, steps};
use super::signals::jobs::{Jobs, Service};
use super::signals::{MEASURES, Measure, Moment, Observation, Observer, Signal, Sink};
use super::statistics::quantile;
use super::timeline::Timeline;
use crate::rows::{Kind, Row};
use crate::run_length::ARL0_RANGE;
use crate::{Control, Result, ensure};

/// An effect gets this share of what a cause gets of the false-alarm budget, since it is seldom reported by
/// itself.
const EFFECT_SHARE: f64 = 0.2;

/// The share of jobs that start within the wait target.
const ON_TIME: f64 = 0.95;

/// A pause in starts is a stall once this many times the history between false episodes would not have had
/// one.
const RARE_PAUSE: f64 = 50.0;

/// A pause of a few seconds is a collection of garbage or a reconnection. Where closed hours are known, one
/// of this share of a day is a stall whatever the baseline had.
const LEAST_STALL_SECONDS: f64 = 2.0;
const LONGEST_STALL: f64 = 1.0 / 24.0;

/// The backlog and the servers are drawn from every so many jobs.
const DRAWN_EVERY: u64 = 8;

/// What was learnt.
#[derive(Debug, Clone, Serialize)]
pub struct Baseline {
    /// The rows that were passed over before it, and the rows that it took. A model takes none.
    pub skipped: u64,
    pub rows: u64,
    /// The times of the first and last of them, or of a model's sample.
    pub times: [f64; 2],
    pub arl0: f64,
    /// The mean time between rows.
    pub step: f64,
    pub servers: Option<usize>,
    pub intervals: Option<Intervals>,
    /// Whether service times are the server time between departures, and not those of single jobs.
    pub any_order: bool,
    pub load: Load,
    pub wait_target: Option<f64>,
    /// Whether that is the baseline's own 95th percentile.
    pub is_own_target: bool,
    /// The mean backlog.
    pub backlog: f64,
    /// A stretch in which servers were missing.
    pub incident: Option<Incident>,
}

/// Hands each observation to its signal, unless it is about a time that is excluded.
#[derive(Debug, Clone)]
pub struct Channels {
    pub all: Vec<Channel>,
    /// What turns times into local times now.
    pub offset: f64,
    /// The end of the last stretch that was excluded, or of the present one.
    pub resumed: f64,
}

impl Channels {
    #[inline]
    pub fn find(&self, signal: Signal) -> Option<&Channel> {
        self.all.iter().find(|channel| channel.measure().signal() == signal)
    }
}

impl Sink for Channels {
    #[inline]
    fn take(&mut self, measure: Measure, seen: Observation) {
        if let Some(channel) = self.all.iter_mut().find(|channel| channel.measure() == measure)
            && seen.of.time >= self.resumed
        {
            channel.observe(&seen, self.offset);
        }
    }
}

#[derive(Debug, Clone)]
pub struct Engine {
    pub baseline: Baseline,
    pub observer: Observer,
    pub channels: Channels,
    pub pool: Option<Pool>,
    /// The rows so far, and the time that the clock has reached.
    pub rows: u64,
    pub time: f64,
    /// The next time at which the offset changes, or an excluded stretch begins.
    pub next_edge: f64,
    pub queue: History<QueueMark>,
    pub aftermath: Option<Aftermath>,
    /// The courses of the backlog and of the servers at work, in a log of jobs.
    pub courses: [Timeline; 2],
    pub episodes: u64,
    /// Rows that came too late to be put in order, and counted at the time then reached.
    pub late: u64,
}

/// The observations of a baseline, with what its servers did.
struct Pass {
    observations: [Vec<Observation>; Measure::COUNT],
    courses: [Timeline; 2],
    backlogs: Vec<f64>,
}

fn draw(courses: &mut [Timeline; 2], jobs: &Jobs, at: Moment, normal: [f64; 2]) {
    let levels = [jobs.backlog(), jobs.servers().map(|servers| servers as f64)];
    for ((course, level), normal) in courses.iter_mut().zip(levels).zip(normal) {
        course.reach(at.time);
        course.add(at.row, at.time, [level.unwrap_or(0.0), 1.0, normal]);
    }
}

impl Pass {
    fn through(
        rows: &[Row],
        first: u64,
        observer: &mut Observer,
        settings: &Settings,
        step: f64,
        control: &Control,
    ) -> Result<Self> {
        let courses = [(); 2].map(|()| Timeline::new(4.0 * DRAWN_EVERY as f64 * step));
        let mut pass = Self { observations: Default::default(), courses, backlogs: Vec::new() };
        for (number, row) in (first..).zip(rows) {
            if number.is_multiple_of(1 << 16) {
                control.check()?;
            }
            observer.observe(number, row, &mut pass.observations);
            let (at, is_excluded) =
                (Moment { row: number, time: row.time }, settings.excludes(row.time, row.time));
            if number.is_multiple_of(DRAWN_EVERY) || observer.jobs.is_none() {
                pass.backlogs.extend(observer.backlog().filter(|_| !is_excluded));
                observer
                    .jobs
                    .iter()
                    .for_each(|jobs| draw(&mut pass.courses, jobs, at, [0.0, jobs.pool.unwrap_or(0) as f64]));
            }
            if let Some(Jobs { capacity: Some(capacity), running, .. }) = &mut observer.jobs {
                if is_excluded {
                    capacity.restart_pause(at);
                }
                if let Some(stall) = capacity.stalled(row.time, running) {
                    capacity.readings.pop_if(|last| last.since == stall.since);
                    capacity.readings.push(stall);
                }
            }
        }
        if !settings.exclude.is_empty() {
            pass.observations
                .iter_mut()
                .for_each(|all| all.retain(|seen| !settings.excludes(seen.of.time, seen.time)));
        }
        Ok(pass)
    }
}

impl Engine {
    /// Learns from `rows`, which are in time order and follow `skipped` others. With the exact `levels` of
    /// its first signals, they are a model's sample and no part of the log.
    pub fn learn(
        settings: &Settings,
        rows: &[Row],
        skipped: u64,
        in_steps: bool,
        levels: Option<&[f64]>,
        control: &Control,
    ) -> Result<Self> {
        let mut observer = Observer::suited_to(rows, settings.kind, settings.servers);
        observer.jobs.iter_mut().for_each(|jobs| jobs.in_steps = in_steps);
        let unused = observer.clone();
        let times = [rows[0].time, rows[rows.len() - 1].time];
        let step = (times[1] - times[0]) / (rows.len() - 1) as f64;
        let Pass { mut observations, courses, mut backlogs } =
            Pass::through(rows, skipped, &mut observer, settings, step, control)?;
        let found = observations.iter().map(Vec::len).find(|&found| found > 0).unwrap_or(0);
        ensure!(
            found >= FEWEST_OBSERVATIONS,
            "the baseline gives {found} usable observations, and at least {FEWEST_OBSERVATIONS} are needed"
        );
        let arl0 = match settings.target {
            Target::Rows(rows) => rows,
            Target::Time(time) => time / step,
        };
        ensure!(
            (ARL0_RANGE.0..=ARL0_RANGE.1).contains(&arl0),
            "false_alarm_every comes to {arl0:.3e} rows at the baseline's pace, but must be from {} to {:e} rows",
            ARL0_RANGE.0,
            ARL0_RANGE.1
        );

        let mut waits: Vec<f64> =
            observations[Measure::Waits as usize].iter().map(|seen| seen.amount).collect();
        let jobs = observer.jobs.as_ref();
        let is_polled = matches!(settings.kind, Kind::Counts | Kind::Depth);
        let lesson = Lesson {
            settings,
            length: times[1] - times[0],
            step: if is_polled || settings.season.period().is_some() {
                quantile(&mut steps(rows), 0.5)
            } else {
                step
            },
            arl0: arl0 / rows.len() as f64,
            mean_service: jobs.map(|jobs| jobs.running.law.mean).filter(|&mean| mean > 0.0),
            servers: jobs.and_then(|jobs| jobs.pool).unwrap_or(1),
            is_model: levels.is_some(),
        };
        let mut students = Vec::new();
        for measure in MEASURES {
            let seen = std::mem::take(&mut observations[measure as usize]);
            let needs_some = matches!(measure, Measure::Services | Measure::BusyTimes | Measure::Responses);
            if seen.len() >= FEWEST_OBSERVATIONS && (!needs_some || seen.iter().any(|one| one.amount > 0.0)) {
                students.push(lesson.study(measure, seen, control)?);
            }
        }
        let has_causes = settings.kind == Kind::Events && settings.watched(Signal::ArrivalRate) != [false; 2];
        let share = |signal: Signal| if has_causes && is_effect(signal) { EFFECT_SHARE } else { 1.0 };
        let sides = |signal: Signal| settings.watched(signal).into_iter().filter(|&side| side).count() as f64;
        let noisy =
            students.iter().filter(|student| student.is_noisy()).map(|student| student.measure().signal());
        let shares = noisy.map(|signal| share(signal) * sides(signal)).sum::<f64>();
        let mut all = Vec::new();
        for (number, student) in students.into_iter().enumerate() {
            let signal = student.measure().signal();
            let charts = (shares / share(signal)).max(sides(signal)).max(1.0);
            let [rises, falls] = settings.watched(signal);
            let watched = [rises, falls && student.measure() != Measure::IdleWaits];
            let mut channel = student.graduate(&lesson, charts, watched, control)?;
            if let Some(&level) = levels.and_then(|levels| levels.get(number)) {
                (channel.notes.level, channel.fixed.level) = (level, level);
            }
            all.push(channel);
        }

        // A quartile, doubled for the skew of a backlog, is not moved by an incident as a mean is.
        let mean = backlogs.iter().sum::<f64>() / backlogs.len().max(1) as f64;
        let baseline = Baseline {
            skipped,
            rows: if levels.is_some() { 0 } else { rows.len() as u64 },
            times,
            arl0,
            step,
            servers: jobs.map_or(observer.servers, |jobs| jobs.pool),
            intervals: unused.intervals.clone(),
            any_order: jobs.is_some_and(|jobs| matches!(jobs.service, Service::AnyOrder(_))),
            load: Load::default(),
            wait_target: settings.wait_target.or((!waits.is_empty()).then(|| quantile(&mut waits, ON_TIME))),
            is_own_target: settings.wait_target.is_none(),
            backlog: mean.min(2.0 * quantile(&mut backlogs, 0.75) + 1.0),
            incident: None,
        };
        let (rows_before, time) =
            if levels.is_some() { (0, f64::MIN) } else { (skipped + baseline.rows, times[1]) };
        let mut engine = Self::new(baseline, observer, all, courses, rows_before, time);
        engine.learn_roster(settings, &lesson);
        engine.baseline.load = engine.baseline_load();
        if levels.is_some() {
            let capacity = engine.observer.jobs.take().and_then(|jobs| jobs.capacity);
            engine.observer = unused;
            if let Some((Jobs { capacity: Some(fresh), .. }, learnt)) =
                engine.observer.jobs.as_mut().zip(capacity)
            {
                fresh.stall = learnt.stall;
            }
            engine.courses.iter_mut().for_each(|course| *course = Timeline::new(course.width));
        }
        Ok(engine)
    }

    pub fn new(
        baseline: Baseline,
        observer: Observer,
        all: Vec<Channel>,
        courses: [Timeline; 2],
        rows: u64,
        time: f64,
    ) -> Self {
        Self {
            baseline,
            observer,
            channels: Channels { all, offset: 0.0, resumed: f64::MIN },
            pool: None,
            rows,
            time,
            next_edge: f64::MIN,
            queue: History::default(),
            aftermath: None,
            courses,
            episodes: 0,
            late: 0,
        }
    }

    fn learn_roster(&mut self, settings: &Settings, lesson: &Lesson) {
        let Some(Jobs { capacity: Some(capacity), pool, .. }) = &mut self.observer.jobs else { return };
        let mut readings = std::mem::take(&mut capacity.readings);
        readings.retain(|reading| !settings.excludes(reading.since.time, reading.until));
        let day = settings.day().map(|(day, _)| day).filter(|_| !lesson.is_model);
        let (roster, incident) = Roster::learn(&readings, capacity.fewest, lesson.length, day, |time| {
            settings.calendar.local(time)
        });
        self.baseline.incident = incident.map(|low| Incident {
            up: false,
            from: low.since,
            until: Moment { time: low.until, ..low.since },
        });
        let longest = day.filter(|_| roster.knows_hours()).map_or(f64::MAX, |day| LONGEST_STALL * day);
        let least = if settings.calendar.is_clock { LEAST_STALL_SECONDS } else { 0.0 };
        capacity.stall =
            capacity.stall.max(capacity.pauses.limit(RARE_PAUSE * lesson.arl0).min(longest)).max(least);
        // Where nobody waited for a server, there may be more than were seen at work.
        if readings.is_empty() {
            capacity.servers = capacity.servers.max(settings.servers.unwrap_or(0) as f64);
        } else if !roster.varies && settings.servers.is_none() {
            (*pool, self.baseline.servers) = (Some(roster.fewest as usize), Some(roster.fewest as usize));
        }
        self.pool = Some(Pool::new(roster, Moment { row: self.rows, time: self.time }));
    }

    /// Whether a loaded state can be run without reading out of bounds.
    pub fn is_sound(&self) -> bool {
        !self.channels.all.is_empty() && self.channels.all.iter().all(Channel::is_sound)
    }

    /// The totals of the queue now.
    #[inline]
    pub fn mark(&self) -> QueueMark {
        let (waits, work, abandoned) = self
            .observer
            .jobs
            .as_ref()
            .map_or(Default::default(), |jobs| (jobs.waits, jobs.work, jobs.abandoned));
        QueueMark {
            row: self.rows,
            time: self.time,
            waits,
            work,
            abandoned,
            backlog: self.observer.backlog().unwrap_or(0.0),
        }
    }

    /// Moves the clock on, and follows the calendar.
    #[inline]
    pub fn reach(&mut self, time: f64, settings: &Settings) {
        self.time = self.time.max(time);
        if self.time >= self.next_edge {
            self.pass_edge(settings);
        }
    }

    #[cold]
    fn pass_edge(&mut self, settings: &Settings) {
        self.channels.offset = settings.calendar.offset(self.time);
        if let Some(&(from, until)) = settings.exclude.iter().rfind(|stretch| stretch.0 <= self.time) {
            let has_begun = until > self.channels.resumed;
            if has_begun {
                self.channels.resumed = until;
                self.channels.all.iter_mut().for_each(Channel::interrupt);
            }
            if until <= self.time && (has_begun || self.next_edge == until) {
                if let Some(Jobs { capacity: Some(capacity), .. }) = &mut self.observer.jobs {
                    capacity.resume(Moment { row: self.rows, time: self.time });
                }
                // The backlog that it leaves is no news.
                let backlog = self.observer.backlog();
                self.aftermath = backlog.map(|_| Aftermath::new(0, until - from, self.time, backlog));
            }
        }
        let edges = settings.exclude.iter().flat_map(|&(from, until)| [from, until]);
        let next = edges.filter(|&edge| edge > self.time).fold(f64::MAX, f64::min);
        self.next_edge = settings.calendar.next_change(self.time).min(next);
    }

    /// Takes a row, and adds to `events` each episode that it opens or ends.
    #[inline]
    pub fn push(&mut self, mut row: Row, settings: &Settings, events: &mut Vec<Episode>) {
        if let Some(previous) = self
            .observer
            .previous
            .as_ref()
            .map(|previous| previous.time)
            .filter(|&previous| row.time < previous)
        {
            self.late += 1;
            let shift = previous - row.time;
            (row.time, row.start, row.departure) = (previous, row.start + shift, row.departure + shift);
        }
        self.reach(row.time, settings);
        let at = Moment { row: self.rows, time: row.time };
        if self.observer.jobs.is_some() {
            self.queue.push(&self.mark());
        }
        self.observer.observe(at.row, &row, &mut self.channels);
        match &mut self.observer.jobs {
            Some(jobs) if at.row.is_multiple_of(DRAWN_EVERY) => {
                let usual = self.pool.as_ref().map_or(jobs.pool.unwrap_or(0) as f64, |pool| {
                    pool.roster.at(at.time + self.channels.offset)
                });
                draw(&mut self.courses, jobs, at, [self.baseline.backlog, usual]);
                jobs.capacity.iter_mut().for_each(|capacity| capacity.find_hung(at.time, &mut jobs.running));
            }
            Some(_) => {}
            None => self.queue.push(&self.mark()),
        }
        self.rows += 1;
        self.judge(Moment { row: at.row, time: self.time }, settings, events);
    }

    /// Nothing has come up to this time.
    pub fn advance(&mut self, time: f64, settings: &Settings, events: &mut Vec<Episode>) {
        // In a table, a row that is missing says nothing.
        let counts_arrivals = matches!(settings.kind, Kind::Events | Kind::Arrivals | Kind::Latencies);
        if !counts_arrivals || self.observer.previous.is_none() || !(time > self.time) {
            return;
        }
        self.reach(time, settings);
        let ((of, amount), Channels { all, offset, resumed }) = (self.observer.tied, &mut self.channels);
        if let Some(channel) =
            all.iter_mut().find(|channel| channel.measure() == Measure::Gaps).filter(|_| time > *resumed)
        {
            // After an excluded stretch, the silence counts from its end.
            let (of, amount) =
                if of.time < *resumed { (Moment { time: *resumed, ..of }, 0.0) } else { (of, amount) };
            channel.lengthen_gap(&Observation { amount, span: time - of.time, of, time }, *offset);
            channel.peek(time + *offset, *offset);
        }
        self.after_step(|jobs, sink| jobs.reach(time, sink), settings, events);
    }

    /// Lets the jobs take a step at the time reached, and judges what comes of it.
    #[inline]
    pub fn after_step(
        &mut self,
        step: impl FnOnce(&mut Jobs, &mut Channels),
        settings: &Settings,
        events: &mut Vec<Episode>,
    ) {
        if let Some(jobs) = &mut self.observer.jobs {
            step(jobs, &mut self.channels);
        }
        self.judge(Moment { row: self.rows.saturating_sub(1), time: self.time }, settings, events);
    }
}
