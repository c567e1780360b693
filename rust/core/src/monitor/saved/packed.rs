//! Long lists of numbers, saved as base64 of their bytes: exact, NaN included, and half the size of digits.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytemuck::Pod;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serializer};

const _: () = assert!(cfg!(target_endian = "little"), "saved monitors are little-endian");

pub fn serialize<T: Pod, S: Serializer>(items: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&STANDARD.encode(bytemuck::cast_slice::<T, u8>(items)))
}

pub fn deserialize<'de, T: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    let bytes = STANDARD.decode(String::deserialize(deserializer)?).map_err(D::Error::custom)?;
    let items = bytes.chunks_exact(size_of::<T>());
    if !items.remainder().is_empty() {
        return Err(D::Error::custom("a packed list is cut short"));
    }
    Ok(items.map(bytemuck::pod_read_unaligned).collect())
}
