//! Finds the fields of plain delimited lines in place. Most logs have no others.

use memchr::memchr3_iter;

/// Calls `found(column, start, end)` for each field of whole lines, and gives the number of lines.
///
/// None, perhaps after some calls, unless each line has `width` fields and the text has no quote.
#[inline(always)]
pub fn plain_fields(
    text: &[u8],
    delimiter: u8,
    width: usize,
    mut found: impl FnMut(usize, usize, usize),
) -> Option<usize> {
    let (mut lines, mut column, mut start) = (0, 0, 0);
    for end in memchr3_iter(delimiter, b'\n', b'"', text) {
        let is_last = column + 1 == width;
        if text[end] == b'"' || (text[end] == b'\n') != is_last {
            return None;
        }
        found(column, start, end - usize::from(is_last && text[start..end].ends_with(b"\r")));
        (lines, column, start) =
            (lines + usize::from(is_last), if is_last { 0 } else { column + 1 }, end + 1);
    }
    (column == 0 && start == text.len()).then_some(lines)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn fields_are_those_of_the_standard_split(text in "((a|bc| |é|\")?(,(a|bc|é)?){0,2}\r?\n){0,4}[a,]?", width in 1..4_usize) {
            let expected: Vec<Vec<_>> = text.lines().map(|line| line.split(',').collect()).collect();
            let is_whole = text.is_empty() || text.ends_with('\n');
            let is_plain = is_whole && !text.contains('"') && expected.iter().all(|row| row.len() == width);
            let mut found = Vec::new();
            let lines = plain_fields(text.as_bytes(), b',', width, |_, start, end| found.push(&text[start..end]));
            prop_assert_eq!(lines.map(|lines| (lines, found)), is_plain.then(|| (expected.len(), expected.concat())));
        }
    }
}
