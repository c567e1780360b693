//! Change detection for queues.
//!
//! Three things vary independently: the law of an observation ([`model`]), the rule that accumulates
//! evidence ([`chart::Rule`]), and the solver that gives its run length ([`run_length`]).

pub mod cells;
pub mod change_point;
pub mod chart;
pub mod control;
pub mod error;
pub mod fleet;
pub mod glr;
pub mod length_charts;
pub mod mmpp;
pub mod model;
pub mod monitor;
pub mod quasi;
pub mod random;
pub mod rows;
pub mod run_length;
pub mod sequential;
pub mod simd;
pub mod simulate;
pub mod staffing;

pub use control::Control;
pub use error::{Error, Result};
