//! Dates and times in the forms that need no pattern.

use super::{Cell, DateOrder, NO_OFFSET, SECOND, Scan, Tag};

/// Seconds in a day.
pub const DAY: i64 = 86_400;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// Days from 1970 to the first of a month. Years run from March here, so that leap days come last.
#[inline(always)]
fn days_before(year: i64, month: i64) -> i64 {
    let months = (12 * year + month - 3) as u32;
    let (year, month) = (months / 12, months % 12);
    i64::from(365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5) - 719_468
}

/// Days from 1970 to a date, if there is such a date and nanoseconds can hold it.
#[inline(always)]
pub fn days(year: i64, month: i64, day: i64) -> Option<i64> {
    if !((1678..=2261).contains(&year) && (1..=12).contains(&month)) {
        return None;
    }
    let days = days_before(year, month) + day - 1;
    (day >= 1 && (day <= 28 || days < days_before(year, month + 1))).then_some(days)
}

/// A year from its number and the count of its digits. Two digits mean 1969 to 2068, as in POSIX.
pub fn full_year((year, digits): (i64, usize)) -> Option<i64> {
    match digits {
        4 => Some(year),
        1 | 2 => Some(year + if year < 69 { 2000 } else { 1900 }),
        _ => None,
    }
}

fn named(scan: &mut Scan, names: &[&str]) -> Option<i64> {
    let position = names.iter().position(|name| scan.has(name))?;
    scan.letters();
    Some(position as i64 + 1)
}

pub fn month_name(scan: &mut Scan) -> Option<i64> {
    named(scan, &MONTHS)
}

pub fn weekday(scan: &mut Scan) -> Option<i64> {
    named(scan, &WEEKDAYS)
}

/// Whether an AM or a PM is the second.
pub fn afternoon(scan: &mut Scan) -> Option<bool> {
    scan.attempt(|scan| {
        let half = scan.one_of(b"ap")?;
        scan.has(".");
        scan.one_of(b"m")?;
        scan.has(".");
        Some(half == b'p')
    })
}

/// An offset from UTC in minutes.
#[inline(always)]
pub fn zone(scan: &mut Scan) -> Option<i16> {
    let utc = scan.has("z") || scan.has("utc") || scan.has("gmt");
    let offset = scan.attempt(|scan| {
        let sign = if scan.one_of(b"+-")? == b'-' { -1 } else { 1 };
        let (hour, minute) = match scan.counted(1, 4)? {
            (both, 3..) => (both / 100, both % 100),
            (hour, _) => (hour, if scan.has(":") { scan.digits(2, 2)? } else { 0 }),
        };
        (hour < 24 && minute < 60).then_some((sign * (60 * hour + minute)) as i16)
    });
    offset.or(utc.then_some(0))
}

/// The reading of a clock.
#[derive(Default)]
pub struct Reading {
    pub hour: i64,
    pub minute: i64,
    pub second: Option<i64>,
    pub nanos: i64,
    pub afternoon: Option<bool>,
    pub offset: Option<i16>,
}

impl Reading {
    /// The cell of this reading on a date, or as a time of day.
    #[inline(always)]
    pub fn on(&self, date: Option<i64>) -> Option<Cell> {
        let hour = match self.afternoon {
            Some(afternoon) => (self.hour <= 12).then_some(self.hour % 12 + 12 * i64::from(afternoon))?,
            None => self.hour,
        };
        let second = self.second.unwrap_or(0);
        let seconds = 3600 * hour + 60 * self.minute + second;
        let tag = match (date, self.second) {
            (Some(_), _) => Tag::DateTime,
            (None, Some(_)) => Tag::TimeOfDay,
            (None, None) => Tag::HourMinute,
        };
        (self.minute < 60 && second <= 60 && (date.is_none() || seconds <= DAY)).then(|| Cell {
            offset: self.offset.unwrap_or(NO_OFFSET),
            ..Cell::of(tag, (date.unwrap_or(0) * DAY + seconds) * SECOND + self.nanos)
        })
    }

    #[inline(always)]
    fn fraction(&mut self, scan: &mut Scan) {
        self.nanos = scan.attempt(|scan| scan.one_of(b".,").and_then(|_| scan.billionths())).unwrap_or(0);
    }

    /// An offset, and any name of its zone after it.
    pub fn zone(&mut self, scan: &mut Scan) {
        self.offset = scan.attempt(|scan| {
            scan.spaces();
            zone(scan)
        });
        if self.offset.is_some() {
            scan.attempt(|scan| {
                scan.spaces();
                let bracketed = scan.one_of(b"[(").is_some();
                let name =
                    scan.run(|byte| byte.is_ascii_alphabetic() || (bracketed && b"_/ ".contains(byte)));
                (name.len() >= 3 && if bracketed { scan.one_of(b"])").is_some() } else { name.len() <= 5 })
                    .then_some(())
            });
        }
    }

    /// A time such as 9:30, 09:30:05.25 or 9:30 PM +01:00.
    fn read(scan: &mut Scan, hour_digits: usize) -> Option<Self> {
        let hour = scan.digits(1, hour_digits)?;
        scan.one_of(b":")?;
        let mut reading = Self { hour, minute: scan.digits(2, 2)?, ..Self::default() };
        if scan.has(":") {
            reading.second = Some(scan.digits(2, 2)?);
            reading.fraction(scan);
        }
        reading.afternoon = scan.attempt(|scan| {
            scan.spaces();
            afternoon(scan)
        });
        reading.zone(scan);
        Some(reading)
    }
}

