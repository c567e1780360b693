//! Sums a signal into slots of the clock, and hands them to a tracker once the data need one.

use super::scales::Finding;
use super::steps::reaches;
use super::tracker::{Budget, Notes, Tracker};
use crate::monitor::expectation::Expectation;
use crate::monitor::expectation::choice::{has_daily_cycle, has_weekly_cycle, wanders};
use crate::monitor::expectation::past::{DAYS_KEPT, Grid, Past, Slot};

/// A tracker needs this many days, and this many slots.
const FEWEST_DAYS: f64 = 2.9;
const FEWEST_SLOTS: f64 = 21.0;

/// A cycle shows once it has come twice.
const CYCLE_DAYS: f64 = 1.9;

/// A gap's expected amount is summed over half slots, but over no more than this many, which bounds its cost.
const MOST_PARTS: f64 = 64.0;

/// With this many days a tracker knows each weekday twice. A cycle that was found unasked then always gets
/// one.
const TWO_WEEKS: f64 = 13.9;

/// The standard errors by which days must differ: at the first look, and at each of the many later ones.
const FIRST_LOOK: f64 = 2.0;
const LATER_LOOK: f64 = 4.0;

/// A fixed expectation has failed if several episodes together take this share of the time.
const FAILED_SHARE: f64 = 0.2;

/// A slot that is not over is looked at this many times.
const PEEKS: f64 = 15.0;

/// Beyond this many slots from the origin, floats cannot tell one from the next.
const MOST_SLOTS: f64 = 1e13;

/// What the passing of time has shown.
#[derive(Debug, Clone, Copy)]
pub enum News {
    Found(Finding),
    /// A tracker has taken over.
    Tracking,
    /// The day that began at this local time had moved by an hour.
    Shifted(f64),
}

/// What is known of a signal before any day has passed.
#[derive(Debug, Clone, Copy)]
pub struct Traits {
    /// The mean amount and span of a slot in the baseline.
    pub units: [f64; 2],
    pub is_count: bool,
    pub is_correlated: bool,
    /// Whether the fixed expectation follows the time of day.
    pub has_profile: bool,
    pub budget: Budget,
}

#[derive(Debug, Clone)]
pub struct Days {
    pub past: Past,
    pub traits: Traits,
    pub tracker: Option<Tracker>,
    /// Whether the fixed expectation is in an episode.
    pub in_episode: bool,
    /// The sums of the present slot, the local time at which it ends, and the next look at it.
    pub amount: f64,
    pub span: f64,
    pub ends_at: f64,
    pub peek_at: f64,
    /// Its seasonal factor, and the level that the last hours lead one to expect in it.
    pub factor: f64,
    pub current: f64,
    /// The normal level.
    pub normal: f64,
}

/// The level of each past slot, as that of its week and as that of its day would have it.
pub struct Fitted {
    grid: Grid,
    first: i64,
    levels: Vec<[f64; 2]>,
}

impl Fitted {
    /// Both amounts for a span at a local time, or for a gap that ends then.
    pub fn expected(&self, local: f64, span: f64, is_gap: bool) -> [f64; 2] {
        let at = |local: f64| {
            self.levels
                [(self.grid.slot_at(local) - self.first).clamp(0, self.levels.len() as i64 - 1) as usize]
        };
        let parts = if is_gap { (2.0 * span / self.grid.width).clamp(1.0, MOST_PARTS).ceil() } else { 1.0 };
        let middle = |part: usize| if is_gap { local - (part as f64 + 0.5) * span / parts } else { local };
        (0..parts as usize)
            .map(|part| at(middle(part)))
            .fold([0.0; 2], |sum, level| [0, 1].map(|end| sum[end] + level[end] * span / parts))
    }
}

impl Expectation for Days {
    fn level(&self) -> f64 {
        self.unit() * self.tracker.as_ref().map_or(1.0, |tracker| tracker.scales.level())
    }

    fn factor(&self, _: f64) -> f64 {
        self.factor
    }

