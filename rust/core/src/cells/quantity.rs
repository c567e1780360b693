//! Numbers, alone or with a magnitude and a unit: 1,234.5, 1.12 K, 0.77 req/s, 812ms, 1h2m, PT1M30S.

use super::{Cell, LONGEST_CELL, SECOND, Scan, Tag, among};

/// From here on a number may be an epoch time, whose fraction a float would round.
const LARGE: i64 = 500_000_000;

/// The words for each unit of time, and its seconds.
const TIME_UNITS: [(&[&str], f64); 8] = [
    (&["ms", "msec", "msecs", "millisecond", "milliseconds"], 1e-3),
    (&["s", "sec", "secs", "second", "seconds"], 1.0),
    (&["us", "usec", "microsecond", "microseconds"], 1e-6),
    (&["ns", "nsec", "nanosecond", "nanoseconds"], 1e-9),
    (&["m", "min", "mins", "minute", "minutes"], 60.0),
    (&["h", "hr", "hrs", "hour", "hours"], 3600.0),
    (&["d", "day", "days"], 86_400.0),
    (&["w", "week", "weeks"], 604_800.0),
];

/// The case matters, since "m" is a minute.
const MAGNITUDES: [(&str, f64); 7] =
    [("Mil", 1e6), ("Bil", 1e9), ("Tri", 1e12), ("K", 1e3), ("k", 1e3), ("M", 1e6), ("G", 1e9)];

/// What a count or a rate may count. Bytes and percentages are no counts, and so are not here.
const THINGS: &[&str] = &[
    "c", "r", "req", "reqs", "request", "requests", "op", "ops", "io", "rd", "wr", "msg", "msgs", "message",
    "messages", "job", "jobs", "task", "tasks", "call", "calls", "evt", "event", "events", "item", "items",
    "rec", "records", "row", "rows", "order", "orders", "tx", "count", "counts",
];

/// The abbreviations of whole rates, and the seconds that each is per.
const RATES: [(&[&str], f64); 2] = [
    (&["rps", "qps", "tps", "cps", "eps", "mps", "reqps", "ops", "iops", "hz"], 1.0),
    (&["rpm", "qpm", "cpm", "opm"], 60.0),
];

/// Powers of ten that a float holds exactly.
const TENS: [f64; 19] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18];

fn look_up(word: &[u8], table: &[(&[&str], f64)]) -> Option<f64> {
    table.iter().find(|(words, _)| among(word, words)).map(|&(_, size)| size)
}

fn real(tag: Tag, real: f64) -> Option<Cell> {
    real.is_finite().then_some(Cell { real, ..Cell::of(tag, 0) })
}

/// The number with these two parts, each with the count of its digits, if simple arithmetic gives it.
#[inline(always)]
fn from_parts(sign: i64, (whole, digits): (i64, usize), (fraction, decimals): (i64, usize)) -> Option<Cell> {
    if decimals == 0 {
        return Some(Cell::of(Tag::Number, sign * whole));
    }
    // Up to 15 digits both sides are exact, so the quotient is correctly rounded.
    let (whole, numerator) = match whole {
        LARGE.. => (whole, fraction),
        _ if digits + decimals <= 15 => (0, whole * TENS[decimals] as i64 + fraction),
        _ => return None,
    };
    Some(Cell { real: (sign * numerator) as f64 / TENS[decimals], ..Cell::of(Tag::Number, sign * whole) })
}

/// The quick path for digits, with or without a fraction. It may refuse what [`read`] takes.
#[inline(always)]
pub fn plain(text: &[u8], comma: bool) -> Option<Cell> {
    let mut scan = Scan(text);
    let whole = scan.counted(1, 19).filter(|&(whole, _)| whole >= 0)?;
    let fraction = if scan.has(if comma { "," } else { "." }) { scan.counted(1, 18)? } else { (0, 0) };
    scan.is_done().then_some(())?;
    from_parts(1, whole, fraction).or_else(|| real(Tag::Number, str::from_utf8(text).ok()?.parse().ok()?))
}

