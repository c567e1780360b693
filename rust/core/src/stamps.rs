//! Reads dates and times that are written in digits, all in one layout.
//!
//! This is the fast path of a log's time columns. It may refuse any cell, which a general parser then reads.

use std::ops::RangeInclusive;

use crate::{Result, ensure};

/// The years that nanoseconds since 1970 can hold whole.
const YEARS: RangeInclusive<i64> = 1678..=2261;

/// A date with no marks between its fields passes for one only in these years.
const COMPACT_YEARS: RangeInclusive<i64> = 1900..=2099;

/// The directives for the year, month, day, hour, minute and second.
const FIELDS: &[u8; 6] = b"YmdHMS";

/// The numbers of [`FIELDS`], and then the nanoseconds.
type Fields = [i64; 7];

#[derive(Debug, Clone, Copy)]
enum Token {
    Literal(u8),
    /// Its place in [`FIELDS`], and its fewest and most digits.
    Field(usize, usize, usize),
    /// Nothing, or this mark and one to nine digits.
    Fraction(u8),
}

/// A layout such as `%Y-%m-%dT%H:%M:%S%.Z`, in which `%.` or `%,` is an optional fraction of a second.
#[derive(Debug, Clone)]
pub struct Layout {
    tokens: Vec<Token>,
    years: RangeInclusive<i64>,
}

impl Layout {
    pub fn new(layout: &str) -> Self {
        let (mut tokens, mut rest) = (Vec::new(), layout.as_bytes());
        while let [first, after @ ..] = rest {
            let (token, after) = match (first, after) {
                (b'%', [letter, after @ ..]) => match FIELDS.iter().position(|field| field == letter) {
                    Some(0) => (Token::Field(0, 4, 4), after),
                    Some(field) => {
                        // A month, day or hour may lack its leading zero, if no other number touches it.
                        let touched =
                            after.starts_with(b"%") || matches!(tokens.last(), Some(Token::Field(..)));
                        (Token::Field(field, if field <= 3 && !touched { 1 } else { 2 }, 2), after)
                    }
                    None => (Token::Fraction(*letter), after),
                },
                _ => (Token::Literal(*first), after),
            };
            tokens.push(token);
            rest = after;
        }
        Self { tokens, years: if layout.contains("%Y%") { COMPACT_YEARS } else { YEARS } }
    }

    /// Reads cells of the given `lengths`, laid end to end in `text`. A cell that is refused gives 0 and false.
    pub fn read_all(&self, mut text: &[u8], lengths: &[u32]) -> Result<(Vec<i64>, Vec<bool>)> {
        let total: u64 = lengths.iter().copied().map(u64::from).sum();
        ensure!(total == text.len() as u64, "the cells hold {total} bytes, but the text {}", text.len());
        // Neighbours in a log mostly agree up to their seconds, so that part is read only when it changes.
        let seconds = self.tokens.iter().position(|token| matches!(token, Token::Field(5, ..)));
        let (head, tail) = self.tokens.split_at(seconds.unwrap_or(0));
        let mut last: (&[u8], Fields) = (&[], [0; 7]);
        let read = |&length: &u32| {
            let time = text.split_off(..length as usize).and_then(|cell| {
                if last.0.is_empty() || !cell.starts_with(last.0) {
                    let (rest, fields) = take_fields(head, cell, [0; 7])?;
                    last = (&cell[..cell.len() - rest.len()], fields);
                }
                let (rest, fields) = take_fields(tail, &cell[last.0.len()..], last.1)?;
                self.nanoseconds(fields).filter(|_| rest.is_empty())
            });
            (time.unwrap_or(0), time.is_some())
        };
        Ok(lengths.iter().map(read).unzip())
    }

    /// Nanoseconds since 1970, or `None` if there is no such time.
    #[inline(always)]
    fn nanoseconds(&self, [year, month, day, hour, minute, second, fraction]: Fields) -> Option<i64> {
        if !(self.years.contains(&year) && (1..=12).contains(&month)) {
            return None;
        }
        let days = days_before(year, month) + day - 1;
        let is_day = day >= 1 && (day <= 28 || days < days_before(year, month + 1));
        (is_day && hour < 24 && minute < 60 && second < 60)
            .then(|| (((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000_000 + fraction)
    }
}

/// Fills in the fields that `tokens` name, and returns them after the rest of the cell.
#[inline(always)]
fn take_fields<'a>(tokens: &[Token], mut cell: &'a [u8], mut fields: Fields) -> Option<(&'a [u8], Fields)> {
    for token in tokens {
        match *token {
            Token::Literal(byte) => cell = cell.strip_prefix(&[byte])?,
            Token::Field(field, fewest, most) => fields[field] = take_number(&mut cell, fewest, most)?.0,
            Token::Fraction(mark) => {
                let Some(digits) = cell.strip_prefix(&[mark]) else { continue };
                cell = digits;
                let (number, digits) = take_number(&mut cell, 1, 9)?;
                fields[6] = number * 10_i64.pow(9 - digits);
            }
        }
    }
    Some((cell, fields))
}

/// Takes leading digits, and returns their value and their count.
#[inline(always)]
fn take_number(cell: &mut &[u8], fewest: usize, most: usize) -> Option<(i64, u32)> {
    let (mut number, mut count) = (0, 0);
    while count < most
        && let Some(digit @ b'0'..=b'9') = cell.get(count)
    {
        (number, count) = (10 * number + i64::from(digit - b'0'), count + 1);
    }
    *cell = &cell[count..];
    (count >= fewest).then_some((number, count as u32))
}

/// Days from 1970 to the first of a month. Years run from March here, so that leap days come last.
fn days_before(year: i64, month: i64) -> i64 {
    let months = (12 * year + month - 3) as u32;
    let (year, month) = (months / 12, months % 12);
    i64::from(365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5) - 719_468
}
