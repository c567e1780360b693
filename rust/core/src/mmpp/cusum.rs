//! The two CUSUM estimators of Burkatovskaya, Kabanova and Vorobeychikov.

use serde::{Deserialize, Serialize};

use super::{CHECK_EVERY, Events, Fit, Path, Settings};
use crate::error::MAX_MAGNITUDE;
use crate::{Control, Result};

/// What each gap is compared with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Algorithm {
    /// The gap `lag` events earlier: the paper's Algorithm 1.
    Lagged,
    /// The mean gap: Algorithm 2. It uses only the limits of its [`Settings`].
    Mean,
}

/// An event: its position in the stream, and its time.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Mark {
    pub event: u64,
    pub time: f64,
}

/// A change of state. It lies at the start of the first gap that lifted its sum from zero.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Switch {
    /// The position in the stream of the event at which it lies.
    pub event: u64,
    pub time: f64,
    /// The state that begins.
    pub state: usize,
}

/// The two sums, and the totals of the segments that they have closed. Index `i` is about state `i`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Tracker {
    pub sums: [f64; 2],
    /// Where each sum left zero.
    rises: [Option<Mark>; 2],
    /// The start of the open segment, and its state once a switch has told it.
    pub opened: Mark,
    pub state: Option<usize>,
    pub latest: Mark,
    events: [u64; 2],
    durations: [f64; 2],
    exits: [u64; 2],
}

impl Tracker {
    pub fn new(time: f64, initial_sum: f64) -> Self {
        let first = Mark { event: 0, time };
        Self {
            sums: [initial_sum; 2],
            rises: [None; 2],
            opened: first,
            state: None,
            latest: first,
            events: [0; 2],
            durations: [0.0; 2],
            exits: [0; 2],
        }
    }

    /// Takes an event whose gap has nothing to be compared with.
    #[inline]
    pub fn pass(&mut self, time: f64) {
        self.latest = Mark { event: self.latest.event + 1, time };
    }

    /// Takes an event whose gap is `excess` longer than what it is compared with.
    #[inline]
    pub fn step(&mut self, time: f64, excess: f64, drift: f64, limits: [f64; 2]) -> Option<Switch> {
        let start = self.latest;
        self.pass(time);
        let mut found = None;
        for (state, increment) in [excess - drift, -excess - drift].into_iter().enumerate() {
            let sum = self.sums[state] + increment;
            let rise = self.rises[state].unwrap_or(start);
            let running = sum > 0.0 && sum < limits[state];
            (self.sums[state], self.rises[state]) = if running { (sum, Some(rise)) } else { (0.0, None) };
            if sum >= limits[state] && found.is_none() {
                found = self.leave(state, rise);
            }
        }
        found
    }

    /// Closes the open segment, unless that repeats the last switch or does not come after it.
    fn leave(&mut self, state: usize, at: Mark) -> Option<Switch> {
        if self.state.is_none() && at.time <= self.opened.time {
            // A sum that rose from the very start tells the first state, and is no switch.
            self.state = Some(1 - state);
        }
        if self.state == Some(1 - state) || at.time <= self.opened.time {
            return None;
        }
        self.events[state] += at.event - self.opened.event;
        self.durations[state] += at.time - self.opened.time;
        self.exits[state] += 1;
        (self.opened, self.state) = (at, Some(1 - state));
        Some(Switch { event: at.event, time: at.time, state: 1 - state })
    }

    /// The rates and the switching rates, once some time has passed in each state.
    pub fn estimates(&self) -> Option<([f64; 2], [f64; 2])> {
        let (state, mut events, mut durations) = (self.state?, self.events, self.durations);
        events[state] += self.latest.event - self.opened.event;
        durations[state] += self.latest.time - self.opened.time;
        let per_time = |counts: [u64; 2]| [0, 1].map(|state| counts[state] as f64 / durations[state]);
        let (rates, switching_rates) = (per_time(events), per_time(self.exits));
        rates.iter().all(|rate| rate.is_finite()).then_some((rates, switching_rates))
    }

    /// Whether a stream could have led here.
    pub fn is_possible(&self, largest_sums: [f64; 2]) -> bool {
        let past = |mark: &Mark| {
            mark.event <= self.latest.event && (-MAX_MAGNITUDE..=self.latest.time).contains(&mark.time)
        };
        let ordered = |rise: &Mark| rise.time <= self.opened.time || rise.event > self.opened.event;
        let sound = |state: usize| {
            (0.0..=largest_sums[state]).contains(&self.sums[state])
                && self.rises[state].iter().all(|rise| past(rise) && ordered(rise))
                && (0.0..=4.0 * MAX_MAGNITUDE).contains(&self.durations[state])
                && self.exits[state] <= self.events[state]
        };
        self.latest.event < 1 << 62
            && self.latest.time <= MAX_MAGNITUDE
            && past(&self.opened)
            && self.events[0].checked_add(self.events[1]) == Some(self.opened.event)
            && self.state.map_or(self.opened.event == 0, |state| state < 2)
            && self.exits[0].abs_diff(self.exits[1]) <= 1
            && sound(0)
            && sound(1)
    }
}

/// Finds the switches, and estimates each rate as a count over the time in its state.
pub fn fit_cusum(
    events: &Events,
    algorithm: Algorithm,
    settings: &Settings,
    control: &Control,
) -> Result<Fit> {
    let (times, mean) = (events.times(), events.mean_gap());
    let (lag, drift) = if algorithm == Algorithm::Lagged { (settings.lag, settings.drift) } else { (0, 0.0) };
    let gap = |event: usize| times[event] - times[event - 1];
    let mut tracker = Tracker::new(times[0], drift);
    let mut switches = Vec::new();
    for (event, &time) in times.iter().enumerate().skip(1) {
        if event % CHECK_EVERY == 0 {
            control.check()?;
        }
        if event <= lag {
            tracker.pass(time);
            continue;
        }
        let excess = gap(event) - if algorithm == Algorithm::Lagged { gap(event - lag) } else { mean };
        if let Some(switch) = tracker.step(time, excess, drift, settings.limits) {
            switches.push((switch.event as usize, switch.time));
        }
    }
    let (Some((mut rates, mut switching_rates)), Some(last_state)) = (tracker.estimates(), tracker.state)
    else {
        return Ok(Fit::poisson(events));
    };
    let mut first_state = (last_state + switches.len()) % 2;
    if rates[0] < rates[1] {
        rates.reverse();
        switching_rates.reverse();
        first_state = 1 - first_state;
    }
    Ok(Fit { rates, switching_rates, path: Path::new(events, first_state, &switches) })
}
