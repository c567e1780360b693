//! Learns a log's baseline, watches the rest, and groups what it finds into episodes.
//!
//! Rows pass through a line of stages: `signals`, `expectation`, `evidence` and `episodes`. A `channel` holds
//! one signal's part of each, and the `engine` all the channels of a queue. It serves files and streams, so
//! both give the same alarms; `blocks` is a faster way to the same state. Once the baseline is learnt, its
//! memory does not grow with the rows.
//!
//! ```
//! use queuewatch_core::Control;
//! use queuewatch_core::monitor::{Monitor, Settings, Target};
//! use queuewatch_core::rows::{Kind, Row};
//!
//! let mut monitor = Monitor::new(Settings::new(Kind::Counts, 200, Target::Rows(1e5)))?;
//! let count = |minute: usize| (if minute < 300 { 40 } else { 70 } + minute * minute % 13) as f64;
//! let row = |minute: usize| Row { value: count(minute), ..Row::at(minute as f64) };
//! monitor.extend(400, row, &Control::default())?;
//! let opened = monitor.take_events();
//! assert_eq!((opened.len(), opened[0].up, opened[0].change.row), (1, true, 300));
//! # Ok::<(), queuewatch_core::Error>(())
//! ```

mod arithmetic;
mod baseline;
mod blocks;
mod channel;
mod describe;
mod engine;
mod episodes;
mod estimate;
mod evidence;
mod expectation;
mod gathering;
mod judge;
mod learning;
mod order;
mod saved;
mod series;
mod settings;
mod signals;
mod source;
mod statistics;
mod steps;
mod summary;
mod timeline;

use serde::Serialize;

pub use episodes::{Episode, Load, Outcome, Outlook};
pub use order::MAX_HELD;
pub use settings::{BASELINE_RANGE, Calendar, Season, Settings, Stretch, Target};
pub use signals::servers::{MAX_PRESENT, MAX_SERVERS};
pub use signals::{Moment, Signal};
pub use source::Columns;
pub use steps::Ticket;
pub use summary::Summary;
pub use timeline::Reading;

use self::engine::Engine;
use self::gathering::Learning;
use self::order::Sorter;
use self::settings::FEWEST_OBSERVATIONS;
use self::signals::PIECE_ROWS;
use self::source::Source;
use crate::error::positive;
use crate::rows::{CLOCK_SKEW, Kind, Row};
use crate::{Control, Result, ensure};

/// The chance of any false episode in a file, unless `arl0` is given.
pub const FALSE_EPISODE_CHANCE: f64 = 0.05;

/// The rows that are copied from a function at once: enough for several blocks, in a few megabytes.
const COPIED: usize = 1 << 16;

#[derive(Debug, Clone)]
enum Stage {
    Learning(Learning),
    Watching(Box<Engine>),
}

/// What has been mended or left unsorted.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Remarks {
    /// The rows whose times disagreed by a little, as between two clocks.
    pub skewed: u64,
    /// Whether rows come later than [`MAX_HELD`] rows can make up for.
    pub is_capped: bool,
}

#[derive(Debug, Clone)]
pub struct Monitor {
    settings: Settings,
    stage: Stage,
    sorter: Sorter,
    rows: u64,
    skewed: u64,
    /// Whether jobs come step by step.
    in_steps: bool,
    events: Vec<Episode>,
}

impl Monitor {
    /// A monitor that learns from its first rows.
    pub fn new(settings: Settings) -> Result<Self> {
        settings.check()?;
        let (stage, sorter) = (Stage::Learning(Learning::default()), Sorter::default());
        Ok(Self { settings, stage, sorter, rows: 0, skewed: 0, in_steps: false, events: Vec::new() })
    }

