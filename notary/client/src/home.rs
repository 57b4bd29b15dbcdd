//! The folder in which the client remembers things: pins, sessions and the monitor's state.

use crate::error::{Error, Result};
use std::path::PathBuf;

/// A user without a home folder can still do all that needs none.
#[derive(Clone)]
pub(crate) struct Home(Option<PathBuf>);

impl Home {
    pub fn at(path: PathBuf) -> Self {
        Self(Some(path))
    }

    /// `$XDG_CONFIG_HOME/pgp-notary`.
    pub fn of_user() -> Self {
        let base = match std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from) {
            Some(path) if path.is_absolute() => Some(path),
            _ => std::env::home_dir().map(|home| home.join(".config")),
        };
        Self(base.map(|base| base.join("pgp-notary")))
    }

    pub fn pins(&self) -> Result<PathBuf> {
        self.folder("pins")
    }

    pub fn pin(&self, server: &str) -> Result<PathBuf> {
        Ok(self.pins()?.join(file_name(server)))
    }

    pub fn session(&self, server: &str) -> Result<PathBuf> {
        Ok(self.folder("sessions")?.join(file_name(server)))
    }

    pub fn monitor(&self, fingerprint: &str) -> Result<PathBuf> {
        Ok(self.folder("monitor")?.join(fingerprint))
    }

    fn folder(&self, name: &str) -> Result<PathBuf> {
        Ok(self.0.as_ref().ok_or(Error::NoHome)?.join(name))
    }
}

fn file_name(server: &str) -> String {
    url::form_urlencoded::byte_serialize(server.as_bytes()).collect()
}
