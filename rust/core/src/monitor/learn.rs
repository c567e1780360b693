//! Learns a signal's baseline, tests it, and calibrates its charts.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::gauge::{Checks, Gauge, SIGNS, Scored, Scorer, Side};
use super::limit::{Step, reach};
use super::observe::{Measure, Observation};
use super::season::Profile;
use super::spread::{Sums, quantile};

use super::{FALSE_EPISODE_CHANCE, cycle};
use crate::{Control, Result, ensure};

/// The limits aim at this many times `arl0`, so that errors of approximation fall on the quiet side.
const MARGIN: f64 = 1.3;

/// The margin widens, by at most this factor, as `arl0` goes past what the baseline can show.
const FAR_MARGIN: f64 = 1.5;

/// The share of healthy rows that one chart's false episodes should cover at most.
const OPEN_SHARE: f64 = 0.03;

/// Smaller relative changes are never looked for, however steady the signal.
const LEAST_SHIFT: f64 = 0.02;

/// A change in the baseline counts when it passes this many standard errors.
const CHANGE_LIMIT: f64 = 3.8;

/// Shapes are judged from at most this many observations.
const SAMPLE: usize = 20_000;

/// A baseline that is scored, but has no limits yet.
pub struct Draft {
    scorer: Scorer,
    level: f64,
    scored: Vec<Scored>,
    residuals: Vec<f64>,
    /// The long-run variance of a residual, and the factor that the season's own error adds to it.
    variance: f64,
    season_error: f64,
    ratio_variance: f64,
    freedom: f64,
    /// The logarithm of the factor of the change to look for.
    shift: f64,
    checks: Checks,
}

/// The cycle to learn, or else the periods to look for first.
pub struct Cycles<'a> {
    pub season: Option<f64>,
    pub likely: &'a [f64],
    /// The usual time between rows.
    pub step: f64,
}

fn sample<T>(values: &[T]) -> impl Iterator<Item = &T> + Clone {
    values.iter().step_by(values.len() / SAMPLE + 1)
}

/// The weighted mean of a function of the ratios, and the variance per weight about it.
fn moments(scored: &[Scored], function: impl Fn(f64) -> f64) -> (f64, f64) {
    let values: Vec<_> = sample(scored).map(|one| (one.weight, function(one.ratio))).collect();
    let total: f64 = values.iter().map(|(weight, _)| weight).sum();
    let mean = values.iter().map(|(weight, value)| weight * value).sum::<f64>() / total;
    (mean, values.iter().map(|(weight, value)| (weight * (value - mean)).powi(2)).sum::<f64>() / total)
}

/// How fast the mean score moves with the logarithm of the level.
fn slope(scored: &[Scored], knee: f64) -> f64 {
    moments(scored, |ratio| ratio / (1.0 + ratio / knee)).0.max(1e-9)
}

/// The damping under which weighted ratios vary most alike: none for Poisson counts, much for counts whose
/// spread grows with their mean.
fn damping(pairs: &[(f64, f64)]) -> f64 {
    let misfit = |damping: f64| {
        let open = sample(pairs).filter(|(_, size)| *size > 0.2);
        let (count, squares, logs) = open.fold((0.0, 0.0, 0.0), |sum, (ratio, size)| {
            let weight = size / (1.0 + damping * size);
            (sum.0 + 1.0, sum.1 + weight * (ratio - 1.0).powi(2), sum.2 + weight.ln())
        });
        count * f64::ln(squares) - logs
    };
    [0.0, 0.5, 2.0, 8.0].into_iter().min_by(|&a, &b| misfit(a).total_cmp(&misfit(b))).unwrap_or(0.0)
}

