//! What the commands for token keys share: the root's key, and the log's lock.

use super::owner::{Owned, PrimaryKey};
use super::remove::settle_account;
use crate::provision::tokens::{public_url, root_key_advice};
use crate::terminal::{note, prompt, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::time;
use pgp_notary_files::{self as files, secret};
use pgp_notary_log::Transaction;
use pgp_notary_server::clock::Clock;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::tokens::root::Root;
use pgp_notary_server::keys::tokens::{End, TokenKey, TokenKeys, revocations};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tsa_core::x509::{Certificate, Crl};

#[derive(clap::Args)]
pub struct RootKey {
    /// The file of the root's key [default: rfc3161-root-key.asc, beside the primary key or in DIR]
    #[arg(long, value_name = "FILE")]
    pub root_key: Option<PathBuf>,
    /// A CRL of that root, whose revocations the new one must keep
    #[arg(long, value_name = "FILE")]
    pub crl: Option<PathBuf>,
}

impl RootKey {
    pub fn ensure_unused(&self) -> Result<()> {
        ensure!(
            self.root_key.is_none() && self.crl.is_none(),
            "--root-key and --crl are for token keys: add --rfc3161"
        );
        Ok(())
    }

    /// The root at `path`, which has remembered the CRL that was named.
    pub fn unlock(&self, path: &Path, secret: &PrimaryKey) -> Result<Root> {
        ensure!(
            path.exists(),
            "the root's key is not at {}: if it is kept offline, name it with --root-key FILE; if it is lost, `key add --rfc3161 --new-root` makes another",
            path.display()
        );
        let mut root = Root::load(path, || prompt::password(secret.password_file.as_deref()))?;
        if let Some(file) = &self.crl {
            let is_its_own = root.remember(&revocations::read(file)?);
            ensure!(is_its_own, "{} is not a CRL of {}", file.display(), root.certificate.subject());
        }
        Ok(root)
    }

    /// The key of `wanted`.
    pub fn of(&self, wanted: &Certificate, folder: &Folder, secret: &PrimaryKey) -> Result<Root> {
        let path = self.path(folder, secret);
        let mut root = self.unlock(&path, secret)?;
        ensure!(root.certificate == *wanted, "{} is not the key of the root {}", path.display(), wanted.subject());
        remember_copies(&mut root, folder);
        Ok(root)
    }

    /// The root whose CRL is to be renewed. Only by naming it does one get any but the one in use.
    pub fn for_crl(&self, Owned { site, tokens, .. }: &Owned, secret: &PrimaryKey) -> Result<Root> {
        let Some(path) = &self.root_key else {
            return self.of(tokens.root().context("this authority has no root of its own")?, &site.folder, secret);
        };
        let mut root = self.unlock(path, secret)?;
        self.ensure_last_crl(&mut root, &site.folder, tokens).with_context(|| path.display().to_string())?;
        Ok(root)
    }

    /// A root for a log that has none, or is to have another. It is new unless there is a key
    /// already: that of an interrupted run, or of the log before this one.
    pub fn establish(&self, owned: &mut Owned, secret: &PrimaryKey) -> Result<Root> {
        let folder = &owned.site.folder;
        let path = self.root_key.clone().unwrap_or(folder.root_key());
        if self.root_key.is_none() && !path.exists() {
            ensure!(self.crl.is_none(), "--crl needs the key of its root: give --root-key");
            return owned.make_root(secret);
        }
        let mut root = self.unlock(&path, secret)?;
        // The root that is being replaced, or an earlier log's, may be stolen.
        let is_named = self.root_key.is_some() || self.crl.is_some();
        ensure!(
            owned.tokens.is_unused(&root.certificate) || (is_named && owned.tokens.roots.is_empty()),
            "{} is the key of an earlier root: move it away first",
            path.display()
        );
        self.ensure_last_crl(&mut root, folder, &owned.tokens).with_context(|| path.display().to_string())?;
        Ok(root)
    }

    /// A root from elsewhere may have revoked keys that this log does not know.
    fn ensure_last_crl(&self, root: &mut Root, folder: &Folder, tokens: &TokenKeys) -> Result<()> {
        let has_folders = remember_copies(root, folder);
        let is_known = tokens.roots.contains(&root.certificate) || tokens.crl_of(&root.certificate).is_some();
        ensure!(
            is_known || has_folders || self.crl.is_some(),
            "{} is not a root of this log. If it is an earlier log's, name its last CRL with --crl FILE, since a new one must not take back a revocation",
            root.certificate.subject()
        );
        Ok(())
    }

    fn path(&self, folder: &Folder, secret: &PrimaryKey) -> PathBuf {
        let offline = secret.primary_key.as_deref().and_then(Path::parent).map(|place| Folder::at(place).root_key());
        self.root_key.clone().or(offline.filter(|path| path.exists())).unwrap_or(folder.root_key())
    }
}

impl Owned {
    /// Changes the token keys under the log's lock. No server logs anything after that without
    /// first reading the change.
    pub fn change_tokens(
        &mut self,
        clock: Arc<Clock>,
        work: impl FnOnce(&mut Transaction<'_>, &mut TokenKeys) -> Result<()>,
    ) -> Result<()> {
        let crl = folders_crl(&self.site.folder);
        self.tokens = self.site.transact_by(clock, |transaction| {
            let mut keys = TokenKeys::load(transaction.store)?;
            if let Some(crl) = &crl {
                revocations::take_up(transaction, &mut keys, crl)?;
            }
            work(transaction, &mut keys)?;
            Ok(keys)
        })?;
        self.write_copies();
        Ok(())
    }

    /// The change is made by now, and these are only copies.
    fn write_copies(&self) {
        if let Err(error) = revocations::write_files(&self.site.folder, &self.tokens) {
            note!("warning: {error:#}");
        }
    }

    /// Its first CRL is stored before its key is written, so that an interrupted command can go on with both.
    fn make_root(&mut self, secret: &PrimaryKey) -> Result<Root> {
        let password = secret.password_file.as_deref().map(secret::from_file).transpose()?;
        let (mut root, text) = Root::generate(&self.origin()?, password.as_ref(), time::now())?;
        self.change_tokens(self.site.clock(), |transaction, keys| {
            keys.note_made(transaction, &root.certificate)?;
            revocations::renew(transaction, keys, &mut root, transaction.now()? / 1000, None)
        })?;
        files::create(&self.site.folder.root_key(), files::SECRET, text)?;
        Ok(root)
    }

    /// Puts `crl` into the folder's copy alone, since no fault of the log may stand in the way.
    pub fn hand_in_crl(&mut self, crl: &Crl, cause: &anyhow::Error) -> Result<()> {
        note!("warning: this is not in the log yet: {cause:#}");
        revocations::write_copy(&self.site.folder, &self.tokens, crl)
            .context("the folder does not take it either (`key revoke --rfc3161 --certificate` needs none)")?;
        revocations::show(&mut self.tokens, crl);
        note!("Publish {}, which has it. A server takes it up as soon as it can.", self.site.folder.crl().display());
        Ok(())
    }

    /// Says what a new token key still needs.
    pub fn introduce(&self, key: &TokenKey) -> Result<()> {
        let folder = &self.site.folder;
        if key.chain.is_empty() {
            note!(
                "It signs nothing yet: give the output of `pgp-notary key csr` to the CA, and its answer to `key import-certificate`."
            );
            return Ok(());
        }
        self.write_copies();
        say!("Root: {}", folder.root().display());
        if let Some(advice) = root_key_advice(folder, &self.tokens) {
            note!("{advice}.");
        }
        if public_url(&self.site.settings)?.is_none() {
            note!("Without public_url, its certificate does not say where the CRL is.");
        }
        Ok(())
    }
}

/// Ends a key, unless it has already ended as strongly. `counter` is its card's last reading.
pub fn end(
    transaction: &mut Transaction<'_>,
    keys: &mut TokenKeys,
    fingerprint: &str,
    end: End,
    counter: Option<u32>,
) -> Result<()> {
    let key = keys.find(fingerprint).with_context(|| format!("there is no token key {fingerprint}"))?;
    if key.end >= Some(end) {
        return Ok(());
    }
    if let Some(counter) = counter {
        settle_account(transaction, fingerprint, counter)?;
    }
    keys.log(transaction, key.ending(end))
}

/// Tells whether the folder has a CRL of this root.
fn remember_copies(root: &mut Root, folder: &Folder) -> bool {
    let copies =
        [revocations::of_folder(folder).ok().flatten(), revocations::of_earlier_root(folder, &root.certificate)];
    let mut has_one = false;
    for crl in copies.iter().flatten() {
        has_one |= root.remember(crl);
    }
    has_one
}

/// No fault of this copy may stand in the way of a revocation.
fn folders_crl(folder: &Folder) -> Option<Crl> {
    revocations::of_folder(folder).inspect_err(|error| note!("warning: passing over {error:#}")).ok()?
}
