//! The two-state Markov-modulated Poisson process (MMPP): a stream that alternates between two rates.
//!
//! In every estimate, state 0 is the one with the higher rate.

mod cusum;
mod decode;
mod em;
mod events;
mod expectation;
mod lagged;
mod path;
mod process;
mod tuning;

pub use cusum::{Algorithm, Switch, fit_cusum};
pub use em::{EmFit, EmOptions, fit_em};
pub use events::Events;
pub use lagged::{Lagged, MAX_LAG};
pub use path::Path;
pub use process::Mmpp;
pub use tuning::{Settings, Tuning};

/// The most arrivals in one simulation or one fit.
pub const MAX_EVENTS: usize = 500_000_000;

/// Events between two checks for an interruption.
const CHECK_EVERY: usize = 1 << 16;

/// The estimated rates, and the regimes that the arrivals went through.
#[derive(Debug, Clone, PartialEq)]
pub struct Fit {
    pub rates: [f64; 2],
    /// The rate at which each state ends.
    pub switching_rates: [f64; 2],
    pub path: Path,
}

impl Fit {
    /// The result when no second state shows: a Poisson process.
    fn poisson(events: &Events) -> Self {
        Self {
            rates: [1.0 / events.mean_gap(); 2],
            switching_rates: [0.0; 2],
            path: Path::new(events, 0, &[]),
        }
    }
}
