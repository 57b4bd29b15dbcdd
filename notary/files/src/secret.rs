//! PINs, passwords and tokens: from a file or a systemd credential, never an argument.

use crate::{Error, Result};
use secrecy::SecretString;
use std::path::{Path, PathBuf};
use zeroize::Zeroizing;

/// The first line of a file, however an editor saved it.
pub fn from_file(path: &Path) -> Result<SecretString> {
    let bytes = Zeroizing::new(crate::read(path)?);
    let text = Zeroizing::new(tsa_core::input::decode_text(&bytes).into_owned());
    let line = text.split(['\r', '\n']).next().unwrap_or_default();
    if line.is_empty() {
        return Err(Error::NoSecret(path.into()));
    }
    Ok(line.into())
}

/// The file of the systemd credential `name`, if the service was given it.
pub fn credential(name: &str) -> Option<PathBuf> {
    let path = Path::new(&std::env::var_os("CREDENTIALS_DIRECTORY")?).join(name);
    let is_given = path.metadata().is_ok_and(|file| file.len() > 0);
    is_given.then_some(path)
}
