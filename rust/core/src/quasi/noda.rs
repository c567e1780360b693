//! Noda's inverse iteration for the transitions among the lengths up to a level.
//!
//! It works on `1 - η`, in the form of Alfa, Xue and Ye (2002): the shifted matrix is known by a positive
//! vector and its product with the matrix, and never by its diagonal.

use super::chain::Chain;
use super::factors::Factors;
use super::{Perron, divide, range, widened};
use crate::model::CountLaw;
use crate::simd::{dot, sum};
use crate::{Control, Error, Result};

const MAX_STEPS: usize = 200;

/// A change of scale, `P[i, j] z^(j - i) / limit`, that takes the upward drift out of an overloaded queue.
///
/// Without it the two eigenvectors lean steeply towards opposite ends, and the iteration crawls.
pub struct Tilt {
    z: f64,
    /// The least value of `A(z) / z`, which the eigenvalue approaches as the level rises.
    pub limit: f64,
}

impl Tilt {
    pub fn new(chain: &Chain) -> Self {
        if chain.utilization <= 1.0 {
            return Self { z: 1.0, limit: 1.0 };
        }
        let (mut low, mut high) = (1e-100_f64, 1.0_f64);
        for _ in 0..48 {
            let middle = (low * high).sqrt();
            let drift: f64 =
                (-1..).zip(scaled(&chain.busy, middle)).map(|(rise, p)| f64::from(rise) * p).sum();
            *(if drift < 0.0 { &mut low } else { &mut high }) = middle;
        }
        Self { z: high, limit: scaled(&chain.busy, high).sum::<f64>() / high }
    }
}

/// `P(X = k) z^k`, while the power matters.
fn scaled(law: &CountLaw, z: f64) -> impl Iterator<Item = f64> {
    let powers = std::iter::successors(Some(1.0), move |power| Some(power * z).filter(|&next| next > 1e-280));
    law.probabilities().iter().zip(powers).map(|(chance, power)| chance * power)
}

/// The right vector of an overloaded queue may overflow.
pub fn noda(chain: &Chain, level: usize, control: &Control) -> Result<Perron> {
    let Tilt { z, limit } = Tilt::new(chain);
    let busy = CountLaw::from_weights(scaled(&chain.busy, z).collect());
    let idle: Vec<f64> = scaled(&chain.idle, z).map(|chance| chance / limit).collect();
    let mut factors = Factors::new(&idle, busy.probabilities(), level)?;
    let mut slack: Vec<f64> = (0..=level).map(|length| busy.at_least(level + 2 - length)).collect();
    let leak = if z < 1.0 { (1.0 - sum(&idle)).max(0.0) } else { 0.0 };
    slack[0] = leak + idle.iter().skip(level + 1).rev().sum::<f64>();

    let (mut right, mut exit, mut steps) = (vec![1.0; level + 1], 0.0, 0);
    let width = loop {
        factors.factorise(&right, &slack, control)?;
        let mut next = right.clone();
        let multiple = factors.solve_right(&mut next);
        let ratios: Vec<f64> = right.iter().zip(&next).map(|(old, new)| multiple * (old / new)).collect();
        let ((least, most), largest) = (range(&ratios), range(&next).1);
        divide(&mut next, largest);
        slack = next.iter().zip(&ratios).map(|(value, ratio)| value * (ratio - least)).collect();
        (right, exit, steps) = (next, exit + least, steps + 1);
        if most <= 1e-15 * exit + 1e-300 {
            break most - least;
        }
        if steps == MAX_STEPS {
            return Err(Error::NoConvergence(format!(
                "Noda's iteration did not converge in {steps} steps: it reached the bracket [{:?}, {:?}]",
                limit * (1.0 - exit - (most - least)),
                limit * (1.0 - exit)
            )));
        }
    };

    // The last shift is the eigenvalue to rounding, so inverse iteration gives the left vector at once.
    let mut left = vec![0.0; level + 1];
    left[0] = 1.0;
    for _ in 0..2 {
        factors.solve_left(&mut left);
        let total = sum(&left);
        divide(&mut left, total);
    }
    let product = dot(&left, &right);
    if z < 1.0 {
        for (depth, (left, right)) in (0..).zip(left.iter_mut().zip(&mut right).rev()) {
            let power = z.powi(depth);
            (*left, *right) = (*left * power, *right / power);
        }
    }
    let total = sum(&left);
    divide(&mut left, total);
    divide(&mut right, product / total);
    let (low, high) = widened((1.0, 1.0));
    let bracket = (limit * (low - exit - width).max(0.0), limit * (high - exit));
    Ok(Perron { eigenvalue: limit * (1.0 - exit), left, right, bracket, steps })
}
