//! Gathers the rows of a baseline, and tells when it is whole.

use super::order::MAX_HELD;
use super::settings::{BASELINE_RANGE, FEWEST_OBSERVATIONS, Settings, Stretch};
use super::source::Source;
use crate::rows::{Kind, Row};

/// The most rows that are gathered.
pub const MOST_ROWS: usize = BASELINE_RANGE.1 + MAX_HELD;

/// The rows of a baseline that is not yet whole.
#[derive(Debug, Clone, Default)]
pub struct Learning {
    pub rows: Vec<Row>,
    /// The rows that came before the baseline's stretch.
    pub skipped: u64,
    /// The rows that moved the time on, and the latest time.
    pub advances: usize,
    pub latest: f64,
    /// How many rows make the baseline, once that is known.
    pub whole_at: Option<usize>,
}

fn is_early(time: f64, settings: &Settings) -> bool {
    matches!(settings.baseline, Stretch::Between(from, _) if time < from)
}

impl Learning {
    /// Takes a row. Returns whether it is the one that shows how many make the baseline.
    pub fn push(&mut self, row: Row, settings: &Settings) -> bool {
        if self.rows.is_empty() && is_early(row.time, settings) {
            self.skipped += 1;
            return false;
        }
        self.rows.push(row);
        self.count(self.rows.len(), [self.rows[0].time, row.time], settings)
    }

    /// The same for the last of so many rows `taken`, from its time and that of the first.
    #[inline(always)]
    fn count(&mut self, taken: usize, [first, time]: [f64; 2], settings: &Settings) -> bool {
        if taken == 1 || time > self.latest {
            (self.latest, self.advances) = (time, self.advances + 1);
        }
        let size = settings.baseline.size(taken, first, time);
        let is_whole = self.whole_at.is_none()
            && size > Some(FEWEST_OBSERVATIONS)
            && (self.advances > FEWEST_OBSERVATIONS + taken - size.unwrap_or(taken)
                || settings.kind == Kind::Lengths)
            && settings.season.period().is_none_or(|period| self.latest - first >= period);
        if is_whole {
            self.whole_at = size;
        }
        is_whole
    }
}

/// The places of the baseline, if the first rows of a log hold all of it in time order. It can then be learnt
/// where it lies.
pub fn baseline_in(rows: Source, settings: &Settings) -> Option<std::ops::Range<usize>> {
    let start = (0..rows.len()).find(|&at| !is_early(rows.time(at), settings))?;
    let (mut learning, first) = (Learning::default(), rows.time(start));
    for (taken, at) in (1..=MOST_ROWS).zip(start..rows.len()) {
        let time = rows.time(at);
        if taken > 1 && time < learning.latest {
            break;
        } else if learning.count(taken, [first, time], settings) {
            return learning.whole_at.map(|size| start..start + size);
        }
    }
    None
}
