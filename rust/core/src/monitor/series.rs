//! The observations of a baseline, by column. There may be millions, and most columns hold one value.

use std::ops::Range;
use std::sync::Arc;

use super::arithmetic::sum_of;
use super::signals::{Measure, Moment, Observation, Piece};
use super::source::Source;

/// Numbers that take no memory while they are all the same.
#[derive(Debug, Clone, Default)]
pub struct Column {
    len: usize,
    same: f64,
    values: Vec<f64>,
}

impl From<Vec<f64>> for Column {
    fn from(values: Vec<f64>) -> Self {
        Self { len: values.len(), same: 0.0, values }
    }
}

impl Column {
    pub fn len(&self) -> usize {
        self.len
    }

    /// The one value, if no other was ever written.
    pub fn constant(&self) -> Option<f64> {
        self.values.is_empty().then_some(self.same)
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> f64 {
        self.values.get(at).copied().unwrap_or(self.same)
    }

    pub fn iter(&self) -> impl Iterator<Item = f64> + Clone {
        (0..self.len).map(|at| self.get(at))
    }

    /// Fills `into` with the numbers from the place `first` on.
    #[inline(always)]
    pub fn read(&self, first: usize, into: &mut [f64]) {
        match self.constant() {
            Some(same) => into.fill(same),
            None => into.copy_from_slice(&self.values[first..first + into.len()]),
        }
    }

    /// Adds numbers. It will hold about `room` in the end.
    fn extend(&mut self, values: impl ExactSizeIterator<Item = f64> + Clone, room: usize) {
        if self.len == 0 {
            self.same = values.clone().next().unwrap_or_default();
        }
        let added = values.len();
        if !self.values.is_empty() || values.clone().any(|value| value != self.same) {
            self.values.reserve_exact(room.saturating_sub(self.values.len()));
            self.spelt_out().extend(values);
        }
        self.len += added;
    }

    pub fn set(&mut self, at: usize, value: f64) {
        self.spelt_out()[at] = value;
    }

    fn spelt_out(&mut self) -> &mut Vec<f64> {
        self.values.resize(self.len, self.same);
        &mut self.values
    }

    fn remove(&mut self, range: Range<usize>) {
        self.len -= range.len();
        if !self.values.is_empty() {
            self.values.drain(range);
        }
    }

    pub fn sum(&self) -> f64 {
        self.sum_of(0..self.len)
    }

    #[inline]
    pub fn sum_of(&self, range: Range<usize>) -> f64 {
        self.total(range, |value| value)
    }

    /// The sum of a function of the numbers at some places.
    #[inline(always)]
    pub fn total(&self, range: Range<usize>, function: impl Fn(f64) -> f64) -> f64 {
        match self.constant() {
            Some(same) => function(same) * range.len() as f64,
            None => {
                let values = &self.values[range];
                sum_of(values, values, |value, _| function(value))
            }
        }
    }
}

/// When each observation was made, and the place in the baseline of the row that it is about.
#[derive(Clone, Default)]
struct Stamps {
    times: Vec<f64>,
    about: Vec<u32>,
}

/// The observations of one measure.
#[derive(Clone)]
pub struct Series<'a> {
    pub amounts: Column,
    pub spans: Column,
    stamps: Arc<Stamps>,
    /// The baseline, and the number of its first row.
    rows: Source<'a>,
    first: u64,
}

impl Series<'_> {
    pub fn len(&self) -> usize {
        self.amounts.len()
    }

    #[inline(always)]
    pub fn times(&self) -> &[f64] {
        &self.stamps.times
    }

    #[inline(always)]
    pub fn row(&self, at: usize) -> u64 {
        self.first + u64::from(self.stamps.about[at])
    }

    pub fn get(&self, at: usize) -> Observation {
        let of = Moment { row: self.row(at), time: self.rows.time(self.stamps.about[at] as usize) };
        Observation { amount: self.amounts.get(at), span: self.spans.get(at), of, time: self.times()[at] }
    }

    pub fn remove(&mut self, range: Range<usize>) {
        self.amounts.remove(range.clone());
        self.spans.remove(range.clone());
        let stamps = Arc::make_mut(&mut self.stamps);
        stamps.times.drain(range.clone());
        stamps.about.drain(range);
    }

    fn extend(&mut self, seen: &[Observation], is_stamped: bool) {
        let (room, first) = (self.rows.len(), self.first);
        self.amounts.extend(seen.iter().map(|seen| seen.amount), room);
        self.spans.extend(seen.iter().map(|seen| seen.span), room);
        if is_stamped && !seen.is_empty() {
            let Stamps { times, about } = Arc::make_mut(&mut self.stamps);
            times.reserve_exact(room.saturating_sub(times.len()));
            about.reserve_exact(room.saturating_sub(about.len()));
            times.extend(seen.iter().map(|seen| seen.time));
            about.extend(seen.iter().map(|seen| (seen.of.row - first) as u32));
        }
    }
}

