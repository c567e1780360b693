//! Checked arrival times.

use std::borrow::Cow;

use super::{CHECK_EVERY, MAX_EVENTS};
use crate::error::{MAX_MAGNITUDE, positive};
use crate::{Control, Error, Result, ensure};

/// Arrival times in order. The first one only starts the clock.
///
/// A gap of zero would make the likelihood unbounded, so tied times are spread evenly over one tick of the
/// clock, which is taken to be the smallest positive gap.
#[derive(Debug, Clone)]
pub struct Events<'a> {
    times: Cow<'a, [f64]>,
    ties: usize,
}

impl<'a> Events<'a> {
    pub fn new(times: &'a [f64], control: &Control) -> Result<Self> {
        ensure!(times.len() <= MAX_EVENTS, "times may hold at most {MAX_EVENTS} values, got {}", times.len());
        let (mut previous, mut tick, mut ties) = (f64::NEG_INFINITY, f64::INFINITY, 0);
        for (position, &time) in times.iter().enumerate() {
            if position % CHECK_EVERY == 0 {
                control.check()?;
            }
            check_time(time, previous, position)?;
            if time == previous {
                ties += 1;
            } else if time - previous < tick {
                tick = time - previous;
            }
            previous = time;
        }
        let distinct = times.len() - ties;
        ensure!(distinct >= 2, "a rate needs at least 2 different times, got {distinct}");
        let mut times = Cow::Borrowed(times);
        if ties > 0 {
            spread_ties(times.to_mut(), tick);
        }
        let events = Self { times, ties };
        positive("the mean gap between the times", events.mean_gap())?;
        Ok(events)
    }

    /// The times, with ties spread.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// How many times equalled the one before.
    pub fn ties(&self) -> usize {
        self.ties
    }

    /// The number of gaps.
    pub fn gaps(&self) -> usize {
        self.times.len() - 1
    }

    pub fn mean_gap(&self) -> f64 {
        (self.times[self.gaps()] - self.times[0]) / self.gaps() as f64
    }
}

fn spread_ties(times: &mut [f64], tick: f64) {
    let mut ceiling = f64::INFINITY;
    for run in times.chunk_by_mut(|left, right| left == right).rev() {
        let (time, step) = (run[0], tick / run.len() as f64);
        for (place, slot) in run.iter_mut().enumerate() {
            *slot = (time + place as f64 * step).min(ceiling);
        }
        ceiling = time;
    }
}

/// Refuses a time that is not finite, or that comes before the previous one.
#[inline]
pub(super) fn check_time(time: f64, previous: f64, position: usize) -> Result<()> {
    if time >= previous && time.abs() <= MAX_MAGNITUDE {
        Ok(())
    } else {
        Err(fault(time, previous, position))
    }
}

#[cold]
fn fault(time: f64, previous: f64, position: usize) -> Error {
    let reason = if time.abs() <= MAX_MAGNITUDE {
        format!(
            "it is earlier than the time before it, {previous}. Sort the times; if they are gaps, sum them first"
        )
    } else {
        format!("times must be finite numbers, of a size up to {MAX_MAGNITUDE:e}. Drop missing values")
    };
    Error::Observation { position, value: time, reason }
}
