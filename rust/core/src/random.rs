//! Seeded random streams. Each unit of work takes its own, so a result does not depend on the threads.

use rand::SeedableRng;

pub type Generator = rand_xoshiro::Xoshiro256PlusPlus;

/// The stream numbered `unit` under `seed`.
pub fn stream(seed: u64, unit: u64) -> Generator {
    // Seeding walks a SplitMix64 sequence. Scrambling the unit first keeps those walks apart.
    let mut mixer = rand_xoshiro::SplitMix64::seed_from_u64(unit);
    Generator::seed_from_u64(seed ^ rand::Rng::next_u64(&mut mixer))
}
