//! What the monitor's last good check saw.

use crate::error::{Error, Result};
use pgp_notary_files as files;
use serde::{Deserialize, Serialize};
use std::path::Path;
use tsa_core::log::tree::Frontier;

const FILE: &str = "state.json";

#[derive(Default)]
pub(super) struct Memory {
    pub checkpoint: Option<String>,
    pub frontier: Frontier,
    /// The time of the last entry.
    pub last_millis: u64,
    /// The second of the latest seal.
    pub seal: u64,
}

#[derive(Deserialize, Serialize)]
struct Stored {
    checkpoint: Option<String>,
    size: u64,
    /// In hex.
    frontier: String,
    last_millis: u64,
    seal: u64,
}

impl Memory {
    pub fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(FILE);
        if !path.exists() {
            return Ok(Self::default());
        }
        let damaged = |cause: &dyn ToString| Error::DamagedState { path: path.clone(), cause: cause.to_string() };
        let stored: Stored = serde_json::from_slice(&files::read(&path)?).map_err(|error| damaged(&error))?;
        let nodes = hex::decode(&stored.frontier).map_err(|error| damaged(&error))?;
        let frontier =
            Frontier::from_bytes(stored.size, &nodes).ok_or_else(|| damaged(&"its tree does not fit its size"))?;
        Ok(Self { checkpoint: stored.checkpoint, frontier, last_millis: stored.last_millis, seal: stored.seal })
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        let stored = Stored {
            checkpoint: self.checkpoint.clone(),
            size: self.frontier.size(),
            frontier: hex::encode(self.frontier.to_bytes()),
            last_millis: self.last_millis,
            seal: self.seal,
        };
        let path = folder.join(FILE);
        let json =
            serde_json::to_vec_pretty(&stored).map_err(|error| files::Error::Write(path.clone(), error.into()))?;
        Ok(files::replace(&path, files::PUBLIC, json)?)
    }
}
