//! The change positions that can still be the likeliest, on one side of the baseline.
//!
//! A window's log-likelihood ratio is convex in its length and its sum, so the best window starts at a vertex
//! of the convex hull of the running sum. The hull is kept as its edges: stretches of observations whose means
//! lie ever further from the baseline. A healthy stream of n observations leaves about ln(n) / 2 of them.

use serde::{Deserialize, Serialize};

use super::ceiling::Ceiling;
use crate::{Result, ensure};

/// The most change positions that one side keeps.
pub const MAX_CANDIDATES: usize = 4096;

/// Consecutive observations.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stretch {
    pub count: f64,
    pub sum: f64,
}

impl Stretch {
    #[inline(always)]
    pub fn joined(self, other: Self) -> Self {
        Self { count: self.count + other.count, sum: self.sum + other.sum }
    }

    #[inline(always)]
    pub fn mean(self) -> f64 {
        self.sum / self.count
    }
}

#[derive(Debug, Clone, Copy)]
struct Edge {
    stretch: Stretch,
    /// The ceilings of this edge and all before it, added up. No window within them has a larger ratio.
    ceiling: f64,
}

/// How many edges a new observation swallows is a coin toss, which a processor cannot predict. So this many
/// are tried at once, with no branch.
const DEPTH: usize = 4;

/// The hull for rises if `UPPER`, else for falls.
#[derive(Debug, Clone)]
pub struct Hull<const UPPER: bool> {
    baseline: Stretch,
    /// `DEPTH` places of NaN, which nothing joins; a stretch at the baseline, so long that it swallows all
    /// that joins it without a trace; the edges, up to `last`; and spare room.
    edges: Vec<Edge>,
    last: usize,
}

impl<const UPPER: bool> Hull<UPPER> {
    pub fn new(baseline: f64) -> Self {
        let edge = |count: f64| Edge { stretch: Stretch { count, sum: count * baseline }, ceiling: 0.0 };
        let mut edges = vec![edge(f64::NAN); 3 * DEPTH];
        edges[DEPTH] = edge(2.0_f64.powi(600));
        Self { baseline: edge(1.0).stretch, edges, last: DEPTH }
    }

    pub fn clear(&mut self) {
        self.last = DEPTH;
    }

    #[inline(always)]
    fn edges(&self) -> &[Edge] {
        &self.edges[DEPTH + 1..=self.last]
    }

    /// No window of the observations so far has a larger ratio.
    #[inline(always)]
    pub fn ceiling(&self) -> f64 {
        self.edges[self.last].ceiling
    }

    pub fn stretches(&self) -> Vec<Stretch> {
        self.edges().iter().map(|edge| edge.stretch).collect()
    }

    /// Whether the mean of `later` lies no further out on this side than that of `earlier`.
    #[inline(always)]
    fn joins(later: Stretch, earlier: Stretch) -> bool {
        let (later, earlier) = (later.sum * earlier.count, earlier.sum * later.count);
        if UPPER { later <= earlier } else { later >= earlier }
    }

    /// Adds the next observations, and returns a ceiling on the ratio of every window that ends with them.
    #[inline(always)]
    pub fn push(&mut self, mut stretch: Stretch, ceiling: &Ceiling) -> f64 {
        let mut last = self.last;
        loop {
            let near = &self.edges[last + 1 - DEPTH..][..DEPTH];
            let (mut windows, mut joining, mut joined) = ([stretch; DEPTH + 1], true, 0);
            for depth in 0..DEPTH {
                let edge = near[DEPTH - 1 - depth].stretch;
                joining &= Self::joins(windows[depth], edge);
                joined += usize::from(joining);
                windows[depth + 1] = windows[depth].joined(edge);
            }
            (stretch, last) = (windows[joined], last - joined);
            if joined < DEPTH {
                break;
            }
        }
        let total = self.edges[last].ceiling + ceiling.of(stretch.count, stretch.sum);
        self.last = last + 1;
        self.edges[last + 1] = Edge { stretch, ceiling: total };
        if last + 2 < self.edges.len() { total } else { self.make_room(ceiling) }
    }

    #[cold]
    #[inline(never)]
    fn make_room(&mut self, ceiling: &Ceiling) -> f64 {
        if self.edges().len() > MAX_CANDIDATES {
            self.thin(ceiling);
        } else {
            self.edges.push(self.edges[0]);
        }
        self.ceiling()
    }

    /// Drops the positions that part the most alike neighbours. Only a drift with next to no noise, under a
    /// limit too high to end it, fills the hull; the statistic is then low by about 1e-7 of itself.
    fn thin(&mut self, ceiling: &Ceiling) {
        let stretches = self.stretches();
        let contrast = |pair: &[Stretch]| match pair {
            [a, b] => a.count * b.count / (a.count + b.count) * (a.mean() - b.mean()).powi(2),
            _ => f64::INFINITY,
        };
        let mut contrasts: Vec<f64> = stretches.chunks(2).map(contrast).collect();
        let cut = *contrasts.select_nth_unstable_by(MAX_CANDIDATES / 8, f64::total_cmp).1;
        self.clear();
        for pair in stretches.chunks(2) {
            let parts = match pair {
                [a, b] if contrast(pair) <= cut => &[a.joined(*b)],
                _ => pair,
            };
            for &stretch in parts {
                self.push(stretch, ceiling);
            }
        }
    }

    /// Shows `judge` each window, made of the latest edges and then `open`, whose ratio may pass `bar`.
    /// `judge` returns the bar from then on.
    #[inline(always)]
    pub fn search(
        &self,
        open: Stretch,
        mut bar: f64,
        ceiling: &Ceiling,
        mut judge: impl FnMut(Stretch) -> f64,
    ) {
        let mut window = open;
        let mut edges = self.edges().iter().rev();
        loop {
            let counts = !Self::joins(window, self.baseline);
            let most = if counts { ceiling.of(window.count, window.sum) } else { 0.0 };
            if most > bar {
                bar = judge(window);
            }
            match edges.next() {
                Some(edge) if most + edge.ceiling > bar => window = window.joined(edge.stretch),
                _ => return,
            }
        }
    }

    /// Takes saved stretches, and refuses those that are no hull.
    pub fn restore(&mut self, stretches: &[Stretch], ceiling: &Ceiling) -> Result<()> {
        ensure!(stretches.len() <= MAX_CANDIDATES, "the saved state holds too many change positions");
        self.clear();
        for &stretch in stretches {
            self.push(stretch, ceiling);
        }
        ensure!(self.edges().len() == stretches.len(), "the saved change positions are out of order");
        Ok(())
    }
}
