//! Run lengths and limits by Monte Carlo.

use super::{Calibration, Options, Question, RunLength};
use crate::chart::Rule;
use crate::{Control, Error, Result};

pub(super) fn run_length<R: Rule>(_: &R, _: &Question, _: &Options, _: &Control) -> Result<RunLength> {
    Err(Error::Invalid("this chart has no run-length solver".into()))
}

pub(super) fn calibrate<R: Rule>(
    _: &R,
    _: &Question,
    _: f64,
    _: &Options,
    _: &Control,
) -> Result<Calibration> {
    Err(Error::Invalid("this chart has no run-length solver".into()))
}
