//! Looks for a cycle in the baseline, so that a season can be suggested.

use std::f64::consts::TAU;

use crate::monitor::signals::Observation;
use crate::monitor::statistics::quantile;
use crate::simd::WIDTH;

/// The range of the number of bins. More than there are observations would show nothing more.
const BIN_RANGE: (usize, usize) = (64, 512);

/// The power of a cycle over the median of its neighbours', for a likely period and for any other.
const LIKELY_PROMINENCE: f64 = 10.0;
const PROMINENCE: f64 = 60.0;

/// The cycles that the baseline must hold, two less the error of their count: of a likely period, and of any other.
const LIKELY_CYCLES: f64 = 1.8;
const CYCLES: f64 = 1.9;

/// A wave has this many neighbours on each side, a cycle apart. One of fewer cycles than this is a trend.
const NEIGHBOURS: i32 = 6;
const SLOWEST: f64 = 0.7;

/// The strongest wave is placed to within one part in twice this of a cycle.
const FINE_STEPS: i32 = 25;

/// The power of each wave that has so many cycles over the bins. Several are summed side by side.
fn powers(bins: &[f64], waves: &[f64]) -> Vec<f64> {
    let mut powers = Vec::with_capacity(waves.len());
    for waves in waves.chunks(WIDTH) {
        let [mut sines, mut cosines, mut reals, mut imaginaries] = [[0.0; WIDTH]; 4];
        for (lane, cycles) in waves.iter().enumerate() {
            (sines[lane], cosines[lane]) = (TAU * cycles / bins.len() as f64).sin_cos();
        }
        for excess in bins {
            for lane in 0..WIDTH {
                (reals[lane], imaginaries[lane]) = (
                    reals[lane] * cosines[lane] - imaginaries[lane] * sines[lane] + excess,
                    reals[lane] * sines[lane] + imaginaries[lane] * cosines[lane],
                );
            }
        }
        powers.extend((0..waves.len()).map(|lane| reals[lane].powi(2) + imaginaries[lane].powi(2)));
    }
    powers
}

/// A period whose wave stands far above those of nearby periods. The `likely` ones need less evidence.
/// With `gaps`, an observation's span is time, which passes whether or not anything is observed.
pub fn find(observations: &[Observation], gaps: bool, likely: &[f64]) -> Option<f64> {
    let start = observations.first()?.time;
    let length = observations.last()?.time - start;
    if !(length > 0.0) {
        return None;
    }
    let size = observations.len().next_power_of_two().clamp(BIN_RANGE.0, BIN_RANGE.1);
    let mut bins = vec![(0.0, if gaps { 1.0 } else { 0.0 }); size];
    for seen in observations {
        let bin = &mut bins[(((seen.time - start) / length * size as f64) as usize).min(size - 1)];
        *bin = (bin.0 + seen.amount, bin.1 + if gaps { 0.0 } else { seen.span });
    }
    let level = bins.iter().map(|bin| bin.0).sum::<f64>() / bins.iter().map(|bin| bin.1).sum::<f64>();
    let excesses: Vec<f64> = bins.iter().map(|(amount, span)| amount - level * span).collect();
    let prominence = |cycles: f64| {
        let near = (-NEIGHBOURS..=NEIGHBOURS)
            .map(|away| cycles + f64::from(away))
            .filter(|&other| other >= SLOWEST && other != cycles);
        let mut found =
            powers(&excesses, &[cycles, cycles - 1.0].into_iter().chain(near).collect::<Vec<_>>());
        let (power, slower) = (found[0], if cycles - 1.0 >= SLOWEST { found[1] } else { 0.0 });
        // Wander has ever more power at slower waves; a cycle has a peak.
        if power > 2.0 * slower { power / quantile(&mut found[2..], 0.5) } else { 0.0 }
    };
    let most = (size / 4) as f64;
    let stands_out = |period: &f64| {
        (LIKELY_CYCLES..most).contains(&(length / period)) && prominence(length / period) > LIKELY_PROMINENCE
    };
    likely.iter().copied().find(stands_out).or_else(|| {
        let strongest = |grid: &mut dyn Iterator<Item = f64>| {
            let grid: Vec<f64> = grid.collect();
            grid.iter().zip(powers(&excesses, &grid)).max_by(|a, b| a.1.total_cmp(&b.1)).map(|best| *best.0)
        };
        let rough = strongest(&mut (4..size / 2).map(|halves| 0.5 * halves as f64))?;
        let cycles = strongest(
            &mut (-FINE_STEPS..=FINE_STEPS).map(|step| rough + f64::from(step) / f64::from(2 * FINE_STEPS)),
        )?;
        (cycles >= CYCLES && prominence(cycles) > PROMINENCE).then_some(length / cycles)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::signals::Moment;

    fn found(level: fn(f64) -> f64) -> Option<f64> {
        let count = |step: u32| {
            let noise = (f64::from(step * step) * 0.618_034).fract();
            Observation::single(level(step.into()) + noise, Moment::default(), step.into())
        };
        find(&(0..5000).map(count).collect::<Vec<_>>(), false, &[])
    }

    #[test]
    fn a_wave_has_a_period_and_a_trend_has_none() {
        assert!((found(|time| 5.0 + (TAU * time / 730.0).sin()).unwrap() / 730.0 - 1.0).abs() < 0.02);
        assert_eq!(found(|time| 5.0 + time / 1000.0), None);
    }
}
