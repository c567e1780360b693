//! A signal's whole course in a bounded number of points, for plots.

use serde::{Deserialize, Serialize};

const MAX_POINTS: usize = 600;

/// The sums over a stretch of observations.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Point {
    /// The last row of the stretch, and its time.
    pub row: u64,
    pub time: f64,
    pub amount: f64,
    pub span: f64,
    /// The amount that the baseline leads one to expect.
    pub expected: f64,
    /// The highest statistic, as a share of its limit.
    pub statistic: f64,
}

/// A point as levels.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Reading {
    pub row: u64,
    pub time: f64,
    pub level: f64,
    pub expected: f64,
    pub statistic: f64,
}

impl Point {
    #[inline]
    fn extend(&mut self, later: &Point) {
        *self = Point {
            amount: self.amount + later.amount,
            span: self.span + later.span,
            expected: self.expected + later.expected,
            statistic: self.statistic.max(later.statistic),
            ..*later
        };
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Timeline {
    points: Vec<Point>,
    last: Point,
    filled: u64,
    /// The observations in one point. It doubles whenever the points run out.
    width: u64,
}

impl Timeline {
    pub fn new(width: u64) -> Self {
        Self { points: Vec::new(), last: Point::default(), filled: 0, width }
    }

    #[inline]
    pub fn push(&mut self, observation: &Point) {
        self.last.extend(observation);
        self.filled += 1;
        if self.filled >= self.width {
            self.points.push(std::mem::take(&mut self.last));
            self.filled = 0;
            if self.points.len() >= MAX_POINTS {
                self.halve();
            }
        }
    }

    fn halve(&mut self) {
        let merged = |pair: &[Point]| {
            let mut point = pair[0];
            point.extend(&pair[1]);
            point
        };
        self.points = self.points.chunks_exact(2).map(merged).collect();
        self.width = self.width.saturating_mul(2);
    }

    /// The points. A short remainder joins the last, where it cannot pass for a spike.
    pub fn points(&self) -> Vec<Reading> {
        let mut points = self.points.clone();
        match points.last_mut() {
            _ if self.filled == 0 => {}
            Some(point) if self.filled < self.width / 2 => point.extend(&self.last),
            _ => points.push(self.last),
        }
        let read = |&Point { row, time, amount, span, expected, statistic }: &Point| Reading {
            row,
            time,
            level: amount / span,
            expected: expected / span,
            statistic,
        };
        points.iter().map(read).collect()
    }
}