/// The series of every measure, as they grow.
pub struct Recorder<'a> {
    all: [(Measure, Series<'a>); Measure::COUNT],
    /// Whether each has so far been observed along with the waits, and so needs no stamps of its own.
    is_with_waits: [bool; Measure::COUNT],
}

impl<'a> Recorder<'a> {
    /// For a baseline whose first row has the number `first`.
    pub fn new(rows: Source<'a>, first: u64) -> Self {
        let (amounts, spans, stamps) = Default::default();
        let empty = Series { amounts, spans, stamps, rows, first };
        Self {
            all: Measure::ALL.map(|measure| (measure, empty.clone())),
            is_with_waits: Measure::ALL.map(Measure::is_sparse),
        }
    }

    pub fn record(&mut self, piece: &Piece) {
        let (waits, stamp) = (piece.of(Measure::Waits), |seen: &Observation| (seen.of.row, seen.time));
        for measure in Measure::ALL {
            let is_with_waits = &mut self.is_with_waits[measure as usize];
            if *is_with_waits && !piece.of(measure).iter().map(stamp).eq(waits.iter().map(stamp)) {
                *is_with_waits = false;
                let so_far = Stamps::clone(&self.all[Measure::Waits as usize].1.stamps);
                self.all[measure as usize].1.stamps = Arc::new(so_far);
            }
        }
        for ((measure, series), is_with_waits) in self.all.iter_mut().zip(self.is_with_waits) {
            series.extend(piece.of(*measure), !is_with_waits);
        }
    }

    /// The series of each measure that has observations.
    pub fn finish(mut self) -> Vec<(Measure, Series<'a>)> {
        let of_waits = Arc::clone(&self.all[Measure::Waits as usize].1.stamps);
        for ((_, series), _) in self.all.iter_mut().zip(self.is_with_waits).filter(|both| both.1) {
            series.stamps = Arc::clone(&of_waits);
        }
        self.all.into_iter().filter(|(_, series)| series.len() > 0).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::signals::Sink;
    use crate::rows::Row;

    #[test]
    fn a_column_reads_as_a_plain_list_would() {
        for (mut list, constant) in [(vec![2.0; 5], Some(2.0)), (vec![2.0, 2.0, 2.0, 7.0, 2.0], None)] {
            let mut column = Column::default();
            list.chunks(2).for_each(|values| column.extend(values.iter().copied(), 0));
            assert_eq!((column.sum_of(1..4), column.constant()), (list[1..4].iter().sum(), constant));
            column.remove(1..3);
            list.drain(1..3);
            assert!(column.iter().eq(list));
        }
    }

    #[test]
    fn a_series_keeps_its_own_stamps_once_it_parts_from_the_waits() {
        let rows: Vec<Row> = (0..9).map(|time| Row::at(f64::from(time))).collect();
        let rows = rows.as_slice();
        let mut recorder = Recorder::new(Source::new(&rows, 9), 0);
        for row in 0..9 {
            let seen = Observation::single(1.0, Moment { row, time: row as f64 }, row as f64 + 0.5);
            let measures = [Measure::Abandons, Measure::Waits, Measure::IdleWaits];
            let mut piece = Piece::default();
            measures
                .into_iter()
                .take(if row == 4 { 1 } else { 3 })
                .for_each(|measure| piece.take(measure, seen));
            recorder.record(&piece);
        }
        for (measure, series) in recorder.finish() {
            let rows = (0..9).filter(|&row| row != 4 || measure == Measure::Abandons);
            let stamps = (0..series.len()).map(|at| series.get(at)).map(|seen| (seen.of.time, seen.time));
            assert!(stamps.eq(rows.map(|row| (f64::from(row), f64::from(row) + 0.5))), "{measure:?}");
        }
    }
}
