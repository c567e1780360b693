//! A cursor over the bytes of a cell.

/// The billionths in the last place of a fraction of one to nine digits.
const SCALES: [i64; 9] = [100_000_000, 10_000_000, 1_000_000, 100_000, 10_000, 1000, 100, 10, 1];

/// A one in each byte of a word.
const EACH: u64 = u64::MAX / 0xff;

/// The bytes of a word less those of a `pattern`, if each is at most that of `most`.
#[inline(always)]
pub fn digits_in(word: u64, pattern: [u8; 8], most: [u8; 8]) -> Option<u64> {
    let digits = word ^ u64::from_le_bytes(pattern);
    // A byte that is too large has its top bit set, or gets it from the sum.
    let excess = digits | digits.wrapping_add(0x7f * EACH - u64::from_le_bytes(most));
    (excess & (0x80 * EACH) == 0).then_some(digits)
}

/// The number in the last `count` of eight bytes, if those are digits. All are read at once.
#[inline(always)]
fn last_digits(bytes: &[u8; 8], count: usize) -> Option<i64> {
    let wanted = u64::MAX << (64 - 8 * count);
    let digits = digits_in(u64::from_le_bytes(*bytes) & wanted | (0x30 * EACH) & !wanted, [b'0'; 8], [9; 8])?;
    let twos = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
    let fours = (twos * 100 + (twos >> 16)) & 0x0000_ffff_0000_ffff;
    Some(((fours & 0xffff) * 10_000 + (fours >> 32)) as i64)
}

/// The last `count` bytes of a text of eight or more as billionths, if they are digits.
#[inline(always)]
pub fn last_billionths(text: &[u8], count: usize) -> Option<i64> {
    if let Some(scale) = SCALES[..8].get(count.checked_sub(1)?) {
        return Some(last_digits(text.last_chunk()?, count)? * scale);
    }
    let mut scan = Scan(&text[text.len().checked_sub(count)?..]);
    scan.billionths().filter(|_| scan.is_done())
}

/// What is left of a cell. Each method takes what it names from the front, or else takes nothing.
#[derive(Clone, Copy)]
pub struct Scan<'a>(pub &'a [u8]);

impl<'a> Scan<'a> {
    pub fn is_done(self) -> bool {
        self.0.is_empty()
    }

    /// One of some bytes, in any letter case. Give and get them in lower case.
    #[inline(always)]
    pub fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (first, rest) = self.0.split_first()?;
        let found = *bytes.iter().find(|&&byte| byte == first.to_ascii_lowercase())?;
        self.0 = rest;
        Some(found)
    }

    /// A text, in any letter case.
    #[inline(always)]
    pub fn has(&mut self, text: &str) -> bool {
        let found = self.0.split_at_checked(text.len());
        let found = found.filter(|(head, _)| head.eq_ignore_ascii_case(text.as_bytes()));
        found.map(|(_, rest)| self.0 = rest).is_some()
    }

    /// All the leading bytes that pass a test.
    #[inline(always)]
    pub fn run(&mut self, test: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (head, rest) = self.0.split_at(self.0.iter().take_while(|byte| test(byte)).count());
        self.0 = rest;
        head
    }

    pub fn letters(&mut self) -> &'a [u8] {
        self.run(u8::is_ascii_alphabetic)
    }

    #[inline(always)]
    pub fn spaces(&mut self) -> bool {
        !self.run(|&byte| byte == b' ').is_empty()
    }

    /// A number of `fewest` to `most` digits, which may be 18, and the count of its digits.
    #[inline(always)]
    pub fn counted(&mut self, fewest: usize, most: usize) -> Option<(i64, usize)> {
        let (mut number, mut count) = (0_i64, 0);
        while count + 8 <= most
            && let Some(eight) = self.0[count..].first_chunk().and_then(|bytes| last_digits(bytes, 8))
        {
            (number, count) = (number * 100_000_000 + eight, count + 8);
        }
        while count < most
            && let Some(digit @ b'0'..=b'9') = self.0.get(count)
        {
            (number, count) = (number.wrapping_mul(10).wrapping_add(i64::from(digit - b'0')), count + 1);
        }
        (count >= fewest).then(|| {
            self.0 = &self.0[count..];
            (number, count)
        })
    }

    #[inline(always)]
    pub fn digits(&mut self, fewest: usize, most: usize) -> Option<i64> {
        self.counted(fewest, most).map(|(number, _)| number)
    }

    /// The digits after a decimal mark, as billionths. Further digits are cut off.
    #[inline(always)]
    pub fn billionths(&mut self) -> Option<i64> {
        let (number, count) = self.counted(1, 9)?;
        self.run(u8::is_ascii_digit);
        Some(number * SCALES[count - 1])
    }

    /// Whatever `read` takes, if it succeeds.
    #[inline(always)]
    pub fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut trial = *self;
        read(&mut trial).inspect(|_| *self = trial)
    }
}
