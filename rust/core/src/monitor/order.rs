//! Puts rows in time order. A log that is written at departures lists its arrivals a little out of order.

use std::collections::VecDeque;

use crate::rows::Row;

/// The most rows that are held back.
pub const MAX_HELD: usize = 20_000;

/// Later rows may be this many times as late as the latest in the baseline.
const LATER: usize = 4;

#[derive(Debug, Clone, Default)]
pub struct Sorter {
    pub rows: VecDeque<Row>,
    /// How many rows wait for stragglers, and for how much time.
    pub held: usize,
    pub lateness: f64,
    /// Whether more than [`MAX_HELD`] should wait.
    pub is_capped: bool,
}

impl Sorter {
    pub fn suited_to(rows: &[Row]) -> Self {
        if rows.is_sorted_by(|a, b| a.time <= b.time) {
            return Self::default();
        }
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by(|&a, &b| rows[a].time.total_cmp(&rows[b].time));
        let late = order.iter().enumerate().map(|(rank, came)| came.saturating_sub(rank)).max().unwrap_or(0);
        let behind =
            |(latest, most): (f64, f64), row: &Row| (latest.max(row.time), most.max(latest - row.time));
        let lateness = LATER as f64 * rows.iter().fold((f64::MIN, 0.0), behind).1;
        Self {
            rows: VecDeque::new(),
            held: (LATER * late).min(MAX_HELD),
            lateness,
            is_capped: LATER * late > MAX_HELD,
        }
    }

    /// Takes a row, and gives the earliest one once enough are waiting.
    #[inline(never)]
    pub fn pass(&mut self, row: &Row) -> Option<Row> {
        self.rows.insert(self.rows.partition_point(|other| other.time <= row.time), *row);
        if self.rows.len() > self.held { self.rows.pop_front() } else { None }
    }

    /// The earliest row, if it is no later than a time.
    pub fn release(&mut self, time: f64) -> Option<Row> {
        if self.rows.front()?.time <= time { self.rows.pop_front() } else { None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_as_late_as_the_baselines_come_out_sorted() {
        let rows: Vec<Row> = (0..200u32).map(|step| Row::at(f64::from(step + step * step % 7))).collect();
        let mut sorter = Sorter::suited_to(&rows[..50]);
        let mut times: Vec<f64> =
            rows.iter().filter_map(|row| sorter.pass(row)).map(|row| row.time).collect();
        times.extend(std::iter::from_fn(|| sorter.release(f64::MAX)).map(|row| row.time));
        assert!(times.len() == rows.len() && times.is_sorted());
    }
}
