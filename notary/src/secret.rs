//! PINs, passwords and tokens: from a file, a systemd credential or a prompt, never an argument.

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::*;
use pgp_notary_card::SecretString;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use zeroize::Zeroizing;

/// The first line of a file, however an editor saved it.
pub fn from_file(path: &Path) -> Result<SecretString> {
    let bytes = Zeroizing::new(crate::files::read(path)?);
    let text = Zeroizing::new(tsa_core::input::decode_text(&bytes).into_owned());
    let line = text.split(['\r', '\n']).next().unwrap_or_default();
    ensure!(!line.is_empty(), "the first line of {} is empty", path.display());
    Ok(line.into())
}

/// The file of the systemd credential `name`, if the service was given it.
pub fn credential(name: &str) -> Option<PathBuf> {
    let path = Path::new(&std::env::var_os("CREDENTIALS_DIRECTORY")?).join(name);
    path.metadata().is_ok_and(|file| file.len() > 0).then_some(path)
}

/// From `file`, or else from a prompt on a terminal. `flag` is the way to name a file.
pub fn obtain(file: Option<&Path>, what: &str, flag: &str) -> Result<SecretString> {
    if let Some(file) = file {
        return from_file(file);
    }
    if !std::io::stdin().is_terminal() {
        bail!("the {what} is needed and there is no terminal to ask on: give {flag} FILE");
    }
    let typed = rpassword::prompt_password(format!("Enter the {what}: ")).context("cannot read from the terminal")?;
    ensure!(!typed.is_empty(), "no {what} was entered");
    Ok(typed.into())
}

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut octets = [0; N];
    sequoia_openpgp::crypto::random(&mut octets)?;
    Ok(octets)
}

/// 256 random bits as text.
pub fn random_token() -> Result<String> {
    Ok(BASE64_URL_SAFE_NO_PAD.encode(random::<32>()?))
}