/// Fits the scorer to the baseline, and scores the baseline.
fn fit_scorer(scorer: &mut Scorer, observations: &[Observation]) -> Result<Vec<Scored>> {
    let count = observations.len() as f64;
    let spans: Vec<f64> = observations.iter().map(|seen| scorer.span(seen)).collect();
    let (amount, span): (f64, f64) = (observations.iter().map(|seen| seen.amount).sum(), spans.iter().sum());
    scorer.level = amount / span;
    ensure!(
        (1e-100..=1e100).contains(&scorer.level),
        "the baseline's level, {:e}, must lie between 1e-100 and 1e100; change the unit",
        scorer.level
    );
    scorer.size = if scorer.measure == Measure::Gaps { amount } else { span } / count;
    let pairs: Vec<_> = observations
        .iter()
        .zip(&spans)
        .map(|(seen, &span)| scorer.ratio_and_size(seen.amount, span))
        .collect();
    scorer.damping = if scorer.measure == Measure::Gaps { 0.0 } else { damping(&pairs) };
    scorer.gain = count / pairs.iter().map(|&(_, size)| scorer.weight(size)).sum::<f64>();
    let unscored = |(&(ratio, size), &span)| Scored { span, ratio, weight: scorer.weight(size), score: 0.0 };
    let mut scored: Vec<Scored> = pairs.iter().zip(&spans).map(unscored).collect();

    // A late knee keeps the score close to the mean. An early one is taken where it sees a shift sooner.
    let typical = 1.0 / moments(&scored, |ratio| f64::from(ratio > 0.0)).0.max(1.0 / count);
    let efficacy =
        |knee: f64| slope(&scored, knee).powi(2) / moments(&scored, |ratio| knee * (ratio / knee).ln_1p()).1;
    scorer.knee = typical
        * match scorer.measure {
            Measure::BusyTimes | Measure::BusyShares => 100.0,
            Measure::Depths => 1.0,
            _ if efficacy(typical) > 1.05 * efficacy(4.0 * typical) => 1.0,
            _ => 4.0,
        };
    scored.iter_mut().for_each(|one| one.score = scorer.bend(one.ratio));
    scorer.center = scored.iter().map(|one| one.weight * one.score).sum::<f64>() / count;
    if scorer.measure == Measure::Depths {
        let excess = |one: &Scored| one.weight * (one.score - scorer.center);
        let lagged: f64 = scored.windows(2).map(|pair| excess(&pair[0]) * excess(&pair[1])).sum();
        let squares: f64 = scored.iter().map(|one| excess(one).powi(2)).sum();
        scorer.memory = (lagged / squares.max(1e-12)).clamp(0.0, 0.995);
    }
    Ok(scored)
}

/// The variance over that of the textbook law.
fn dispersion(scorer: &Scorer, scored: &[Scored]) -> Option<f64> {
    let variance = moments(scored, |ratio| ratio).1;
    match scorer.measure {
        Measure::Gaps => Some(variance * scorer.size),
        Measure::Services | Measure::BusyTimes => Some(variance),
        Measure::Counts => Some(variance * scorer.level * scorer.size),
        Measure::ArrivalsPerService => Some(variance * scorer.level / (1.0 + scorer.level)),
        Measure::BusyShares | Measure::Depths => None,
    }
}

