//! Keys that are kept in files: a timestamping key or a token key, and the log key.

use super::identity::{self, StoredKey};
use super::prepared::Prepared;
use crate::random;
use anyhow::{Context, Result, bail, ensure};
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair as _};
use base64::prelude::*;
use pgp_notary_card::ExposeSecret;
use pgp_notary_files::secret;
use pgp_notary_log::SealedCheckpoint;
use sequoia_openpgp::crypto::{KeyPair, Signer, mpi};
use sequoia_openpgp::packet::key::SecretKeyMaterial;
use sequoia_openpgp::types::HashAlgorithm;
use std::path::Path;
use tsa_core::certificate::PublicKey;
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Checkpoint, LogKey};
use tsa_core::sign::hash_for;
use zeroize::Zeroizing;

/// A key that any number of threads can use at once.
pub struct SoftwareKey {
    pair: KeyPair,
    prepared: Option<Prepared>,
}

impl SoftwareKey {
    pub fn load(path: &Path, public: &PublicKey) -> Result<Self> {
        let Some(StoredKey { key, .. }) =
            identity::read_secrets(path)?.into_iter().find(|key| key.is_secret_of(public))
        else {
            bail!("the key in {} does not match the certificate", path.display());
        };
        let SecretKeyMaterial::Unencrypted(secret) = key.secret() else {
            bail!("the key in {} has a password, which only the primary key may have", path.display());
        };
        let prepared = secret.map(|numbers| Prepared::new(public, numbers));
        let this = Self { pair: key.into_keypair()?, prepared };
        // The trial signature is over a fixed digest, for which no document is known.
        let hash = hash_for(public);
        let digest = vec![1; hash.digest_size()?];
        let trial = (&this).sign(hash, &digest).and_then(|trial| public.verify(&trial, hash, &digest));
        ensure!(trial.is_ok(), "the secret in {} does not match the certificate", path.display());
        Ok(this)
    }

    /// Whether a signature takes less time than handing it to another thread would be worth.
    pub fn is_quick(&self) -> bool {
        matches!(self.prepared, Some(Prepared::Ed25519(_) | Prepared::P256(_)))
    }
}

impl Signer for &SoftwareKey {
    fn public(&self) -> &PublicKey {
        self.pair.public()
    }

    fn sign(&mut self, hash: HashAlgorithm, digest: &[u8]) -> Result<mpi::Signature> {
        match &self.prepared {
            Some(prepared) if hash == hash_for(self.public()) => {
                pgp_notary_card::signature_from_raw(self.public(), &prepared.sign(digest)?)
                    .context("the signature is not of its key's kind")
            }
            _ => self.pair.clone().sign(hash, digest),
        }
    }
}

/// The log key. Its file is a signed-note private key.
pub struct LogSigner {
    /// None on a read-only server.
    pair: Option<Ed25519KeyPair>,
    pub public: LogKey,
}

impl LogSigner {
    /// A new key, and the text of its file.
    pub fn generate(origin: &str) -> Result<(Self, Zeroizing<String>)> {
        let seed = Zeroizing::new(random::octets::<32>()?);
        let this = Self::from_seed(origin, &*seed)?;
        let name_and_id = this.public.to_string().splitn(3, '+').take(2).collect::<Vec<_>>().join("+");
        let text = format!("PRIVATE+KEY+{name_and_id}+{}\n", BASE64_STANDARD.encode([&[1], &seed[..]].concat()));
        Ok((this, Zeroizing::new(text)))
    }

    pub fn load(path: &Path) -> Result<Self> {
        let text = secret::from_file(path)?;
        Self::parse(text.expose_secret()).with_context(|| format!("{} is not a log key", path.display()))
    }

    pub fn without_secret(public: LogKey) -> Self {
        Self { pair: None, public }
    }

    pub fn has_secret(&self) -> bool {
        self.pair.is_some()
    }

    /// Seals a checkpoint with `signer`.
    pub fn seal(&self, frontier: &Frontier, signer: &mut dyn Signer, second: u64) -> Result<SealedCheckpoint> {
        let pair = self.pair.as_ref().context("the log key's secret is not loaded")?;
        let checkpoint =
            Checkpoint { origin: self.public.origin().into(), size: frontier.size(), root: frontier.root() };
        let text = checkpoint.to_string();
        let _timer = crate::metrics::METRICS.signing_seconds.start_timer();
        let seal = checkpoint.seal(second).sign(signer, text.as_bytes())?;
        let note = checkpoint.to_note(&self.public, pair.try_sign(text.as_bytes())?.as_ref(), &seal);
        Ok(SealedCheckpoint { size: checkpoint.size, note, seal })
    }

    fn parse(text: &str) -> Option<Self> {
        let ["PRIVATE", "KEY", origin, _id, key] = text.splitn(5, '+').collect::<Vec<_>>()[..] else { return None };
        let key = Zeroizing::new(BASE64_STANDARD.decode(key).ok()?);
        let (_algorithm, seed) = key.split_first()?;
        Self::from_seed(origin, seed).ok()
    }

    fn from_seed(origin: &str, seed: &[u8]) -> Result<Self> {
        let pair = Ed25519KeyPair::from_seed_unchecked(seed)?;
        let public = LogKey::new(origin, pair.public_key().as_ref().try_into()?).filter(|_| origin.len() <= 255);
        let wrong = || {
            format!(
                "the origin {origin:?} must be a name of up to 255 bytes with no space and no plus sign, such as notary.example.org"
            )
        };
        Ok(Self { public: public.with_context(wrong)?, pair: Some(pair) })
    }
}
