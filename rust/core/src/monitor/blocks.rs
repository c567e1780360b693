//! Many rows at once, while no episode opens or ends.
//!
//! Any observation may open an episode, which changes how the next row is read. That is rare, so a block of rows
//! is taken on trust: one thread follows the jobs, a second scores them a piece at a time, and they are judged
//! once, at the end. If something did happen, the engine goes back and takes that piece row by row. Either way
//! it ends in the state that single rows would leave, bit for bit.

use std::ops::{ControlFlow, Range};

use super::channel::Channel;
use super::engine::Engine;
use super::episodes::Episode;
use super::settings::Settings;
use super::signals::{Measure, Moment, Observation, Sink};
use crate::rows::Row;
use crate::{Control, Result};

/// The rows whose observations are scored together. They fit a core's cache.
const PIECE: usize = 2048;

/// The rows in a block. The least repay a copy of the engine and a new thread, and the most take a few
/// milliseconds. Each block in which nothing happens doubles the next.
const BLOCK_ROWS: (usize, usize) = (2 * PIECE, 128 * PIECE);

/// The rows that are taken singly after a block was cut short. They double while blocks keep failing early.
const SINGLE_ROWS: (usize, usize) = (PIECE, 32 * PIECE);

/// The observations of some rows, by measure, and the rows of the block that came before them.
#[derive(Default)]
struct Piece {
    seen: [Vec<Observation>; Measure::COUNT],
    first: usize,
}

/// Whether a measure is mostly 0. Its channel then only counts, which costs less than handing it over.
#[inline(always)]
fn is_sparse(measure: Measure) -> bool {
    matches!(measure, Measure::IdleWaits | Measure::Abandons | Measure::Impatience)
}

/// Gives the sparse measures to their channels, and keeps the others in a piece.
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
        } else if !is_sparse(measure) {
            self.piece.seen[measure as usize].push(seen);
        } else if let Some(channel) = &mut self.sparse[measure as usize] {
            channel.observe(measure, &seen, self.offset);
        }
    }
}

impl Engine {
    /// Takes `count` rows, as [`Engine::push`] would. An interrupted call keeps the rows that it reached.
    pub fn extend(
        &mut self,
        rows: Range<usize>,
        row: &impl Fn(usize) -> Row,
        settings: &Settings,
        events: &mut Vec<Episode>,
        control: &Control,
    ) -> Result<()> {
        let (mut next, mut block, mut singles) = (rows.start, BLOCK_ROWS.0, SINGLE_ROWS.0);
        while next < rows.end {
            control.report(next as f64 / rows.end as f64);
            control.check()?;
            let wanted = block.min(rows.end - next);
            let size = self.calm_rows(wanted);
            let is_tried = size >= BLOCK_ROWS.0;
            let taken = if is_tried { self.try_block(next..next + size, row, settings, events) } else { 0 };
            next += taken;
            if taken == wanted {
                (block, singles) = ((2 * block).min(BLOCK_ROWS.1), SINGLE_ROWS.0);
                continue;
            }
            if is_tried && taken < size {
                block = (taken / 2).max(BLOCK_ROWS.0);
                singles = if taken < BLOCK_ROWS.0 { (2 * singles).min(SINGLE_ROWS.1) } else { SINGLE_ROWS.0 };
            }
            let end = rows.end.min(next + singles);
            (next..end).for_each(|position| self.push(&row(position), settings, events));
            next = end;
        }
        Ok(())
    }

    /// Takes the rows up to the piece in which something happens, and returns their number.
    fn try_block(
        &mut self,
        rows: Range<usize>,
        row: &impl Fn(usize) -> Row,
        settings: &Settings,
        events: &mut Vec<Episode>,
    ) -> usize {
        let mut size = rows.len();
        while size > 0 {
            let before = self.clone();
            match self.take_on_trust(rows.start..rows.start + size, row, settings) {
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
    fn take_on_trust(
        &mut self,
        rows: Range<usize>,
        row: &impl Fn(usize) -> Row,
        settings: &Settings,
    ) -> std::result::Result<usize, usize> {
        let (deadline, levels) = (self.calm_until(settings), self.heard_levels());
        let (offset, resumed) = (self.channels.offset, self.channels.resumed);
        let mut channels = std::mem::take(&mut self.channels.all);
        let (mut dense, mut relay) =
            (Vec::new(), Relay { sparse: Default::default(), piece: Piece::default(), offset, resumed });
        for channel in &mut channels {
            match channel.measure() {
                measure if is_sparse(measure) => relay.sparse[measure as usize] = Some(channel),
                _ => dense.push(channel),
            }
        }
        let (mut taken, mut spoilt, mut scored) = (0, None, None);
        let follow = |piece: &mut Piece| {
            std::mem::swap(piece, &mut relay.piece);
            relay.piece.seen.iter_mut().for_each(Vec::clear);
            relay.piece.first = taken;
            let (end, mut is_calm) = (rows.len().min(taken + PIECE), true);
            while taken < end && is_calm {
                let row = row(rows.start + taken);
                if row.time >= deadline {
                    break;
                }
                is_calm = self.follow_calmly(&row, levels, &mut relay);
                taken += 1;
            }
            std::mem::swap(piece, &mut relay.piece);
            if !is_calm || relay.sparse.iter().flatten().any(|channel| channel.has_news()) {
                spoilt = Some(piece.first);
            }
            if spoilt.is_none() && taken == end && end < rows.len() {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let score = |piece: &Piece| {
            for channel in &mut dense {
                channel.observe_all(&piece.seen[channel.measure() as usize], offset);
                if channel.has_news() {
                    scored = Some(piece.first);
                    return ControlFlow::Break(());
                }
            }
            ControlFlow::Continue(())
        };
        crate::control::pipeline(follow, score);
        self.channels.all = channels;
        scored.or(spoilt).map_or(Ok(taken), Err)
    }

    /// Takes a row as far as it concerns the jobs and the servers. Returns whether nothing came of it.
    #[inline(always)]
    fn follow_calmly(&mut self, row: &Row, levels: [f64; 2], relay: &mut Relay) -> bool {
        let row = self.in_order(row);
        self.time = row.time.max(self.time);
        let now = self.follow(&row, |observer, number, _| observer.observe(number, &row, relay));
        !(self.counts_servers(now) && self.review_pool(now, levels)) && !self.is_aftermath_over(now)
    }
}
