//! Learns one signal from its observations in the baseline.

use std::borrow::Cow;
use std::ops::Range;

use super::channel::{Channel, Incident, Notes};
use super::evidence::calibration::Study;
use super::evidence::days::{Days, Traits};
use super::evidence::silence::Silence;
use super::evidence::tracker::Budget;
use super::expectation::cycle;
use super::expectation::fixed::Fixed;
use super::expectation::past::Grid;
use super::expectation::season::Profile;
use super::expectation::terms::Terms;
use super::series::{Column, Series};
use super::settings::{DAY, Season, Settings};
use super::signals::{Measure, Moment, Observation, Signal};
use super::statistics::{MEDIAN_SIZE, Tail, quantile};
use super::timeline::Timeline;
use crate::error::MAX_MAGNITUDE;
use crate::{Control, Result};

/// Waits have this share of a mean service added, and depths this many jobs: less than that hurts nobody.
const WAIT_FLOOR: f64 = 0.2;
const DEPTH_FLOOR: f64 = 1.0;

/// A backlog lasts for at least this many jobs per server, however short the baseline's were.
const BACKLOG_MEMORY: f64 = 1.0;

/// One job in this many is taken to give up, even if none did, so that a few doing so are no episode.
const ABANDONS_AT_LEAST: usize = 200;

/// Incidents are looked for in this many blocks of at least so many observations. A block is one if it is
/// this many robust standard deviations and this factor from the median. Backlogs swing far more than that by
/// themselves.
const BLOCKS: usize = 64;
const LEAST_BLOCK: usize = 4;
const GROSS_ERRORS: f64 = 7.0;
const GROSS_FACTOR: f64 = 1.5;
const GROSS_BACKLOG_FACTOR: f64 = 20.0;

/// More incidents than this, or a greater share of the baseline, are the way things are.
const MOST_INCIDENTS: usize = 2;
const INCIDENT_SHARE: f64 = 0.25;

/// A gap is an incident if a baseline this many times as long would not have had one.
const GROSS_GAP: f64 = 1e4;

/// Service seldom follows the cycle of the arrivals, so its profile needs this many times the evidence.
const SERVICE_CAUTION: f64 = 3.0;

/// A cycle is looked for where a signal is correlated by more than this, or its gaps are this overdispersed.
const UNEVEN_CORRELATION: f64 = 0.3;
const UNEVEN_DISPERSION: f64 = 1.5;

/// Days need at least this many observations, unless those are counts.
const FEWEST_PER_DAY: f64 = 5.0;

/// A cell of the timeline holds this many variances' worth of observations, and so is within about a fifth.
const CELL_VARIANCES: f64 = 25.0;
const FEWEST_IN_CELL: f64 = 25.0;

/// A baseline has at least this many cells, and under a tracker a cell has at most this many slots.
const FEWEST_CELLS: f64 = 6.0;
const MOST_SLOTS_IN_CELL: f64 = 4.0;

/// Rows that are more than this many days apart have no use for days.
const LONGEST_BEAT: f64 = 1.5;

/// A baseline of a week, less a few slots at its ends, has seen this many days.
const WHOLE_WEEK: f64 = 6.9;

/// What the signals of one baseline share.
pub struct Lesson<'a> {
    pub settings: &'a Settings,
    /// The time that the baseline took, and the usual time between its rows.
    pub length: f64,
    pub step: f64,
    /// The time between false episodes, in baselines.
    pub arl0: f64,
    pub mean_service: Option<f64>,
    pub servers: usize,
    pub is_model: bool,
}

/// A signal that is studied, and waits for its share of the false-alarm budget.
pub struct Student<'a> {
    measure: Measure,
    observations: &'a Series<'a>,
    floor: f64,
    notes: Notes,
    is_seeded: bool,
    study: Study<'a>,
}

