//! What the commands that change keys share: the primary key, and the log's lock.

use crate::options::Dir;
use crate::provision::journal::{Change, Journal};
use crate::provision::known::{self, Known, Protocol};
use crate::provision::{Amendment, Made, NewKey, Recipe, Role};
use crate::terminal::prompt;
use anyhow::{Context, Result, bail};
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_server::clock::Clock;
use pgp_notary_server::keys;
use pgp_notary_server::keys::identity::Primary;
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::keys::tokens::TokenKeys;
use pgp_notary_server::site::Site;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tsa_core::certificate::Keyring;

/// For a fault between making a key and entering it.
pub const UNFINISHED: &str = "the new key is not in service yet, and a card's old one is gone; mend what follows, and run the same command again";

#[derive(clap::Args)]
pub struct Owner {
    #[command(flatten)]
    dir: Dir,
    #[command(flatten)]
    pub secret: PrimaryKey,
}

#[derive(clap::Args)]
pub struct PrimaryKey {
    /// The primary key's file [default: DIR/primary-key.asc]
    #[arg(long, value_name = "FILE")]
    pub primary_key: Option<PathBuf>,
    /// The file that holds the password of the primary key, or of the root's key
    #[arg(long, value_name = "FILE")]
    pub password_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Which {
    /// The key's fingerprint, or its last 16 digits [default, but not for revoke: this folder's one key in service]
    pub fingerprint: Option<String>,
}

/// An authority whose keys are to be changed.
pub struct Owned {
    pub site: Site,
    pub keyring: Keyring,
    pub tokens: TokenKeys,
}

impl PrimaryKey {
    pub fn unlock(&self, path: &Path, keyring: &Keyring) -> Result<Primary> {
        Primary::load(path, keys::certificate(keyring), || prompt::password(self.password_file.as_deref()))
    }

    pub fn of(&self, Owned { site, keyring, .. }: &Owned) -> Result<Primary> {
        self.unlock(&self.primary_key.clone().unwrap_or(site.folder.primary_key()), keyring)
    }
}

impl Owner {
    pub fn open(&self) -> Result<Owned> {
        Owned::open(self.dir.open()?)
    }

    /// The journal comes first, so that no other command adds a key after the keys are read.
    pub fn open_with_journal(&self) -> Result<(Owned, Journal)> {
        let site = self.dir.open()?;
        let journal = Journal::open(&site.folder)?;
        Ok((Owned::open(site)?, journal))
    }
}

impl Owned {
    /// Whatever would refuse a change should do so before a device is touched.
    pub fn open(site: Site) -> Result<Self> {
        let (keyring, tokens) = site.transact(|transaction| {
            transaction.now()?;
            Ok((keys::merged(transaction.store, &site.folder)?, TokenKeys::load(transaction.store)?))
        })?;
        let this = Self { site, keyring, tokens };
        if let Some(successor) = keys::successor(&this.keyring, &this.origin()?) {
            bail!(
                "{successor} has succeeded this log, which must never sign again: `serve --read-only` keeps it online"
            );
        }
        Ok(this)
    }

    /// For a command that must work on a log that takes no entries.
    pub fn read(site: Site) -> Result<Self> {
        let mut store = site.store()?;
        Ok(Self { keyring: keys::stored(&mut store)?, tokens: TokenKeys::load(&mut store)?, site })
    }

    pub fn origin(&self) -> Result<String> {
        Ok(LogSigner::load(&self.site.folder.log_key())?.public.origin().into())
    }

    pub fn known(&self) -> Vec<Known> {
        known::all(&self.keyring, &self.tokens)
    }

    pub fn get(&self, fingerprint: &str) -> Result<Known> {
        let found = self.known().into_iter().find(|key| key.fingerprint == fingerprint);
        found.with_context(|| format!("the authority has no key {fingerprint}"))
    }

    /// The keys of one protocol whose secrets this folder has, or knows the place of.
    pub fn here(&self, protocol: Protocol) -> Vec<Known> {
        let mut keys = self.known();
        keys.retain(|key| key.protocol == protocol && self.site.folder.key_file(&key.fingerprint, "json").exists());
        keys
    }

    /// Makes a key and its files, for the command that the journal is to know as `command`.
    pub fn make(
        &self,
        args: &NewKey,
        role: Role<'_>,
        command: &str,
        leaving: Option<&String>,
        journal: &mut Journal,
    ) -> Result<Made> {
        self.ensure_writable()?;
        let made = args.make(&Recipe { role, now: time::now(), existing: &self.known(), leaving }, journal)?;
        let change = Change { command: command.into(), key: made.fingerprint.clone(), leaving: leaving.cloned() };
        journal.write(|notes| notes.change = Some(change))?;
        made.save(&self.site.folder).context(UNFINISHED)?;
        Ok(made)
    }

    /// A card's old key is gone before the new one's file is written.
    fn ensure_writable(&self) -> Result<()> {
        files::make_private_folder(&self.site.folder.keys())?;
        let probe = self.site.folder.keys().join("probe");
        files::replace(&probe, files::SECRET, "probe")?;
        Ok(std::fs::remove_file(probe)?)
    }

    /// Changes the certificate under the log's lock. No server logs anything after that without
    /// first reading the change.
    pub fn change(
        &mut self,
        primary: &mut Primary,
        work: impl FnOnce(&mut Amendment<'_, '_>) -> Result<()>,
    ) -> Result<()> {
        self.change_by(self.site.clock(), primary, work)
    }

    /// See [`Site::transact_by`].
    pub fn change_by(
        &mut self,
        clock: Arc<Clock>,
        primary: &mut Primary,
        work: impl FnOnce(&mut Amendment<'_, '_>) -> Result<()>,
    ) -> Result<()> {
        self.keyring = self.site.transact_by(clock, |transaction| {
            let folder = &self.site.folder;
            let mut keyring = keys::take_up(transaction, folder)?;
            work(&mut Amendment { transaction, primary, keyring: &mut keyring, folder })?;
            keys::publish(transaction, &keyring)?;
            Ok(keyring)
        })?;
        keys::write_certificate(&self.site.folder, &self.keyring)
    }

    pub fn choose(&self, protocol: Protocol, which: &Which) -> Result<String> {
        if let Some(text) = &which.fingerprint {
            return Ok(known::find(&self.known(), protocol, text)?.fingerprint);
        }
        match &self.here(protocol).iter().filter(|key| !key.has_ended).collect::<Vec<_>>()[..] {
            [only] => Ok(only.fingerprint.clone()),
            _ => bail!(
                "this folder does not have exactly one key in service, so name a fingerprint: see `pgp-notary key list{}`",
                protocol.flag()
            ),
        }
    }
}
