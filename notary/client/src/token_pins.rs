//! Pinning an authority's token keys, and keeping those pins up to date.

use crate::client::Client;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::token_keys::{TokenKeys, Unproven};
use std::path::PathBuf;
use tsa_core::certificate::Keyring;
use tsa_core::x509::Trust;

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
    pub(crate) fn read_token_keys(&mut self) -> Result<Vec<Unproven<Error>>> {
        self.load_token_pins()?;
        let events = self.token_keys.read_events(&mut &self.connection, self.authority.keyring());
        let crl = self.token_keys.read_crls(&mut &self.connection);
        if self.token_pins().is_some() && !self.is_unpinned()? {
            match self.keep_token_pins() {
                Ok(()) => self.token_keys.forget_news(),
                Err(cause) => self.tell_of_unsaved_token_keys(cause),
            }
        }
        // A server can withhold its CRL anyway, so the lack of one stops no work.
        if let (Ok(_), Err(cause)) = (&events, crl) {
            self.connection.config.progress.tell(Progress::LeftOut(&Error::StaleTokenKeys(Box::new(cause))));
        }
        events
    }

    /// Takes in what has been pinned, by any program.
    pub(crate) fn load_token_pins(&mut self) -> Result<()> {
        match self.token_pins() {
            Some(folder) => self.token_keys.load(&folder),
            None => Ok(()),
        }
    }

    pub(crate) fn keep_token_pins(&self) -> Result<()> {
        match self.token_pins() {
            Some(folder) => self.token_keys.save(&folder),
            None => Ok(()),
        }
    }

    fn tell_of_unsaved_token_keys(&mut self, cause: Error) {
        let mut stored = TokenKeys::default();
        if let Some(folder) = self.token_pins() {
            // What cannot be read counts as not saved.
            let _ = stored.load(&folder);
        }
        let revoked = self.token_keys.revoked().difference(&stored.revoked()).cloned().collect();
        self.tell_of_unsaved(&Error::not_saved(self.authority.fingerprint(), revoked, cause));
    }

    fn token_pins(&self) -> Option<PathBuf> {
        self.connection.config.token_pins(&self.authority.fingerprint())
    }
}
