//! The generalised likelihood ratio for a step in the level at each recent slot (Willsky and Jones, 1976).

use crate::monitor::expectation::past::Grid;
use crate::monitor::expectation::scatter::{Innovation, fading};

/// The oldest step of each time scale, in hours. Each scale has limits of its own.
const SCALE_HOURS: [f64; SCALES] = [1.0, 8.0, 24.0, 72.0];
pub const SCALES: usize = 4;

/// A step's strength is multiplied by this power of the seasonal factor, where that is below 1. Quiet hours
/// have the wildest ratios and matter least, so they get less of the false-alarm budget.
const QUIET_HOURS: f64 = 1.0 / 3.0;

/// The number of slots that each scale reaches back. Coarse slots stretch the scales.
pub fn reaches(grid: &Grid) -> [usize; SCALES] {
    std::array::from_fn(|scale| grid.slots_in(SCALE_HOURS[scale]).max(1 << scale))
}

/// The evidence for a step at one slot.
#[derive(Debug, Clone, Copy, Default)]
pub struct Candidate {
    /// How much of a step of 1 the filter has taken into each of its states.
    pub absorbed: [f32; 3],
    /// The score with errors in full and clipped, and its information.
    pub score: f32,
    pub clipped: f32,
    pub information: f32,
    pub count: f32,
    /// The highest seasonal factor since the step.
    pub busiest: f32,
}

/// The strongest step of one side and scale.
#[derive(Debug, Clone, Copy, Default)]
pub struct Step {
    /// In standard errors.
    pub strength: f64,
    /// The slots since it began, the last one included.
    pub age: usize,
}

#[derive(Debug, Clone, Default)]
pub struct Steps {
    /// The oldest first.
    pub candidates: Vec<Candidate>,
}

impl Candidate {
    /// The signed root of the deviance where the noise is that of counting, which is skewed.
    fn strength(&self, score: f32) -> f64 {
        let (information, change) = (f64::from(self.information), f64::from(score / self.information));
        let counted = (information / f64::from(self.count)).min(1.0);
        let ratio = (1.0 + change).max(1e-9);
        let root = (2.0 * (ratio * ratio.ln() - ratio + 1.0)).max(0.0).sqrt().max(-change);
        f64::from(self.busiest).min(1.0).powf(QUIET_HOURS)
            * information.sqrt()
            * (counted * root + (1.0 - counted) * change.abs())
    }
}

impl Steps {
    pub fn clear(&mut self) {
        self.candidates.clear();
    }

    /// Takes the next slot.
    pub fn push(&mut self, grid: &Grid, slot: i64, factor: f32, innovation: Option<&Innovation>) {
        let excess = (self.candidates.len() + 1).saturating_sub(reaches(grid)[SCALES - 1]);
        self.candidates.drain(..excess);
        self.candidates.push(Candidate::default());
        let fade = fading(grid, slot).map(|fade| fade as f32);
        let [precision, error, clipped, count] = innovation
            .map_or([0.0; 4], |seen| [1.0 / seen.variance, seen.error, seen.clipped, seen.count])
            .map(|value| value.clamp(-1e15, 1e15) as f32);
        let gain = innovation.map_or([0.0; 3], |seen| seen.gain.map(|gain| gain as f32));
        for candidate in &mut self.candidates {
            let absorbed: [f32; 3] = std::array::from_fn(|state| candidate.absorbed[state] * fade[state]);
            let visible = 1.0 - (absorbed[0] + absorbed[1] + absorbed[2]);
            // The tiny term keeps a fading number from becoming subnormal, which is slow.
            candidate.absorbed = std::array::from_fn(|state| absorbed[state] + gain[state] * visible + 1e-20);
            candidate.score += visible * precision * error;
            candidate.clipped += visible * precision * clipped;
            candidate.information += visible * precision * visible;
            candidate.count += count;
            candidate.busiest = candidate.busiest.max(factor);
        }
    }

    /// The strongest step of each side and scale. Only the shortest scale sees a spike in full.
    pub fn strongest(&self, grid: &Grid) -> [[Step; SCALES]; 2] {
        let mut found = [[Step::default(); SCALES]; 2];
        let (size, mut nearest) = (self.candidates.len(), 0);
        for (scale, reach) in reaches(grid).into_iter().enumerate() {
            let score = |candidate: &Candidate| if scale == 0 { candidate.score } else { candidate.clipped };
            let mut best = [(0.0f32, 0); 2];
            for age in nearest + 1..=reach.min(size) {
                let candidate = &self.candidates[size - age];
                let squared = score(candidate) * score(candidate).abs() / (candidate.information + 1e-30);
                if squared > best[0].0 {
                    best[0] = (squared, age);
                }
                if squared < best[1].0 {
                    best[1] = (squared, age);
                }
            }
            for (side, (_, age)) in best.into_iter().enumerate().filter(|(_, best)| best.1 > 0) {
                let candidate = &self.candidates[size - age];
                found[side][scale] = Step { strength: candidate.strength(score(candidate)), age };
            }
            nearest = reach;
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::expectation::past::{Past, Slot};
    use crate::monitor::expectation::scatter::{Filter, Scatter};

    #[test]
    fn with_counting_noise_alone_a_step_has_the_root_of_the_poisson_deviance() {
        let grid = Grid::new(86_400.0, 7, true, Some((0.0, 3600.0)));
        let mut scatter = Scatter::guess(&Past::new(grid, 0), None);
        (scatter.dispersion, scatter.noise, scatter.swing, scatter.day, scatter.drift) =
            (0.01, 0.0, 0.0, 0.0, 0.0);
        let (mut filter, mut steps) = (Filter::new(&scatter, 0.0, 0.0), Steps::default());
        for number in 0..30 {
            let slot =
                Slot { amount: if number < 25 { 1.0 } else { 1.2 }, span: 1.0, factor: 1.0, weight: 1.0 };
            steps.push(&grid, number, 1.0, filter.take(&scatter, &grid, number, &slot).as_ref());
        }
        let Step { strength, age } = steps.strongest(&grid)[0][1];
        let deviance = 2.0 * (600.0 * 1.2f64.ln() - 100.0);
        assert!(age == 5 && (strength - deviance.sqrt()).abs() < 0.01, "{age}, {strength}");
    }
}
