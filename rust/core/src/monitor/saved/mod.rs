//! The saved forms of a monitor.
//!
//! Each version has types of its own, which never change once they are released. The engine's types have no
//! part in the format, and may change freely: see [`form`].

mod form;
mod packed;
mod v1;
mod v2;

use serde::{Deserialize, Serialize};

use self::form::Form;
use super::episodes::Episode;
use super::order::MAX_HELD;
use super::{Calendar, Monitor, Stage};
use crate::{Error, Result, ensure};

#[derive(Serialize, Deserialize)]
enum Saved {
    #[serde(rename = "version 2")]
    Two(v2::Monitor),
}

fn invalid(error: serde_json::Error) -> Error {
    Error::Invalid(error.to_string())
}

impl Monitor {
    pub fn to_json(&self) -> Result<String> {
        serde_json::to_string(&Saved::Two(Form::save(self))).map_err(invalid)
    }

    pub fn from_json(text: &str) -> Result<Self> {
        let Saved::Two(monitor) = serde_json::from_str(text).map_err(invalid)?;
        monitor.load().checked()
    }

    /// Opens a monitor of version 1 and its `ended` episodes. That version kept its calendar outside.
    pub fn from_version_1(text: &str, ended: &str, calendar: Calendar) -> Result<(Self, Vec<Episode>)> {
        let old: v1::Monitor = serde_json::from_str(text).map_err(invalid)?;
        let ended: Vec<v1::Episode> = serde_json::from_str(ended).map_err(invalid)?;
        Ok((old.migrate(calendar)?.checked()?, v1::migrate_episodes(ended)))
    }

    fn checked(self) -> Result<Self> {
        self.settings.check()?;
        let sound = match &self.stage {
            Stage::Learning(learning) => {
                learning.whole_at.is_none_or(|size| (2..=learning.rows.len()).contains(&size))
            }
            Stage::Watching(engine) => engine.is_sound(),
        };
        ensure!(sound && self.sorter.held <= MAX_HELD, "the monitor's state contradicts itself");
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Control;
    use crate::monitor::{Settings, Target};
    use crate::rows::{Kind, Row};

    #[test]
    fn a_monitor_that_is_saved_after_any_row_goes_on_as_if_it_were_not() {
        let job = |number: u32| {
            let (time, wait) = (f64::from(number), f64::from(number * number % 11));
            let start = if number.is_multiple_of(9) { f64::NAN } else { time + wait };
            Row { start, departure: time + wait + if number < 700 { 1.0 } else { 3.0 }, ..Row::at(time) }
        };
        let mut whole = Monitor::new(Settings::new(Kind::Events, 400, Target::Rows(1e4))).unwrap();
        let mut resumed = whole.clone();
        for number in 0..1000 {
            whole.push(job(number), &Control::default()).unwrap();
            resumed.push(job(number), &Control::default()).unwrap();
            if number.is_multiple_of(97) {
                resumed = Monitor::from_json(&resumed.to_json().unwrap()).unwrap();
            }
        }
        assert!(whole.has_events() && whole.to_json() == resumed.to_json());
    }
}
