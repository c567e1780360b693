//! Tests a fixed baseline, and sets the reference values and control limits of its CUSUM charts.

use serde::Serialize;

use super::SIGNS;
use super::limit::{Step, true_excess};
use crate::monitor::FALSE_EPISODE_CHANCE;
use crate::monitor::arithmetic::at_least;
use crate::monitor::expectation::fixed::{Fixed, Sample, slope};
use crate::monitor::expectation::terms::Terms;
use crate::monitor::signals::Measure;
use crate::monitor::statistics::{NINE_IN_TEN, ROUNDING, Sums, student_quantile};
use crate::{Control, Result};

/// The limits aim at this many times `arl0`, so that errors of approximation fall on the quiet side.
const MARGIN: f64 = 1.3;

/// The margin widens as this power of `arl0` in baselines, by at most this factor: the baseline cannot show
/// it.
const FAR_POWER: f64 = 0.08;
const FAR_MARGIN: f64 = 1.5;

/// The share of healthy rows that one chart's false episodes should cover at most, and the most by which they
/// are made rarer to that end.
const OPEN_SHARE: f64 = 0.03;
const MOST_RARER: f64 = 1.5;

/// The factor of the change that charts are made for. Whatever follows the backlog moves several times as
/// much as the load does. Smaller shares are never looked for, however steady the signal.
const USUAL_SHIFT: f64 = 1.3;
const EFFECT_SHIFT: f64 = 2.0;
const LEAST_SHIFT: f64 = 0.02;

/// Where few jobs give up, twice as many would harm nobody and take long to show. The chart is then made for a
/// rise to this share.
const NOTABLE_SHARE: f64 = 0.025;

/// A steady signal is watched for a shift of one standard error of the mean of up to this many observations.
const STEADY_LENGTH: usize = 8;

/// The reference value lies beyond the error of the level in all but this share of the false episodes.
const LEVEL_SHARE: f64 = 0.8;

/// The test for a return aims no nearer to normal than this share of the reference value, and this many
/// standard errors of the level.
const LEAST_AIM: (f64, f64) = (0.4, 1.5);

/// A shift may change the variance of a score by a factor in this range.
const WIDER: (f64, f64) = (0.8, 2.0);

/// Inside a batch, the margin is this many deviations of a batch, and this many times what the baseline needed.
const BATCH_MARGIN: (f64, f64) = (2.0, 1.5);

/// The logarithm of the largest factor to look for, when the baseline says next to nothing.
const MOST_SHIFT: f64 = 5.0;

/// Correlation is followed over this many observations, and further while an alarm would take longer than
/// that: about `ALARM_LENGTH` variances over the squared shift. Slower swings do not add to an alarm's sum as
/// noise does.
const SHORT_CORRELATION: usize = 256;
const ALARM_LENGTH: f64 = 8.0;

/// A change in the baseline counts when it passes this many standard errors.
const CHANGE_LIMIT: f64 = 3.8;

/// A fuller queue also wanders for longer, which multiplies its long-run variance by about this.
const FULLER_VARIANCE: f64 = 4.0;

/// Hang-ups that have become common come in bursts, with the busy periods, and their long-run variance is then
/// about this many times that of single jobs. A lull between two bursts must not end their episode.
const BURST_VARIANCE: f64 = 8.0;

/// The range of the log-likelihood ratio that ends a new episode.
const RETURN_EVIDENCE: (f64, f64) = (3.0, 7.0);

/// A limit that the baseline itself passes far too often is raised to this many times its excursions.
const ABOVE_EXCURSIONS: f64 = 1.25;

/// It passes far too often with this many alarms, and so many standard deviations, beyond those expected.
const TOO_OFTEN: (f64, f64) = (1.2, 4.0);

/// A signal is taken to scatter by at least this share of the least shift.
const LEAST_SCATTER: f64 = 0.25;

/// A bursty utilization is watched for this share of its way to 1, on a log scale, and at least this shift.
const ROOM: (f64, f64) = (0.75, 4.0 * LEAST_SHIFT);

/// A profile's errors, and the length of the alarm that they add to, are only roughly known. Each gets this margin.
const PROFILE_ERRORS: f64 = 1.5;

