//! Durations that are under way, given out in the order in which they began.
//!
//! In the order of their ends, short jobs would come first whenever the load rises or a log is cut, and look
//! like a fall. A job that runs past a horizon steps out of line, so that it does not hold up the rest.

use super::Moment;
use super::line::Line;
use crate::monitor::statistics::quantile;

/// The horizon is this quantile of the baseline's durations, and at least this many means.
const HORIZON_QUANTILE: f64 = 0.99;
const HORIZON_MEANS: f64 = 4.0;

/// The tail of the law is a power fitted to this share of the longest durations.
const TAIL_SHARE: f64 = 0.05;

/// The law keeps this many quantiles below its tail.
const QUANTILES: usize = 38;

/// The index of the tail counts one more excess of this size, an exponential one, so that a short baseline
/// does not claim a light tail. It stays in a range in which the mean is finite.
const PRIOR_INDEX: f64 = 0.3;
const INDEX_RANGE: (f64, f64) = (0.05, 0.9);

/// The jobs past the horizon that are followed one by one. Older ones are only counted.
const MOST_OVERDUE: usize = 4096;

/// The law of a duration, as far as it takes to tell a long one from one that hangs.
#[derive(Debug, Clone, Default)]
pub struct Law {
    pub mean: f64,

    pub horizon: f64,
    pub quantiles: Vec<f64>,
    /// Where the tail begins, and its extreme-value index (Hill's estimator).
    pub tail: (f64, f64),
}

impl Law {
    pub fn new(mut durations: Vec<f64>) -> Self {
        if durations.is_empty() {
            return Self::default();
        }
        let size = durations.len() as f64;
        let mean = durations.iter().sum::<f64>() / size;

        durations.sort_unstable_by(f64::total_cmp);
        let at = |share: f64| durations[((share * size) as usize).min(durations.len() - 1)];
        let start = at(1.0 - TAIL_SHARE).max(mean);
        let longest = &durations[durations.partition_point(|&one| one <= start)..];
        let index = (longest.iter().map(|one| (one / start).ln()).sum::<f64>() + PRIOR_INDEX)
            / (longest.len() + 1) as f64;
        Self {
            mean,

            quantiles: (0..QUANTILES)
                .map(|step| at((step as f64 + 0.5) / QUANTILES as f64 * (1.0 - TAIL_SHARE)))
                .collect(),
            tail: (start, index.clamp(INDEX_RANGE.0, INDEX_RANGE.1)),
            horizon: quantile(&mut durations, HORIZON_QUANTILE).max(HORIZON_MEANS * mean),
        }
    }

    /// A law of which only the mean is known.
    pub fn of_mean(mean: f64) -> Self {
        Self { mean, horizon: HORIZON_MEANS * mean, ..Self::default() }
    }

