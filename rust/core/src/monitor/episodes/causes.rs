//! One incident is one episode: which changes explain which.

use crate::monitor::signals::Signal;

/// A cause that has ended explains its effects for up to this many times its own length: long enough to drain
/// at a utilization of 0.95 where the backlog is seen, and of 0.75 where it is not.
const DRAINING: f64 = 20.0;
const UNSEEN_DRAINING: f64 = 3.0;

/// A backlog that has grown to this multiple of what a cause left, and so many jobs more, has another cause.
const OTHER_CAUSE: (f64, f64) = (2.0, 10.0);

/// Nothing explains completions below this share of the arrivals.
pub const KEEPING_UP: f64 = 0.6;

/// Whether a change fills the queue (0) or empties it (1).
pub fn pressure(signal: Signal, up: bool) -> usize {
    let is_supply = matches!(signal, Signal::Capacity | Signal::CompletionRate);
    usize::from(up == is_supply)
}

/// Whether a change in one signal accounts for a change in another.
pub fn explains((cause, cause_up): (Signal, bool), (effect, up): (Signal, bool)) -> bool {
    use Signal::*;
    let is_alike = pressure(cause, cause_up) == pressure(effect, up);
    match (cause, effect) {
        (ArrivalRate, CompletionRate) => cause_up == up,
        (
            ArrivalRate | ServiceTime | Capacity | CompletionRate,
            QueueDepth | WaitingTime | ResponseTime | Abandonment,
        ) => is_alike,
        // A few completions less may show in the depth first.
        (WaitingTime, Abandonment | WaitingTime)
        | (Abandonment, Abandonment)
        | (QueueDepth, CompletionRate) => is_alike,
        _ => false,
    }
}

pub fn is_effect(signal: Signal) -> bool {
    [true, false].into_iter().any(|up| explains((Signal::ArrivalRate, up), (signal, true)))
}

/// What a cause has left behind.
#[derive(Debug, Clone, Copy)]
pub struct Aftermath {
    pub pressure: usize,
    pub until: f64,
    /// The backlog when the cause ended.
    pub backlog: Option<f64>,
}

impl Aftermath {
    pub fn new(pressure: usize, length: f64, now: f64, backlog: Option<f64>) -> Self {
        let backlog = backlog.filter(|_| pressure == 0);
        Self {
            pressure,
            until: now + length * if backlog.is_some() { DRAINING } else { UNSEEN_DRAINING },
            backlog,
        }
    }

    /// It is over when the backlog is back at its `usual` size, or has doubled for some other reason.
    pub fn lasts(&self, now: f64, backlog: Option<f64>, usual: f64) -> bool {
        now < self.until
            && self
                .backlog
                .zip(backlog)
                .is_none_or(|(then, now)| now > usual && now < OTHER_CAUSE.0 * then + OTHER_CAUSE.1)
    }

    /// A backlog that drains also makes for more completions.
    pub fn explains(&self, signal: Signal, up: bool) -> bool {
        match signal {
            Signal::CompletionRate => up && self.pressure == 0,
            _ => pressure(signal, up) == self.pressure,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Signal::*;
    use super::*;

    #[test]
    fn causes_explain_only_what_they_would_bring_about() {
        assert!(explains((Capacity, false), (WaitingTime, true)));
        assert!(explains((CompletionRate, false), (QueueDepth, true)));
        assert!(!explains((ArrivalRate, false), (WaitingTime, true)));
        assert!(!explains((ArrivalRate, true), (CompletionRate, false)));
        assert!(!explains((ArrivalRate, true), (ServiceTime, true)));
        assert!(is_effect(Abandonment) && !is_effect(Capacity));
    }
}
