//! Version 2 of a saved monitor. Fields mean what those of the same name do in the engine.

use bytemuck::{Pod, Zeroable};
use serde::{Deserialize, Serialize};

use super::form::{Form, Unknown, choices, records};
use super::packed::Packed;
use crate::monitor::expectation::past::{EPISODE_WEIGHT, Slot};
use crate::monitor::{
    self, channel, engine, episodes, evidence, expectation, order, settings, signals, statistics, timeline,
};
use crate::rows;

choices! {
    Stage = monitor::Stage { Learning(learning: Learning), Watching(engine: Box<Engine>) }
    Target = settings::Target { Rows(rows: f64), Time(time: f64) }
    Stretch = settings::Stretch { Rows(rows: usize), Length(time: f64), Between(from: f64, until: f64) }
    Season = settings::Season { Find, None, Period(period: f64) }
    Service = signals::jobs::Service {
        Given, FirstCome { order: Present, inferred: bool }, AnyOrder(busy: BusyTime),
    }
    #[serde(rename_all = "snake_case")]
    Kind = rows::Kind { Events, Arrivals, Lengths, Counts, Depth, Latencies }
    #[serde(rename_all = "snake_case")]
    Signal = signals::Signal {
        ArrivalRate, ServiceTime, Utilization, Capacity, CompletionRate, QueueDepth, WaitingTime,
        ResponseTime, Abandonment,
    }
    #[serde(rename_all = "snake_case")]
    #[derive(Copy)]
    Measure = signals::Measure {
        Gaps, Counts, Services, BusyTimes, ArrivalsPerService, BusyShares, Completions, Depths, Waits,
        IdleWaits, Responses, Abandons, Impatience,
    }
    #[serde(rename_all = "snake_case")]
    Coverage = signals::intervals::Coverage { Fixed, Unsure, Before, After }
    #[serde(rename_all = "snake_case")]
    Outcome = episodes::Outcome { Recovered, NewNormal, ChangedAgain }
}

// The monitor.
records! {
    Learning = monitor::Learning {
        rows: Packed<[f64; 7]>, skipped: u64, advances: usize, latest: f64, whole_at: Option<usize>,
    }
    Monitor = monitor::Monitor {
        settings: Settings, stage: Stage, sorter: Sorter, rows: u64, skewed: u64, in_steps: bool,
        events: Vec<Episode>,
    }
    Calendar = settings::Calendar { is_clock: bool, has_dates: bool, offsets: Vec<(f64, f64)> }
    Settings = settings::Settings {
        kind: Kind, baseline: Stretch, target: Target, servers: Option<usize>, season: Season,
        calendar: Calendar, exclude: Vec<(f64, f64)>, up: Option<bool>, min_change: Option<f64>,
        signals: Option<Vec<Signal>>, wait_target: Option<f64>,
    }
    Row = rows::Row {
        time: f64, start: Unknown, departure: Unknown, value: Unknown, completions: Unknown, depth: Unknown,
        after_break: bool,
    }
    Sorter = order::Sorter { rows: Vec<Row>, held: usize, lateness: f64, is_capped: bool }
    Baseline = engine::Baseline {
        skipped: u64, rows: u64, times: [f64; 2], arl0: f64, step: f64, servers: Option<usize>,
        intervals: Option<Intervals>, any_order: bool, load: Load, wait_target: Option<f64>,
        is_own_target: bool, backlog: f64, incident: Option<Incident>,
    }

    Engine = engine::Engine {
        baseline: Baseline, observer: Observer, channels: Channels, pool: Option<Pool>, rows: u64, time: f64,
        next_edge: f64, queue: QueueHistory, aftermath: Option<Aftermath>, courses: [Timeline; 2],
        episodes: u64, late: u64,
    }
    Closed = channel::Closed { episode: Open, end: Mark, outcome: Outcome }
    Incident = channel::Incident { up: bool, from: Moment, until: Moment }
    Notes = channel::Notes {
        level: f64, incidents: Vec<Incident>, shifts: Vec<f64>, tracked_since: Option<f64>,
    }
    Channel = channel::Channel {
        fixed: Fixed, design: Design, charts: Charts, days: Option<Days>, silence: Option<Silence>,
        watched: [bool; 2], floor: f64, beat: f64, is_timed: bool, pace: f64, cell_span: f64, is_seeded: bool,
        now: Mark, history: History, first: u64, last_seen: Mark, gap: Option<(f64, f64)>, idle_until: f64,
        zeros: u64, open: Option<Open>, closed: Vec<Closed>, overloaded: bool, timeline: Timeline,
        notes: Notes,
    }
    #[derive(Copy, Pod, Zeroable)]
    #[repr(C)]
    Point = timeline::Point {
        row: u64, time: f64, amount: f64, span: f64, expected: f64, statistic: f32, extremes: [f32; 2],
        cells: u32,
    }
    Timeline = timeline::Timeline {
        points: Packed<Point>, last: Point, cell: Point, width: f64, ends_at: f64, cells: u32, usual: f64,
    }
    Tail = statistics::Tail { largest: Vec<f64>, count: u64 }
}