/// The rest of a cell after its date.
fn after_date(mut scan: Scan, date: i64) -> Option<Cell> {
    if scan.is_done() {
        return Some(Cell::of(Tag::Date, date * DAY * SECOND));
    }
    if scan.one_of(b"t_:").is_none() {
        scan.has(",");
        scan.spaces().then_some(())?;
        let _ = scan.has("at ") || scan.has("@ ");
    }
    Reading::read(&mut scan, 2).filter(|_| scan.is_done())?.on(Some(date))
}

/// A date in digits with marks between them.
fn numeric(mut scan: Scan, order: Option<DateOrder>) -> Option<Cell> {
    let first = scan.counted(1, 4)?;
    let mark = scan.one_of(b"-/.")?;
    let (one, two) = (first.0, scan.digits(1, 2)?);
    scan.one_of(b"-/.")?;
    if first.1 > 2 || order == Some(DateOrder::Ymd) {
        let day = scan.digits(1, 2)?;
        return after_date(scan, days(full_year(first)?, two, day)?);
    }
    let year = full_year(scan.counted(2, 4)?)?;
    let read = |month, day| after_date(scan, days(year, month, day)?);
    match order {
        Some(DateOrder::Mdy) => read(one, two),
        None if one != two => {
            // Only those who put the day first write dots.
            let tag = match (read(two, one), read(one, two)) {
                (None, None) => return None,
                (None, _) => Tag::MonthFirst,
                (_, Some(_)) if mark != b'.' => Tag::EitherFirst,
                _ => Tag::DayFirst,
            };
            Some(Cell::of(tag, 0))
        }
        _ => read(two, one),
    }
}

/// A date with the name of its month, before or after the day.
fn worded(mut scan: Scan) -> Option<Cell> {
    let day = |scan: &mut Scan| {
        let day = scan.digits(1, 2)?;
        let _ = ["st", "nd", "rd", "th"].iter().any(|ending| scan.has(ending));
        Some(day)
    };
    let marks = |scan: &mut Scan| scan.run(|byte| b"-/,. ".contains(byte)).len();
    let leading = day(&mut scan);
    marks(&mut scan);
    let month = month_name(&mut scan)?;
    marks(&mut scan);
    let day = match leading {
        Some(day) => day,
        None => day(&mut scan).filter(|_| marks(&mut scan) > 0)?,
    };
    // C's ctime puts the time before the year.
    let early = scan.attempt(|scan| Reading::read(scan, 2).inspect(|_| _ = scan.spaces()));
    let date = days(full_year(scan.counted(2, 4)?)?, month, day)?;
    match early {
        Some(reading) => reading.on(Some(date)).filter(|_| scan.is_done()),
        None => after_date(scan, date),
    }
}

/// A date without marks: 20240314, 20240314T093005, or 240314 if the order is known.
pub fn compact(mut scan: Scan, order: Option<DateOrder>) -> Option<Cell> {
    let (number, digits) = scan.counted(6, 8)?;
    let (first, second, third) = (number / 10_000, number / 100 % 100, number % 100);
    let date = match (digits, order) {
        (8, _) if (1900..2100).contains(&first) => days(first, second, third),
        (6, Some(DateOrder::Ymd)) => days(full_year((first, 2))?, second, third),
        (6, Some(DateOrder::Dmy)) => days(full_year((third, 2))?, second, first),
        (6, Some(DateOrder::Mdy)) => days(full_year((third, 2))?, first, second),
        _ => None,
    }?;
    after_date(scan, date).or_else(|| {
        scan.one_of(b"t _-");
        let (hour, minute) = (scan.digits(2, 2)?, scan.digits(2, 2)?);
        let mut reading = Reading { hour, minute, second: scan.digits(2, 2), ..Reading::default() };
        if reading.second.is_some() {
            reading.fraction(&mut scan);
        }
        reading.zone(&mut scan);
        reading.on(Some(date)).filter(|_| scan.is_done())
    })
}

/// A time of day, or a duration that is written like one: 25:10:00, 2 days 03:00:00, 2-03:00:00 or -0:00:01.
fn time_of_day(mut scan: Scan) -> Option<Cell> {
    let negative = scan.has("-");
    let whole_days = scan.attempt(|scan| {
        let count = scan.digits(1, 4)?;
        let worded = scan.has(" days") || scan.has(" day");
        let marked = if worded { scan.has(", ") || scan.has(" ") } else { scan.one_of(b"-.").is_some() };
        marked.then_some((count, worded))
    });
    let reading = Reading::read(&mut scan, 6)?;
    if reading.second.is_none() && scan.has(".") {
        // Only seconds have a fraction, so these are minutes and seconds.
        let nanos = scan.billionths().filter(|_| scan.is_done() && whole_days.is_none() && !negative)?;
        return Some(Cell::of(Tag::Duration, (60 * reading.hour + reading.minute) * SECOND + nanos));
    }
    let mut cell = reading.on(None).filter(|_| scan.is_done())?;
    if let Some((count, worded)) = whole_days {
        (worded || reading.second.is_some()).then_some(())?;
        cell = Cell::of(Tag::TimeOfDay, cell.whole + count * DAY * SECOND);
    }
    Some(if negative { Cell::of(Tag::Duration, -cell.whole) } else { cell })
}

/// Any date or time.
pub fn read(mut scan: Scan, order: Option<DateOrder>) -> Option<Cell> {
    if let [b'[', inner @ .., b']'] = scan.0 {
        scan = Scan(inner);
    }
    scan.attempt(|scan| {
        weekday(scan)?;
        scan.has(",");
        scan.spaces().then_some(())
    });
    numeric(scan, order)
        .or_else(|| time_of_day(scan))
        .or_else(|| worded(scan))
        .or_else(|| compact(scan, None))
}
