//! The folder in which the client remembers things: authorities, pins, sessions, checkpoints and the monitor's state.

use crate::error::{Error, Result};
use pgp_notary_files as files;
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

    /// Fails if there is none.
    pub fn demand(&self) -> Result<()> {
        self.pins().map(drop)
    }

    pub fn added(&self) -> Result<PathBuf> {
        self.folder("authorities")
    }

    pub fn removed(&self) -> Result<PathBuf> {
        self.folder("removed")
    }

    /// Whether the user has chosen among authorities, so that a pin counts only for a named server.
    /// The mark is the folder of the added ones, so no harm to a file in it brings a pin back.
    pub fn has_chosen(&self) -> bool {
        self.added().is_ok_and(|folder| folder.symlink_metadata().is_ok())
    }

    pub fn mark_chosen(&self) -> Result<()> {
        let folder = self.added()?;
        files::make_private_folder(&folder).map_err(Error::unwritable_home)?;
        files::sync(files::parent(&folder)).map_err(|cause| Error::unwritable_home(files::Error::Create(folder, cause)))
    }

    /// It does nothing unless the folder is empty. A mark that stays only trusts less.
    pub fn unmark_chosen(&self) {
        if let Ok(folder) = self.added() {
            let _ = std::fs::remove_dir(folder);
        }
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

/// The address that a pin's file is named after.
pub(crate) fn address_of(file_name: &str) -> String {
    url::form_urlencoded::parse(file_name.as_bytes()).map(|(text, _)| text).collect()
}

pub(crate) fn file_name(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}
