//! `key rotate`: a new key in place of an old one.

use super::destroy;
use super::issuer::{Leaving, TokenOptions};
use super::owner::{Owned, Owner, UNFINISHED, Which};
use crate::provision::journal::{Change, Journal};
use crate::provision::{NewKey, PinFiles};
use crate::terminal::{note, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_server::keys;
use pgp_notary_server::keys::device::{self, Device};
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
    #[command(flatten)]
    tokens: TokenOptions,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (mut owned, mut journal) = self.owner.open_with_journal()?;
        let protocol = self.tokens.protocol();
        let command = format!("rotate{} {}", protocol.flag(), self.key.target()?);
        let named = self.old.fingerprint.as_ref().map(|_| owned.choose(protocol, &self.old)).transpose()?;
        let is_same = |change: &Change| change.command == command && (named.is_none() || named == change.leaving);
        let resumed = owned.resume(&mut journal, is_same)?;
        let old = match resumed.as_ref().and_then(|change| change.leaving.clone()) {
            Some(old) => old,
            None => owned.choose(protocol, &self.old)?,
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
            destroy::report(protocol, &old, owned.destroy(&old, &files, &mut journal));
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
            keys::certificate(&owned.keyring).primary().fingerprint() != *old,
            "the primary key is the authority's identity, and cannot be rotated"
        );
        ensure!(
            self.key.is_hardware() || matches!(Device::load(&owned.site.folder, old)?, None | Some(Device::Software)),
            "the old key is in hardware: name the new key's device with --card or --pkcs11-module (for a software key, use `key add` and `key retire`)"
        );
        let has_outside_ca = owned.tokens.find(old).is_some_and(|key| !key.has_own_root);
        ensure!(
            !has_outside_ca && !self.tokens.outside_ca,
            "under an outside CA the new key must wait for its certificate: use `key add --rfc3161 --outside-ca`, `key csr` and `key import-certificate`, and only then `key retire --rfc3161`"
        );
        self.key.ensure_fit_for(self.tokens.protocol())?;
        let mut issuer = self.tokens.issuer(owned, &self.owner.secret)?;
        let leaving = Leaving { fingerprint: old, counter: owned.last_reading(old, Some(journal)) };
        let made = owned.make(&self.key, issuer.role(owned), command, Some(old), journal)?;
        issuer.enter(owned, &self.key, &made, Some(leaving)).context(UNFINISHED)?;
        Ok(made.fingerprint)
    }
}
