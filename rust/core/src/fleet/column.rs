//! One number of every queue.

use std::ops::{Index, IndexMut};

use crate::simd::WIDTH;

/// The numbers of eight queues, in one cache line.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub struct Tile(pub [f64; WIDTH]);

/// A number per queue. While all queues of a [`Column::shared`] one agree, a single tile is stored: a
/// fleet's speed is set by the bytes that it reads.
#[derive(Debug, Clone)]
pub struct Column {
    pub tiles: Vec<Tile>,
    queues: usize,
    /// Zero while one tile serves all queues, else all ones.
    index_mask: usize,
}

impl Column {
    /// A column for a setting, which must not be written to.
    pub fn shared() -> Self {
        Self { tiles: Vec::new(), queues: 0, index_mask: 0 }
    }

    pub fn separate() -> Self {
        Self { index_mask: usize::MAX, ..Self::shared() }
    }

    pub fn push(&mut self, value: f64) {
        let first = self.tiles.first().map_or(value, |tile| tile.0[0]);
        if first.to_bits() != value.to_bits() {
            self.index_mask = usize::MAX;
        }
        let queue = self.queues;
        self.tiles.resize(((queue / WIDTH) & self.index_mask) + 1, Tile([first; WIDTH]));
        self[queue] = value;
        self.queues += 1;
    }

    #[inline(always)]
    pub fn tile(&self, tile: usize) -> &[f64; WIDTH] {
        &self.tiles[tile & self.index_mask].0
    }
}

impl Index<usize> for Column {
    type Output = f64;

    #[inline(always)]
    fn index(&self, queue: usize) -> &f64 {
        &self.tile(queue / WIDTH)[queue % WIDTH]
    }
}

impl IndexMut<usize> for Column {
    #[inline(always)]
    fn index_mut(&mut self, queue: usize) -> &mut f64 {
        &mut self.tiles[(queue / WIDTH) & self.index_mask].0[queue % WIDTH]
    }
}