// Signals.
records! {
    #[derive(Copy)]
    Moment = signals::Moment { row: u64, time: f64 }
    Observer = signals::Observer {
        kind: Kind, servers: Option<usize>, intervals: Option<Intervals>, jobs: Option<Jobs>,
        previous: Option<Row>, tied: (Moment, f64), falls: u64,
    }
    Intervals = signals::intervals::Intervals {
        coverage: Coverage, usual: f64, longest: f64, recent_rate: f64,
    }
    Turn = signals::agenda::Turn { time: f64, of: Moment, served: bool, departure: Unknown }
    Jobs = signals::jobs::Jobs {
        service: Service, pool: Option<usize>, capacity: Option<Capacity>, running: Durations,
        stays: Option<Durations>, has_starts: bool, in_steps: bool, turns: Vec<Turn>, ends: Present,
        unknown: Vec<Moment>, furthest: f64, patience: f64, waiting: u64, unstarted: (Moment, f64),
        long_wait: (f64, f64), unfinished: u64, excused: f64, waits: [f64; 2], work: [f64; 2], abandoned: f64,
        overflow: u64,
    }
    BusyTime = signals::servers::BusyTime { present: Present, now: f64, spent: f64 }
    DurationLaw = signals::durations::Law {
        mean: f64, horizon: f64, quantiles: Vec<f64>, tail: (f64, f64),
    }
    Running = signals::durations::Running { of: Moment, start: f64, end: Unknown, hung: bool }
    Durations = signals::durations::Durations {
        law: DurationLaw, line: Vec<Running>, overdue: Vec<Running>, next_end: Option<f64>, hung: usize,
    }
    Reading = signals::capacity::Reading { servers: f64, since: Moment, until: f64 }
    Run = signals::capacity::Run {
        first: Moment, count: f64, sum: f64, squares: f64, prompt: f64, top: f64,
    }
    Pause = signals::capacity::Pause { since: Moment, jobs: f64, free_since: Option<f64>, ended: f64 }
    Capacity = signals::capacity::Capacity {
        started: usize, servers: f64, fewest: f64, peak: (f64, Moment), pickup: f64, vanishing: f64,
        slowdown: f64, stall: f64, pauses: Tail, readings: Vec<Reading>, last_full: Moment,
        first_short: Option<Moment>, last_end: Option<f64>, freed: Option<f64>,
        pending: Option<(Moment, f64, bool)>, run: Run, pause: Option<Pause>,
        #[serde(default)] false_share: f64,
    }
}

// Expectations.
records! {
    Fixed = expectation::fixed::Fixed {
        measure: Measure, level: f64, season: Option<Profile>, size: f64, overdispersion: f64, gain: f64,
        saturation: f64, autocorrelation: f64, center: f64, ratio_variance: f64,
    }
    Profile = expectation::season::Profile {
        period: f64, origin: f64, sums: Vec<f64>, parameters: usize,
    }
    Grid = expectation::past::Grid {
        width: f64, origin: f64, per_day: usize, weekdays: usize, seasonal: bool,
    }
    Past = expectation::past::Past { grid: Grid, first: i64, slots: Packed<[f32; 3]> }
    Scatter = expectation::scatter::Scatter {
        dispersion: f64, least_dispersion: f64, noise: f64, swing: f64, day: f64, drift: f64,
        periods: [[f64; 12]; 2],
    }
    Filter = expectation::scatter::Filter { state: [f64; 3], covariance: [[f64; 3]; 3] }
}

