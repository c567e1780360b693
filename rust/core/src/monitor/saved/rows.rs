//! The rows of a baseline, saved as packed numbers.

use serde::{Deserializer, Serializer};

use super::packed;
use crate::rows::Row;

pub fn serialize<S: Serializer>(rows: &[Row], serializer: S) -> Result<S::Ok, S::Error> {
    let cells = |row: &Row| {
        [row.time, row.start, row.departure, row.value, row.completions, row.depth, row.after_break.into()]
    };
    packed::serialize(&rows.iter().map(cells).collect::<Vec<[f64; 7]>>(), serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Row>, D::Error> {
    let row = |[time, start, departure, value, completions, depth, broken]: [f64; 7]| Row {
        time,
        start,
        departure,
        value,
        completions,
        depth,
        after_break: broken != 0.0,
    };
    Ok(packed::deserialize(deserializer)?.into_iter().map(row).collect())
}
