//! `key retire` and `key revoke`: the end of a key.

use super::find;
use super::owner::{Owned, Owner, Which};
use crate::provision::{self, Amendment, cards};
use crate::terminal::{note, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::info::KeyState;
use pgp_notary_api::time;
use pgp_notary_card::{Material, Token, pkcs11};
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::device::{self, Device};
use pgp_notary_server::keys::identity::Reason;
use pgp_notary_server::keys::{self};
use pgp_notary_server::site::Site;
use serde_json::json;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Revocation;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    which: Which,
    /// The file that holds an HSM's PIN, to destroy the key
    #[arg(long, value_name = "FILE")]
    pin_file: Option<PathBuf>,
    /// The file that holds a card's admin PIN, to destroy the key
    #[arg(long, value_name = "FILE")]
    admin_pin_file: Option<PathBuf>,
}

impl Args {
    pub fn run(self, reason: Reason) -> Result<()> {
        let mut owned = self.owner.open()?;
        ensure!(
            reason != Reason::Compromised || self.which.fingerprint.is_some(),
            "revoking voids all of a key's evidence, so name its fingerprint: see `pgp-notary key list`"
        );
        let fingerprint = owned.choose(&self.which)?;
        let _borrowed = device::borrow(&owned.site.folder, &fingerprint);
        let last_reading = owned.last_reading(&fingerprint);
        owned.change(|amendment| revoke(amendment, &fingerprint, reason, last_reading))?;
        say!("{} {fingerprint}", if reason == Reason::Retired { "Retired" } else { "Revoked as compromised:" });
        if !find(&owned.keyring, &fingerprint)?.is_primary() {
            owned.destroy(&fingerprint, self.pin_file.as_deref(), self.admin_pin_file.as_deref());
        }
        if keys::describe(&owned.keyring, time::now()).all(|key| key.state != KeyState::Active) {
            note!("warning: no key is in service now; add one with `pgp-notary key add`");
        }
        Ok(())
    }
}

impl Owned {
    /// A card's counter before its key is gone, if the card is at hand.
    pub fn last_reading(&self, fingerprint: &str) -> Option<u32> {
        let Ok(Some(device @ Device::Card { .. })) = Device::load(&self.site.folder, fingerprint) else { return None };
        let material = Material::of(find(&self.keyring, fingerprint).ok()?.public());
        let read = |card: &mut dyn Token| {
            let counter = card.counter().ok()?;
            if card.material().ok() == material { counter } else { None }
        };
        device::patiently(|| device.with_token(read)).ok()?
    }

    /// The key is out of service by now, so a failure is only a warning.
    pub fn destroy(&self, fingerprint: &str, pin_file: Option<&Path>, admin_pin_file: Option<&Path>) {
        match self.try_to_destroy(fingerprint, pin_file, admin_pin_file) {
            Ok(()) => say!("Destroyed its secret here. Destroy any copy in backups or on other nodes too."),
            Err(error) => note!(
                "warning: could not destroy the secret of {fingerprint}, with which anyone can still backdate: {error:#}; run `pgp-notary key retire {fingerprint}` where it can be reached"
            ),
        }
    }

    fn try_to_destroy(&self, fingerprint: &str, pin_file: Option<&Path>, admin_pin_file: Option<&Path>) -> Result<()> {
        let Site { folder, settings } = &self.site;
        let material = Material::of(find(&self.keyring, fingerprint)?.public()).context("its kind is unknown")?;
        match Device::load(folder, fingerprint)?.context("it is not in this data folder")? {
            Device::Software => files::shred(&folder.key_file(fingerprint, "asc"))?,
            Device::Card { ident, .. } => cards::destroy(&ident, &material, admin_pin_file)?,
            Device::Pkcs11 { module, token, id, pin_file: own } => {
                let mut session = pkcs11::Session::open(&module, &token, id.as_bytes())?;
                provision::login(&mut session, own.as_deref().or(pin_file).or(settings.pin_file.as_deref()))?;
                session.destroy()?;
            }
        }
        Ok(std::fs::remove_file(folder.key_file(fingerprint, "json"))?)
    }
}

/// Revokes a key, unless it is already revoked as strongly. `counter` is its card's last reading.
pub fn revoke(
    amendment: &mut Amendment<'_, '_>,
    fingerprint: &str,
    reason: Reason,
    counter: Option<u32>,
) -> Result<()> {
    let Amendment { transaction, primary, keyring, .. } = amendment;
    let key = find(keyring, fingerprint)?;
    match key.revocation() {
        Some(Revocation::Hard) => return Ok(()),
        Some(_) if reason != Reason::Compromised => return Ok(()),
        _ => {}
    }
    if let Some(counter) = counter {
        settle_account(transaction, fingerprint, counter)?;
    }
    // The time is the log's, so no signature in the log is later.
    let revocation = primary.revoke(key, reason, transaction.now()? / 1000)?;
    primary.amend(keyring, &revocation)?;
    let event = if reason == Reason::Compromised { "key-revoked" } else { "key-retired" };
    Ok(transaction.event(event, json!({"key": fingerprint}))?)
}

/// Logs any difference between a card's last reading and its account.
fn settle_account(transaction: &mut Transaction<'_>, fingerprint: &str, counter: u32) -> Result<()> {
    let name = account::name(fingerprint);
    let Some(mut account) = transaction.store.get::<Account>(&name)? else { return Ok(()) };
    let expected = account.count;
    let Some(finding) = account.reconcile(counter) else { return Ok(()) };
    note!(
        "warning: the card's signature counter shows {counter}, and the log accounts for {expected}: the key may have been used elsewhere"
    );
    transaction.append(&[finding.event(fingerprint, counter, expected)], None)?;
    Ok(transaction.store.put(&name, &json!(account), 0)?)
}
