//! For how long rows can go without being judged, and so be taken as a block.

use super::servers::HEARD;
use crate::monitor::channel::Channel;
use crate::monitor::engine::Engine;
use crate::monitor::episodes::causes::is_effect;
use crate::monitor::settings::Settings;
use crate::monitor::signals::Signal;

/// With more jobs present than this, a copy of the engine costs more than a block of rows saves.
const CROWD: usize = 50_000;

/// A tracker takes milliseconds for each day, and Ctrl-C waits for the end of a block.
const MOST_DAYS: f64 = 32.0;

impl Engine {
    /// How many of so many rows need no judging, unless a channel has news or the servers do.
    pub fn calm_rows(&self, most: usize) -> usize {
        // A copy of the engine holds every job that is present.
        let is_crowded = self.observer.jobs.as_ref().is_some_and(|jobs| jobs.present() > CROWD);
        if is_crowded || self.pool.as_ref().is_some_and(|pool| pool.open.is_some() || !pool.closed.is_empty())
        {
            return 0;
        }
        let calm = |channel: &Channel| {
            let Some(open) = &channel.open else { return most };
            let signal = channel.measure().signal();
            let is_decided = match signal {
                Signal::WaitingTime if self.pool.is_some() && open.up && open.explained.is_none() => false,
                _ if open.shown.is_some() => true,
                // Whether arrivals explain completions depends on the levels of both.
                Signal::CompletionRate => false,
                _ => is_effect(signal) && self.is_explained(channel, open),
            };
            match open.heard {
                _ if !is_decided || !open.candidates.is_empty() => 0,
                _ if self.pool.is_none() || !HEARD.contains(&signal) => most,
                heard => {
                    heard.map_or(0, |(_, until)| until.saturating_sub(self.rows).min(most as u64) as usize)
                }
            }
        };
        let rows = self.channels.all.iter().map(|channel| if channel.has_news() { 0 } else { calm(channel) });
        rows.min().unwrap_or(0)
    }

    /// The time from which a row must be judged, however calm it is.
    pub fn calm_until(&self, settings: &Settings) -> f64 {
        let open = self.channels.all.iter().flat_map(|channel| &channel.open);
        let reviews =
            open.filter(|_| settings.week().is_some()).map(|open| open.review_at.unwrap_or(f64::MIN));
        let longest = settings.day().map_or(f64::MAX, |(day, _)| self.time + MOST_DAYS * day);
        let until = reviews.fold(self.next_edge.min(longest), f64::min);
        // A late row is judged at the time that has been reached.
        if self.time < until { until } else { f64::MIN }
    }
}
