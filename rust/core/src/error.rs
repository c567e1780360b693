//! The crate's one error type, and the checks that constructors share.

/// Why a call was refused or did not finish.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Error {
    /// A setting is out of range, or a request is past a stated limit.
    #[error("{0}")]
    Invalid(String),
    /// An observation cannot be true.
    #[error("invalid observation {value} at position {position}: {reason}")]
    Observation { position: usize, value: f64, reason: String },
    /// An iteration ran out of steps.
    #[error("{0}")]
    NoConvergence(String),
    /// The caller asked to stop; see [`crate::Control`].
    #[error("interrupted")]
    Interrupted,
}

pub type Result<T> = std::result::Result<T, Error>;

/// Returns [`Error::Invalid`] with a formatted message unless the condition holds.
/// State the condition that must be true, so that NaN fails it.
#[macro_export]
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::Error::Invalid(format!($($message)+)).into());
        }
    };
}

/// Rates, means and times lie between `1 / MAX_MAGNITUDE` and `MAX_MAGNITUDE`, so that their products
/// and squares stay finite.
pub const MAX_MAGNITUDE: f64 = 1e50;

/// Checks a rate, a mean or a scale.
pub fn positive(name: &str, value: f64) -> Result<f64> {
    ensure!(value > 0.0 && value.is_finite(), "{name} must be positive and finite, got {value:?}");
    within(name, value, 1.0 / MAX_MAGNITUDE, MAX_MAGNITUDE)
}

/// Checks a delay, a weight or anything else that may be zero.
pub fn non_negative(name: &str, value: f64) -> Result<f64> {
    ensure!(value >= 0.0 && value.is_finite(), "{name} must be zero or more and finite, got {value:?}");
    within(name, value, 0.0, MAX_MAGNITUDE)
}

/// Checks that a value lies strictly between 0 and 1.
pub fn probability(name: &str, value: f64) -> Result<f64> {
    ensure!(value > 0.0 && value < 1.0, "{name} must lie strictly between 0 and 1, got {value:?}");
    Ok(value)
}

/// Checks that a value lies in a closed range.
pub fn within(name: &str, value: f64, low: f64, high: f64) -> Result<f64> {
    ensure!(value >= low && value <= high, "{name} must lie between {low:?} and {high:?}, got {value:?}");
    Ok(value)
}
