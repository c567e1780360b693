//! One setting of every queue.

use crate::simd::WIDTH;

/// While all queues share the setting, one tile of it is stored: a fleet's speed is set by the bytes it reads.
#[derive(Debug, Clone, Default)]
pub struct Column {
    tiles: Vec<[f64; WIDTH]>,
    queues: usize,
    /// All ones once the setting varies, else zero.
    index_mask: usize,
}

impl Column {
    pub fn push(&mut self, value: f64) {
        let first = self.tiles.first().map_or(value, |tile| tile[0]);
        if first.to_bits() != value.to_bits() {
            self.index_mask = usize::MAX;
        }
        let tile = (self.queues / WIDTH) & self.index_mask;
        self.tiles.resize(tile + 1, [first; WIDTH]);
        self.tiles[tile][self.queues % WIDTH] = value;
        self.queues += 1;
    }

    #[inline(always)]
    pub fn tile(&self, tile: usize) -> &[f64; WIDTH] {
        &self.tiles[tile & self.index_mask]
    }

    #[inline(always)]
    pub fn at(&self, queue: usize) -> f64 {
        self.tile(queue / WIDTH)[queue % WIDTH]
    }
}
