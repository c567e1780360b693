//! Several runs at once. One step of a simple rule must wait for the last, so a lone run leaves most of the
//! processor idle.

use std::any::Any;

use rand::{Rng, SeedableRng};

use super::Batch;
use super::runs::{CHUNK, Run, endless, in_turn};
use crate::Result;
use crate::chart::kernel::{Kernel, Laned, Smoothed};
use crate::chart::{Observation, Rule, Wlrt};
use crate::model::{BLOCK, Sampler};
use crate::random::{Generator, Streams};
use crate::simd::{WIDTH, Wide, WideWork, wide};

/// With fewer runs than this for each lane, too much is wasted while the last ones end.
const RUNS_PER_LANE: usize = 8;

/// The lanes of [`interleaved`] and of [`Smoothing`].
const FEW: usize = 4;
const MANY: usize = 2 * WIDTH;

/// The lengths of a batch of fresh runs, made in the fastest way that the rule and the law allow.
pub fn lengths<R: Rule>(
    fresh: &Run<R>,
    sampler: &Sampler,
    batch: Batch,
    rng: &mut Generator,
) -> Result<Vec<u32>> {
    let Some(law) = sampler.frugal().filter(|_| batch.count >= FEW * RUNS_PER_LANE) else {
        return in_turn(std::iter::repeat(fresh.clone()), sampler, batch, rng);
    };
    match (&fresh.rule as &dyn Any).downcast_ref::<Wlrt>().and_then(Laned::parts) {
        Some((settings, _)) if batch.count >= MANY * RUNS_PER_LANE => {
            let mut streams = Streams::new(rng);
            let fill = |evidence: &mut [f64; BLOCK]| law.fill(evidence, &mut streams, rng);
            wide(Smoothing { settings, fill, batch })
        }
        _ => {
            let words = Generator::seed_from_u64(rng.next_u64());
            interleaved(
                fresh,
                #[inline(always)]
                move |previous, bits| law.draw(previous, bits, rng),
                words,
                batch,
            )
        }
    }
}

/// Which runs the lanes hold, and the lengths of those that have ended.
struct Tally<const LANES: usize> {
    /// When each lane's run began; `None` once the lane only idles.
    began: [Option<u64>; LANES],
    unstarted: usize,
    unfinished: usize,
    lengths: Vec<u32>,
}

impl<const LANES: usize> Tally<LANES> {
    fn new(runs: usize) -> Self {
        Self {
            began: [Some(0); LANES],
            unstarted: runs - LANES,
            unfinished: runs,
            lengths: Vec::with_capacity(runs),
        }
    }

    /// Ends a lane's run, and says whether that was the last. Every run that starts is followed to its end:
    /// taking the first runs to finish would favour short ones.
    #[cold]
    #[inline(never)]
    fn finish(&mut self, lane: usize, now: u64) -> bool {
        if let Some(began) = self.began[lane] {
            self.lengths.push((now - began) as u32);
            self.began[lane] = (self.unstarted > 0).then_some(now);
            (self.unstarted, self.unfinished) = (self.unstarted.saturating_sub(1), self.unfinished - 1);
        }
        self.unfinished == 0
    }

    fn check(&self, now: u64, batch: Batch) -> Result<()> {
        if self.began.iter().flatten().any(|began| now - began > batch.longest) {
            return Err(endless(batch.longest));
        }
        batch.control.check()
    }
}

/// Runs of any rule, which take their steps in turns.
#[inline(never)]
fn interleaved<R: Rule>(
    fresh: &Run<R>,
    mut draw: impl FnMut(f64, u64) -> Observation,
    words: Generator,
    batch: Batch,
) -> Result<Vec<u32>> {
    // Separate local variables can live in registers.
    let (mut first, mut second, mut third, mut fourth) =
        (fresh.clone(), fresh.clone(), fresh.clone(), fresh.clone());
    let (mut tally, mut words, mut now) = (Tally::<FEW>::new(batch.count), words.clone(), 0_u64);
    loop {
        for _ in 0..CHUNK {
            now = now.wrapping_add(1);
            let word = words.next_u64();
            macro_rules! advance {
                ($($run:ident $lane:literal),*) => {$(
                    if $run.take(draw($run.previous, word >> (16 * $lane))) {
                        if tally.finish($lane, now) {
                            return Ok(tally.lengths);
                        }
                        $run.rule.restart();
                        $run.previous = fresh.previous;
                    }
                )*};
            }
            advance!(first 0, second 1, third 2, fourth 3);
        }
        tally.check(now, batch)?;
    }
}

#[repr(align(64))]
struct Block([f64; BLOCK]);

/// Runs of a WLRT chart, whose state is one number, in SIMD lanes.
struct Smoothing<'a, F> {
    settings: [f64; 4],
    fill: F,
    batch: Batch<'a>,
}

impl<F: FnMut(&mut [f64; BLOCK])> WideWork for Smoothing<'_, F> {
    type Output = Result<Vec<u32>>;

    #[inline(always)]
    fn run<V: Wide>(mut self) -> Self::Output {
        let [a, b, c, d] = self.settings;
        let settings = [V::splat(a), V::splat(b), V::splat(c), V::splat(d)];
        let start = Smoothed::fresh(&settings);
        let (mut first, mut second) = (start, start);
        let (mut tally, mut now) = (Tally::<MANY>::new(self.batch.count), 0_u64);
        let mut block = Block([0.0; BLOCK]);
        loop {
            (self.fill)(&mut block.0);
            for evidence in block.0.as_chunks::<WIDTH>().0.as_chunks::<2>().0 {
                now = now.wrapping_add(1);
                let low = Smoothed::step(&settings, &mut first, V::load(&evidence[0]));
                let high = Smoothed::step(&settings, &mut second, V::load(&evidence[1]));
                if V::bits(low | high) == 0 {
                    continue;
                }
                first = [V::select(low, start[0], first[0])];
                second = [V::select(high, start[0], second[0])];
                let mut alarms = u16::from_le_bytes([V::bits(low), V::bits(high)]);
                while alarms != 0 {
                    if tally.finish(alarms.trailing_zeros() as usize, now) {
                        return Ok(tally.lengths);
                    }
                    alarms &= alarms - 1;
                }
            }
            if now % CHUNK == 0 {
                tally.check(now, self.batch)?;
            }
        }
    }
}