    fn variance(&self, span: f64, time: f64) -> f64 {
        let (grid, expected) = (&self.past.grid, span * self.level() / self.traits.units[0]);
        self.tracker
            .as_ref()
            .map_or(0.0, |tracker| tracker.scatter.of_mean(grid, time / grid.width, expected))
    }
}

impl Days {
    pub fn new(grid: Grid, local: f64, traits: Traits) -> Self {
        let past = Past::new(grid, grid.slot_at(local));
        let (tracker, in_episode, amount, span) = (None, false, 0.0, 0.0);
        let mut days = Self {
            past,
            traits,
            tracker,
            in_episode,
            amount,
            span,
            ends_at: 0.0,
            peek_at: 0.0,
            factor: 1.0,
            current: 0.0,
            normal: 0.0,
        };
        days.begin_slot();
        days
    }

    pub fn is_sound(&self) -> bool {
        self.past.is_sound() && self.tracker.as_ref().is_none_or(|tracker| tracker.is_sound(&self.past))
    }

    /// The level that 1 stands for in the past.
    pub fn unit(&self) -> f64 {
        self.traits.units[0] / self.traits.units[1]
    }

    /// Whether the past will soon begin to forget its oldest day.
    pub fn is_full(&self) -> bool {
        self.past.days().count() >= DAYS_KEPT
    }

    #[inline]
    pub fn add(&mut self, amount: f64, span: f64) {
        self.amount += amount;
        self.span += span;
    }

    fn slot(&self) -> Slot {
        let [amount, span] =
            [0, 1].map(|part| ([self.amount, self.span][part] / self.traits.units[part]).min(1e15) as f32);
        Slot { amount, span, factor: self.factor as f32, weight: 1.0 }
    }

    fn begin_slot(&mut self) {
        let grid = self.past.grid;
        self.ends_at = grid.start_of(self.past.next() + 1);
        self.peek_at = self.ends_at - grid.width * (1.0 - 1.0 / PEEKS);
        if let Some(tracker) = &self.tracker {
            (self.factor, self.current) =
                (tracker.factor(&self.past).into(), self.unit() * tracker.scales.current());
            self.normal = self.level();
        }
    }

    /// Skips whole weeks of a pause that is longer than the past, which then counts as recent.
    pub fn skip_to(&mut self, local: f64) {
        let grid = self.past.grid;
        let weeks = (grid.slot_at(local) - self.past.next()) / (7 * grid.per_day as i64);
        if weeks > (DAYS_KEPT / 7) as i64 {
            self.past.postpone(7 * (weeks - 1));
            self.begin_slot();
        }
    }

    /// Ends the present slot. With `may_switch`, a tracker takes over at the end of a day if the data need
    /// one.
    pub fn close_slot(&mut self, may_switch: bool, news: &mut Vec<News>) {
        let (slot, number) = (self.slot(), self.past.next());
        (self.amount, self.span) = (0.0, 0.0);
        let begins_day = self.past.grid.phase_of(number + 1) == 0;
        if let Some(tracker) = &mut self.tracker {
            news.extend(tracker.push(&mut self.past, slot).map(News::Found));
            if begins_day && tracker.begin_day(&mut self.past) {
                news.push(News::Shifted(self.past.grid.start_of(number + 1) - self.past.grid.day()));
            }
        } else {
            self.past.push(slot);
            self.past.mark(number..number + 1, !self.in_episode);
            if begins_day && may_switch && self.has_outgrown_fixed() {
                self.start_tracking();
                news.push(News::Tracking);
            }
        }
        self.begin_slot();
    }

    /// Judges the present slot so far, now and then. Opens an episode if it shows a change, and returns its
    /// side.
    #[inline]
    pub fn peek(&mut self, local: f64) -> Option<usize> {
        if local < self.peek_at {
            return None;
        }
        self.peek_at = local + self.past.grid.width / PEEKS;
        let (slot, tracker) = (self.slot(), self.tracker.as_mut()?);
        let side = tracker.scales.peek(&self.past, &tracker.scatter, &slot)?;
        self.open(side, local);
        Some(side)
    }

