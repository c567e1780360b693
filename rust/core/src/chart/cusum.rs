//! Page's cumulative sum of log-likelihood ratios, for one design value or several.

use super::kernel::{Laned, Summed, add_evidence};
use super::{MAX_WHOLE, Number, Observation, Rule, Side, Stretch, check_limit};
use crate::model::Model;
use crate::run_length::grid::{self, End, Gridded, Walk};
use crate::run_length::{Calibration, Question, RunLength, Solvable, busy_periods, cycles};
use crate::{Control, Error, Result, ensure};

/// The most design values of one chart.
pub const MAX_DESIGNS: usize = 64;

/// The largest of one sum per design value. All share one limit.
#[derive(Debug, Clone, PartialEq)]
pub struct Cusum {
    baseline: f64,
    sums: Sums,
}

/// The settings and state of [`Summed`]. The two usual sizes are arrays, which stay in registers.
#[derive(Debug, Clone, PartialEq)]
enum Sums {
    One([f64; 3], [f64; 2]),
    Two([f64; 5], [f64; 4]),
    More(Vec<f64>, Vec<f64>),
}

macro_rules! with_sums {
    ($sums:expr, |$settings:pat_param, $state:pat_param| $body:expr) => {
        match $sums {
            Sums::One($settings, $state) => $body,
            Sums::Two($settings, $state) => $body,
            Sums::More($settings, $state) => $body,
        }
    };
}

impl Cusum {
    /// A rule for changes to the `shifted` levels, which never alarms until it is given a limit.
    ///
    /// Without `side` it watches the sides on which they lie. [`Side::Both`] mirrors levels that all lie on
    /// one side, so that twice the baseline is joined by half of it.
    pub fn new(baseline: &Model, shifted: &[f64], side: Option<Side>) -> Result<Self> {
        let count = shifted.len();
        ensure!(
            (1..=MAX_DESIGNS).contains(&count),
            "shifted must hold 1 to {MAX_DESIGNS} values, got {count}"
        );
        let (centre, level) = (baseline.mean(), baseline.level());
        let mut means = Vec::new();
        for &value in shifted {
            let mean =
                baseline.at_level(value).map_err(|error| Error::Invalid(format!("shifted: {error}")))?.mean();
            ensure!(
                (mean / centre - 1.0).abs() > 1e-6,
                "shifted must differ from the baseline's {level:?}, got {value:?}"
            );
            ensure!(
                side.is_none_or(|side| if mean > centre {
                    side.watches_upper()
                } else {
                    side.watches_lower()
                }),
                "shifted={value:?} lies {} the baseline's {level:?}, on a side that the chart does not watch; \
                 change side, or leave it out",
                if mean > centre { "above" } else { "below" }
            );
            means.push(mean);
        }
        means.sort_by(f64::total_cmp);
        means.dedup();
        if side == Some(Side::Both) && (means[0] > centre || means[means.len() - 1] < centre) {
            means.extend(means.clone().iter().map(|mean| centre * (centre / mean)));
            means.sort_by(f64::total_cmp);
        }
        let mut settings = vec![f64::INFINITY];
        settings.extend(
            means.iter().flat_map(|&mean| <[f64; 2]>::from(baseline.family().log_ratio(centre, mean))),
        );
        let sums = match settings[..] {
            [a, b, c] => Sums::One([a, b, c], [0.0; 2]),
            [a, b, c, d, e] => Sums::Two([a, b, c, d, e], [0.0; 4]),
            _ => Sums::More(settings, vec![0.0; 2 * means.len()]),
        };
        Ok(Self { baseline: centre, sums })
    }

    /// Each design's slope and offset, from the lowest level to the highest.
    fn designs(&self) -> &[[f64; 2]] {
        with_sums!(&self.sums, |settings, _| settings[1..].as_chunks().0)
    }

    /// Each design's sum, and the observations since it was zero.
    fn tallies(&self) -> &[[f64; 2]] {
        with_sums!(&self.sums, |_, state| state.as_chunks().0)
    }

    /// The design with the largest sum, and its tally.
    fn leader(&self) -> ([f64; 2], [f64; 2]) {
        let pairs = self.designs().iter().copied().zip(self.tallies().iter().copied());
        pairs.max_by(|a, b| a.1[0].total_cmp(&b.1[0])).expect("there is at least one design")
    }

    /// How many observations ago the largest sum was last zero: the likeliest age of a change.
    pub fn age(&self) -> u64 {
        self.leader().1[1] as u64
    }

    /// Whether each sum is zero whenever another alarms, so that they can be solved one by one.
    ///
    /// That holds for a lower and an upper design if any stretch that carries one sum past the limit takes at
    /// least as much from the other. Mirrored designs always pass.
    fn is_separable(&self) -> bool {
        match *self.designs() {
            [_] => true,
            [[low_slope, low_offset], [high_slope, high_offset]] => {
                let slack = 1.0 - 1e-9;
                high_slope > 0.0 && -low_slope >= slack * high_slope && high_offset >= -slack * low_offset
            }
            _ => false,
        }
    }
}

impl Rule for Cusum {
    type State = Vec<[f64; 2]>;

