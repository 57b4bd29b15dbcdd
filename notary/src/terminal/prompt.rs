//! Asking a person for a PIN or a password.

use anyhow::{Context, Result, bail, ensure};
use pgp_notary_card::SecretString;
use pgp_notary_files::secret;
use std::io::IsTerminal;
use std::path::Path;

pub fn pin(file: Option<&Path>) -> Result<SecretString> {
    obtain(file, "PIN", "--pin-file")
}

#[cfg(feature = "pcsc")]
pub fn admin_pin(file: Option<&Path>) -> Result<SecretString> {
    obtain(file, "card's admin PIN", "--admin-pin-file")
}

pub fn password(file: Option<&Path>) -> Result<SecretString> {
    obtain(file, "key's password", "--password-file")
}

/// From `file`, or else from a prompt on a terminal. `flag` is the way to name a file.
fn obtain(file: Option<&Path>, what: &str, flag: &str) -> Result<SecretString> {
    if let Some(file) = file {
        return Ok(secret::from_file(file)?);
    }
    if !std::io::stdin().is_terminal() {
        bail!("the {what} is needed and there is no terminal to ask on: give {flag} FILE");
    }
    let typed = rpassword::prompt_password(format!("Enter the {what}: ")).context("cannot read from the terminal")?;
    ensure!(!typed.is_empty(), "no {what} was entered");
    Ok(typed.into())
}
