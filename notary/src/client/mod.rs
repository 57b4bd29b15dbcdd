//! The commands for those who use an authority.

mod checksums;
pub mod confirm;
mod connection;
pub mod inspect;
pub mod login;
pub mod merge;
mod pins;
mod results;
pub mod stamp;
pub mod verify;

pub use connection::{Client, Remote, Request};
pub use pins::home;

use crate::files;
use crate::terminal::note;
use anyhow::{Context, Result};
use std::path::{Path, PathBuf};
use tsa_core::certificate::{self, Keyring};
use tsa_core::input::{self, Input, Limits};

pub const RECEIPT: &str = ".tlog-proof";
pub const TIMESTAMP: &str = ".timestamp.asc";
pub const INLINE: &str = ".timestamp.pgp";
pub const CONFIRMATION: &str = ".confirmation.asc";

/// The limits on a user's own machine, where a message may be as large as a disk image.
pub fn local_limits() -> Limits {
    let mut limits = Limits::default();
    (limits.decompressed, limits.cleartext) = (16 << 30, 256 << 20);
    limits
}

/// Where the evidence for `input` goes: beside it, or for standard input to standard output.
pub fn output(input: &Path, chosen: Option<&Path>, suffix: &str) -> PathBuf {
    match chosen {
        Some(path) => path.into(),
        None if files::is_standard(input) => input.into(),
        None => files::with_suffix(input, suffix),
    }
}

/// The evidence in a server's JSON reply that was saved as it came; anything else as it is.
pub fn unwrap_reply(bytes: Vec<u8>) -> Vec<u8> {
    let reply = bytes.starts_with(b"{").then(|| serde_json::from_slice::<serde_json::Value>(&bytes).ok()).flatten();
    reply.and_then(|reply| Some(reply["evidence"].as_str().or(reply["signature"].as_str())?.into())).unwrap_or(bytes)
}

/// The signatures in the file at `path`, which is called `name`.
fn read_signatures(path: &Path, name: &Path) -> Result<Input> {
    let input = input::read(files::open(path)?, &local_limits()).with_context(|| name.display().to_string())?;
    for (position, version) in &input.skipped {
        note!(
            "warning: {}: the signature at position {position} has the unknown version {version}, and is skipped",
            name.display()
        );
    }
    Ok(input)
}

/// Certificates from files. One of an unsupported version is left out with a warning.
fn read_keyring(paths: &[PathBuf]) -> Result<Keyring> {
    let (mut keyring, mut early) = (Keyring::default(), Vec::new());
    for path in paths {
        let bytes = files::read(path)?;
        match keyring.add(&bytes) {
            Err(certificate::Error::StrayRevocation) => early.push((path, bytes)),
            outcome => accept(path, outcome)?,
        }
    }
    // A revocation that fits no certificate even now is a mistake.
    early.iter().try_for_each(|(path, bytes)| accept(path, keyring.add(bytes)))?;
    Ok(keyring)
}

fn accept(path: &Path, outcome: Result<(), certificate::Error>) -> Result<()> {
    if let Err(error @ certificate::Error::Unsupported(_)) = &outcome {
        note!("warning: {}: {error}", path.display());
        return Ok(());
    }
    outcome.with_context(|| path.display().to_string())
}
