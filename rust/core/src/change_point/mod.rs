//! The posterior of a single change in a finished record.
