//! A fault of a log, with the checkpoints that show it.

use crate::error::{Error, FileError};
use crate::home;
use crate::note::Note;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::failure::Failure;

const KEEP_MIRROR: &str = "The mirror is untouched, and may be the only copy of its entries: \
    keep it, offer it to the operator, and mirror into another folder";

/// The monitor found that a log broke its promises.
#[derive(Debug, thiserror::Error)]
#[error("{fault}")]
#[non_exhaustive]
pub struct Misconduct {
    /// What is wrong.
    pub fault: Fault,
    /// The checkpoint of the last good check, if there was one; or the other checkpoint that the
    /// fault names, such as the mirror's or the successor's.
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
    #[error("the log was rolled back from the {from} entries in the mirror {folder} to {to}. {KEEP_MIRROR}")]
    #[non_exhaustive]
    BehindMirror { folder: PathBuf, from: u64, to: u64 },
    #[error("the log has forked: its first {known} entries are not those in the mirror {folder}. {KEEP_MIRROR}")]
    #[non_exhaustive]
    ForkedFromMirror { folder: PathBuf, known: u64 },
    #[error("the log was rolled back from the {from} entries that this client remembers to {to}")]
    #[non_exhaustive]
    BehindClient { from: u64, to: u64 },
    #[error("the log has forked: its first {known} entries are not those that this client remembers")]
    #[non_exhaustive]
    ForkedFromClient { known: u64 },
    #[error("the log has forked: its first {named} entries are not those that its successor {successor} names")]
    #[non_exhaustive]
    ForkedFromSuccessor { successor: String, named: u64 },
    #[error(
        "the log has forked or was rolled back: it lacks the {known} entries that it had when this monitor reported on it"
    )]
    #[non_exhaustive]
    ChangedSinceReport { known: u64 },
    #[error("the log has grown to {to} entries after its successor {successor} began")]
    #[non_exhaustive]
    GrewAfterSuccessor { successor: String, to: u64 },
    #[error(
        "two logs both grow: this one has signed with a retired key, and the certificate names a later log, {later}"
    )]
    #[non_exhaustive]
    SignedAfterRetirement { later: String },
    #[error(
        "the server shows the log {origin} in place of {watched}, and that log names no predecessor: \
         if both are meant to exist, give each a state folder of its own"
    )]
    #[non_exhaustive]
    OtherLog { origin: String, watched: String },
    #[error("the log has forked: its witnessed checkpoint and its latest differ in the first {known} entries")]
    #[non_exhaustive]
    TwoTrees { known: u64 },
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
    pub(super) fn keep(fault: Fault, folder: &Path, old: Option<&str>, new: &str) -> Error {
        let name = home::proof_name(format!("{}{new}", old.unwrap_or_default()));
        let keep = |age: &str, note: &str| {
            let path = folder.join(format!("proof-{name}.{age}.checkpoint"));
            let file = match files::replace(&path, files::PUBLIC, note) {
                Ok(()) => Ok(path),
                Err(error) => Err(FileError(error)),
            };
            KeptCheckpoint { note: note.into(), file }
        };
        Error::Misconduct(Box::new(Self { fault, old: old.map(|note| keep("old", note)), new: keep("new", new) }))
    }
}

/// One of the checkpoints of the log `origin` that earlier checks kept in `folder` as at fault.
pub(super) fn proof_against(origin: &str, folder: &Path) -> Option<PathBuf> {
    for entry in folder.read_dir().ok()?.flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with("proof-")
            && name.ends_with(".new.checkpoint")
            && let Ok(text) = std::fs::read_to_string(entry.path())
            && Note::parse(&text).is_ok_and(|note| note.checkpoint().origin == origin)
        {
            return Some(entry.path());
        }
    }
    None
}
