//! Many rows at once, while no episode opens or ends.
//!
//! Any observation may open an episode, which changes how the next row is read. That is rare, so a block of rows
//! is taken on trust: one thread follows the jobs, a second scores them a piece at a time, and they are judged
//! once, at the end. If something did happen, the engine goes back and takes that piece row by row. Either way
//! it ends in the state that single rows would leave, bit for bit.

use std::ops::ControlFlow;

use super::arithmetic::at_least;
use super::channel::Channel;
use super::engine::Engine;
use super::episodes::Episode;
use super::settings::Settings;
use super::signals::{Measure, Moment, Observation, PIECE_ROWS, Piece, Sink};
use super::source::{READ_TOGETHER, Source};
use crate::control::pipeline;
use crate::rows::Row;
use crate::simd::vectorized;

/// The rows in a block. The least repay a copy of the engine and a new thread, and the most take a few
/// milliseconds. Each block in which nothing happens doubles the next.
const BLOCK_ROWS: (usize, usize) = (2 * PIECE_ROWS, 128 * PIECE_ROWS);

/// The rows that are taken singly after a block was cut short. They double while blocks keep failing early.
const SINGLE_ROWS: (usize, usize) = (PIECE_ROWS, 32 * PIECE_ROWS);

/// Keeps observations in a piece. Those of sparse measures are mostly just counted, which costs less than to
/// hand them over, so their channels take them at once.
struct Relay<'a> {
    sparse: [Option<&'a mut Channel>; Measure::COUNT],
    piece: Piece,
    offset: f64,
    resumed: f64,
}

impl Sink for Relay<'_> {
    #[inline(always)]
    fn take(&mut self, measure: Measure, seen: Observation) {
        if seen.of.time < self.resumed {
        } else if !measure.is_sparse() {
            self.piece.take(measure, seen);
        } else if let Some(channel) = &mut self.sparse[measure as usize] {
            channel.observe(measure, &seen, self.offset);
        }
    }
}

/// How many rows to try as a block, and how many to take singly before that.
pub struct Pace {
    block: usize,
    singles: usize,
    is_cut: bool,
}

impl Default for Pace {
    fn default() -> Self {
        Self { block: BLOCK_ROWS.0, singles: SINGLE_ROWS.0, is_cut: true }
    }
}

impl Pace {
    pub fn singles(&self) -> usize {
        if self.is_cut { self.singles } else { 0 }
    }
}

impl Engine {
    /// Takes as many of the first rows as make a calm block, as [`Engine::push`] would, and gives their number.
    pub fn take_block(
        &mut self,
        rows: Source,
        pace: &mut Pace,
        settings: &Settings,
        events: &mut Vec<Episode>,
    ) -> usize {
        let size = self.calm_rows(pace.block.min(rows.len()));
        pace.is_cut = true;
        if size < BLOCK_ROWS.0 {
            return 0;
        }
        let taken = self.try_block(rows.part(0..size), settings, events);
        pace.is_cut = taken < pace.block;
        pace.block = (if taken == size { 2 * size } else { taken / 2 }).clamp(BLOCK_ROWS.0, BLOCK_ROWS.1);
        pace.singles =
            if taken < BLOCK_ROWS.0 { (2 * pace.singles).min(SINGLE_ROWS.1) } else { SINGLE_ROWS.0 };
        taken
    }

    /// Takes the rows up to the piece in which something happens, and returns their number.
    fn try_block(&mut self, rows: Source, settings: &Settings, events: &mut Vec<Episode>) -> usize {
        let mut size = rows.len();
        while size > 0 {
            let before = self.clone();
            match self.take_on_trust(rows.part(0..size), settings) {
                Ok(0) => return 0,
                Ok(taken) => {
                    self.judge_channels(Moment { row: self.rows - 1, time: self.time }, settings, events);
                    return taken;
                }
                Err(calm) => (*self, size) = (before, calm),
            }
        }
        0
    }

    /// Takes rows without judging the channels, up to the time at which that is next due. If an episode opens
    /// or ends, the engine is spoilt, and the error counts the rows before that piece.
    fn take_on_trust(&mut self, rows: Source, settings: &Settings) -> Result<usize, usize> {
        let (deadline, levels) = (self.calm_until(settings), self.heard_levels());
        let (offset, resumed) = (self.channels.offset, self.channels.resumed);
        let mut channels = std::mem::take(&mut self.channels.all);
        let (mut dense, mut relay) =
            (Vec::new(), Relay { sparse: Default::default(), piece: Piece::default(), offset, resumed });
        for channel in &mut channels {
            match channel.measure() {
                measure if measure.is_sparse() => relay.sparse[measure as usize] = Some(channel),
                _ => dense.push(channel),
            }
        }
        let (mut taken, mut spoilt, mut scored) = (0, None, None);
        let mut room = [Row::at(0.0); READ_TOGETHER];
        let follow = |(first, piece): &mut (usize, Piece)| {
            std::mem::swap(piece, &mut relay.piece);
            relay.piece.clear();
            *first = taken;
            let (end, mut is_calm) = (rows.len().min(taken + PIECE_ROWS), true);
            let mut is_due = false;
            while taken < end && is_calm && !is_due {
                let rows = rows.read(taken, &mut room);
                let timely = rows.iter().position(|row| row.time >= deadline).unwrap_or(rows.len());
                is_calm = vectorized(
                    #[inline(always)]
                    || self.follow_calmly(&mut rows[..timely], levels, &mut relay),
                );
                (taken, is_due) = (taken + timely, timely < rows.len());
            }
            std::mem::swap(piece, &mut relay.piece);
            if !is_calm || relay.sparse.iter().flatten().any(|channel| channel.has_news()) {
                spoilt = Some(*first);
            }
            if spoilt.is_none() && taken == end && end < rows.len() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let score = |(first, piece): &(usize, Piece)| {
            for channel in &mut dense {
                if !channel.observe_all(piece.of(channel.measure()), offset) {
                    scored = Some(*first);
                    return ControlFlow::Break(());
                }
            }
            ControlFlow::Continue(())
        };
        pipeline(true, follow, score);
        self.channels.all = channels;
        scored.or(spoilt).map_or(Ok(taken), Err)
    }

    /// Takes rows as far as they concern the jobs and the servers. Returns whether nothing came of them.
    #[inline(always)]
    fn follow_calmly(&mut self, rows: &mut [Row], levels: [f64; 2], relay: &mut Relay) -> bool {
        for row in rows {
            if let Some(moved) = self.move_if_late(row) {
                *row = moved;
            }
            self.time = at_least(row.time, self.time);
            let now = self.follow(
                row,
                #[inline(always)]
                |observer, number, _| observer.observe(number, row, relay),
            );
            if (self.counts_servers(now) && self.review_pool(now, levels)) || self.is_aftermath_over(now) {
                return false;
            }
        }
        true
    }
}
