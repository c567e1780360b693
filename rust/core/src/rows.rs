//! The rows of a log, and the one table of rules that files, streams and single rows all pass.

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::error::MAX_MAGNITUDE;

/// The seconds by which two machines' clocks may disagree. Synchronised clocks stay well within it, even
/// after their stamps are cut to whole seconds.
pub const CLOCK_SKEW: f64 = 5.0;

/// Whatever the unit of time, a start may precede its arrival by this share of the service: that moves the
/// job too little to matter.
const SKEW_SHARE: f64 = 0.02;

/// A lag is the difference of two offsets that are read at different moments, so it can fall below zero by
/// the few messages that passed in between.
const DEPTH_SKEW: f64 = 100.0;

/// What the rows of a log are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// One job each, with whatever is known of its service.
    Events,
    /// One job each, with its arrival alone.
    Arrivals,
    /// The queue length that each departure leaves behind.
    Lengths,
    /// Any of the arrivals, the completions and the depth in each interval.
    Counts,
    /// The queue depth at each poll.
    Depth,
    /// One request each, with the time that it took in all.
    Latencies,
}

/// One row. Whatever is not known is NaN.
#[derive(Debug, Clone, Copy)]
pub struct Row {
    /// The arrival, or the time of the values. Lengths without times all have 0.
    pub time: f64,
    /// When service began.
    pub start: f64,
    /// When the job left, served or not.
    pub departure: f64,
    /// The service time, length, count of arrivals, depth or latency, by the log's [`Kind`].
    pub value: f64,
    /// In a table of counts, the jobs completed in the interval.
    pub completions: f64,
    /// In a table of counts, the depth.
    pub depth: f64,
    /// Whether rows are missing just before this one.
    pub after_break: bool,
}

/// The ways in which a row cannot be true.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)] // `reason` says what each is
pub enum Rule {
    Time,
    TooLarge,
    Negative,
    NoValue,
    FractionalLength,
    DepartureBeforeArrival,
    StartBeforeArrival,
    DepartureBeforeStart,
    ServiceBeyondStay,
}

impl Rule {
    /// Every rule, in the order of their numbers.
    pub const ALL: [Self; 9] = [
        Self::Time,
        Self::TooLarge,
        Self::Negative,
        Self::NoValue,
        Self::FractionalLength,
        Self::DepartureBeforeArrival,
        Self::StartBeforeArrival,
        Self::DepartureBeforeStart,
        Self::ServiceBeyondStay,
    ];

    /// What is wrong with a row that breaks the rule.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Time => "the time is missing or too large (beyond 1e50)",
            Self::TooLarge => "a value is too large (beyond 1e50)",
            Self::Negative => "a value is negative",
            Self::NoValue => "the value is missing",
            Self::FractionalLength => "the queue length is not a whole number",
            Self::DepartureBeforeArrival => "the departure is before the arrival",
            Self::StartBeforeArrival => "the start is before the arrival",
            Self::DepartureBeforeStart => "the departure is before the start",
            Self::ServiceBeyondStay => "service is longer than the whole stay",
        }
    }
}

/// A rule that a row breaks, and the value that breaks it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fault {
    /// The rule.
    pub rule: Rule,
    /// The value.
    pub value: f64,
}

impl Fault {
    /// The error for the row at `position`.
    #[cold]
    pub fn at(self, position: usize) -> Error {
        Error::Observation { position, value: self.value, reason: self.rule.reason().into() }
    }
}

#[inline(always)]
fn refuse(broken: bool, rule: Rule, value: f64) -> Result<(), Fault> {
    if broken { Err(Fault { rule, value }) } else { Ok(()) }
}

/// A value that may be unknown, with one that is at most `skew` below zero raised to zero.
#[inline(always)]
fn amount(value: f64, skew: f64, skewed: &mut bool) -> Result<f64, Fault> {
    refuse(value > MAX_MAGNITUDE, Rule::TooLarge, value)?;
    if value < 0.0 {
        refuse(value < -skew, Rule::Negative, value)?;
        *skewed = true;
        return Ok(0.0);
    }
    Ok(value)
}

/// How far a stay may be out because its two times were cut to whole minutes or whole units.
fn rounding(stay: f64) -> f64 {
    [60.0, 1.0].into_iter().find(|step| stay % step == 0.0).unwrap_or(1e-9 * stay)
}

impl Row {
    /// A row of which only the time is known.
    #[inline]
    pub fn at(time: f64) -> Self {
        let nan = f64::NAN;
        Self {
            time,
            start: nan,
            departure: nan,
            value: nan,
            completions: nan,
            depth: nan,
            after_break: false,
        }
    }

    /// Whether it is the usual row of a long log, which can break no rule: an arrival alone, or a job with
    /// three times in order.
    #[inline(always)]
    pub fn is_plain(&self, kind: Kind) -> bool {
        let Self { time, start, departure, value, .. } = *self;
        match kind {
            Kind::Events => {
                value.is_nan()
                    & (-MAX_MAGNITUDE <= time)
                    & (time <= start)
                    & (start <= departure)
                    & (departure <= MAX_MAGNITUDE)
            }
            Kind::Arrivals => time.abs() <= MAX_MAGNITUDE,
            _ => false,
        }
    }

    /// The row as the monitor takes it, where the unit of time is not known; see [`Self::admit_within`].
    #[inline]
    pub fn admit(self, kind: Kind) -> Result<Row, Fault> {
        self.admit_within(kind, 0.0).map(|(row, _)| row)
    }