impl Draft {
    pub fn new(
        measure: Measure,
        observations: &[Observation],
        cycles: &Cycles,
        control: &Control,
    ) -> Result<Self> {
        let count = observations.len() as f64;
        // A baseline of zeros has no scale. One unit in its middle gives it the least that it could have.
        let empty = observations.iter().all(|seen| seen.amount == 0.0);
        let mut seeded = Vec::new();
        if empty {
            seeded.extend_from_slice(observations);
            seeded[observations.len() / 2].amount = 1.0;
        }
        let observations = if empty { &seeded } else { observations };
        let step = (measure != Measure::Gaps).then_some(cycles.step);
        // Service seldom follows the cycle of the arrivals.
        let caution = if matches!(measure, Measure::Services | Measure::BusyTimes) { 3.0 } else { 1.0 };
        let season = cycles
            .season
            .map(|period| Profile::learn(observations, period, step, caution, control))
            .transpose()?;
        let mut scorer = Scorer {
            measure,
            level: 1.0,
            season,
            size: 1.0,
            damping: 0.0,
            gain: 1.0,
            knee: 1.0,
            memory: 0.0,
            center: 0.0,
        };
        let scored = fit_scorer(&mut scorer, observations)?;
        control.check()?;
        let mut carried = 0.0;
        let residuals: Vec<f64> = scored.iter().map(|one| scorer.residual(one, &mut carried)).collect();
        let sums = Sums::new(residuals.iter().copied());

        // Depth moves several times as much as the load does.
        let usual = if measure == Measure::Depths { 2f64.ln() } else { 1.3f64.ln() };
        let slope = slope(&scored, scorer.knee);
        // Swings that are much slower than an alarm do not add to its sum as noise does.
        let length = sums.correlation_length(|size, variance| {
            size <= 256 || size as f64 <= 8.0 * variance / (usual * slope).powi(2)
        });
        let variance = sums.long_run_variance(length);
        // Server time depends a little on the load, so a small change in it proves nothing.
        let least = if measure == Measure::BusyTimes { usual } else { LEAST_SHIFT };
        let mut shift = ((variance / length.min(8) as f64).sqrt() / slope).clamp(least, usual);
        if measure == Measure::ArrivalsPerService && length > 1 {
            // With bursts, the mean is the share of departures that leave someone behind, and has little room below 1.
            shift = shift.min((-0.75 * scorer.level.ln()).max(0.08));
        }
        let season_error = scorer.season.as_ref().zip(cycles.season).map_or(1.0, |(profile, period)| {
            let turns =
                ((observations[observations.len() - 1].local - observations[0].local) / period).max(1.0);
            let alarm = 12.0 * variance / (shift * slope).powi(2);
            1.0 + 1.5 * (profile.parameters as f64 * alarm / count).min(1.0 / turns)
        });
        control.check()?;

        let ratios = Sums::new(scored.iter().map(|one| one.weight * (one.ratio - 1.0)));
        let mut ratio_variance = ratios.long_run_variance(length);
        drop(ratios);
        let mut single = sums.variance(1);
        if measure == Measure::Depths {
            ratio_variance = ratio_variance.max(variance / (slope * slope));
            single = moments(&scored, |ratio| scorer.bend(ratio)).1;
        }
        let dispersion = dispersion(&scorer, &scored);
        let (split, change) = sums.likeliest_change();
        // Closed hours show as a few huge gaps, and other cycles as correlation.
        let uneven =
            length > 1 || scorer.memory > 0.3 || (measure == Measure::Gaps && dispersion > Some(1.5));
        let checks = Checks {
            observations: observations.len(),
            dispersion,
            dispersion_passed: dispersion
                .is_none_or(|ratio| ratio.ln().abs() < 0.03 + 3.0 * (8.0 / count).sqrt()),
            inflation: if single > 1e-18 { variance / single } else { 1.0 },
            correlation_length: length,
            change,
            change_share: split as f64 / count,
            change_passed: change < CHANGE_LIMIT,
            cycle: (uneven && cycles.season.is_none())
                .then(|| cycle::find(observations, measure == Measure::Gaps, cycles.likely))
                .flatten(),
            level_error: (ratio_variance / count).sqrt(),
            shift: shift.exp(),
            raised: false,
        };
        let (level, freedom) = (if empty { 0.0 } else { scorer.level }, sums.freedom(length));
        Ok(Self {
            scorer,
            level,
            scored,
            residuals,
            variance,
            season_error,
            ratio_variance,
            freedom,
            shift,
            checks,
        })
    }

    /// The variance that the limits assume at least, so that a constant signal has some.
    fn least_variance(&self) -> f64 {
        (0.25 * LEAST_SHIFT * slope(&self.scored, self.scorer.knee)).powi(2)
    }

    /// Whether the signal varies enough to give false alarms, and so needs a share of them.
    pub fn is_noisy(&self) -> bool {
        self.variance > self.least_variance()
    }

