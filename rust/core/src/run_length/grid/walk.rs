//! A chart's statistic as a walk over cells.

use std::collections::HashMap;

/// The most cells in a grid.
const MAX_CELLS: usize = 300_000;

/// The most steps between exact points. A grid with more moves than this is refused anyway.
const MAX_LINKS: usize = 3_000_000;

/// What happens at an end of a walk's range.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum End {
    /// Passing this value raises an alarm.
    Alarm(f64),
    /// The walk is held at this value.
    Floor(f64),
}

impl End {
    fn value(self) -> f64 {
        let (Self::Alarm(value) | Self::Floor(value)) = self;
        value
    }
}

/// The recursion `z = keep * z + gain * evidence - drift`, with `z` taken as uniform within each cell.
///
/// State 0 is the low end itself, the cells follow, and then comes the high end. After those come the exact
/// points, of which [`Walk::start`] is the first, and last [`Walk::alarm`].
#[derive(Debug, Clone)]
pub struct Walk {
    keep: f64,
    gain: f64,
    drift: f64,
    ends: (End, End),
    edges: Vec<f64>,
    points: Vec<Point>,
    /// Whether the paths from [`Walk::rest`] lead to the points, as those from the start do.
    recurs: bool,
    /// About how many observations it takes the walk to forget its start.
    pub(super) memory: f64,
}

/// A value of the evidence, or a narrow range of values around their mean.
#[derive(Debug, Clone, Copy)]
pub(super) struct Evidence {
    mean: f64,
    half_width: f64,
}

impl Evidence {
    pub fn exactly(value: f64) -> Self {
        Self { mean: value, half_width: 0.0 }
    }

    pub fn between(left: f64, mean: f64, right: f64) -> Self {
        Self { mean, half_width: (mean - left).min(right - mean) }
    }
}

/// A value that the walk is likely to take exactly, soon after its start.
#[derive(Debug, Clone)]
struct Point {
    value: f64,
    /// The evidence that leads to another point, with that point's state.
    onward: Vec<(f64, usize)>,
}

impl Walk {
    /// `width` gives the width of the cell that begins at a value. `None` if there would be too many cells.
    pub fn new(
        (keep, gain, drift): (f64, f64, f64),
        origin: f64,
        ends: (End, End),
        width: impl Fn(f64) -> f64,
        memory: f64,
    ) -> Option<Self> {
        let (mut edge, top) = (ends.0.value(), ends.1.value());
        let mut edges = vec![edge];
        while edge < top || edges.len() == 1 {
            edge += width(edge);
            edges.push(edge);
            if edges.len() > MAX_CELLS {
                return None;
            }
        }
        // A sliver of a cell at an upper limit would make each grid's error differ from the last one's by chance.
        let (bottom, last) = (edges[0], edges.len() - 1);
        if matches!(ends.0, End::Floor(_)) && edge > top {
            edges
                .iter_mut()
                .for_each(|inner| *inner = bottom + (*inner - bottom) * ((top - bottom) / (edge - bottom)));
        }
        edges[last] = top;
        let points = vec![Point { value: origin, onward: Vec::new() }];
        Some(Self { keep, gain, drift, ends, edges, points, recurs: false, memory })
    }

    /// Follows exactly every path from the start whose chance is at least `least`, given the `chances` of
    /// whole-number evidence. Such paths put jumps into the run length that no grid would resolve.
    pub(super) fn follow_likely_paths(&mut self, chances: &[f64], least: f64) {
        let likely: Vec<_> = (0_u32..).zip(chances).filter(|&(_, &chance)| chance >= least).collect();
        let (mut reached, mut point) = (vec![1.0], 0);
        while point < self.points.len() && (self.points.len() as f64) < 20.0 / least {
            for &(evidence, chance) in &likely {
                let evidence = f64::from(evidence);
                let value = self.keep * self.points[point].value + self.gain * evidence - self.drift;
                if reached[point] * chance >= least
                    && value > self.ends.0.value()
                    && value < self.ends.1.value()
                {
                    let state = self.states();
                    self.points[point].onward.push((evidence, state));
                    self.points.push(Point { value, onward: Vec::new() });
                    reached.push(reached[point] * chance);
                }
            }
            point += 1;
        }
    }

