//! Two ways to choose the level.

use super::chain::Chain;
use super::factors::check_size;
use super::noda::Tilt;
use crate::error::{probability, within};
use crate::model::Queue;
use crate::{Control, Result, ensure};

/// The smallest level whose eigenvalue is at least `1 - epsilon`.
///
/// The eigenvalue at level `K` is below `1 - ε` exactly if the first `K + 1` pivots of `(1 - ε)I - P` are
/// positive. So one elimination tests every level in turn, and each level adds one row to the work of those
/// before it. No eigenvalue is computed.
pub fn quasi_stationary_level(queue: &Queue, epsilon: f64, control: &Control) -> Result<usize> {
    // The margin lets the exit probability of a level give that level again.
    let shift = within("epsilon", probability("epsilon", epsilon)?, 1e-30, 1.0)? * (1.0 + 1e-11);
    let chain = Chain::new(queue, control)?;
    let least = 1.0 - Tilt::new(&chain).limit;
    ensure!(
        epsilon > least,
        "no level reaches epsilon={epsilon:?}: at a utilization of {:?} the exit probability stays above {least:.6}",
        chain.utilization
    );
    // The eliminated row's sums from each column past its diagonal on, and the time that it stands for.
    let reach = chain.idle.probabilities().len().max(chain.support());
    let mut tails: Vec<f64> = (1..=reach).map(|length| chain.idle.at_least(length)).collect();
    let (mut time, mut level) = (1.0, 0);
    while tails[0] > shift * time {
        level += 1;
        check_size(level, chain.support())?;
        if level % 16 == 0 {
            control.check()?;
        }
        let multiple = chain.fall() / (tails[0] - shift * time);
        for rise in 1..reach {
            tails[rise - 1] = chain.busy.at_least(rise + 1) + multiple * tails[rise];
        }
        time = 1.0 + multiple * time;
    }
    Ok(level.max(lowest_level(queue)))
}

/// Below this level the smallest group alone takes an empty queue out, and no queue can stay.
pub(super) fn lowest_level(queue: &Queue) -> usize {
    queue.groups()[0].0 - 1
}

/// Neuts's choice: the smallest level that at most a share `epsilon` of all departures leave the queue above.
pub fn steady_state_level(queue: &Queue, epsilon: f64, control: &Control) -> Result<usize> {
    within("epsilon", probability("epsilon", epsilon)?, 1e-9, 1.0)?;
    let mut tail = 0.0;
    let passes = |share: &f64| {
        tail += share;
        tail > epsilon
    };
    Ok(queue.steady_state(None, control)?.iter().rposition(passes).unwrap_or(0))
}