/// The stretches that are far from the rest, each with whether it lies above.
fn gross_incidents(measure: Measure, seen: &Series, floor: f64) -> Vec<(Range<usize>, bool)> {
    let mut found: Vec<(Range<usize>, bool)> = Vec::new();
    let size = (seen.len() / BLOCKS).max(LEAST_BLOCK);
    if measure == Measure::Gaps {
        let mut tail = Tail::default();
        for span in seen.spans.iter() {
            tail.record(span);
        }
        let limit = tail.limit(GROSS_GAP);
        let long = seen.spans.iter().enumerate().filter(|&(_, span)| span > limit && limit > 0.0);
        found.extend(long.map(|(at, _)| (at..at + 1, false)));
    }
    if found.is_empty() && seen.len() >= BLOCKS * LEAST_BLOCK / 2 {
        let root = |block: usize| {
            let total = |column: &Column| column.sum_of(block * size..(block + 1) * size);
            ((total(&seen.amounts) + floor * size as f64) / total(&seen.spans)).sqrt()
        };
        let roots: Vec<f64> = (0..seen.len() / size).map(root).collect();
        let median = quantile(&mut roots.clone(), 0.5);
        let deviation =
            quantile(&mut roots.iter().map(|root| (root - median).abs()).collect::<Vec<_>>(), 0.5)
                / MEDIAN_SIZE;
        let is_lumpy = measure.follows_backlog() || matches!(measure, Measure::Services | Measure::BusyTimes);
        let factor = match measure {
            _ if measure.follows_backlog() => GROSS_BACKLOG_FACTOR,
            _ if is_lumpy => GROSS_FACTOR * GROSS_FACTOR,
            _ => GROSS_FACTOR,
        };
        let is_gross = |root: f64| {
            (root - median).abs() > GROSS_ERRORS * deviation && 2.0 * (root / median).ln().abs() > factor.ln()
        };
        for (block, &root) in roots.iter().enumerate().filter(|(_, root)| median > 0.0 && is_gross(**root)) {
            // An incident spills into the blocks beside it.
            let rows = block.saturating_sub(1) * size..((block + 2) * size).min(seen.len());
            match found.last_mut().filter(|last| last.0.end >= rows.start) {
                Some(last) => last.0.end = rows.end,
                None => found.push((rows, root > median)),
            }
        }
    }
    let total: usize = found.iter().map(|(rows, _)| rows.len()).sum();
    if found.len() > MOST_INCIDENTS || total as f64 > INCIDENT_SHARE * seen.len() as f64 {
        found.clear();
    }
    found
}