    /// The chance that a job which is under way has been so for longer than `age`.
    pub fn older_than(&self, age: f64) -> f64 {
        let (start, index) = self.tail;
        let body: f64 = self.quantiles.iter().map(|one| (one - age).max(0.0)).sum();
        let beyond = age.max(start);
        let tail = beyond - age + beyond * (beyond / start).powf(-1.0 / index) * index / (1.0 - index);
        (((1.0 - TAIL_SHARE) * body / QUANTILES as f64 + TAIL_SHARE * tail) / self.mean).min(1.0)
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Running {
    pub of: Moment,
    pub start: f64,
    /// NaN until it is known.
    pub end: f64,
    pub hung: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Durations {
    pub law: Law,
    pub line: Line<Running>,
    /// The oldest first.
    pub overdue: Vec<Running>,
    /// No overdue job is known to end before this.
    pub next_end: Option<f64>,
    /// The jobs that hang, those that are no longer followed included.
    pub hung: usize,
}

impl Durations {
    pub fn new(law: Law) -> Self {
        Self { law, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.line.len()
    }

    #[inline(always)]
    pub fn begin(&mut self, of: Moment, start: f64, end: f64) {
        self.line.push(Running { of, start, end, hung: false });
    }

    /// Gives a job its end, which was not known when it began.
    pub fn finish(&mut self, row: u64, start: f64, end: f64) {
        let first = self.line.items().partition_point(|job| job.start < start);
        let mut same = self.line.items_mut()[first..].iter_mut().take_while(|job| job.start == start);
        if let Some(job) = same.find(|job| job.of.row == row) {
            job.end = end;
        } else if let Some(job) = self.overdue.iter_mut().find(|job| job.of.row == row) {
            (job.end, self.next_end) = (end, Some(end));
        } else {
            self.hung = self.hung.saturating_sub(1);
        }
    }

    /// The next job in line, if it has ended by `now` or has passed the horizon.
    #[inline(always)]
    pub fn next(&mut self, now: f64) -> Option<Running> {
        self.line.pop_if(|job| job.end <= now || now - job.start > self.law.horizon).copied()
    }

    /// Gives out each job that has ended by `now` and is next in line, or overdue.
    #[inline(always)]
    pub fn release(&mut self, now: f64, mut ended: impl FnMut(&Running)) {
        while let Some(job) = self.next_ended(now) {
            ended(&job);
        }
    }

    #[inline(always)]
    fn next_ended(&mut self, now: f64) -> Option<Running> {
        while let Some(job) = self.next(now) {
            if job.end <= now {
                return Some(job);
            }
            self.defer(job);
        }
        if self.next_end.is_some_and(|end| end <= now) { self.next_overdue(now) } else { None }
    }

    #[cold]
    fn next_overdue(&mut self, now: f64) -> Option<Running> {
        let job = self.overdue.iter().position(|job| job.end <= now).map(|at| self.overdue.remove(at));
        self.hung -= usize::from(job.is_some_and(|job| job.hung) && self.hung > 0);
        self.next_end = self.overdue.iter().map(|job| job.end).filter(|end| !end.is_nan()).reduce(f64::min);
        job
    }

    #[cold]
    fn defer(&mut self, job: Running) {
        if self.overdue.len() >= MOST_OVERDUE
            && let Some(oldest) = self.overdue.iter().position(|job| job.end.is_nan())
        {
            self.hung += usize::from(!self.overdue.remove(oldest).hung);
        }
        if !job.end.is_nan() {
            self.next_end = Some(self.next_end.map_or(job.end, |end| end.min(job.end)));
        }
        self.overdue.push(job);
    }

    /// The logarithm of the chance of so many jobs so old, on `servers` servers, at its least; and their
    /// number. Jobs take `slowdown` times as long as in the baseline.
    pub fn oddest(&self, now: f64, servers: f64, slowdown: f64) -> (f64, usize) {
        let (mut ways, mut oddest) = (0.0, (0.0, 0));
        for (older, job) in self.overdue.iter().filter(|job| !job.hung).enumerate() {
            ways += ((servers - older as f64).max(1.0) / (older + 1) as f64).ln();
            let chance = ways + (older + 1) as f64 * self.law.older_than((now - job.start) / slowdown).ln();
            if chance < oddest.0 {
                oddest = (chance, older + 1);
            }
        }
        oddest
    }

    /// Whether the oldest job that is not taken to hang began within a horizon of one that is.
    pub fn is_beside_hung(&self) -> bool {
        let next = self.overdue.iter().position(|job| !job.hung).filter(|&next| next > 0);
        next.is_some_and(|next| self.overdue[next].start - self.overdue[next - 1].start < self.law.horizon)
    }

    /// Takes so many of the oldest jobs to hang. Returns the youngest of them.
    pub fn give_up_on(&mut self, count: usize) -> Option<Running> {
        let jobs = self.overdue.iter_mut().filter(|job| !job.hung).take(count);
        jobs.fold(None, |_, job| {
            (job.hung, self.hung) = (true, self.hung + 1);
            Some(*job)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_age_of_an_exponential_job_is_exponential() {
        let law = Law::new((0..20_000).map(|step| -((f64::from(step) + 0.5) / 2e4).ln()).collect());
        for age in [0.0, 0.5, 2.0] {
            assert!((law.older_than(age) / (-age).exp() - 1.0).abs() < 0.1, "{age}");
        }
        assert!((1e-9..1e-3).contains(&law.older_than(20.0)), "the far tail errs on the heavy side");
    }

    #[test]
    fn a_short_job_waits_for_an_earlier_one_until_the_horizon() {
        let (mut running, mut order) = (Durations::new(Law::of_mean(1.0)), Vec::new());
        for (row, end) in [(0, 3.0), (1, 1.0), (2, 9.0), (3, 2.0)] {
            running.begin(Moment { row, time: 0.0 }, 0.0, end);
        }
        for now in [2.0, 3.0, 5.0, 9.0] {
            running.release(now, |job| order.push((job.of.row, now)));
        }
        assert_eq!(order, [(0, 3.0), (1, 3.0), (3, 5.0), (2, 9.0)]);
    }
}
