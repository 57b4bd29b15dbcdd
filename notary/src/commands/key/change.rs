//! The changes to the certificate, which need the primary key.

use super::find;
use crate::options::Dir;
use crate::provision::{self, Made, NewKey, Recipe, cards};
use crate::terminal::{note, prompt, say};
use anyhow::{Context, Result, bail, ensure};
use pgp_notary_api::info::KeyState;
use pgp_notary_api::time;
use pgp_notary_card::{Material, pkcs11};
use pgp_notary_files as files;
use pgp_notary_log::{Entry, Transaction};
use pgp_notary_server::keys;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::device::{self, Device};
use pgp_notary_server::keys::identity::{Primary, Reason, Validity};
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::site::Site;
use serde_json::json;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Keyring, Revocation};
use tsa_core::log::LogKey;
use tsa_core::time::rfc3339;

#[derive(clap::Args)]
pub struct Owner {
    #[command(flatten)]
    dir: Dir,
    /// The primary key's file [default: DIR/primary-key.asc]
    #[arg(long, value_name = "FILE")]
    primary_key: Option<PathBuf>,
    /// The file that holds the primary key's password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Which {
    /// The key's fingerprint, or its last 16 digits [default: this folder's one key in service]
    fingerprint: Option<String>,
}

#[derive(clap::Args)]
pub struct Removal {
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

/// An authority whose primary key is at hand.
pub struct Owned {
    site: Site,
    keyring: Keyring,
    primary: Primary,
    log_key: LogKey,
}

impl Owner {
    pub fn open(&self) -> Result<Owned> {
        let site = self.dir.open()?;
        // Whatever would refuse the change should do so before a device is touched.
        let keyring = site.transact(|transaction| {
            transaction.now().map_err(Into::into).and_then(|_| keys::merged(transaction.store, &site.folder))
        })?;
        let path = self.primary_key.clone().unwrap_or(site.folder.primary_key());
        let primary =
            Primary::load(&path, keys::certificate(&keyring), || prompt::password(self.password_file.as_deref()))?;
        Ok(Owned { log_key: LogSigner::load(&site.folder.log_key())?.public, site, keyring, primary })
    }
}

impl Removal {
    pub fn run(self, reason: Reason) -> Result<()> {
        let mut owned = self.owner.open()?;
        ensure!(
            reason != Reason::Compromised || self.which.fingerprint.is_some(),
            "revoking voids all of a key's evidence, so name its fingerprint: see `pgp-notary key list`"
        );
        let fingerprint = owned.choose(&self.which)?;
        let _borrowed = device::borrow(&owned.site.folder, &fingerprint);
        let last_reading = owned.last_reading(&fingerprint);
        owned.change(|transaction, primary, keyring| {
            revoke(transaction, primary, keyring, &fingerprint, reason, last_reading)
        })?;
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
    pub fn add(&mut self, args: &NewKey, only: bool) -> Result<()> {
        let made = self.make(args, &[])?;
        let log_key = self.log_key.clone();
        self.change(|transaction, primary, keyring| args.enter(&made, transaction, primary, keyring, &log_key))?;
        say!("Added {} ({})", made.fingerprint(), made.device);
        let folder = &self.site.folder;
        for other in self.keyring.keys().map(|key| key.fingerprint()).filter(|other| *other != made.fingerprint()) {
            match Device::load(folder, &other)? {
                // Renamed, not removed, in case this was the original folder after all.
                Some(_) if only => {
                    std::fs::rename(folder.key_file(&other, "json"), folder.key_file(&other, "json.unused"))?
                }
                Some(Device::Software) if args.is_hardware() => {
                    note!("warning: the software key {other} does all the signing until it is retired")
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub fn rotate(&mut self, old: &Which, args: &NewKey) -> Result<()> {
        let old = self.choose(old)?;
        ensure!(
            !find(&self.keyring, &old)?.is_primary(),
            "the primary key is the authority's identity, and cannot be rotated"
        );
        let device = Device::load(&self.site.folder, &old)?;
        ensure!(
            args.is_hardware() || matches!(device, None | Some(Device::Software)),
            "the old key is in hardware: name the new key's device with --card or --pkcs11-module (for a software key, use `key add` and `key retire`)"
        );
        let _borrowed = device::borrow(&self.site.folder, &old);
        let last_reading = self.last_reading(&old);
        let made = self.make(args, std::slice::from_ref(&old))?;
        let log_key = self.log_key.clone();
        self.change(|transaction, primary, keyring| {
            args.enter(&made, transaction, primary, keyring, &log_key)?;
            revoke(transaction, primary, keyring, &old, Reason::Superseded, last_reading)
        })?;
        say!("Added {} ({})", made.fingerprint(), made.device);
        say!("Retired {old}");
        self.destroy(&old, args.pin_file.as_deref(), args.admin_pin_file.as_deref());
        Ok(())
    }

    pub fn extend(
        &mut self,
        which: &Which,
        expires: Option<Moment>,
        from: Option<Moment>,
        until: Option<Moment>,
    ) -> Result<()> {
        let (fingerprint, log_key) = (self.choose(which)?, self.log_key.clone());
        self.change(|transaction, primary, keyring| {
            let key = find(keyring, &fingerprint)?;
            ensure!(key.revocation().is_none(), "the key {fingerprint} is retired or revoked, which cannot be undone");
            let back = key.back_signature().context("only a timestamping key can be extended")?;
            let validity = Validity {
                from: match from {
                    Some(Moment::At(from)) => Some(from),
                    Some(Moment::Never) => Some(0),
                    None => Some(key.valid_from()).filter(|&from| until.is_some() || from > key.created()),
                },
                until: match (expires, until) {
                    (_, Some(Moment::At(last))) => Moment::At(last + 1),
                    (Some(end), _) | (_, Some(end)) => end,
                    (None, None) if from.is_some() => key.expires().map_or(Moment::Never, Moment::At),
                    (None, None) => "2y".parse().map_err(anyhow::Error::msg)?,
                },
            };
            let now = transaction.now()? / 1000;
            if validity.from > Some(key.valid_from()) || matches!(validity.until, Moment::At(end) if end <= now) {
                note!("warning: this narrows the key's period, and its evidence from outside it will no longer verify");
            }
            // The latest binding counts, so this one must be later than the last.
            let dated = now.max(key.binding().and_then(|binding| binding.created()).unwrap_or(0) + 1);
            let binding = primary.bind(key.public(), back, &log_key, validity, dated)?;
            primary.amend(keyring, &binding)?;
            let key = find(keyring, &fingerprint)?;
            Ok(transaction.event("key-extended", json!({"key": fingerprint, "valid_from": rfc3339(key.valid_from()), "expires": key.expires().map(rfc3339)}))?)
        })?;
        say!(
            "{fingerprint} now expires: {}",
            find(&self.keyring, &fingerprint)?.expires().map_or("never".into(), rfc3339)
        );
        Ok(())
    }

    fn make(&self, args: &NewKey, leaving: &[String]) -> Result<Made> {
        let primary = keys::certificate(&self.keyring).primary();
        ensure!(primary.revocation().is_none(), "the authority's primary key is revoked: start a new authority");
        let made =
            args.make(&Recipe { primary: primary.public(), now: time::now(), existing: &self.keyring, leaving })?;
        made.save(&self.site.folder).map(|()| made)
    }

    /// Changes the certificate under the log's lock. No server logs anything after that without
    /// first reading the change.
    fn change(
        &mut self,
        work: impl FnOnce(&mut Transaction<'_>, &mut Primary, &mut Keyring) -> Result<()>,
    ) -> Result<()> {
        self.keyring = self.site.transact(|transaction| {
            let mut keyring = keys::merged(transaction.store, &self.site.folder)?;
            work(transaction, &mut self.primary, &mut keyring)?;
            keys::publish(transaction, &keyring)?;
            Ok(keyring)
        })?;
        keys::write_certificate(&self.site.folder, &self.keyring)
    }

    fn choose(&self, which: &Which) -> Result<String> {
        if let Some(text) = &which.fingerprint {
            return Ok(find(&self.keyring, text)?.fingerprint());
        }
        let serving = self.keyring.keys().filter(|key| key.revocation().is_none()).map(|key| key.fingerprint());
        match &serving.filter(|key| self.site.folder.key_file(key, "json").exists()).collect::<Vec<_>>()[..] {
            [only] => Ok(only.clone()),
            _ => bail!(
                "this folder does not have exactly one key in service, so name a fingerprint: see `pgp-notary key list`"
            ),
        }
    }

    /// A card's counter before its key is gone, if the card is at hand.
    fn last_reading(&self, fingerprint: &str) -> Option<u32> {
        let device = Device::load(&self.site.folder, fingerprint).ok()?.filter(Device::is_card)?;
        let material = Material::of(find(&self.keyring, fingerprint).ok()?.public());
        device::patiently(|| {
            device.with_token(|card| card.counter().ok()?.filter(|_| card.material().ok() == material))
        })
        .ok()?
    }

    fn destroy(&self, fingerprint: &str, pin_file: Option<&Path>, admin_pin_file: Option<&Path>) {
        let folder = &self.site.folder;
        let destroy = || {
            let material = Material::of(find(&self.keyring, fingerprint)?.public()).context("its kind is unknown")?;
            match Device::load(folder, fingerprint)?.context("it is not in this data folder")? {
                Device::Software => files::shred(&folder.key_file(fingerprint, "asc"))?,
                Device::Card { ident, .. } => cards::destroy(&ident, &material, admin_pin_file)?,
                Device::Pkcs11 { module, token, id, pin_file: own } => {
                    let mut session = pkcs11::Session::open(&module, &token, id.as_bytes())?;
                    provision::login(
                        &mut session,
                        own.as_deref().or(pin_file).or(self.site.settings.pin_file.as_deref()),
                    )?;
                    session.destroy()?;
                }
            }
            anyhow::Ok(std::fs::remove_file(folder.key_file(fingerprint, "json"))?)
        };
        match destroy() {
            Ok(()) => say!("Destroyed its secret here. Destroy any copy in backups or on other nodes too."),
            Err(error) => note!(
                "warning: could not destroy the secret of {fingerprint}, with which anyone can still backdate: {error:#}; run `pgp-notary key retire {fingerprint}` where it can be reached"
            ),
        }
    }
}

fn revoke(
    transaction: &mut Transaction<'_>,
    primary: &mut Primary,
    keyring: &mut Keyring,
    fingerprint: &str,
    reason: Reason,
    counter: Option<u32>,
) -> Result<()> {
    let key = find(keyring, fingerprint)?;
    if key.revocation().is_some_and(|present| present == Revocation::Hard || reason != Reason::Compromised) {
        return Ok(());
    }
    if let Some((counter, mut account)) = counter.zip(transaction.store.get::<Account>(&account::name(fingerprint))?) {
        let expected = account.count;
        if let Some(finding) = account.reconcile(counter) {
            note!(
                "warning: the card's signature counter shows {counter}, and the log accounts for {expected}: the key may have been used elsewhere"
            );
            let event: Entry = finding.event(fingerprint, counter, expected);
            transaction.append(&[event], None)?;
            transaction.store.put(&account::name(fingerprint), &json!(account), 0)?;
        }
    }
    // The time is the log's, so no signature in the log is later.
    let revocation = primary.revoke(key, reason, transaction.now()? / 1000)?;
    primary.amend(keyring, &revocation)?;
    Ok(transaction.event(
        if reason == Reason::Compromised { "key-revoked" } else { "key-retired" },
        json!({"key": fingerprint}),
    )?)
}