    /// Takes the baseline from a long `sample` of a model, in time order, and the exact `levels` of its
    /// signals.
    pub fn adopt(&mut self, sample: &[Row], levels: &[f64], control: &Control) -> Result<()> {
        ensure!(self.rows == 0, "a model must be given before the first row");
        ensure!(
            sample.len() > FEWEST_OBSERVATIONS,
            "a model's sample must have more than {FEWEST_OBSERVATIONS} rows"
        );
        let admitted = sample
            .iter()
            .enumerate()
            .map(|(at, row)| row.admit(self.settings.kind).map_err(|fault| fault.at(at)));
        let sample: Vec<Row> = admitted.collect::<Result<_>>()?;
        levels.iter().try_for_each(|&level| positive("a level of the model", level).map(drop))?;
        let engine = Engine::learn(
            &Settings { exclude: Vec::new(), ..self.settings.clone() },
            Source::new(&sample.as_slice(), sample.len()),
            0,
            false,
            Some(levels),
            control,
        )?;
        self.stage = Stage::Watching(Box::new(engine));
        Ok(())
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Takes news of the clock, such as a change to summer time.
    pub fn set_calendar(&mut self, calendar: Calendar) {
        self.settings.calendar = calendar;
        if let Stage::Watching(engine) = &mut self.stage {
            engine.next_edge = f64::MIN;
        }
    }

    /// How far clocks may disagree.
    fn skew(&self) -> f64 {
        if self.settings.calendar.is_clock { CLOCK_SKEW } else { 0.0 }
    }

    #[inline(never)]
    fn admit(&self, row: Row, position: usize) -> Result<(Row, bool)> {
        row.admit_within(self.settings.kind, self.skew()).map_err(|fault| fault.at(position))
    }

    /// Takes one row. An invalid one changes nothing.
    #[inline(always)]
    pub fn push(&mut self, row: Row, control: &Control) -> Result<()> {
        if row.is_plain(self.settings.kind) {
            return self.accept(&row, control);
        }
        self.push_other(&row, control)
    }

    #[inline(never)]
    fn push_other(&mut self, row: &Row, control: &Control) -> Result<()> {
        let (row, skewed) = self.admit(*row, 0)?;
        self.skewed += u64::from(skewed);
        self.accept(&row, control)
    }

    /// Takes `count` rows, or none if one is invalid. An interrupted call keeps the rows that it reached.
    pub fn extend(&mut self, count: usize, row: impl Fn(usize) -> Row, control: &Control) -> Result<()> {
        let chunks = || (0..count).step_by(COPIED).map(|start| start..count.min(start + COPIED));
        for chunk in chunks() {
            control.check()?;
            chunk.into_iter().try_for_each(|position| self.admit(row(position), position).map(drop))?;
        }
        for chunk in chunks() {
            let (rows, first): (Vec<Row>, _) = (chunk.clone().map(&row).collect(), chunk.start);
            let report = |taken: usize| control.report((first + taken) as f64 / count as f64);
            self.take_all(Source::new(&rows.as_slice(), rows.len()), &report, control)?;
        }
        Ok(())
    }

    /// The same as [`Monitor::extend`], and faster, since no row is copied.
    pub fn extend_columns(&mut self, columns: &Columns, control: &Control) -> Result<()> {
        let report = |taken: usize| control.report(taken as f64 / columns.rows() as f64);
        self.take_all(Source::new(columns, columns.rows()), &report, control)
    }

    fn take_all(&mut self, rows: Source, report: &dyn Fn(usize), control: &Control) -> Result<()> {
        let ((rows, skewed), before) = (rows.admit(self.settings.kind, self.skew(), control)?, self.rows);
        let outcome = self.accept_all(rows, report, control);
        self.skewed += skewed.partition_point(|&at| (at as u64) < self.rows - before) as u64;
        outcome
    }

    /// `report` hears how many of the rows have been taken.
    fn accept_all(&mut self, rows: Source, report: &dyn Fn(usize), control: &Control) -> Result<()> {
        let before = self.rows;
        // If that fails, the rows are gathered after all, so that they are kept.
        if self.is_learning()
            && before == 0
            && let Some(places) = gathering::baseline_in(rows, &self.settings)
            && let Ok(engine) = Engine::learn(
                &self.settings,
                rows.part(places.clone()),
                places.start as u64,
                self.in_steps,
                None,
                control,
            )
        {
            (self.stage, self.rows) = (Stage::Watching(Box::new(engine)), places.end as u64);
        }
        let mut pace = blocks::Pace::default();
        let mut next = (self.rows - before) as usize;
        while next < rows.len() {
            report(next);
            control.check()?;
            let [taken, singles] = match &mut self.stage {
                Stage::Watching(engine) if self.sorter.held == 0 => engine.take_block(
                    rows.part(next..rows.len()),
                    &mut pace,
                    &self.settings,
                    &mut self.events,
                ),
                _ => [0, PIECE_ROWS],
            };
            self.rows += taken as u64;
            let singles = next + taken..rows.len().min(next + taken + singles);
            next = singles.end;
            rows.part(singles)
                .in_chunks(control, |_, rows| rows.iter().try_for_each(|row| self.accept(row, control)))?;
        }
        Ok(())
    }

    #[inline(always)]
    fn accept(&mut self, row: &Row, control: &Control) -> Result<()> {
        let Stage::Watching(engine) = &mut self.stage else { return self.gather(row, control) };
        if self.sorter.held == 0 {
            engine.push(row, &self.settings, &mut self.events);
        } else if let Some(row) = self.sorter.pass(row) {
            engine.push(&row, &self.settings, &mut self.events);
        }
        self.rows += 1;
        Ok(())
    }

    #[inline(never)]
    fn gather(&mut self, row: &Row, control: &Control) -> Result<()> {
        let Stage::Learning(learning) = &mut self.stage else { return Ok(()) };
        ensure!(
            learning.rows.len() < gathering::MOST_ROWS,
            "the baseline has passed the limit of {} rows without spanning its time, a whole season and several distinct times",
            BASELINE_RANGE.1
        );
        self.rows += 1;
        if learning.push(*row, &self.settings) {
            self.sorter = Sorter::suited_to(&learning.rows);
        }
        let ready = learning.whole_at.is_some_and(|size| learning.rows.len() >= size + self.sorter.held);
        if ready { self.learn(control) } else { Ok(()) }
    }

    /// Learns the baseline if it is whole.
    fn learn(&mut self, control: &Control) -> Result<()> {
        let Stage::Learning(Learning { rows, skipped, whole_at: Some(size), .. }) = &mut self.stage else {
            return Ok(());
        };
        if !rows.is_sorted_by(|a, b| a.time <= b.time) {
            rows.sort_by(|a, b| a.time.total_cmp(&b.time));
        }
        let (baseline, rest) = rows.split_at(*size);
        let mut engine = Engine::learn(
            &self.settings,
            Source::new(&baseline, *size),
            *skipped,
            self.in_steps,
            None,
            control,
        )?;
        for row in rest.iter().filter_map(|row| self.sorter.pass(row)) {
            engine.push(&row, &self.settings, &mut self.events);
        }
        self.stage = Stage::Watching(Box::new(engine));
        Ok(())
    }

    /// Takes the rows up to a time that were held back for stragglers.
    fn release(&mut self, time: f64) {
        if let Stage::Watching(engine) = &mut self.stage {
            while let Some(row) = self.sorter.release(time) {
                engine.push(&row, &self.settings, &mut self.events);
            }
        }
    }

    /// Stops waiting for stragglers.
    pub fn flush(&mut self, control: &Control) -> Result<()> {
        self.learn(control)?;
        self.release(f64::INFINITY);
        Ok(())
    }

    /// Nothing has come up to this time. Where rows come out of order, they are still waited for as long as
    /// usual.
    pub fn advance(&mut self, time: f64) -> Result<()> {
        Row::at(time).admit(Kind::Arrivals).map_err(|fault| fault.at(0))?;
        let time = time - self.sorter.lateness;
        self.release(time);
        if let Stage::Watching(engine) = &mut self.stage {
            engine.advance(time, &self.settings, &mut self.events);
        }
        Ok(())
    }

    /// The rows taken so far.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn is_learning(&self) -> bool {
        matches!(self.stage, Stage::Learning(_))
    }

