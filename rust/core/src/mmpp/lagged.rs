//! The lagged CUSUM as a streaming detector.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::cusum::Tracker;
use super::events::check_time;
use super::{CHECK_EVERY, Settings, Switch};
use crate::error::{MAX_MAGNITUDE, positive};
use crate::{Control, Error, Result, ensure};

/// The longest lag.
pub const MAX_LAG: usize = 10_000_000;

pub(super) fn check_settings(&Settings { lag, drift, limits }: &Settings) -> Result<()> {
    ensure!((1..=MAX_LAG).contains(&lag), "lag must lie between 1 and {MAX_LAG}, got {lag}");
    positive("drift", drift)?;
    limits.into_iter().try_for_each(|limit| positive("limit", limit).map(drop))
}

/// Takes arrival times one by one and reports each switch. It remembers `lag` gaps and a few totals.
#[derive(Debug, Clone)]
pub struct Lagged {
    settings: Settings,
    state: LaggedState,
}

/// All that changes in a [`Lagged`] as events arrive.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct LaggedState {
    gaps: VecDeque<f64>,
    tracker: Option<Tracker>,
}

impl Lagged {
    pub fn new(settings: Settings) -> Result<Self> {
        check_settings(&settings)?;
        Ok(Self { settings, state: LaggedState::default() })
    }

    /// An invalid time leaves the detector as it was.
    pub fn update(&mut self, time: f64) -> Result<Option<Switch>> {
        check_time(time, self.latest_time(), 0)?;
        Ok(self.step(time))
    }

    /// Each switch, with the position in `times` that raised its alarm. An error leaves the detector as it was.
    pub fn update_many(&mut self, times: &[f64], control: &Control) -> Result<Vec<(usize, Switch)>> {
        let (mut next, mut switches) = (self.clone(), Vec::new());
        for (position, &time) in times.iter().enumerate() {
            if position % CHECK_EVERY == 0 {
                control.check()?;
            }
            check_time(time, next.latest_time(), position)?;
            switches.extend(next.step(time).map(|switch| (position, switch)));
        }
        *self = next;
        Ok(switches)
    }

    fn latest_time(&self) -> f64 {
        self.state.tracker.as_ref().map_or(f64::NEG_INFINITY, |tracker| tracker.latest.time)
    }

    #[inline]
    fn step(&mut self, time: f64) -> Option<Switch> {
        let (Settings { lag, drift, limits }, LaggedState { gaps, tracker }) =
            (self.settings, &mut self.state);
        let Some(tracker) = tracker else {
            *tracker = Some(Tracker::new(time, drift));
            return None;
        };
        let gap = time - tracker.latest.time;
        let earlier = if gaps.len() == lag { gaps.pop_front() } else { None };
        gaps.push_back(gap);
        let Some(earlier) = earlier else {
            tracker.pass(time);
            return None;
        };
        tracker.step(time, gap - earlier, drift, limits)
    }

    pub fn reset(&mut self) {
        self.state = LaggedState::default();
    }

    /// The sums that watch for the end of each state.
    pub fn statistics(&self) -> [f64; 2] {
        self.state.tracker.as_ref().map_or([self.settings.drift; 2], |tracker| tracker.sums)
    }

    pub fn last_switch(&self) -> Option<Switch> {
        let tracker = self.state.tracker.as_ref().filter(|tracker| tracker.opened.event > 0)?;
        Some(Switch { event: tracker.opened.event, time: tracker.opened.time, state: tracker.state? })
    }

    /// The rates and the switching rates so far, once some time has passed in each state.
    pub fn estimates(&self) -> Option<([f64; 2], [f64; 2])> {
        self.state.tracker.as_ref()?.estimates()
    }

    /// The state as JSON.
    pub fn save(&self) -> String {
        serde_json::to_string(&self.state).expect("the state is plain, finite data")
    }

    /// Takes what [`Self::save`] gave, and refuses a state that these settings could not have reached.
    pub fn restore(&mut self, saved: &str) -> Result<()> {
        let state: LaggedState = serde_json::from_str(saved)
            .map_err(|error| Error::Invalid(format!("the saved state cannot be read: {error}")))?;
        let Settings { lag, drift, limits } = self.settings;
        let seen = state.tracker.as_ref().map_or(0, |tracker| tracker.latest.event);
        let sound = state.gaps.len() as u64 == seen.min(lag as u64)
            && state.gaps.iter().all(|gap| (0.0..=2.0 * MAX_MAGNITUDE).contains(gap))
            && state.tracker.iter().all(|tracker| tracker.is_possible(limits.map(|limit| limit.max(drift))));
        ensure!(sound, "the saved state does not fit a lagged CUSUM with these settings");
        self.state = state;
        Ok(())
    }
}
