//! What the commands for token keys share: the root's key, and the log's lock.

use super::owner::{Owned, PrimaryKey};
use super::remove::settle_account;
use crate::provision::tokens::{crl_url, make_root};
use crate::terminal::{note, prompt, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::time;
use pgp_notary_files::secret;
use pgp_notary_log::Transaction;
use pgp_notary_server::clock::Clock;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::tokens::root::Root;
use pgp_notary_server::keys::tokens::{End, TokenKey, TokenKeys, revocations};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tsa_core::x509::Crl;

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

    /// The authority's root, which has remembered the folder's CRL too.
    pub fn of(&self, owned: &Owned, secret: &PrimaryKey) -> Result<Root> {
        let wanted = owned.tokens.root.as_ref().context("this authority has no root of its own")?;
        let path = self.path(&owned.site.folder, secret);
        let mut root = self.unlock(&path, secret)?;
        ensure!(
            root.certificate == *wanted,
            "{} is not the key of this authority's root, {}",
            path.display(),
            wanted.subject()
        );
        if let Ok(Some(crl)) = revocations::of_folder(&owned.site.folder) {
            root.remember(&crl);
        }
        Ok(root)
    }

    /// A root for a log that has none, or is to have another. It is new unless there is a key
    /// already: that of an interrupted run, or of the log before this one.
    pub fn establish(&self, owned: &mut Owned, secret: &PrimaryKey) -> Result<Root> {
        // The folder's CRL is about to be replaced.
        owned.change_tokens(owned.site.clock(), |_, _| Ok(()))?;
        let folder = &owned.site.folder;
        let path = self.root_key.clone().unwrap_or(folder.root_key());
        if self.root_key.is_none() && !path.exists() {
            ensure!(self.crl.is_none(), "--crl needs the key of its root: give --root-key");
            let password = secret.password_file.as_deref().map(secret::from_file).transpose()?;
            return make_root(folder, &owned.origin()?, password.as_ref());
        }
        let mut root = self.unlock(&path, secret)?;
        ensure!(
            owned.tokens.root.as_ref() != Some(&root.certificate),
            "{} is the key of the root that is to be replaced: move it away first",
            path.display()
        );
        let has_folders = folders_crl(folder).is_some_and(|crl| root.remember(&crl));
        ensure!(
            has_folders || self.crl.is_some(),
            "a new CRL of this root must not take back a revocation: name its last one with --crl FILE"
        );
        Ok(root)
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
        // The change is made, and these are only copies.
        if let Err(error) = revocations::write_files(&self.site.folder, &self.tokens) {
            note!("warning: {error:#}");
        }
        Ok(())
    }

    /// Renews the CRL in the folder's copy alone, since no fault of the log may stand in the way.
    pub fn renew_crl_without_log(
        &mut self,
        root: &mut Root,
        next_update: Option<u64>,
        cause: &anyhow::Error,
    ) -> Result<()> {
        self.tokens.crl = Some(revocations::next(&self.tokens, root, time::now(), next_update)?);
        revocations::write_files(&self.site.folder, &self.tokens).context(
            "neither the log nor the folder can be written: `key revoke --rfc3161 --certificate` needs no folder",
        )?;
        note!("warning: this is not in the log yet: {cause:#}");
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
        revocations::write_files(folder, &self.tokens)?;
        say!("Root: {}", folder.root().display());
        if folder.root_key().exists() {
            note!("Move {} offline: the server does not need it.", folder.root_key().display());
        }
        if crl_url(&self.site.settings)?.is_none() {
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

/// No fault of this copy may stand in the way of a revocation.
fn folders_crl(folder: &Folder) -> Option<Crl> {
    revocations::of_folder(folder).inspect_err(|error| note!("warning: passing over {error:#}")).ok()?
}
