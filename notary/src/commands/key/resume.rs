//! What `key add` and `key rotate` do once a new key is in service, also after an interruption.

use super::owner::Owned;
use crate::provision::budget;
use crate::provision::journal::{Change, Journal};
use crate::terminal::{note, say};
use anyhow::{Context, Result};
use pgp_notary_server::keys::{self, device::Device};

impl Owned {
    /// Deals with the new key of an interrupted command. If it got into service, and the
    /// command `is_same` as this one, it is given back to be finished, and no further key is made.
    pub fn resume(&self, journal: &mut Journal, is_same: impl Fn(&Change) -> bool) -> Result<Option<Change>> {
        let Some(change) = journal.notes().change.clone() else { return Ok(None) };
        let folder = &self.site.folder;
        let Ok(key) = self.get(&change.key) else {
            // It has signed nothing but its consent. A device's note stays until that key is replaced.
            self.shred(&change.key)?;
            let description = folder.key_file(&change.key, "json");
            if description.exists() {
                std::fs::remove_file(description)?;
            }
            journal.write(|notes| notes.change = None)?;
            return Ok(None);
        };

        keys::write_certificate(folder, &self.keyring)?;
        let device = Device::load(folder, &change.key)?;
        let is_in_service = device.is_some() && !key.has_ended;
        if is_in_service && is_same(&change) {
            note!("An interrupted run of this command has already added its key; finishing that.");
            return Ok(Some(change));
        }
        if let Some(old) = change.leaving.filter(|old| folder.key_file(old, "json").exists()) {
            note!(
                "warning: an interrupted rotation did not destroy the secret of {old}: run `pgp-notary key retire{} {old}`",
                key.protocol.flag()
            );
        }
        journal.write(|notes| {
            notes.change = None;
            if let Some(device) = &device {
                notes.forget(device);
            }
        })?;
        Ok(None)
    }

    /// Tells of a key that is now in service.
    pub fn announce(&self, fingerprint: &str, journal: &mut Journal) -> Result<()> {
        let device = Device::load(&self.site.folder, fingerprint)?.context("the new key's file has gone")?;
        journal.write(|notes| notes.forget(&device))?;
        say!("Added {fingerprint} ({device})");
        if let Some(key) = self.tokens.find(fingerprint) {
            self.introduce(key)?;
        }
        if let Some(lasting) = budget::lasting(&mut self.site.store()?, fingerprint, self.get(fingerprint)?.expires)? {
            budget::warn_if_above(&self.site.settings, lasting);
        }
        Ok(())
    }
}
