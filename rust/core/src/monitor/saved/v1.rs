//! Version 1 of a saved monitor, and its migration. These types never change. Those that today's engine still
//! has field for field are shared with it, and must be copied here before they change there.
//!
//! That version watched arrivals and service against a fixed baseline, which is one of today's two
//! expectations, so its limits and charts carry over. It kept nothing of waits or servers at work, which stay
//! unwatched.

use serde::Deserialize;

use crate::monitor::channel::{Channel, Notes};
use crate::monitor::engine::{self, Engine};
use crate::monitor::episodes::history::Mark as NewMark;
use crate::monitor::episodes::load::QueueMark;
use crate::monitor::episodes::locate::Open as NewOpen;
use crate::monitor::episodes::{self, Outcome, Outlook};
use crate::monitor::evidence::calibration::{self, Design};
use crate::monitor::evidence::cusum::{self, Away, Charts};
use crate::monitor::evidence::days::{Days, Traits};
use crate::monitor::evidence::silence::Silence;
use crate::monitor::evidence::tracker::Budget;
use crate::monitor::expectation::fixed::Fixed;
use crate::monitor::expectation::past::Grid;
use crate::monitor::expectation::season;
use crate::monitor::order;
use crate::monitor::settings::{self, Calendar, Season};
use crate::monitor::signals::durations::Law;
use crate::monitor::signals::intervals::Intervals;
use crate::monitor::signals::jobs::{self, Jobs};
use crate::monitor::signals::{self, Measure, Moment};
use crate::monitor::timeline;
use crate::rows::{self, Kind};
use crate::{Result, ensure};

#[derive(Deserialize)]
pub struct Monitor {
    settings: Settings,
    stage: Stage,
    sorter: Sorter,
    rows: u64,
}

#[derive(Deserialize)]
struct Settings {
    source: Kind,
    baseline: usize,
    target: settings::Target,
    servers: Option<usize>,
    season: Option<f64>,
}

#[derive(Deserialize)]
enum Stage {
    Learning { rows: Vec<Row>, advances: usize, latest: f64, whole_at: Option<usize> },
    Watching(Box<Watch>),
}

#[derive(Deserialize)]
struct Sorter {
    rows: Vec<Row>,
    held: usize,
}

#[derive(Clone, Copy, Deserialize)]
struct Row {
    time: f64,
    start: Option<f64>,
    departure: Option<f64>,
    value: Option<f64>,
    after_break: bool,
}

#[derive(Deserialize)]
struct Watch {
    baseline: Baseline,
    observer: Observer,
    signals: Vec<Signal>,
    now: Mark,
    episodes: u64,
    late: u64,
}

#[derive(Deserialize)]
struct Baseline {
    rows: u64,
    times: [f64; 2],
    arl0: f64,
    step: f64,
    servers: Option<usize>,
    intervals: Option<Intervals>,
    any_order: bool,
    load: Load,
}

#[derive(Clone, Copy, Deserialize)]
struct Load {
    utilization: Option<f64>,
    wait: Option<f64>,
}

#[derive(Deserialize)]
struct Observer {
    servers: Option<usize>,
    intervals: Option<Intervals>,
    service: jobs::Service,
    previous: Option<Row>,
    tied: f64,
    falls: u64,
}

#[derive(Clone, Copy, Deserialize)]
struct Mark {
    row: u64,
    times: [f64; 2],
    /// For each signal: the amount, the span, the score and the weight.
    signals: [[f64; 4]; 2],
    delays: [f64; 2],
}

#[derive(Deserialize)]
struct Signal {
    gauge: Gauge,
    track: Track,
    open: Option<Open>,
    timeline: Timeline,
}

#[derive(Deserialize)]
struct Gauge {
    scorer: Scorer,
    level: f64,
    batch: usize,
    sides: [Side; 2],
    variance: f64,
    ratio_variance: f64,
    outage: f64,
    checks: calibration::Checks,
}

