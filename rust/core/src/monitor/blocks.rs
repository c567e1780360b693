//! Many rows at once, while no episode opens or ends.
//!
//! Any observation may open an episode, which changes how the next row is read. That is rare, so a block of rows
//! is taken on trust: one thread follows the jobs, a second scores them a piece at a time, and they are judged
//! once, at the end. If something did happen, the engine goes back and takes that piece row by row. Either way
//! it ends in the state that single rows would leave, bit for bit.

use super::arithmetic::at_least;
use super::channel::Channel;
use super::engine::Engine;
use super::episodes::Episode;
use super::settings::Settings;
use super::signals::{Measure, Moment, Observation, PIECE_ROWS, Piece, Sink};
use super::source::{READ_TOGETHER, Source};
use crate::control::pipeline;
use crate::rows::Row;

/// The rows in a block. The least repay a copy of the engine, and the most take a few
/// milliseconds. Each block in which nothing happens doubles the next.
const BLOCK_ROWS: (usize, usize) = (PIECE_ROWS, 64 * PIECE_ROWS);

/// The rows that are taken singly after a block was cut short. They double while blocks keep failing early.
const SINGLE_ROWS: (usize, usize) = (PIECE_ROWS / 2, 16 * PIECE_ROWS);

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

/// How many rows to try as a block, and how many to take singly after one that is cut short.
pub struct Pace {
    block: usize,
    singles: usize,
}

impl Default for Pace {
    fn default() -> Self {
        Self { block: BLOCK_ROWS.0, singles: SINGLE_ROWS.0 }
    }
}

impl Engine {
    /// Takes as many of the first rows as make a calm block, as [`Engine::push`] would. Gives their number, and
    /// that of the rows to take singly before the next try.
    pub fn take_block(
        &mut self,
        rows: Source,
        pace: &mut Pace,
        settings: &Settings,
        events: &mut Vec<Episode>,
    ) -> [usize; 2] {
        let wanted = pace.block;
        let size =
            rows.part(0..self.calm_rows(wanted.min(rows.len()))).count_before(self.calm_until(settings));
        if size < BLOCK_ROWS.0 {
            return [0, SINGLE_ROWS.0];
        }
        let taken = self.try_block(rows.part(0..size), settings, events);
        pace.block =
            (if taken == size { wanted.max(2 * size) } else { taken / 2 }).clamp(BLOCK_ROWS.0, BLOCK_ROWS.1);
        pace.singles =
            if taken < BLOCK_ROWS.0 { (2 * pace.singles).min(SINGLE_ROWS.1) } else { SINGLE_ROWS.0 };
        // A block that has reached its end stops at a row that is due to be judged, or at none.
        [taken, if taken == size { usize::from(size < wanted) } else { pace.singles }]
    }

    /// Takes the rows up to the piece in which something happens, and returns their number.
    fn try_block(&mut self, rows: Source, settings: &Settings, events: &mut Vec<Episode>) -> usize {
        let mut size = rows.len();
        while size > 0 {
            let before = self.clone();
            let Err(calm) = self.take_on_trust(rows.part(0..size), settings) else {
                self.judge_channels(Moment { row: self.rows - 1, time: self.time }, settings, events);
                break;
            };
            (*self, size) = (before, calm);
        }
        size
    }

    /// Takes rows without judging the channels. If something happens, the engine is spoilt, and the error counts
    /// the rows before that piece.
    fn take_on_trust(&mut self, rows: Source, settings: &Settings) -> Result<(), usize> {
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
        let (mut next, mut followed, mut scored) = (0, Ok(()), Ok(()));
        let mut room = [Row::at(0.0); READ_TOGETHER];
        let follow = |(first, piece): &mut (usize, Piece)| {
            piece.clear();
            (*first, next) = (next, rows.len().min(next + PIECE_ROWS));
            let is_calm = (*first..next).step_by(READ_TOGETHER).all(|at| {
                let is_calm = self.follow_calmly(rows.read(at, &mut room), levels, &mut relay);
                relay.piece.hand_to(piece);
                is_calm
            });
            if !is_calm
                || self.time >= deadline
                || relay.sparse.iter().flatten().any(|channel| channel.has_news())
            {
                followed = Err(*first);
            }
            followed.is_ok() && next < rows.len()
        };
        let score = |(first, piece): &(usize, Piece)| {
            if !dense.iter_mut().all(|channel| channel.observe_all(piece.of(channel.measure()), offset)) {
                scored = Err(*first);
            }
            scored.is_ok()
        };
        pipeline(rows.len() > PIECE_ROWS, follow, score);
        self.channels.all = channels;
        scored.and(followed)
    }

