//! The laws under which an alarm comes soon.

use super::table::{Form, Table};

/// The divergence between neighbouring tilts, summed over the observations that lead to an alarm. A path that
/// suits neither is then only about twice as rare as one that suits either.
const SPACING: f64 = 4.0;

/// The most tilts on one side. Only the lower tail of a very skewed law asks for more, and jumps cover that.
const MAX_TILTS: usize = 28;

/// The mean observations between two jumps, for each law with jumps.
const JUMP_GAPS: [f64; 2] = [2.0, 40.0];

/// A tail needs jumps only if it holds values rarer than this.
const RARE_VALUE: f64 = 1e-3;

/// A run that would take more observations than this cannot be afforded.
const MAX_DELAY: f64 = 1e6;

/// A backlog ends with a chance of two over its delay at each step, which this keeps well below one.
const SHORTEST_BACKLOG: f64 = 4.0;

/// What a proposal is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Rise,
    Fall,
    /// One value from far out in a tail. Where that tail is heavy, a tilt would leap to its very end.
    Jump,
    /// A queue grows, and a fall then takes over. With group arrivals a queue that drains looks lightly loaded.
    Backlog,
    /// A backlog drains at about its usual speed. A fall as mild would go on long after the queue is empty, so
    /// this one ends at random.
    Drain,
}

/// A law to draw from in place of the baseline's.
pub struct Proposal {
    pub role: Role,
    /// The chances of each table's values.
    pub chances: Vec<Vec<f64>>,
    /// About how many observations it takes to make a path as unlikely as an alarm.
    pub delay: f64,
    /// No milder tilt is tried on this side.
    pub is_slowest: bool,
}

/// The proposals for alarms whose chance is about `exp(-surprise)` and which build up within `horizon`
/// observations, and whether every side of every table has some.
pub fn proposals(form: Form, tables: &[Table], surprise: f64, horizon: f64) -> (Vec<Proposal>, bool) {
    let (mut found, mut is_complete) = (Vec::new(), true);
    let leaders = if form == Form::Pairs { tables } else { &tables[..1] };
    for (place, leader) in leaders.iter().enumerate().filter(|(_, leader)| leader.values.len() > 1) {
        // A queue's two laws change together, and a customer's two times apart.
        let change = |law: &dyn Fn(&Table) -> Vec<f64>| {
            let changed = |(other, table): (usize, &Table)| {
                if form != Form::Pairs || other == place { law(table) } else { table.chances.clone() }
            };
            tables.iter().enumerate().map(changed).collect()
        };
        for (role, sign) in [(Role::Rise, 1.0), (Role::Fall, -1.0)] {
            for (rung, tilt) in ladder(leader, sign, surprise, horizon).into_iter().enumerate() {
                let delay = (surprise / tilt.divergence).max(1.0);
                is_complete &= delay <= MAX_DELAY;
                if delay <= MAX_DELAY {
                    let chances = change(&|table| Tilt::new(table, tilt.slope).chances);
                    found.push(Proposal { role, chances, delay, is_slowest: rung == 0 });
                }
            }
            if leader.chances[end(leader, sign)] < RARE_VALUE {
                found.extend(JUMP_GAPS.map(|gap| Proposal {
                    role: Role::Jump,
                    chances: change(&|table| with_jumps(table, sign, surprise, 1.0 / gap)),
                    delay: 4.0 * gap,
                    is_slowest: false,
                }));
            }
        }
    }
    if form == Form::Lengths && tables.len() > 1 && Tilt::new(&tables[0], 0.0).mean < 1.0 {
        found.extend(long_queue(tables, surprise, horizon));
    }
    (found, is_complete)
}

/// The ways in which a stable queue most likely grows long, and then drains.
fn long_queue(tables: &[Table], surprise: f64, horizon: f64) -> [Proposal; 2] {
    let busy = &tables[0];
    let chances = |slope: f64| tables.iter().map(|table| Tilt::new(table, slope).chances).collect();
    let growth = cramer_tilt(busy);
    let needed = surprise / growth.divergence;
    let delay = needed.clamp(SHORTEST_BACKLOG, horizon);
    // Over the whole drain this tilt diverges by one, which suits every path between the baseline's and a fall's.
    let drain = -least_positive(|slope| Tilt::new(busy, -slope).divergence * delay > 1.0).min(growth.slope);
    [
        Proposal { role: Role::Backlog, chances: chances(growth.slope), delay, is_slowest: needed > horizon },
        Proposal { role: Role::Drain, chances: chances(drain), delay, is_slowest: false },
    ]
}