    /// Whether this is a cumulative sum, which starts afresh whenever it is held at zero.
    pub(super) fn is_sum(&self) -> bool {
        self.keep == 1.0
    }

    /// Follows a sum of whole numbers below `values` exactly for the first steps of every cycle, in about twice
    /// as many points as there are cells. Each of those points puts a jump into the run length.
    pub(super) fn follow_cycles(&mut self, values: usize) {
        let (start, (bottom, top)) = (self.start(), (self.ends.0.value(), self.ends.1.value()));
        // The points of the latest step, and the total of the evidence at the first of them.
        let (mut latest, mut lowest) = (0..1, 0.0);
        let mut links = 0;
        for steps in 1..=2 * start {
            let fall = steps as f64 * self.drift;
            let least = (((bottom + fall) / self.gain).floor() + 1.0).max(0.0);
            let count = (((top + fall) / self.gain).ceil() - least).max(0.0) as usize;
            let next = self.points.len()..self.points.len() + count;
            links += latest.len() * count.min(values + 1);
            if next.end > 2 * start || links > MAX_LINKS {
                break;
            }
            for (point, total) in latest.zip(0_u32..) {
                let evidence = |place: usize| least + place as f64 - (lowest + f64::from(total));
                let [first, end] =
                    [0, values + 1].map(|value| ((value as f64 - evidence(0)) as usize).min(count));
                self.points[point].onward =
                    (first..end).map(|place| (evidence(place), start + next.start + place)).collect();
            }
            let value = |place: usize| self.gain * (least + place as f64) - fall;
            self.points.extend((0..count).map(|place| Point { value: value(place), onward: Vec::new() }));
            (latest, lowest) = (next, least);
        }
        self.recurs = true;
    }

    #[inline]
    pub(super) fn states(&self) -> usize {
        self.start() + self.points.len()
    }

    /// The state before the first observation. It is also the number of states within the range.
    #[inline]
    pub(super) fn start(&self) -> usize {
        self.edges.len() + 1
    }

    #[inline]
    pub(super) fn alarm(&self) -> usize {
        self.states()
    }

    /// The state of a sum that is at zero.
    pub(super) fn rest(&self) -> usize {
        if matches!(self.ends.0, End::Floor(_)) { 0 } else { self.edges.len() }
    }

    pub(super) fn alarms_low(&self) -> bool {
        matches!(self.ends.0, End::Alarm(_))
    }

    /// The evidence past which every state is carried beyond the high end.
    pub(super) fn saturation(&self) -> f64 {
        (self.ends.1.value() + self.drift - self.keep * self.edges[0]) / self.gain
    }

    /// The evidence short of which every state is carried below the low end.
    pub(super) fn onset(&self) -> f64 {
        (self.edges[0] + self.drift - self.keep * self.ends.1.value()) / self.gain
    }

    /// How finely the cells resolve evidence of this size.
    pub(super) fn resolution(&self, evidence: f64) -> f64 {
        // Rare, large values need the usual resolution if they can raise an alarm.
        let highest = if matches!(self.ends.1, End::Alarm(_)) { self.points[0].value } else { f64::INFINITY };
        let value = (self.edges[0] + self.gain * evidence).min(highest);
        let cell = self.edges.partition_point(|&edge| edge <= value);
        // The last cell may be a sliver.
        let cell = cell.min(self.edges.len() - 2).max(1);
        (self.edges[cell] - self.edges[cell - 1]) / self.gain
    }

