//! Opening, locating and ending episodes, and which episode explains which.

pub mod causes;
pub mod history;
pub mod load;
pub mod locate;
pub mod pool;

use serde::Serialize;

use super::signals::{Moment, Signal};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Recovered,
    NewNormal,
    ChangedAgain,
}

/// The state of a queue over a stretch of rows, as far as the log tells it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Load {
    pub utilization: Option<f64>,
    pub wait: Option<f64>,
    /// The mean latency, in a log of latencies.
    pub response: Option<f64>,
    /// The share of jobs that give up.
    pub abandonment: Option<f64>,
}

/// Where the queue is heading.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Outlook {
    pub servers: Option<usize>,
    pub backlog: Option<f64>,
    /// In jobs per unit of time.
    pub backlog_growth: Option<f64>,
    /// `None` if the backlog will not clear.
    pub drain_time: Option<f64>,
    /// Until a job that arrives will wait longer than the target; 0 if it would now.
    pub breach_time: Option<f64>,
    pub servers_needed: Option<usize>,
    /// Whether work comes faster than it is done.
    pub overloaded: bool,
}

/// One stretch in which a signal is away from normal.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Episode {
    /// Episodes are numbered from 0 in the order of their alarms.
    pub number: u64,
    pub signal: Signal,
    pub up: bool,
    pub change: Moment,
    pub change_interval: [Moment; 2],
    pub alarm: Moment,
    /// The estimated first row after the episode, and the row that made that certain.
    pub end: Option<[Moment; 2]>,
    pub outcome: Option<Outcome>,
    pub before: f64,
    pub after: f64,
    pub after_interval: [f64; 2],
    /// Whether it began with a stretch in which nothing came at all.
    pub silent: bool,
    /// The load in the baseline and in the episode.
    pub loads: [Load; 2],
    pub outlook: Outlook,
}
