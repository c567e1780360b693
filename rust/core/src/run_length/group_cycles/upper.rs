//! An upper sum.
//!
//! Between two visits to zero, the sum and the queue length are fixed by the number of observations, their
//! total, and the number of services that began in an empty queue.
//!
//! With a reference value below 1 the sum is at zero only if the queue is empty, so all cycles are alike. With a
//! larger one a cycle may leave a queue behind. But the queue then never empties within a cycle, so every cycle
//! from a busy queue is alike, and shortens it by one customer at most. The customers who wait can thus be
//! served one by one, each with the same chance of an alarm.

use super::{TOLERANCE, last_safe};
use crate::model::{CountLaw, Model};
use crate::run_length::both_sums::{Customer, Exits, Rise};
use crate::run_length::cycles::{self, Cycle};
use crate::simd::{add_scaled, sum, vectorized};
use crate::{Control, Result};

/// The multiplications past which a sweep over busy periods is the better way, and those past which a grid is.
const SWEEP_BUDGET: f64 = 4e8;
const GRID_BUDGET: f64 = 4e9;

/// A cycle whose `returns` leave the queue empty.
struct Outcomes {
    cycle: Cycle,
    /// The age, the queue length and the chance of each other return to zero.
    queued: Vec<(u32, f64, f64)>,
}

/// The alarms from one state: its chance, and the shares of that for each queue length from the shortest.
struct Alarm<'a> {
    age: u32,
    chance: f64,
    shortest: usize,
    shares: &'a [f64],
}

/// The cycles from an empty queue and from one customer.
pub struct Cycles {
    idle: Outcomes,
    busy: Option<Outcomes>,
}

/// The chances that a cycle goes on: a row for each total from `total`, a column for each number of idle
/// periods from `idles`.
struct Alive {
    total: i64,
    idles: i64,
    width: usize,
    chances: Vec<f64>,
}

pub struct Upper<'a> {
    pub slope: f64,
    pub offset: f64,
    pub actual: &'a Model,
    /// The laws of the evidence from a busy queue and from an empty one.
    pub busy: &'a CountLaw,
    pub idle: &'a CountLaw,
}

