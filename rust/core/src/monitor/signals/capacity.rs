//! How many servers are at work while jobs wait.
//!
//! When every server is busy, each job starts as another ends, so the number in service stands still: a
//! plateau. Jobs that are only late in reaching the servers leave that number as free to vary as before.

use super::Moment;
use super::durations::Durations;
use crate::monitor::arithmetic::{at_least, at_most, float};
use crate::monitor::statistics::Tail;

/// A plateau lasts for this many starts of jobs that waited, and for this many per server.
const PLATEAU_STARTS: f64 = 24.0;
const PLATEAU_TURNS: f64 = 3.0;

/// On a plateau the variance of the number in service is below this share of its mean. Without one it is the
/// mean.
const PLATEAU_VARIANCE: f64 = 0.05;

/// The most in service on a plateau lies within this many of those standard deviations of the mean.
const PLATEAU_TOP: f64 = 3.0;

/// On a plateau this share of the starts come within `PROMPT` mean services of an end.
const PROMPT_SHARE: f64 = 0.75;
const PROMPT: f64 = 0.25;

/// A pause shorter than this many mean services is a delay, which shows in the waits, and no stall.
const STALL_SERVICES: f64 = 4.0;

/// A stall holds up at least this many jobs.
const STALL_JOBS: f64 = 5.0;

/// Jobs that give up may pass for a stall, so their share is followed, with this weight for the latest job.
/// In a stall all give up, so it has a ceiling.
const RECENT: f64 = 0.02;
const LEAST_VANISHING: f64 = 1e-6;
const MOST_VANISHING: f64 = 0.75;

/// The logarithm of a chance that is too small to be chance; of the greatest that may count as that, if the
/// budget allows; and of one that is suspicious.
const IMPOSSIBLE: f64 = -18.0;
const UNLIKELY: f64 = -12.0;
const SUSPICIOUS: f64 = -5.0;

/// So many servers were at work from one moment to another.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub servers: f64,
    pub since: Moment,
    pub until: f64,
}

/// The starts of jobs that waited, since the number in service last moved freely.
#[derive(Debug, Clone, Copy, Default)]
pub struct Run {
    pub first: Moment,
    pub count: f64,
    pub sum: f64,
    pub squares: f64,
    pub prompt: f64,
    pub top: f64,
}

/// The time since the last start, in which jobs have waited.
#[derive(Debug, Clone, Copy)]
pub struct Pause {
    pub since: Moment,
    /// The jobs that it holds up.
    pub jobs: f64,
    /// When a server was first free in it, and the jobs that have ended in it.
    pub free_since: Option<f64>,
    pub ended: f64,
}

#[derive(Debug, Clone, Default)]
pub struct Capacity {
    /// The jobs that have started and not ended, those that hang included.
    pub started: usize,
    /// The servers of the moment: the last plateau, or more if more have been busy since.
    pub servers: f64,
    /// With fewer than this busy, a server is free for certain.
    pub fewest: f64,
    /// The most jobs in service at once since the episodes last looked, and when.
    pub peak: (f64, Moment),
    /// The usual time that an idle server takes to pick up a job.
    pub pickup: f64,
    /// The share of jobs that never start.
    pub vanishing: f64,
    /// Jobs now take this many times as long as in the baseline.
    pub slowdown: f64,
    /// The shortest pause with a free server that is a stall.
    pub stall: f64,
    pub pauses: Tail,
    /// The share of jobs at which a healthy pool may be taken to hang.
    pub false_share: f64,
    /// What has been found since the episodes last looked.
    pub readings: Vec<Reading>,
    /// The last time that all of `fewest` were busy, and the first job that was held up after it.
    pub last_full: Moment,
    pub first_short: Option<Moment>,
    pub last_end: Option<f64>,
    /// The last end that freed a server of a full pool.
    pub freed: Option<f64>,
    /// A start of a job that waited, and whether it was prompt. It is judged once its time stamp is over.
    pub pending: Option<(Moment, f64, bool)>,
    pub run: Run,
    pub pause: Option<Pause>,
}

impl Capacity {
    pub fn new(servers: f64, pickup: f64, vanishing: f64, mean_service: f64) -> Self {
        let stall = STALL_SERVICES * (mean_service + pickup);
        Self { servers, fewest: servers, pickup, vanishing, slowdown: 1.0, stall, ..Self::default() }
    }

    #[inline(always)]
    fn busy(&self, running: &Durations) -> f64 {
        float(self.started.saturating_sub(running.hung) as u64)
    }

    /// Whether a server is free for certain.
    #[inline(always)]
    fn has_free(&self, running: &Durations) -> bool {
        self.busy(running) < at_most(self.fewest, self.servers)
    }

    /// Judges the last start, if `now` is later.
    #[inline(always)]
    pub fn reach(&mut self, now: f64, running: &mut Durations) {
        if let Some((at, count, prompt)) = self.pending.take_if(|pending| pending.0.time < now) {
            self.extend_run(at, count, prompt, running);
        }
    }

