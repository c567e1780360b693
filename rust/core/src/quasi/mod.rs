//! Chandramouli's monitor: quasi-stationary distributions and profile curves.
