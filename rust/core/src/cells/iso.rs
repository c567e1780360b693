//! The quick path for the commonest times, such as 2024-03-14T09:30:05.25+01:00.

use super::scan::{digits_in, last_billionths};
use super::time::{DAY, Reading, days};
use super::{Cell, LONGEST_CELL, NO_OFFSET, SECOND, Scan, Tag};

/// The bytes of a date with the mark after it, and those of a time up to its whole seconds.
const DATE: usize = 11;
const WHOLE_SECONDS: usize = 19;

/// Neighbours in a log mostly share their date and their zone, so the last of each is remembered.
#[derive(Debug, Default)]
pub struct Iso(Option<Form>);

/// All of a time but its time of day.
#[derive(Debug, Clone, Copy)]
pub struct Form {
    date: [u8; DATE],
    /// The date's seconds since 1970.
    midnight: i64,
    /// The text of the zone in the top bytes, and ones in those bytes.
    zone: u128,
    zone_mask: u128,
    zone_length: usize,
    /// The zone's offset from UTC in minutes, or [`NO_OFFSET`].
    pub offset: i16,
}

impl Iso {
    /// It may refuse what the whole grammar takes.
    #[inline(always)]
    pub fn read(&mut self, text: &[u8]) -> Option<Cell> {
        let [_, _, _, _, b'-', _, _, b'-', _, _, b'T' | b' ', _, _, b':', _, _, b':', _, _, ..] = text else {
            return None;
        };
        let nanos = match self.0.as_ref().and_then(|form| form.read(text)) {
            Some(nanos) => nanos,
            None => self.0.insert(Form::of(text)?).read(text)?,
        };
        Some(Cell { offset: self.0.as_ref()?.offset, ..Cell::of(Tag::DateTime, nanos) })
    }

    /// That of the last time.
    pub fn form(&self) -> Option<Form> {
        self.0
    }
}

impl Form {
    /// That of a text which has the marks of a time up to its whole seconds.
    #[inline(never)]
    fn of(text: &[u8]) -> Option<Self> {
        let pair = |at: usize| Scan(&text[at..]).digits(2, 2);
        let midnight = days(100 * pair(0)? + pair(2)?, pair(5)?, pair(8)?)? * DAY;
        let (mut scan, mut reading) = (Scan(&text[WHOLE_SECONDS..]), Reading::default());
        if scan.one_of(b".,").is_some() {
            scan.run(u8::is_ascii_digit);
        }
        let zone_length = scan.0.len();
        if !scan.is_done() {
            reading.zone(&mut scan);
        }
        (scan.is_done() && zone_length <= size_of::<u128>()).then_some(())?;
        let zone_mask = !u128::MAX.unbounded_shr(8 * zone_length as u32);
        let zone = u128::from_le_bytes(*text.last_chunk()?) & zone_mask;
        let offset = reading.offset.unwrap_or(NO_OFFSET);
        Some(Self { date: *text.first_chunk()?, midnight, zone, zone_mask, zone_length, offset })
    }

    /// The nanoseconds since 1970 on the wall clock, if the text has this form.
    #[inline(always)]
    pub fn read(&self, text: &[u8]) -> Option<i64> {
        let (date, rest) = text.split_first_chunk().filter(|_| text.len() <= LONGEST_CELL)?;
        let second = second_of_day(rest.first_chunk()?)?;
        let zone = u128::from_le_bytes(*text.last_chunk()?) & self.zone_mask;
        (*date == self.date && zone == self.zone).then_some(())?;
        let time = text.get(..text.len() - self.zone_length)?;
        let nanos = match time.get(WHOLE_SECONDS..)? {
            [] => 0,
            [b'.' | b',', digits @ ..] => last_billionths(time, digits.len())?,
            _ => return None,
        };
        Some((self.midnight + second) * SECOND + nanos)
    }
}

#[inline(always)]
fn second_of_day(text: &[u8; 8]) -> Option<i64> {
    let digits = digits_in(u64::from_le_bytes(*text), *b"00:00:00", [2, 9, 0, 5, 9, 0, 5, 9])?;
    let [hour, _, _, minute, _, _, second, _] = (digits * 10 + (digits >> 8)).to_le_bytes().map(i64::from);
    (hour < 24).then_some(3600 * hour + 60 * minute + second)
}
