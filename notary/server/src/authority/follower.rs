//! Following what others change: the log, its files, and the folder's certificate. It has a thread
//! of its own, since a database that is frozen holds it up.

use super::upkeep::TICK;
use super::{Authority, Mode};
use crate::keys;
use anyhow::Result;
use pgp_notary_log::store::Files;
use pgp_notary_log::{Job, Writer};
use std::sync::Arc;
use std::thread;

pub struct Follower {
    authority: Arc<Authority>,
    files: Files,
    /// The folder's certificate as it was last taken up.
    certificate: Vec<u8>,
    last_warning: String,
}

impl Follower {
    pub fn new(authority: Arc<Authority>) -> Self {
        let files = authority.log.location().address.files();
        Self { authority, files, certificate: Vec::new(), last_warning: String::new() }
    }

    pub fn run(mut self) {
        while !self.authority.is_stopping() {
            self.follow_log();
            self.follow_certificate();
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

    fn follow_certificate(&mut self) {
        let Ok(present) = std::fs::read(self.authority.folder.certificate()) else { return };
        if present == self.certificate {
            return;
        }
        match self.take_up() {
            Ok(()) => (self.certificate, self.last_warning) = (present, String::new()),
            Err(error) => {
                let warning = format!("cannot take up the folder's certificate: {error:#}");
                if warning != self.last_warning {
                    tracing::warn!("{warning}");
                }
                self.last_warning = warning;
            }
        }
    }

    fn take_up(&self) -> Result<()> {
        let Authority { folder, log, clock, keys, mode, .. } = &*self.authority;
        let current = &keys.current().keyring;
        let merged = keys::with_folders(current.clone(), folder)?;
        if keys::certificate(&merged).to_packets() == keys::certificate(current).to_packets() {
            return Ok(());
        }
        if *mode == Mode::ReadOnly {
            log.commit_blocking(Job::Change(Box::new(|transaction| {
                transaction.announce();
                Ok(true)
            })))?;
        } else {
            // In a transaction of the sequencer's, the key could still sign after the event that ends it.
            let mut writer = Writer::open(log.location().clone(), &folder.released(), clock.clone())?;
            writer.transact(|transaction| keys::take_up(transaction, folder))?;
        }
        log.submit(Job::Probe);
        tracing::info!("took up the changes in {}", folder.certificate().display());
        Ok(())
    }
}
