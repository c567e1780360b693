//! Wald's sequential probability ratio tests.
