use std::fmt;
use std::io::BufWriter;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The first 128 bits of a BLAKE3 hash: equal fingerprints are taken to mean equal things.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
// A ledger holds millions, and padding them to 16 bytes would waste a third of it.
#[repr(Rust, packed(4))]
pub struct Fingerprint(u128);

impl Fingerprint {
    pub fn of(value: &impl Serialize) -> Self {
        let mut json = BufWriter::new(blake3::Hasher::new());
        serde_json::to_writer(&mut json, value)
            .expect("fingerprinted values have no map keys that JSON lacks");
        let hasher = json.into_inner().expect("a hasher takes any bytes");
        hasher.finalize().into()
    }

    /// Enough to look it up by, where what is found is then compared.
    pub fn short(self) -> u64 {
        self.0 as u64
    }

    /// Adds `other` that many times. A sum names a collection, and a member is taken out again by a negative count.
    pub(crate) fn plus(self, times: i128, other: Self) -> Self {
        Self((self.0).wrapping_add(times.cast_unsigned().wrapping_mul(other.0)))
    }
}

impl From<blake3::Hash> for Fingerprint {
    fn from(hash: blake3::Hash) -> Self {
        Self(
            hash.as_bytes()[..16]
                .iter()
                .fold(0, |bits, byte| bits << 8 | u128::from(*byte)),
        )
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", { self.0 })
    }
}

impl Serialize for Fingerprint {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Fingerprint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u128::from_str_radix(&String::deserialize(deserializer)?, 16)
            .map(Self)
            .map_err(serde::de::Error::custom)
    }
}
