//! From the rows of a baseline to an engine: one pass over them, and a share of the budget for each signal.

use std::sync::{Mutex, OnceLock};

use super::baseline::{Lesson, Student};
use super::channel::Incident;
use super::engine::{Baseline, DRAWN_EVERY, Engine, draw};
use super::episodes::Load;
use super::episodes::causes::is_effect;
use super::episodes::pool::Pool;
use super::evidence::roster::Roster;
use super::series::{Recorder, Series};
use super::settings::{FEWEST_OBSERVATIONS, Settings, Target};
use super::signals::intervals::steps;
use super::signals::jobs::{Jobs, Service};
use super::signals::{Measure, Moment, Observer, PIECE_ROWS, Piece, Signal};
use super::source::Source;
use super::statistics::quantile;
use super::timeline::Timeline;
use crate::control::pipeline;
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

/// The hang-ups that it takes to learn how patient jobs are.
const FEWEST_HANG_UPS: f64 = 20.0;

/// A cell of the backlog's course holds about this many readings.
const READINGS_IN_CELL: f64 = 4.0;

/// From this many rows, signals are learnt side by side: the work then far outlasts starting a thread.
const THREADED_ROWS: usize = 50_000;

/// The usual backlog is at most this many times this quantile, and one job more. A quartile, doubled for the
/// skew of a backlog, is not moved by an incident as a mean is.
const USUAL_BACKLOG: (f64, f64) = (2.0, 0.75);

/// What the servers did in a baseline.
struct Pass {
    courses: [Timeline; 2],
    backlogs: Vec<f64>,
}

