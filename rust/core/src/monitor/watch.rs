//! A monitor that has its baseline: rows in, episodes out.

use serde::{Deserialize, Serialize};

use super::episode::{Context, Episode, Load, Moment, Open};
use super::gauge::Gauge;
use super::history::{History, Mark};
use super::intervals::{Intervals, steps};
use super::learn::{Cycles, Draft};
use super::observe::{Measure, Observation, Observer, SIGNALS};
use super::spread::quantile;
use super::timeline::{Point, Reading, Timeline};
use super::track::{Outcome, Track};
use super::{FEWEST_OBSERVATIONS, Row, Settings, Target};
use crate::run_length::ARL0_RANGE;
use crate::{Control, Result, ensure};

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Signal {
    gauge: Gauge,
    track: Track,
    open: Option<Open>,
    /// The row at which the last episode ended.
    floor: u64,
    timeline: Timeline,
}

/// What was learnt.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Baseline {
    /// The rows that it took. A model takes none.
    pub rows: u64,
    /// The times of the first and last of them, or of a model's sample.
    pub times: [f64; 2],
    pub arl0: f64,
    /// The mean time between rows.
    pub step: f64,
    pub servers: Option<usize>,
    pub intervals: Option<Intervals>,
    /// Whether service times are the server time between departures, and not those of single customers.
    pub any_order: bool,
    pub load: Load,
}

/// A monitor's present state, for a report.
#[derive(Debug, Clone, Serialize)]
pub struct Summary<'a> {
    pub baseline: &'a Baseline,
    pub signals: Vec<SignalSummary<'a>>,
    pub open: Vec<Episode>,
    /// Rows that came too late to be put in order, and counted at the time then reached.
    pub late: u64,
    /// Lengths that fell by more than one.
    pub falls: u64,
}

#[derive(Debug, Clone, Serialize)]
pub struct SignalSummary<'a> {
    pub gauge: &'a Gauge,
    pub timeline: Vec<Reading>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Watch {
    baseline: Baseline,
    observer: Observer,
    signals: Vec<Signal>,
    /// The totals of every row so far.
    now: Mark,
    history: History,
    episodes: u64,
    late: u64,
}

impl Watch {
    /// Learns from `rows`, which are in time order. With the exact `levels` of its signals, they are a model's
    /// sample and no part of the log.
    pub fn learn(
        settings: &Settings,
        rows: &[Row],
        levels: Option<&[f64]>,
        control: &Control,
    ) -> Result<Self> {
        let observer = Observer::suited_to(rows, settings.source, settings.servers);
        let mut observations: [Vec<Observation>; SIGNALS] = Default::default();
        let mut reader = observer.clone();
        for row in rows {
            reader.observe(row, |signal, seen| observations[signal].push(seen));
        }
        let found = observations[0].len();
        ensure!(
            found >= FEWEST_OBSERVATIONS,
            "the baseline gives {found} usable observations, and at least {FEWEST_OBSERVATIONS} are needed"
        );
        let times = [rows[0].time, rows[rows.len() - 1].time];
        let step = (times[1] - times[0]) / (rows.len() - 1) as f64;
        let arl0 = match settings.target {
            Target::Rows(rows) => rows,
            Target::Time(time) => time / step,
        };
        ensure!(
            (ARL0_RANGE.0..=ARL0_RANGE.1).contains(&arl0),
            "false_alarm_every comes to {arl0:.3e} rows at the baseline's pace, but must be from {} to {:e} rows",
            ARL0_RANGE.0,
            ARL0_RANGE.1
        );

        let usual = if settings.season.is_some() { quantile(&mut steps(rows), 0.5) } else { step };
        let cycles = Cycles { season: settings.season, likely: &settings.likely_seasons, step: usual };
        let mut drafts = Vec::new();
        for (measure, seen) in observer.measures().into_iter().zip(observations) {
            // Service is watched only if the baseline shows some.
            if drafts.is_empty()
                || (seen.len() >= FEWEST_OBSERVATIONS && seen.iter().any(|one| one.amount > 0.0))
            {
                drafts.push(Draft::new(measure, &seen, &cycles, control)?);
            }
        }
        let charts = 2 * drafts.iter().filter(|draft| draft.is_noisy()).count().max(1);
        let first = if levels.is_some() { 0 } else { rows.len() as u64 };
        let mut signals = Vec::new();
        for (number, draft) in drafts.into_iter().enumerate() {
            let mut gauge = draft.calibrate(arl0 / rows.len() as f64, charts, control)?;
            if let Some(&level) = levels.and_then(|levels| levels.get(number)) {
                (gauge.level, gauge.scorer.level) = (level, level);
            }
            // A point of the timeline averages enough observations to be within about a fifth.
            let noise = gauge
                .checks
                .dispersion
                .map_or(0.0, |_| gauge.ratio_variance / gauge.checks.inflation.max(1.0));
            let timeline =
                Timeline::new(((25.0 * noise) as u64).min(gauge.checks.observations as u64 / 6).max(1));
            signals.push(Signal {
                gauge,
                track: Track::starting_at(first),
                open: None,
                floor: first,
                timeline,
            });
        }

        let baseline = Baseline {
            rows: first,
            times,
            arl0,
            step,
            servers: observer.servers,
            intervals: observer.intervals.clone(),
            any_order: observer.delay_is_stay(),
            load: Load::default(),
        };
        let mut watch = Self {
            baseline,
            observer,
            signals,
            now: Mark::default(),
            history: History::default(),
            episodes: 0,
            late: 0,
        };
        let mut replayed = watch.clone();
        for chunk in rows.chunks(1 << 16) {
            control.check()?;
            chunk.iter().for_each(|row| replayed.replay(row));
        }
        let mut totals = replayed.now;
        if levels.is_none() {
            watch = replayed;
        }
        for (totals, signal) in totals.signals.iter_mut().zip(&watch.signals) {
            totals.amount = totals.span * signal.gauge.level;
        }
        watch.baseline.load = watch.load(&Mark::default(), &totals);
        Ok(watch)
    }

