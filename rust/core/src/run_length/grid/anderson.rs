//! Anderson's acceleration of a fixed-point iteration: the next guess mixes the last few results, in the way
//! that would leave the least residual.

use crate::simd::{add_scaled, dot, vectorized};

/// The results that are mixed. More would cost as much as the sweeps that they save.
const DEPTH: usize = 10;

#[derive(Default)]
pub struct Anderson {
    /// The last results, each with its residual, as a ring.
    history: Vec<(Vec<f64>, Vec<f64>)>,
    rounds: usize,
    /// The weight of each squared residual.
    weights: Vec<f64>,
    weighted: Vec<f64>,
    /// The weighted products of the residuals.
    products: [[f64; DEPTH]; DEPTH],
}

impl Anderson {
    /// Takes the `result` of `guess`, and replaces `guess` by a better one. Returns the root mean square of
    /// the residual. Each entry's is relative to that entry, or to `floor` if that is larger, so that a
    /// distribution's far tail settles along with its bulk.
    pub fn improve(&mut self, guess: &mut [f64], result: &[f64], floor: f64) -> f64 {
        let place = self.rounds % DEPTH;
        if place == self.history.len() {
            self.history.push(Default::default());
        }
        let (kept, residual) = &mut self.history[place];
        result.clone_into(kept);
        result.clone_into(residual);
        residual.iter_mut().zip(&*guess).for_each(|(result, guess)| *result -= guess);
        // New weights change every product, so they come seldom, except while the results still change most.
        let reweighs = self.rounds.is_power_of_two() || place == 0;
        if reweighs {
            self.weights.clear();
            self.weights.extend(result.iter().map(|entry| (entry.abs() + floor).powi(-2)));
        }
        for row in if reweighs { 0..self.history.len() } else { place..place + 1 } {
            self.weighted.clear();
            self.weighted.extend(self.history[row].1.iter().zip(&self.weights).map(|(a, b)| a * b));
            for column in 0..if reweighs { row + 1 } else { self.history.len() } {
                let product = vectorized(
                    #[inline(always)]
                    || dot(&self.weighted, &self.history[column].1),
                );
                (self.products[row][column], self.products[column][row]) = (product, product);
            }
        }
        self.rounds += 1;
        match self.shares() {
            Some(shares) => {
                guess.fill(0.0);
                for (share, (result, _)) in shares.into_iter().zip(&self.history) {
                    vectorized(
                        #[inline(always)]
                        || add_scaled(guess, share, result),
                    );
                }
            }
            None => guess.copy_from_slice(result),
        }
        (self.products[place][place] / guess.len() as f64).sqrt()
    }

    /// The shares, summing to one, whose mix of the residuals is least. `None` if rounding hides them.
    fn shares(&self) -> Option<[f64; DEPTH]> {
        let (count, mut matrix, mut shares) = (self.history.len(), self.products, [0.0; DEPTH]);
        for row in 0..count {
            // A slight ridge keeps residuals that are all but parallel from cancelling wildly.
            matrix[row][row] *= 1.0 + 1e-9;
            shares[row] = 1.0;
        }
        for pivot in 0..count {
            let lead = matrix[pivot];
            for row in (0..count).filter(|&row| row != pivot) {
                let factor = matrix[row][pivot] / lead[pivot];
                matrix[row].iter_mut().zip(lead).for_each(|(entry, lead)| *entry -= factor * lead);
                shares[row] -= factor * shares[pivot];
            }
        }
        (0..count).for_each(|row| shares[row] /= matrix[row][row]);
        let total: f64 = shares.iter().sum();
        (total > 0.0 && total.is_finite()).then(|| shares.map(|share| share / total))
    }
}
