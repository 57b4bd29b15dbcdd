//! `key retire` and `key revoke`: the end of a key.

use super::owner::{Owned, Owner, Which};
use super::{destroy, find};
use crate::provision::journal::Journal;
use crate::provision::{Amendment, PinFiles};
use crate::terminal::{note, say};
use anyhow::{Result, ensure};
use pgp_notary_api::info::KeyState;
use pgp_notary_api::time;
use pgp_notary_log::Transaction;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::identity::Reason;
use pgp_notary_server::keys::{self, device};
use serde_json::json;
use std::path::PathBuf;
use tsa_core::certificate::Revocation;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    which: Which,
    /// The file that holds the device's PIN: an HSM needs it to destroy the key, and a Gnuk to keep it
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
        let fingerprint = self.choose(&owned)?;
        let borrowed = device::borrow(&owned.site.folder, &fingerprint);
        let last_reading = owned.last_reading(&fingerprint, None);
        owned.change(|amendment| revoke(amendment, &fingerprint, reason, last_reading))?;
        // A command that has the journal may be waiting for this. The server has let go for good.
        drop(borrowed);
        say!("{} {fingerprint}", if reason == Reason::Retired { "Retired" } else { "Revoked as compromised:" });
        if !find(&owned.keyring, &fingerprint)?.is_primary() {
            destroy::report(&fingerprint, self.destroy(&owned, &fingerprint));
        }
        if keys::describe(&owned.keyring, time::now()).all(|key| key.state != KeyState::Active) {
            note!("warning: no key is in service now; add one with `pgp-notary key add`");
        }
        Ok(())
    }

    /// With no key in service, it is the one whose secret an earlier run did not get to destroy.
    fn choose(&self, owned: &Owned) -> Result<String> {
        let all = owned.keyring.keys().map(|key| key.fingerprint());
        let here: Vec<_> = all.filter(|key| owned.site.folder.key_file(key, "json").exists()).collect();
        match &here[..] {
            [only] if self.which.fingerprint.is_none() => Ok(only.clone()),
            _ => owned.choose(&self.which),
        }
    }

    /// The journal is opened only now, since nothing may stand in the way of a revocation.
    fn destroy(&self, owned: &Owned, fingerprint: &str) -> Result<()> {
        let mut journal = Journal::open(&owned.site.folder)?;
        let files = PinFiles { pin: self.pin_file.as_deref(), admin_pin: self.admin_pin_file.as_deref() };
        owned.destroy(fingerprint, &files, &mut journal)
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
