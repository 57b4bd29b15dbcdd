//! The end of a log that has a successor.

use crate::note::Note;
use serde::{Deserialize, Serialize};

/// A log must not grow any more, since another has taken its place.
#[derive(Clone, Deserialize, Serialize)]
pub(super) struct End {
    pub origin: String,
    pub successor: String,
    /// The successor's own checkpoint at the last report on it. Two logs can bear one name, and
    /// only that one may be accepted.
    #[serde(default, with = "optional_note")]
    pub reported: Option<Note>,
    /// Whether the successor's event names this log. Otherwise it is only one that was watched then.
    #[serde(default)]
    pub is_claimed: bool,
    /// When the successor began.
    pub millis: u64,
    /// The log's last checkpoint by the successor's word, if it named one that the authority signed.
    #[serde(with = "optional_note")]
    pub named: Option<Note>,
    /// Whether that proved to be of a fork. The mirror that showed it may not be at hand next time.
    pub is_fork: bool,
}

impl End {
    pub fn named_size(&self) -> Option<u64> {
        self.named.as_ref().map(|note| note.checkpoint().size)
    }
}

/// A note is stored as its text.
mod optional_note {
    use super::Note;
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    pub fn serialize<S: Serializer>(note: &Option<Note>, to: S) -> Result<S::Ok, S::Error> {
        note.as_ref().map(|note| &note.text).serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Note>, D::Error> {
        let text = Option::<String>::deserialize(from)?;
        text.as_deref().map(Note::parse).transpose().map_err(de::Error::custom)
    }
}