    /// Whether a loaded state can be run without reading out of bounds.
    pub fn is_sound(&self) -> bool {
        let sound = |signal: &Signal| {
            signal.track.is_sound()
                && signal.gauge.scorer.season.as_ref().is_none_or(|season| season.is_sound())
        };
        (1..=SIGNALS).contains(&self.signals.len()) && self.signals.iter().all(sound)
    }

    /// Adds a row of the baseline to the totals and the timelines.
    fn replay(&mut self, row: &Row) {
        self.now.times = [self.now.times[1], row.time];
        self.take(row, false);
    }

    /// Adds a row to the totals and the timelines and, if `charted`, to the charts.
    #[inline(always)]
    fn take(&mut self, row: &Row, charted: bool) -> [Outcome; SIGNALS] {
        let mut outcomes = [Outcome::default(); SIGNALS];
        let Self { observer, signals, now, .. } = self;
        let delay = observer.observe(
            row,
            #[inline(always)]
            |number, seen| {
                let Some(Signal { gauge, track, timeline, .. }) = signals.get_mut(number) else { return };
                let scored = gauge.scorer.score(&seen);
                let totals = &mut now.signals[number];
                totals.amount += seen.amount;
                totals.span += scored.span;
                totals.score += scored.weight * scored.score;
                totals.weight += scored.weight;
                // One row can complete many departures. After an alarm or an end, the rest of them are let pass.
                let outcome = &mut outcomes[number];
                if charted && !outcome.ended && outcome.opened.is_none() {
                    let next = track.update(gauge, &scored, now.row);
                    *outcome = Outcome { holds: outcome.holds || next.holds, ..next };
                }
                let (expected, statistic) = (scored.span * gauge.level, track.statistic(gauge));
                timeline.push(&Point {
                    row: now.row,
                    time: row.time,
                    amount: seen.amount,
                    span: seen.span,
                    expected,
                    statistic,
                });
            },
        );

        if !delay.is_nan() {
            now.delays = [now.delays[0] + delay, now.delays[1] + 1.0];
        }
        now.row += 1;
        outcomes
    }

