//! The past in constant memory: running totals, kept at every recent row and ever more thinly before.

use serde::{Deserialize, Serialize};

use super::observe::SIGNALS;

const TIERS: usize = 6;
const TIER_SIZE: usize = 512;

/// The sums of one signal.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(from = "[f64; 4]", into = "[f64; 4]")]
pub struct Totals {
    pub amount: f64,
    pub span: f64,
    /// The weighted sum of the scores.
    pub score: f64,
    pub weight: f64,
}

impl From<[f64; 4]> for Totals {
    fn from([amount, span, score, weight]: [f64; 4]) -> Self {
        Self { amount, span, score, weight }
    }
}

impl From<Totals> for [f64; 4] {
    fn from(totals: Totals) -> Self {
        [totals.amount, totals.span, totals.score, totals.weight]
    }
}

impl Totals {
    pub fn since(self, earlier: Self) -> Self {
        let (now, then): ([f64; 4], [f64; 4]) = (self.into(), earlier.into());
        std::array::from_fn(|index| (now[index] - then[index]).max(0.0)).into()
    }

    pub fn level(self) -> Option<f64> {
        Some(self.amount / self.span).filter(|level| level.is_finite())
    }
}

/// The totals of all the rows before one.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Mark {
    pub row: u64,
    /// The times of the row before and of this one.
    pub times: [f64; 2],
    pub signals: [Totals; SIGNALS],
    /// The sum of the known delays, and their number.
    pub delays: [f64; 2],
}

/// Rings of marks. Each takes every fourth mark of the one before.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct History {
    tiers: [Vec<Mark>; TIERS],
    taken: u64,
}

impl History {
    #[inline]
    pub fn push(&mut self, mark: &Mark) {
        let mut number = self.taken;
        for tier in &mut self.tiers {
            match tier.get_mut(number as usize % TIER_SIZE) {
                Some(slot) => *slot = *mark,
                None => tier.push(*mark),
            }
            if !number.is_multiple_of(4) {
                break;
            }
            number /= 4;
        }
        self.taken += 1;
    }

    pub fn latest(&self) -> Option<Mark> {
        self.tiers[0].get(self.taken.wrapping_sub(1) as usize % TIER_SIZE).copied()
    }

    /// The marks from row `first` up to but not including row `end`, in order.
    pub fn between(&self, first: u64, end: u64) -> Vec<Mark> {
        let mut marks: Vec<&Mark> =
            self.tiers.iter().flatten().filter(|mark| (first..end).contains(&mark.row)).collect();
        marks.sort_by_key(|mark| mark.row);
        marks.dedup_by_key(|mark| mark.row);
        marks.into_iter().copied().collect()
    }
}