impl Upper<'_> {
    /// `None` if that would cost too much.
    pub fn cycles(&self, limit: f64, control: &Control) -> Result<Option<Cycles>> {
        self.cycles_with(limit, |_, _| {}, control)
    }

    /// The sum as a two-sided chart needs it, when each observation also ends the run with the chance `leak`.
    pub fn rise(&self, limit: f64, leak: f64, control: &Control) -> Result<Option<Rise>> {
        let (mut alarms, log_kept) = ([Vec::new(), Vec::new()], (-leak).ln_1p());
        let record = |start: usize, Alarm { age, chance, shortest, shares }: Alarm| {
            let lengths = &mut alarms[start];
            lengths.resize(lengths.len().max(shortest + shares.len()), 0.0);
            let kept = if leak > 0.0 { (f64::from(age) * log_kept).exp() } else { 1.0 };
            add_scaled(&mut lengths[shortest..], kept * chance, shares);
        };
        let Some(cycles) = self.cycles_with(limit, record, control)? else { return Ok(None) };
        let (Settled { mean, ends, each }, [from_idle, from_busy]) = (cycles.settle(leak), alarms);
        let exits = |outcomes: &Outcomes, alarms| {
            let (time, _, lengths) = outcomes.leaking(leak);
            (time, Exits { alarms, services: services(&lengths, 1.0 - each) })
        };
        let customer = cycles.busy.as_ref().map(|busy| exits(busy, from_busy));
        let customer = customer.map(|(time, exits)| Customer { exits, time, outlasts: 1.0 - each });
        Ok(Some(Rise {
            mean,
            ends,
            idle: exits(&cycles.idle, from_idle).1,
            customer,
            oldest: cycles.oldest(),
        }))
    }

    /// `record` takes the queue length at a cycle's start, and each of its alarms.
    fn cycles_with(
        &self,
        limit: f64,
        mut record: impl FnMut(usize, Alarm),
        control: &Control,
    ) -> Result<Option<Cycles>> {
        let (reference, rows) = (self.offset / self.slope, limit / self.slope + 1.0);
        let steps = cycles::likely_steps(rows, reference - self.actual.mean(), self.actual.variance());
        let columns = (steps * (1.0 - reference)).clamp(0.0, rows) + 1.0;
        let values = (self.idle.probabilities().len() as f64).min(rows + reference);
        let budget = if reference < 1.0 { SWEEP_BUDGET } else { GRID_BUDGET };
        if !(steps * (rows * columns + 30.0) * values < budget) {
            return Ok(None);
        }
        let mut follow =
            |length: usize| self.follow(length as i64, limit, |alarm| record(length, alarm), control);
        let busy = (reference >= 1.0).then(|| follow(1)).transpose()?;
        Ok(Some(Cycles { idle: follow(0)?, busy }))
    }

    /// One cycle from a queue of `length`.
    fn follow(
        &self,
        length: i64,
        limit: f64,
        mut record: impl FnMut(Alarm),
        control: &Control,
    ) -> Result<Outcomes> {
        let mut found = Outcomes { cycle: Cycle::default(), queued: Vec::new() };
        let (mut alive, mut alarmed) = (Alive { total: 0, idles: 0, width: 1, chances: vec![1.0] }, 0.0);
        for age in 1_u32.. {
            let [zero, alarm] =
                [0.0, limit].map(|limit| last_safe([self.slope, self.offset], limit, age as usize) as i64);
            // A queue is empty if its total and its idle periods add up to this.
            let served = i64::from(age) - 1 - length;
            let (busy, emptied) = alive.part(served);
            let (width, rows) = (busy.width, alarm - zero);
            let mut next = vec![0.0; rows as usize * width];
            let (mut returned, mut raised) = (0.0, 0.0);
            let mut end = |law: &CountLaw, total: i64, idles: i64, chance: f64| {
                for evidence in (0..=zero - total).take(law.probabilities().len()) {
                    let (left, chance) =
                        (total + evidence + idles - served - 1, chance * law.at(evidence as usize));
                    if left > 0 {
                        found.queued.push((age, left as f64, chance));
                    } else {
                        returned += chance;
                    }
                }
                raised += chance * law.at_least((alarm + 1 - total) as usize);
            };
            let mut raise = |law: &CountLaw, total: i64, idles: i64, chance: f64| {
                if chance > 0.0
                    && let Some(shares) = law.probabilities().get((alarm + 1 - total) as usize..)
                {
                    record(Alarm { age, chance, shortest: (alarm + idles - served) as usize, shares });
                }
            };
            for &(total, idles, chance) in &emptied {
                end(self.idle, total, idles, chance);
                raise(self.idle, total, idles, chance);
                let first = (zero + 1 - total).max(0);
                let column = next
                    .iter_mut()
                    .skip(((total + first - zero - 1) * width as i64 + idles - busy.idles) as usize);
                for (entry, share) in
                    column.step_by(width).zip(self.idle.probabilities().iter().skip(first as usize))
                {
                    *entry += chance * share;
                }
            }
            let left = vectorized(
                #[inline(always)]
                || {
                    // Only a reference value of 1 or more leaves a queue behind, and then there is one column.
                    for (total, row) in (busy.total..).zip(busy.chances.chunks(width)) {
                        let idles = if width == 1 { busy.idles } else { served + 1 - total };
                        end(self.busy, total, idles, sum(row));
                        (busy.idles..)
                            .zip(row)
                            .for_each(|(idles, &chance)| raise(self.busy, total, idles, chance));
                    }
                    let (gap, known) = (zero + 1 - busy.total, (busy.chances.len() / width) as i64);
                    for evidence in
                        (gap + 1 - known).max(0)..(gap + rows).min(self.busy.probabilities().len() as i64)
                    {
                        let [to, from] =
                            [evidence - gap, gap - evidence].map(|rows| rows.max(0) as usize * width);
                        add_scaled(&mut next[to..], self.busy.at(evidence as usize), &busy.chances[from..]);
                    }
                    sum(&next)
                },
            );
            found.cycle.returns.push(returned);
            found.cycle.alarms.push(raised);
            alarmed += raised;
            if left * f64::from(age) <= TOLERANCE * alarmed.max(1e-25) {
                break;
            }
            if age % 64 == 0 {
                control.check()?;
            }
            alive = Alive { total: zero + 1, chances: next, ..busy };
        }
        Ok(found)
    }
}

impl Alive {
    /// The busy queues, in the columns that the next step needs. And for each empty one its total, its idle
    /// periods with the present one, and its chance.
    fn part(mut self, served: i64) -> (Self, Vec<(i64, i64, f64)>) {
        let (rows, mut emptied) = (self.chances.len() / self.width, Vec::new());
        let mut end = self.idles + self.width as i64;
        for (total, row) in (self.total..).zip(self.chances.chunks_mut(self.width)) {
            if let Some(entry) =
                usize::try_from(served - total - self.idles).ok().and_then(|at| row.get_mut(at))
            {
                emptied.push((total, served - total + 1, std::mem::take(entry)));
                end = end.max(served - total + 2);
            }
        }
        let idles = self.idles.max(served + 2 - self.total - rows as i64);
        let (dropped, width) = ((idles - self.idles) as usize, (end - idles) as usize);
        if (dropped, width) != (0, self.width) {
            let mut chances = vec![0.0; rows * width];
            for (new, old) in chances.chunks_mut(width).zip(self.chances.chunks(self.width)) {
                new[..self.width - dropped].copy_from_slice(&old[dropped..]);
            }
            self = Self { idles, width, chances, ..self };
        }
        (self, emptied)
    }
}