    /// Sets the limits. `arl0` counts baselines, and is shared by `charts` charts.
    pub fn calibrate(mut self, arl0: f64, charts: usize, control: &Control) -> Result<Gauge> {
        let count = self.scored.len() as f64;
        let horizon = -(-FALSE_EPISODE_CHANCE).ln_1p();
        let chance = horizon / (MARGIN * arl0.powf(0.08).clamp(1.0, FAR_MARGIN) * charts as f64);
        let variance = self.variance.max(self.least_variance());
        let slope = slope(&self.scored, self.scorer.knee);
        // The reference must lie beyond the error of the level, or else no limit would be high enough.
        let errors = StudentsT::new(0.0, 1.0, self.freedom.min(1e3))
            .map_or(3.0, |law| law.inverse_cdf(1.0 - 0.8 * chance));
        let error = (variance / count).sqrt();
        let shift = self.shift.max(2.0 * errors * error / slope).min(5.0);
        let batch = self.checks.correlation_length.min((variance / (shift * slope).powi(2)) as usize).max(1);
        self.checks.shift = shift.exp();

        let (center, spread) = moments(&self.scored, |ratio| self.scorer.bend(ratio));
        let mut sides = [Side::default(), Side::default()];
        for (side, sign) in sides.iter_mut().zip(SIGNS) {
            control.check()?;
            let shifted =
                |shift: f64| moments(&self.scored, |ratio| self.scorer.bend(ratio * (sign * shift).exp()));
            let growth = sign * (0.75 * error / slope).min(0.25);
            side.reference =
                (0.5 * (shifted(self.shift).0 - center).abs()).max(reach(growth, errors) * error);
            side.least_reference = (0.4 * side.reference).max(1.5 * error).min(side.reference);
            // A fuller queue also wanders for longer.
            let is_filling = self.scorer.measure == Measure::Depths && sign > 0.0;
            let slower = if is_filling { 4.0 } else { 1.0 };
            let wider = if spread > 1e-18 { (shifted(shift).1 / spread).clamp(0.8, 2.0) } else { 1.0 };
            side.shifted_variance = variance * self.season_error * wider * slower;

            let steps = || {
                self.residuals
                    .iter()
                    .zip(&self.scored)
                    .map(|(residual, one)| sign * residual - side.reference * one.weight)
            };
            let (sums, length) = (Sums::new(steps()), self.checks.correlation_length);
            let per_term = sums.long_run_variance(length).max(self.least_variance()) * self.season_error;
            let deviation = (per_term * batch as f64).sqrt();
            let skewness = sums.third_cumulant(length) * batch as f64 / deviation.powi(3);
            let doubt = (6.0 * (length * length) as f64 / (count * batch as f64)).sqrt();
            let step = Step {
                drift: side.reference * batch as f64 / deviation,
                skewness: if skewness < 0.0 { (skewness + doubt).min(0.0) } else { skewness },
                error: (batch as f64 / count).sqrt(),
                freedom: self.freedom,
                growth,
                long_tailed: is_filling,
            };
            // Asking for more evidence splits fewer lasting changes, but keeps false episodes open for longer, and a
            // real change may then begin inside one. This makes the sum of the two chances least.
            let information = 2.0 * side.reference.powi(2) / side.shifted_variance;
            side.return_evidence = (2.0 * information * arl0 * count * charts as f64).ln().clamp(3.0, 7.0);
            let episode = side.return_evidence / information;
            // False episodes that would be open for much of the time are made rarer.
            let rarer = (episode / (OPEN_SHARE * arl0 * count * charts as f64)).clamp(1.0, 1.5);
            let limit = deviation
                * step.limit(horizon * arl0 * count / batch as f64, chance / rarer, episode / batch as f64);

            // The baseline itself must not give far more alarms than it should.
            let (mut peaks, lead) = swings(steps(), batch);
            let expected = 1.0 / (arl0 * charts as f64);
            let allowed = (1.2 + expected + 4.0 * expected.sqrt()) as usize;
            let swing = if allowed < peaks.len() {
                *peaks.select_nth_unstable_by(allowed, |a, b| b.total_cmp(a)).1
            } else {
                0.0
            };
            self.checks.raised |= swing > limit;
            side.limit = if swing > limit { 1.25 * swing } else { limit };
            side.slack = (2.0 * deviation).max(1.5 * lead);
        }
        let outage = self.outage(arl0);
        let Self { scorer, level, ratio_variance, checks, .. } = self;
        Ok(Gauge { scorer, level, batch, sides, variance, ratio_variance, outage, checks })
    }

    /// A gap too long even for a power-law tail through the baseline's longest gaps.
    fn outage(&self, arl0: f64) -> f64 {
        if self.scorer.measure != Measure::Gaps {
            return f64::MAX;
        }
        let excess = |one: &Scored| one.ratio * one.weight;
        let longest = self.scored.iter().map(excess).fold(1.0, f64::max);
        let high = quantile(&mut sample(&self.scored).map(excess).collect::<Vec<_>>(), 0.9);
        let reach = (50.0 * arl0).ln() / (0.1 * self.scored.len() as f64).ln().max(1.0);
        (3.0 * longest * (longest / high).powf(reach.max(1.0))).min(f64::MAX)
    }
}

/// The peak of each excursion of a CUSUM that moves once a batch, and the most by which a part of a batch
/// passes both of its ends.
fn swings(steps: impl Iterator<Item = f64>, batch: usize) -> (Vec<f64>, f64) {
    let (mut peaks, mut lead) = (Vec::new(), 0f64);
    let (mut statistic, mut peak, mut partial, mut highest, mut filled) = (0f64, 0f64, 0.0, 0f64, 0);
    for step in steps {
        partial += step;
        highest = highest.max(partial);
        filled += 1;
        if filled == batch {
            lead = lead.max(highest - partial.max(0.0));
            statistic = (statistic + partial).max(0.0);
            peak = peak.max(statistic);
            if statistic == 0.0 && peak > 0.0 {
                peaks.push(std::mem::take(&mut peak));
            }
            (partial, highest, filled) = (0.0, 0.0, 0);
        }
    }
    peaks.push(peak);
    (peaks, lead)
}
