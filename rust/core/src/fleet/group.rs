//! Charts that share a kernel, stored by column.

use super::column::Column;
use super::lanes::{Check, Step};
use crate::Result;
use crate::chart::kernel::{Kernel, Laned};
use crate::chart::{Chart, Gate, Intake, Number, Observation};
use crate::model::Kind;
use crate::simd::{Path, WIDTH, wide};

/// Charts whose rules share one kernel and whose observations are of one kind. Each gives the same bits as
/// it would alone.
///
/// Unlike a [`Chart`], a group does not undo an update that fails half-way: call [`Group::accepts`] first.
#[derive(Debug, Clone)]
pub struct Group<K, const P: usize, const S: usize> {
    pub(super) kind: Kind,
    skip_invalid: bool,
    pub(super) settings: [Column; P],
    pub(super) state: [Column; S],
    pub(super) floor: Column,
    /// A bit per queue, set from an alarm until the restart that follows it.
    pub(super) alarmed: Vec<u8>,
    /// A bit per queue, set while its `fallen_floor` is a number.
    pub(super) fallen: Vec<u8>,
    fallen_floor: Vec<f64>,
    skipped: Vec<u64>,
    kernel: std::marker::PhantomData<K>,
}

impl<K: Kernel<P, S>, const P: usize, const S: usize> Group<K, P, S> {
    /// An empty group for charts like this one.
    pub fn like<R>(chart: &Chart<R>) -> Self {
        Self {
            kind: chart.intake.kind,
            skip_invalid: chart.intake.skip_invalid,
            settings: std::array::from_fn(|_| Column::shared()),
            state: std::array::from_fn(|_| Column::separate()),
            floor: Column::separate(),
            alarmed: Vec::new(),
            fallen: Vec::new(),
            fallen_floor: Vec::new(),
            skipped: Vec::new(),
            kernel: std::marker::PhantomData,
        }
    }

    pub fn len(&self) -> usize {
        self.skipped.len()
    }

    /// Adds a copy of the chart, in its present state. False if it does not fit this group.
    pub fn push<R: Laned<K, P, S>>(&mut self, chart: &Chart<R>) -> bool {
        let fits = (chart.intake.kind, chart.intake.skip_invalid) == (self.kind, self.skip_invalid);
        let Some((settings, state)) = chart.rule.parts().filter(|_| fits) else { return false };
        let queue = self.len();
        self.settings.iter_mut().zip(settings).for_each(|(column, setting)| column.push(setting));
        self.state.iter_mut().zip(state).for_each(|(column, value)| column.push(value));
        self.floor.push(0.0);
        self.fallen_floor.push(0.0);
        self.skipped.push(0);
        self.alarmed.resize(queue / WIDTH + 1, 0);
        self.fallen.resize(queue / WIDTH + 1, 0);
        self.set_intake(queue, chart.intake);
        set_bit(&mut self.alarmed, queue, chart.alarmed);
        true
    }

    /// Brings a chart with the settings of this `queue` to that queue's state.
    pub fn read<R: Laned<K, P, S>>(&self, queue: usize, chart: &mut Chart<R>) {
        chart.rule.set_state(self.state.each_ref().map(|column| column[queue]));
        chart.intake = self.intake(queue);
        chart.alarmed = bit(&self.alarmed, queue);
    }

    /// The gate in front of one queue.
    #[inline(always)]
    pub fn intake(&self, queue: usize) -> Intake {
        let fallen_floor = if bit(&self.fallen, queue) { self.fallen_floor[queue] } else { f64::NAN };
        let Self { kind, skip_invalid, .. } = *self;
        Intake { kind, skip_invalid, floor: self.floor[queue], fallen_floor, skipped: self.skipped[queue] }
    }

    fn set_intake(&mut self, queue: usize, intake: Intake) {
        (self.floor[queue], self.fallen_floor[queue]) = (intake.floor, intake.fallen_floor);
        self.skipped[queue] = intake.skipped;
        set_bit(&mut self.fallen, queue, !intake.fallen_floor.is_nan());
    }

    /// Whether these rows, of one value per queue, are sure to be taken without an error.
    pub fn accepts<T: Number>(&self, rows: &[T]) -> bool {
        self.skip_invalid
            || (Path::current() != Path::Scalar
                && wide(Check { kind: self.kind, floor: &self.floor, rows, queues: self.len() }))
    }

    /// Takes one value per queue, and appends the queues that alarm.
    pub fn update<T: Number>(&mut self, values: &[T], alarms: &mut Vec<usize>) -> Result<()> {
        let mut queue = 0;
        while queue < values.len() {
            if Path::current() != Path::Scalar {
                queue = wide(Step { group: self, values, first: queue, alarms });
            }
            // What the lanes left: a first length, a value to skip, or the last few queues.
            for (queue, &value) in values.iter().enumerate().skip(queue).take(WIDTH) {
                if self.update_one(queue, value, queue)? {
                    alarms.push(queue);
                }
            }
            queue += WIDTH;
        }
        Ok(())
    }

    /// Takes a value for one queue, and says whether it alarms. An error names `position`.
    #[inline(always)]
    pub fn update_one<T: Number>(&mut self, queue: usize, value: T, position: usize) -> Result<bool> {
        let (gate, number, floor) = (Gate::<f64>::new(self.kind), value.to_f64(), self.floor[queue]);
        let evidence = if gate.passes::<T>(number, floor) {
            self.floor[queue] = gate.floor_after(number);
            set_bit(&mut self.fallen, queue, false);
            number - floor
        } else {
            let mut intake = self.intake(queue);
            let observation = intake.admit(value, position)?;
            self.set_intake(queue, intake);
            let Some(Observation { evidence, .. }) = observation else { return Ok(false) };
            evidence
        };
        let settings = self.settings.each_ref().map(|column| column[queue]);
        let mut state = if bit(&self.alarmed, queue) {
            K::fresh(&settings)
        } else {
            self.state.each_ref().map(|column| column[queue])
        };
        let alarm = K::step(&settings, &mut state, evidence);
        self.state.iter_mut().zip(state).for_each(|(column, value)| column[queue] = value);
        set_bit(&mut self.alarmed, queue, alarm);
        Ok(alarm)
    }
}

#[inline(always)]
fn bit(bits: &[u8], queue: usize) -> bool {
    bits[queue / WIDTH] >> (queue % WIDTH) & 1 == 1
}

#[inline(always)]
fn set_bit(bits: &mut [u8], queue: usize, value: bool) {
    let byte = &mut bits[queue / WIDTH];
    *byte = *byte & !(1 << (queue % WIDTH)) | u8::from(value) << (queue % WIDTH);
}
