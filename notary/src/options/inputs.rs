//! Signatures and certificates from the files that a command line names.

use crate::terminal::{note, streams};
use anyhow::{Context, Result};
use pgp_notary_api::certificates::Certificates;
use pgp_notary_client::unstable::local_limits;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::input::{self, Input};
use tsa_core::signature::Signature;

/// The signatures in the file at `path`, which is called `name`.
pub fn signatures(path: &Path, name: &Path) -> Result<Input> {
    let name = name.display();
    let input = input::read(streams::open(path)?, &local_limits()).with_context(|| name.to_string())?;
    for (position, version) in &input.skipped {
        note!(
            "warning: {name}: the signature at position {position} has the unknown version {version}, and is skipped"
        );
    }
    Ok(input)
}

/// Writes a copy of that file in which each signature is what `replace` gives for it.
pub fn rewrite(path: &Path, name: &Path, output: &Path, replace: impl FnMut(&Signature) -> Signature) -> Result<()> {
    streams::create_with(output, |out| {
        input::rewrite(streams::open(path)?, out, &local_limits(), replace)
            .with_context(|| name.display().to_string())?;
        Ok(())
    })
}

/// A certificate of an unsupported version is left out with a warning.
pub fn certificates(paths: &[PathBuf]) -> Result<Certificates> {
    let mut named = Vec::new();
    for path in paths {
        named.push((path.display().to_string(), files::read(path)?));
    }
    let certificates = Certificates::read(&named)?;
    for key in &certificates.left_out {
        note!("warning: {}: {}", key.file, key.cause);
    }
    Ok(certificates)
}
