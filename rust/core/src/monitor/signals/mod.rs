//! From rows to the observations of each signal.

pub mod agenda;
pub mod capacity;
pub mod durations;
pub mod intervals;
pub mod jobs;
pub mod line;
pub mod servers;

use serde::{Deserialize, Serialize};

use self::intervals::{Coverage, Intervals};
use self::jobs::Jobs;
use super::source::{READ_TOGETHER, Source};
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
    /// The same over the time that each job has waited. Hang-ups come in bursts, with the busy periods, but
    /// their rate among those who wait does not, so it is the sharper.
    Impatience,
}

impl Measure {
    pub const COUNT: usize = Self::Impatience as usize + 1;

    /// Every measure, in the order of their numbers.
    pub const ALL: [Self; Self::COUNT] = [
        Self::Gaps,
        Self::Counts,
        Self::Services,
        Self::BusyTimes,
        Self::ArrivalsPerService,
        Self::BusyShares,
        Self::Completions,
        Self::Depths,
        Self::Waits,
        Self::IdleWaits,
        Self::Responses,
        Self::Abandons,
        Self::Impatience,
    ];

    #[inline(always)]
    pub fn signal(self) -> Signal {
        match self {
            Self::Gaps | Self::Counts => Signal::ArrivalRate,
            Self::Services | Self::BusyTimes => Signal::ServiceTime,
            Self::ArrivalsPerService | Self::BusyShares => Signal::Utilization,
            Self::Completions => Signal::CompletionRate,
            Self::Depths => Signal::QueueDepth,
            Self::Waits | Self::IdleWaits => Signal::WaitingTime,
            Self::Responses => Signal::ResponseTime,
            Self::Abandons | Self::Impatience => Signal::Abandonment,
        }
    }

    /// Whether it is a second, sharper view of a signal, whose levels another measure gives.
    pub fn is_second(self) -> bool {
        matches!(self, Self::IdleWaits | Self::Impatience)
    }

    /// Whether it is mostly 0, and only a rise does harm.
    #[inline(always)]
    pub fn is_harm(self) -> bool {
        matches!(self.signal(), Signal::WaitingTime | Signal::Abandonment)
    }

    /// Whether nearly all of its observations are 0 in a healthy queue.
    #[inline(always)]
    pub fn is_sparse(self) -> bool {
        matches!(self, Self::IdleWaits | Self::Abandons | Self::Impatience)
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

/// The rows whose observations one thread hands to another at once. They fit a core's cache, and take far
/// longer than to wake a thread.
pub const PIECE_ROWS: usize = 16 * READ_TOGETHER;

/// The observations of some rows, by measure.
#[derive(Default)]
pub struct Piece([Vec<Observation>; Measure::COUNT]);

impl Piece {
    pub fn of(&self, measure: Measure) -> &[Observation] {
        &self.0[measure as usize]
    }

    pub fn clear(&mut self) {
        self.0.iter_mut().for_each(Vec::clear);
    }

    /// Moves all observations to the end of another piece. Memory that another core has read is slow to write
    /// one observation at a time, and far less so in bulk.
    pub fn hand_to(&mut self, other: &mut Self) {
        other.0.iter_mut().zip(&mut self.0).for_each(|(other, seen)| other.append(seen));
    }

    pub fn retain(&mut self, is_kept: impl Fn(&Observation) -> bool) {
        self.0.iter_mut().for_each(|seen| seen.retain(&is_kept));
    }
}

impl Sink for Piece {
    #[inline(always)]
    fn take(&mut self, measure: Measure, seen: Observation) {
        self.0[measure as usize].push(seen);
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
    pub fn suited_to(baseline: Source, kind: Kind, servers: Option<usize>) -> Self {
        Self {
            kind,
            servers: servers.filter(|_| kind == Kind::Lengths),
            intervals: (kind == Kind::Counts).then(|| Intervals::learn(&baseline.to_vec())),
            jobs: (kind == Kind::Events).then(|| Jobs::suited_to(baseline, servers)),
            previous: None,
            tied: Default::default(),
            falls: 0,
        }
    }

    /// The jobs that wait, or the depth, where the log tells.
    #[inline(always)]
    pub fn backlog(&self) -> Option<f64> {
        match self.kind {
            Kind::Events => self.jobs.as_ref()?.backlog(),
            Kind::Counts => Some(self.previous.as_ref()?.depth).filter(|depth| !depth.is_nan()),
            Kind::Depth | Kind::Lengths => Some(self.previous.as_ref()?.value),
            Kind::Arrivals | Kind::Latencies => None,
        }
    }

    /// Gives each observation that the row `number` completes.
    #[inline(always)]
    pub fn observe(&mut self, number: u64, row: &Row, sink: &mut impl Sink) {
        let (this, time) = (Moment { row: number, time: row.time }, row.time);
        let single = |amount| Observation::single(amount, this, time);
        match self.kind {
            Kind::Events | Kind::Arrivals | Kind::Latencies => {
                let ((first, amount), is_first) = (self.tied, self.previous.is_none());
                self.previous = Some(Row::at(time));
                if is_first || time > first.time {
                    self.tied = (this, 1.0);
                    if !is_first {
                        sink.take(
                            Measure::Gaps,
                            Observation { amount, span: time - first.time, of: first, time },
                        );
                    }
                } else {
                    self.tied.1 += 1.0;
                }
                if let Some(jobs) = &mut self.jobs {
                    jobs.arrive(this, row, sink);
                } else if self.kind == Kind::Latencies && !row.value.is_nan() {
                    sink.take(Measure::Responses, single(row.value));
                }
            }
            Kind::Lengths => match (self.servers, self.previous.replace(*row)) {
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
                let previous = self.previous.replace(*row);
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
            Kind::Depth => {
                self.previous = Some(*row);
                sink.take(Measure::Depths, single(row.value));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The amount, the span and the row of each observation of a measure.
    pub fn observed(observer: &mut Observer, rows: &[Row], measure: Measure) -> Vec<(f64, f64, u64)> {
        let mut all = Piece::default();
        (0..).zip(rows).for_each(|(number, row)| observer.observe(number, row, &mut all));
        all.of(measure).iter().map(|seen| (seen.amount, seen.span, seen.of.row)).collect()
    }

    #[test]
    fn arrivals_at_one_time_share_the_gap_to_the_next() {
        let rows = [1.0, 1.0, 1.0, 4.0, 6.0].map(Row::at);
        let mut observer =
            Observer::suited_to(Source::new(&rows.as_slice(), rows.len()), Kind::Arrivals, None);
        assert_eq!(observed(&mut observer, &rows, Measure::Gaps), [(3.0, 3.0, 0), (1.0, 2.0, 3)]);
    }

    #[test]
    fn lengths_give_the_arrivals_during_each_service() {
        let rows = [0.0, 2.0, 1.0, 4.0, 1.0].map(|value| Row { value, ..Row::at(0.0) });
        let mut observer =
            Observer::suited_to(Source::new(&rows.as_slice(), rows.len()), Kind::Lengths, None);
        let seen = observed(&mut observer, &rows, Measure::ArrivalsPerService);
        assert_eq!((seen, observer.falls), (vec![(2.0, 1.0, 1), (0.0, 1.0, 2), (4.0, 1.0, 3)], 1));
    }
}
