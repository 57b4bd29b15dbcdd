//! A fingerprint as people paste it, and the certificate that it names.

use crate::authority::{self, Authority};
use crate::error::{Error, Result};
use tsa_core::certificate::Keyring;

// In hex digits (RFC 9580, section 5.5.4).
const V4_LENGTH: usize = 40;
const V6_LENGTH: usize = 64;

/// A whole fingerprint, in upper-case hex.
pub(super) fn parse(text: &str) -> Result<String> {
    let joined: String = text.chars().filter(|c| !c.is_whitespace() && *c != ':').collect();
    let joined = joined.to_ascii_uppercase();
    let digits = joined.strip_prefix("0X").unwrap_or(&joined);
    if let Some(other) = digits.chars().find(|c| !c.is_ascii_hexdigit()) {
        return Err(refusal(text, format!("{other:?} is no hex digit")));
    }
    match digits.len() {
        V4_LENGTH | V6_LENGTH => Ok(digits.into()),
        8 | 16 => Err(refusal(text, "it is a key ID, which another key can share".into())),
        length => Err(refusal(text, format!("it has {length} hex digits, and a whole one has 40 or 64"))),
    }
}

/// The certificate with that primary key, and no other. `source` names where the keyring is from.
pub(super) fn pick(keyring: &Keyring, fingerprint: &str, source: &str) -> Result<Authority> {
    if let Some(authority) = Authority::among(keyring, fingerprint) {
        return Ok(authority);
    }
    // Anyone can put another's key below their own, so this does not name the primary key.
    if keyring.keys().any(|key| key.fingerprint() == fingerprint) {
        return Err(refusal(fingerprint, format!("in {source} it is a subkey's")));
    }
    let found = authority::fingerprints(keyring);
    if found.iter().any(|whole| whole.starts_with(fingerprint)) {
        return Err(refusal(fingerprint, "it is only the beginning of one with 64 hex digits".into()));
    }
    Err(Error::OtherFingerprint { name: source.into(), wanted: fingerprint.into(), found })
}

fn refusal(text: &str, cause: String) -> Error {
    Error::BadFingerprint { text: text.into(), cause }
}
