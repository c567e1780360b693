//! The tails of a gamma law.

use statrs::function::erf::erfc;
use statrs::function::gamma::{gamma_lr, gamma_ur, ln_gamma};

/// The two tails of a standard gamma law. The smaller one is accurate however small it is.
#[derive(Clone, Copy)]
pub struct Tails {
    pub below: f64,
    pub above: f64,
}

impl Tails {
    pub const ORIGIN: Self = Self { below: 0.0, above: 1.0 };

    pub fn new(shape: f64, value: f64) -> Self {
        if value.is_infinite() {
            Self { below: 1.0, above: 0.0 }
        } else if shape > 1e6 {
            // Wilson and Hilferty's cube root is all but normal here, where the series would take too long.
            let z = ((value / shape).cbrt() - 1.0 + 1.0 / (9.0 * shape)) * (4.5 * shape).sqrt();
            Self { below: erfc(-z) / 2.0, above: erfc(z) / 2.0 }
        } else if value < 1e-12 {
            let below = (shape * value.ln() - ln_gamma(shape + 1.0)).exp();
            Self { below, above: 1.0 - below }
        } else if value < shape {
            let below = gamma_lr(shape, value);
            Self { below, above: 1.0 - below }
        } else {
            let above = gamma_ur(shape, value);
            Self { below: 1.0 - above, above }
        }
    }

    pub fn up_to(self, right: Self) -> f64 {
        if right.below < 0.5 { right.below - self.below } else { self.above - right.above }
    }
}
