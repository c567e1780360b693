//! Jobs whose steps are told as they happen.

use serde::{Deserialize, Serialize};

use super::signals::Moment;
use super::signals::jobs::Jobs;
use super::{Monitor, Stage};
use crate::rows::{Kind, Row};
use crate::{Control, Result, ensure};

/// What the caller keeps of a job that is open.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Ticket {
    pub arrival: Moment,
    pub start: Option<f64>,
}

impl Monitor {
    /// The time of a step. Threads may tell theirs a little out of order, so it is never before the last one.
    #[inline(always)]
    fn step_time(&mut self, time: f64) -> Result<f64> {
        if !Row::at(time).is_plain(Kind::Arrivals) {
            self.admit(Row::at(time), 0)?;
        }
        Ok(match &mut self.stage {
            Stage::Learning(learning) if learning.rows.is_empty() => time,
            Stage::Learning(learning) => time.max(learning.latest),
            Stage::Watching(engine) => {
                engine.reach(time, &self.settings);
                engine.time
            }
        })
    }

    /// The row of a job, while the baseline is being learnt.
    fn row_of(&mut self, ticket: &Ticket) -> Option<&mut Row> {
        let Stage::Learning(learning) = &mut self.stage else { return None };
        learning.rows.get_mut(ticket.arrival.row.checked_sub(learning.skipped)? as usize)
    }

    /// A job has come.
    #[inline]
    pub fn enqueue(&mut self, time: f64, control: &Control) -> Result<Ticket> {
        ensure!(
            self.settings.kind == Kind::Events && (self.in_steps || self.rows == 0),
            "a monitor takes either rows or the steps of jobs, and this one has had rows"
        );
        let arrival = Moment { row: self.rows, time: self.step_time(time)? };
        self.in_steps = true;
        if let Stage::Watching(engine) = &mut self.stage {
            engine.observer.jobs.iter_mut().for_each(|jobs| jobs.in_steps = true);
        }
        self.accept(&Row::at(arrival.time), control)?;
        Ok(Ticket { arrival, start: None })
    }

    /// A job that was waiting has started.
    #[inline]
    pub fn start(&mut self, ticket: &mut Ticket, time: f64) -> Result<()> {
        let (time, of) = (self.step_time(time)?, ticket.arrival);
        ticket.start = Some(time);
        if let Stage::Watching(engine) = &mut self.stage {
            let step = |jobs: &mut Jobs, sink: &mut _| {
                jobs.reach(time.next_down(), sink);
                jobs.expect_start(of, time);
            };
            engine.after_step(step, &self.settings, &mut self.events);
        } else if let Some(row) = self.row_of(ticket) {
            row.start = time;
        }
        Ok(())
    }

    /// A job is no longer followed, and nothing is known of how it ended. If it had started, it will seem to
    /// hang.
    pub fn forget(&mut self, ticket: &Ticket) {
        if let (Stage::Watching(engine), None) = (&mut self.stage, ticket.start) {
            engine.observer.jobs.iter_mut().for_each(Jobs::forget);
        }
    }

    /// A job has left: served if it had started, and else not.
    #[inline]
    pub fn leave(&mut self, ticket: &Ticket, time: f64) -> Result<()> {
        let (time, of) = (self.step_time(time)?.max(ticket.start.unwrap_or(f64::MIN)), ticket.arrival);
        if let Stage::Watching(engine) = &mut self.stage {
            let step = |jobs: &mut Jobs, sink: &mut _| {
                jobs.reach(time.next_down().max(ticket.start.unwrap_or(f64::MIN)), sink);
                match ticket.start {
                    Some(start) => {
                        jobs.running.finish(of.row, start, time);
                        jobs.end(time, sink);
                    }
                    None => jobs.abandon(of, time, sink),
                }
                jobs.reach(time, sink);
            };
            engine.after_step(step, &self.settings, &mut self.events);
        } else if let Some(row) = self.row_of(ticket) {
            row.departure = time;
        }
        Ok(())
    }
}
