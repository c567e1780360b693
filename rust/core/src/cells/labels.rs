//! Numbers the distinct texts of a column.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hasher, RandomState};

/// Each text gets the count of those that first appeared before it.
#[derive(Debug, Default)]
pub struct Labels {
    /// Most names are short enough to lie in the table itself, which spares a second miss of the cache.
    short: HashMap<Short, u32, Folding>,
    long: HashMap<Box<[u8]>, u32, Folding>,
}

/// Two words that cover a text between them, and its length.
type Short = (u64, u64, usize);

#[inline(always)]
fn short(text: &[u8]) -> Option<Short> {
    let (head, tail) = match text.len() {
        0..4 => (text.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)), 0),
        4..8 => {
            (u32::from_le_bytes(*text.first_chunk()?).into(), u32::from_le_bytes(*text.last_chunk()?).into())
        }
        8..=16 => (u64::from_le_bytes(*text.first_chunk()?), u64::from_le_bytes(*text.last_chunk()?)),
        _ => return None,
    };
    Some((head, tail, text.len()))
}

impl Labels {
    /// A text's number. One that has not been seen is also added to `new`.
    #[inline(always)]
    pub fn number<'a>(&mut self, text: &'a [u8], new: &mut Vec<&'a [u8]>) -> u32 {
        let key = short(text);
        let known = key.map_or_else(|| self.long.get(text), |key| self.short.get(&key));
        known.copied().unwrap_or_else(|| {
            let number = (self.short.len() + self.long.len()) as u32;
            match key {
                Some(key) => self.short.insert(key, number),
                None => self.long.insert(text.into(), number),
            };
            new.push(text);
            number
        })
    }
}

/// A hash of one multiplication for eight bytes, since the standard one would take most of the time. Its seed
/// is random, so that no file can be made of texts that collide.
#[derive(Debug, Clone, Copy)]
struct Folding(u64);

impl Default for Folding {
    fn default() -> Self {
        Self(RandomState::new().hash_one(()))
    }
}

impl BuildHasher for Folding {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Folding {
    #[inline(always)]
    fn write_usize(&mut self, length: usize) {
        self.write_u64(length as u64);
    }

    #[inline(always)]
    fn write_u64(&mut self, word: u64) {
        /// The golden ratio's fraction, whose multiples are spread most evenly.
        const SPREAD: u128 = 0x9e37_79b9_7f4a_7c15;
        let product = u128::from(self.0 ^ word) * SPREAD;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }

    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks();
        words.iter().for_each(|word| self.write_u64(u64::from_le_bytes(*word)));
        self.write_u64(match bytes.last_chunk() {
            Some(last) => u64::from_le_bytes(*last),
            None => rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        });
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_number_is_the_place_among_the_distinct_texts(texts in prop::collection::vec("a{0,10}[b\\x00]?a{0,10}", 0..200)) {
            let (mut labels, mut new, mut distinct) = (Labels::default(), Vec::new(), Vec::new());
            for text in texts.iter().map(String::as_bytes) {
                distinct.extend((!distinct.contains(&text)).then_some(text));
                let number = labels.number(text, &mut new);
                prop_assert_eq!(distinct[number as usize], text);
            }
            prop_assert_eq!(new, distinct);
        }
    }
}
