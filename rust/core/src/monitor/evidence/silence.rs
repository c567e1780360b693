//! Silence is its own evidence: no allowance for busy and slack days explains that nothing comes at all.

use crate::monitor::arithmetic::at_most;
use crate::monitor::statistics::Tail;

/// Silences get this share of a signal's false episodes.
const SHARE: f64 = 0.05;

#[derive(Debug, Clone)]
pub struct Silence {
    /// The jobs that have been due since the last one came.
    pub due: f64,
    /// So many due and none come is an incident.
    pub limit: f64,
    /// The jobs between two false episodes of this kind, and the jobs that have come.
    pub between: f64,
    pub seen: f64,
    pub past: Tail,
}

impl Silence {
    /// The signal may have a false episode every `between` jobs.
    pub fn new(between: f64) -> Self {
        Self { due: 0.0, limit: f64::MAX, between: between / SHARE, seen: 0.0, past: Tail::default() }
    }

    /// A rule that keeps a given limit.
    pub fn with_limit(limit: f64) -> Self {
        Self { limit: limit.min(f64::MAX), between: 0.0, ..Self::new(1.0) }
    }

    /// Sets the limit from the silences so far. It is never below that of Poisson arrivals.
    #[cold]
    pub fn set_limit(&mut self) {
        self.limit = self.past.limit(self.between / self.seen.max(1.0)).max(self.between.ln());
    }

    /// More jobs were due, and none came. Returns whether the silence has just become an incident.
    #[inline]
    pub fn lengthen(&mut self, due: f64) -> bool {
        let before = self.due;
        self.due += due;
        self.due > self.limit && before <= self.limit
    }

    /// Takes an observation of the baseline: so many `jobs` before a gap, or in an interval.
    #[inline(always)]
    pub fn recall(&mut self, jobs: f64, due: f64, is_gap: bool) {
        if jobs > 0.0 {
            self.end(jobs);
        }
        if is_gap || jobs == 0.0 {
            self.lengthen(due);
        }
    }

    /// Jobs have come.
    #[inline(always)]
    pub fn end(&mut self, jobs: f64) {
        self.seen += jobs;
        let due = std::mem::take(&mut self.due);
        if due > 0.0
            && self.past.record(at_most(due, self.limit))
            && self.limit < f64::MAX
            && self.between > 0.0
        {
            self.set_limit();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_for_poisson_arrivals_is_near_the_exact_one_whatever_one_outage_did() {
        let mut silence = Silence::new(1e6);
        for gap in (0..20_000).map(|step| -((f64::from(step) + 0.5) / 2e4).ln()).chain([5000.0]) {
            silence.lengthen(gap);
            silence.end(1.0);
        }
        silence.set_limit();
        let exact = (1e6 / SHARE).ln();
        assert!((exact..2.0 * exact).contains(&silence.limit), "{}", silence.limit);
        assert!(!silence.lengthen(exact - 1.0) && silence.lengthen(2.0 * exact) && !silence.lengthen(1.0));
    }
}
