//! Learns a log's baseline, watches the rest, and groups what it finds into episodes.
//!
//! One engine serves files and streams, so both give the same alarms. Once the baseline is learnt, its memory
//! does not grow with the rows.
//!
//! ```
//! use queuewatch_core::Control;
//! use queuewatch_core::monitor::{Monitor, Row, Settings, Source, Target};
//!
//! let mut monitor = Monitor::new(Settings::new(Source::Counts, 200, Target::Rows(1e5)))?;
//! let count = |minute: usize| (if minute < 300 { 40 } else { 70 } + minute * minute % 13) as f64;
//! monitor.extend(400, |minute| Row { value: count(minute), ..Row::at(minute as f64) }, &Control::default())?;
//! let opened = monitor.take_events();
//! assert_eq!((opened.len(), opened[0].up, opened[0].change.row), (1, true, 300));
//! # Ok::<(), queuewatch_core::Error>(())
//! ```

mod cycle;
mod episode;
mod gauge;
mod history;
mod intervals;
mod learn;
mod limit;
mod observe;
mod row;
mod season;
mod servers;
mod spread;
mod timeline;
mod track;
mod watch;

use serde::{Deserialize, Serialize};

pub use episode::{Episode, Load, Moment};
pub use observe::Measure;
pub use row::{Row, Source};
pub use servers::MAX_SERVERS;
pub use watch::Summary;

use self::row::{MAX_HELD, Sorter};
use self::watch::Watch;
use crate::error::{positive, within};
use crate::run_length::ARL0_RANGE;
use crate::{Control, Error, Result, ensure};

/// The chance of any false episode in a file, unless `arl0` is given.
pub const FALSE_EPISODE_CHANCE: f64 = 0.05;

/// The range of the rows in a baseline.
pub const BASELINE_RANGE: (usize, usize) = (FEWEST_OBSERVATIONS + 1, 20_000_000);

const FEWEST_OBSERVATIONS: usize = 7;

/// The rows between two looks for Ctrl-C.
const CHUNK: usize = 1 << 14;

/// How far apart false episodes are, on average.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Target {
    Rows(f64),
    Time(f64),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Settings {
    pub source: Source,
    /// The rows to learn from. More are taken if these span no whole season, or have too few distinct times.
    pub baseline: usize,
    pub target: Target,
    /// Inferred from an event log if it is not given.
    pub servers: Option<usize>,
    /// The period of a cycle to learn.
    pub season: Option<f64>,
    /// The periods to try first when looking for a cycle, such as a day and a week.
    pub likely_seasons: Vec<f64>,
}

impl Settings {
    pub fn new(source: Source, baseline: usize, target: Target) -> Self {
        Self { source, baseline, target, servers: None, season: None, likely_seasons: Vec::new() }
    }

    fn check(&self) -> Result<()> {
        let (least, most) = BASELINE_RANGE;
        ensure!(
            (least..=most).contains(&self.baseline),
            "baseline must be from {least} to {most} rows, got {}",
            self.baseline
        );
        match self.target {
            Target::Rows(rows) => within("arl0", rows, ARL0_RANGE.0, ARL0_RANGE.1)?,
            Target::Time(time) => positive("false_alarm_every", time)?,
        };
        self.servers.map(|servers| within("servers", servers as f64, 1.0, MAX_SERVERS as f64)).transpose()?;
        self.season.map(|period| positive("season", period)).transpose()?;
        Ok(())
    }
}