    #[inline(always)]
    pub fn arrive(&mut self, at: Moment, running: &Durations) {
        let free_since = self.has_free(running).then_some(at.time);
        self.pause.get_or_insert(Pause { since: at, jobs: 0.0, free_since, ended: 0.0 }).jobs += 1.0;
    }

    /// How much of its wait a job that starts now has spent beside a free server.
    #[inline(always)]
    pub fn idle_wait(&self, arrival: f64, time: f64, running: &Durations) -> f64 {
        let since = self.freed.map_or(arrival, |freed| at_least(freed, arrival));
        if self.has_free(running) { at_least(time - since, 0.0) } else { 0.0 }
    }

    pub fn abandon(&mut self) {
        self.vanishing = (self.vanishing + RECENT * (1.0 - self.vanishing)).min(MOST_VANISHING);
    }

    /// `at` has the job's row and the time of its start. `waiting` jobs are left.
    #[inline(always)]
    pub fn start(&mut self, at: Moment, arrival: f64, waiting: f64, running: &mut Durations) {
        self.reach(at.time, running);
        if let Some(pause) = self.pause.take()
            && let Some(since) = pause.free_since
            && pause.jobs >= STALL_JOBS
            && at.time > since
        {
            self.pauses.record(at.time - since);
        }
        self.started += 1;
        self.vanishing = at_least(self.vanishing * (1.0 - RECENT), LEAST_VANISHING);
        let busy = self.busy(running);
        if busy > self.peak.0 {
            self.peak = (busy, at);
        }
        if busy > self.servers {
            self.servers = busy;
        }
        if busy > self.run.top && self.run.count > 0.0 {
            self.run.top = busy;
        }
        if busy >= self.fewest {
            (self.last_full, self.first_short) = (at, None);
        }
        if let Some(end) = self.last_end.filter(|&end| end > arrival) {
            let prompt = at.time - end <= PROMPT * running.law.mean + 2.0 * self.pickup;
            self.pending = Some((at, self.pending.map_or(0.0, |pending| pending.1) + 1.0, prompt));
            if waiting > 0.0 {
                self.pause = Some(Pause { since: at, jobs: waiting, free_since: None, ended: 0.0 });
            }
        }
    }

    #[inline(always)]
    pub fn end(&mut self, time: f64, running: &Durations) {
        if !self.has_free(running) {
            self.freed = Some(time);
        }
        self.started = self.started.saturating_sub(1);
        self.last_end = Some(time);
        let is_free = self.has_free(running);
        if let Some(pause) = &mut self.pause {
            pause.ended += 1.0;
            pause.free_since = pause.free_since.or(is_free.then_some(time));
        }
    }

    #[inline(always)]
    fn extend_run(&mut self, at: Moment, count: f64, prompt: bool, running: &mut Durations) {
        let busy = self.busy(running);
        if busy < self.fewest {
            self.first_short.get_or_insert(at);
        }
        let run = &mut self.run;
        if run.count == 0.0 {
            run.first = at;
        }
        run.count += count;
        run.sum += count * busy;
        run.squares += count * busy * busy;
        run.prompt += count * f64::from(prompt);
        run.top = at_least(run.top, busy);
        // Most often every start has been prompt, with as many in service.
        if run.count < PLATEAU_STARTS && run.sum == run.top * run.count && run.prompt == run.count {
            return;
        }
        self.judge_run(at, running);
    }

    #[inline(never)]
    fn judge_run(&mut self, at: Moment, running: &mut Durations) {
        let run = &self.run;
        let mean = run.sum / run.count;
        let needed = at_least(PLATEAU_TURNS * mean, PLATEAU_STARTS);
        let allowed = PLATEAU_VARIANCE * mean;
        let is_level = run.squares - run.sum * mean <= allowed * at_least(needed, run.count)
            && (run.top - mean).powi(2) <= PLATEAU_TOP * PLATEAU_TOP * allowed
            && run.count - run.prompt <= (1.0 - PROMPT_SHARE) * needed;
        if !(is_level && run.count < needed) {
            self.end_run(at, is_level && mean > 0.0, running);
        }
    }

    #[inline(never)]
    fn end_run(&mut self, at: Moment, is_plateau: bool, running: &mut Durations) {
        let run = std::mem::take(&mut self.run);
        if is_plateau {
            // Once servers are missing, jobs that are merely suspicious are likely to have gone with them.
            let (chance, count) = running.oddest(at.time, self.servers, self.slowdown);
            let has_fallen = run.top < self.fewest.min(self.servers);
            let gone = if has_fallen && chance < SUSPICIOUS && (2..run.top as usize).contains(&count) {
                count
            } else {
                0
            };
            running.give_up_on(gone);
            self.servers = run.top - gone as f64;
            self.readings.push(Reading { servers: self.servers, since: run.first, until: at.time });
        }
        self.find_hung(at.time, running);
    }