/// The tilt at the positive root of `log_scale = slope`, for arrivals whose mean is below one.
fn cramer_tilt(arrivals: &Table) -> Tilt {
    // Near the other root, at zero, rounding decides that comparison. Only past it does the queue grow.
    let is_past = |tilt: Tilt| tilt.mean > 1.0 && tilt.log_scale > tilt.slope;
    Tilt::new(arrivals, least_positive(|slope| is_past(Tilt::new(arrivals, slope))))
}

/// The place of the last value on a side.
fn end(table: &Table, sign: f64) -> usize {
    if sign > 0.0 { table.values.len() - 1 } else { 0 }
}

/// A law whose chances are weighted by `exp(slope * value)`.
struct Tilt {
    slope: f64,
    chances: Vec<f64>,
    mean: f64,
    /// The logarithm of the weights' mean.
    log_scale: f64,
    /// From the law itself, by Kullback and Leibler.
    divergence: f64,
}

impl Tilt {
    fn new(table: &Table, slope: f64) -> Self {
        let (points, last) = (table.values.iter().zip(&table.chances), table.values[end(table, slope)]);
        let mut chances: Vec<f64> =
            points.map(|(value, chance)| chance * (slope * (value - last)).exp()).collect();
        let total: f64 = chances.iter().sum();
        chances.iter_mut().for_each(|chance| *chance /= total);
        let short: f64 =
            chances.iter().zip(&table.values).map(|(chance, value)| chance * (value - last)).sum();
        let (log_scale, divergence) = (total.ln() + slope * last, slope * short - total.ln());
        Self { slope, chances, mean: last + short, log_scale, divergence }
    }
}

/// Tilts to one side, from the mildest that can alarm within `horizon` to one that does so at once.
fn ladder(table: &Table, sign: f64, surprise: f64, horizon: f64) -> Vec<Tilt> {
    let at = |slope: f64| Tilt::new(table, sign * slope);
    // A stronger tilt would draw little but the last value, or pass any limit with one.
    let strongest = (-0.97 * table.chances[end(table, sign)].ln()).min(surprise);
    let mut tilts =
        vec![at(least_positive(|slope| at(slope).divergence > strongest.min(surprise / horizon)))];
    while let Some(last) = tilts.last().filter(|last| last.divergence < strongest && tilts.len() < MAX_TILTS)
    {
        let (slope, delay) = (last.slope.abs(), surprise / last.divergence);
        let apart = |step: f64| delay * step * (at(slope + step).mean - last.mean).abs() / 2.0;
        tilts.push(at(slope + least_positive(|step| apart(step) > SPACING)));
    }
    tilts
}

/// The law in which a `share` of the draws is spread evenly over the logarithm of one tail's chance.
fn with_jumps(table: &Table, sign: f64, surprise: f64, share: f64) -> Vec<f64> {
    // Jumps reach a little past the alarm's own rarity.
    let (count, mut tail) = (table.values.len(), (-surprise - 3.0).exp());
    let mut jumps = vec![0.0; count];
    for place in (0..count).map(|step| step.abs_diff(end(table, sign))) {
        jumps[place] = (table.chances[place] / tail).ln_1p();
        tail += table.chances[place];
    }
    let scale = share / jumps.iter().sum::<f64>();
    jumps.iter().zip(&table.chances).map(|(jump, chance)| scale * jump + (1.0 - share) * chance).collect()
}

/// The least positive number that `passes`, within a thousandth of itself. Positive floats are ordered as
/// their bits are.
fn least_positive(passes: impl Fn(f64) -> bool) -> f64 {
    let (mut short, mut enough) = (1e-120_f64.to_bits(), 1e200_f64.to_bits());
    while enough - short > 1 << 42 {
        let middle = short.midpoint(enough);
        if passes(f64::from_bits(middle)) { enough = middle } else { short = middle }
    }
    f64::from_bits(enough)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_root_of_geometric_arrivals_is_found_however_their_chances_round() {
        for load in (10..99).map(|percent| f64::from(percent) / 100.0) {
            let ratio = load / (1.0 + load);
            let chances = (0..300).map(|count| (1.0 - ratio) * ratio.powi(count)).collect();
            let slope = cramer_tilt(&Table { values: (0..300).map(f64::from).collect(), chances }).slope;
            assert!((slope / -load.ln() - 1.0).abs() < 2e-3, "{load}: {slope}");
        }
    }
}
