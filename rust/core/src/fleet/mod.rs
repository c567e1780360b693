//! Many charts, updated together. WLRT and CUSUM charts are stored by column, with one SIMD lane per queue.

mod column;
mod group;
mod lanes;
mod member;

use self::member::Member;
use crate::chart::{Detector, Values};
use crate::{Control, Error, Result, ensure};

/// The most queues in a fleet.
pub const MAX_QUEUES: usize = 10_000_000;

/// Values between two looks at the [`Control`].
const STRETCH: usize = 1 << 20;

/// One chart per queue. Each gives the same bits as it would alone, and an update that fails leaves all of
/// them as they were.
#[derive(Clone, Default)]
pub struct Fleet {
    /// Each member, with the fleet's numbers of its queues.
    members: Vec<(Box<dyn Member>, Vec<usize>)>,
    /// Each queue's member, and its number there.
    places: Vec<(u32, u32)>,
    /// Scratch space for [`Fleet::check`]: NaN, or a queue's floor after the values checked so far.
    floors: Vec<f64>,
}

/// Where a batch raised alarms.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Alarms {
    /// The row of a block, or the position of an event.
    pub positions: Vec<usize>,
    pub queues: Vec<usize>,
}

impl Fleet {
    pub fn len(&self) -> usize {
        self.places.len()
    }

    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    /// Adds a queue, watched by a copy of `chart` in its present state.
    pub fn push(&mut self, chart: &dyn Detector) -> Result<()> {
        ensure!(self.len() < MAX_QUEUES, "a fleet may hold at most {MAX_QUEUES} queues");
        let home = self.members.iter_mut().position(|(member, _)| member.push(chart)).unwrap_or_else(|| {
            self.members.push((member::found_with(chart), Vec::new()));
            self.members.len() - 1
        });
        let queues = &mut self.members[home].1;
        self.places.push((home as u32, queues.len() as u32));
        queues.push(self.floors.len());
        self.floors.push(f64::NAN);
        Ok(())
    }

    /// Brings `chart`, which must have the settings of this `queue`, to that queue's state.
    pub fn read(&self, queue: usize, chart: &mut Box<dyn Detector>) {
        let (member, place) = self.places[queue];
        self.members[member as usize].0.read(place as usize, chart);
    }

    /// Takes rows of one value per queue, laid end to end.
    pub fn update_rows(&mut self, rows: Values, control: &Control) -> Result<Alarms> {
        let queues = self.len();
        ensure!(
            queues > 0 && rows.len().is_multiple_of(queues),
            "each row must hold one value for each of the {queues} queues"
        );
        self.all_or_nothing(rows.len() > STRETCH.max(queues), |fleet| {
            let mut alarms = Alarms::default();
            let stride = (STRETCH / queues).max(1) * queues;
            for start in (0..rows.len()).step_by(stride) {
                if start > 0 {
                    control.check()?;
                }
                fleet.take_rows(
                    rows.slice(start..rows.len().min(start + stride)),
                    start / queues,
                    &mut alarms,
                )?;
            }
            Ok(alarms)
        })
    }

    /// Takes interleaved events: `values[i]` is the next observation of queue `queues[i]`.
    pub fn update_events(&mut self, queues: &[i64], values: Values, control: &Control) -> Result<Alarms> {
        ensure!(
            queues.len() == values.len(),
            "got {} queue numbers but {} values",
            queues.len(),
            values.len()
        );
        self.all_or_nothing(values.len() > STRETCH, |fleet| {
            let mut alarms = Alarms::default();
            for start in (0..values.len()).step_by(STRETCH) {
                control.check()?;
                // Copied, so that what is applied is what was checked.
                let events: Vec<_> = (start..values.len().min(start + STRETCH))
                    .map(|at| (at, queues[at] as usize, values.at(at)))
                    .collect();
                fleet.check(events.iter().copied())?;
                for (position, queue, value) in events {
                    let (member, place) = fleet.places[queue];
                    if fleet.members[member as usize].0.update_one(place as usize, value)? {
                        alarms.positions.push(position);
                        alarms.queues.push(queue);
                    }
                }
            }
            Ok(alarms)
        })
    }

    /// A single stretch is checked before it is applied. Longer work goes to a copy, which replaces the fleet
    /// once all is done.
    fn all_or_nothing(
        &mut self,
        is_long: bool,
        work: impl FnOnce(&mut Self) -> Result<Alarms>,
    ) -> Result<Alarms> {
        if !is_long {
            return work(self);
        }
        let mut copy = self.clone();
        let alarms = work(&mut copy)?;
        *self = copy;
        Ok(alarms)
    }

    fn take_rows(&mut self, rows: Values, first_row: usize, alarms: &mut Alarms) -> Result<()> {
        let (queues, count) = (self.len(), rows.len() / self.len());
        // A mixed fleet sorts the values by member.
        let gather = |own: &[usize]| {
            (0..count).flat_map(|row| own.iter().map(move |queue| rows.at(row * queues + queue))).collect()
        };
        let gathered: Vec<Vec<f64>> = if self.members.len() > 1 {
            self.members.iter().map(|(_, own)| gather(own)).collect()
        } else {
            Vec::new()
        };
        let share = |member: usize| gathered.get(member).map_or(rows, |values| Values::Floats(values));
        if !self.members.iter().enumerate().all(|(number, (member, _))| member.accepts(share(number))) {
            self.check((0..rows.len()).map(|at| (first_row + at / queues, at % queues, rows.at(at))))?;
        }
        for row in 0..count {
            let known = alarms.queues.len();
            for (number, (member, own)) in self.members.iter_mut().enumerate() {
                let before = alarms.queues.len();
                member.update(
                    share(number).slice(row * own.len()..(row + 1) * own.len()),
                    &mut alarms.queues,
                )?;
                if !gathered.is_empty() {
                    alarms.queues[before..].iter_mut().for_each(|queue| *queue = own[*queue]);
                }
            }
            alarms.queues[known..].sort_unstable();
            alarms.positions.resize(alarms.queues.len(), first_row + row);
        }
        Ok(())
    }

    /// Finds the first `(position, queue, value)` that would be refused.
    fn check(&mut self, events: impl Iterator<Item = (usize, usize, f64)> + Clone) -> Result<()> {
        let (queues, floors) = (self.places.len(), &mut self.floors);
        let outcome = events.clone().try_for_each(|(position, queue, value)| {
            let Some(&(member, place)) = self.places.get(queue) else {
                let (given, last) = (queue as i64, queues as i64 - 1);
                return Err(Error::Invalid(format!(
                    "queue {given} at position {position} is not one of 0 to {last}"
                )));
            };
            let mut intake = self.members[member as usize].0.intake(place as usize);
            if !floors[queue].is_nan() {
                intake.floor = floors[queue];
            }
            intake.admit(value, position).map_err(|error| match error {
                Error::Observation { reason, .. } => {
                    Error::Observation { position, value, reason: format!("in queue {queue}, {reason}") }
                }
                other => other,
            })?;
            floors[queue] = intake.floor;
            Ok(())
        });
        events.filter(|event| event.1 < queues).for_each(|(_, queue, _)| floors[queue] = f64::NAN);
        outcome
    }
}
