//! The mean run length under group arrivals, without following the chart in time.
//!
//! A chart that restarts at each alarm has a long-run distribution, and its rate of alarms there is one over
//! the mean run length. Gauss-Seidel sweeps find it: one down the walk's states takes every run of falls at
//! once, and one up every run of rises.

use super::anderson::Anderson;
use super::grouped::{Grouped, Services};
use super::walk::Walk;
use crate::run_length::MAX_MEAN;
use crate::simd::{add_scaled, sum, vectorized};
use crate::{Control, Result};

/// The sweeps end when the rate has moved by less than this share over the last few of them, and the residual
/// cannot add up to more. The rate alone would not do, since it may stand still for a while.
pub const SETTLED: f64 = 3e-4;
const WATCHED: usize = 4;

/// A residual lasts for about this share of the observations in which the chart and the queue forget their start.
const LASTING: f64 = 0.05;

/// Beyond this many sweeps the chart forgets too slowly for a grid.
const MAX_SWEEPS: usize = 3_000;

/// The long-run distribution of a chart that restarts.
pub struct Balance {
    /// The mean observations from one alarm to the next.
    pub mean: f64,
    /// A row of lengths per state.
    pub masses: Vec<f64>,
    /// The part of `masses` that a restart or a rise has brought.
    risen: Vec<f64>,
    walks: Vec<Walk>,
    width: usize,
}

impl Balance {
    /// The chart restarts from the distribution `start`. The balance of a `similar` grid saves sweeps.
    pub fn find(
        grid: &Grouped,
        start: &[f64],
        similar: Option<&Self>,
        control: &Control,
    ) -> Result<Option<Self>> {
        let (walks, width, masses) = (grid.walks.clone(), grid.cap + 1, vec![0.0; start.len()]);
        let mut guess = similar.map_or_else(|| start.to_vec(), |similar| similar.carried_to(grid));
        let mut balance = Self { mean: f64::INFINITY, risen: masses.clone(), masses, walks, width };
        let mut services = Services::new(grid.after.into.len(), grid.cap);
        let (mut anderson, mut rates) = (Anderson::default(), Vec::<f64>::new());
        while rates.len() < MAX_SWEEPS && rates.last().is_none_or(|rate| rate.is_finite()) {
            control.check()?;
            let rate = vectorized(
                #[inline(always)]
                || balance.sweep(grid, &guess, start, &mut services),
            );
            // Rates that small all count as no alarm.
            let floor = rate.abs().max(0.01 / MAX_MEAN);
            let residual = anderson.improve(&mut guess, &balance.risen, floor);
            rates.push(rate);
            let is_steady =
                |last: &[f64; WATCHED]| last.iter().all(|past| (past - rate).abs() < SETTLED * floor);
            if residual * LASTING * grid.memory < SETTLED && rates.last_chunk().is_some_and(is_steady) {
                balance.mean = 1.0 / rate.max(0.0);
                return Ok(Some(balance));
            }
        }
        Ok(None)
    }

    /// Finds `masses` and `risen` from a guess at the latter, and returns the rate of alarms.
    #[inline(always)]
    fn sweep(&mut self, grid: &Grouped, guess: &[f64], start: &[f64], services: &mut Services) -> f64 {
        let (moves, width) = (&grid.after, self.width);
        let (mut row, mut restarts) = (vec![0.0; width], 0.0);
        self.masses.fill(0.0);
        for (state, fallen) in self.masses.chunks_mut(width).enumerate().rev() {
            services.end(&moves.into[state][0], fallen);
            row.copy_from_slice(fallen);
            add_scaled(&mut row, 1.0, &guess[state * width..]);
            restarts += services.begin(moves, state, &row);
        }
        self.risen.iter_mut().zip(start).for_each(|(risen, start)| *risen = restarts * start);
        let (mut first, mut rate) = (0, 0.0);
        for walk in &self.walks {
            let (own, mut alarms) = (first * width..(first + walk.states()) * width, 0.0);
            let (masses, risen) = (&mut self.masses[own.clone()], &mut self.risen[own]);
            for (state, (masses, risen)) in
                (first..).zip(masses.chunks_mut(width).zip(risen.chunks_mut(width)))
            {
                services.end(&moves.into[state][1], risen);
                add_scaled(masses, 1.0, risen);
                alarms += services.begin(moves, state, masses);
            }
            let scale = 1.0 / sum(masses);
            for part in [masses, risen] {
                for mass in part {
                    *mass = if mass.abs() > 1e-100 { *mass * scale } else { 0.0 };
                }
            }
            (first, rate) = (first + walk.states(), rate + alarms * scale);
        }
        rate
    }

    /// `risen` on the cells and lengths of another grid.
    fn carried_to(&self, grid: &Grouped) -> Vec<f64> {
        let (width, mut carried) = (grid.cap + 1, vec![0.0; grid.state.len()]);
        let (mut from, mut to) = (0, 0);
        for (old, new) in self.walks.iter().zip(&grid.walks) {
            old.overlaps(new, |source, target, share| {
                let row = &mut carried[(to + target) * width..][..width];
                let source = &self.risen[(from + source) * self.width..][..self.width];
                add_scaled(row, share, source);
                row[width - 1] += share * source.iter().skip(width).sum::<f64>();
            });
            (from, to) = (from + old.states(), to + new.states());
        }
        carried
    }
}
