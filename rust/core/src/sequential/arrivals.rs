//! The test on the arrivals per service, which are independent where queue lengths are not.

use super::{Decision, Feed, Performance, Test, Wald};
use crate::chart::Intake;
use crate::model::{Kind, Model, Queue};
use crate::simd::{add_scaled, sum, vectorized};
use crate::{Control, Result, ensure};

/// The most multiplications that one exact operating characteristic may take: a few seconds.
pub const MAX_WORK: f64 = 2e10;

/// The recursion stops when the chance that the test is still running falls below this.
const UNDECIDED: f64 = 1e-14;

/// A test of a queue's utilization against a shifted one.
#[derive(Debug, Clone, Copy)]
pub struct ArrivalsDesign {
    wald: Wald,
}

fn check_single(name: &str, queue: &Queue) -> Result<()> {
    ensure!(
        !queue.has_groups(),
        "{name} must have single arrivals: with groups, the arrivals per service depend on the queue length"
    );
    Ok(())
}

impl ArrivalsDesign {
    /// `alpha` is the chance to reject a true baseline, and `beta` that to accept it at the `shifted` utilization.
    pub fn new(baseline: &Queue, shifted: f64, alpha: f64, beta: f64) -> Result<Self> {
        check_single("baseline", baseline)?;
        baseline.at_utilization(shifted)?;
        let level = baseline.utilization();
        ensure!(
            (shifted - level).abs() > 1e-9 * level,
            "shifted must differ from the baseline's utilization, {level:?}"
        );
        let ratio = Model::Queue(baseline.clone()).family().log_ratio(level, shifted);
        Ok(Self { wald: Wald::new(ratio, alpha, beta)? })
    }

    /// Without `initial_length`, the first length only sets the starting point.
    pub fn test(&self, initial_length: Option<u64>, skip_invalid: bool) -> Result<Test> {
        Ok(Test::new(self.wald, Feed::Arrivals(Intake::new(Kind::Lengths, initial_length, skip_invalid)?)))
    }

    /// The exact behaviour on the `actual` queue, from the chance of each sum of arrivals that is still between
    /// the decision lines, carried forward one service at a time.
    pub fn performance(&self, actual: &Queue, control: &Control) -> Result<Performance> {
        check_single("actual", actual)?;
        let (wald, law) = (self.wald, actual.arrivals(control)?);
        let jumps = law.head(1e-20);
        let width = (wald.reject - wald.accept) / wald.weight.abs() + 1.0;
        let step_work = (width + 50.0) * width.min(jumps.len() as f64) + 200.0;
        let expected_work = self.rough_steps(actual, width) * step_work;
        let (few, many) = if wald.weight > 0.0 {
            (Decision::Accept, Decision::Reject)
        } else {
            (Decision::Reject, Decision::Accept)
        };
        // `masses` holds the chances of the sums from `least` on; `beyond` is the least sum that decides for many.
        let (mut masses, mut next, mut least, mut beyond) = (vec![1.0], Vec::new(), 0, 0);
        let (mut running, mut count, mut sample_number) = (1.0, 0.0, 0.0);
        let (mut ended_few, mut ended_many) = (0.0, 0.0);
        while running > UNDECIDED {
            ensure!(
                expected_work.max(count * step_work) <= MAX_WORK && width <= 1e7,
                "the two utilizations are too close for an exact operating characteristic: it would take more \
                 than the limit of {MAX_WORK:e} operations"
            );
            control.check()?;
            (count, sample_number) = (count + 1.0, sample_number + running);
            while wald.decide(count, beyond as f64) != Some(many) {
                beyond += 1;
            }
            next.clear();
            next.resize(beyond - least, 0.0);
            vectorized(
                #[inline(always)]
                || {
                    for (jump, &chance) in jumps.iter().enumerate().take(next.len()) {
                        add_scaled(&mut next[jump..], chance, &masses);
                    }
                },
            );
            let passing = |(place, mass): (usize, &f64)| mass * law.at_least(next.len() - place);
            ended_many += masses.iter().enumerate().map(passing).sum::<f64>();
            let short =
                (least..beyond).take_while(|&sum| wald.decide(count, sum as f64) == Some(few)).count();
            ended_few += sum(&next[..short]);
            least += short;
            masses.clear();
            // Denormal numbers are slow, and mean nothing here.
            masses.extend(next[short..].iter().map(|&mass| if mass < 1e-200 { 0.0 } else { mass }));
            running = sum(&masses);
        }
        let accepted = if few == Decision::Accept { ended_few } else { ended_many };
        Ok(Performance { acceptance: accepted / (ended_few + ended_many), sample_number })
    }

    /// About how many steps the recursion takes, from the diffusion that the sum resembles.
    fn rough_steps(&self, actual: &Queue, width: f64) -> f64 {
        let drift = actual.utilization() - self.wald.offset / self.wald.weight;
        let variance = Model::Queue(actual.clone()).variance();
        let decay =
            variance * (std::f64::consts::PI / width).powi(2) / 2.0 + drift * drift / (2.0 * variance);
        -UNDECIDED.ln() / decay
    }
}