impl Pass {
    /// Gives the observations of each measure that has any, apart from those that are excluded.
    fn through<'a>(
        &mut self,
        rows: Source<'a>,
        first: u64,
        observer: &mut Observer,
        settings: &Settings,
        control: &Control,
    ) -> Result<Vec<(Measure, Series<'a>)>> {
        let (mut recorder, mut done, mut outcome) = (Recorder::new(rows, first), 0, Ok(()));
        let mut seen = Piece::default();
        let observe = |piece: &mut Piece| {
            piece.clear();
            outcome = rows.part(done..rows.len().min(done + PIECE_ROWS)).in_chunks(control, |_, rows| {
                self.take(rows, first + done as u64, observer, settings, &mut seen);
                seen.hand_to(piece);
                done += rows.len();
                Ok(())
            });
            if !settings.exclude.is_empty() {
                piece.retain(|seen| !settings.excludes(seen.of.time, seen.time));
            }
            outcome.is_ok() && done < rows.len()
        };
        pipeline(rows.len() >= THREADED_ROWS, observe, |piece| {
            recorder.record(piece);
            true
        });
        outcome.map(|()| recorder.finish())
    }

    #[inline(never)]
    fn take(
        &mut self,
        rows: &[Row],
        first: u64,
        observer: &mut Observer,
        settings: &Settings,
        piece: &mut Piece,
    ) {
        for (number, row) in (first..).zip(rows) {
            observer.observe(number, row, piece);
            let (at, is_excluded) =
                (Moment { row: number, time: row.time }, settings.excludes(row.time, row.time));
            if number.is_multiple_of(DRAWN_EVERY) || observer.jobs.is_none() {
                self.backlogs.extend(observer.backlog().filter(|_| !is_excluded));
                if let Some(jobs) = &observer.jobs {
                    draw(&mut self.courses, jobs, at, [0.0, jobs.pool.unwrap_or(0) as f64]);
                }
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
    }
}

/// Whether there is enough of a measure to learn from.
fn is_learnable((measure, seen): &(Measure, Series)) -> bool {
    seen.len() >= FEWEST_OBSERVATIONS
        && match measure {
            Measure::Services | Measure::BusyTimes | Measure::Responses => seen.amounts.sum() > 0.0,
            Measure::Impatience => seen.amounts.sum() >= FEWEST_HANG_UPS,
            _ => true,
        }
}

/// Does the work on each item, on every core if the baseline has so many `rows`.
fn each<T: Send, U: Send>(
    items: Vec<T>,
    rows: usize,
    control: &Control,
    work: impl Fn(T) -> Result<U> + Sync,
) -> Result<Vec<U>> {
    let items: Vec<_> = items.into_iter().map(|item| Mutex::new(Some(item))).collect();
    let take = |number: usize| items[number].lock().ok()?.take();
    let threads = (rows < THREADED_ROWS).then_some(1);
    let done = control.map(items.len(), threads, |number| take(number).map(&work).transpose())?;
    Ok(done.into_iter().flatten().collect())
}

impl Engine {
    /// Learns from `rows`, which are in time order and follow `skipped` others. With the exact `levels` of
    /// its first signals, they are a model's sample and no part of the log.
    pub fn learn(
        settings: &Settings,
        rows: Source,
        skipped: u64,
        in_steps: bool,
        levels: Option<&[f64]>,
        control: &Control,
    ) -> Result<Self> {
        let mut observer = Observer::suited_to(rows, settings.kind, settings.servers);
        observer.jobs.iter_mut().for_each(|jobs| jobs.in_steps = in_steps);
        let unused = observer.clone();
        let times = [rows.time(0), rows.time(rows.len() - 1)];
        let step = (times[1] - times[0]) / (rows.len() - 1) as f64;
        let courses = [(); 2].map(|()| Timeline::new(READINGS_IN_CELL * DRAWN_EVERY as f64 * step));
        let mut pass = Pass { courses, backlogs: Vec::new() };
        let observations = pass.through(rows, skipped, &mut observer, settings, control)?;
        let Pass { courses, mut backlogs } = pass;
        let found = observations.first().map_or(0, |(_, seen)| seen.len());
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

        let waits = observations.iter().find(|(measure, _)| *measure == Measure::Waits);
        let find_target =
            || waits.map(|(_, seen)| quantile(&mut seen.amounts.iter().collect::<Vec<_>>(), ON_TIME));
        let own_target = OnceLock::new();
        let jobs = observer.jobs.as_ref();
        let is_polled = matches!(settings.kind, Kind::Counts | Kind::Depth);
        let lesson = Lesson {
            settings,
            length: times[1] - times[0],
            step: if is_polled || settings.season.period().is_some() {
                quantile(&mut steps((0..rows.len()).map(|at| rows.time(at))), 0.5)
            } else {
                step
            },
            arl0: arl0 / rows.len() as f64,
            mean_service: jobs.map(|jobs| jobs.running.law.mean).filter(|&mean| mean > 0.0),
            servers: jobs.and_then(|jobs| jobs.pool).unwrap_or(1),
            is_model: levels.is_some(),
        };
        let learnable = observations.iter().filter(|both| is_learnable(both)).collect();
        let students = each(learnable, rows.len(), control, |(measure, seen)| {
            if *measure == Measure::Waits {
                own_target.get_or_init(find_target);
            }
            lesson.study(*measure, seen, control)
        })?;
        let has_causes = settings.kind == Kind::Events && settings.watched(Signal::ArrivalRate) != [false; 2];
        let share = |signal: Signal| if has_causes && is_effect(signal) { EFFECT_SHARE } else { 1.0 };
        let sides = |signal: Signal| settings.watched(signal).into_iter().filter(|&side| side).count() as f64;
        let noisy =
            students.iter().filter(|student| student.is_noisy()).map(|student| student.measure().signal());
        let shares = noisy.map(|signal| share(signal) * sides(signal)).sum::<f64>();
        let mut all = each(students, rows.len(), control, |student: Student| {
            let signal = student.measure().signal();
            let charts = (shares / share(signal)).max(sides(signal)).max(1.0);
            let [rises, falls] = settings.watched(signal);
            let watched = [rises, falls && !student.measure().is_second()];
            student.graduate(&lesson, charts, watched, control)
        })?;
        for (channel, &level) in all.iter_mut().zip(levels.unwrap_or_default()) {
            (channel.notes.level, channel.fixed.level) = (level, level);
        }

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
            wait_target: settings.wait_target.or(*own_target.get_or_init(find_target)),
            is_own_target: settings.wait_target.is_none(),
            backlog: mean.min(USUAL_BACKLOG.0 * quantile(&mut backlogs, USUAL_BACKLOG.1) + 1.0),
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
                (fresh.stall, fresh.false_share) = (learnt.stall, learnt.false_share);
            }
            engine.courses.iter_mut().for_each(|course| *course = Timeline::new(course.width));
        }
        Ok(engine)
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
        capacity.false_share = 1.0 / (RARE_PAUSE * self.baseline.arl0);
        // Where nobody waited for a server, there may be more than were seen at work.
        if readings.is_empty() {
            capacity.servers = capacity.servers.max(settings.servers.unwrap_or(0) as f64);
        } else if !roster.varies && settings.servers.is_none() {
            (*pool, self.baseline.servers) = (Some(roster.fewest as usize), Some(roster.fewest as usize));
        }
        self.pool = Some(Pool::new(roster, Moment { row: self.rows, time: self.time }));
    }
}
