//! Following what others change: the log, its files, and the folder's certificate and CRL. It has a
//! thread of its own, since a database that is frozen holds it up.

use super::upkeep::TICK;
use super::{Authority, Mode};
use crate::keys;
use crate::keys::tokens::{TokenKeys, revocations};
use anyhow::Result;
use pgp_notary_log::store::Files;
use pgp_notary_log::{Job, Transaction};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

pub struct Follower {
    authority: Arc<Authority>,
    files: Files,
    certificate: Watched,
    crl: Watched,
}

/// A file in the folder, by which the operator can hand in a revocation.
struct Watched {
    path: PathBuf,
    /// As it was last taken up.
    content: Vec<u8>,
    last_warning: String,
}

impl Follower {
    pub fn new(authority: Arc<Authority>) -> Self {
        let files = authority.log.location().address.files();
        let (certificate, crl) = (Watched::at(authority.folder.certificate()), Watched::at(authority.folder.crl()));
        Self { authority, files, certificate, crl }
    }

    pub fn run(mut self) {
        while !self.authority.is_stopping() {
            self.follow_log();
            self.certificate.follow("certificate", || take_up_certificate(&self.authority));
            self.crl.follow("CRL", || take_up_crl(&self.authority));
            thread::park_timeout(TICK);
        }
    }

    /// Only a commit shows whether the trouble is the log's.
    fn follow_log(&mut self) {
        let log = &self.authority.log;
        let files = log.location().address.files();
        if files != self.files || (log.catch_up().is_err() && log.pending() == 0) {
            log.submit(Job::Probe);
        }
        self.files = files;
    }
}

impl Watched {
    fn at(path: PathBuf) -> Self {
        Self { path, content: Vec::new(), last_warning: String::new() }
    }

    fn follow(&mut self, what: &str, take_up: impl FnOnce() -> Result<()>) {
        let Ok(present) = std::fs::read(&self.path) else { return };
        if present == self.content {
            return;
        }
        match take_up() {
            Ok(()) => (self.content, self.last_warning) = (present, String::new()),
            Err(error) => {
                let warning = format!("cannot take up the folder's {what}: {error:#}");
                if warning != self.last_warning {
                    tracing::warn!("{warning}");
                }
                self.last_warning = warning;
            }
        }
    }
}

fn take_up_certificate(authority: &Authority) -> Result<()> {
    let (folder, current) = (&authority.folder, &authority.keys.current().keyring);
    let merged = keys::with_folders(current.clone(), folder)?;
    if keys::certificate(&merged).to_packets() == keys::certificate(current).to_packets() {
        return Ok(());
    }
    change(authority, &folder.certificate(), |transaction| keys::take_up(transaction, folder).map(drop))
}

fn take_up_crl(authority: &Authority) -> Result<()> {
    let path = authority.folder.crl();
    let crl = revocations::read(&path)?;
    let mut tokens = authority.log.read(TokenKeys::load)?;
    if revocations::is_news(&tokens, &crl) {
        change(authority, &path, |transaction| {
            let mut tokens = TokenKeys::load(transaction.store)?;
            revocations::take_up(transaction, &mut tokens, &crl)
        })?;
        revocations::show(&mut tokens, &crl);
    }
    if let Err(error) = revocations::ensure_served(&tokens, &crl) {
        tracing::warn!("{error}");
    }
    Ok(())
}

/// A read-only server stores nothing, and only reads its keys again.
fn change(authority: &Authority, source: &Path, work: impl FnOnce(&mut Transaction<'_>) -> Result<()>) -> Result<()> {
    let Authority { log, mode, .. } = authority;
    if *mode == Mode::ReadOnly {
        log.commit_blocking(Job::Change(Box::new(|transaction| {
            transaction.announce();
            Ok(true)
        })))?;
    } else {
        // In a transaction of the sequencer's, the key could still sign after the event that ends it.
        authority.own_writer()?.transact(work)?;
    }
    log.submit(Job::Probe);
    tracing::info!("took up the changes in {}", source.display());
    Ok(())
}