    /// Opens an episode from a local time, which other evidence has shown.
    pub fn open(&mut self, side: usize, local: f64) {
        let onset = self.past.grid.slot_at(local);
        self.tracker.iter_mut().for_each(|tracker| tracker.open(&mut self.past, side, onset));
    }

    /// Takes as normal an episode that has lasted for so long, at this multiple of the old level.
    pub fn accept(&mut self, length: f64, ratio: f64) {
        let onset = self.past.next() - (length / self.past.grid.width) as i64;
        match &mut self.tracker {
            Some(tracker) => tracker.accept(&mut self.past),
            None => {
                self.past.rescale_before(onset, ratio);
                self.past.mark(onset..self.past.next(), true);
            }
        }
        self.normal = self.level();
    }

    /// The local time from which the present slot is over. The margin keeps rounding from leaving a sliver of
    /// it.
    #[inline]
    pub fn end(&self) -> f64 {
        self.ends_at - 1e-9 * self.past.grid.width
    }

    #[inline]
    pub fn has_ended(&self, local: f64) -> bool {
        local >= self.end() && local.abs() < MOST_SLOTS * self.past.grid.width
    }

    /// The time in which a tracker's claim of what it would find holds: a day, unless slots are long.
    pub fn horizon(&self) -> f64 {
        reaches(&self.past.grid)[2] as f64 * self.past.grid.width
    }

    /// The relative variance of an amount, from counting alone.
    pub fn noise(&self, amount: f64) -> f64 {
        self.tracker.as_ref().map_or(0.0, |tracker| {
            tracker.scatter.dispersion * self.traits.units[0] / amount.max(f64::MIN_POSITIVE)
        })
    }

    /// The inverse of that for a mean slot.
    pub fn precision(&self) -> f64 {
        1.0 / self.noise(self.traits.units[0])
    }

    /// What the tracker takes to have been normal in the past.
    pub fn fitted(&self) -> Fitted {
        let (past, mut levels) = (&self.past, Vec::new());
        let level = |days: std::ops::Range<i64>, is_wanted: fn(&Slot) -> bool| {
            let slots = past.numbered(past.slots_of(days.start).start..past.slots_of(days.end).start);
            let known = slots.filter(|(_, slot)| is_wanted(slot) && slot.exposure() > 0.0);
            let (amount, exposure) = known
                .fold((0.0, 0.0), |sum, (_, slot)| (sum.0 + f64::from(slot.amount), sum.1 + slot.exposure()));
            if exposure > 0.0 { self.unit() * amount / exposure } else { self.level() }
        };
        for day in past.days().start..=past.days().end {
            let (week, today) = (level(day - 3..day + 4, Slot::is_ordinary), level(day..day + 1, |_| true));
            levels.extend(
                past.day(day).iter().map(|slot| [week, today].map(|level| level * f64::from(slot.factor))),
            );
        }
        levels.push([self.level() * self.factor; 2]);
        Fitted { grid: past.grid, first: past.range().start, levels }
    }

    fn is_long_enough(&self) -> bool {
        let days = self.past.days_seen();
        days >= FEWEST_DAYS && days * self.past.grid.per_day as f64 >= FEWEST_SLOTS
    }

    /// Whether the past shows a daily and a weekly cycle.
    pub fn cycles(&self) -> [bool; 2] {
        let is_seasonal = self.past.grid.seasonal && self.past.days_seen() >= CYCLE_DAYS;
        // The episodes of a fixed expectation may be the very cycle that it lacks.
        let keep = if self.tracker.is_some() { Slot::is_ordinary } else { |_: &Slot| true };
        [has_daily_cycle, has_weekly_cycle].map(|has_cycle| is_seasonal && has_cycle(&self.past, keep))
    }

