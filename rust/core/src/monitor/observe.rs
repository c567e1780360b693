//! From rows to the observations of each signal.

use serde::{Deserialize, Serialize};

use super::intervals::{Coverage, Intervals};
use super::servers::{self, BusyTime, FirstCome};
use super::{Row, Source};

/// How a signal is observed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    /// The arrival rate, from the gap between two distinct times and the arrivals at the first of them.
    Gaps,
    /// The arrival rate, from counts.
    Counts,
    /// The service time of each customer.
    Services,
    /// The service time, from the server time between departures, with several servers.
    BusyTimes,
    /// The utilization of one server, from the arrivals during each service.
    ArrivalsPerService,
    /// The utilization of several servers, from the share of them that a departure leaves busy.
    BusyShares,
    Depths,
}

/// The level of a signal is its total `amount` over its total `span`.
#[derive(Debug, Clone, Copy)]
pub struct Observation {
    pub amount: f64,
    pub span: f64,
    /// The local time at which it was made.
    pub local: f64,
}

/// The most signals in one log.
pub const SIGNALS: usize = 2;

/// Where service times come from.
#[derive(Debug, Clone, Serialize, Deserialize)]
enum Service {
    /// The rows hold them, or their starts.
    Given,
    /// There are no starts, but the baseline was served in order. An `inferred` number of servers grows when a
    /// departure proves it too small.
    FirstCome {
        order: FirstCome,
        inferred: bool,
    },
    AnyOrder(BusyTime),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Observer {
    source: Source,
    pub servers: Option<usize>,
    pub intervals: Option<Intervals>,
    service: Service,
    previous: Option<Row>,
    tied: f64,
    /// Lengths that fell by more than one, which no single departure can cause.
    pub falls: u64,
}

impl Observer {
    /// Works out from the baseline how rows are to be read.
    pub fn suited_to(baseline: &[Row], source: Source, servers: Option<usize>) -> Self {
        let has = |known: fn(&Row) -> f64| baseline.iter().any(|row| !known(row).is_nan());
        let timed = source == Source::Events && has(|row| row.departure - row.start);
        let untimed = source == Source::Events && !timed && !has(|row| row.value) && has(|row| row.departure);
        let inferred = servers.is_none();
        let (servers, service) = if untimed {
            let [least, guess] = servers.map_or_else(|| servers::infer(baseline), |given| [given; 2]);
            // The order of departures is the sharper evidence, if it rules out any plausible number.
            let candidates = if inferred { (least - 1).max(1)..=guess + guess / 3 } else { guess..=guess };
            match FirstCome::fewest(baseline, candidates)
                .map(|fewest| if fewest < least { guess } else { fewest })
            {
                Some(servers) => {
                    (Some(servers), Service::FirstCome { order: FirstCome::default(), inferred })
                }
                None => (Some(guess), Service::AnyOrder(BusyTime::default())),
            }
        } else {
            (servers.or_else(|| timed.then(|| servers::most_in_service(baseline))), Service::Given)
        };
        Self {
            source,
            servers,
            intervals: (source == Source::Counts).then(|| Intervals::learn(baseline)),
            service,
            previous: None,
            tied: 0.0,
            falls: 0,
        }
    }

    /// The measure of each signal, in the order of their numbers.
    pub fn measures(&self) -> Vec<Measure> {
        let several = self.servers.is_some_and(|servers| servers > 1);
        match self.source {
            Source::Events if several && self.delay_is_stay() => vec![Measure::Gaps, Measure::BusyTimes],
            Source::Events => vec![Measure::Gaps, Measure::Services],
            Source::Arrivals => vec![Measure::Gaps],
            Source::Lengths if several => vec![Measure::BusyShares],
            Source::Lengths => vec![Measure::ArrivalsPerService],
            Source::Counts => vec![Measure::Counts],
            Source::Depth => vec![Measure::Depths],
        }
    }

    /// Whether the delay that [`Observer::observe`] returns includes the service.
    pub fn delay_is_stay(&self) -> bool {
        matches!(self.service, Service::AnyOrder(_))
    }

    /// Gives each observation that the row completes, after the number of its signal. Returns the
    /// customer's wait or, where no start can be worked out, their whole stay; NaN if that is not known.
    #[inline(always)]
    pub fn observe(&mut self, row: &Row, mut emit: impl FnMut(usize, Observation)) -> f64 {
        let local = row.time + row.offset;
        let single = |amount| Observation { amount, span: 1.0, local };
        let previous = self.previous.replace(*row);
        let step = previous.map_or(0.0, |previous| row.time - previous.time);
        let servers = self.servers.unwrap_or(1);
        match self.source {
            Source::Events | Source::Arrivals => {
                if step > 0.0 {
                    emit(0, Observation { amount: std::mem::take(&mut self.tied), span: step, local });
                }
                self.tied += 1.0;
                let start = match &mut self.service {
                    Service::FirstCome { order, inferred } if !row.departure.is_nan() => {
                        let start = order.start(row, servers);
                        self.servers = Some(servers + usize::from(*inferred && start > row.departure));
                        start.min(row.departure)
                    }
                    Service::AnyOrder(busy) => {
                        busy.arrive(row, servers, |spent| emit(1, single(spent)));
                        return row.departure - row.time;
                    }
                    _ => row.start,
                };
                let service = if row.value.is_nan() { row.departure - start } else { row.value };
                if !service.is_nan() && self.source == Source::Events {
                    emit(1, single(service));
                }
                return start - row.time;
            }
            Source::Lengths if servers > 1 => emit(0, single((row.value / servers as f64).min(1.0))),
            Source::Lengths => {
                if let Some(previous) = previous.filter(|_| !row.after_break) {
                    let arrivals = row.value - (previous.value - 1.0).max(0.0);
                    if arrivals >= 0.0 { emit(0, single(arrivals)) } else { self.falls += 1 }
                }
            }
            Source::Counts => {
                let Some(intervals) = &mut self.intervals else { return f64::NAN };
                let counted = if intervals.coverage == Coverage::After { previous } else { Some(*row) };
                if let Some(Row { value, time, offset, .. }) = counted {
                    emit(
                        0,
                        Observation {
                            amount: value,
                            span: intervals.span(value, step),
                            local: time + offset,
                        },
                    );
                }
            }
            Source::Depth => emit(0, single(row.value)),
        }
        f64::NAN
    }
}
