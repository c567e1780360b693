//! Passes over whole columns. Each reads its columns once and makes no others, since on a long log memory is
//! slower than arithmetic.

use super::{SECOND, Tag};
use crate::rows::{Kind, Row};
use crate::simd::vectorized;

/// A search tests this many values at once without a branch, and looks closer only where one stands out.
const LOT: usize = 256;

/// Nanoseconds fit 64 bits up to here, with room for rounding.
const MOST_NANOS: f64 = 9.2e18;

/// Tags floats: NaN is blank, and an infinity unreadable.
pub fn tag_floats(values: &[f64], tags: &mut [u8]) {
    vectorized(
        #[inline(always)]
        || {
            for (value, tag) in values.iter().zip(tags) {
                let unknown = if value.is_nan() { Tag::Blank } else { Tag::Text };
                *tag = if value.is_finite() { Tag::Number } else { unknown } as u8;
            }
        },
    );
}

/// Turns counts of `scale` nanoseconds into nanoseconds with a `tag`. The least count is blank, as it is to
/// NumPy, and one that nanoseconds cannot hold is unreadable.
pub fn tag_ticks(ticks: &[i64], scale: i64, tag: u8, nanos: &mut [i64], tags: &mut [u8]) {
    let most = if scale > 1 { MOST_NANOS as i64 / scale } else { i64::MAX }.unsigned_abs();
    vectorized(
        #[inline(always)]
        || {
            for ((&count, nanos), place) in ticks.iter().zip(nanos).zip(tags) {
                let (fits, is_blank) = (count.unsigned_abs() <= most, count == i64::MIN);
                let (stand_in, unknown) = if is_blank { (count, Tag::Blank) } else { (0, Tag::Text) };
                (*nanos, *place) =
                    if fits { (count.wrapping_mul(scale), tag) } else { (stand_in, unknown as u8) };
            }
        },
    );
}

/// A unit in which numbers count time.
#[derive(Debug, Clone, Copy)]
pub struct Unit {
    /// Its nanoseconds.
    pub scale: i64,
    /// The number that stands for 1970.
    pub zero: i64,
    /// Fractions are rounded to a multiple of this many nanoseconds.
    pub grain: i64,
}

impl Unit {
    /// Turns numbers into nanoseconds, and gives the rows of those that do not fit. An empty part is zeros.
    pub fn to_nanos(self, whole: &[i64], real: &[f64], nanos: &mut [i64]) -> Vec<usize> {
        let Self { scale, zero, grain } = self;
        let (most, grains, mut far) = (MOST_NANOS / scale as f64, (scale / grain) as f64, Vec::new());
        vectorized(
            #[inline(always)]
            || {
                for (row, nanos) in nanos.iter_mut().enumerate() {
                    let (whole, real) = (*whole.get(row).unwrap_or(&0), *real.get(row).unwrap_or(&0.0));
                    if (whole as f64 + (real - zero as f64)).abs() >= most {
                        far.push(row);
                    }
                    let (mut units, mut rest) = (whole.wrapping_sub(zero), 0);
                    if real != 0.0 {
                        units = units.wrapping_add(real.floor() as i64);
                        rest = ((real - real.floor()) * grains).round_ties_even() as i64 * grain;
                    }
                    *nanos = units.wrapping_mul(scale).wrapping_add(rest);
                }
            },
        );
        far
    }
}

/// Turns nanoseconds into the bits of the seconds since `origin`, in place. Cells without a value get NaN.
pub fn to_seconds(stamps: &mut [i64], tags: &[u8], origin: i64) {
    vectorized(
        #[inline(always)]
        || {
            for (stamp, &tag) in stamps.iter_mut().zip(tags) {
                // `checked_sub` would keep the loop from being vectorised.
                let since = stamp.wrapping_sub(origin);
                let overflows = (*stamp ^ origin) & (*stamp ^ since) < 0;
                let since = if overflows { *stamp as f64 - origin as f64 } else { since as f64 };
                *stamp =
                    if tag > Tag::Text as u8 { since / SECOND as f64 } else { f64::NAN }.to_bits() as i64;
            }
        },
    );
}

/// The rows from which the step to the next, up or down, is longer than `far`.
pub fn jumps(times: &[f64], far: f64) -> Vec<usize> {
    vectorized(
        #[inline(always)]
        || {
            let (mut found, later) = (Vec::new(), times.get(1..).unwrap_or_default());
            for (lot, (times, later)) in times.chunks(LOT).zip(later.chunks(LOT)).enumerate() {
                let are_far = times.iter().zip(later).map(|(time, next)| (next - time).abs() > far);
                if are_far.clone().fold(false, |any, is_far| any | is_far) {
                    found
                        .extend((lot * LOT..).zip(are_far).filter_map(|(row, is_far)| is_far.then_some(row)));
                }
            }
            found
        },
    )
}

