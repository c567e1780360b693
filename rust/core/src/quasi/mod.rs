//! The quasi-stationary monitor of Chandramouli (1988).

pub(crate) mod chain;
mod factors;
pub(crate) mod region;
