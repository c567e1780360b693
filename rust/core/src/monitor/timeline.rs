//! A signal's whole course in a bounded number of points, for plots.

use bytemuck::{Pod, Zeroable};

use super::statistics::{WITHIN_95, gamma_quantile};

/// About as many points as a plot is wide.
pub const MAX_POINTS: usize = 600;

/// The weight of the latest cell in the running mean of normal amounts.
const RECENT: f64 = 0.01;

/// A band is no wider than this relative variance makes it, beyond which the gamma quantile is poor.
const MOST_VARIANCE: f64 = 4.0;

/// This share of a mean cell is added to both sides of a cell's ratio, so that empty nights are no extremes.
const CUSHION: f64 = 0.1;

/// The sums over a stretch of observations.
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Point {
    /// The last row of the stretch, and its time.
    pub row: u64,
    pub time: f64,
    pub amount: f64,
    pub span: f64,
    /// The amount that is normal.
    pub expected: f64,
    /// The highest statistic, as a share of its limit.
    pub statistic: f32,
    /// The least and the greatest ratio of a cell's amount to normal.
    pub extremes: [f32; 2],
    pub cells: u32,
}

/// A point as levels, with the band in which 95% of healthy points lie, and the extremes within it.
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Reading {
    pub row: f64,
    pub time: f64,
    pub level: f64,
    pub expected: f64,
    pub statistic: f64,
    pub band: [f64; 2],
    pub extremes: [f64; 2],
}

impl Point {
    #[inline(always)]
    pub fn add(&mut self, row: u64, time: f64, [amount, span, expected]: [f64; 3]) {
        (self.row, self.time) = (row, time);
        self.amount += amount;
        self.span += span;
        self.expected += expected;
    }

    fn extend(&mut self, later: &Point) {
        let extremes = [self.extremes[0].min(later.extremes[0]), self.extremes[1].max(later.extremes[1])];
        *self = Point {
            amount: self.amount + later.amount,
            span: self.span + later.span,
            expected: self.expected + later.expected,
            statistic: self.statistic.max(later.statistic),
            extremes: if self.cells == 0 { later.extremes } else { extremes },
            cells: self.cells.saturating_add(later.cells),
            ..*later
        };
    }
}

/// Observations go to cells of a fixed width, and cells to points that widen as the log grows.
#[derive(Debug, Clone)]
pub struct Timeline {
    pub points: Vec<Point>,
    pub last: Point,
    pub cell: Point,
    /// The width of a cell, and where the present one ends: in time, or in rows where there is none.
    pub width: f64,
    pub ends_at: f64,
    /// The cells in one point. It doubles whenever the points run out.
    pub cells: u32,
    /// The running mean of the cells' normal amounts.
    pub usual: f64,
}

impl Timeline {
    pub fn new(width: f64) -> Self {
        Self::with_points(Vec::new(), width, 1)
    }

    pub fn with_points(points: Vec<Point>, width: f64, cells: u32) -> Self {
        Self {
            points,
            last: Point::default(),
            cell: Point::default(),
            width,
            ends_at: f64::MIN,
            cells,
            usual: 0.0,
        }
    }

    /// Moves on to a position, which ends the present cell if it lies beyond.
    #[inline(always)]
    pub fn reach(&mut self, position: f64) {
        if position >= self.ends_at {
            self.close_cell();
            self.ends_at = position + self.width;
        }
    }

    #[inline(always)]
    pub fn add(&mut self, row: u64, time: f64, sums: [f64; 3]) {
        self.cell.add(row, time, sums);
    }

    #[inline]
    pub fn note(&mut self, statistic: f64) {
        self.cell.statistic = self.cell.statistic.max(statistic.min(1.0) as f32);
    }

    #[inline(never)]
    fn close_cell(&mut self) {
        if !(self.cell.span > 0.0) {
            return;
        }
        let cell = std::mem::take(&mut self.cell);
        self.usual += (cell.expected - self.usual) * if self.usual > 0.0 { RECENT } else { 1.0 };
        let cushion = CUSHION * self.usual + f64::MIN_POSITIVE;
        let ratio = ((cell.amount + cushion) / (cell.expected + cushion)).min(1e30) as f32;
        self.last.extend(&Point { extremes: [ratio; 2], cells: 1, ..cell });
        if self.last.cells >= self.cells {
            self.points.push(std::mem::take(&mut self.last));
        }
        if self.points.len() >= MAX_POINTS {
            let merged = |pair: &[Point]| {
                let mut point = pair[0];
                point.extend(&pair[1]);
                point
            };
            self.points = self.points.chunks_exact(2).map(merged).collect();
            self.cells = self.cells.saturating_mul(2);
        }
    }

    /// The points, less a `floor` that was added to each observation. `variance` is that of a healthy point's
    /// ratio, from its normal amount and its time. A short remainder joins the last point, where it cannot
    /// pass for a spike.
    pub fn readings(&self, floor: f64, variance: impl Fn(f64, f64) -> f64) -> Vec<Reading> {
        let (mut points, mut rest) = (self.points.clone(), self.last);
        if self.cell.span > 0.0 {
            let extremes = if rest.cells == 0 { [1.0; 2] } else { rest.extremes };
            rest.extend(&Point { extremes, ..self.cell });
        }
        match points.last_mut() {
            _ if !(rest.span > 0.0) => {}
            Some(point) if rest.cells < self.cells.div_ceil(2) => point.extend(&rest),
            _ => points.push(rest),
        }
        let read = |point: &Point| {
            let (level, expected) = (point.amount / point.span, point.expected / point.span);
            let spread = variance(point.expected, f64::from(point.cells.max(1)) * self.width);
            let less = |level: f64| (level - floor).max(0.0);
            let [least, most] = point.extremes.map(|ratio| expected * f64::from(ratio));
            Reading {
                row: point.row as f64,
                time: point.time,
                level: less(level),
                expected: less(expected),
                statistic: point.statistic.into(),
                band: band(expected, spread).map(less),
                extremes: if point.cells > 1 { [least.min(level), most.max(level)] } else { [level; 2] }
                    .map(less),
            }
        };
        points.iter().map(read).collect()
    }
}

/// The range of 95% of the levels that scatter about a mean with this relative variance.
pub fn band(mean: f64, variance: f64) -> [f64; 2] {
    [-WITHIN_95, WITHIN_95].map(|z| mean * gamma_quantile(variance.min(MOST_VARIANCE), z))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_outage_stays_visible_in_a_long_log() {
        let mut timeline = Timeline::new(1.0);
        for row in 0..100_000u32 {
            timeline.reach(row.into());
            timeline.add(row.into(), row.into(), [if row == 54_321 { 0.0 } else { 50.0 }, 1.0, 50.0]);
        }
        let readings = timeline.readings(0.0, |_, _| 0.0);
        let dips: Vec<_> = readings.iter().filter(|reading| reading.extremes[0] < 10.0).collect();
        assert!(readings.len() <= MAX_POINTS && dips.len() == 1);
        assert!(dips[0].level > 49.0 && (54_321.0..54_600.0).contains(&dips[0].row));
    }
}
