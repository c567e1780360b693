//! The rules of Burkatovskaya, Kabanova and Vorobeychikov for the CUSUM settings.

use super::lagged::{MAX_LAG, check_settings};
use super::{CHECK_EVERY, Events};
use crate::error::{positive, within};
use crate::{Control, Result};

/// The limit as a share of its bound `n d / 4`. The paper's best results are at this share.
const LIMIT_SHARE: f64 = 0.8;

/// The rules need only rough figures, so they read no more gaps than this.
const MOST_GAPS: usize = 1 << 22;

/// What the caller has set. The rest follows from the paper's rules.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tuning {
    /// The paper's `n`: a lower bound on the mean number of events between switches.
    pub events_per_regime: Option<f64>,
    /// The paper's `d`: a lower bound on the difference between the two mean gaps.
    pub gap_difference: Option<f64>,
    pub lag: Option<usize>,
    pub drift: Option<f64>,
    pub limits: Option<[f64; 2]>,
}

/// The paper's `k`, `Δ` and `(h1, h2)`. `limits[i]` is for the sum that detects the end of state `i`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Settings {
    pub lag: usize,
    pub drift: f64,
    pub limits: [f64; 2],
}

impl Tuning {
    /// `k = n / 2`, `Δ = d / 2` and `h = 0.8 n d / 4`. A missing `n` or `d` follows from a given `k` or `Δ`,
    /// or else from the autocovariance of the gaps.
    pub fn settle(&self, events: &Events, control: &Control) -> Result<Settings> {
        let given = Settings {
            lag: self.lag.unwrap_or(1),
            drift: self.drift.unwrap_or(1.0),
            limits: self.limits.unwrap_or([1.0; 2]),
        };
        check_settings(&given)?;
        let length =
            self.events_per_regime.map(|n| within("events_per_regime", n, 2.0, 2.0 * MAX_LAG as f64));
        let difference = self.gap_difference.map(|d| positive("gap_difference", d));
        let length = length.transpose()?.or(self.lag.map(|lag| 2.0 * lag as f64));
        let difference = difference.transpose()?.or(self.drift.map(|drift| 2.0 * drift));
        let (length, difference) = match (length, difference) {
            (Some(length), Some(difference)) => (length, difference),
            _ => {
                let found = regime_scales(events, control)?;
                (length.unwrap_or(found.0), difference.unwrap_or(found.1))
            }
        };
        Ok(Settings {
            lag: self.lag.unwrap_or((0.5 * length).round() as usize),
            drift: self.drift.unwrap_or(0.5 * difference),
            limits: self.limits.unwrap_or([LIMIT_SHARE * length * difference / 4.0; 2]),
        })
    }
}

/// Estimates `n` and `d`. The autocovariance of an MMPP's gaps starts below `d² / 4`, and falls by a factor
/// of e over fewer events than either state lasts.
fn regime_scales(events: &Events, control: &Control) -> Result<(f64, f64)> {
    let gaps = events.gaps().min(MOST_GAPS);
    let times = &events.times()[..=gaps];
    let mean = (times[gaps] - times[0]) / gaps as f64;
    let covariance = |lag: usize| -> Result<f64> {
        let mut total = 0.0;
        for (index, (early, late)) in times.windows(2).zip(times[lag..].windows(2)).enumerate() {
            if index % CHECK_EVERY == 0 {
                control.check()?;
            }
            total += (early[1] - early[0] - mean) * (late[1] - late[0] - mean);
        }
        Ok(total / gaps as f64)
    };
    let variance = covariance(0)?;
    let noise = (3.0 * variance / (gaps as f64).sqrt()).max((0.01 * events.mean_gap()).powi(2));
    let (first, longest) = (covariance(1)?, (gaps / 4).max(4));
    if first <= noise {
        // A state that holds about one gap shows only in the variance, as an excess of up to `d² / 2` over
        // that of a Poisson process. Failing that, only long regimes are looked for.
        let excess = 0.5 * (variance - mean * mean);
        return Ok(if excess > 2.0 * noise {
            (4.0, 2.0 * excess.sqrt())
        } else {
            (longest as f64, 2.0 * noise.sqrt())
        });
    }
    let mut length = 4;
    while length < longest && covariance(length)? > first / std::f64::consts::E {
        length *= 2;
    }
    Ok((length.min(longest) as f64, 2.0 * first.sqrt()))
}
