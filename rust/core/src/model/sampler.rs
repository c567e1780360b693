//! Draws the observations of a model, one at a time.

use rand::{Rng, RngExt};
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Gamma, Poisson};

use super::{CountLaw, Model, Observation};
use crate::random::{Generator, Streams};
use crate::simd::vectorized;
use crate::{Control, Result};

/// The cells of a [`Table`]: few enough to stay in the first-level cache.
const CELLS: usize = 1 << 11;

/// Up to this many counts, comparing a place with the end of each in SIMD lanes beats looking it up.
const FEW_COUNTS: usize = 32;

/// The draws of one [`Frugal::fill`].
pub(crate) const BLOCK: usize = 1024;

/// A law of counts, drawn with one look-up.
///
/// Each count fills as many whole cells as its probability covers. The few cells that are left over stand
/// for all the remainders together, so the law is exact.
#[derive(Debug, Clone)]
struct Table {
    cells: Box<[f64; CELLS]>,
    filled: usize,
    /// One past the last cell of each count, short of the last count that has a cell.
    ends: Vec<u16>,
    remainders: WeightedAliasIndex<f64>,
}

impl Table {
    fn new(law: &CountLaw) -> Self {
        let (mut cells, mut filled) = (Box::new([0.0; CELLS]), 0);
        let (mut ends, mut remainders) = (Vec::new(), Vec::new());
        for (count, probability) in law.head(1e-20).iter().enumerate() {
            let share = probability * CELLS as f64;
            // Rounding down a little further leaves every count a remainder, and the table a free cell.
            let whole = (share * (1.0 - 1e-9)) as usize;
            cells[filled..filled + whole].fill(count as f64);
            filled += whole;
            ends.push(filled as u16);
            remainders.push(share - whole as f64);
        }
        ends.truncate(ends.partition_point(|&end| usize::from(end) < filled));
        Self {
            cells,
            filled,
            ends,
            remainders: WeightedAliasIndex::new(remainders).expect("some remainder is left"),
        }
    }

    #[inline(always)]
    fn pick(&self, bits: u64, rng: &mut Generator) -> f64 {
        let cell = bits as usize % CELLS;
        if cell < self.filled { self.cells[cell] } else { self.remainder(rng) }
    }

    /// The count in each of the cells at `places`. A free cell gives any number.
    #[inline(always)]
    fn read_cells(&self, places: &[u16; BLOCK], values: &mut [f64; BLOCK]) {
        if self.ends.len() > FEW_COUNTS {
            for (value, &place) in values.iter_mut().zip(places) {
                *value = self.cells[usize::from(place) % CELLS];
            }
            return;
        }
        let mut counts = [0_u16; BLOCK];
        for &end in &self.ends {
            for (count, &place) in counts.iter_mut().zip(places) {
                *count = count.wrapping_add(u16::from(place >= end));
            }
        }
        for (value, &count) in values.iter_mut().zip(&counts) {
            *value = f64::from(count);
        }
    }

    /// Replaces the values whose places are free cells.
    #[inline(always)]
    fn draw_remainders(&self, places: &[u16; BLOCK], values: &mut [f64; BLOCK], rng: &mut Generator) {
        const GROUP: usize = 64;
        let (groups, filled) = (places.as_chunks::<GROUP>().0, self.filled as u16);
        // Few groups hold a free cell. Listing those first costs one mispredicted branch, not one for each.
        let mut marked = 0_u32;
        for (number, group) in groups.iter().enumerate() {
            marked |= u32::from(group.iter().fold(false, |any, &place| any | (place >= filled))) << number;
            // Without this the compiler vectorises across groups.
            std::hint::black_box(());
        }
        while marked != 0 {
            let number = marked.trailing_zeros() as usize;
            let mut free = 0_u64;
            for (index, &place) in groups[number].iter().enumerate() {
                free |= u64::from(place >= filled) << index;
            }
            while free != 0 {
                values[number * GROUP + free.trailing_zeros() as usize] = self.remainder(rng);
                free &= free - 1;
            }
            marked &= marked - 1;
        }
    }

    #[cold]
    #[inline(never)]
    fn remainder(&self, rng: &mut Generator) -> f64 {
        rng.sample(&self.remainders) as f64
    }
}

/// A model made ready for drawing.
#[derive(Debug, Clone)]
pub struct Sampler(Source);

#[derive(Debug, Clone)]
enum Source {
    /// Queue lengths or counts whose evidence has one law, whatever came before.
    Listed {
        table: Table,
        queued: bool,
    },
    Grouped {
        busy: Table,
        idle: Table,
    },
    Durations(Gamma<f64>),
    Wide {
        mean: f64,
        mixing: Option<Gamma<f64>>,
    },
}