// Evidence.
records! {
    Side = evidence::calibration::Side {
        reference: f64, limit: f64, batch_margin: f64, shifted_variance: f64, least_reference: f64,
        return_evidence: f64,
    }
    Checks = evidence::calibration::Checks {
        observations: usize, dispersion: Option<f64>, dispersion_passed: bool, inflation: f64,
        correlation_length: usize, change: f64, change_share: f64, change_passed: bool, cycle: Option<f64>,
        level_error: f64, shift: f64, raised: bool,
    }
    Design = evidence::calibration::Design {
        batch: usize, sides: [Side; 2], variance: f64, slope: f64, checks: Checks,
    }
    Sum = evidence::cusum::Sum { residual: f64, weight: f64 }
    Cusum = evidence::cusum::Cusum { statistic: f64, onset: u64, run: Sum }
    Away = evidence::cusum::Away {
        side: usize, statistic: f64, reference: f64, limit: f64, run: Sum, weight_at_alarm: f64, settled: Sum,
        pending: Sum, further: [Cusum; 2],
    }
    Charts = evidence::cusum::Charts {
        carried: f64, batch: Sum, filled: usize, sides: [Cusum; 2], away: Option<Away>,
    }
    Silence = evidence::silence::Silence { due: f64, limit: f64, between: f64, seen: f64, past: Tail }
    Roster = evidence::roster::Roster {
        fewest: f64, mean: f64, varies: bool, has_shifts: bool, day: Option<f64>, cells: Vec<f32>,
    }
    Traits = evidence::days::Traits {
        units: [f64; 2], is_count: bool, is_correlated: bool, has_profile: bool, budget: Budget,
    }
    Days = evidence::days::Days {
        past: Past, traits: Traits, tracker: Option<Tracker>, in_episode: bool, amount: f64, span: f64,
        ends_at: f64, peek_at: f64, factor: f64, current: f64, normal: f64,
    }
    Tracker = evidence::tracker::Tracker {
        scatter: Scatter, scales: Scales, peaks: Peaks, rate: f64, today: Vec<f32>, reviewed: i64,
    }
    Budget = evidence::tracker::Budget { rate: f64, min_change: Option<f64> }
    ScalesAway = evidence::scales::Away {
        side: usize, onset: i64, left: i64, normal: f64, end: i64, statistic: f64,
    }
    Scales = evidence::scales::Scales {
        filter: Filter, steps: Steps, limits: [[f64; 4]; 2], min_change: Option<f64>, levels: Vec<f32>,
        away: Option<ScalesAway>, alarmed: Option<i64>, statistics: [f64; 2],
    }
    #[derive(Copy, Pod, Zeroable)]
    #[repr(C)]
    Candidate = evidence::steps::Candidate {
        absorbed: [f32; 3], score: f32, clipped: f32, information: f32, count: f32, busiest: f32,
    }
    Steps = evidence::steps::Steps { candidates: Packed<Candidate> }
    #[derive(Copy, Pod, Zeroable)]
    #[repr(C)]
    Day = evidence::peaks::Day { peaks: [[f32; 4]; 2] }
    Peaks = evidence::peaks::Peaks { first: i64, days: Packed<Day> }
}

