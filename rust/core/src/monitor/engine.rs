//! A monitor that has its baseline: rows in, observations to each signal.

use serde::Serialize;

use super::arithmetic::at_least;
use super::channel::{Channel, Incident};
use super::episodes::causes::Aftermath;
use super::episodes::history::History;
use super::episodes::load::QueueMark;
use super::episodes::pool::Pool;
use super::episodes::{Episode, Load};
use super::settings::Settings;
use super::signals::intervals::Intervals;
use super::signals::jobs::Jobs;
use super::signals::{Measure, Moment, Observation, Observer, Signal, Sink};
use super::timeline::Timeline;
use crate::rows::{Kind, Row};

/// The backlog and the servers are drawn from every so many jobs.
pub const DRAWN_EVERY: u64 = 8;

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
    /// Where each measure's channel lies in `all`; beyond it if there is none.
    pub places: [usize; Measure::COUNT],
}

impl Channels {
    pub fn new(all: Vec<Channel>) -> Self {
        let mut places = [usize::MAX; Measure::COUNT];
        (0..).zip(&all).for_each(|(place, channel)| places[channel.measure() as usize] = place);
        Self { all, offset: 0.0, resumed: f64::MIN, places }
    }

    /// The channel that gives a signal's levels.
    #[inline]
    pub fn find(&self, signal: Signal) -> Option<&Channel> {
        self.all.iter().find(|channel| channel.measure().signal() == signal)
    }
}

impl Sink for Channels {
    #[inline(always)]
    fn take(&mut self, measure: Measure, seen: Observation) {
        if let Some(channel) = self.all.get_mut(self.places[measure as usize])
            && seen.of.time >= self.resumed
        {
            channel.observe(measure, &seen, self.offset);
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

/// Adds the backlog and the servers to their courses.
#[inline(never)]
pub fn draw(courses: &mut [Timeline; 2], jobs: &Jobs, at: Moment, normal: [f64; 2]) {
    let levels = [jobs.backlog(), jobs.servers().map(|servers| servers as f64)];
    for ((course, level), normal) in courses.iter_mut().zip(levels).zip(normal) {
        course.reach(at.time);
        course.add(at.row, at.time, [level.unwrap_or(0.0), 1.0, normal]);
    }
}

impl Engine {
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
            channels: Channels::new(all),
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

    /// Whether a loaded state can be run without reading out of bounds.
    pub fn is_sound(&self) -> bool {
        !self.channels.all.is_empty() && self.channels.all.iter().all(Channel::is_sound)
    }

    /// The totals of the queue now.
    #[inline(always)]
    pub fn mark(&self) -> QueueMark {
        let (row, time, backlog) = (self.rows, self.time, self.observer.backlog().unwrap_or(0.0));
        match &self.observer.jobs {
            Some(jobs) => {
                let ([waited, waits], [worked, services]) = (jobs.waits, jobs.work);
                let (waits, work) = ([waited, waits], [worked, services]);
                QueueMark { row, time, waits, work, abandoned: jobs.abandoned, backlog }
            }
            None => QueueMark { row, time, backlog, ..QueueMark::default() },
        }
    }

    /// Moves the clock on, and follows the calendar.
    #[inline(always)]
    pub fn reach(&mut self, time: f64, settings: &Settings) {
        self.time = at_least(time, self.time);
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
    #[inline(never)]
    pub fn push(&mut self, row: &Row, settings: &Settings, events: &mut Vec<Episode>) {
        if let Some(moved) = self.move_if_late(row) {
            return self.push(&moved, settings, events);
        }
        self.reach(row.time, settings);
        let now = self.follow(
            row,
            #[inline(always)]
            |observer, number, channels| observer.observe(number, row, channels),
        );
        self.judge(now, settings, events);
    }

    /// If a row is late, counts it and moves it up to the one before.
    #[inline(always)]
    pub fn move_if_late(&mut self, row: &Row) -> Option<Row> {
        let time = self.observer.previous.as_ref().filter(|previous| row.time < previous.time)?.time;
        self.late += 1;
        let shift = time - row.time;
        Some(Row { time, start: row.start + shift, departure: row.departure + shift, ..*row })
    }

    /// Has a row observed by its number, and keeps the totals and the courses of the queue. Gives the moment
    /// to judge.
    #[inline(always)]
    pub fn follow(&mut self, row: &Row, observe: impl FnOnce(&mut Observer, u64, &mut Channels)) -> Moment {
        let at = Moment { row: self.rows, time: row.time };
        if self.observer.jobs.is_some() {
            self.queue.push(self.mark());
        }
        observe(&mut self.observer, at.row, &mut self.channels);
        match &mut self.observer.jobs {
            Some(jobs) if at.row.is_multiple_of(DRAWN_EVERY) => {
                let usual = self.pool.as_ref().map_or(jobs.pool.unwrap_or(0) as f64, |pool| {
                    pool.roster.at(at.time + self.channels.offset)
                });
                draw(&mut self.courses, jobs, at, [self.baseline.backlog, usual]);
                jobs.capacity.iter_mut().for_each(|capacity| capacity.find_hung(at.time, &mut jobs.running));
            }
            Some(_) => {}
            None => self.queue.push(self.mark()),
        }
        self.rows += 1;
        Moment { row: at.row, time: self.time }
    }

    /// Nothing has come up to this time.
    pub fn advance(&mut self, time: f64, settings: &Settings, events: &mut Vec<Episode>) {
        // In a table, a row that is missing says nothing.
        let counts_arrivals = matches!(settings.kind, Kind::Events | Kind::Arrivals | Kind::Latencies);
        if !counts_arrivals || self.observer.previous.is_none() || !(time > self.time) {
            return;
        }
        self.reach(time, settings);
        let ((of, amount), Channels { all, offset, resumed, .. }) = (self.observer.tied, &mut self.channels);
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
