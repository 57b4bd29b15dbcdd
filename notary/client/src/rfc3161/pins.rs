//! The token keys that the client remembers for each authority: the receipts of their events, and CRLs.
//!
//! Each has a file of its own, which only an equal one replaces. So two programs at once lose
//! nothing that the other saw.

use super::event::Event;
use super::keys::{CRL_SUFFIX, TokenKeys, Unproven};
use crate::client::Client;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::suffix;
use pgp_notary_files as files;
use std::io;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::log::Receipt;
use tsa_core::x509::{Crl, Trust};

impl Config {
    /// The token keys that are pinned for these authorities. A damaged pin may have been a
    /// revocation, so none of that authority's keys counts then.
    pub(crate) fn pinned_token_keys(&self, authorities: &Keyring) -> Trust {
        let mut trust = Trust::default();
        for certificate in authorities.certificates() {
            let Some(folder) = self.token_pins(&certificate.primary().fingerprint()) else { continue };
            let mut keys = TokenKeys::default();
            match keys.load(&folder) {
                Ok(()) => keys.add_to(&mut trust, authorities),
                Err(error) => self.progress.tell(Progress::LeftOut(&error)),
            }
        }
        trust
    }

    /// None without a home, and under [`Config::trust`], which leaves the home alone.
    fn token_pins(&self, fingerprint: &str) -> Option<PathBuf> {
        if self.trusted.is_some() {
            return None;
        }
        self.home.token_keys(fingerprint).ok()
    }
}

impl Client {
    /// Brings the pinned token keys up to date, if there are any. The caller may want no token,
    /// so a failure is only told.
    pub(crate) fn refresh_token_pins(&mut self) {
        if !self.token_pins().is_some_and(|folder| folder.exists()) {
            return;
        }
        let mut errors = Vec::new();
        match self.read_token_keys() {
            Ok(unproven) => errors.extend(unproven.into_iter().filter(|it| it.claim.revokes).map(|it| it.cause)),
            // Not logged in. The CRL is public, and has been read.
            Err(Error::Refused { status: 401 | 403, .. }) => {}
            Err(error) => errors.push(error),
        }
        for cause in errors {
            self.connection.config.progress.tell(Progress::LeftOut(&Error::StaleTokenKeys(Box::new(cause))));
        }
    }

    /// Reads the log's events and its CRL. An authority that has a pin takes what they say at
    /// once: a revocation must not be lost with work that fails.
    pub(super) fn read_token_keys(&mut self) -> Result<Vec<Unproven<Error>>> {
        self.load_token_pins()?;
        let events = self.token_keys.read_events(&mut &self.connection, self.authority.keyring());
        let crl = self.token_keys.read_crl(&mut &self.connection);
        if self.token_pins().is_some() && !self.is_unpinned()? {
            self.keep_token_pins()?;
            self.token_keys.news.clear();
        }
        // A server can withhold its CRL anyway, so the lack of one stops no work.
        if let (Ok(_), Err(cause)) = (&events, crl) {
            self.connection.config.progress.tell(Progress::LeftOut(&Error::StaleTokenKeys(Box::new(cause))));
        }
        events
    }

    /// Takes in what has been pinned, by any program.
    pub(super) fn load_token_pins(&mut self) -> Result<()> {
        match self.token_pins() {
            Some(folder) => self.token_keys.load(&folder),
            None => Ok(()),
        }
    }

    pub(crate) fn keep_token_pins(&self) -> Result<()> {
        let Some(folder) = self.token_pins() else { return Ok(()) };
        // Revocations go first, so that an interruption leaves no revoked key trusted.
        let mut news: Vec<_> = self.token_keys.news.iter().collect();
        news.sort_by_key(|(file, _)| self.token_keys.only_vouches(file));
        for (file, bytes) in news {
            files::make_private_folder(&folder)?;
            files::replace(&folder.join(file), files::PUBLIC, bytes)?;
        }
        Ok(())
    }

    fn token_pins(&self) -> Option<PathBuf> {
        self.connection.config.token_pins(&self.authority.fingerprint())
    }
}

impl TokenKeys {
    /// Adds the files of a folder that are not known yet.
    fn load(&mut self, folder: &Path) -> Result<()> {
        let cannot = |cause| files::Error::Read(folder.into(), cause);
        let entries = match folder.read_dir() {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(()),
            entries => entries.map_err(cannot)?,
        };
        for entry in entries {
            let entry = entry.map_err(cannot)?;
            let (path, file) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            if let Some(name) = file.strip_suffix(suffix::RECEIPT)
                && !self.events.contains_key(name)
            {
                let event = Receipt::parse(&files::read(&path)?).ok().and_then(Event::read);
                let event = event.filter(|event| event.claim.name == name).ok_or_else(|| damaged(&path))?;
                self.events.insert(name.into(), event);
            } else if let Some(name) = file.strip_suffix(CRL_SUFFIX)
                && !self.crls.contains_key(name)
            {
                self.crls.insert(name.into(), Crl::from_der(&files::read(&path)?).map_err(|_| damaged(&path))?);
            }
        }
        Ok(())
    }

    /// Whether a file holds an event that revokes nothing.
    fn only_vouches(&self, file: &str) -> bool {
        let event = file.strip_suffix(suffix::RECEIPT).and_then(|name| self.events.get(name));
        event.is_some_and(|event| !event.claim.revokes)
    }
}

fn damaged(path: &Path) -> Error {
    let cause = "no pinned token key counts until you remove it, and contact the server again".into();
    Error::DamagedState { path: path.into(), cause }
}
