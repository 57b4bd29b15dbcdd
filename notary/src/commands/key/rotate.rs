//! `key rotate`: a new key in place of an old one.

use super::owner::{Owned, Owner, UNFINISHED, Which};
use super::{destroy, find, remove};
use crate::provision::journal::{Change, Journal};
use crate::provision::{NewKey, PinFiles};
use crate::terminal::{note, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_server::keys::device::{self, Device};
use pgp_notary_server::keys::identity::Reason;
use pgp_notary_server::site::Site;

/// Add a key, retire the old one and destroy its secret
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    old: Which,
    #[command(flatten)]
    key: NewKey,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (mut owned, mut journal) = self.owner.open_with_journal()?;
        let command = format!("rotate {}", self.key.target()?);
        let named = self.old.fingerprint.as_ref().map(|_| owned.choose(&self.old)).transpose()?;
        let is_same = |change: &Change| change.command == command && (named.is_none() || named == change.leaving);
        let resumed = owned.resume(&mut journal, is_same)?;
        let old = match resumed.as_ref().and_then(|change| change.leaving.clone()) {
            Some(old) => old,
            None => owned.choose(&self.old)?,
        };
        let _borrowed = device::borrow(&owned.site.folder, &old);
        let is_destroyed = resumed.is_some() && !owned.site.folder.key_file(&old, "json").exists();
        let new = match resumed {
            Some(change) => change.key,
            None => self.replace(&mut owned, &old, &command, &mut journal)?,
        };
        owned.announce(&new, &mut journal)?;
        say!("Retired {old}");
        let pin = if self.pin_fits(&owned, &old, &new)? { self.key.pin_file.as_deref() } else { None };
        let files = PinFiles { pin, admin_pin: self.key.admin_pin_file.as_deref() };
        if is_destroyed {
            note!("Its secret is not in this data folder. Destroy any copy in backups or on other nodes.");
        } else {
            destroy::report(&old, owned.destroy(&old, &files, &mut journal));
        }
        journal.write(|notes| notes.change = None)
    }

    /// Whether the new device's PIN is the best guess at the old one's. Otherwise that is the server's.
    fn pin_fits(&self, owned: &Owned, old: &str, new: &str) -> Result<bool> {
        let Site { folder, settings } = &owned.site;
        let devices = Device::load(folder, old).ok().flatten().zip(Device::load(folder, new)?);
        let is_same_device = devices.is_some_and(|(old, new)| old.is_same_hardware(&new));
        Ok(is_same_device || (!self.key.own_pin && settings.pin_file.is_none()))
    }

    /// Adds the new key and retires the old one, in one transaction. It gives the new one's fingerprint.
    fn replace(&self, owned: &mut Owned, old: &String, command: &str, journal: &mut Journal) -> Result<String> {
        ensure!(
            !find(&owned.keyring, old)?.is_primary(),
            "the primary key is the authority's identity, and cannot be rotated"
        );
        ensure!(
            self.key.is_hardware() || matches!(Device::load(&owned.site.folder, old)?, None | Some(Device::Software)),
            "the old key is in hardware: name the new key's device with --card or --pkcs11-module (for a software key, use `key add` and `key retire`)"
        );
        let last_reading = owned.last_reading(old, Some(journal));
        let made = owned.make(&self.key, command, Some(old), journal)?;
        owned
            .change(|amendment| {
                self.key.enter(&made, amendment)?;
                remove::revoke(amendment, old, Reason::Superseded, last_reading)
            })
            .context(UNFINISHED)?;
        Ok(made.fingerprint())
    }
}
