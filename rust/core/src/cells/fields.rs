//! Finds the fields of plain delimited lines in place. Most logs have no others.

use memchr::memchr;

/// The bytes that one mask covers.
const WORD: usize = 64;

/// Text is taken this many bytes at a time, which stay in the nearest cache while their fields are used.
const STRETCH: usize = 256 * WORD;

/// Bounds are written this many at a time, needed or not, which spares a branch that is hard to predict.
const UNROLLED: usize = 4;

/// Some whole lines of a text.
pub struct Lines<'a> {
    text: &'a [u8],
    width: usize,
    /// The start of each field, and then that of the next line.
    bounds: &'a [u32],
}

impl Lines<'_> {
    /// The start and the end in the text of each field at a position.
    #[inline(always)]
    pub fn column(&self, position: usize) -> impl ExactSizeIterator<Item = (usize, usize)> {
        (0..self.count()).map(move |line| self.field(line, position))
    }

    fn count(&self) -> usize {
        (self.bounds.len() - 1) / self.width
    }

    #[inline(always)]
    fn field(&self, line: usize, position: usize) -> (usize, usize) {
        let (at, is_last) = (line * self.width + position, position + 1 == self.width);
        let (start, end) = (self.bounds[at] as usize, self.bounds[at + 1] as usize - 1);
        (start, end - usize::from(is_last && end > start && self.text[end - 1] == b'\r'))
    }
}

/// Hands all lines to `found`, some at a time.
///
/// None, perhaps after some calls, unless each line has `width` fields and the text is UTF-8 without a quote.
pub fn plain_lines(text: &[u8], delimiter: u8, width: usize, found: &mut dyn FnMut(Lines)) -> Option<()> {
    (width > 0 && delimiter.is_ascii() && u32::try_from(text.len() + 2 * WORD).is_ok()).then_some(())?;
    #[cfg(target_arch = "x86_64")]
    if let crate::simd::Path::Avx2 | crate::simd::Path::Avx512 = crate::simd::Path::current()
        && let Some(simd) = pulp::x86::V3::try_new()
    {
        return crate::simd::vectorized(
            #[inline(always)]
            || split(simd, text, delimiter, width, found),
        );
    }
    split(Portable, text, delimiter, width, found)
}

/// Calls `found(column, start, end)` for each field of whole lines, and gives the number of lines. None as for
/// [`plain_lines`], which is the faster way to go through a column.
pub fn plain_fields(
    text: &[u8],
    delimiter: u8,
    width: usize,
    mut found: impl FnMut(usize, usize, usize),
) -> Option<usize> {
    let mut count = 0;
    plain_lines(text, delimiter, width, &mut |lines| {
        for line in 0..lines.count() {
            for position in 0..width {
                let (start, end) = lines.field(line, position);
                found(position, start, end);
            }
        }
        count += lines.count();
    })?;
    Some(count)
}

trait Matcher: Copy {
    /// Bit `i` says whether byte `i` is this one.
    fn mask(self, word: &[u8; WORD], byte: u8) -> u64;
}

#[derive(Clone, Copy)]
struct Portable;

impl Matcher for Portable {
    #[inline(always)]
    fn mask(self, word: &[u8; WORD], byte: u8) -> u64 {
        let flags = word.map(|one| u8::from(one == byte));
        // The product gathers the low bits of eight bytes in its top byte.
        let bits = |eight: &[u8; 8]| u64::from_le_bytes(*eight).wrapping_mul(0x0102_0408_1020_4080) >> 56;
        flags.as_chunks().0.iter().rev().fold(0, |mask, eight| mask << 8 | bits(eight))
    }
}

#[cfg(target_arch = "x86_64")]
impl Matcher for pulp::x86::V3 {
    #[inline(always)]
    fn mask(self, word: &[u8; WORD], byte: u8) -> u64 {
        let (avx2, wanted) = (self.avx2, self.avx._mm256_set1_epi8(byte as i8));
        let [low, high] = bytemuck::cast(*word);
        let low = avx2._mm256_movemask_epi8(avx2._mm256_cmpeq_epi8(low, wanted));
        let high = avx2._mm256_movemask_epi8(avx2._mm256_cmpeq_epi8(high, wanted));
        u64::from(low as u32) | u64::from(high as u32) << 32
    }
}

