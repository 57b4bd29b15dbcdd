//! What the commands that change the certificate share: the primary key, and the log's lock.

use super::find;
use crate::options::Dir;
use crate::provision::journal::{Change, Journal};
use crate::provision::{Amendment, Made, NewKey, Recipe};
use crate::terminal::prompt;
use anyhow::{Context, Result, bail, ensure};
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_server::clock::Clock;
use pgp_notary_server::keys;
use pgp_notary_server::keys::identity::{self, Primary};
use pgp_notary_server::keys::software::LogSigner;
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
    secret: PrimaryKey,
}

#[derive(clap::Args)]
pub struct PrimaryKey {
    /// The primary key's file [default: DIR/primary-key.asc]
    #[arg(long, value_name = "FILE")]
    pub primary_key: Option<PathBuf>,
    /// The file that holds the primary key's password
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct Which {
    /// The key's fingerprint, or its last 16 digits [default, but not for revoke: this folder's one key in service]
    pub fingerprint: Option<String>,
}

/// An authority whose primary key is at hand.
pub struct Owned {
    pub site: Site,
    pub keyring: Keyring,
    pub primary: Primary,
}

impl PrimaryKey {
    pub fn unlock(&self, path: &Path, keyring: &Keyring) -> Result<Primary> {
        Primary::load(path, keys::certificate(keyring), || prompt::password(self.password_file.as_deref()))
    }

    pub fn own(&self, site: Site, keyring: Keyring) -> Result<Owned> {
        let path = self.primary_key.clone().unwrap_or(site.folder.primary_key());
        Ok(Owned { primary: self.unlock(&path, &keyring)?, site, keyring })
    }
}

impl Owner {
    pub fn open(&self) -> Result<Owned> {
        self.open_site(self.dir.open()?)
    }

    /// The journal comes first, so that no other command adds a key after the certificate is read.
    pub fn open_with_journal(&self) -> Result<(Owned, Journal)> {
        let site = self.dir.open()?;
        let journal = Journal::open(&site.folder)?;
        Ok((self.open_site(site)?, journal))
    }

    fn open_site(&self, site: Site) -> Result<Owned> {
        // Whatever would refuse the change should do so before a device is touched.
        let keyring = site.transact(|transaction| {
            transaction.now()?;
            keys::merged(transaction.store, &site.folder)
        })?;
        let log_key = LogSigner::load(&site.folder.log_key())?.public;
        if let Some(successor) = keys::successor(&keyring, log_key.origin()) {
            bail!(
                "{successor} has succeeded this log, which must never sign again: `serve --read-only` keeps it online"
            );
        }
        self.secret.own(site, keyring)
    }
}

impl Owned {
    /// Makes a key and its files, for the command that the journal is to know as `command`.
    pub fn make(&self, args: &NewKey, command: &str, leaving: Option<&String>, journal: &mut Journal) -> Result<Made> {
        let primary = keys::certificate(&self.keyring).primary();
        ensure!(primary.revocation().is_none(), identity::PRIMARY_REVOKED);
        let recipe = Recipe { primary: primary.public(), now: time::now(), existing: &self.keyring, leaving };
        self.ensure_writable()?;
        let made = args.make(&recipe, journal)?;
        let change = Change { command: command.into(), key: made.fingerprint(), leaving: leaving.cloned() };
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
    pub fn change(&mut self, work: impl FnOnce(&mut Amendment<'_, '_>) -> Result<()>) -> Result<()> {
        self.change_by(self.site.clock(), work)
    }

    /// See [`Site::transact_by`].
    pub fn change_by(
        &mut self,
        clock: Arc<Clock>,
        work: impl FnOnce(&mut Amendment<'_, '_>) -> Result<()>,
    ) -> Result<()> {
        self.keyring = self.site.transact_by(clock, |transaction| {
            let folder = &self.site.folder;
            let mut keyring = keys::take_up(transaction, folder)?;
            work(&mut Amendment { transaction, primary: &mut self.primary, keyring: &mut keyring, folder })?;
            keys::publish(transaction, &keyring)?;
            Ok(keyring)
        })?;
        keys::write_certificate(&self.site.folder, &self.keyring)
    }

    pub fn choose(&self, which: &Which) -> Result<String> {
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
}
