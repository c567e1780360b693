//! Draws the observations of a model, one at a time.

use rand::{Rng, RngExt};
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Gamma, Poisson};

use super::{CountLaw, Model};
use crate::chart::Observation;
use crate::random::Generator;
use crate::{Control, Result};

/// The cells of a [`Table`]: few enough to stay in the first-level cache.
const CELLS: usize = 1 << 11;

/// A law of counts, drawn with one look-up.
///
/// Each count fills as many whole cells as its probability covers. The few cells that are left over stand
/// for all the remainders together, so the law is exact.
#[derive(Debug, Clone)]
struct Table {
    cells: Box<[f64; CELLS]>,
    filled: usize,
    remainders: WeightedAliasIndex<f64>,
}

impl Table {
    fn new(law: &CountLaw) -> Self {
        let (mut cells, mut filled) = (Box::new([0.0; CELLS]), 0);
        let mut remainders = Vec::new();
        for (count, probability) in law.head(1e-20).iter().enumerate() {
            let share = probability * CELLS as f64;
            // Rounding down a little further leaves every count a remainder, and the table a free cell.
            let whole = (share * (1.0 - 1e-9)) as usize;
            cells[filled..filled + whole].fill(count as f64);
            filled += whole;
            remainders.push(share - whole as f64);
        }
        Self {
            cells,
            filled,
            remainders: WeightedAliasIndex::new(remainders).expect("some remainder is left"),
        }
    }

    #[inline(always)]
    fn pick(&self, bits: u64, rng: &mut Generator) -> f64 {
        let cell = bits as usize % CELLS;
        if cell < self.filled { self.cells[cell] } else { self.remainder(rng) }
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

    /// The same law for four runs at once, if 16 random bits nearly always settle a draw.
    pub(crate) fn fourfold(&self) -> Option<Fourfold<'_>> {
        let Source::Listed { ref table, queued } = self.0 else { return None };
        Some(Fourfold { table, cells: &table.cells, free: (CELLS - table.filled) as u64 * QUARTERS, queued })
    }
}

/// The lowest bit of each quarter of a word.
const QUARTERS: u64 = 0x0001_0001_0001_0001;

/// Draws four pieces of evidence from the quarters of one random word.
#[derive(Clone, Copy)]
pub(crate) struct Fourfold<'a> {
    table: &'a Table,
    cells: &'a [f64; CELLS],
    /// The number of free cells, in each quarter.
    free: u64,
    queued: bool,
}

impl Fourfold<'_> {
    /// The evidence, unless a quarter points at a free cell. That happens to at least one word in 512.
    #[inline(always)]
    pub fn settled(&self, word: u64) -> Option<[f64; 4]> {
        let carries = (word & ((CELLS as u64 - 1) * QUARTERS)).wrapping_add(self.free);
        let cell = |shift: u32| self.cells[(word >> shift) as usize % CELLS];
        (carries & (CELLS as u64 * QUARTERS) == 0).then(|| [cell(0), cell(16), cell(32), cell(48)])
    }

    #[inline(never)]
    pub fn pick(self, word: u64, rng: &mut Generator) -> [f64; 4] {
        [0, 16, 32, 48].map(|shift| self.table.pick(word >> shift, rng))
    }

    #[inline(always)]
    pub fn observe(&self, previous: f64, evidence: f64) -> Observation {
        observe(self.queued, previous, evidence)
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
}
