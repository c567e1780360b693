//! Run lengths under complete sampling.
//!
//! Gaps and service times are independent, so the chance of no alarm is the product of the two signals' own.
//! Where both follow gamma laws, their solvers give it; other service laws are simulated as they are.

use rand::RngExt;
use rand_distr::Exp1;

use super::CompleteSampling;
use super::pair::{Pair, gamma_laws};
use crate::chart::{Observation, Rule};
use crate::error::within;
use crate::model::{Model, Queue, ServiceSampler};
use crate::random::Generator;
use crate::run_length::grid::Gridded;
use crate::run_length::search::approach;
use crate::run_length::simulated::{Source, Stream, Study};
use crate::run_length::{
    ARL0_RANGE, Calibration, Evolution, MAX_MEAN, Method, Options, Question, RunLength, Solvable, evolve,
    never_ends,
};
use crate::{Control, Result, ensure};

/// A run this many times the smoothing's memory has forgotten its start.
const FORGOTTEN: f64 = 5.0;

struct Customers {
    mean_gap: f64,
    service: ServiceSampler,
}

impl Customers {
    fn new(queue: &Queue) -> Self {
        Self { mean_gap: 1.0 / queue.arrival_rate(), service: queue.service().sampler() }
    }
}

impl Source for Customers {
    #[inline(always)]
    fn draw(&self, _: f64, rng: &mut Generator) -> Observation {
        Observation { value: self.mean_gap * rng.sample::<f64, _>(Exp1), evidence: self.service.draw(rng) }
    }
}

/// The first alarm of independent charts.
struct First<'a> {
    charts: &'a [RunLength],
    done: f64,
    log_survival: f64,
    control: &'a Control<'a>,
}

impl Evolution for First<'_> {
    fn advance(&mut self, _: bool) -> f64 {
        self.done += 1.0;
        let own = |chart: &RunLength| chart.distribution.cdf(self.done, self.control).unwrap_or(1.0);
        let log_survival = self.charts.iter().map(|chart| (-own(chart)).ln_1p()).sum();
        -(log_survival - std::mem::replace(&mut self.log_survival, log_survival)).exp_m1()
    }

    fn reach(&self, _: bool) -> usize {
        usize::MAX
    }
}

fn has_gamma_service(queue: &Queue) -> bool {
    matches!(*queue.service().components, [part] if part.delay == 0.0 && (1e-4..=1e6).contains(&part.shape))
}

impl CompleteSampling {
    fn fresh(&self) -> Pair {
        let mut pair = self.pair.clone();
        pair.restart();
        pair
    }

    /// The run length of each signal that ever alarms, or `None` if one cannot be solved.
    fn apart(
        &self,
        limit: f64,
        actual: &Queue,
        change_at: f64,
        control: &Control,
    ) -> Result<Option<Vec<RunLength>>> {
        if !has_gamma_service(actual) || (change_at > 0.0 && !has_gamma_service(&self.baseline)) {
            return Ok(None);
        }
        let (before, after) = (gamma_laws("baseline", &self.baseline)?, gamma_laws("actual", actual)?);
        let mut charts = Vec::new();
        for ((mut signal, baseline), actual) in self.fresh().signals.into_iter().zip(&before).zip(&after) {
            signal.set_limit(limit)?;
            match signal.solve(&Question { baseline, actual, change_at, initial_length: 0 }, control)? {
                Some(found) => charts.extend((found.mean <= MAX_MEAN).then_some(found)),
                None => return Ok(None),
            }
        }
        Ok(Some(charts))
    }

    /// The run length of a freshly started chart; see [`Question`] for `change_at`.
    pub fn run_length(
        &self,
        actual: &Queue,
        change_at: f64,
        options: &Options,
        control: &Control,
    ) -> Result<RunLength> {
        gamma_laws("actual", actual)?;
        ensure!(
            change_at >= 0.0 && change_at.floor() == change_at,
            "change_at must be a whole number of customers, 0 or more, or infinity; got {change_at:?}"
        );
        let solved =
            if options.simulate { None } else { self.apart(self.limit(), actual, change_at, control)? };
        let found = if let Some(charts) = solved {
            first_of(&charts, control)?
        } else {
            let (before, after) = (Customers::new(&self.baseline), Customers::new(actual));
            let study =
                Study::new(&self.fresh(), 0, Stream::Customers(&self.baseline), &before, options, control);
            Study { actual: (*actual != self.baseline).then_some(&after), ..study }.run_length(change_at)?
        };
        if found.mean <= MAX_MEAN { Ok(found) } else { Err(never_ends()) }
    }

    /// The limit that gives one false alarm, of either signal, per `arl0` customers.
    pub fn calibrate(&self, arl0: f64, control: &Control) -> Result<Calibration> {
        within("arl0", arl0, ARL0_RANGE.0, ARL0_RANGE.1)?;
        if arl0 * self.smoothing >= FORGOTTEN {
            let model = Model::Queue(self.baseline.clone());
            let guess = self.pair.signals[0].likely_limit(&Question::healthy(&model, 0), 4.0 * arl0);
            let mut error = 0.0;
            let mean_at = |limit| {
                Ok(self.apart(limit, &self.baseline, 0.0, control)?.map(|charts| {
                    let mean;
                    (mean, error) = mean_of_first(&charts);
                    mean
                }))
            };
            if let Some(found) = approach(arl0, guess, 1e-3, mean_at)? {
                return Ok(Calibration { limit: found.limit, arl0: found.mean, error, method: Method::Grid });
            }
        }
        let customers = Customers::new(&self.baseline);
        Study::new(
            &self.fresh(),
            0,
            Stream::Customers(&self.baseline),
            &customers,
            &Options::default(),
            control,
        )
        .calibrate(arl0)
    }
}

/// The mean of the first of some long runs, and its error, without their costly distributions. Such a run is
/// all but a fixed delay, `mean - std`, and then a geometric wait. So is the first of two.
fn mean_of_first(charts: &[RunLength]) -> (f64, f64) {
    let rate: f64 = charts.iter().map(|chart| 1.0 / chart.std).sum();
    let exposure: f64 = charts.iter().map(|chart| (chart.mean - chart.std) / chart.std).sum();
    let mean = (1.0 + exposure) / rate;
    let doubt = |chart: &RunLength| chart.error / chart.mean + (1.0 - chart.std / chart.mean).powi(2);
    (mean, mean * charts.iter().map(doubt).fold(0.0, f64::max))
}

fn first_of(charts: &[RunLength], control: &Control) -> Result<RunLength> {
    if charts.is_empty() {
        return Err(never_ends());
    }
    // A distribution is worked out on first use, and only that can fail.
    for chart in charts {
        chart.distribution.cdf(1.0, control)?;
    }
    let hazards = evolve(&mut First { charts, done: 0.0, log_survival: 0.0, control }, 0.0, 1e-6, control)?;
    let mean = hazards.moments().0;
    let error = charts.iter().map(|chart| chart.error * (mean / chart.mean).powi(2)).sum();
    Ok(hazards.into_run_length(Method::Grid, error))
}