// Episodes.
records! {
    Load = episodes::Load {
        utilization: Option<f64>, wait: Option<f64>, response: Option<f64>, abandonment: Option<f64>,
    }
    Outlook = episodes::Outlook {
        servers: Option<usize>, backlog: Option<f64>, backlog_growth: Option<f64>, drain_time: Option<f64>,
        breach_time: Option<f64>, servers_needed: Option<usize>, overloaded: bool,
    }
    Episode = episodes::Episode {
        number: u64, signal: Signal, up: bool, change: Moment, change_interval: [Moment; 2], alarm: Moment,
        end: Option<[Moment; 2]>, outcome: Option<Outcome>, before: f64, after: f64, after_interval: [f64; 2],
        silent: bool, loads: [Load; 2], outlook: Outlook,
    }
    #[derive(Copy, Pod, Zeroable)]
    #[repr(C)]
    Mark = episodes::history::Mark {
        index: u64, row: u64, time: f64, amount: f64, span: f64, score: f64, weight: f64,
    }
    History = episodes::history::History<episodes::history::Mark> {
        marks: Packed<Mark>, taken: u64,
    }
    QueueHistory = episodes::history::History<episodes::load::QueueMark> {
        marks: Packed<QueueMark>, taken: u64,
    }
    #[derive(Copy, Pod, Zeroable)]
    #[repr(C)]
    QueueMark = episodes::load::QueueMark {
        row: u64, time: f64, waits: [f64; 2], work: [f64; 2], abandoned: f64, backlog: f64,
    }
    ChangeLaw = episodes::locate::Law { of_scores: bool, mean: f64, dispersion: f64, rises: bool }
    Open = episodes::locate::Open {
        up: bool, before: f64, silent: bool, change: [Mark; 3], found: Mark, law: ChangeLaw,
        candidates: Packed<Mark>, settles_at: u64, end: Option<Mark>, holds: bool,
        shown: Option<(u64, Moment)>, explained: Option<Mark>, held_since: Option<f64>,
        queue: Option<QueueMark>, review_at: Option<f64>,
        #[serde(default)] heard: Option<(f64, u64)>,
    }
    Loss = episodes::pool::Loss {
        before: f64, servers: f64, change: [Moment; 3], found: f64, lifted: Option<Moment>,
        shown: Option<(u64, Moment)>, queue: Option<QueueMark>,
    }
    Pool = episodes::pool::Pool {
        roster: Roster, open: Option<Loss>, closed: Vec<(Loss, Moment, Outcome)>, grown: f64, floor: Moment,
    }
    Aftermath = episodes::causes::Aftermath { pressure: usize, until: f64, backlog: Option<f64> }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Channels {
    all: Vec<Channel>,
    offset: f64,
    resumed: f64,
}

impl Form<engine::Channels> for Channels {
    fn save(live: &engine::Channels) -> Self {
        Self { all: Form::save(&live.all), offset: live.offset, resumed: live.resumed }
    }

    fn load(self) -> engine::Channels {
        engine::Channels {
            offset: self.offset,
            resumed: self.resumed,
            ..engine::Channels::new(self.all.load())
        }
    }
}

impl<Live, Saved: Form<Live>> Form<signals::line::Line<Live>> for Vec<Saved> {
    fn save(live: &signals::line::Line<Live>) -> Self {
        live.items().iter().map(Saved::save).collect()
    }

    fn load(self) -> signals::line::Line<Live> {
        Form::<Vec<Live>>::load(self).into()
    }
}

impl Form<signals::agenda::Agenda> for Vec<Turn> {
    fn save(live: &signals::agenda::Agenda) -> Self {
        Form::save(&live.sorted())
    }

    fn load(self) -> signals::agenda::Agenda {
        let mut agenda = signals::agenda::Agenda::default();
        self.into_iter().for_each(|turn| agenda.push(turn.load()));
        agenda
    }
}

/// The times at which customers leave, as integers of the same order.
#[derive(Clone, Serialize, Deserialize)]
pub struct Present(Vec<i64>);

impl Form<signals::servers::Present> for Present {
    fn save(live: &signals::servers::Present) -> Self {
        Self(live.keys())
    }

    fn load(self) -> signals::servers::Present {
        signals::servers::Present::from_keys(self.0)
    }
}

impl Form<signals::servers::FirstCome> for Present {
    fn save(live: &signals::servers::FirstCome) -> Self {
        Form::save(&live.0)
    }

    fn load(self) -> signals::servers::FirstCome {
        signals::servers::FirstCome(self.load())
    }
}

/// A row of a baseline.
impl Form<rows::Row> for [f64; 7] {
    fn save(row: &rows::Row) -> Self {
        [row.time, row.start, row.departure, row.value, row.completions, row.depth, row.after_break.into()]
    }

    fn load(self) -> rows::Row {
        let [time, start, departure, value, completions, depth, broken] = self;
        rows::Row { time, start, departure, value, completions, depth, after_break: broken != 0.0 }
    }
}

/// A slot's weight is saved as the sign of its span, which takes a quarter off the largest part of a state.
impl Form<Slot> for [f32; 3] {
    fn save(slot: &Slot) -> Self {
        [slot.amount, if slot.is_ordinary() { slot.span } else { -slot.span }, slot.factor]
    }

    fn load(self) -> Slot {
        let [amount, span, factor] = self;
        let weight = if span.is_sign_negative() { EPISODE_WEIGHT } else { 1.0 };
        Slot { amount, span: span.abs(), factor, weight }
    }
}