/// A number with this decimal mark, with or without marks between its thousands.
#[inline(always)]
fn number(scan: &mut Scan, comma: bool) -> Option<Cell> {
    let (mark, thousands) = if comma { (b",", b".' ") } else { (b".", b",' ") };
    let text = scan.0;
    let negative = scan.one_of(b"+-") == Some(b'-');
    let leading_zero = scan.0.starts_with(b"0");
    let (whole, digits) = scan.counted(0, 19)?;
    let mut is_plain = whole >= 0 && scan.run(u8::is_ascii_digit).is_empty();
    let group = |scan: &mut Scan| {
        scan.one_of(thousands).and_then(|_| scan.counted(3, 4)).filter(|group| group.1 == 3)
    };
    while (1..=3).contains(&digits) && !leading_zero && scan.attempt(group).is_some() {
        is_plain = false;
    }
    let (fraction, decimals) = if scan.one_of(mark).is_some() { scan.counted(0, 18)? } else { (0, 0) };
    (digits + decimals > 0).then_some(())?;
    scan.run(u8::is_ascii_digit);
    let exponent = scan.attempt(|scan| {
        scan.one_of(b"e")?;
        scan.one_of(b"+-");
        scan.digits(1, 4)
    });
    if is_plain
        && exponent.is_none()
        && let Some(cell) = from_parts(if negative { -1 } else { 1 }, (whole, digits), (fraction, decimals))
    {
        return Some(cell);
    }
    let (mut plain, mut size) = ([0; LONGEST_CELL], 0);
    for byte in text[..text.len() - scan.0.len()].iter().filter(|byte| !thousands.contains(byte)) {
        *plain.get_mut(size)? = if *byte == mark[0] { b'.' } else { *byte };
        size += 1;
    }
    real(Tag::Number, std::str::from_utf8(&plain[..size]).ok()?.parse().ok()?)
}

/// Amounts of time, one after another.
fn duration(mut scan: Scan, comma: bool) -> Option<Cell> {
    let sign = if scan.has("-") { -1.0 } else { 1.0 };
    let iso = scan.has("p");
    let (mut seconds, mut past_date) = (0.0, false);
    loop {
        past_date |= iso && scan.has("t");
        let amount = number(&mut scan, comma).map(|cell| cell.whole as f64 + cell.real)?;
        scan.spaces();
        let unit = if iso { scan.0.split_off(..1)? } else { scan.letters() };
        // A capital M is a million, or in ISO 8601 a month, unless it comes after the T.
        (amount >= 0.0 && (unit != b"M" || past_date)).then_some(())?;
        seconds += amount * look_up(unit, &TIME_UNITS)?;
        scan.run(|byte| b", ".contains(byte));
        if scan.is_done() {
            let nanos = (sign * seconds * SECOND as f64).round();
            return (nanos.abs() < 9e18).then_some(Cell::of(Tag::Duration, nanos as i64));
        }
    }
}

/// What follows the number of a count or a rate.
fn with_unit(mut scan: Scan, mut amount: f64) -> Option<Cell> {
    scan.spaces();
    let mut word = scan.letters();
    let is_unit = |word: &[u8]| word.is_empty() || among(word, THINGS) || look_up(word, &RATES).is_some();
    let magnitude = |(name, size): &(&str, f64)| {
        word.strip_prefix(name.as_bytes()).filter(|rest| is_unit(rest)).map(|rest| (rest, *size))
    };
    if !is_unit(word) {
        let (rest, size) = MAGNITUDES.iter().find_map(magnitude)?;
        scan.spaces();
        (word, amount) = (if rest.is_empty() { scan.letters() } else { rest }, amount * size);
    }
    is_unit(word).then_some(())?;
    scan.spaces();
    let per = if scan.has("/") || scan.has("per ") {
        scan.spaces();
        Some(look_up(scan.letters(), &TIME_UNITS)?)
    } else {
        look_up(word, &RATES)
    };
    scan.is_done().then_some(())?;
    // The product's last digit is rounding: 1.12 K is 1120.
    per.map_or_else(|| real(Tag::Number, (amount * 1e6).round() / 1e6), |per| real(Tag::Rate, amount / per))
}

/// Any number, rate or duration.
pub fn read(text: Scan, comma: bool) -> Option<Cell> {
    let mut scan = text;
    match number(&mut scan, comma) {
        Some(cell) if scan.is_done() => Some(cell),
        _ if text.0.contains(&b':') => None,
        Some(cell) => duration(text, comma).or_else(|| with_unit(scan, cell.whole as f64 + cell.real)),
        None => duration(text, comma),
    }
}