    /// Takes a row, and adds to `events` each episode that it opens or ends.
    #[inline]
    pub fn push(&mut self, mut row: Row, events: &mut Vec<Episode>) {
        let previous = if self.now.row == 0 { row.time } else { self.now.times[1] };
        if row.time < previous {
            self.late += 1;
            let shift = previous - row.time;
            (row.time, row.start, row.departure) = (previous, row.start + shift, row.departure + shift);
        }
        self.now.times = [previous, row.time];
        self.history.push(&self.now);
        let outcomes = self.take(&row, true);
        for (number, outcome) in outcomes.iter().enumerate().take(self.signals.len()) {
            if (outcome.opened.is_some() || self.signals[number].open.is_some())
                && let Some(mark) = self.history.latest()
            {
                self.follow(number, outcome, &mark, events);
            }
        }
    }

    /// Acts on what the row at `mark` did to one signal.
    fn follow(&mut self, number: usize, outcome: &Outcome, mark: &Mark, events: &mut Vec<Episode>) {
        let Signal { gauge, open, floor, .. } = &mut self.signals[number];
        if let Some(episode) = open {
            let end = *episode.end.get_or_insert(*mark);
            if episode.settles_at.is_some_and(|row| outcome.ended || (mark.row >= row && outcome.holds)) {
                let until = if outcome.ended { &end } else { &self.now };
                episode.place_change(Context { signal: number, gauge, history: &self.history }, until);
                episode.settles_at = None;
            }
            if let Some(episode) = open.take_if(|_| outcome.ended) {
                *floor = end.row;
                let moments = [&end, mark].map(|mark| Moment { row: mark.row, time: mark.times[1] });
                events.push(Episode { end: Some(moments), ..self.describe(number, &episode, &end) });
            } else if let Some(episode) = open.as_mut().filter(|_| outcome.holds) {
                episode.end = None;
            }
        }
        if let Some((side, onset)) = outcome.opened {
            let Signal { gauge, floor, .. } = &self.signals[number];
            let mut episode = Open::new(self.episodes, side, onset, *floor, mark, gauge.batch);
            episode.place_change(self.context(number), &self.now);
            events.push(self.describe(number, &episode, &self.now));
            self.signals[number].open = Some(episode);
            self.episodes += 1;
        }
    }

    fn context(&self, signal: usize) -> Context<'_> {
        Context { signal, gauge: &self.signals[signal].gauge, history: &self.history }
    }

    fn describe(&self, signal: usize, open: &Open, until: &Mark) -> Episode {
        let loads = [self.baseline.load, self.load(open.change(), until)];
        Episode { loads, ..open.describe(self.context(signal), until, self.baseline.rows) }
    }

    fn load(&self, from: &Mark, until: &Mark) -> Load {
        let [first, service] = [0, 1].map(|signal| until.signals[signal].since(from.signals[signal]).level());
        let utilization = match self.signals[0].gauge.scorer.measure {
            Measure::ArrivalsPerService | Measure::BusyShares => first,
            _ => (|| Some(first? * service? / self.observer.servers? as f64))(),
        };
        let delay = (until.delays[0] - from.delays[0]) / (until.delays[1] - from.delays[1]);
        let wait =
            if self.observer.delay_is_stay() { service.map(|service| delay - service) } else { Some(delay) };
        Load { utilization, wait: wait.filter(|wait| wait.is_finite()).map(|wait| wait.max(0.0)) }
    }

    /// Each signal's measure, and its statistic as a share of its limit.
    pub fn statistics(&self) -> Vec<(Measure, f64)> {
        self.signals
            .iter()
            .map(|signal| (signal.gauge.scorer.measure, signal.track.statistic(&signal.gauge)))
            .collect()
    }

    pub fn summary(&self) -> Summary<'_> {
        let open = self.signals.iter().enumerate().filter_map(|(number, signal)| {
            let mut open = signal.open.clone()?;
            if open.settles_at.is_some() {
                open.place_change(self.context(number), &self.now);
            }
            Some(self.describe(number, &open, &self.now))
        });
        let signals = self
            .signals
            .iter()
            .map(|signal| SignalSummary { gauge: &signal.gauge, timeline: signal.timeline.points() });
        Summary {
            baseline: &self.baseline,
            signals: signals.collect(),
            open: open.collect(),
            late: self.late,
            falls: self.observer.falls,
        }
    }
}