#[inline(always)]
fn split(
    matcher: impl Matcher,
    text: &[u8],
    delimiter: u8,
    width: usize,
    found: &mut dyn FnMut(Lines),
) -> Option<()> {
    let mut bounds = vec![0_u32; width + text.len().min(STRETCH) + WORD];
    let (mut size, mut offset, mut is_ascii) = (1, 0, true);
    for stretch in text.chunks(STRETCH) {
        let ((words, rest), mut lines) = (stretch.as_chunks(), 0);
        let mut last = [u8::MAX; WORD];
        last[..rest.len()].copy_from_slice(rest);
        for at in 0..stretch.len().div_ceil(WORD) {
            let word = words.get(at).unwrap_or(&last);
            let line_ends = matcher.mask(word, b'\n');
            let mut ends = line_ends | matcher.mask(word, delimiter);
            let room = &mut bounds[size..size + WORD];
            (size, lines) = (size + ends.count_ones() as usize, lines + line_ends.count_ones() as usize);
            for some in room.as_chunks_mut::<UNROLLED>().0 {
                for bound in some {
                    (*bound, ends) = (offset + ends.trailing_zeros() + 1, ends & ends.wrapping_sub(1));
                }
                if ends == 0 {
                    break;
                }
            }
            offset += WORD as u32;
        }
        // If each last field ends a line and there are no more line ends than those, no other field does.
        (lines == (size - 1) / width && memchr(b'"', stretch).is_none()).then_some(())?;
        (1..=lines).all(|line| text[bounds[line * width] as usize - 1] == b'\n').then_some(())?;
        is_ascii &= stretch.is_ascii();
        found(Lines { text, width, bounds: &bounds[..=lines * width] });
        bounds.copy_within(lines * width..size, 0);
        size -= lines * width;
    }
    (bounds[0] as usize == text.len() && (is_ascii || str::from_utf8(text).is_ok())).then_some(())
}

/// Whether a carriage return stands anywhere but before a line feed.
pub fn has_lone_return(text: &[u8]) -> bool {
    let Some(first) = memchr(b'\r', text) else { return false };
    let pairs = text[first..].iter().zip(&text[first + 1..]);
    text.ends_with(b"\r") | pairs.fold(false, |any, (&one, &next)| any | ((one == b'\r') & (next != b'\n')))
}

/// How often a byte occurs.
pub fn count_byte(text: &[u8], byte: u8) -> usize {
    memchr::memchr_iter(byte, text).count()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn fields_are_those_of_the_standard_split(
            usual in "(a{0,70}|é)(,(a|bc|é)?){0,2}\r?\n",
            repeats in prop_oneof![0..3_usize, 0..9000_usize],
            odd in "((a|bc| |é|\")?(,(a|bc|é)?){0,2}\r?\n){0,2}[a,]?",
            width in 1..4_usize,
        ) {
            let text = [usual.repeat(repeats), odd, usual.repeat(repeats % 3)].concat();
            let rows: Vec<Vec<_>> = text.lines().map(|line| line.split(',').collect()).collect();
            let is_whole = text.is_empty() || text.ends_with('\n');
            let is_plain = is_whole && !text.contains('"') && rows.iter().all(|row| row.len() == width);
            let column = |position: usize| rows.iter().map(|row| row[position]).collect::<Vec<_>>();
            let expected = is_plain.then(|| (0..width).map(column).collect::<Vec<_>>());
            let mut fields = Vec::new();
            let lines = plain_fields(text.as_bytes(), b',', width, |_, start, end| fields.push(&text[start..end]));
            prop_assert_eq!(lines.map(|lines| (lines, fields)), is_plain.then(|| (rows.len(), rows.concat())));
            for is_portable in [false, true] {
                let mut columns = vec![Vec::new(); width];
                let found = &mut |lines: Lines| {
                    for (position, column) in columns.iter_mut().enumerate() {
                        column.extend(lines.column(position).map(|(start, end)| &text[start..end]));
                    }
                };
                let done = match is_portable {
                    true => split(Portable, text.as_bytes(), b',', width, found),
                    false => plain_lines(text.as_bytes(), b',', width, found),
                };
                prop_assert_eq!(&done.map(|()| columns), &expected);
            }
        }

        #[test]
        fn a_lone_return_is_one_that_no_line_end_accounts_for(text in "(a{0,40}\r?\n){0,4}\r?a?(\r\n)?") {
            prop_assert_eq!(has_lone_return(text.as_bytes()), text.replace("\r\n", "").contains('\r'));
        }
    }
}
