//! Opens version 1.
//!
//! That version watched arrivals and service against a fixed baseline, which is one of today's two
//! expectations, so its limits and charts carry over. It kept nothing of waits or servers at work, which stay
//! unwatched.

use super::{
    Baseline, Episode, Gauge, Load, Mark, Monitor, Point, Return, Row, Scorer, Settings, Side, Signal, Stage,
    Watch,
};
use crate::monitor::channel::{Channel, Notes};
use crate::monitor::engine::{self, Engine};
use crate::monitor::episodes::history::Mark as NewMark;
use crate::monitor::episodes::load::QueueMark;
use crate::monitor::episodes::locate::Open as NewOpen;
use crate::monitor::episodes::{self, Outcome, Outlook};
use crate::monitor::evidence::calibration::{self, Design};
use crate::monitor::evidence::cusum::{Away, Charts};
use crate::monitor::evidence::days::{Days, Traits};
use crate::monitor::evidence::silence::Silence;
use crate::monitor::evidence::tracker::Budget;
use crate::monitor::expectation::fixed::Fixed;
use crate::monitor::expectation::past::Grid;
use crate::monitor::order;
use crate::monitor::saved::form::Form;
use crate::monitor::settings::{self, Calendar, Season};
use crate::monitor::signals::durations::Law;
use crate::monitor::signals::jobs::Jobs;
use crate::monitor::signals::{self, Measure, Moment};
use crate::monitor::timeline;
use crate::rows::{self, Kind};
use crate::{Result, ensure};

impl From<Row> for rows::Row {
    fn from(Row { time, start, departure, value, after_break }: Row) -> Self {
        let [start, departure, value] = [start, departure, value].map(|cell| cell.unwrap_or(f64::NAN));
        Self { start, departure, value, after_break, ..Self::at(time) }
    }
}

impl From<Load> for episodes::Load {
    fn from(Load { utilization, wait }: Load) -> Self {
        Self { utilization, wait, ..Self::default() }
    }
}

pub fn migrate_episodes(ended: Vec<Episode>) -> Vec<episodes::Episode> {
    let migrate = |old: &Episode| {
        // An episode that was ended by the alarm of the other side did not recover.
        let is_next = |other: &Episode| {
            other.measure.load() == old.measure.load()
                && old.end.is_some_and(|[_, cleared]| cleared.load() == other.alarm.load())
                && other.number > old.number
        };
        episodes::Episode {
            number: old.number,
            signal: old.measure.load().signal(),
            up: old.up,
            change: old.change.load(),
            change_interval: old.change_interval.load(),
            alarm: old.alarm.load(),
            end: old.end.load(),
            outcome: Some(if ended.iter().any(is_next) { Outcome::ChangedAgain } else { Outcome::Recovered }),
            before: old.before,
            after: old.after,
            after_interval: old.after_interval,
            silent: false,
            loads: old.loads.map(Into::into),
            outlook: Outlook::default(),
        }
    };
    ended.iter().map(migrate).collect()
}

impl Mark {
    /// Observations are numbered as their rows were. A gap is about the row before the one that completes it.
    fn of(&self, signal: usize, is_gap: bool, first: u64) -> NewMark {
        let ([amount, span, score, weight], back) = (self.signals[signal], is_gap && self.row > first);
        NewMark {
            index: self.row,
            row: self.row - u64::from(back),
            time: self.times[usize::from(!back)],
            amount,
            span,
            score,
            weight,
        }
    }

    fn queue(&self) -> QueueMark {
        let work = [self.signals[1][0], self.signals[1][1]];
        QueueMark { row: self.row, time: self.times[1], waits: self.delays, work, ..QueueMark::default() }
    }
}

