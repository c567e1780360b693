//! The loops that feed random observations to a rule.

use rand::{Rng, RngExt, SeedableRng};

use super::{Batch, Source};
use crate::chart::{Observation, Rule};
use crate::model::Sampler;
use crate::random::Generator;
use crate::{Control, Error, Result, ensure};

/// Observations between two looks at the [`Control`].
const CHUNK: u64 = 1 << 14;

/// The fewest runs that go through a lead-in together; see [`survivors`].
pub const POPULATION: usize = 64;

/// With fewer runs than this, interleaving wastes too much on the last ones.
const FEWEST_INTERLEAVED: usize = 32;

const LANES: usize = 4;

/// A rule in mid-stream.
#[derive(Clone)]
pub(crate) struct Run<R> {
    pub rule: R,
    /// The value of the last observation.
    pub previous: f64,
}

impl<R: Rule> Run<R> {
    #[inline(always)]
    fn take(&mut self, observation: Observation) -> bool {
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

fn endless(longest: u64) -> Error {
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

/// Which runs the lanes hold, and the lengths of those that have ended.
struct Tally {
    /// When each lane's run began; `None` once the lane only idles.
    began: [Option<u64>; LANES],
    unstarted: usize,
    lengths: Vec<u32>,
}

impl Tally {
    /// Ends a lane's run, and says whether that was the last. Every run that starts is followed to its end:
    /// taking the first runs to finish would favour short ones.
    #[cold]
    #[inline(never)]
    fn finish(&mut self, lane: usize, now: u64) -> bool {
        if let Some(began) = self.began[lane] {
            self.lengths.push((now - began) as u32);
            self.began[lane] = (self.unstarted > 0).then_some(now);
            self.unstarted = self.unstarted.saturating_sub(1);
        }
        self.began.iter().all(Option::is_none)
    }
}

/// The lengths of fresh runs, four at a time if the law allows. One step of a simple rule must wait for
/// the last, so a lone run leaves most of the processor idle.
#[inline(never)]
pub fn interleaved<R: Rule>(
    fresh: &Run<R>,
    sampler: &Sampler,
    batch: Batch,
    rng: &mut Generator,
) -> Result<Vec<u32>> {
    let Some(law) = sampler.fourfold().filter(|_| batch.count >= FEWEST_INTERLEAVED) else {
        return in_turn(std::iter::repeat(fresh.clone()), sampler, batch, rng);
    };
    let lengths = Vec::with_capacity(batch.count);
    let mut tally = Tally { began: [Some(0); LANES], unstarted: batch.count - LANES, lengths };
    // Separate variables, and a generator that no call sees, can all live in registers.
    let (mut first, mut second, mut third, mut fourth) =
        (fresh.clone(), fresh.clone(), fresh.clone(), fresh.clone());
    let mut words = Generator::seed_from_u64(rng.next_u64());
    let (mut word, mut now, mut checked) = (words.next_u64(), 0_u64, 0);
    loop {
        let mut evidence = law.pick(word, rng);
        // For a simple rule this loop makes no call. An alarm or a rare draw ends it.
        let alarms = loop {
            let alarms = [
                first.take(law.observe(first.previous, evidence[0])),
                second.take(law.observe(second.previous, evidence[1])),
                third.take(law.observe(third.previous, evidence[2])),
                fourth.take(law.observe(fourth.previous, evidence[3])),
            ];
            (now, word) = (now.wrapping_add(1), words.next_u64());
            match law.settled(word) {
                Some(next) if !(alarms[0] | alarms[1] | alarms[2] | alarms[3]) => evidence = next,
                _ => break alarms,
            }
        };
        macro_rules! restart {
            ($($run:ident $lane:literal),*) => {$(
                if alarms[$lane] {
                    if tally.finish($lane, now) {
                        return Ok(tally.lengths);
                    }
                    $run.rule.restart();
                    $run.previous = fresh.previous;
                }
            )*};
        }
        restart!(first 0, second 1, third 2, fourth 3);
        if now - checked >= CHUNK {
            checked = now;
            batch.control.check()?;
            if tally.began.iter().flatten().any(|began| now - began > batch.longest) {
                return Err(endless(batch.longest));
            }
        }
    }
}
