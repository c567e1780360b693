//! The model, and its simulation.

use rand::RngExt;
use rand_distr::Exp1;

use super::{CHECK_EVERY, MAX_EVENTS};
use crate::error::{non_negative, positive};
use crate::random::{Generator, stream};
use crate::{Control, Error, Result, ensure};

/// The most switches that one simulation may be expected to make.
const MAX_SWITCHES: f64 = 1e10;

/// Arrivals are Poisson at `rates[i]` in state `i`, which ends at the rate `switching_rates[i]`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Mmpp {
    pub(super) rates: [f64; 2],
    pub(super) switching_rates: [f64; 2],
}

impl Mmpp {
    /// One of the two rates may be zero, which gives an on-off source.
    pub fn new(rates: [f64; 2], switching_rates: [f64; 2]) -> Result<Self> {
        for state in 0..2 {
            non_negative(&format!("rates[{state}]"), rates[state])?;
            positive(&format!("switching_rates[{state}]"), switching_rates[state])?;
        }
        positive("the higher of the rates", rates[0].max(rates[1]))?;
        Ok(Self { rates, switching_rates })
    }

    /// The long-run share of the time in each state.
    pub fn time_shares(&self) -> [f64; 2] {
        let [first, second] = self.switching_rates;
        [second / (first + second), first / (first + second)]
    }

    pub fn mean_rate(&self) -> f64 {
        let shares = self.time_shares();
        shares[0] * self.rates[0] + shares[1] * self.rates[1]
    }

    /// The gaps before each of the first `events` arrivals. The state at time 0 is drawn from its long-run law.
    pub fn gaps(&self, events: usize, seed: u64, control: &Control) -> Result<Vec<f64>> {
        ensure!(events <= MAX_EVENTS, "n may be at most {MAX_EVENTS}, got {events}");
        let mut walk = Walk::new(self, events as f64 / self.mean_rate(), seed)?;
        let mut gaps = Vec::new();
        reserve(&mut gaps, events)?;
        for _ in 0..events {
            gaps.push(walk.gap(f64::INFINITY, control)?);
        }
        Ok(gaps)
    }

    /// The times of the first `events` arrivals.
    pub fn first_arrivals(&self, events: usize, seed: u64, control: &Control) -> Result<Vec<f64>> {
        let mut times = self.gaps(events, seed, control)?;
        for event in 1..times.len() {
            times[event] += times[event - 1];
        }
        Ok(times)
    }

    /// The times of the arrivals up to `duration`.
    pub fn arrivals_within(&self, duration: f64, seed: u64, control: &Control) -> Result<Vec<f64>> {
        let expected = non_negative("duration", duration)? * self.mean_rate();
        let too_many = "arrivals, which is the limit; shorten it";
        ensure!(expected <= MAX_EVENTS as f64, "duration {duration:?} holds over {MAX_EVENTS} {too_many}");
        let mut walk = Walk::new(self, duration, seed)?;
        let (mut times, mut now) = (Vec::new(), 0.0);
        loop {
            now += walk.gap(duration - now, control)?;
            if now > duration {
                return Ok(times);
            }
            ensure!(times.len() < MAX_EVENTS, "duration {duration:?} holds over {MAX_EVENTS} {too_many}");
            reserve(&mut times, 1)?;
            times.push(now);
        }
    }
}

fn reserve(values: &mut Vec<f64>, more: usize) -> Result<()> {
    values.try_reserve(more).map_err(|_| Error::Invalid("the arrivals do not fit in memory".to_owned()))
}

/// One path of the process.
struct Walk<'a> {
    model: &'a Mmpp,
    rng: Generator,
    state: usize,
    /// The time until the next switch.
    remaining: f64,
    steps: usize,
}

impl<'a> Walk<'a> {
    fn new(model: &'a Mmpp, duration: f64, seed: u64) -> Result<Self> {
        let switches = 2.0 * duration * model.time_shares()[0] * model.switching_rates[0];
        ensure!(
            switches <= MAX_SWITCHES,
            "switching_rates give about {switches:.1e} switches, and the limit is {MAX_SWITCHES:e}; a \
             process that switches so fast is Poisson at its mean rate"
        );
        let mut rng = stream(seed, 0);
        let state = usize::from(rng.random::<f64>() >= model.time_shares()[0]);
        let remaining = rng.sample::<f64, _>(Exp1) / model.switching_rates[state];
        Ok(Self { model, rng, state, remaining, steps: 0 })
    }

    /// The time to the next arrival, or infinity once it is known to be past `horizon`.
    fn gap(&mut self, horizon: f64, control: &Control) -> Result<f64> {
        let mut gap = 0.0;
        while gap <= horizon {
            self.steps = self.steps.wrapping_add(1);
            if self.steps.is_multiple_of(CHECK_EVERY) {
                control.check()?;
            }
            let wait = self.rng.sample::<f64, _>(Exp1) / self.model.rates[self.state];
            if wait < self.remaining {
                self.remaining -= wait;
                return Ok(gap + wait);
            }
            gap += self.remaining;
            self.state = 1 - self.state;
            self.remaining = self.rng.sample::<f64, _>(Exp1) / self.model.switching_rates[self.state];
        }
        Ok(f64::INFINITY)
    }
}