/// A variance fits the textbook law within this share, for rounding, and this many standard errors. That of
/// exponential times has a relative variance of 8 over their number.
const FITS: (f64, f64) = (0.03, 3.0);

/// A score's spread grows by this share of the growth of its mean, and by at most so much per standard error.
const SPREAD_GROWTH: (f64, f64) = (0.75, 0.25);

/// The CUSUM for one direction.
#[derive(Debug, Clone, Default)]
pub struct Side {
    /// What is taken off each residual, per weight: half of the shift that the chart is made for.
    pub reference: f64,
    pub limit: f64,
    /// Inside a batch, the statistic must pass the limit by this much.
    pub batch_margin: f64,
    /// The long-run variance of a residual once the level has shifted.
    pub shifted_variance: f64,
    /// The least reference of the test for a return to the baseline.
    pub least_reference: f64,
    /// The log-likelihood ratio for such a return that ends a new episode.
    pub return_evidence: f64,
}

/// The tests of the simple model: independent observations of the textbook law, at one level.
#[derive(Debug, Clone, Serialize)]
pub struct Checks {
    pub observations: usize,
    /// The variance over that of exponential times, Poisson counts or an M/M/1 queue, where one applies.
    pub dispersion: Option<f64>,
    pub dispersion_passed: bool,
    /// The long-run variance of the scores over the variance of one.
    pub inflation: f64,
    /// The observations over which correlation shows; 1 if none does.
    pub correlation_length: usize,
    /// The likeliest change in the baseline, in standard errors, and the share of the baseline before it.
    pub change: f64,
    pub change_share: f64,
    pub change_passed: bool,
    /// The period of a cycle that no season accounts for.
    pub cycle: Option<f64>,
    /// The relative standard error of the level.
    pub level_error: f64,
    /// The factor of the change that the charts are made for.
    pub shift: f64,
    /// Whether the baseline's own excursions set a limit.
    pub raised: bool,
}

/// The settings of one signal's charts.
#[derive(Debug, Clone)]
pub struct Design {
    /// The observations in one step of the charts.
    pub batch: usize,
    pub sides: [Side; 2],
    /// The long-run variance of a score, per weight.
    pub variance: f64,
    /// How fast the mean score moves with the logarithm of the level.
    pub slope: f64,
    pub checks: Checks,
}

/// A baseline that is scored and tested, but has no limits yet.
pub struct Study<'a> {
    pub fixed: Fixed,
    pub checks: Checks,
    pub terms: Terms<'a>,
    sample: Sample,
    /// The third cumulant of a residual.
    cumulant: f64,
    slope: f64,
    /// The long-run variance of a residual, and the factor that the season's own error adds to it.
    variance: f64,
    season_error: f64,
    least_variance: f64,
    freedom: f64,
    /// The logarithm of the factor of the change to look for.
    shift: f64,
}

