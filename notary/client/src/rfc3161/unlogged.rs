//! A token that a log's key has signed, and that the log does not have.

use crate::client::Client;
use crate::progress::Progress;
use crate::{home, suffix};
use pgp_notary_files as files;
use std::fmt;
use std::path::{Path, PathBuf};
use tsa_core::log::{Kind, Receipt};
use tsa_core::time::rfc3339;

/// A token that a key of the log has signed, and that is not the entry which it names.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Unlogged {
    /// The log's name.
    pub origin: String,
    /// The token's serial number. None if no index is that large.
    pub index: Option<u64>,
    /// What the log has there.
    pub difference: Difference,
    /// The fingerprint of the token's key.
    pub key: String,
    /// Whether that key is revoked as compromised, so that a thief may have made the token.
    pub is_revoked: bool,
    /// Whether the log lists the key as revoked, and gives no proof of that, as before the next seal.
    pub has_unproven_revocation: bool,
    /// The token, as it was given.
    pub token: Vec<u8>,
    /// The receipt of the event that makes the key the log's.
    pub key_receipt: Receipt,
    /// The receipt of the entry, if there is one. With the token and `key_receipt`, it is the proof.
    pub receipt: Option<Receipt>,
    /// Where the three were written. It is empty if there is no such entry, if they could not be,
    /// and under [`Config::trust`](crate::Config::trust).
    pub proofs: Vec<PathBuf>,
}

/// How an entry differs from the token that names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Difference {
    /// The log shows no such entry. Nothing signs that, so it is no proof.
    NoEntry,
    /// It is of this kind, and a token's entry is a receipt.
    Kind(Kind),
    /// It is about another digest.
    Imprint,
    /// It has another Unix second.
    #[non_exhaustive]
    Second {
        /// The entry's.
        logged: u64,
        /// The token's.
        stated: u64,
    },
}

impl fmt::Display for Unlogged {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { origin, key, .. } = self;
        let entry = self.index.map_or("entry with its serial number".into(), |index| format!("entry {index}"));
        write!(f, "a key of the log {origin} signed the token, but ")?;
        match self.difference {
            Difference::NoEntry => write!(f, "the log shows no {entry}")?,
            Difference::Kind(kind) => write!(f, "{entry} is of the kind {}", kind.name())?,
            Difference::Imprint => write!(f, "{entry} has another imprint")?,
            Difference::Second { logged, stated } => {
                write!(f, "{entry} is from {}, and the token from {}", rfc3339(logged), rfc3339(stated))?;
            }
        }
        if self.is_revoked {
            write!(f, ". The key {key} is revoked as compromised, so a thief may have made the token")
        } else if self.has_unproven_revocation && self.difference != Difference::NoEntry {
            f.write_str(
                ". The log lists the key as revoked, but gives no proof of that. Unless it does later, the \
                 authority answers for the token",
            )
        } else if self.difference == Difference::NoEntry {
            f.write_str(
                ". Either the token was signed outside the log, or this is an old copy of the log, or the log was \
                 rolled back: keep the token, and ask the operator",
            )
        } else {
            f.write_str(". That proves that the authority signed outside its log, or has replaced that entry")
        }
    }
}

impl Client {
    /// Writes the proof beside those of other contradictions.
    pub(super) fn keep_proof(&self, unlogged: &mut Unlogged) {
        let (Some(folder), Some(receipt)) = (self.checkpoints.folder(), &unlogged.receipt) else { return };
        match keep(&folder.join("proofs"), unlogged, receipt) {
            Ok(paths) => unlogged.proofs = paths,
            Err(error) => self.connection.config.progress.tell(Progress::LeftOut(&error.into())),
        }
    }
}

fn keep(folder: &Path, unlogged: &Unlogged, receipt: &Receipt) -> files::Result<Vec<PathBuf>> {
    files::make_private_folder(folder)?;
    let name = home::proof_name([&unlogged.token[..], receipt.to_string().as_bytes()].concat());
    let parts = [
        (suffix::TOKEN.to_string(), unlogged.token.clone()),
        (format!(".key{}", suffix::RECEIPT), unlogged.key_receipt.to_string().into()),
        (format!(".entry{}", suffix::RECEIPT), receipt.to_string().into()),
    ];
    let mut paths = Vec::new();
    for (suffix, bytes) in parts {
        let path = folder.join(format!("{name}{suffix}"));
        files::replace(&path, files::PUBLIC, bytes)?;
        paths.push(path);
    }
    Ok(paths)
}