    /// Stops counting the jobs that have run for impossibly long.
    pub fn find_hung(&mut self, now: f64, running: &mut Durations) {
        if running.overdue.is_empty() {
            return;
        }
        let (chance, count) = running.oddest(now, self.servers, self.slowdown);
        // Workers die together, so a job that began beside one that hangs needs less evidence.
        if chance < if running.is_beside_hung() { SUSPICIOUS } else { IMPOSSIBLE }
            && let Some(job) = running.give_up_on(count)
        {
            (self.last_full, self.first_short) = (job.of, Some(Moment { row: job.of.row, time: job.start }));
            (self.run, self.servers) =
                (Run::default(), (self.servers - count as f64).max(self.busy(running)));
        }
    }

    /// The servers at work, if jobs have waited too long for any start.
    #[inline(always)]
    pub fn stalled(&self, now: f64, running: &Durations) -> Option<Reading> {
        let pause = self.pause.as_ref().filter(|pause| now - pause.since.time >= self.stall)?;
        self.judge_pause(pause, now, running)
    }

    #[cold]
    fn judge_pause(&self, pause: &Pause, now: f64, running: &Durations) -> Option<Reading> {
        if pause.jobs < STALL_JOBS.max(IMPOSSIBLE / self.vanishing.ln()) {
            return None;
        }
        let busy = self.busy(running);
        // The chance that the jobs in service have outlasted the time since the last end, or the whole pause.
        let outlast = |since: f64| busy * running.law.older_than((now - since) / self.slowdown).ln();
        let still_since = self.last_end.map_or(pause.since.time, |end| end.max(pause.since.time));
        let chance =
            (outlast(pause.since.time) + pause.ended * (busy + pause.ended).ln()).min(outlast(still_since));
        // A healthy pool spends that share of its time so, in spells that each hold up about this many jobs.
        let limit = IMPOSSIBLE.max((self.false_share * pause.jobs).ln().min(UNLIKELY));
        let all_hang = (busy == 0.0 && pause.free_since.is_none()) || chance < limit;
        let is_idle = pause.free_since.is_some_and(|since| now - since >= self.stall);
        // Servers that end jobs and take no more are not at work, though others may still be busy.
        let servers = if all_hang || pause.ended >= 2.0 { 0.0 } else { busy };
        (all_hang || is_idle).then_some(Reading { servers, since: pause.since, until: now })
    }

    /// Forgets all that it has seen of a stretch that is excluded.
    pub fn resume(&mut self, at: Moment) {
        (self.run, self.last_full, self.first_short) = (Run::default(), at, None);
        self.readings.clear();
        self.restart_pause(at);
    }

    /// Forgets how long jobs have waited.
    #[inline(never)]
    pub fn restart_pause(&mut self, at: Moment) {
        if let Some(pause) = &mut self.pause {
            (pause.since, pause.free_since) = (at, pause.free_since.and(Some(at.time)));
        }
    }

    /// Whether a loss of servers may be about to show.
    pub fn is_suspect(&self, now: f64, running: &Durations) -> bool {
        let has_paused = self.pause.is_some_and(|pause| now - pause.since.time > running.law.mean);
        let is_short = self.run.count > 0.0
            && self.run.top < self.fewest
            && self.run.sum / self.run.count > self.run.top - 0.5;
        has_paused || is_short || running.oddest(now, self.servers, self.slowdown).0 < SUSPICIOUS
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::signals::durations::Law;

    fn pool() -> (Capacity, Durations) {
        let services = (0..1000).map(|step| 0.5 + f64::from(step) / 1000.0).collect();
        (Capacity::new(8.0, 0.0, 0.0, 1.0), Durations::new(Law::new(services)))
    }

    #[test]
    fn jobs_that_start_only_as_others_end_show_the_servers_at_work() {
        let (mut capacity, mut running) = pool();
        for row in 0..40 {
            let time = row as f64 / 5.0;
            if row >= 5 {
                capacity.reach(time, &mut running);
                capacity.end(time, &running);
            }
            capacity.start(Moment { row, time }, 0.0, 10.0, &mut running);
        }
        assert_eq!(capacity.readings.iter().map(|reading| reading.servers).collect::<Vec<_>>(), [5.0]);
    }

    #[test]
    fn jobs_that_wait_beside_free_servers_are_a_stall_after_a_few_services() {
        let (mut capacity, running) = pool();
        (0..10).for_each(|row| capacity.arrive(Moment { row, time: 0.0 }, &running));
        let servers = |now| capacity.stalled(now, &running).map(|reading| reading.servers);
        assert_eq!((servers(0.9 * STALL_SERVICES), servers(1.1 * STALL_SERVICES)), (None, Some(0.0)));
    }
}