impl<'a> Study<'a> {
    /// `turns` is the number of seasons in the baseline, and `memory` the least number of observations over
    /// which a backlog is taken to last, whatever the baseline shows.
    pub fn new(mut fixed: Fixed, terms: Terms<'a>, sample: Sample, turns: f64, memory: f64) -> Self {
        let (count, measure) = (terms.len() as f64, fixed.measure);
        let mut sums = Sums::new(terms.len(), |take| terms.residuals(&fixed, take));

        let usual = match measure {
            Measure::Abandons => EFFECT_SHIFT.max(NOTABLE_SHARE / fixed.level),
            _ if measure.follows_backlog() || measure.is_harm() => EFFECT_SHIFT,
            _ => USUAL_SHIFT,
        }
        .ln();
        let slope = slope(&sample, fixed.saturation);
        let mut length = sums.correlation_length(|size, variance| {
            size <= SHORT_CORRELATION || size as f64 <= ALARM_LENGTH * variance / (usual * slope).powi(2)
        });
        // The hang-ups that an empty baseline is given are evenly spaced, and real ones never are.
        if measure == Measure::Abandons && sums.long_run_variance(length) < sums.variance(1) {
            length = 1;
        }
        let variance = sums.long_run_variance(length);
        let least_variance =
            (LEAST_SCATTER * LEAST_SHIFT * slope).powi(2).max(memory * (usual * slope).powi(2));
        // Server time depends a little on the load, and waits on everything, so a small change in them proves
        // nothing.
        let least = match measure {
            _ if measure == Measure::BusyTimes || measure.is_harm() => usual,
            Measure::Responses => USUAL_SHIFT.ln(),
            _ => LEAST_SHIFT,
        };
        let mut shift = ((variance / length.min(STEADY_LENGTH) as f64).sqrt() / slope).clamp(least, usual);
        if measure == Measure::ArrivalsPerService && length > 1 {
            // With bursts, the mean is the share of departures that leave someone behind, and has little room
            // below 1.
            shift = shift.min((-ROOM.0 * fixed.level.ln()).max(ROOM.1));
        }
        // The profile's errors add to the sum of an alarm as noise does, up to those of one season in
        // `turns`.
        let season_error = fixed.season.as_ref().map_or(1.0, |profile| {
            let alarm = PROFILE_ERRORS * ALARM_LENGTH * variance / (shift * slope).powi(2);
            1.0 + PROFILE_ERRORS * (profile.parameters as f64 * alarm / count).min(1.0 / turns.max(1.0))
        });

        let (mut single, cumulant, freedom) =
            (sums.variance(1), sums.third_cumulant(length), sums.freedom(length));
        let (split, change) = sums.take_likeliest_change();
        fixed.ratio_variance = sums.anew(|take| terms.excesses(&fixed, take)).long_run_variance(length);
        if measure.follows_backlog() {
            fixed.ratio_variance = fixed.ratio_variance.max(variance / (slope * slope));
            single = fixed.score_moments(&sample, 1.0).1;
        }
        let dispersion = fixed.dispersion(&sample);
        let checks = Checks {
            observations: terms.len(),
            dispersion,
            dispersion_passed: dispersion
                .is_none_or(|ratio| ratio.ln().abs() < FITS.0 + FITS.1 * (8.0 / count).sqrt()),
            inflation: if single > ROUNDING { variance / single } else { 1.0 },
            correlation_length: length,
            change,
            change_share: split as f64 / count,
            change_passed: change < CHANGE_LIMIT,
            cycle: None,
            level_error: (fixed.ratio_variance / count).sqrt(),
            shift: shift.exp(),
            raised: false,
        };
        Self {
            fixed,
            checks,
            sample,
            terms,
            cumulant,
            slope,
            variance,
            season_error,
            least_variance,
            freedom,
            shift,
        }
    }

    /// Whether the signal varies enough to give false alarms, and so needs a share of them.
    pub fn is_noisy(&self) -> bool {
        self.variance > self.least_variance
    }

