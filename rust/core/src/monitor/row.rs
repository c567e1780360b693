//! The rows of a log, and their order.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::error::MAX_MAGNITUDE;
use crate::{Error, Result};

/// What the rows of a log are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// One customer each, with whatever is known of their service.
    Events,
    Arrivals,
    /// The queue length that each departure leaves behind.
    Lengths,
    /// The arrivals in each interval.
    Counts,
    /// The queue depth at each poll.
    Depth,
}

/// One row. Whatever is not known is NaN.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Row {
    /// The arrival, or the time of the value. Lengths without times all have 0.
    pub time: f64,
    /// Added to `time`, this gives the local time, which sets the phase of a season.
    pub offset: f64,
    #[serde(with = "unknown")]
    pub start: f64,
    #[serde(with = "unknown")]
    pub departure: f64,
    /// The service time, length, count or depth.
    #[serde(with = "unknown")]
    pub value: f64,
    /// Whether rows are missing just before this one.
    pub after_break: bool,
}

/// JSON has no NaN, so it is saved as null.
mod unknown {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(value: &f64, serializer: S) -> Result<S::Ok, S::Error> {
        (!value.is_nan()).then_some(*value).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<f64, D::Error> {
        Ok(Option::deserialize(deserializer)?.unwrap_or(f64::NAN))
    }
}

impl Row {
    /// A row of which only the time is known.
    pub fn at(time: f64) -> Self {
        Self { time, offset: 0.0, start: f64::NAN, departure: f64::NAN, value: f64::NAN, after_break: false }
    }

    /// Refuses a row that cannot be true. `position` is for the message.
    #[inline]
    pub fn check(&self, source: Source, position: usize) -> Result<()> {
        let valued = !matches!(source, Source::Events | Source::Arrivals);
        let (value, reason) = if !((self.time.abs() + self.offset.abs()) <= MAX_MAGNITUDE) {
            (self.time, "a time must be a number between -1e50 and 1e50")
        } else if self.start < self.time || self.start > MAX_MAGNITUDE {
            (self.start, "a start must be finite, and cannot come before its arrival")
        } else if self.departure < self.time || self.departure < self.start || self.departure > MAX_MAGNITUDE
        {
            (self.departure, "a departure must be finite, and cannot come before its arrival or its start")
        } else if self.value < 0.0 || self.value > MAX_MAGNITUDE || (valued && self.value.is_nan()) {
            (self.value, "a length, count, depth or service time must lie between 0 and 1e50")
        } else if source == Source::Lengths && self.value.fract() != 0.0 {
            (self.value, "a queue length must be whole; for an average that is polled, use depth")
        } else {
            return Ok(());
        };
        Err(Error::Observation { position, value, reason: reason.into() })
    }
}

/// The most rows that are held back to be put in order.
pub const MAX_HELD: usize = 20_000;

/// Puts rows in time order. A log that is written at departures lists its arrivals a little out of order.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Sorter {
    rows: VecDeque<Row>,
    /// How many rows wait for stragglers.
    pub held: usize,
}

impl Sorter {
    /// Holds back four times as many rows as the latest of `rows` is late by.
    pub fn suited_to(rows: &[Row]) -> Self {
        let mut order: Vec<usize> = Vec::new();
        if !rows.is_sorted_by(|a, b| a.time <= b.time) {
            order.extend(0..rows.len());
            order.sort_by(|&a, &b| rows[a].time.total_cmp(&rows[b].time));
        }
        let late = order.iter().enumerate().map(|(rank, came)| came.saturating_sub(rank)).max().unwrap_or(0);
        Self { rows: VecDeque::new(), held: (4 * late).min(MAX_HELD) }
    }

    /// Takes a row, and gives the earliest one once enough are waiting.
    #[inline]
    pub fn pass(&mut self, row: Row) -> Option<Row> {
        if self.held == 0 {
            return Some(row);
        }
        self.rows.insert(self.rows.partition_point(|other| other.time <= row.time), row);
        if self.rows.len() > self.held { self.release() } else { None }
    }

    pub fn release(&mut self) -> Option<Row> {
        self.rows.pop_front()
    }
}
