//! The law of the evidence as a short list of values.

use super::walk::{Evidence, Walk};
use crate::model::{CountLaw, Model};
use crate::run_length::gamma_tails::Tails;
use crate::{Control, Result};

/// Tails below this cannot matter to a mean run length that is within the limit.
const NEGLIGIBLE: f64 = 1e-26;

/// The most values in a list.
const MAX_ATOMS: usize = 100_000;

/// The law of a piece of evidence.
pub enum Law {
    Listed(CountLaw),
    /// Durations, and counts that spread over millions of values.
    Gamma {
        shape: f64,
        scale: f64,
    },
}

impl Law {
    pub fn new(model: &Model, control: &Control) -> Result<Self> {
        let scale = model.variance() / model.mean();
        Ok(model.count_law(control)?.map_or(Self::Gamma { shape: model.mean() / scale, scale }, Self::Listed))
    }

    /// `(evidence, chance)` by rising value. Values that `walk` cannot tell apart are merged at their mean.
    pub fn atoms(&self, walk: &Walk) -> Option<Vec<(Evidence, f64)>> {
        let saturation = walk.saturation().max(0.0);
        let mut atoms = Vec::new();
        match *self {
            Self::Listed(ref law) => {
                let chances = law.head(NEGLIGIBLE);
                let mut first = chances.iter().take_while(|&&chance| chance < NEGLIGIBLE / 1e6).count();
                while first < chances.len() {
                    let saturates = first as f64 > saturation;
                    let width = if saturates { f64::INFINITY } else { walk.resolution(first as f64) };
                    let merged = &chances[first..][..(width as usize).clamp(1, chances.len() - first)];
                    let chance: f64 = merged.iter().sum();
                    let excess: f64 =
                        merged.iter().enumerate().map(|(index, chance)| index as f64 * chance).sum();
                    if chance > 0.0 {
                        let (mean, left) = (first as f64 + excess / chance, first as f64 - 0.5);
                        let whole = Evidence::exactly(first as f64);
                        let spread = Evidence::between(left, mean, left + merged.len() as f64);
                        atoms.push((if saturates || merged.len() == 1 { whole } else { spread }, chance));
                    }
                    first += merged.len();
                }
            }
            Self::Gamma { shape, scale } => {
                let mut left = (scale * (shape - 11.0 * shape.sqrt())).max(0.0);
                let mut left_tails = [Tails::ORIGIN; 2];
                while left_tails[0].above > 0.0 && atoms.len() <= MAX_ATOMS {
                    let is_last = left > saturation || left_tails[0].above < NEGLIGIBLE;
                    let right = if is_last {
                        f64::INFINITY
                    } else {
                        (left + walk.resolution(left)).max(walk.onset())
                    };
                    let right_tails =
                        [Tails::new(shape, right / scale), Tails::new(shape + 1.0, right / scale)];
                    let [chance, weighted] =
                        [0, 1].map(|moment| left_tails[moment].up_to(right_tails[moment]));
                    if chance > 0.0 {
                        let mean = (shape * scale * weighted / chance).clamp(left, right);
                        atoms.push((Evidence::between(left, mean, right), chance));
                    }
                    (left, left_tails) = (right, right_tails);
                }
            }
        }
        (atoms.len() <= MAX_ATOMS).then_some(atoms)
    }
}