    /// Sets the limits. `arl0` counts baselines, and is shared by `charts` charts.
    pub fn calibrate(
        mut self,
        arl0: f64,
        charts: f64,
        watched: [bool; 2],
        control: &Control,
    ) -> Result<(Fixed, Design)> {
        let (count, slope, length) = (self.terms.len() as f64, self.slope, self.checks.correlation_length);
        let horizon = -(-FALSE_EPISODE_CHANCE).ln_1p();
        let chance = horizon / (MARGIN * arl0.powf(FAR_POWER).clamp(1.0, FAR_MARGIN) * charts);
        let variance = self.variance.max(self.least_variance);
        // The reference must lie beyond the error of the level, or else no limit would be high enough.
        let errors = student_quantile(1.0 - LEVEL_SHARE * chance, self.freedom);
        let error = (variance / count).sqrt();
        let shift = self.shift.max(2.0 * errors * error / slope).min(MOST_SHIFT);
        let batch = length.min((variance / (shift * slope).powi(2) + 1e-9) as usize).max(1);
        self.checks.shift = shift.exp();

        let (center, spread) = self.fixed.score_moments(&self.sample, 1.0);
        let mut sides = [Side::default(), Side::default()];
        for (side, sign) in sides.iter_mut().zip(SIGNS) {
            control.check()?;
            // A fall in waits or hang-ups that nobody has asked for needs no chart.
            if sign < 0.0 && !watched[1] && self.fixed.measure.is_harm() {
                *side = Side { reference: slope, limit: f64::MAX.sqrt(), ..Side::default() };
                continue;
            }
            let shifted = |shift: f64| self.fixed.score_moments(&self.sample, (sign * shift).exp());
            let growth = sign * (SPREAD_GROWTH.0 * error / slope).min(SPREAD_GROWTH.1);
            let aimed = shifted(self.shift);
            side.reference = (0.5 * (aimed.0 - center).abs()).max(true_excess(growth, errors) * error);
            side.least_reference =
                (LEAST_AIM.0 * side.reference).max(LEAST_AIM.1 * error).min(side.reference);
            let is_filling = self.fixed.measure.follows_backlog() && sign > 0.0;
            let moved = if shift == self.shift { aimed.1 } else { shifted(shift).1 };
            let wider = if spread > ROUNDING { (moved / spread).clamp(WIDER.0, WIDER.1) } else { 1.0 };
            side.shifted_variance =
                variance * self.season_error * wider * if is_filling { FULLER_VARIANCE } else { 1.0 };

            if self.fixed.measure == Measure::Abandons {
                side.shifted_variance = side.shifted_variance.max(BURST_VARIANCE * spread * wider);
            }

            let reference = side.reference;
            let steps = |take: &mut dyn FnMut(&[f64])| self.terms.steps(&self.fixed, sign, reference, take);
            // With equal weights, the steps vary as the residuals do.
            let (per_term, cumulant) = if self.terms.sizes(self.fixed.measure).constant().is_some() {
                (self.variance, sign * self.cumulant)
            } else {
                let sums = Sums::new(self.terms.len(), steps);
                (sums.long_run_variance(length), sums.third_cumulant(length))
            };
            let deviation = (per_term.max(self.least_variance) * self.season_error * batch as f64).sqrt();
            let skewness = cumulant * batch as f64 / deviation.powi(3);
            let skewness_error = (6.0 * (length * length) as f64 / (count * batch as f64)).sqrt();
            let step = Step {
                drift: reference * batch as f64 / deviation,
                skewness: if skewness < 0.0 { (skewness + skewness_error).min(0.0) } else { skewness },
                error: (batch as f64 / count).sqrt(),
                freedom: self.freedom,
                growth,
                long_tailed: is_filling,
            };
            // Asking for more evidence splits fewer lasting changes, but keeps false episodes open for
            // longer, and a real change may then begin inside one. This makes the sum of the two chances
            // least.
            let (information, between) =
                (2.0 * reference.powi(2) / side.shifted_variance, arl0 * count * charts);
            side.return_evidence =
                (2.0 * information * between).ln().clamp(RETURN_EVIDENCE.0, RETURN_EVIDENCE.1);
            let episode = side.return_evidence / information;
            let rarer = (episode / (OPEN_SHARE * between)).clamp(1.0, MOST_RARER);
            let limit = deviation
                * step.limit(horizon * arl0 * count / batch as f64, chance / rarer, episode / batch as f64);

            // The baseline itself must not give far more alarms than it should.
            let (mut peaks, lead) = excursions(steps, batch, limit);
            let expected = 1.0 / (arl0 * charts);
            let allowed = (TOO_OFTEN.0 + expected + TOO_OFTEN.1 * expected.sqrt()) as usize;
            let peak = if allowed < peaks.len() {
                *peaks.select_nth_unstable_by(allowed, |a, b| b.total_cmp(a)).1
            } else {
                0.0
            };
            self.checks.raised |= peak > limit;
            side.limit = if peak > limit { ABOVE_EXCURSIONS * peak } else { limit };
            side.batch_margin = (BATCH_MARGIN.0 * deviation).max(BATCH_MARGIN.1 * lead);
        }
        Ok((self.fixed, Design { batch, sides, variance, slope, checks: self.checks }))
    }
}

