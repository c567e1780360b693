//! Many rows, read where they lie.

use std::ops::Range;

use crate::Result;
use crate::control::Control;
use crate::rows::{Kind, Row};

/// The rows that are read at once. They fit the first cache.
pub const READ_TOGETHER: usize = 256;

/// The rows between two looks for Ctrl-C.
const UNCHECKED: usize = 64 * READ_TOGETHER;

pub trait Rows: Sync {
    fn time(&self, at: usize) -> f64;

    /// Fills `rows` with those from the place `first` on.
    fn read(&self, first: usize, rows: &mut [Row]);
}

impl Rows for &[Row] {
    fn time(&self, at: usize) -> f64 {
        self[at].time
    }

    fn read(&self, first: usize, rows: &mut [Row]) {
        rows.copy_from_slice(&self[first..first + rows.len()]);
    }
}

/// A log by column. A cell that a column lacks is not known, and a log without times has 0 for each.
#[derive(Debug, Clone, Copy, Default)]
pub struct Columns<'a> {
    /// Times, starts, departures, values, completions and depths; see [`Row`].
    pub cells: [&'a [f64]; 6],
    /// The rows that come after a break, in order.
    pub breaks: &'a [usize],
}

impl Columns<'_> {
    pub fn rows(&self) -> usize {
        self.cells.iter().map(|column| column.len()).max().unwrap_or(0)
    }
}

impl Rows for Columns<'_> {
    fn time(&self, at: usize) -> f64 {
        if self.cells[0].is_empty() { 0.0 } else { self.cells[0].get(at).copied().unwrap_or(f64::NAN) }
    }

    fn read(&self, first: usize, rows: &mut [Row]) {
        #[inline(always)]
        fn copy(column: &[f64], rows: &mut [Row], cell: impl Fn(&mut Row) -> &mut f64) {
            rows.iter_mut().zip(column).for_each(|(row, &value)| *cell(row) = value);
        }
        let [times, starts, departures, values, completions, depths] =
            self.cells.map(|column| column.get(first..).unwrap_or_default());
        rows.fill(Row::at(if self.cells[0].is_empty() { 0.0 } else { f64::NAN }));
        copy(times, rows, |row| &mut row.time);
        copy(starts, rows, |row| &mut row.start);
        copy(departures, rows, |row| &mut row.departure);
        copy(values, rows, |row| &mut row.value);
        copy(completions, rows, |row| &mut row.completions);
        copy(depths, rows, |row| &mut row.depth);
        for at in &self.breaks[self.breaks.partition_point(|&at| at < first)..] {
            let Some(row) = rows.get_mut(at.wrapping_sub(first)) else { break };
            row.after_break = true;
        }
    }
}

/// A stretch of valid rows, as the monitor takes them.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    rows: &'a dyn Rows,
    first: usize,
    len: usize,
    /// The kind of the rows and the skew that they may have, unless they are taken as they are.
    mending: Option<(Kind, f64)>,
}

impl<'a> Source<'a> {
    /// So many rows that need no mending.
    pub fn new(rows: &'a dyn Rows, len: usize) -> Self {
        Self { rows, first: 0, len, mending: None }
    }

    /// Holds every row to the rules. Also gives the places of those that are mended for `skew`.
    pub fn admit(self, kind: Kind, skew: f64, control: &Control) -> Result<(Self, Vec<usize>)> {
        let (mut mending, mut skewed) = (None, Vec::new());
        self.in_chunks(control, |first, rows| {
            for (at, row) in (first..).zip(rows).filter(|(_, row)| !row.is_plain(kind)) {
                mending = Some((kind, skew));
                let (_, is_skewed) = row.admit_within(kind, skew).map_err(|fault| fault.at(at))?;
                skewed.extend(is_skewed.then_some(at));
            }
            Ok(())
        })?;
        Ok((Self { mending, ..self }, skewed))
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn part(self, places: Range<usize>) -> Self {
        debug_assert!(places.start <= places.end && places.end <= self.len);
        Self { first: self.first + places.start, len: places.len(), ..self }
    }

    pub fn time(&self, at: usize) -> f64 {
        self.rows.time(self.first + at)
    }

    /// The rows from the place `first` on, as many as there are and as `room` holds.
    pub fn read<'r>(&self, first: usize, room: &'r mut [Row]) -> &'r mut [Row] {
        let size = room.len().min(self.len - first);
        let rows = &mut room[..size];
        self.rows.read(self.first + first, rows);
        if let Some((kind, skew)) = self.mending {
            for row in rows.iter_mut().filter(|row| !row.is_plain(kind)) {
                *row = row.admit_within(kind, skew).map_or(*row, |(row, _)| row);
            }
        }
        rows
    }

    pub fn to_vec(self) -> Vec<Row> {
        let mut rows = vec![Row::at(0.0); self.len];
        self.read(0, &mut rows);
        rows
    }

    /// Gives out every row, a few at a time, with the place of the first of them.
    pub fn in_chunks(
        &self,
        control: &Control,
        mut take: impl FnMut(usize, &[Row]) -> Result<()>,
    ) -> Result<()> {
        let mut room = vec![Row::at(0.0); READ_TOGETHER.min(self.len)];
        for first in (0..self.len).step_by(READ_TOGETHER) {
            if first.is_multiple_of(UNCHECKED) {
                control.check()?;
            }
            take(first, self.read(first, &mut room))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_read_as_the_rows_that_they_hold() {
        let values: Vec<f64> = (0..1000).map(f64::from).collect();
        let columns =
            Columns { cells: [&[], &[], &[], &values, &[], &values[..600]], breaks: &[3, 512, 999] };
        let mut count = 0;
        let check = |first: usize, rows: &[Row]| {
            for (at, row) in (first + 2..).zip(rows) {
                assert_eq!(
                    (row.time, row.value, row.after_break),
                    (0.0, at as f64, columns.breaks.contains(&at))
                );
                assert!(
                    row.start.is_nan() && if at < 600 { row.depth == row.value } else { row.depth.is_nan() }
                );
                count += 1;
            }
            Ok(())
        };
        Source::new(&columns, columns.rows()).part(2..1000).in_chunks(&Control::default(), check).unwrap();
        assert_eq!(count, 998);
    }
}