impl Lesson<'_> {
    fn is_timed(&self) -> bool {
        self.length > 0.0
    }

    /// The time between observations that come with each row of a table, or else 0.
    fn beat(&self, measure: Measure) -> f64 {
        if matches!(measure, Measure::Counts | Measure::Completions | Measure::Depths) {
            self.step
        } else {
            0.0
        }
    }

    pub fn study<'a>(
        &self,
        measure: Measure,
        observations: &'a Series<'a>,
        control: &Control,
    ) -> Result<Student<'a>> {
        let floor = match measure {
            Measure::Waits | Measure::IdleWaits => {
                let mean = observations.amounts.sum() / observations.len() as f64;
                WAIT_FLOOR * self.mean_service.unwrap_or(if mean > 0.0 { mean } else { self.step })
            }
            Measure::Depths => DEPTH_FLOOR,
            _ => 0.0,
        };
        let period = self.settings.season.period();
        let (study, notes, is_seeded) = self.fit(measure, observations, floor, period, control)?;
        Ok(Student { measure, observations, floor, notes, is_seeded, study })
    }

    /// Fits the fixed expectation. Also says whether the baseline was too empty to have a scale of its own.
    fn fit<'a>(
        &self,
        measure: Measure,
        all: &'a Series,
        floor: f64,
        period: Option<f64>,
        control: &Control,
    ) -> Result<(Study<'a>, Notes, bool)> {
        let calendar = &self.settings.calendar;
        let (mut kept, mut notes) = (Cow::Borrowed(all), Notes::default());
        if period.is_none() && !self.is_model && measure.signal() != Signal::Abandonment {
            for (rows, up) in gross_incidents(measure, all, floor).into_iter().rev() {
                let last = all.get(rows.end - 1);
                let until = Moment {
                    time: if measure == Measure::Gaps { last.time } else { last.of.time },
                    ..last.of
                };
                notes.incidents.insert(0, Incident { up, from: all.get(rows.start).of, until });
                kept.to_mut().remove(rows);
            }
        }
        let (mut amounts, spans) = match &mut kept {
            Cow::Borrowed(all) => (Cow::Borrowed(&all.amounts), Cow::Borrowed(&all.spans)),
            Cow::Owned(kept) => (Cow::Owned(kept.amounts.clone()), Cow::Owned(kept.spans.clone())),
        };
        let (count, total) = (amounts.len(), amounts.sum() + floor * amounts.len() as f64);
        let least = if measure == Measure::Abandons {
            (count / ABANDONS_AT_LEAST).max(1)
        } else {
            usize::from(total == 0.0)
        };
        let missing = least.saturating_sub(total as usize);
        for seed in 0..missing {
            amounts.to_mut().set((2 * seed + 1) * count / (2 * missing), 1.0);
        }
        let in_local_time = |amounts: &Column| -> Vec<Observation> {
            let local = |at: usize| calendar.local(kept.times()[at]);
            (0..count)
                .map(|at| Observation { amount: amounts.get(at) + floor, time: local(at), ..kept.get(at) })
                .collect()
        };
        let step = (measure != Measure::Gaps).then_some(self.step);
        let caution =
            if matches!(measure, Measure::Services | Measure::BusyTimes) { SERVICE_CAUTION } else { 1.0 };
        let season = period
            .map(|period| Profile::learn(&in_local_time(&amounts), period, step, caution, control))
            .transpose()?;
        let stretched: Option<Column> = season.as_ref().map(|season| {
            let stretch =
                |(span, &time)| season.stretch(measure == Measure::Gaps, span, calendar.local(time));
            kept.spans.iter().zip(kept.times()).map(stretch).collect::<Vec<_>>().into()
        });
        let terms = Terms { amounts, floor, spans: stretched.map_or(spans, Cow::Owned) };
        let (fixed, sample) = Fixed::fit(measure, season, &terms)?;
        control.check()?;
        notes.level = if missing > 0 { total / count as f64 } else { (fixed.level - floor).max(0.0) };
        let memory =
            if measure.signal() == Signal::WaitingTime { BACKLOG_MEMORY * self.servers as f64 } else { 0.0 };
        let mut study =
            Study::new(fixed, terms, sample, period.map_or(0.0, |period| self.length / period), memory);
        // Closed hours show as a few huge gaps, and other cycles as correlation.
        let checks = &study.checks;
        let is_uneven = checks.correlation_length > 1
            || study.fixed.autocorrelation > UNEVEN_CORRELATION
            || (measure == Measure::Gaps && checks.dispersion > Some(UNEVEN_DISPERSION));
        if is_uneven
            && period.is_none()
            && self.is_timed()
            && (measure.is_rate() || measure == Measure::Depths)
        {
            study.checks.cycle = cycle::find(
                &in_local_time(&study.terms.amounts),
                measure == Measure::Gaps,
                &[DAY, 7.0 * DAY],
            );
        }
        Ok((study, notes, missing > 0))
    }

    /// Slots for the signal, if it has days and enough observations in them.
    fn days(&self, student: &Student, budget: Budget) -> Option<Days> {
        let (measure, observations) = (student.measure, student.observations);
        let (day, weekdays) = self
            .settings
            .day()
            .filter(|_| !self.is_model && self.is_timed() && !student.is_seeded && !measure.is_second())?;
        let (beat, first) = (self.beat(measure), self.settings.calendar.local(observations.get(0).of.time));
        if if beat > 0.0 {
            beat > LONGEST_BEAT * day
        } else {
            (observations.len() as f64) < FEWEST_PER_DAY * self.length / day
        } {
            return None;
        }
        let grid = Grid::new(
            day,
            weekdays,
            self.settings.season != Season::None,
            (beat > 0.0).then_some((first, beat)),
        );
        let span =
            if measure.is_rate() { grid.width } else { observations.len() as f64 * grid.width / self.length };
        let traits = Traits {
            units: [student.study.fixed.level * span, span],
            is_count: measure.is_rate() || measure == Measure::Abandons,
            // Hang-ups come with the busy periods.
            is_correlated: measure.follows_backlog() || measure == Measure::Abandons,
            has_profile: self.settings.season.period().is_some(),
            budget: Budget { rate: budget.rate * day, ..budget },
        };
        Some(Days::new(grid, first, traits))
    }

    /// Adds observations to slots that no tracker judges yet, until they run out or the past is full. Returns
    /// the next one.
    fn fill(&self, days: &mut Days, student: &Student, first: usize, stops_when_full: bool) -> usize {
        let (seen, is_gap, calendar) =
            (student.observations, student.measure == Measure::Gaps, &self.settings.calendar);
        let mut at = first;
        while let Some(&time) = seen.times().get(at) {
            let (offset, steady) = (calendar.offset(time), time..calendar.next_change(time));
            let is_within = |time: &&f64| steady.contains(*time) && !days.has_ended(*time + offset);
            let end = at + seen.times()[at..].iter().take_while(is_within).count().max(1);
            let amount = seen.amounts.sum_of(at..end) + student.floor * (end - at) as f64;
            let span = seen.spans.sum_of(std::mem::replace(&mut at, end)..end);
            if !days.has_ended(time + offset) {
                days.add(amount, span);
                continue;
            }
            Self::cross_slots(days, is_gap, amount, span, time + offset);
            if stops_when_full && days.is_full() {
                break;
            }
        }
        at
    }

    /// Adds an observation that is made in a later slot. A gap is shared among the slots that it spans.
    fn cross_slots(days: &mut Days, is_gap: bool, mut amount: f64, span: f64, until: f64) {
        let mut from = if is_gap { until - span } else { until };
        days.skip_to(until);
        loop {
            while days.has_ended(from) {
                days.close_slot(false, &mut Vec::new());
            }
            let reached = if days.ends_at > from { until.min(days.ends_at) } else { until };
            days.add(std::mem::take(&mut amount), if is_gap { reached - from } else { span });
            if reached >= until {
                break;
            }
            from = reached;
        }
    }
}