    /// Whether one more row, at this time, may complete the baseline. That row takes far longer than others.
    #[inline]
    pub fn may_learn_at(&self, time: f64) -> bool {
        let Stage::Learning(Learning { rows, whole_at, .. }) = &self.stage else { return false };
        let first = rows.first().map_or(time, |row| row.time);
        whole_at.is_some() || self.settings.baseline.size(rows.len() + 1, first, time).is_some()
    }

    #[inline]
    pub fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    /// The episodes that opened or ended since the last call, each as it stood at that moment.
    pub fn take_events(&mut self) -> Vec<Episode> {
        std::mem::take(&mut self.events)
    }

    fn engine(&self) -> Option<&Engine> {
        if let Stage::Watching(engine) = &self.stage { Some(engine) } else { None }
    }

    /// Each signal's statistic, as a share of its limit.
    pub fn statistics(&self) -> Vec<(Signal, f64)> {
        self.engine().map(|engine| engine.statistics(&self.settings)).unwrap_or_default()
    }

    /// Each signal's normal level now, and the low and high ends of its band.
    pub fn expected(&self) -> Vec<(Signal, [f64; 3])> {
        self.engine().map(|engine| engine.expected(&self.settings)).unwrap_or_default()
    }

    /// `None` while the baseline is being learnt.
    pub fn summary(&self) -> Option<Summary<'_>> {
        self.engine().map(|engine| engine.summary(&self.settings))
    }

    pub fn remarks(&self) -> Remarks {
        Remarks { skewed: self.skewed, is_capped: self.sorter.is_capped }
    }
}