impl Signal {
    fn migrate(
        self,
        number: usize,
        baseline: &engine::Baseline,
        now: &Mark,
        settings: &settings::Settings,
    ) -> Channel {
        let Self {
            gauge: Gauge { scorer, level, batch, sides, variance, ratio_variance, outage, checks },
            track,
            open,
            timeline,
        } = self;
        let Scorer { measure, season, size, damping, gain, knee, memory, center, .. } = scorer;
        let (measure, checks) = (measure.load(), checks.load());
        let fixed = Fixed {
            measure,
            level: scorer.level,
            season: season.load(),
            size,
            overdispersion: damping,
            gain,
            saturation: knee,
            autocorrelation: memory,
            center,
            ratio_variance,
        };
        let sides = sides.map(
            |Side { reference, limit, slack, shifted_variance, least_reference, return_evidence }| {
                calibration::Side {
                    reference,
                    limit,
                    batch_margin: slack,
                    shifted_variance,
                    least_reference,
                    return_evidence,
                }
            },
        );
        // A reference value is half of the shift that its chart is made for.
        let slope = 2.0 * sides[0].reference / checks.shift.ln();
        let length = baseline.times[1] - baseline.times[0];
        let pace = if length > 0.0 { checks.observations as f64 / length } else { 1.0 };
        let point = |Point { row, time, amount, span, expected, statistic }: Point| {
            let extremes = [(amount / expected) as f32; 2];
            timeline::Point {
                row,
                time,
                amount,
                span,
                expected,
                statistic: statistic as f32,
                extremes,
                cells: 1,
            }
        };
        let points = timeline
            .points
            .iter()
            .copied()
            .chain([timeline.last])
            .filter(|point| point.span > 0.0)
            .take(timeline::MAX_POINTS - 1)
            .map(point);
        let width = timeline.width as f64 / pace;
        let course = timeline::Timeline::with_points(points.collect(), width, 1);
        let mut channel = Channel::new(
            fixed,
            Design { batch, sides, variance, slope, checks },
            course,
            Notes { level, ..Notes::default() },
        );

        let (is_gap, first) = (measure == Measure::Gaps, baseline.rows);
        let mark = |mark: &Mark| mark.of(number, is_gap, first);
        channel.now = NewMark { time: now.times[1], ..mark(now) };
        (channel.first, channel.last_seen) = (now.row, channel.now);
        (channel.pace, channel.is_timed, channel.is_seeded) = (pace, length > 0.0, level == 0.0);
        channel.cell_span = if measure.is_rate() { width } else { timeline.width as f64 };
        channel.beat = baseline
            .intervals
            .as_ref()
            .map_or(if measure == Measure::Depths { baseline.step } else { 0.0 }, |intervals| {
                intervals.usual
            });
        let away = track.open.map(|Return { side, statistic, reference, limit, run, weight_at_alarm }| {
            Away { side, statistic, reference, limit, run: run.load(), weight_at_alarm, ..Away::default() }
        });
        channel.charts = Charts {
            carried: track.carried,
            batch: track.batch.load(),
            filled: track.filled,
            sides: track.charts.load(),
            away,
        };
        channel.open = open.map(|open| NewOpen {
            up: (open.side == 0) != is_gap,
            before: scorer.level,
            change: [mark(&open.change[0]), mark(&open.change[1]), open.change[2].of(number, false, first)],
            found: NewMark { index: open.alarm.row, ..NewMark::default() },
            end: open.end.as_ref().map(mark),
            shown: Some((open.number, open.alarm.load())),
            queue: Some(open.change[1].queue()),
            ..NewOpen::default()
        });
        channel.silence = is_gap.then(|| Silence::with_limit(outage * size));
        let has_days = length > 0.0 && baseline.rows > 0 && level > 0.0;
        channel.days =
            settings.day().filter(|&(day, _)| has_days && day * pace >= 1.0).map(|(day, weekdays)| {
                let local = settings.calendar.local(now.times[1]);
                let grid =
                    Grid::new(day, weekdays, true, (channel.beat > 0.0).then_some((local, channel.beat)));
                let span = grid.width * if measure.is_rate() { 1.0 } else { pace };
                let charts = if settings.kind == Kind::Events { 4.0 } else { 2.0 };
                let traits = Traits {
                    units: [level * span, span],
                    is_count: measure.is_rate(),
                    is_correlated: measure.follows_backlog(),
                    has_profile: channel.fixed.season.is_some(),
                    budget: Budget { rate: day / (baseline.arl0 * baseline.step * charts), min_change: None },
                };
                Days::new(grid, local, traits)
            });
        channel
    }
}

