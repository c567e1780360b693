//! The states that the arrivals went through.

use super::Events;

/// Segments of one state each, which alternate and cover the time from the first event to the last.
#[derive(Debug, Clone, PartialEq)]
pub struct Path {
    pub first_state: usize,
    /// The first event's time, every switch time, and the last event's time.
    pub bounds: Vec<f64>,
    /// The events in each segment, counting one at its end but not one at its start.
    pub events: Vec<usize>,
}

impl Path {
    /// Each switch is the position of the last event at or before it, and its time.
    pub(super) fn new(events: &Events, first_state: usize, switches: &[(usize, f64)]) -> Self {
        let times = events.times();
        let ends = || switches.iter().copied().chain([(events.gaps(), times[events.gaps()])]);
        let mut previous = 0;
        Self {
            first_state,
            bounds: [times[0]].into_iter().chain(ends().map(|(_, time)| time)).collect(),
            events: ends().map(|(event, _)| event - std::mem::replace(&mut previous, event)).collect(),
        }
    }
}
