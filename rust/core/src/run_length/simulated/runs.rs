//! The loops that feed random observations to a rule.

use rand::RngExt;

use super::{Batch, Source};
use crate::chart::{Observation, Rule};
use crate::random::Generator;
use crate::{Control, Error, Result, ensure};

/// Observations between two looks at the [`Control`].
pub const CHUNK: u64 = 1 << 14;

/// The fewest runs that go through a lead-in together; see [`survivors`].
pub const POPULATION: usize = 64;

/// A rule in mid-stream.
#[derive(Clone)]
pub(crate) struct Run<R> {
    pub rule: R,
    /// The value of the last observation.
    pub previous: f64,
}

impl<R: Rule> Run<R> {
    #[inline(always)]
    pub fn take(&mut self, observation: Observation) -> bool {
        self.previous = observation.value;
        self.rule.step(observation)
    }

    /// Goes on until an alarm, or for `most` observations. Returns their number, and whether the last alarmed.
    pub fn follow(
        &mut self,
        source: &impl Source,
        most: u64,
        rng: &mut Generator,
        control: &Control,
    ) -> Result<(u64, bool)> {
        let mut taken = 0;
        while taken < most {
            let end = most.min(taken + CHUNK);
            for done in taken..end {
                if self.take(source.draw(self.previous, rng)) {
                    return Ok((done + 1, true));
                }
            }
            taken = end;
            control.check()?;
        }
        Ok((most, false))
    }
}

pub fn endless(longest: u64) -> Error {
    Error::Invalid(format!(
        "the chart may never alarm: a simulated run passed the limit of {longest} observations"
    ))
}

/// The lengths of the runs that go on from `starts`, one after another.
pub fn in_turn<R: Rule>(
    starts: impl IntoIterator<Item = Run<R>>,
    source: &impl Source,
    batch: Batch,
    rng: &mut Generator,
) -> Result<Vec<u32>> {
    let finish = |mut run: Run<R>| match run.follow(source, batch.longest, rng, batch.control)? {
        (length, true) => Ok(length as u32),
        (_, false) => Err(endless(batch.longest)),
    };
    starts.into_iter().take(batch.count).map(finish).collect()
}

/// Runs that have come through `lead_in` observations with no alarm.
///
/// Discarding each run that alarms would cost exponentially in `lead_in`. Here it is replaced by a copy of
/// one that did not (a Fleming-Viot population), which leaves a bias of a small fraction of `1 / POPULATION`.
pub fn survivors<R: Rule>(
    fresh: &Run<R>,
    source: &impl Source,
    lead_in: u64,
    batch: Batch,
    rng: &mut Generator,
) -> Result<Vec<Run<R>>> {
    let mut runs = vec![fresh.clone(); batch.count.max(POPULATION)];
    let mut alarmed = Vec::new();
    for done in 0..lead_in {
        if done % 64 == 0 {
            batch.control.check()?;
        }
        alarmed.clear();
        for (place, run) in runs.iter_mut().enumerate() {
            if run.take(source.draw(run.previous, rng)) {
                alarmed.push(place);
            }
        }
        ensure!(
            alarmed.len() < runs.len(),
            "the chart all but always alarms by observation {}, so no run reaches the change",
            done + 1
        );
        for &place in &alarmed {
            let mut parent = place;
            while alarmed.binary_search(&parent).is_ok() {
                parent = rng.random_range(0..runs.len());
            }
            runs[place] = runs[parent].clone();
        }
    }
    Ok(runs)
}
