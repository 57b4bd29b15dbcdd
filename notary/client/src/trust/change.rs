//! What is new about an authority.

use crate::authority::{self, Authority};
use std::fmt;
use tsa_core::certificate::Revocation;
use tsa_core::time::rfc3339;

/// Something that was not known of an authority before. A key is named by its fingerprint.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// An OpenPGP key.
    NewKey(String),
    /// An OpenPGP key is revoked as compromised, which voids all that it signed.
    Revoked(String),
    /// An OpenPGP key is retired.
    #[non_exhaustive]
    Retired {
        /// The key.
        key: String,
        /// What it signed before this Unix second still counts.
        time: u64,
    },
    /// The certificate names a log, such as a successor.
    NewLog(String),
    /// The certificate has changed in another way, as when an expiry is extended.
    Renewed,
    /// A key for RFC 3161 tokens.
    NewTokenKey(String),
    /// A token key is revoked as compromised, which voids all its tokens.
    RevokedTokenKey(String),
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NewKey(key) => write!(f, "new key {key}"),
            Self::Revoked(key) => write!(f, "the key {key} is revoked as compromised: all its evidence is void"),
            Self::Retired { key, time } => {
                write!(f, "the key {key} is retired: its evidence from before {} stays good", rfc3339(*time))
            }
            Self::NewLog(origin) => write!(f, "new log {origin}"),
            Self::Renewed => write!(f, "the certificate is renewed"),
            Self::NewTokenKey(key) => write!(f, "new token key {key}"),
            Self::RevokedTokenKey(key) => {
                write!(f, "the token key {key} is revoked as compromised: all its tokens are void")
            }
        }
    }
}

/// What `new` has and `old` lacks. With no `old`, only revocations are worth telling.
pub(super) fn between(old: Option<&Authority>, new: &Authority) -> Vec<Change> {
    let mut changes = Vec::new();
    for key in new.keyring().keys() {
        let fingerprint = key.fingerprint();
        let before = old.and_then(|old| old.key(&fingerprint));
        if old.is_some() && before.is_none() {
            changes.push(Change::NewKey(fingerprint.clone()));
        }
        if key.revocation() == before.and_then(|before| before.revocation()) {
            continue;
        }
        match key.revocation() {
            Some(Revocation::Hard) => changes.push(Change::Revoked(fingerprint)),
            Some(Revocation::Soft(time)) => changes.push(Change::Retired { key: fingerprint, time }),
            None => {}
        }
    }
    let Some(old) = old else { return changes };
    for origin in authority::origins(new.certificate()).difference(&authority::origins(old.certificate())) {
        changes.push(Change::NewLog(origin.clone()));
    }
    if changes.is_empty() && new.is_more_than(old) {
        changes.push(Change::Renewed);
    }
    changes
}
