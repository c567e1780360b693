//! Runs one stream as eight stretches side by side, with the same bits as a serial run.
//!
//! A serial recursion waits on its own last result. But WLRT and CUSUM charts forget their start. So each
//! lane begins from a guess, and is then rerun from the true state until the two agree in every bit, which
//! takes a few thousand observations at most for the usual settings.

use super::Number;
use super::intake::Gate;
use super::kernel::Kernel;
use crate::model::Kind;
use crate::simd::{Path, WIDTH, Wide, WideWork, wide};

/// Observations of a lane between two records of its state.
const BLOCK: usize = 128;

/// Fewer values than this are not worth the reruns.
pub(super) const MIN_LENGTH: usize = 1 << 14;

/// Raw values for [`super::Rule::step_many`].
pub struct Stretch<'a, T> {
    pub(super) values: &'a [T],
    pub(super) kind: Kind,
    /// The least valid first value.
    pub(super) floor: f64,
    /// The position of the first value.
    pub(super) start: usize,
    pub(super) alarms: &'a mut Vec<usize>,
}

impl<T: Number> Stretch<'_, T> {
    /// Runs a kernel over a leading part of the values, and returns its length. That is zero if any of them
    /// is invalid. The value after them is valid too, and is left for a step that can show an alarm's state.
    pub(super) fn run<K: Kernel<P, S>, const P: usize, const S: usize>(
        self,
        settings: &[f64; P],
        state: &mut [f64; S],
    ) -> usize {
        // An odd number of blocks keeps the lanes out of each other's cache sets.
        let blocks = ((self.values.len() - 1) / (WIDTH * BLOCK)).saturating_sub(1) | 1;
        let (length, gate) = (blocks * BLOCK, Gate::<f64>::new(self.kind));
        let floors: [f64; WIDTH + 1] = std::array::from_fn(|lane| match lane {
            0 => self.floor,
            _ => gate.floor_after(self.values[lane * length - 1].to_f64()),
        });
        let taken = WIDTH * length;
        if Path::current() == Path::Scalar || !gate.passes::<T>(self.values[taken].to_f64(), floors[WIDTH]) {
            return 0;
        }
        let work = Guesses::<K, T, P, S> {
            values: &self.values[..taken],
            kind: self.kind,
            floors: std::array::from_fn(|lane| floors[lane]),
            settings,
            state,
            kernel: std::marker::PhantomData,
        };
        let Some(Guessed { states, alarms }) = wide(work) else { return 0 };

        for (lane, (values, alarms)) in self.values.chunks(length).zip(alarms).enumerate() {
            let guess = |block: usize| states[block].map(|lanes| lanes[lane]);
            let (start, mut floor, mut block) = (self.start + lane * length, floors[lane], 0);
            while block < blocks && state.map(f64::to_bits) != guess(block).map(f64::to_bits) {
                for (offset, value) in (block * BLOCK..).zip(&values[block * BLOCK..][..BLOCK]) {
                    if K::step(settings, state, value.to_f64() - floor) {
                        self.alarms.push(start + offset);
                        *state = K::fresh(settings);
                    }
                    floor = gate.floor_after(value.to_f64());
                }
                block += 1;
            }
            if block < blocks {
                let agreed = alarms.partition_point(|&offset| offset < block * BLOCK);
                self.alarms.extend(alarms[agreed..].iter().map(|offset| start + offset));
                *state = guess(blocks);
            }
        }
        taken
    }
}

struct Guesses<'a, K, T, const P: usize, const S: usize> {
    values: &'a [T],
    kind: Kind,
    floors: [f64; WIDTH],
    settings: &'a [f64; P],
    /// The first lane's true state, which is also the other lanes' guess.
    state: &'a [f64; S],
    kernel: std::marker::PhantomData<K>,
}

struct Guessed<const S: usize> {
    /// The state before each block, and after the last.
    states: Vec<[[f64; WIDTH]; S]>,
    alarms: [Vec<usize>; WIDTH],
}

impl<K: Kernel<P, S>, T: Number, const P: usize, const S: usize> WideWork for Guesses<'_, K, T, P, S> {
    type Output = Option<Guessed<S>>;

    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "iterator closures would lose the instruction set")]
    fn run<V: Wide>(self) -> Self::Output {
        let (tiles, _) = self.values.as_chunks::<WIDTH>();
        let tiles_per_lane = tiles.len() / WIDTH;
        let mut guessed =
            Guessed { states: Vec::with_capacity(tiles.len() / BLOCK + 1), alarms: Default::default() };
        let (gate, mut floor) = (Gate::<V>::new(self.kind), V::load(&self.floors));
        let (mut settings, mut state) = ([floor; P], [floor; S]);
        for index in 0..P {
            settings[index] = V::splat(self.settings[index]);
        }
        for index in 0..S {
            state[index] = V::splat(self.state[index]);
        }
        let fresh = K::fresh(&settings);
        let mut valid = floor.equals(floor);
        for first_tile in (0..=tiles_per_lane).step_by(BLOCK / WIDTH) {
            let mut record = [[0.0; WIDTH]; S];
            for index in 0..S {
                record[index] = state[index].store();
            }
            guessed.states.push(record);
            if V::bits(valid) != u8::MAX {
                return None;
            }
            if first_tile == tiles_per_lane {
                break;
            }
            let mut raised = [0_u8; BLOCK];
            for tile in 0..BLOCK / WIDTH {
                let mut rows = [floor; WIDTH];
                for lane in 0..WIDTH {
                    rows[lane] = T::load(&tiles[lane * tiles_per_lane + first_tile + tile]);
                }
                let columns = V::transpose(rows);
                for step in 0..WIDTH {
                    let value = columns[step];
                    valid = valid & gate.passes::<T>(value, floor);
                    let alarm = K::step(&settings, &mut state, value - floor);
                    floor = gate.floor_after(value);
                    for index in 0..S {
                        state[index] = V::select(alarm, fresh[index], state[index]);
                    }
                    raised[tile * WIDTH + step] = V::bits(alarm);
                }
            }
            if raised != [0; BLOCK] {
                note_alarms(&raised, first_tile * WIDTH, &mut guessed.alarms);
            }
        }
        Some(guessed)
    }
}

/// `raised` holds, for each step of a block, a bit per lane.
#[inline(never)]
fn note_alarms(raised: &[u8; BLOCK], start: usize, alarms: &mut [Vec<usize>; WIDTH]) {
    for (tile, steps) in raised.as_chunks::<WIDTH>().0.iter().enumerate() {
        let mut bits = u64::from_le_bytes(*steps);
        while bits != 0 {
            let bit = bits.trailing_zeros() as usize;
            alarms[bit % WIDTH].push(start + tile * WIDTH + bit / WIDTH);
            bits &= bits - 1;
        }
    }
}
