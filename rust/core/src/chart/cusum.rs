//! Page's cumulative sum of log-likelihood ratios, for one design value or several.

use super::kernel::{Laned, Summed, add_evidence};
use super::{MAX_WHOLE, Number, Observation, Rule, Side, Stretch, check_limit};
use crate::model::Model;
use crate::{Error, Result, ensure};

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
    pub(crate) fn designs(&self) -> &[[f64; 2]] {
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