    /// The row as the monitor takes it, and whether it was mended for skew. A second pass changes nothing.
    ///
    /// A service time beside a start or a departure becomes the other of the two. `skew` is how far clocks may
    /// disagree: [`CLOCK_SKEW`] where times are seconds, and else 0.
    #[inline]
    pub fn admit_within(mut self, kind: Kind, skew: f64) -> Result<(Row, bool), Fault> {
        refuse(!(self.time.abs() <= MAX_MAGNITUDE), Rule::Time, self.time)?;
        let mut skewed = false;
        match kind {
            Kind::Arrivals => {}
            Kind::Events => skewed = self.place_service(skew)?,
            Kind::Latencies => self.value = amount(self.value, skew, &mut skewed)?,
            Kind::Counts => {
                self.value = amount(self.value, 0.0, &mut skewed)?;
                self.completions = amount(self.completions, 0.0, &mut skewed)?;
                self.depth = amount(self.depth, DEPTH_SKEW, &mut skewed)?;
                let empty = self.value.is_nan() && self.completions.is_nan() && self.depth.is_nan();
                refuse(empty, Rule::NoValue, self.value)?;
            }
            Kind::Depth => {
                refuse(self.value.is_nan(), Rule::NoValue, self.value)?;
                self.value = amount(self.value, DEPTH_SKEW, &mut skewed)?;
            }
            Kind::Lengths => {
                refuse(self.value.is_nan(), Rule::NoValue, self.value)?;
                amount(self.value, 0.0, &mut skewed)?;
                refuse(self.value.fract() != 0.0, Rule::FractionalLength, self.value)?;
            }
        }
        Ok((self, skewed))
    }

    /// Puts a job's start and departure in order after its arrival. Returns whether that took mending.
    #[inline(always)]
    fn place_service(&mut self, skew: f64) -> Result<bool, Fault> {
        let mut early = Rule::StartBeforeArrival;
        if !self.value.is_nan() {
            let service = amount(self.value, 0.0, &mut false)?;
            if self.start.is_nan() && self.departure.is_nan() {
                return Ok(false);
            } else if self.start.is_nan() {
                let stay = self.departure - self.time;
                let fills_stay = stay >= 0.0 && service > stay && service - stay <= rounding(stay);
                self.start = if fills_stay { self.time } else { self.departure - service };
                early = Rule::ServiceBeyondStay;
            } else if self.departure.is_nan() {
                self.departure = self.start + service;
            }
            self.value = f64::NAN;
        }
        let Self { time, start, departure, .. } = *self;
        refuse(start.abs() > MAX_MAGNITUDE, Rule::TooLarge, start)?;
        refuse(departure.abs() > MAX_MAGNITUDE, Rule::TooLarge, departure)?;
        if !(start < time || departure < time || departure < start) {
            return Ok(false);
        }
        // One machine stamps both ends of a service, so skew cannot reverse them.
        let reversed = departure < start;
        refuse(
            departure < time && (reversed || time - departure > skew),
            Rule::DepartureBeforeArrival,
            departure,
        )?;
        refuse(reversed, Rule::DepartureBeforeStart, departure)?;
        if start.is_nan() {
            self.departure = time;
        } else {
            refuse(time - start > skew.max(SKEW_SHARE * (departure - start)), early, start)?;
            (self.start, self.departure) = (time, time + (departure - start));
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const NAN: f64 = f64::NAN;

    fn job(start: f64, departure: f64, value: f64) -> Result<(f64, f64, bool), Rule> {
        let found = Row { start, departure, value, ..Row::at(100.0) }.admit_within(Kind::Events, CLOCK_SKEW);
        found.map(|(row, skewed)| (row.start, row.departure, skewed)).map_err(|fault| fault.rule)
    }

    #[test]
    fn a_service_time_gives_the_third_time() {
        assert_eq!(job(101.0, NAN, 2.0), Ok((101.0, 103.0, false)));
        assert_eq!(job(NAN, 110.0, 2.0), Ok((108.0, 110.0, false)));
        assert_eq!(job(NAN, 160.0, 95.0), Ok((100.0, 160.0, false)));
        assert_eq!(job(NAN, 110.0, 20.0), Err(Rule::ServiceBeyondStay));
    }

    #[test]
    fn skew_moves_a_job_and_keeps_its_service() {
        assert_eq!(job(99.5, 99.75, NAN), Ok((100.0, 100.25, true)));
        assert_eq!(job(90.0, 120.0, NAN), Err(Rule::StartBeforeArrival));
        assert_eq!(job(103.0, 102.0, NAN), Err(Rule::DepartureBeforeStart));
        assert_eq!(job(99.0, 98.0, NAN), Err(Rule::DepartureBeforeArrival));
    }

    proptest! {
        #[test]
        fn an_admitted_row_is_admitted_unchanged(
            cells in prop::array::uniform5(prop_oneof![Just(NAN), -9.0..9.0, (-9..9).prop_map(f64::from)]),
            kind in prop::sample::select(vec![Kind::Events, Kind::Lengths, Kind::Counts, Kind::Depth, Kind::Latencies]),
        ) {
            let [start, departure, value, completions, depth] = cells;
            let row = Row { start, departure, value, completions, depth, ..Row::at(0.3) };
            if row.is_plain(kind) {
                prop_assert_eq!(format!("{:?}", row.admit_within(kind, 0.0)), format!("Ok(({row:?}, false))"));
            }
            if let Ok((once, _)) = row.admit_within(kind, CLOCK_SKEW) {
                prop_assert_eq!(format!("{:?}", once.admit(kind)), format!("Ok({once:?})"));
            }
        }
    }
}
