//! Numbers the distinct texts of a column.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hasher, RandomState};

/// Each text gets the count of those that first appeared before it.
#[derive(Debug, Default)]
pub struct Labels(HashMap<Box<[u8]>, u32, Folding>);

impl Labels {
    /// A text's number. One that has not been seen is also added to `new`.
    #[inline(always)]
    pub fn number<'a>(&mut self, text: &'a [u8], new: &mut Vec<&'a [u8]>) -> u32 {
        self.0.get(text).copied().unwrap_or_else(|| {
            let number = self.0.len() as u32;
            self.0.insert(text.into(), number);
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
        self.write_u64(match (bytes.last_chunk(), rest.first_chunk(), rest.last_chunk()) {
            (Some(last), ..) => u64::from_le_bytes(*last),
            (_, Some(&low), Some(&high)) => bytemuck::cast::<[[u8; 4]; 2], _>([low, high]),
            _ => rest.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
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
        fn a_number_is_the_place_among_the_distinct_texts(texts in prop::collection::vec("a{0,18}[ab]{0,2}", 0..200)) {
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
