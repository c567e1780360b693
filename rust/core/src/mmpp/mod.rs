//! The two-state Markov-modulated Poisson process (MMPP): a stream that alternates between two rates.

mod process;

pub use process::{MAX_EVENTS, Mmpp};
