//! The smallest rise that a seasonal signal would show within a day, found by planting rises in its profile.

use super::scales::Scales;
use super::steps::{Steps, reaches};
use crate::monitor::expectation::past::{Past, Slot};
use crate::monitor::expectation::scatter::{Filter, LEVEL_DOUBT_DAYS, Scatter};
use crate::monitor::statistics::{NINE_IN_TEN, quantile};

/// Rises are planted at this many moments of a week. It is prime, so they fall at different times of day.
const ONSETS: usize = 31;

/// The claim holds at this share of those moments, and at each with this chance.
const SURE: f64 = 0.9;

/// The logarithms of the factors that are tried. So many bisections narrow that range to 3%.
const SHIFTS: (f64, f64) = (0.01, 20.0);
const BISECTIONS: usize = 8;

/// The slot as it would be at a level, without noise.
fn at_level(slot: &Slot, level: f64) -> Slot {
    Slot { amount: (slot.exposure() * level) as f32, ..*slot }
}

impl Scales {
    /// The logarithm of the factor of a rise that nine times in ten is found within a day, if it begins in
    /// open hours.
    pub fn least_shift(&self, past: &Past, scatter: &Scatter) -> f64 {
        let (grid, level) = (&past.grid, self.level());
        let with_a_day_left = past.range().start..past.next() - reaches(grid)[2] as i64 + 1;
        let open = past.numbered(with_a_day_left).filter(|(_, slot)| slot.is_open());
        let open: Vec<i64> = open.map(|(number, _)| number).collect();
        let Some(&last) = open.last() else { return SHIFTS.1 };
        let week = &open[open.partition_point(|&number| number <= last - 7 * grid.per_day as i64)..];
        let mut filter = Filter::new(scatter, level.ln(), LEVEL_DOUBT_DAYS * scatter.daily_drift());
        let mut next = week[0] - grid.per_day as i64;
        let least_at = |onset: i64| {
            for (number, slot) in past.numbered(next..onset) {
                filter.take(scatter, grid, number, &at_level(slot, level));
            }
            next = onset;
            let narrow = |(low, high): (f64, f64), _| {
                let middle = (low * high).sqrt();
                if self.finds(past, scatter, filter, onset, middle) { (low, middle) } else { (middle, high) }
            };
            (0..BISECTIONS).fold(SHIFTS, narrow).1
        };
        let onsets = (0..ONSETS).map(|index| week[index * week.len() / ONSETS]);
        quantile(&mut onsets.map(least_at).collect::<Vec<_>>(), SURE)
    }

    /// Whether a rise passes both tests of an alarm within a day, with room for noise that works against it.
    fn finds(&self, past: &Past, scatter: &Scatter, mut filter: Filter, onset: i64, shift: f64) -> bool {
        let (grid, level, risen) = (&past.grid, self.level(), self.level() * shift.exp());
        let (mut steps, mut expected) = (Steps::default(), 0.0);
        past.numbered(onset..onset + reaches(grid)[2] as i64).zip(1..).any(|((number, slot), age)| {
            let innovation = filter.take(scatter, grid, number, &at_level(slot, risen));
            steps.push(grid, number, slot.factor, innovation.as_ref());
            expected += slot.exposure() * level;
            // On a slack day, a clear step may only lead back to normal.
            let error = scatter.of_mean(grid, age as f64, expected).sqrt();
            shift > self.least_change(grid, age).ln_1p().max(error) + NINE_IN_TEN * error
                && (steps.strongest(grid)[0].iter().zip(self.limits[0]))
                    .any(|(step, limit)| step.strength > limit + NINE_IN_TEN)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::expectation::past::tests::hourly;
    use crate::monitor::expectation::scatter::tests::counting;

    #[test]
    fn with_counting_noise_alone_the_least_rise_has_the_poisson_deviance_of_the_limit() {
        for open_hours in [24, 8] {
            let mut past = hourly(14, |_| 1.0);
            for (hour, slot) in past.slots.iter_mut().enumerate() {
                // Closed weekends have no rows, and must not spoil the claim.
                slot.span = f32::from(open_hours == 24 || (hour % 24 < open_hours && hour / 24 % 7 < 5));
            }
            let scatter = counting(&past, 2.0);
            let scales = Scales::new(Filter::new(&scatter, 0.0, 0.0), [[4.0; 4]; 2]);
            let ratio = scales.least_shift(&past, &scatter).exp();
            let root = |hours: f64| (4.0 * hours * (ratio * ratio.ln() - ratio + 1.0)).sqrt();
            // A rise that begins in the course of a Friday has only the rest of that day.
            let fewest = if open_hours == 24 { 23.0 } else { 3.0 };
            assert!(root(fewest) < 1.05 * 5.28 && root(open_hours as f64) >= 5.28, "{open_hours}: {ratio}");
        }
    }
}
