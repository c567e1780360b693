//! Many rows, read where they lie.

use std::ops::Range;

use crate::rows::{Kind, Row};
use crate::simd::vectorized;
use crate::{Control, Result, ensure};

/// The rows that are read at once. They fit the first cache.
pub const READ_TOGETHER: usize = 256;

/// The rows between two looks for Ctrl-C.
const UNCHECKED: usize = 64 * READ_TOGETHER;

pub trait Rows: Sync {
    fn time(&self, at: usize) -> f64;

    /// Fills `rows` with those from the place `first` on.
    fn read(&self, first: usize, rows: &mut [Row]);

    /// Whether [`Row::is_plain`] holds for all at some places, of which there are at most [`READ_TOGETHER`].
    fn are_plain(&self, places: Range<usize>, kind: Kind) -> bool;
}

impl Rows for &[Row] {
    fn time(&self, at: usize) -> f64 {
        self[at].time
    }

    fn read(&self, first: usize, rows: &mut [Row]) {
        rows.copy_from_slice(&self[first..first + rows.len()]);
    }

    fn are_plain(&self, places: Range<usize>, kind: Kind) -> bool {
        self[places].iter().all(|row| row.is_plain(kind))
    }
}

/// A log by column.
#[derive(Debug, Clone, Copy)]
pub struct Columns<'a> {
    cells: [&'a [f64]; 6],
    breaks: &'a [usize],
    len: usize,
}

impl<'a> Columns<'a> {
    /// `cells` has the times, starts, departures, values, completions and depths; see [`Row`]. A column that is
    /// not known is empty, and without times each row has 0. `breaks` has the rows that follow a break, in order.
    pub fn new(cells: [&'a [f64]; 6], breaks: &'a [usize]) -> Result<Self> {
        let len = cells.iter().map(|column| column.len()).max().unwrap_or(0);
        ensure!(
            cells.iter().all(|column| [0, len].contains(&column.len())),
            "the columns must have one length"
        );
        Ok(Self { cells, breaks, len })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.len
    }

    pub fn to_rows(&self) -> Vec<Row> {
        Source::new(self, self.len).to_vec()
    }

    /// The rows at up to [`READ_TOGETHER`] places, without their breaks.
    #[inline(always)]
    fn at(&self, places: Range<usize>) -> impl Iterator<Item = Row> {
        static UNKNOWN: [[f64; READ_TOGETHER]; 2] = [[0.0; READ_TOGETHER], [f64::NAN; READ_TOGETHER]];
        let size = places.len();
        let column = |number: usize| {
            &self.cells[number].get(places.clone()).unwrap_or(&UNKNOWN[number.min(1)])[..size]
        };
        let (times, starts, departures, values, completions, depths) =
            (column(0), column(1), column(2), column(3), column(4), column(5));
        (0..size).map(move |at| Row {
            time: times[at],
            start: starts[at],
            departure: departures[at],
            value: values[at],
            completions: completions[at],
            depth: depths[at],
            after_break: false,
        })
    }
}

impl Rows for Columns<'_> {
    fn time(&self, at: usize) -> f64 {
        self.cells[0].get(at).copied().unwrap_or(0.0)
    }

    fn read(&self, first: usize, rows: &mut [Row]) {
        for (first, rows) in (first..).step_by(READ_TOGETHER).zip(rows.chunks_mut(READ_TOGETHER)) {
            self.at(first..first + rows.len()).zip(rows).for_each(|(read, row)| *row = read);
        }
        for at in &self.breaks[self.breaks.partition_point(|&at| at < first)..] {
            let Some(row) = rows.get_mut(at.wrapping_sub(first)) else { break };
            row.after_break = true;
        }
    }

    fn are_plain(&self, places: Range<usize>, kind: Kind) -> bool {
        vectorized(
            #[inline(always)]
            || {
                let mut all = true;
                for row in self.at(places) {
                    all &= row.is_plain(kind);
                }
                all
            },
        )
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
        let mut room = Vec::new();
        for first in (0..self.len).step_by(READ_TOGETHER) {
            if first.is_multiple_of(UNCHECKED) {
                control.check()?;
            }
            let size = READ_TOGETHER.min(self.len - first);
            if self.rows.are_plain(self.first + first..self.first + first + size, kind) {
                continue;
            }
            mending = Some((kind, skew));
            room.resize(size, Row::at(0.0));
            for (at, row) in (first..).zip(self.read(first, &mut room)).filter(|(_, row)| !row.is_plain(kind))
            {
                let (_, is_skewed) = row.admit_within(kind, skew).map_err(|fault| fault.at(at))?;
                skewed.extend(is_skewed.then_some(at));
            }
        }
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

    /// The number of rows before a time, if they are in order.
    pub fn count_before(&self, time: f64) -> usize {
        let (mut low, mut high) = (0, self.len);
        while low < high {
            let middle = low.midpoint(high);
            if self.time(middle) < time { low = middle + 1 } else { high = middle }
        }
        low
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
        assert!(Columns::new([&[], &[], &[], &values, &[], &values[..600]], &[]).is_err());
        let columns = Columns::new([&[], &[], &[], &values, &[], &values], &[3, 512, 999]).unwrap();
        let mut count = 0;
        let check = |first: usize, rows: &[Row]| {
            for (at, row) in (first + 2..).zip(rows) {
                assert_eq!(
                    (row.time, row.value, row.after_break),
                    (0.0, at as f64, columns.breaks.contains(&at))
                );
                assert!(row.start.is_nan() && row.depth == row.value);
                count += 1;
            }
            Ok(())
        };
        Source::new(&columns, columns.rows()).part(2..1000).in_chunks(&Control::default(), check).unwrap();
        assert_eq!(count, 998);
    }
}
