//! Control charts. A [`Rule`] is a recursion and a limit; a [`Chart`] gives any rule the common contract.

mod cusum;
mod detector;
mod intake;
pub(crate) mod kernel;
mod stream;
mod stretches;
mod wlrt;

pub use crate::model::Observation;
pub use cusum::{Cusum, MAX_DESIGNS};
pub use detector::Detector;
pub(crate) use intake::Gate;
pub use intake::{Intake, IntakeState, MAX_DURATION, MAX_WHOLE, Number, Values};
pub use stream::{Chart, Scan};
pub use stretches::Stretch;
pub use wlrt::{MIN_SMOOTHING, Wlrt};

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// The direction of the changes that a chart watches for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Upper,
    Lower,
    Both,
}

impl Side {
    pub fn watches_upper(self) -> bool {
        self != Self::Lower
    }

    pub fn watches_lower(self) -> bool {
        self != Self::Upper
    }
}

impl std::str::FromStr for Side {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "upper" => Ok(Self::Upper),
            "lower" => Ok(Self::Lower),
            "both" => Ok(Self::Both),
            _ => Err(Error::Invalid(format!("side must be \"upper\", \"lower\" or \"both\", got {name:?}"))),
        }
    }
}

/// How a chart accumulates evidence, and when it has enough.
pub trait Rule: Clone + Send + Sync + 'static {
    /// All that changes as observations arrive. Its JSON form is part of the saved format, and holds no
    /// infinity or NaN.
    type State: Serialize + DeserializeOwned;

    /// Takes one observation and says whether it raises an alarm. After an alarm the rule still shows the
    /// state that raised it, and the caller restarts it before the next step.
    fn step(&mut self, observation: Observation) -> bool;

    /// Forgets all evidence.
    fn restart(&mut self);

    fn statistic(&self) -> f64;

    fn limit(&self) -> f64;

    /// Checks and sets the limit. Calibration by simulation raises it in mid-run, so the state must not depend on it.
    fn set_limit(&mut self, limit: f64) -> Result<()>;

    /// The present mean of the evidence, if the rule estimates it.
    fn estimate(&self) -> Option<f64> {
        None
    }

    /// Takes a leading part of `stretch` at once, as `step` would with a restart after each alarm, and
    /// returns its length. A rule with no faster way than `step` takes nothing.
    fn step_many<T: Number>(&mut self, _stretch: Stretch<T>) -> usize {
        0
    }

    fn state(&self) -> Self::State;

    /// Takes a saved state, and refuses one that this rule could not have reached.
    fn restore(&mut self, state: Self::State) -> Result<()>;
}

/// Checks the limit of a likelihood chart.
fn check_limit(limit: f64) -> Result<f64> {
    crate::error::positive("limit", limit)
}
