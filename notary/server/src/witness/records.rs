//! What the store has for each log, as values beside our own log.

use super::keys::Cosignatures;
use pgp_notary_log::store::{self, Store};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::fmt;
use tsa_core::digest::Digest;
use tsa_core::log::Hash;

/// The SHA-256 of an origin in lowercase hex, as in C2SP tlog-witness, "Monitor Retrieval Mechanism".
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct LogId(String);

impl LogId {
    pub fn of(origin: &str) -> Self {
        Self(hex::encode(Digest::of(origin.as_bytes()).as_bytes()))
    }

    pub fn parse(text: &str) -> Option<Self> {
        let is_hash = text.len() == 64 && text.bytes().all(|octet| matches!(octet, b'0'..=b'9' | b'a'..=b'f'));
        is_hash.then(|| Self(text.into()))
    }
}

impl fmt::Display for LogId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// A kind of value of which each log has at most one.
pub trait Record: Serialize + DeserializeOwned {
    const PREFIX: &str;

    fn load(store: &mut Store, log: &LogId) -> store::Result<Option<Self>> {
        store.get(&format!("{}{log}", Self::PREFIX))
    }

    fn all(store: &mut Store) -> store::Result<Vec<Self>> {
        Ok(store.list(Self::PREFIX)?.into_iter().map(|(_, record)| record).collect())
    }

    fn save(&self, store: &mut Store, log: &LogId) -> store::Result<()> {
        store.put(&format!("{}{log}", Self::PREFIX), &serde_json::json!(self), 0)
    }

    fn remove(store: &mut Store, log: &LogId) -> store::Result<bool> {
        store.remove(&format!("{}{log}", Self::PREFIX))
    }
}

/// A log that the operator has added.
#[derive(Clone, Deserialize, Serialize)]
pub struct Listed {
    pub origin: String,
    /// Each is a `vkey`.
    pub keys: Vec<String>,
}

impl Record for Listed {
    const PREFIX: &str = "witnessing/listed/";
}

/// The largest tree of a log that may have been cosigned. It is never removed.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct Seen {
    pub origin: String,
    pub size: u64,
    #[serde(with = "in_hex")]
    pub root: Hash,
    /// The checkpoint, with the log's verified lines.
    pub note: String,
    /// The [ID](super::PublicKeys::id) of our keys at that time.
    pub by: String,
    /// The second of the latest cosignatures.
    pub time: u64,
}

impl Seen {
    pub fn is_same_tree(&self, other: &Self) -> bool {
        self.size == other.size && self.root == other.root
    }
}

impl Record for Seen {
    const PREFIX: &str = "witnessing/seen/";
}

/// What monitors get. It is signed only once its tree is durable, so a reader may show it at once.
#[derive(Clone, Deserialize, Serialize)]
pub struct Shown {
    pub seen: Seen,
    pub cosignatures: Cosignatures,
}

impl Shown {
    pub fn to_note(&self) -> String {
        format!("{}{}{}", self.seen.note, self.cosignatures.ed25519, self.cosignatures.ml_dsa_44)
    }
}

impl Record for Shown {
    const PREFIX: &str = "witnessing/shown/";
}

mod in_hex {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};
    use tsa_core::log::Hash;

    pub fn serialize<S: Serializer>(hash: &Hash, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&hex::encode(hash))
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(from: D) -> Result<Hash, D::Error> {
        hex::FromHex::from_hex(String::deserialize(from)?).map_err(D::Error::custom)
    }
}
