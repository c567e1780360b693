//! The one grammar of a log's cells: numbers, rates, durations, dates and times.
//!
//! Columns of files and streams, and single values, are all read by [`Grammar::read`].

mod fields;
mod format;
mod iso;
mod labels;
pub mod passes;
mod quantity;
mod scan;
mod time;

pub use fields::{Lines, count_byte, has_lone_return, plain_fields, plain_lines};
pub use format::Format;
use iso::Iso;
pub use labels::Labels;
use scan::Scan;

/// Nanoseconds in a second.
const SECOND: i64 = 1_000_000_000;

/// No number or time is this long, so longer text is not looked at.
const LONGEST_CELL: usize = 100;

/// What stands for "no value".
#[rustfmt::skip]
const BLANKS: &[&str] = &[
    "?", "na", "n/a", "#na", "#n/a", "nan", "nat", "null", "none", "nil", "<na>", "\\n", "(null)", "undefined",
    "unknown", "never", "abandoned", "canceled", "cancelled", "open", "pending", "waiting",
];

/// Dates that stand for "no value".
const PLACEHOLDER_DATES: [&[u8]; 3] = [b"0000-00-00", b"0001-01-01", b"9999-12-31"];

/// What a cell holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Tag {
    /// Nothing, or a word for that.
    Blank,
    /// Anything that the grammar does not read.
    Text,
    /// `whole + real`. Large numbers keep their fraction apart, so that epoch times lose no digit.
    Number,
    /// `real` in each second.
    Rate,
    /// `whole` nanoseconds.
    Duration,
    /// `whole` nanoseconds since midnight, or a duration that is written like that.
    TimeOfDay,
    /// A time of day without seconds. As a duration, it may also be minutes and seconds.
    HourMinute,
    /// `whole` nanoseconds from 1970 to its midnight.
    Date,
    /// `whole` nanoseconds since 1970 on the wall clock.
    DateTime,
    /// A date that was not read for want of a [`DateOrder`], and shows that the day comes first.
    DayFirst,
    /// Likewise, and shows that the month comes first.
    MonthFirst,
    /// Likewise, and may be read in either order.
    EitherFirst,
}

/// One cell. [`Tag`] says what the numbers mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cell {
    /// What it holds.
    pub tag: Tag,
    /// The exact part.
    pub whole: i64,
    /// The part in floating point.
    pub real: f64,
    /// A time's offset from UTC in minutes, or [`NO_OFFSET`].
    pub offset: i16,
}

/// The offset of a time that gave none.
pub const NO_OFFSET: i16 = i16::MIN;

impl Cell {
    const fn of(tag: Tag, whole: i64) -> Self {
        Self { tag, whole, real: 0.0, offset: NO_OFFSET }
    }
}

/// The order of the fields in a date such as 01/02/03.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateOrder {
    /// Day, month, year.
    Dmy,
    /// Month, day, year.
    Mdy,
    /// Year, month, day.
    Ymd,
}

/// The choices that a cell cannot show by itself.
#[derive(Debug, Clone, Default)]
pub struct Grammar {
    /// Whether the decimal mark is a comma.
    pub decimal_comma: bool,
    /// The order of dates, once it is known.
    pub order: Option<DateOrder>,
    /// Whether numbers such as 20240131 are dates.
    pub compact_dates: bool,
    /// A strftime pattern, which replaces all other forms.
    pub format: Option<Format>,
}

impl Grammar {
    /// Reads one cell.
    pub fn read(&self, text: &[u8]) -> Cell {
        let text = text.trim_ascii();
        if text.is_empty() || text.len() > LONGEST_CELL {
            return Cell::of(if text.is_empty() { Tag::Blank } else { Tag::Text }, 0);
        }
        let plain = (!text.is_ascii()).then(|| plain(text));
        let text = plain.as_deref().map_or(text, |plain| plain.trim().as_bytes());
        let found = match &self.format {
            Some(format) => format.read(Scan(text)),
            None => (self.compact_dates.then(|| time::compact(Scan(text), self.order)).flatten())
                .or_else(|| quantity::read(Scan(text), self.decimal_comma))
                .or_else(|| time::read(Scan(text), self.order)),
        };
        found.unwrap_or_else(|| Cell::of(if is_blank(text) { Tag::Blank } else { Tag::Text }, 0))
    }
}

/// Text with plain digits, signs and spaces.
#[cold]
fn plain(text: &[u8]) -> String {
    let fold = |letter: char| match letter {
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(letter) - 0xfee0) as u8),
        '\u{b5}' | '\u{3bc}' => 'u',
        '\u{2212}' | '\u{2013}' | '\u{2014}' => '-',
        '\u{2019}' => '\'',
        _ if letter.is_whitespace() => ' ',
        _ => letter,
    };
    String::from_utf8_lossy(text).chars().map(fold).collect()
}

fn is_blank(text: &[u8]) -> bool {
    text.iter().all(|&byte| byte == b'-')
        || among(text, BLANKS)
        || PLACEHOLDER_DATES.iter().any(|date| text.starts_with(date))
}

/// Whether a word is in a list, in any letter case.
fn among(word: &[u8], list: &[&str]) -> bool {
    list.iter().any(|one| one.as_bytes().eq_ignore_ascii_case(word))
}

