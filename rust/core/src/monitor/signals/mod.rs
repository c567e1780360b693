//! From rows to the observations of each signal.

pub mod capacity;
pub mod durations;
pub mod intervals;
pub mod jobs;
pub mod servers;

use serde::{Deserialize, Serialize};

use self::intervals::{Coverage, Intervals};
use self::jobs::Jobs;
use crate::rows::{Kind, Row};

/// What a user can ask to have watched.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Signal {
    ArrivalRate,
    ServiceTime,
    Utilization,
    Capacity,
    CompletionRate,
    QueueDepth,
    WaitingTime,
    ResponseTime,
    Abandonment,
}

/// How a signal is observed. Causes come before their effects.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    /// The arrival rate, from the gap between two distinct times and the arrivals at the first of them.
    Gaps,
    /// The arrival rate, from counts.
    Counts,
    /// The service time of each job.
    Services,
    /// The service time, from the server time between departures, with several servers.
    BusyTimes,
    /// The utilization of one server, from the arrivals during each service.
    ArrivalsPerService,
    /// The utilization of several servers, from the share of them that a departure leaves busy.
    BusyShares,
    Completions,
    Depths,
    Waits,
    /// The part of each wait in which a server was free. Queueing by chance leaves it alone, so it is the
    /// sharper.
    IdleWaits,
    /// The whole stay of each job, or a latency.
    Responses,
    /// 1 for a job that left unserved, and 0 for one that was served.
    Abandons,
}

impl Measure {
    pub const COUNT: usize = Self::Abandons as usize + 1;

    pub fn signal(self) -> Signal {
        match self {
            Self::Gaps | Self::Counts => Signal::ArrivalRate,
            Self::Services | Self::BusyTimes => Signal::ServiceTime,
            Self::ArrivalsPerService | Self::BusyShares => Signal::Utilization,
            Self::Completions => Signal::CompletionRate,
            Self::Depths => Signal::QueueDepth,
            Self::Waits | Self::IdleWaits => Signal::WaitingTime,
            Self::Responses => Signal::ResponseTime,
            Self::Abandons => Signal::Abandonment,
        }
    }

    /// Whether amounts are jobs and spans are time.
    pub fn is_rate(self) -> bool {
        matches!(self, Self::Gaps | Self::Counts | Self::Completions)
    }

    /// Whether it follows the backlog, and so is strongly correlated and has a long upper tail.
    pub fn follows_backlog(self) -> bool {
        matches!(self, Self::Depths | Self::Waits | Self::IdleWaits | Self::Responses)
    }
}

/// A row and its time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Moment {
    pub row: u64,
    pub time: f64,
}

/// The level of a signal is its total `amount` over its total `span`.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub amount: f64,
    pub span: f64,
    /// The row that it is about. A gap begins there.
    pub of: Moment,
    /// When it was made. A gap ends then.
    pub time: f64,
}

impl Observation {
    #[inline]
    pub fn single(amount: f64, of: Moment, time: f64) -> Self {
        Self { amount, span: 1.0, of, time }
    }
}

/// Takes observations.
pub trait Sink {
    fn take(&mut self, measure: Measure, seen: Observation);
}

impl Sink for [Vec<Observation>; Measure::COUNT] {
    fn take(&mut self, measure: Measure, seen: Observation) {
        self[measure as usize].push(seen);
    }
}

#[derive(Debug, Clone)]
pub struct Observer {
    pub kind: Kind,
    /// The servers behind queue lengths.
    pub servers: Option<usize>,
    pub intervals: Option<Intervals>,
    pub jobs: Option<Jobs>,
    pub previous: Option<Row>,
    /// The first row at the latest time, and the rows at that time.
    pub tied: (Moment, f64),
    /// Lengths that fell by more than one, which no single departure can cause.
    pub falls: u64,
}

impl Observer {
    /// Works out from the baseline how rows are to be read.
    pub fn suited_to(baseline: &[Row], kind: Kind, servers: Option<usize>) -> Self {
        Self {
            kind,
            servers: servers.filter(|_| kind == Kind::Lengths),
            intervals: (kind == Kind::Counts).then(|| Intervals::learn(baseline)),
            jobs: (kind == Kind::Events).then(|| Jobs::suited_to(baseline, servers)),
            previous: None,
            tied: Default::default(),
            falls: 0,
        }
    }

    /// The jobs that wait, or the depth, where the log tells.
    #[inline]
    pub fn backlog(&self) -> Option<f64> {
        match self.kind {
            Kind::Events => self.jobs.as_ref()?.backlog(),
            Kind::Counts => Some(self.previous.as_ref()?.depth).filter(|depth| !depth.is_nan()),
            Kind::Depth | Kind::Lengths => Some(self.previous.as_ref()?.value),
            Kind::Arrivals | Kind::Latencies => None,
        }
    }

    /// Gives each observation that the row `number` completes.
    #[inline]
    pub fn observe(&mut self, number: u64, row: &Row, sink: &mut impl Sink) {
        let (this, time) = (Moment { row: number, time: row.time }, row.time);
        let single = |amount| Observation::single(amount, this, time);
        let previous = self.previous.replace(*row);
        match self.kind {
            Kind::Events | Kind::Arrivals | Kind::Latencies => {
                let (first, amount) = self.tied;
                if previous.is_none() || time > first.time {
                    self.tied = (this, 0.0);
                    if previous.is_some() {
                        sink.take(
                            Measure::Gaps,
                            Observation { amount, span: time - first.time, of: first, time },
                        );
                    }
                }
                self.tied.1 += 1.0;
                if let Some(jobs) = &mut self.jobs {
                    jobs.arrive(this, row, sink);
                } else if self.kind == Kind::Latencies && !row.value.is_nan() {
                    sink.take(Measure::Responses, single(row.value));
                }
            }
            Kind::Lengths => match (self.servers, previous) {
                (Some(servers @ 2..), _) => {
                    sink.take(Measure::BusyShares, single((row.value / servers as f64).min(1.0)));
                }
                (_, Some(previous)) if !row.after_break => {
                    let arrivals = row.value - (previous.value - 1.0).max(0.0);
                    if arrivals >= 0.0 {
                        sink.take(Measure::ArrivalsPerService, single(arrivals))
                    } else {
                        self.falls += 1
                    }
                }
                _ => {}
            },
            Kind::Counts => {
                let Some(intervals) = &mut self.intervals else { return };
                let lags = intervals.coverage == Coverage::After;
                if let Some(counted) = if lags { previous } else { Some(*row) } {
                    let span =
                        intervals.span(&counted, previous.map_or(0.0, |previous| time - previous.time));
                    let of = Moment { row: number.saturating_sub(lags.into()), time: counted.time };
                    for (measure, amount) in
                        [(Measure::Counts, counted.value), (Measure::Completions, counted.completions)]
                    {
                        if !amount.is_nan() {
                            sink.take(measure, Observation { amount, span, of, time: counted.time });
                        }
                    }
                }
                if !row.depth.is_nan() {
                    sink.take(Measure::Depths, single(row.depth));
                }
            }
            Kind::Depth => sink.take(Measure::Depths, single(row.value)),
        }
    }
}

/// Every measure, in the order of its number.
pub const MEASURES: [Measure; Measure::COUNT] = {
    use Measure::*;
    [
        Gaps,
        Counts,
        Services,
        BusyTimes,
        ArrivalsPerService,
        BusyShares,
        Completions,
        Depths,
        Waits,
        IdleWaits,
        Responses,
        Abandons,
    ]
};
