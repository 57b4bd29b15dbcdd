//! A checkpoint that an authority has published, from a file that the operator names.

use anyhow::{Context, Result};
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_log::seal;
use std::path::Path;
use tsa_core::certificate::Keyring;
use tsa_core::input::decode_text;
use tsa_core::log::{Checkpoint, Receipt, SignedCheckpoint};

/// A checkpoint that the authority made.
pub struct Genuine {
    pub note: String,
    pub checkpoint: Checkpoint,
    /// Its seal's second.
    pub sealed: u64,
}

impl Genuine {
    /// The checkpoint in a file that is one, or that is a receipt.
    pub fn read(path: &Path, authority: &Keyring) -> Result<Self> {
        Self::parse(&files::read(path)?, authority).with_context(|| path.display().to_string())
    }

    pub fn parse(bytes: &[u8], authority: &Keyring) -> Result<Self> {
        let note = if Receipt::is_receipt(bytes) {
            Receipt::parse(bytes)?.checkpoint
        } else {
            decode_text(bytes).trim().lines().flat_map(|line| [line.trim_end(), "\n"]).collect()
        };
        let signed = SignedCheckpoint::parse(&note).context("it is neither a checkpoint nor a receipt")?;
        let sealed = seal::genuine(&signed, authority, time::now())
            .context("the certificate does not vouch for its checkpoint: it is damaged, or another authority's, or by a key that only a newer certificate has")?;
        Ok(Self { checkpoint: signed.checkpoint().clone(), note, sealed })
    }
}

/// The second to date a retirement with, where the log's own time is not at hand.
pub fn retirement_second(last: Option<&Genuine>) -> u64 {
    time::now().max(last.map_or(0, |last| last.sealed))
}
