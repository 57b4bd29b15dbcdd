//! A log that is not a pgp-notary, and that signs whatever a test asks.

use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair, ML_DSA_44_SIGNING, PqdsaKeyPair};
use base64::prelude::*;
use std::convert::Infallible;
use std::sync::Arc;
use tsa_core::log::tree::{self, Frontier};
use tsa_core::log::{Hash, KeyType, Note, VerifierKey};

#[derive(Clone)]
pub struct OtherLog {
    pub origin: String,
    name: String,
    secret: Arc<Secret>,
    /// From each of these indexes on, the entries have another random number.
    branches: Vec<(u64, u64)>,
}

enum Secret {
    Ed25519(Ed25519KeyPair),
    MlDsa(PqdsaKeyPair),
}

impl OtherLog {
    pub fn new(origin: &str) -> Self {
        let secret = Arc::new(Secret::Ed25519(Ed25519KeyPair::generate().unwrap()));
        Self { origin: origin.into(), name: origin.into(), secret, branches: Vec::new() }
    }

    /// The same tree, with another key.
    pub fn with_ml_dsa(&self) -> Self {
        Self { secret: Arc::new(Secret::MlDsa(PqdsaKeyPair::generate(&ML_DSA_44_SIGNING).unwrap())), ..self.clone() }
    }

    /// The same key, with another first line.
    pub fn with_origin(&self, origin: &str) -> Self {
        Self { origin: origin.into(), ..self.clone() }
    }

    /// It shares the first `size` entries, and no other.
    pub fn fork_at(&self, size: u64) -> Self {
        let mut fork = self.clone();
        fork.branches.push((size, fastrand::u64(..)));
        fork
    }

    pub fn key(&self) -> VerifierKey {
        match &*self.secret {
            Secret::Ed25519(pair) => VerifierKey::new(&self.name, KeyType::Ed25519, pair.public_key().as_ref()),
            Secret::MlDsa(pair) => {
                VerifierKey::new(&self.name, KeyType::MlDsa44Cosignature, pair.public_key().as_ref())
            }
        }
        .unwrap()
    }

    pub fn hash(&self) -> String {
        crate::sha256(&self.origin).rsplit(':').next().unwrap().into()
    }

    pub fn text(&self, size: u64) -> String {
        let root = Frontier::load(size, |level, at| self.node(level, at)).unwrap().root();
        format!("{}\n{size}\n{}\n", self.origin, BASE64_STANDARD.encode(root))
    }

    pub fn line(&self, text: &str) -> String {
        let message = self.key().message(&Note::parse(&format!("{text}\n— a AAAAAAA=\n")).unwrap(), 0).unwrap();
        let signature = match &*self.secret {
            Secret::Ed25519(pair) => pair.sign(&message).as_ref().to_vec(),
            Secret::MlDsa(pair) => {
                let mut signature = vec![0; ML_DSA_44_SIGNING.signature_len()];
                pair.sign(&message, &mut signature).unwrap();
                signature
            }
        };
        self.key().line(0, &signature).to_string()
    }

    pub fn sign(&self, text: &str) -> String {
        format!("{text}\n{}", self.line(text))
    }

    pub fn checkpoint(&self, size: u64) -> String {
        self.sign(&self.text(size))
    }

    pub fn proof(&self, old: u64, size: u64) -> Vec<Hash> {
        tree::consistency_proof(old, size, |level, at| self.node(level, at)).unwrap()
    }

    pub fn request(&self, old: u64, size: u64) -> String {
        request(old, &self.proof(old, size), &self.checkpoint(size))
    }

    /// What anybody can make of a genuine checkpoint.
    pub fn with_junk_proof(&self, old: u64, size: u64) -> String {
        request(old, &vec![[7; 32]; self.proof(old, size).len()], &self.checkpoint(size))
    }

    fn node(&self, level: u8, at: u64) -> Result<Hash, Infallible> {
        if level > 0 {
            return Ok(tree::node_hash(&self.node(level - 1, 2 * at)?, &self.node(level - 1, 2 * at + 1)?));
        }
        let branch = self.branches.iter().rfind(|(from, _)| *from <= at);
        Ok(tree::leaf_hash(format!("{at} {branch:?}").as_bytes()))
    }
}

pub fn request(old: u64, proof: &[Hash], note: &str) -> String {
    let proof: String = proof.iter().map(|hash| BASE64_STANDARD.encode(hash) + "\n").collect();
    format!("old {old}\n{proof}\n{note}")
}