    /// Whether the baseline needs a tracker. `is_asked` says that the user named its season.
    pub fn needs_tracker(&self, is_asked: bool) -> bool {
        let ([daily, weekly], correlated) = (self.cycles(), self.traits.is_correlated);
        self.is_long_enough()
            && (weekly
                || (daily && (correlated || (!is_asked && self.past.days_seen() >= TWO_WEEKS)))
                || wanders(&self.past, daily || is_asked, correlated, FIRST_LOOK))
    }

    fn has_outgrown_fixed(&self) -> bool {
        let Traits { has_profile, is_correlated, .. } = self.traits;
        if !self.is_long_enough() {
            return false;
        }
        let ordinary: Vec<bool> =
            self.past.numbered(self.past.range()).map(|(_, slot)| slot.is_ordinary()).collect();
        let episodes: Vec<usize> =
            ordinary.chunk_by(|a, b| a == b).filter(|run| !run[0]).map(<[_]>::len).collect();
        // Without its longest episode, which may well be true.
        let away = episodes.iter().sum::<usize>() - episodes.iter().max().unwrap_or(&0);
        let [daily, weekly] = self.cycles();
        (daily && !has_profile)
            || away as f64 > FAILED_SHARE * ordinary.len() as f64
            || (!self.in_episode && (weekly || wanders(&self.past, has_profile, is_correlated, LATER_LOOK)))
    }

    pub fn start_tracking(&mut self) -> Notes {
        let poisson = self.traits.is_count.then(|| 1.0 / self.traits.units[0]);
        let (tracker, notes) = Tracker::learn(&mut self.past, self.traits.budget, poisson);
        self.tracker = Some(tracker);
        self.begin_slot();
        notes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::expectation::scatter::tests::simulated;

    /// Takes two weeks of about 100 counts an hour, and returns the hours after which a tracker took over.
    fn watch(shape: fn(i64) -> f64) -> (Days, Vec<i64>) {
        let (past, budget) = (simulated(1, 14, 100.0, 0.0, shape), Budget { rate: 0.01, min_change: None });
        let traits = Traits {
            units: [100.0, 3600.0],
            is_count: true,
            is_correlated: false,
            has_profile: false,
            budget,
        };
        let (mut days, mut switches) = (Days::new(past.grid, 0.0, traits), Vec::new());
        for (hour, slot) in past.numbered(past.range()) {
            let mut news = Vec::new();
            days.add(100.0 * f64::from(slot.amount), 3600.0);
            days.close_slot(true, &mut news);
            switches.extend(news.iter().filter(|news| matches!(news, News::Tracking)).map(|_| hour + 1));
        }
        (days, switches)
    }

    #[test]
    fn steady_counts_keep_their_fixed_expectation() {
        let (days, switches) = watch(|_| 1.0);
        assert!(switches.is_empty() && !days.needs_tracker(false));
    }

    #[test]
    fn a_daily_cycle_gets_a_tracker_after_three_days_which_expects_the_true_rates() {
        let (days, switches) = watch(|hour| if hour % 24 < 12 { 0.5 } else { 1.5 });
        assert_eq!((switches, days.cycles()), (vec![72], [true, false]));
        let per_hour = 3600.0 * days.level() * days.factor;
        let [afternoon, _] = days.fitted().expected((10.0 * 24.0 + 15.5) * 3600.0, 3600.0, false);
        assert!((per_hour - 50.0).abs() < 5.0 && (afternoon - 150.0).abs() < 10.0, "{per_hour}, {afternoon}");
    }

    #[test]
    fn a_pause_of_years_keeps_the_time_of_the_week() {
        let (mut days, _) = watch(|_| 1.0);
        let (week, ended) = (7.0 * 86_400.0, days.ends_at);
        days.skip_to(500.5 * week);
        assert_eq!((days.ends_at - ended) % week, 0.0);
        assert!((498.0 * week..500.0 * week).contains(&days.ends_at));
    }
}
