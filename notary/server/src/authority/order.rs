//! Something to be signed: hashed as it arrives, and dated only when a key is free.

use super::Refusal;
use crate::keys::KeySet;
use crate::metrics::METRICS;
use pgp_notary_log::Entry;
use sequoia_openpgp::crypto::Signer;
use tsa_core::certificate::PublicKey;
use tsa_core::codes::Type;
use tsa_core::digest::Digest;
use tsa_core::hash::Hasher;
use tsa_core::log::Kind;
use tsa_core::provisional::REPORT_DOMAIN;
use tsa_core::sign::{self, Draft};

/// The key signs only a digest that is finished here, with a type and a time that are ours.
#[derive(Clone)]
pub struct Order {
    kind: Kind,
    typ: Type,
    /// One for each hash that this node's keys use, since any of them may get the order.
    hashers: Vec<Hasher>,
    /// For the entry's subject, unless one of the hashers gives that.
    plain: Option<aws_lc_rs::digest::Context>,
}

impl Order {
    pub fn begin(kind: Kind, keys: &KeySet) -> Result<Self, Refusal> {
        let failed = |error| Refusal::CannotMake { kind, cause: format!("{error}") };
        let typ = kind.signature_type().ok_or(Refusal::KEY_CHANGED)?;
        let mut hashers: Vec<Hasher> = Vec::with_capacity(1);
        for local in &keys.local {
            if hashers.iter().any(|hasher| hasher.algorithm() == sign::hash_for(&local.public)) {
                continue;
            }
            let hasher = if kind == Kind::Report {
                let key = keys.keyring.keys().find(|key| *key.public() == local.public).ok_or(Refusal::KEY_CHANGED)?;
                tsa_core::additional::begin(key, REPORT_DOMAIN, &[])
            } else {
                sign::begin(&local.public, typ)
            };
            hashers.push(hasher.map_err(failed)?);
        }
        let has_plain = hashers.iter().any(Hasher::is_plain_sha256);
        let plain = if has_plain { None } else { Some(aws_lc_rs::digest::Context::new(&aws_lc_rs::digest::SHA256)) };
        Ok(Self { kind, typ, hashers, plain })
    }

    pub fn update(&mut self, data: &[u8]) {
        for hasher in &mut self.hashers {
            hasher.update(data);
        }
        if let Some(plain) = &mut self.plain {
            plain.update(data);
        }
    }

    /// Whether it was hashed for this key, which one that came since it began may not be.
    pub fn suits(&self, key: &PublicKey) -> bool {
        self.hasher(key).is_some()
    }

    pub fn sign(&self, signer: &mut dyn Signer, second: u64) -> anyhow::Result<Entry> {
        let hasher = self.hasher(signer.public()).ok_or(Refusal::KEY_CHANGED)?.clone();
        let digest = Digest::sha256(self.plain_sha256().ok_or(Refusal::KEY_CHANGED)?);
        let _timer = METRICS.signing_seconds.start_timer();
        let signature = Draft::new(self.typ, second).sign_hashed(signer, hasher)?;
        Ok(Entry::signed(self.kind, &digest, signature))
    }

    fn plain_sha256(&self) -> Option<[u8; 32]> {
        match &self.plain {
            Some(plain) => plain.clone().finish().as_ref().try_into().ok(),
            None => self.hashers.iter().find_map(Hasher::plain_sha256),
        }
    }

    fn hasher(&self, key: &PublicKey) -> Option<&Hasher> {
        self.hashers.iter().find(|hasher| hasher.algorithm() == sign::hash_for(key))
    }
}