impl Sampler {
    pub fn new(model: &Model, control: &Control) -> Result<Self> {
        let gamma = |mean: f64, shape: f64| Gamma::new(shape, mean / shape).expect("the model was checked");
        Ok(Self(match (model, model.count_law(control)?) {
            (Model::Queue(queue), Some(busy)) if queue.has_groups() => Source::Grouped {
                idle: Table::new(&queue.arrivals_after_idle(&busy, control)?),
                busy: Table::new(&busy),
            },
            (_, Some(law)) => {
                Source::Listed { table: Table::new(&law), queued: matches!(model, Model::Queue(_)) }
            }
            (&Model::Counts { mean, dispersion }, None) => {
                Source::Wide { mean, mixing: (dispersion > 0.0).then(|| gamma(mean, 1.0 / dispersion)) }
            }
            (&Model::Durations { mean, shape }, None) => Source::Durations(gamma(mean, shape)),
            (Model::Queue(_), None) => unreachable!("the arrivals at a queue are always listed"),
        }))
    }

    /// The next observation. `previous` is the value of the last one, which only a queue remembers.
    #[inline(always)]
    pub fn draw(&self, previous: f64, rng: &mut Generator) -> Observation {
        match &self.0 {
            Source::Listed { table, queued } => observe(*queued, previous, table.pick(rng.next_u64(), rng)),
            Source::Grouped { busy, idle } => {
                let table = if previous > 0.0 { busy } else { idle };
                observe(true, previous, table.pick(rng.next_u64(), rng))
            }
            Source::Durations(gamma) => observe(false, previous, rng.sample(gamma)),
            Source::Wide { mean, mixing } => {
                observe(false, previous, wide_count(*mean, mixing.as_ref(), rng))
            }
        }
    }

    /// The same law, if 16 random bits nearly always settle a draw. One random word then serves four runs.
    pub(crate) fn frugal(&self) -> Option<Frugal<'_>> {
        let Source::Listed { ref table, queued } = self.0 else { return None };
        Some(Frugal { table, queued })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Frugal<'a> {
    table: &'a Table,
    queued: bool,
}

impl Frugal<'_> {
    /// As [`Sampler::draw`], from the low 16 of `bits`.
    #[inline(always)]
    pub fn draw(self, previous: f64, bits: u64, rng: &mut Generator) -> Observation {
        observe(self.queued, previous, self.table.pick(bits, rng))
    }

    /// Fills `evidence` with independent draws.
    pub fn fill(self, evidence: &mut [f64; BLOCK], streams: &mut Streams, rng: &mut Generator) {
        const CELL_BITS: u64 = (CELLS as u64 - 1) * 0x0001_0001_0001_0001;
        vectorized(
            #[inline(always)]
            || {
                let mut words = [0; BLOCK / 4];
                streams.fill(&mut words, |word| word & CELL_BITS);
                let places = pulp::bytemuck::cast_ref(&words);
                self.table.read_cells(places, evidence);
                self.table.draw_remainders(places, evidence, rng);
            },
        );
    }
}

#[inline(always)]
fn observe(queued: bool, previous: f64, evidence: f64) -> Observation {
    let waiting = if queued && previous > 1.0 { previous - 1.0 } else { 0.0 };
    Observation { value: waiting + evidence, evidence }
}

fn wide_count(mean: f64, mixing: Option<&Gamma<f64>>, rng: &mut Generator) -> f64 {
    let rate = mixing.map_or(mean, |gamma| rng.sample(gamma));
    Poisson::new(rate).map_or(0.0, |poisson| rng.sample(poisson))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::stream;

    #[test]
    fn a_table_draws_the_geometric_law_far_into_its_tail() {
        let sampler = Sampler::new(&Model::mm1(1.0).unwrap(), &Control::default()).unwrap();
        let (mut rng, mut seen, draws) = (stream(1, 0), [0.0; 64], 4_000_000);
        for _ in 0..draws {
            seen[sampler.draw(0.0, &mut rng).evidence as usize] += 1.0;
        }
        // From 11 on, a count fills no whole cell.
        for (count, seen) in seen.iter().enumerate().take(16) {
            let expected = f64::from(draws) * 0.5_f64.powi(count as i32 + 1);
            assert!((seen - expected).abs() < 4.0 * expected.sqrt(), "{count}: {seen} against {expected}");
        }
    }

    #[test]
    fn a_block_holds_what_single_draws_would() {
        for utilization in [0.01, 0.5, 3.0, 50.0, 5000.0] {
            let sampler = Sampler::new(&Model::mm1(utilization).unwrap(), &Control::default()).unwrap();
            let (law, mut block, mut words) = (sampler.frugal().unwrap(), [0.0; BLOCK], [0; BLOCK / 4]);
            let streams = || Streams::new(&mut stream(1, 0));
            law.fill(&mut block, &mut streams(), &mut stream(2, 0));
            streams().fill(&mut words, |word| word);
            let (places, mut rng): (&[u16; BLOCK], _) = (pulp::bytemuck::cast_ref(&words), stream(2, 0));
            assert_eq!(block, places.map(|place| law.draw(0.0, place.into(), &mut rng).evidence));
        }
    }
}
