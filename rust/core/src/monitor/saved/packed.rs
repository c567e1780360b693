//! Long lists of numbers, saved as base64 of their bytes: exact, NaN included, and half the size of digits.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytemuck::Pod;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::form::Form;

const _: () = assert!(cfg!(target_endian = "little"), "saved monitors are little-endian");

fn serialize<T: Pod, S: Serializer>(items: &[T], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&STANDARD.encode(bytemuck::cast_slice::<T, u8>(items)))
}

fn deserialize<'de, T: Pod, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<T>, D::Error> {
    let bytes = STANDARD.decode(String::deserialize(deserializer)?).map_err(D::Error::custom)?;
    let items = bytes.chunks_exact(size_of::<T>());
    if !items.remainder().is_empty() {
        return Err(D::Error::custom("a packed list is cut short"));
    }
    Ok(items.map(bytemuck::pod_read_unaligned).collect())
}

/// A list that is saved so.
#[derive(Clone, Serialize, Deserialize)]
#[serde(bound = "T: Pod")]
pub struct Packed<T>(#[serde(serialize_with = "serialize", deserialize_with = "deserialize")] Vec<T>);

impl<Live, Saved: Form<Live>> Form<Vec<Live>> for Packed<Saved> {
    fn save(live: &Vec<Live>) -> Self {
        Self(Form::save(live))
    }

    fn load(self) -> Vec<Live> {
        self.0.load()
    }
}
