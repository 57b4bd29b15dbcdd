//! An authority's keys of both protocols, as the commands that make and destroy keys see them.

use anyhow::{Result, bail};
use pgp_notary_server::keys::tokens::TokenKeys;
use tsa_core::certificate::{Keyring, PublicKey};

/// What a key serves. It is never both.
#[derive(Clone, Copy, PartialEq)]
pub enum Protocol {
    OpenPgp,
    Rfc3161,
}

#[derive(Clone)]
pub struct Known {
    pub protocol: Protocol,
    pub fingerprint: String,
    pub public: PublicKey,
    pub created: u64,
    pub expires: u64,
    /// Whether it is retired or revoked.
    pub has_ended: bool,
}

impl Protocol {
    /// What picks it in a key command, for advice.
    pub fn flag(self) -> &'static str {
        match self {
            Self::OpenPgp => "",
            Self::Rfc3161 => " --rfc3161",
        }
    }
}

pub fn all(keyring: &Keyring, tokens: &TokenKeys) -> Vec<Known> {
    let of_certificate = keyring.keys().map(|key| Known {
        protocol: Protocol::OpenPgp,
        fingerprint: key.fingerprint(),
        public: key.public().clone(),
        created: key.created(),
        expires: key.expires().unwrap_or(u64::MAX),
        has_ended: key.revocation().is_some(),
    });
    let of_tokens = tokens.keys.iter().map(|key| Known {
        protocol: Protocol::Rfc3161,
        fingerprint: key.fingerprint.clone(),
        public: key.public.clone(),
        created: key.period.start,
        expires: key.period.end,
        has_ended: key.end.is_some(),
    });
    of_certificate.chain(of_tokens).collect()
}

/// Whether a person means this fingerprint by `text`: 16 or more of its last digits.
pub fn is_meant(fingerprint: &str, text: &str) -> bool {
    let digits = text.trim_start_matches("0x").replace(' ', "").to_uppercase();
    digits.len() >= 16 && fingerprint.ends_with(&digits)
}

/// The one key of `protocol` that [`is_meant`].
pub fn find(keys: &[Known], protocol: Protocol, text: &str) -> Result<Known> {
    let found: Vec<_> = keys.iter().filter(|key| is_meant(&key.fingerprint, text)).collect();
    match (&found[..], protocol) {
        ([key], _) if key.protocol == protocol => Ok((*key).clone()),
        ([_], Protocol::OpenPgp) => bail!("{text} is a token key, which only commands with --rfc3161 change"),
        (_, Protocol::OpenPgp) => bail!("the certificate has no key {text}: see `pgp-notary key list`"),
        (_, Protocol::Rfc3161) => bail!(
            "there is no token key {text}: see `pgp-notary key list --rfc3161`, or the line `key` of `pgp-notary inspect TOKEN`"
        ),
    }
}
