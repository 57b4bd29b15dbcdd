//! A fault of a log, with the checkpoints that show it.

use crate::error::FileError;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::digest::Digest;
use tsa_core::failure::Failure;

/// The monitor found that a log broke its promises.
#[derive(Debug, thiserror::Error)]
#[error("{fault}")]
#[non_exhaustive]
pub struct Misconduct {
    /// What is wrong.
    pub fault: Fault,
    /// The checkpoint of the last good check, if there was one.
    pub old: Option<KeptCheckpoint>,
    /// The checkpoint that the server shows now.
    pub new: KeptCheckpoint,
}

/// What is wrong with a log.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's text says what it is")]
pub enum Fault {
    #[error("the log was rolled back from {from} entries to {to}")]
    #[non_exhaustive]
    RolledBack { from: u64, to: u64 },
    #[error("the log has forked: its first {known} entries are not those of the last check")]
    #[non_exhaustive]
    Forked { known: u64 },
    #[error("entry {index} is bad: {failure}")]
    #[non_exhaustive]
    BadEntry { index: u64, failure: Failure },
    #[error("{0}")]
    BadCheckpoint(Failure),
}

/// A checkpoint that the authority signed, as proof.
#[derive(Debug)]
#[non_exhaustive]
pub struct KeptCheckpoint {
    /// The signed note.
    pub note: String,
    /// Where it was written, beside the monitor's state.
    pub file: Result<PathBuf, FileError>,
}

impl Misconduct {
    /// Writes both checkpoints into `folder`.
    pub(super) fn keep(fault: Fault, folder: &Path, old: Option<&str>, new: &str) -> Self {
        let name = hex::encode(&Digest::of(new.as_bytes()).as_bytes()[..8]);
        let keep = |age: &str, note: &str| {
            let path = folder.join(format!("proof-{name}.{age}.checkpoint"));
            let file = match files::replace(&path, files::PUBLIC, note) {
                Ok(()) => Ok(path),
                Err(error) => Err(FileError(error)),
            };
            KeptCheckpoint { note: note.into(), file }
        };
        Self { fault, old: old.map(|note| keep("old", note)), new: keep("new", new) }
    }
}
