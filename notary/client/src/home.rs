//! The folder in which the client remembers things: pins, sessions, checkpoints and the monitor's state.

use crate::error::{Error, Result};
use std::path::PathBuf;
use tsa_core::digest::Digest;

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

    pub fn token_keys(&self, fingerprint: &str) -> Result<PathBuf> {
        Ok(self.folder("token-keys")?.join(fingerprint))
    }

    pub fn session(&self, server: &str) -> Result<PathBuf> {
        Ok(self.folder("sessions")?.join(file_name(server)))
    }

    pub fn checkpoints(&self, fingerprint: &str) -> Result<PathBuf> {
        Ok(self.folder("checkpoints")?.join(fingerprint))
    }

    pub fn monitor(&self, fingerprint: &str) -> Result<PathBuf> {
        Ok(self.folder("monitor")?.join(fingerprint))
    }

    fn folder(&self, name: &str) -> Result<PathBuf> {
        Ok(self.0.as_ref().ok_or(Error::NoHome)?.join(name))
    }
}

/// The name of a log's file. The server chooses the origin, which can hold slashes and be of any length.
pub(crate) fn origin_file(origin: &str, suffix: &str) -> String {
    const LONGEST: usize = 200;
    let mut name = file_name(origin);
    if name.len() > LONGEST {
        // No shorter origin's name begins with this character.
        name = format!("={}", hex::encode(Digest::of(origin.as_bytes()).as_bytes()));
    }
    name + suffix
}

/// What the names of one proof's files share, so that no proof replaces another.
pub(crate) fn proof_name(content: impl AsRef<[u8]>) -> String {
    hex::encode(&Digest::of(content.as_ref()).as_bytes()[..8])
}

fn file_name(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
