//! Charts on the departures from an expectation, and the limits that share out the false-alarm budget.
//!
//! A fixed expectation has [`cusum`] charts, whose limits [`calibration`] solves. A seasonal one has a
//! [`tracker`], which tests for [`steps`] on several time [`scales`] against the [`peaks`] of past days.
//! [`silence`] and [`roster`] judge what is missing: arrivals, and servers.

pub mod calibration;
pub mod cusum;
pub mod days;
pub mod limit;
pub mod peaks;
pub mod roster;
pub mod scales;
pub mod sensitivity;
pub mod silence;
pub mod steps;
pub mod tracker;

/// The sign of each side of a chart: rises, then falls.
pub const SIGNS: [f64; 2] = [1.0, -1.0];
