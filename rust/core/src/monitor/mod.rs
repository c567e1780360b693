//! From rows of a log to episodes: baseline checks, calibration on data, and episode tracking.
