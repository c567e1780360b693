//! Version 1 of a saved monitor. Version 2 kept some of its types, which stand there.

mod migration;

use serde::Deserialize;

pub use self::migration::migrate_episodes;
use super::v2::{Checks, Cusum, Intervals, Kind, Measure, Moment, Profile, Service, Sum, Target};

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
    target: Target,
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
    service: Service,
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
    checks: Checks,
}

#[derive(Deserialize)]
struct Scorer {
    measure: Measure,
    level: f64,
    season: Option<Profile>,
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
    batch: Sum,
    filled: usize,
    charts: [Cusum; 2],
    open: Option<Return>,
}

#[derive(Deserialize)]
struct Return {
    side: usize,
    statistic: f64,
    reference: f64,
    limit: f64,
    run: Sum,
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