impl Design {
    /// The logarithm of the factor of a rise or fall that nine times in ten is found within so many
    /// observations.
    pub fn least_shift(&self, side: usize, observations: f64) -> f64 {
        let Side { reference, limit, shifted_variance, .. } = self.sides[side];
        let error =
            (shifted_variance / observations + self.variance / self.checks.observations as f64).sqrt();
        (reference + limit / observations + NINE_IN_TEN * error) / self.slope
    }
}

/// The peaks above `least` of the excursions of a CUSUM that moves once a batch, and the most by which a part
/// of a batch passes both of its ends.
fn excursions(give_steps: impl FnOnce(&mut dyn FnMut(&[f64])), batch: usize, least: f64) -> (Vec<f64>, f64) {
    let (mut peaks, mut carried) = (Vec::new(), ([0f64; 5], 0));
    give_steps(&mut |steps| {
        let ([mut statistic, mut peak, mut partial, mut highest, mut lead], mut filled) = carried;
        for step in steps {
            partial += step;
            highest = at_least(highest, partial);
            filled += 1;
            if filled == batch {
                lead = at_least(highest - at_least(partial, 0.0), lead);
                statistic = at_least(statistic + partial, 0.0);
                peak = at_least(peak, statistic);
                // A peak below the least is never looked at, and may as well stand.
                if peak > least {
                    peak = end_if_over(&mut peaks, peak, statistic);
                }
                (partial, highest, filled) = (0.0, 0.0, 0);
            }
        }
        carried = ([statistic, peak, partial, highest, lead], filled);
    });
    let [_, peak, .., lead] = carried.0;
    peaks.extend((peak > least).then_some(peak));
    (peaks, lead)
}

/// Keeps the peak of an excursion if the statistic is back at 0. Gives the peak to go on from.
#[cold]
fn end_if_over(peaks: &mut Vec<f64>, peak: f64, statistic: f64) -> f64 {
    if statistic > 0.0 {
        return peak;
    }
    peaks.push(peak);
    0.0
}

#[cfg(test)]
pub mod tests {
    use rand::RngExt;

    use super::*;
    use crate::monitor::evidence::cusum::Charts;
    use crate::random::stream;

    const BASELINE: usize = 50_000;

    fn services(seed: u64) -> impl Iterator<Item = f64> {
        let mut random = stream(seed, 0);
        std::iter::repeat_with(move || -(1.0 - random.random::<f64>()).ln())
    }

    /// Both sides together get a false episode every `arl0` baselines.
    pub fn exponential_services(arl0: f64) -> (Fixed, Design) {
        let terms = Terms::singles(services(1).take(BASELINE).collect());
        let (fixed, sample) = Fixed::fit(Measure::Services, None, &terms).unwrap();
        Study::new(fixed, terms, sample, 0.0, 0.0)
            .calibrate(arl0, 2.0, [true; 2], &Control::default())
            .unwrap()
    }

    #[test]
    fn a_signal_that_never_varies_has_no_correlation_whatever_its_rounding() {
        for (level, count) in [(0.02, 1000), (0.3, 4097), (1.7, 20_001), (1e5 / 3.0, 777)] {
            let terms = Terms::singles(vec![level; count]);
            let (fixed, sample) = Fixed::fit(Measure::IdleWaits, None, &terms).unwrap();
            assert_eq!(Study::new(fixed, terms, sample, 0.0, 8.0).checks.correlation_length, 1, "{level}");
        }
    }

    #[test]
    fn simulated_run_lengths_are_a_little_longer_than_asked() {
        let (arl0, watched) = (2000.0, 1_000_000);
        let ((fixed, design), mut charts) = (exponential_services(arl0 / BASELINE as f64), Charts::default());
        assert!(design.checks.dispersion_passed && design.checks.change_passed && design.batch == 1);
        let alarms = (0..watched).zip(services(2)).filter(|&(index, service)| {
            let has_alarmed =
                charts.update(&fixed, &design, &fixed.score(false, service, 1.0), index).is_some();
            if has_alarmed {
                charts = charts.fresh(index);
            }
            has_alarmed
        });
        let ratio = watched as f64 / alarms.count() as f64 / arl0;
        assert!((1.0..2.2).contains(&ratio), "{ratio}");
    }
}
