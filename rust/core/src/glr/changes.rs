//! A batch update that also says where each change began, and its new mean.

use super::Glr;
use crate::chart::{Chart, Number, Values};
use crate::{Control, Result};

/// The change behind each alarm.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Changes {
    /// The position of the value that raised the alarm.
    pub alarms: Vec<usize>,
    /// The position of the first value after the change; negative if it came before this batch.
    pub starts: Vec<i64>,
    /// The mean of the evidence from there to the alarm.
    pub means: Vec<f64>,
}

impl Chart<Glr> {
    /// As [`Chart::update_many`], but tells of the change behind each alarm.
    pub fn find_changes(&mut self, values: Values, control: &Control) -> Result<Changes> {
        let mut chart = self.clone();
        let changes = match values {
            Values::Floats(values) => chart.changes_in(values, control),
            Values::Integers(values) => chart.changes_in(values, control),
        }?;
        *self = chart;
        Ok(changes)
    }

    fn changes_in<T: Number>(&mut self, values: &[T], control: &Control) -> Result<Changes> {
        let (mut changes, mut skipped) = (Changes::default(), Vec::new());
        for (position, &value) in values.iter().enumerate() {
            if position % 4096 == 4095 {
                control.check()?;
            }
            let before = self.skipped();
            if self.take(value, position)? {
                let change = self.rule.change();
                let mut start = (position as i64 + 1).saturating_sub_unsigned(change.observations);
                // Skipped values take up positions, but are no observations.
                for gap in skipped.drain(..).rev() {
                    start = start.saturating_sub(i64::from(gap >= start));
                }
                changes.alarms.push(position);
                changes.starts.push(start);
                changes.means.push(change.mean);
            } else if self.skipped() > before {
                skipped.push(position as i64);
            }
        }
        Ok(changes)
    }
}
