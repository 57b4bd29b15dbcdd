//! The witness's two keys. Their secrets are in the folder, and the store says which are in service.

use crate::random;
use anyhow::{Context, Result, ensure};
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair as _, ML_DSA_44_SIGNING, PqdsaKeyPair};
use base64::prelude::*;
use pgp_notary_files as files;
use pgp_notary_log::store::{self, Store};
use serde::{Deserialize, Serialize};
use std::path::Path;
use tsa_core::log::{KeyType, Note, VerifierKey};
use zeroize::Zeroizing;

const RECORD: &str = "witnessing/keys";
/// C2SP tlog-cosignature, "ML-DSA-44 signed message", for a cosigner's name and for an origin.
pub const LONGEST_NAME: usize = 255;

/// The keys in service.
#[derive(Clone, Deserialize, Serialize)]
pub struct PublicKeys {
    /// A `vkey` of type 0x04.
    pub ed25519: String,
    /// A `vkey` of type 0x06.
    pub ml_dsa_44: String,
    /// The index of the event that made them.
    pub index: u64,
    /// Why they sign no more, on any node.
    pub halted: Option<String>,
}

impl PublicKeys {
    pub fn load(store: &mut Store) -> store::Result<Option<Self>> {
        store.get(RECORD)
    }

    pub(super) fn save(&self, store: &mut Store) -> store::Result<()> {
        store.put(RECORD, &serde_json::json!(self), 0)
    }

    /// What tells this pair from any other.
    pub fn id(&self) -> &str {
        &self.ed25519
    }
}

/// Signature lines, each with its end.
#[derive(Clone, Deserialize, Serialize)]
pub struct Cosignatures {
    pub ed25519: String,
    pub ml_dsa_44: String,
}

pub struct Signer {
    ed25519: Ed25519KeyPair,
    ed25519_public: VerifierKey,
    ml_dsa: PqdsaKeyPair,
    ml_dsa_public: VerifierKey,
}

/// A line of the file: a signed-note private key.
struct Secret {
    name: String,
    seed: Zeroizing<Vec<u8>>,
}

impl Signer {
    /// Makes keys for the authority of this origin, and puts them in the place of any that `path` has.
    pub fn generate(origin: &str, path: &Path) -> Result<Self> {
        let suffix = super::PREFIX;
        let name = format!("{}{suffix}", &origin[..origin.floor_char_boundary(LONGEST_NAME - suffix.len())]);
        let (ed25519, ml_dsa) = (Secret::random(&name)?, Secret::random(&name)?);
        let this = Self::of(&ed25519, &ml_dsa)?;
        let lines = [ed25519.to_line(&this.ed25519_public, 0x04), ml_dsa.to_line(&this.ml_dsa_public, 0x06)];
        files::replace(path, files::SECRET, Zeroizing::new([lines[0].as_str(), lines[1].as_str()].concat()))?;
        Ok(this)
    }

    /// Fails unless the file has the secrets of just these keys.
    pub fn load(path: &Path, keys: &PublicKeys) -> Result<Self> {
        let this = Self::parse(&Zeroizing::new(files::read(path)?))
            .with_context(|| format!("{} is damaged", path.display()))?;
        let found = this.public(keys.index);
        ensure!(
            found.ed25519 == keys.ed25519 && found.ml_dsa_44 == keys.ml_dsa_44,
            "{} has other keys than those in service",
            path.display()
        );
        Ok(this)
    }

    pub fn public(&self, index: u64) -> PublicKeys {
        let (ed25519, ml_dsa_44) = (self.ed25519_public.to_string(), self.ml_dsa_public.to_string());
        PublicKeys { ed25519, ml_dsa_44, index, halted: None }
    }

    pub fn cosign(&self, note: &Note, second: u64) -> Result<Cosignatures> {
        let message = |key: &VerifierKey| key.message(note, second).context("the origin is too long");
        let ed25519 = self.ed25519.try_sign(&message(&self.ed25519_public)?)?;
        let mut ml_dsa = vec![0; ML_DSA_44_SIGNING.signature_len()];
        self.ml_dsa.sign(&message(&self.ml_dsa_public)?, &mut ml_dsa)?;
        Ok(Cosignatures {
            ed25519: self.ed25519_public.line(second, ed25519.as_ref()).to_string(),
            ml_dsa_44: self.ml_dsa_public.line(second, &ml_dsa).to_string(),
        })
    }

    fn parse(file: &[u8]) -> Option<Self> {
        let [ed25519, ml_dsa] = str::from_utf8(file).ok()?.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        Self::of(&Secret::parse(ed25519)?, &Secret::parse(ml_dsa)?).ok()
    }

    fn of(first: &Secret, second: &Secret) -> Result<Self> {
        let ed25519 = Ed25519KeyPair::from_seed_unchecked(&first.seed)?;
        let ml_dsa = PqdsaKeyPair::from_seed(&ML_DSA_44_SIGNING, &second.seed)?;
        Ok(Self {
            ed25519_public: VerifierKey::new(&first.name, KeyType::Ed25519Cosignature, ed25519.public_key().as_ref())?,
            ml_dsa_public: VerifierKey::new(&second.name, KeyType::MlDsa44Cosignature, ml_dsa.public_key().as_ref())?,
            ed25519,
            ml_dsa,
        })
    }
}

impl Secret {
    fn random(name: &str) -> Result<Self> {
        Ok(Self { name: name.into(), seed: Zeroizing::new(random::octets::<32>()?.into()) })
    }

    fn parse(line: &str) -> Option<Self> {
        let ["PRIVATE", "KEY", name, _id, key] = line.splitn(5, '+').collect::<Vec<_>>()[..] else { return None };
        let key = Zeroizing::new(BASE64_STANDARD.decode(key).ok()?);
        let (_type, seed) = key.split_first()?;
        Some(Self { name: name.into(), seed: Zeroizing::new(seed.into()) })
    }

    fn to_line(&self, public: &VerifierKey, typ: u8) -> Zeroizing<String> {
        let key = Zeroizing::new([&[typ], &self.seed[..]].concat());
        Zeroizing::new(format!("PRIVATE+KEY+{}+{}\n", public.label(), *Zeroizing::new(BASE64_STANDARD.encode(key))))
    }
}