#[derive(Deserialize)]
struct Scorer {
    measure: Measure,
    level: f64,
    season: Option<season::Profile>,
    size: f64,
    damping: f64,
    gain: f64,
    knee: f64,
    memory: f64,
    center: f64,
}

#[derive(Clone, Copy, Deserialize)]
struct Side {
    reference: f64,
    limit: f64,
    slack: f64,
    shifted_variance: f64,
    least_reference: f64,
    return_evidence: f64,
}

#[derive(Deserialize)]
struct Track {
    carried: f64,
    batch: cusum::Sum,
    filled: usize,
    charts: [cusum::Cusum; 2],
    open: Option<Return>,
}

#[derive(Deserialize)]
struct Return {
    side: usize,
    statistic: f64,
    reference: f64,
    limit: f64,
    run: cusum::Sum,
    weight_at_alarm: f64,
}

#[derive(Deserialize)]
struct Open {
    number: u64,
    side: usize,
    alarm: Moment,
    change: [Mark; 3],
    end: Option<Mark>,
}

#[derive(Deserialize)]
struct Timeline {
    points: Vec<Point>,
    last: Point,
    width: u64,
}

#[derive(Clone, Copy, Deserialize)]
struct Point {
    row: u64,
    time: f64,
    amount: f64,
    span: f64,
    expected: f64,
    statistic: f64,
}

#[derive(Deserialize)]
pub struct Episode {
    number: u64,
    measure: Measure,
    up: bool,
    change: Moment,
    change_interval: [Moment; 2],
    alarm: Moment,
    end: Option<[Moment; 2]>,
    before: f64,
    after: f64,
    after_interval: [f64; 2],
    loads: [Load; 2],
}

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
            other.measure == old.measure
                && old.end.is_some_and(|[_, cleared]| cleared == other.alarm)
                && other.number > old.number
        };
        episodes::Episode {
            number: old.number,
            signal: old.measure.signal(),
            up: old.up,
            change: old.change,
            change_interval: old.change_interval,
            alarm: old.alarm,
            end: old.end,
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
        let fixed = Fixed {
            measure,
            level: scorer.level,
            season,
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
            .take(599)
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
            Away { side, statistic, reference, limit, run, weight_at_alarm, ..Away::default() }
        });
        channel.charts = Charts {
            carried: track.carried,
            batch: track.batch,
            filled: track.filled,
            sides: track.charts,
            away,
        };
        channel.open = open.map(|open| NewOpen {
            up: (open.side == 0) != is_gap,
            before: scorer.level,
            change: [mark(&open.change[0]), mark(&open.change[1]), open.change[2].of(number, false, first)],
            found: NewMark { index: open.alarm.row, ..NewMark::default() },
            end: open.end.as_ref().map(mark),
            shown: Some((open.number, open.alarm)),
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
            intervals,
            any_order,
            load: load.into(),
            wait_target: None,
            is_own_target: true,
            backlog: load.wait.filter(|_| step > 0.0).map_or(0.0, |wait| wait / step),
            incident: None,
        };
        let jobs = (settings.kind == Kind::Events).then(|| {
            let law = signals.get(1).map_or(Law::default(), |service| Law::of_mean(service.gauge.level));
            let mut jobs = Jobs::new(observer.service, observer.servers, law);
            (jobs.waits, jobs.work) = (now.delays, now.queue().work);
            jobs
        });
        let first = Moment { row: now.row.saturating_sub(observer.tied as u64), time: now.times[1] };
        let observer = signals::Observer {
            kind: settings.kind,
            servers: observer.servers.filter(|_| jobs.is_none()),
            intervals: observer.intervals,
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
        let season = season.map_or(Season::Find, Season::Period);
        let settings = settings::Settings {
            servers,
            season,
            calendar,
            ..settings::Settings::new(source, baseline, target)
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