impl Student<'_> {
    pub fn measure(&self) -> Measure {
        self.measure
    }

    pub fn is_noisy(&self) -> bool {
        self.study.is_noisy()
    }

    /// Chooses the expectation and sets the limits. Each side gets one part in `charts` of the false
    /// episodes.
    pub fn graduate(
        mut self,
        lesson: &Lesson,
        charts: f64,
        watched: [bool; 2],
        control: &Control,
    ) -> Result<Channel> {
        let (settings, measure, floor) = (lesson.settings, self.measure, self.floor);
        let budget =
            Budget { rate: 1.0 / (lesson.arl0 * lesson.length * charts), min_change: settings.min_change };
        let (mut days, mut learnt, mut found) = (lesson.days(&self, budget), self.observations.len(), None);
        if let Some(days) = &mut days {
            let is_asked = settings.season.period().is_some();
            let filled = lesson.fill(days, &self, 0, true);
            if filled < learnt && days.needs_tracker(is_asked) {
                (learnt, found) = (filled, Some(days.start_tracking()));
            } else {
                lesson.fill(days, &self, filled, false);
            }
            control.check()?;
            let last = settings.calendar.local(self.observations.times()[learnt - 1]);
            while found.is_none() && days.has_ended(last + lesson.beat(measure)) {
                days.close_slot(false, &mut Vec::new());
            }
            let is_weekly =
                settings.season.period() > Some(days.past.grid.day()) && days.past.days_seen() > WHOLE_WEEK;
            if found.is_none() && (is_weekly || days.needs_tracker(is_asked)) {
                found = Some(days.start_tracking());
            } else if found.is_none() && !is_asked && days.cycles()[0] {
                (self.study, self.notes, _) =
                    lesson.fit(measure, self.observations, floor, Some(days.past.grid.day()), control)?;
                days.traits.has_profile = true;
            }
        }

        let (count, total) = (self.observations.len() as f64, self.observations.amounts.sum());
        let (fixed, design) = self.study.calibrate(lesson.arl0, charts, watched, control)?;
        let noise = fixed.ratio_variance / design.checks.inflation.max(1.0);
        let per_cell = (CELL_VARIANCES * noise).min(count / FEWEST_CELLS).max(1.0).floor();
        let beat = lesson.beat(measure);
        let pace = if lesson.is_timed() { count / lesson.length } else { 1.0 };
        let width = match days.as_ref().filter(|_| found.is_some()) {
            // It is never drawn.
            _ if measure.is_second() => MAX_MAGNITUDE,
            Some(days) => {
                days.past.grid.width
                    * (CELL_VARIANCES / days.precision()).clamp(1.0, MOST_SLOTS_IN_CELL).floor()
                    - 0.5 * beat
            }
            None if beat > 0.0 => (per_cell - 0.5) * beat,
            // Jobs come by the million, and a cell costs as much as several of them.
            None => per_cell.max(FEWEST_IN_CELL.min(count / FEWEST_CELLS)) / pace,
        };
        let mut channel = Channel::new(fixed, design, Timeline::new(width), self.notes);
        channel.cell_span =
            if measure.is_rate() { width + 0.5 * beat } else { ((width + 0.5 * beat) * pace).max(1.0) };
        channel.silence = measure.is_rate().then(|| Silence::new((lesson.arl0 * charts * total).max(1e3)));
        (channel.days, channel.watched, channel.floor, channel.beat) = (days, watched, floor, beat);
        (channel.pace, channel.is_timed, channel.is_seeded) = (pace, lesson.is_timed(), self.is_seeded);
        if let Some(found) = found {
            channel.note(found, self.observations, &settings.calendar);
        }
        if !measure.is_second() {
            channel.recall(self.observations, learnt, &settings.calendar);
        }
        if lesson.is_model {
            channel.timeline = Timeline::new(width);
        }
        channel.rehearse(self.observations, learnt, &settings.calendar);
        Ok(channel)
    }
}
