//! The generalized likelihood ratio chart.