impl Outcomes {
    /// When each observation also ends the run with the chance `leak`: the mean observations in the cycle, the
    /// chance that the run ends in it, and the chance of each queue length above zero that it leaves.
    fn leaking(&self, leak: f64) -> (f64, f64, Vec<(f64, f64)>) {
        let leaked = |age: u32| -(f64::from(age) * (-leak).ln_1p()).exp_m1();
        let time = |age: u32| if leak > 0.0 { leaked(age) / leak } else { f64::from(age) };
        let returns = (1..).zip(self.cycle.returns.iter().copied());
        let returns = returns.chain(self.queued.iter().map(|&(age, _, chance)| (age, chance)));
        let alarms = (1..).zip(self.cycle.alarms.iter().copied());
        (
            returns.clone().chain(alarms).map(|(age, chance)| chance * time(age)).sum(),
            returns.map(|(age, chance)| chance * leaked(age)).sum::<f64>() + sum(&self.cycle.alarms),
            self.queued.iter().map(|&(age, length, chance)| (length, chance * (1.0 - leaked(age)))).collect(),
        )
    }
}

/// The chance that the run ends while the queue that a cycle leaves is served, if it ends with the chance `each`
/// for each customer; and the slope of that against `each`.
fn ends_in_queue(lengths: &[(f64, f64)], each: f64) -> (f64, f64) {
    let log_outlasts = (-each).ln_1p().max(f64::MIN);
    lengths.iter().fold((0.0, 0.0), |(ends, slope), &(length, chance)| {
        (
            ends - chance * (length * log_outlasts).exp_m1(),
            slope + chance * length * ((length - 1.0) * log_outlasts).exp(),
        )
    })
}

/// The chance that the run lasts until a service begins, by the number who wait behind it, given the chances of the
/// queue's `lengths` and that it `outlasts` each customer.
fn services(lengths: &[(f64, f64)], outlasts: f64) -> Vec<f64> {
    let mut chances = vec![0.0; lengths.iter().map(|&(length, _)| length as usize).max().unwrap_or(0)];
    lengths.iter().for_each(|&(length, chance)| chances[length as usize - 1] += chance);
    for behind in (1..chances.len()).rev() {
        chances[behind - 1] += outlasts * chances[behind];
    }
    chances
}

/// The mean run length, and the chances that the run ends between two empty queues with the sum at zero, and with
/// each customer who waits while it is at zero.
struct Settled {
    mean: f64,
    ends: f64,
    each: f64,
}

impl Cycles {
    /// The greatest age to which one was followed.
    pub fn oldest(&self) -> usize {
        self.busy.iter().chain([&self.idle]).map(|outcomes| outcomes.cycle.alarms.len()).max().unwrap_or(0)
    }

    /// The one cycle, if all are alike.
    pub fn only(&self) -> Option<&Cycle> {
        self.busy.is_none().then_some(&self.idle.cycle)
    }

    /// The mean when each observation also ends the run with the chance `leak`.
    pub fn mean(&self, leak: f64) -> f64 {
        self.settle(leak).mean
    }

    fn settle(&self, leak: f64) -> Settled {
        let (time, ends, lengths) = self.idle.leaking(leak);
        let Some((busy_time, busy_ends, busy_lengths)) = self.busy.as_ref().map(|busy| busy.leaking(leak))
        else {
            return Settled { mean: time / ends, ends, each: 0.0 };
        };
        // The equation is convex, so Newton's steps fall towards its largest root.
        let mut each = 1.0;
        for _ in 0..200 {
            let (later, slope) = ends_in_queue(&busy_lengths, each);
            let next = (busy_ends + (later - slope * each).max(0.0)) / (1.0 - slope);
            if !(next < each * (1.0 - 1e-15) && next > 0.0) {
                break;
            }
            each = next;
        }
        // By Wald's identity, the chance to end in the cycles of a busy queue gives their mean number.
        let later = ends_in_queue(&lengths, each).0;
        if busy_ends > 0.0 {
            Settled {
                mean: (time + later * busy_time / busy_ends) / (ends + later),
                ends: ends + later,
                each,
            }
        } else {
            Settled { mean: time / ends, ends, each: 0.0 }
        }
    }
}
