//! What the monitor's last good check of one log saw.

use super::end::End;
use crate::error::{Error, Result};
use crate::note::Note;
use pgp_notary_files as files;
use serde::{Deserialize, Serialize};
use std::path::Path;
use tsa_core::log::Checkpoint;
use tsa_core::log::tree::Frontier;

#[derive(Clone, Default)]
pub(super) struct Memory {
    pub note: Option<Note>,
    pub frontier: Frontier,
    /// The time of the last entry.
    pub last_millis: u64,
    /// The second of the latest seal.
    pub seal: u64,
    /// The ends that the log was held to, if it had a successor at that check already.
    pub ends: Vec<End>,
}

#[derive(Deserialize, Serialize)]
struct Stored {
    checkpoint: Option<String>,
    size: u64,
    /// In hex.
    frontier: String,
    last_millis: u64,
    seal: u64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    ends: Vec<End>,
}

impl Memory {
    pub fn load(path: &Path) -> Result<Self> {
        let damaged = |cause: &dyn ToString| Error::DamagedState { path: path.into(), cause: cause.to_string() };
        let stored: Stored = serde_json::from_slice(&files::read(path)?).map_err(|error| damaged(&error))?;
        let nodes = hex::decode(&stored.frontier).map_err(|error| damaged(&error))?;
        let frontier =
            Frontier::from_bytes(stored.size, &nodes).ok_or_else(|| damaged(&"its tree does not fit its size"))?;
        let note = stored.checkpoint.as_deref().map(Note::parse).transpose().map_err(|failure| damaged(&failure))?;
        // Otherwise the log would be blamed for it.
        if let Some(note) = &note
            && (note.checkpoint().size != frontier.size() || note.checkpoint().root != frontier.root())
        {
            return Err(damaged(&"its tree does not fit its checkpoint"));
        }
        Ok(Self { note, frontier, last_millis: stored.last_millis, seal: stored.seal, ends: stored.ends })
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let stored = Stored {
            checkpoint: self.text().map(String::from),
            size: self.frontier.size(),
            frontier: hex::encode(self.frontier.to_bytes()),
            last_millis: self.last_millis,
            seal: self.seal,
            ends: self.ends.clone(),
        };
        let json =
            serde_json::to_vec_pretty(&stored).map_err(|error| files::Error::Write(path.into(), error.into()))?;
        Ok(files::replace(path, files::PUBLIC, json)?)
    }

    /// Whether the last check proved that the log holds this checkpoint, which a successor names.
    pub fn has_passed(&self, named: &Checkpoint) -> bool {
        named.size <= self.frontier.size()
            && self.ends.iter().any(|end| end.named.as_ref().is_some_and(|note| note.checkpoint() == named))
    }

    /// The signed checkpoint.
    pub fn text(&self) -> Option<&str> {
        self.note.as_ref().map(|note| note.text.as_str())
    }
}