    /// Takes rows as far as they concern the jobs and the servers. Returns whether nothing came of them.
    #[inline(never)]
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

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::Control;
    use crate::monitor::{Calendar, Columns, Monitor, Season, Target};
    use crate::random::stream;
    use crate::rows::Kind;

    const ROWS: usize = 120_000;

    /// Simulated jobs on a pool whose load, service and size change now and then. By the `seed`, jobs also give
    /// up, hang, come late and have coarse times.
    fn jobs(seed: u64) -> Vec<Row> {
        let mut random = stream(seed, 0);
        let mut draw = move || -(1.0 - random.random::<f64>()).ln();
        let (servers, is_rough) = ([1, 3, 12][seed as usize % 3], seed % 2 == 1);
        let (mut free, mut time, mut regime) = (vec![0.0f64; servers], 0.0, (1.0, 1.0, servers));
        let job = |number: usize| {
            if number % 25_000 == 20_000 {
                let regimes = [
                    (1.25, 1.0, servers),
                    (1.0, 1.25, servers),
                    (0.7, 1.0, servers),
                    (0.7, 1.0, servers - servers / 3),
                    (1.0, 1.0, servers),
                ];
                regime = regimes[(1000.0 * draw()) as usize % regimes.len()];
            }
            time += draw() * 30.0 / (0.7 * regime.0 * servers as f64);
            let server = (0..regime.2).min_by(|&a, &b| free[a].total_cmp(&free[b])).unwrap();
            let (mut start, patience) = (time.max(free[server]), 400.0 * draw());
            let mut departure = start + 30.0 * regime.1 * draw();
            if is_rough && start - time > patience {
                (start, departure) = (f64::NAN, time + patience);
            } else {
                free[server] = departure;
            }
            if !is_rough {
                return Row { start, departure, ..Row::at(time) };
            }
            let late = if number > 30_000 && number.is_multiple_of(7001) { 90.0 } else { 0.0 };
            let departure = if number % 40_000 == 39_999 { f64::NAN } else { departure.floor() };
            Row { start: start.floor(), departure, ..Row::at(time.floor() - late) }
        };
        (0..ROWS).map(job).collect()
    }

    fn monitor(seed: u64, rows: &[Row]) -> Monitor {
        let kind = if seed % 8 == 7 { Kind::Arrivals } else { Kind::Events };
        let mut settings = Settings::new(kind, 10_000, Target::Rows(if seed % 5 == 4 { 1e4 } else { 1e6 }));
        if seed % 4 >= 2 {
            let offsets = vec![(0.0, 0.0), (rows[60_000].time, 3600.0)];
            settings.calendar = Calendar { is_clock: true, has_dates: true, offsets };
            settings.exclude = vec![(rows[80_000].time, rows[81_000].time)];
        }
        if seed % 6 == 5 {
            settings.season = Season::Period(5000.0);
        }
        Monitor::new(settings).unwrap()
    }

    #[test]
    fn blocks_of_any_size_leave_the_state_that_single_rows_do() {
        let (control, mut episodes) = (Control::default(), 0);
        for seed in 0..12 {
            let rows = jobs(seed);
            let [mut singly, mut whole, mut chunked] = [(); 3].map(|()| monitor(seed, &rows));
            rows.iter().for_each(|&row| singly.push(row, &control).unwrap());
            let column = |cell: fn(&Row) -> f64| rows.iter().map(cell).collect::<Vec<_>>();
            let [times, starts, ends] =
                [column(|row| row.time), column(|row| row.start), column(|row| row.departure)];
            whole
                .extend_columns(
                    &Columns::new([&times, &starts, &ends, &[], &[], &[]], &[]).unwrap(),
                    &control,
                )
                .unwrap();
            for rows in rows.chunks(9001) {
                chunked.extend(rows.len(), |at| rows[at], &control).unwrap();
            }
            let state = singly.to_json();
            assert!(state == whole.to_json() && state == chunked.to_json(), "seed {seed}");
            episodes += singly.take_events().len();
        }
        assert!(episodes > 40, "{episodes}");
    }

    #[test]
    fn a_calm_stretch_is_taken_as_a_block_and_one_with_a_change_is_not() {
        let rows = jobs(0);
        let (mut monitor, control) = (monitor(0, &rows), Control::default());
        monitor.extend(10_100, |at| rows[at], &control).unwrap();
        let taken = |rows: &[Row]| {
            let mut engine = monitor.engine().unwrap().clone();
            engine.try_block(Source::new(&rows, rows.len()), monitor.settings(), &mut Vec::new())
        };
        let mut next = rows[10_100..][..2 * PIECE_ROWS].to_vec();
        assert_eq!(taken(&next), next.len());
        next[PIECE_ROWS + 10..].iter_mut().for_each(|row| row.departure = row.start);
        assert_eq!(taken(&next), PIECE_ROWS);
    }
}
