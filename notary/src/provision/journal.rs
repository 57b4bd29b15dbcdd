//! What a command that makes or destroys a key has begun. Each note is on disk before the step that
//! it tells of, so that the same command, run again, can finish the job. It holds no secret.

use anyhow::{Context, Result};
use pgp_notary_files as files;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::device::{Device, Hsm};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs::File;
use std::path::PathBuf;

/// The folder's journal. One command has it at a time.
pub struct Journal {
    path: PathBuf,
    notes: Notes,
    _lock: File,
}

#[derive(Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Notes {
    /// The cards whose signature key may be gone, by ident.
    pub cards: BTreeMap<String, CardNote>,
    /// The keys that may have been generated in a token, and are not in service.
    pub unbound: Vec<Hsm>,
    /// The keys that were found in their token and may be gone.
    pub destroying: BTreeMap<String, TokenNote>,
    pub change: Option<Change>,
}

/// A card's signature slot, just before a key was generated in it.
#[derive(Clone, Deserialize, Serialize)]
pub struct CardNote {
    /// A digest of the key that it had, and that key's signature counter.
    pub replaced: Option<String>,
    pub counter: u32,
    /// Its fingerprint field.
    pub label: Option<String>,
    /// A digest of the new key, once there is one.
    pub made: Option<String>,
}

/// How far the destruction of a key in a token has got.
#[derive(Clone, Deserialize, Serialize)]
pub struct TokenNote {
    pub serial: String,
    /// Whether the private half was seen to be gone.
    pub is_gone: bool,
}

/// A new key on its way into service.
#[derive(Clone, Deserialize, Serialize)]
pub struct Change {
    /// The command and the device that it named, to know it again by.
    pub command: String,
    pub key: String,
    /// The key that it replaces.
    pub leaving: Option<String>,
}

impl Journal {
    /// Waits until no other command has it.
    pub fn open(folder: &Folder) -> Result<Self> {
        let lock = File::open(folder.path()).and_then(|lock| lock.lock().map(|()| lock));
        let lock = lock.with_context(|| format!("cannot lock {}", folder.path().display()))?;
        let path = folder.journal();
        let mut notes = Notes::default();
        if path.exists() {
            notes = serde_json::from_slice(&files::read(&path)?)
                .with_context(|| format!("{} is damaged: remove it", path.display()))?;
        }
        let mut this = Self { path, notes, _lock: lock };
        // A key's description is removed only when its secret is gone.
        let is_unfinished = |key: &String| folder.key_file(key, "json").exists();
        if !this.notes.destroying.keys().all(is_unfinished) {
            this.write(|notes| notes.destroying.retain(|key, _| is_unfinished(key)))?;
        }
        Ok(this)
    }

    pub fn notes(&self) -> &Notes {
        &self.notes
    }

    pub fn write<T>(&mut self, change: impl FnOnce(&mut Notes) -> T) -> Result<()> {
        change(&mut self.notes);
        let Notes { cards, unbound, destroying, change } = &self.notes;
        if !(cards.is_empty() && unbound.is_empty() && destroying.is_empty() && change.is_none()) {
            return Ok(files::replace(&self.path, files::SECRET, serde_json::to_vec_pretty(&self.notes)?)?);
        }
        if self.path.exists() {
            std::fs::remove_file(&self.path).with_context(|| format!("cannot remove {}", self.path.display()))?;
            files::sync(files::parent(&self.path))?;
        }
        Ok(())
    }
}

impl Notes {
    /// The job on `device` is done.
    pub fn forget(&mut self, device: &Device) {
        match device {
            Device::Software => {}
            Device::Card { ident, .. } => drop(self.cards.remove(ident)),
            Device::Pkcs11(hsm) => self.unbound.retain(|unbound| unbound.id != hsm.id),
        }
    }
}