/// The `count` largest of the positive values, largest first. With `starts`, each value is taken less its start.
pub fn largest(values: &[f64], starts: Option<&[f64]>, count: usize) -> Vec<f64> {
    let (mut found, mut floor) = (Vec::new(), 0.0);
    let falling = |one: &f64, other: &f64| other.total_cmp(one);
    vectorized(
        #[inline(always)]
        || {
            for (lot, values) in values.chunks(LOT).enumerate() {
                let starts =
                    starts.map_or(&[0.0; LOT][..], |starts| starts.get(lot * LOT..).unwrap_or_default());
                let lengths = values.iter().zip(starts).map(|(value, start)| value - start);
                if lengths.clone().fold(false, |any, length| any | (length > floor)) {
                    found.extend(lengths.filter(|&length| length > floor));
                    if found.len() / 2 > count {
                        floor = *found.select_nth_unstable_by(count, falling).1;
                        found.truncate(count);
                    }
                }
            }
        },
    );
    found.sort_unstable_by(falling);
    found.truncate(count);
    found
}

/// The starts, departures, values, completions and depths of some rows. An empty column is not known.
pub type RowColumns<T> = [T; 5];

/// What [`admit`] gives for a row that it mended. One that breaks a rule gets 1 plus the rule's number.
pub const MENDED: u8 = u8::MAX;

#[inline(always)]
fn row_at(at: usize, time: f64, columns: RowColumns<&[f64]>) -> Row {
    let [start, departure, value, completions, depth] =
        columns.map(|column| column.get(at).copied().unwrap_or(f64::NAN));
    Row { start, departure, value, completions, depth, ..Row::at(time) }
}

#[inline(always)]
fn cells_of(row: Row) -> RowColumns<f64> {
    [row.start, row.departure, row.value, row.completions, row.depth]
}

/// Whether [`admit`] would take every row as it is.
pub fn are_sound(kind: Kind, times: &[f64], columns: RowColumns<&[f64]>) -> bool {
    let bits = |row| cells_of(row).map(f64::to_bits);
    let is_sound = |at: usize| {
        let row = row_at(at, times[at], columns);
        row.is_plain(kind)
            || row.admit_within(kind, 0.0).is_ok_and(|(taken, mended)| !mended && bits(taken) == bits(row))
    };
    let [starts, departures, values, ..] = columns;
    let are_jobs =
        kind == Kind::Events && values.is_empty() && starts.len().min(departures.len()) >= times.len();
    vectorized(
        #[inline(always)]
        || {
            for first in (0..times.len()).step_by(LOT) {
                let mut lot = first..times.len().min(first + LOT);
                let are_plain = are_jobs && {
                    let jobs = times[lot.clone()].iter().zip(&starts[first..]).zip(&departures[first..]);
                    jobs.fold(true, |all, ((&time, &start), &departure)| {
                        all & Row { start, departure, ..Row::at(time) }.is_plain(Kind::Events)
                    })
                };
                if !are_plain && !lot.all(is_sound) {
                    return false;
                }
            }
            true
        },
    )
}

/// Passes each row through [`Row::admit_within`], in place. A row that is taken as it is has a fate of 0.
pub fn admit(kind: Kind, skew: f64, times: &[f64], mut columns: RowColumns<&mut [f64]>, fates: &mut [u8]) {
    for (at, (&time, fate)) in times.iter().zip(fates).enumerate() {
        *fate = match row_at(at, time, columns.each_ref().map(|column| &**column)).admit_within(kind, skew) {
            Err(fault) => 1 + fault.rule as u8,
            Ok((row, mended)) => {
                for (column, cell) in columns.iter_mut().zip(cells_of(row)) {
                    if let Some(place) = column.get_mut(at) {
                        *place = cell;
                    }
                }
                if mended { MENDED } else { 0 }
            }
        };
    }
}

/// The place of each queue's first row once rows are grouped by queue, and then the number of places. Rows of
/// a negative queue get none.
pub fn queue_starts(queues: &[i32]) -> Vec<usize> {
    let mut starts = vec![0; queues.iter().max().map_or(0, |&last| last.max(-1) as isize + 1) as usize + 1];
    for &queue in queues {
        if let Some(count) = starts[1..].get_mut(queue as usize) {
            *count += 1;
        }
    }
    (1..starts.len()).for_each(|queue| starts[queue] += starts[queue - 1]);
    starts
}

/// Puts values in the order of their queues, and otherwise as they were. `next` has each queue's first place.
pub fn group(queues: &[i32], next: &mut [usize], values: &[i64], places: &mut [i64]) {
    for (&queue, &value) in queues.iter().zip(values) {
        if let Some(next) = next.get_mut(queue as usize)
            && let Some(place) = places.get_mut(*next)
        {
            (*place, *next) = (value, *next + 1);
        }
    }
}
