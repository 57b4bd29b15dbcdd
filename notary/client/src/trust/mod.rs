//! Which authorities are believed offline.

use crate::config::Config;
use crate::error::{Error, Result};
use crate::pins::Pins;
use tsa_core::certificate::Keyring;

impl Config {
    /// The authorities that are trusted offline: those of [`trust`](Self::trust), or else those
    /// pinned for the named servers, or else the only one that is pinned.
    pub fn authorities(&self) -> Result<Keyring> {
        if let Some(trusted) = &self.trusted {
            return Ok(trusted.clone());
        }
        let pinned =
            if self.servers.is_empty() { self.pins().only()? } else { self.pins().of(&self.named_servers()?)? };
        if pinned.is_empty() {
            return Err(Error::NoAuthority);
        }
        Ok(pinned)
    }

    pub(crate) fn pins(&self) -> Pins {
        Pins { home: self.home.clone(), progress: self.progress.clone() }
    }
}