    /// Calls `emit(own, theirs, share)` for each share of this walk's points, ends or cells that lies in one of
    /// the `other`'s. What lies beyond its range goes to its nearest cell.
    pub(super) fn overlaps(&self, other: &Self, mut emit: impl FnMut(usize, usize, f64)) {
        emit(0, 0, 1.0);
        emit(self.start(), other.start(), 1.0);
        let places = (other.start()..).zip(&other.points).skip(1);
        let places: HashMap<u64, usize> =
            places.map(|(state, point)| (point.value.to_bits(), state)).collect();
        for (own, point) in (self.start()..).zip(&self.points).skip(1) {
            let cell =
                || other.edges.partition_point(|&edge| edge <= point.value).clamp(1, other.edges.len() - 1);
            emit(own, places.get(&point.value.to_bits()).copied().unwrap_or_else(cell), 1.0);
        }
        emit(self.edges.len(), other.edges.len(), 1.0);
        let (inner, mut cell) = (&other.edges[1..other.edges.len() - 1], 0);
        for (own, pair) in (1..).zip(self.edges.windows(2)).filter(|(_, pair)| pair[1] > pair[0]) {
            let mut left = pair[0];
            while let Some(&edge) = inner.get(cell).filter(|&&edge| edge < pair[1]) {
                emit(own, cell + 1, (edge - left).max(0.0) / (pair[1] - pair[0]));
                (left, cell) = (left.max(edge), cell + 1);
            }
            emit(own, cell + 1, (pair[1] - left) / (pair[1] - pair[0]));
        }
    }

    /// Calls `emit(state, share)`, by rising state, for where `evidence` takes state `from`. `cursor` is a
    /// cell near the answer: keep one per value of the evidence, and go through the states in order.
    #[inline(always)]
    pub(super) fn spread(
        &self,
        from: usize,
        evidence: Evidence,
        cursor: &mut usize,
        mut emit: impl FnMut(usize, f64),
    ) {
        let from = if self.recurs && from == self.rest() { self.start() } else { from };
        let (edges, cells) = (&self.edges, self.edges.len() - 1);
        let (left, right) = match from.checked_sub(self.start()).map(|point| &self.points[point]) {
            Some(point) => match point.onward.iter().find(|onward| onward.0 == evidence.mean) {
                Some(&(_, state)) => return emit(state, 1.0),
                None => (point.value, point.value),
            },
            None => (edges[from.max(1) - 1], edges[from.min(cells)]),
        };
        let shift = self.gain * evidence.mean - self.drift;
        let (mut left, mut right) = (self.keep * left + shift, self.keep * right + shift);
        // A range of evidence must not meet a limit as a single value would: all at once or not at all.
        let extra = (self.gain * evidence.half_width - (right - left) / 2.0).max(0.0);
        (left, right) = (left - extra, right + extra);
        let (bottom, top) = (edges[0], edges[cells]);
        let below = if self.alarms_low() { self.alarm() } else { 0 };
        let above = if matches!(self.ends.1, End::Alarm(_)) { self.alarm() } else { cells + 1 };
        if left > top {
            return emit(above, 1.0);
        }
        if right < bottom {
            return emit(below, 1.0);
        }
        let seek = |cursor: &mut usize, value: f64| {
            while *cursor > 0 && edges[*cursor] > value {
                *cursor -= 1;
            }
            while *cursor + 1 < cells && edges[*cursor + 1] <= value {
                *cursor += 1;
            }
        };
        if from < self.start() {
            seek(cursor, left);
        } else {
            *cursor = edges[1..cells].partition_point(|&edge| edge <= left);
        }
        if left == right {
            // A point has met the limits exactly. Widening it to a cell keeps its mean.
            let half = (edges[*cursor + 1] - edges[*cursor]) / 2.0;
            (left, right) = ((left - half).max(bottom), (right + half).min(top));
            seek(cursor, left);
            if left == right {
                return emit(*cursor + 1, 1.0);
            }
        }
        let density = 1.0 / (right - left);
        if left < bottom {
            emit(below, (bottom - left) * density);
        }
        for cell in (*cursor..cells).take_while(|&cell| edges[cell] < right) {
            emit(cell + 1, (right.min(edges[cell + 1]) - left.max(edges[cell])) * density);
        }
        if right > top {
            emit(above, (right - top) * density);
        }
    }
}
