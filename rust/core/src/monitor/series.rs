//! The observations of a baseline, by column. There may be millions, and most columns hold one value.

use std::ops::Range;

use super::signals::{Moment, Observation};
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

    #[inline(always)]
    fn push(&mut self, value: f64) {
        if !self.values.is_empty() {
            self.values.push(value);
        } else if self.len == 0 {
            self.same = value;
        } else if value != self.same {
            self.spelt_out().push(value);
        }
        self.len += 1;
    }

    pub fn set(&mut self, at: usize, value: f64) {
        self.spelt_out()[at] = value;
    }

    #[cold]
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

    pub fn sum_of(&self, range: Range<usize>) -> f64 {
        self.constant()
            .map_or_else(|| self.values[range.clone()].iter().sum(), |same| same * range.len() as f64)
    }

    pub fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        let values = self.values.iter().map(|&value| function(value)).collect();
        Self { len: self.len, same: function(self.same), values }
    }

    pub fn zip(&self, other: &Self, function: impl Fn(f64, f64) -> f64) -> Self {
        match (self.constant(), other.constant()) {
            (_, Some(b)) => self.map(|a| function(a, b)),
            (Some(a), _) => other.map(|b| function(a, b)),
            _ => self
                .values
                .iter()
                .zip(&other.values)
                .map(|(&a, &b)| function(a, b))
                .collect::<Vec<_>>()
                .into(),
        }
    }
}

/// The observations of one measure.
#[derive(Clone)]
pub struct Series<'a> {
    pub amounts: Column,
    pub spans: Column,
    pub times: Vec<f64>,
    /// The place in the baseline of the row that each is about.
    about: Vec<u32>,
    /// The baseline, and the number of its first row.
    rows: Source<'a>,
    first: u64,
}

impl<'a> Series<'a> {
    pub fn new(rows: Source<'a>, first: u64) -> Self {
        let (amounts, spans) = Default::default();
        Self { amounts, spans, times: Vec::new(), about: Vec::new(), rows, first }
    }

    pub fn len(&self) -> usize {
        self.times.len()
    }

    #[inline(always)]
    pub fn push(&mut self, seen: Observation) {
        self.amounts.push(seen.amount);
        self.spans.push(seen.span);
        self.times.push(seen.time);
        self.about.push((seen.of.row - self.first) as u32);
    }

    #[inline(always)]
    pub fn row(&self, at: usize) -> u64 {
        self.first + u64::from(self.about[at])
    }

    pub fn get(&self, at: usize) -> Observation {
        let of = Moment { row: self.row(at), time: self.rows.time(self.about[at] as usize) };
        Observation { amount: self.amounts.get(at), span: self.spans.get(at), of, time: self.times[at] }
    }

    pub fn remove(&mut self, range: Range<usize>) {
        self.amounts.remove(range.clone());
        self.spans.remove(range.clone());
        self.times.drain(range.clone());
        self.about.drain(range);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_reads_as_a_plain_list_would() {
        let lists = [vec![2.0; 5], vec![2.0, 2.0, 2.0, 7.0, 2.0], vec![1.0, 2.0, 3.0, 4.0, 5.0]];
        let column = |list: &[f64]| {
            let mut column = Column::default();
            list.iter().for_each(|&value| column.push(value));
            column
        };
        for (a, b) in lists.iter().flat_map(|a| lists.iter().map(move |b| (a, b))) {
            let mut both = column(a).zip(&column(b), |a, b| a - 3.0 * b);
            let mut plain: Vec<f64> = a.iter().zip(b).map(|(a, b)| a - 3.0 * b).collect();
            assert_eq!(both.sum_of(1..4), plain[1..4].iter().sum::<f64>());
            both.remove(1..3);
            plain.drain(1..3);
            assert!(both.iter().eq(plain));
        }
        assert_eq!(column(&lists[0]).constant(), Some(2.0));
    }
}