/// The rows of a baseline that is not yet whole.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Learning {
    rows: Vec<Row>,
    /// The rows that moved the time on, and the latest time.
    advances: usize,
    latest: f64,
    /// How many rows make the baseline, once that is known.
    whole_at: Option<usize>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Stage {
    Learning(Learning),
    Watching(Box<Watch>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Monitor {
    settings: Settings,
    stage: Stage,
    sorter: Sorter,
    rows: u64,
    events: Vec<Episode>,
}

impl Monitor {
    /// A monitor that learns from its first rows.
    pub fn new(settings: Settings) -> Result<Self> {
        settings.check()?;
        Ok(Self {
            settings,
            stage: Stage::Learning(Learning::default()),
            sorter: Sorter::default(),
            rows: 0,
            events: Vec::new(),
        })
    }

    /// Takes the baseline from a long `sample` of a model, in time order, and the exact `levels` of its signals.
    pub fn adopt(&mut self, sample: &[Row], levels: &[f64], control: &Control) -> Result<()> {
        ensure!(self.rows == 0, "a model must be given before the first row");
        sample
            .iter()
            .enumerate()
            .try_for_each(|(position, row)| row.check(self.settings.source, position))?;
        levels.iter().try_for_each(|&level| positive("a level of the model", level).map(drop))?;
        self.stage = Stage::Watching(Box::new(Watch::learn(&self.settings, sample, Some(levels), control)?));
        Ok(())
    }

    /// Takes one row. An invalid one changes nothing.
    pub fn push(&mut self, row: Row, control: &Control) -> Result<()> {
        row.check(self.settings.source, 0)?;
        self.accept(row, control)
    }

    /// Takes `count` rows, or none if one is invalid. An interrupted call keeps the rows that it reached.
    pub fn extend(&mut self, count: usize, row: impl Fn(usize) -> Row, control: &Control) -> Result<()> {
        let chunks = || (0..count).step_by(CHUNK).map(|start| start..count.min(start + CHUNK));
        for mut chunk in chunks() {
            control.check()?;
            chunk.try_for_each(|position| row(position).check(self.settings.source, position))?;
        }
        for mut chunk in chunks() {
            control.report(chunk.start as f64 / count as f64);
            control.check()?;
            chunk.try_for_each(|position| self.accept(row(position), control))?;
        }
        Ok(())
    }

    #[inline]
    fn accept(&mut self, row: Row, control: &Control) -> Result<()> {
        match &mut self.stage {
            Stage::Watching(watch) => {
                if let Some(row) = self.sorter.pass(row) {
                    watch.push(row, &mut self.events);
                }
                self.rows += 1;
                Ok(())
            }
            Stage::Learning(_) => self.gather(row, control),
        }
    }

    fn gather(&mut self, row: Row, control: &Control) -> Result<()> {
        let Stage::Learning(learning) = &mut self.stage else { return Ok(()) };
        ensure!(
            learning.rows.len() < BASELINE_RANGE.1 + MAX_HELD,
            "the baseline has passed the limit of {} rows without spanning a whole season and several distinct times",
            BASELINE_RANGE.1
        );
        if learning.rows.is_empty() || row.time > learning.latest {
            (learning.latest, learning.advances) = (row.time, learning.advances + 1);
        }
        learning.rows.push(row);
        self.rows += 1;
        if learning.whole_at.is_none()
            && learning.rows.len() >= self.settings.baseline
            && (learning.advances > FEWEST_OBSERVATIONS || self.settings.source == Source::Lengths)
            && self.settings.season.is_none_or(|period| learning.latest - learning.rows[0].time >= period)
        {
            learning.whole_at = Some(learning.rows.len());
            self.sorter = Sorter::suited_to(&learning.rows);
        }
        let ready = learning.whole_at.is_some_and(|size| learning.rows.len() >= size + self.sorter.held);
        if ready { self.learn(control) } else { Ok(()) }
    }

    /// Learns the baseline if it is whole.
    fn learn(&mut self, control: &Control) -> Result<()> {
        let Stage::Learning(Learning { rows, whole_at: Some(size), .. }) = &mut self.stage else {
            return Ok(());
        };
        if !rows.is_sorted_by(|a, b| a.time <= b.time) {
            rows.sort_by(|a, b| a.time.total_cmp(&b.time));
        }
        let (baseline, rest) = rows.split_at(*size);
        let mut watch = Watch::learn(&self.settings, baseline, None, control)?;
        rest.iter()
            .filter_map(|&row| self.sorter.pass(row))
            .for_each(|row| watch.push(row, &mut self.events));
        self.stage = Stage::Watching(Box::new(watch));
        Ok(())
    }

    /// Stops waiting for stragglers, and takes the rows that were held back for them.
    pub fn flush(&mut self, control: &Control) -> Result<()> {
        self.learn(control)?;
        if let Stage::Watching(watch) = &mut self.stage {
            while let Some(row) = self.sorter.release() {
                watch.push(row, &mut self.events);
            }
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

    /// The episodes that opened or ended since the last call, each as it stood at that moment.
    pub fn take_events(&mut self) -> Vec<Episode> {
        std::mem::take(&mut self.events)
    }

    fn watch(&self) -> Option<&Watch> {
        if let Stage::Watching(watch) = &self.stage { Some(watch) } else { None }
    }

    /// Each signal's measure, and its statistic as a share of its limit.
    pub fn statistics(&self) -> Vec<(Measure, f64)> {
        self.watch().map(Watch::statistics).unwrap_or_default()
    }

    /// `None` while the baseline is being learnt.
    pub fn summary(&self) -> Option<Summary<'_>> {
        self.watch().map(Watch::summary)
    }

    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(self).map_err(|error| Error::Invalid(error.to_string()))
    }

    pub fn from_json(text: &str) -> Result<Self> {
        let monitor: Self = serde_json::from_str(text).map_err(|error| Error::Invalid(error.to_string()))?;
        monitor.settings.check()?;
        let sound = match &monitor.stage {
            Stage::Learning(learning) => learning.whole_at.is_none_or(|size| size <= learning.rows.len()),
            Stage::Watching(watch) => watch.is_sound(),
        };
        ensure!(sound && monitor.sorter.held <= MAX_HELD, "the monitor's state contradicts itself");
        Ok(monitor)
    }
}
