//! What a signal should be now, and how much it scatters.
//!
//! [`fixed`] is learnt once, and suits data that fit a simple model. The other modules make up a seasonal
//! expectation that drifts; [`choice`] says which of the two the data need.

pub mod choice;
pub mod cycle;
pub mod fixed;
pub mod past;
pub mod profile;
pub mod scatter;
pub mod season;
pub mod terms;

/// A span is *stretched* when it is multiplied by the seasonal factor of its time.
pub trait Expectation {
    /// The normal amount per stretched span.
    fn level(&self) -> f64;

    /// The seasonal factor at a local time that is now, or about to come.
    fn factor(&self, local: f64) -> f64;

    /// The variance of a healthy level over its expected one, on a stretched span that took so much time.
    fn variance(&self, span: f64, time: f64) -> f64;
}