impl Watch {
    fn migrate(self, settings: &settings::Settings) -> Result<Engine> {
        let Self { baseline, observer, signals, now, episodes, late } = self;
        ensure!(signals.len() <= 2, "the monitor's state contradicts itself");
        let Baseline { rows, times, arl0, step, servers, intervals, any_order, load } = baseline;
        let baseline = engine::Baseline {
            skipped: 0,
            rows,
            times,
            arl0,
            step,
            servers,
            intervals: intervals.load(),
            any_order,
            load: load.into(),
            wait_target: None,
            is_own_target: true,
            backlog: load.wait.filter(|_| step > 0.0).map_or(0.0, |wait| wait / step),
            incident: None,
        };
        let jobs = (settings.kind == Kind::Events).then(|| {
            let law = signals.get(1).map_or(Law::default(), |service| Law::of_mean(service.gauge.level));
            let mut jobs = Jobs::new(observer.service.load(), observer.servers, law);
            (jobs.waits, jobs.work) = (now.delays, now.queue().work);
            jobs
        });
        let first = Moment { row: now.row.saturating_sub(observer.tied as u64), time: now.times[1] };
        let observer = signals::Observer {
            kind: settings.kind,
            servers: observer.servers.filter(|_| jobs.is_none()),
            intervals: observer.intervals.load(),
            jobs,
            previous: observer.previous.map(Into::into),
            tied: (first, observer.tied),
            falls: observer.falls,
        };
        let channels = signals
            .into_iter()
            .enumerate()
            .map(|(number, signal)| signal.migrate(number, &baseline, &now, settings))
            .collect();
        let courses = [(); 2].map(|()| timeline::Timeline::new(32.0 * step));
        let time = if now.row == 0 { f64::MIN } else { now.times[1] };
        Ok(Engine { episodes, late, ..Engine::new(baseline, observer, channels, courses, now.row, time) })
    }
}

impl Monitor {
    pub fn migrate(self, calendar: Calendar) -> Result<crate::monitor::Monitor> {
        let Settings { source, baseline, target, servers, season } = self.settings;
        let (source, season) = (source.load(), season.map_or(Season::Find, Season::Period));
        let settings = settings::Settings {
            servers,
            season,
            calendar,
            ..settings::Settings::new(source, baseline, target.load())
        };
        let admit = |rows: Vec<Row>| {
            rows.into_iter().map(rows::Row::from).map(|row| row.admit(source).unwrap_or(row))
        };
        let stage = match self.stage {
            Stage::Learning { rows, advances, latest, whole_at } => {
                let rows = admit(rows).collect();
                crate::monitor::Stage::Learning(crate::monitor::Learning {
                    rows,
                    skipped: 0,
                    advances,
                    latest,
                    whole_at,
                })
            }
            Stage::Watching(watch) => crate::monitor::Stage::Watching(Box::new(watch.migrate(&settings)?)),
        };
        let step =
            if let crate::monitor::Stage::Watching(engine) = &stage { engine.baseline.step } else { 0.0 };
        let held = self.sorter.held;
        let sorter = order::Sorter {
            rows: admit(self.sorter.rows).collect(),
            held,
            lateness: held as f64 * step,
            is_capped: false,
        };
        Ok(crate::monitor::Monitor {
            settings,
            stage,
            sorter,
            rows: self.rows,
            skewed: 0,
            in_steps: false,
            events: Vec::new(),
        })
    }
}