    #[inline(always)]
    fn step(&mut self, observation: Observation) -> bool {
        with_sums!(&mut self.sums, |settings, state| add_evidence(settings, state, observation.evidence))
    }

    fn step_many<T: Number>(&mut self, stretch: Stretch<T>) -> usize {
        match &mut self.sums {
            Sums::One(settings, state) => stretch.run::<Summed, 3, 2>(settings, state),
            Sums::Two(settings, state) => stretch.run::<Summed, 5, 4>(settings, state),
            Sums::More(..) => 0,
        }
    }

    #[inline(always)]
    fn restart(&mut self) {
        with_sums!(&mut self.sums, |_, state| state.fill(0.0));
    }

    #[inline]
    fn statistic(&self) -> f64 {
        self.tallies().iter().fold(0.0, |largest, &[sum, _]| if sum > largest { sum } else { largest })
    }

    fn limit(&self) -> f64 {
        with_sums!(&self.sums, |settings, _| settings[0])
    }

    fn set_limit(&mut self, limit: f64) -> Result<()> {
        with_sums!(&mut self.sums, |settings, _| settings[0] = check_limit(limit)?);
        Ok(())
    }

    /// The mean of the evidence since the largest sum was last zero.
    fn estimate(&self) -> Option<f64> {
        let ([slope, offset], [sum, age]) = self.leader();
        Some(if age > 0.0 { ((sum / age + offset) / slope).max(0.0) } else { self.baseline })
    }

    fn state(&self) -> Self::State {
        self.tallies().to_vec()
    }

    fn restore(&mut self, saved: Self::State) -> Result<()> {
        let sound = |&[sum, age]: &[f64; 2]| {
            sum >= 0.0 && (0.0..=MAX_WHOLE).contains(&age) && age.fract() == 0.0 && (sum > 0.0) == (age > 0.0)
        };
        ensure!(
            saved.len() == self.designs().len() && saved.iter().all(sound),
            "the saved sums do not fit this chart's design values"
        );
        with_sums!(&mut self.sums, |_, state| state.copy_from_slice(saved.as_flattened()));
        Ok(())
    }
}

impl<const P: usize, const S: usize> Laned<Summed, P, S> for Cusum {
    fn parts(&self) -> Option<([f64; P], [f64; S])> {
        with_sums!(&self.sums, |settings, state| settings[..].try_into().ok().zip(state[..].try_into().ok()))
    }

    fn set_state(&mut self, given: [f64; S]) {
        with_sums!(&mut self.sums, |_, state| state.copy_from_slice(&given));
    }
}

impl Gridded for Cusum {
    fn walks(&self, question: &Question, fineness: f64) -> Option<Vec<Walk>> {
        let (limit, spread) = (self.limit(), question.baseline.variance().sqrt());
        let walk = |&[slope, offset]: &[f64; 2]| {
            // A lower sum is walked as its negative, so that larger evidence always moves up.
            let (gain, drift) = (slope.abs(), offset.abs());
            let ends = if slope > 0.0 {
                (End::Floor(0.0), End::Alarm(limit))
            } else {
                (End::Alarm(-limit), End::Floor(0.0))
            };
            let width = (gain * spread).min(2.0 * drift).min(limit) / fineness;
            // The walk forgets its start by diffusing across its range, or sooner by drifting to an end.
            let settling = |model: &Model| {
                let (variance, speed) = (gain * gain * model.variance(), (gain * model.mean() - drift).abs());
                (2.0 * limit * limit / variance).min(24.0 * variance / (speed * speed) + 2.0 * limit / speed)
            };
            let before = if question.change_at > 0.0 { settling(question.baseline) } else { 0.0 };
            let memory = 10.0 + settling(question.actual).max(before);
            Walk::new((1.0, gain, drift), 0.0, ends, move |_| width, memory)
        };
        self.designs().iter().map(walk).collect()
    }

    fn likely_limit(&self, _: &Question, arl0: f64) -> (f64, f64) {
        let [slope, offset] = self.designs()[0];
        let divergence = (offset - slope * self.baseline).min(0.3);
        let scaled = divergence * arl0;
        ((1.0 + scaled + (2.0 * scaled).sqrt()).ln(), 1.0 + 1.0 / scaled.sqrt())
    }
}

impl Solvable for Cusum {
    fn solve(&self, question: &Question, control: &Control) -> Result<Option<RunLength>> {
        if !self.is_separable() {
            return Ok(None);
        }
        if let Some(swept) = busy_periods::run_length(self, self.designs(), question, control)? {
            return Ok(Some(swept));
        }
        match cycles::run_length(self.designs(), self.limit(), question, control)? {
            None => grid::run_length(self, question, control),
            exact => Ok(exact),
        }
    }

    fn solve_limit(&self, question: &Question, arl0: f64, control: &Control) -> Result<Option<Calibration>> {
        if !self.is_separable() {
            return Ok(None);
        }
        let guess = self.likely_limit(question, arl0);
        if let Some(swept) = busy_periods::calibrate(self.designs(), question, arl0, guess, control)? {
            return Ok(Some(swept));
        }
        match cycles::calibrate(self.designs(), question, arl0, guess, control)? {
            None => grid::calibrate(self, question, arl0, control),
            exact => Ok(exact),
        }
    }
}
