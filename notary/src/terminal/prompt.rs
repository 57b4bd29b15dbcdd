//! Asking a person for a PIN or a password.

use anyhow::{Context, Result, bail, ensure};
use pgp_notary_card::SecretString;
use pgp_notary_files::secret;
use pgp_notary_server::keys::pin;
use std::io::IsTerminal;
use std::path::Path;

pub fn pin(file: Option<&Path>) -> Result<SecretString> {
    file.map_or_else(|| ask("PIN", "--pin-file"), pin::from_file)
}

#[cfg(feature = "pcsc")]
pub fn admin_pin(file: Option<&Path>) -> Result<SecretString> {
    file.map_or_else(|| ask("card's admin PIN", "--admin-pin-file"), pin::from_file)
}

pub fn password(file: Option<&Path>) -> Result<SecretString> {
    match file {
        Some(file) => Ok(secret::from_file(file)?),
        None => ask("key's password", "--password-file"),
    }
}

/// Prompts on a terminal. `flag` is the way to name a file instead.
fn ask(what: &str, flag: &str) -> Result<SecretString> {
    if !std::io::stdin().is_terminal() {
        bail!("the {what} is needed and there is no terminal to ask on: give {flag} FILE");
    }
    let typed = rpassword::prompt_password(format!("Enter the {what}: ")).context("cannot read from the terminal")?;
    ensure!(!typed.is_empty(), "no {what} was entered");
    Ok(typed.into())
}