/// The cells of a column. A part that no cell has stays empty.
#[derive(Debug)]
pub struct Column {
    /// Each cell's [`Tag`].
    pub tags: Vec<u8>,
    /// Each cell's exact part.
    pub whole: Vec<i64>,
    /// Each cell's part in floating point.
    pub real: Vec<f64>,
    /// Each cell's offset, unless all times have `offset`.
    pub offsets: Vec<i16>,
    /// The offset of the first time.
    pub offset: Option<i16>,
    iso: Iso,
    size: usize,
}

impl Column {
    /// Room for `size` cells.
    pub fn new(size: usize) -> Self {
        let (tags, iso) = (Vec::with_capacity(size), Iso::default());
        Self { tags, whole: Vec::new(), real: Vec::new(), offsets: Vec::new(), offset: None, iso, size }
    }

    /// Reads the next cell. Panics if there is no room for it.
    #[inline(always)]
    pub fn push(&mut self, grammar: &Grammar, text: &[u8]) {
        if grammar.format.is_none() {
            if let Some(cell) = self.iso.read(text) {
                return self.put(cell);
            } else if !grammar.compact_dates
                && let Some(cell) = quantity::plain(text, grammar.decimal_comma)
            {
                return self.put(cell);
            }
        }
        self.put(grammar.read(text));
    }

    /// Reads the next cells, as [`Self::push`] does.
    #[inline(always)]
    pub fn extend<'a>(&mut self, grammar: &Grammar, mut texts: impl Iterator<Item = &'a [u8]>) {
        while let Some(text) = texts.next() {
            self.push(grammar, text);
            if self.tags.last() == Some(&(Tag::DateTime as u8))
                && self.offsets.is_empty()
                && let Some(other) = self.take_like_times(&mut texts)
            {
                self.push(grammar, other);
            }
        }
    }

    /// Takes times for as long as they have the date and the form of the last quick one. Gives the text that
    /// ended the run.
    #[inline(always)]
    fn take_like_times<'a>(&mut self, texts: &mut impl Iterator<Item = &'a [u8]>) -> Option<&'a [u8]> {
        let form = self.iso.form().filter(|form| Some(form.offset) == self.offset)?;
        let (mut end, mut other) = (self.tags.len(), None);
        for (place, text) in self.whole.get_mut(end..)?.iter_mut().zip(texts) {
            let Some(nanos) = form.read(text) else {
                other = Some(text);
                break;
            };
            (*place, end) = (nanos, end + 1);
        }
        self.tags.resize(end, Tag::DateTime as u8);
        other
    }

    #[inline(always)]
    fn put(&mut self, cell: Cell) {
        #[inline(always)]
        fn set<T: Copy + PartialEq>(part: &mut Vec<T>, size: usize, at: usize, value: T, usual: T) {
            if value != usual {
                if part.is_empty() {
                    *part = vec![usual; size];
                }
                part[at] = value;
            }
        }
        let at = self.tags.len();
        self.tags.push(cell.tag as u8);
        set(&mut self.whole, self.size, at, cell.whole, 0);
        set(&mut self.real, self.size, at, cell.real, 0.0);
        if cell.tag as u8 >= Tag::TimeOfDay as u8 {
            let usual = *self.offset.get_or_insert(cell.offset);
            set(&mut self.offsets, self.size, at, cell.offset, usual);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_quick_path_for_times_agrees_with_the_whole_grammar(
            dates in prop::array::uniform2("[12][0-9]{3}-[01][0-9]-[0-3][0-9][TT x]"),
            times in prop::array::uniform3("[0-2][0-9][::;][0-6][0-9]:[0-6][0-9]([.,][0-9]{0,11}[/:é]?[0-9]?)?"),
            endings in prop::array::uniform2("(Z|z| ?[-+]0[0-9](:?30)?( CET| \\[Europe/Berlin\\])?| UTC| PM| )?"),
        ) {
            let mut iso = Iso::default();
            for at in 0..24 {
                let text = [&dates[at / 12], &times[at % 3], &endings[at / 3 % 2]].map(String::as_str).concat();
                let whole = Grammar::default().read(text.as_bytes());
                prop_assert_eq!(iso.read(text.as_bytes()).unwrap_or(whole), whole, "{}", text);
            }
        }

        #[test]
        fn the_quick_path_for_numbers_agrees_with_the_whole_grammar(
            text in "[0-9]{0,21}([.,][0-9]{0,21})?[ e/:]?",
            decimal_comma: bool,
        ) {
            let whole = Grammar { decimal_comma, ..Grammar::default() }.read(text.as_bytes());
            prop_assert_eq!(quantity::plain(text.as_bytes(), decimal_comma).unwrap_or(whole), whole);
        }

        #[test]
        fn no_text_overflows(text in "[0-9]{0,22}([-+:.,/ eEPTdhmsK]{1,2}[0-9]{0,22}){0,5}", comma: bool) {
            let order = Some(DateOrder::Ymd);
            for format in [None, Format::new("%s.%f").ok(), Format::new("%j %H:%M %z").ok()] {
                let cell = Grammar { decimal_comma: comma, order, compact_dates: true, format }.read(text.as_bytes());
                prop_assert!(cell.real.is_finite());
            }
        }
    }
}
