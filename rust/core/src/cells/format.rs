//! Times by a strftime pattern. Where dialects differ, this follows Python's.

use super::time::{Reading, afternoon, days, full_year, month_name, weekday, zone};
use super::{Cell, SECOND, Scan, Tag};
use crate::{Result, ensure};

/// Directives that stand for several others.
const SHORTHANDS: [(u8, &str); 9] = [
    (b'F', "%Y-%m-%d"),
    (b'T', "%H:%M:%S"),
    (b'X', "%H:%M:%S"),
    (b'R', "%H:%M"),
    (b'D', "%m/%d/%y"),
    (b'x', "%m/%d/%y"),
    (b'r', "%I:%M:%S %p"),
    (b'c', "%a %b %e %H:%M:%S %Y"),
    (b'+', "%Y-%m-%dT%H:%M:%S%.f%z"),
];
const DATE_FIELDS: &[u8] = b"YymbBhdej";
const OTHER_FIELDS: &[u8] = b"aAHkIlMSfpPzZs";

#[derive(Debug, Clone, Copy, PartialEq)]
enum Token {
    Literal(u8),
    Spaces,
    /// A directive's letter.
    Field(u8),
    /// `%.f` or `%.3f`: nothing, or a point and a fraction.
    Fraction,
}

/// A strftime pattern.
#[derive(Debug, Clone)]
pub struct Format {
    tokens: Vec<Token>,
    dated: bool,
}

impl Format {
    /// Refuses a pattern with a directive that is not known, or with none.
    pub fn new(pattern: &str) -> Result<Self> {
        let (mut tokens, mut scan) = (Vec::new(), Scan(pattern.trim().as_bytes()));
        while let [first, rest @ ..] = scan.0 {
            scan = Scan(rest);
            if *first != b'%' || scan.has("%") {
                tokens.push(if first.is_ascii_whitespace() { Token::Spaces } else { Token::Literal(*first) });
                continue;
            }
            // Padding, precision and colons matter only for writing.
            let flags = scan.run(|byte| b"-_:#.".contains(byte) || byte.is_ascii_digit());
            let letter = scan.0.split_off_first().copied().unwrap_or(b' ');
            if let Some((_, longhand)) = SHORTHANDS.iter().find(|(short, _)| *short == letter) {
                tokens.extend(Self::new(longhand)?.tokens);
                continue;
            }
            let known = DATE_FIELDS.contains(&letter) || OTHER_FIELDS.contains(&letter);
            ensure!(known, "%{} is not a known directive", char::from(letter));
            tokens.push(if letter == b'f' && flags.contains(&b'.') {
                Token::Fraction
            } else {
                Token::Field(letter)
            });
        }
        ensure!(
            tokens.iter().any(|token| matches!(token, Token::Field(_))),
            "it has no directive, such as %H"
        );
        let dated = DATE_FIELDS.iter().any(|&letter| tokens.contains(&Token::Field(letter)));
        Ok(Self { tokens, dated })
    }

    pub(super) fn read(&self, mut scan: Scan) -> Option<Cell> {
        let (mut year, mut month, mut day, mut day_of_year, mut epoch) = (1900, 1, 1, None, None);
        let mut reading = Reading { second: Some(0), ..Reading::default() };
        for (at, &token) in self.tokens.iter().enumerate() {
            match token {
                // Writers leave out a fraction of zero, mark and all.
                Token::Literal(b'.') if self.tokens.get(at + 1) == Some(&Token::Field(b'f')) => {}
                Token::Field(b'f') if at == 0 || self.tokens[at - 1] != Token::Literal(b'.') => {
                    reading.nanos = scan.billionths()?;
                }
                Token::Fraction | Token::Field(b'f') => {
                    reading.nanos = if scan.has(".") { scan.billionths()? } else { 0 };
                }
                Token::Literal(byte) => _ = scan.one_of(&[byte.to_ascii_lowercase()])?,
                Token::Spaces => _ = scan.run(u8::is_ascii_whitespace),
                Token::Field(b'Y') => year = scan.digits(4, 4)?,
                Token::Field(b'y') => year = full_year(scan.counted(2, 2)?)?,
                Token::Field(b'm') => month = up_to(&mut scan, 12)?,
                Token::Field(b'b' | b'B' | b'h') => month = month_name(&mut scan)?,
                Token::Field(b'd' | b'e') => day = up_to(&mut scan, 31)?,
                Token::Field(b'j') => day_of_year = Some(scan.digits(1, 3)?),
                Token::Field(b'a' | b'A') => _ = weekday(&mut scan)?,
                Token::Field(b'H' | b'k') => reading.hour = up_to(&mut scan, 24)?,
                Token::Field(b'I' | b'l') => reading.hour = up_to(&mut scan, 12)?,
                Token::Field(b'M') => reading.minute = up_to(&mut scan, 59)?,
                Token::Field(b'S') => reading.second = Some(up_to(&mut scan, 60)?),
                Token::Field(b'p' | b'P') => reading.afternoon = Some(afternoon(&mut scan)?),
                Token::Field(b'z') => reading.offset = Some(zone(&mut scan)?),
                Token::Field(b'Z') => _ = scan.letters().first()?,
                Token::Field(_) => epoch = Some(scan.digits(1, 10)?),
            }
        }
        scan.is_done().then_some(())?;
        if let Some(seconds) = epoch {
            return Some(Cell::of(Tag::DateTime, seconds.checked_mul(SECOND)?.checked_add(reading.nanos)?));
        }
        let date = match day_of_year {
            Some(day) => {
                Some(days(year, 1, 1)? + day - 1).filter(|&date| day > 0 && Some(date) <= days(year, 12, 31))
            }
            None => days(year, month, day),
        };
        reading.on(self.dated.then_some(date?))
    }
}

/// A field of one or two digits, which takes the second only if it stays within `most`.
fn up_to(scan: &mut Scan, most: i64) -> Option<i64> {
    scan.spaces();
    scan.attempt(|scan| scan.digits(2, 2).filter(|&number| number <= most)).or_else(|| scan.digits(1, 1))
}
