//! From the probability of each state at each event to segments.

use super::expectation::Flow;
use super::{CHECK_EVERY, Events, Mmpp, Path};
use crate::{Control, Result};

/// Gives each event its more probable state, and puts each switch at its expected place in its gap. A long
/// gap between two fast events holds a slow segment if its middle is more probably slow.
///
/// `model` has the mean gap as its unit of time.
pub(super) fn decode(events: &Events, model: &Mmpp, fast: &[f64], control: &Control) -> Result<Path> {
    let (times, unit, flow) = (events.times(), events.mean_gap(), Flow::new(model));
    let state = |event: usize| usize::from(fast[event] < 0.5);
    let contrast = model.rates[0] + model.switching_rates[0] - model.rates[1] - model.switching_rates[1];
    let hides_slow = |gap: f64| {
        let half = flow.over(0.5 * gap / unit);
        half[0][1] * half[1][0] > half[0][0] * half[0][0]
    };
    let fast_part = |gap: f64| gap * truncated_mean(contrast * gap / unit);
    let mut switches = Vec::new();
    for (event, ends) in times.windows(2).enumerate() {
        if event % CHECK_EVERY == 0 {
            control.check()?;
        }
        let gap = ends[1] - ends[0];
        let leave = |length: f64| (event, (ends[0] + fast_part(length)).min(ends[1]));
        let enter = |length: f64| (event, (ends[1] - fast_part(length)).max(ends[0]));
        match (state(event), state(event + 1)) {
            (0, 1) => switches.push(leave(gap)),
            (1, 0) => switches.push(enter(gap)),
            (0, 0) if contrast * gap > unit && hides_slow(gap) => {
                switches.extend([leave(0.5 * gap), enter(0.5 * gap)])
            }
            _ => {}
        }
    }
    Ok(Path::new(events, state(0), &switches))
}

/// The mean of the density on 0..1 that is proportional to `exp(-rate * x)`.
fn truncated_mean(rate: f64) -> f64 {
    if rate.abs() < 1e-4 { 0.5 - rate / 12.0 } else { 1.0 / rate - 1.0 / rate.exp_m1() }
}
