//! The commands for those who use an authority.

pub mod connection;
pub mod pins;

pub use connection::{Client, Remote, Request};
pub use pins::home;

use crate::terminal::note;
use crate::terminal::streams;
use anyhow::{Context, Result};
use pgp_notary_api::certificates::Certificates;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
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

/// The signatures in the file at `path`, which is called `name`.
pub fn read_signatures(path: &Path, name: &Path) -> Result<Input> {
    let input = input::read(streams::open(path)?, &local_limits()).with_context(|| name.display().to_string())?;
    for (position, version) in &input.skipped {
        note!(
            "warning: {}: the signature at position {position} has the unknown version {version}, and is skipped",
            name.display()
        );
    }
    Ok(input)
}

/// Certificates from files. One of an unsupported version is left out with a warning.
pub fn read_certificates(paths: &[PathBuf]) -> Result<Certificates> {
    let read = |path: &PathBuf| Ok((path.display().to_string(), files::read(path)?));
    let certificates = Certificates::read(&paths.iter().map(read).collect::<Result<Vec<_>>>()?)?;
    for key in &certificates.left_out {
        note!("warning: {}: {}", key.file, key.cause);
    }
    Ok(certificates)
}

pub fn read_keyring(paths: &[PathBuf]) -> Result<Keyring> {
    Ok(read_certificates(paths)?.keyring)
}
