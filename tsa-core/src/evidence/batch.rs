//! Judging many files, whose receipts share few checkpoints.

use super::case::Case;
use super::{Evidence, Verdict, Verifier};
use crate::digest::Digest;
use crate::failure::{Failure, Stage};
use crate::input;
use crate::log::{Hash, Note, Receipt, Seal, SignedCheckpoint, Witnessed};
use sha2::{Digest as _, Sha256};
use std::borrow::Cow;
use std::collections::HashMap;
use std::io::Read;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// A few MB of them.
const MOST_CHECKPOINTS: usize = 4096;

/// A [`Verifier`] that checks each checkpoint's signatures once. It gives the same verdicts, and
/// threads can share it.
#[derive(Debug)]
pub struct Batch<'a> {
    pub(super) verifier: Cow<'a, Verifier>,
    sealed: Checkpoints<Sealed>,
    cosigned: Checkpoints<Cosigned>,
}

/// What is known of checkpoints, by the SHA-256 of their whole text: cosignatures make that long.
#[derive(Debug)]
struct Checkpoints<T>(Mutex<HashMap<Hash, Arc<T>>>);

/// A checkpoint, and what the policy says to it.
#[derive(Debug)]
pub(super) struct Cosigned {
    pub note: SignedCheckpoint,
    pub witnessed: Result<Witnessed, Failure>,
}

/// A checkpoint with a good seal.
#[derive(Debug)]
struct Sealed {
    note: SignedCheckpoint,
    time: u64,
    /// The sealing key's place among those of the authorities, which cannot change meanwhile.
    key: usize,
}

impl Verifier {
    /// This verifier, for many files.
    pub fn batch(&self) -> Batch<'_> {
        Batch { verifier: self.with_revokers_checked(), sealed: Checkpoints::new(), cosigned: Checkpoints::new() }
    }
}

impl Batch<'_> {
    /// Whom it trusts, and what it asks.
    pub fn verifier(&self) -> &Verifier {
        &self.verifier
    }

    /// See [`Verifier::verify`].
    pub fn verify(&self, file: impl Read, evidence: &[Evidence]) -> Result<Verdict, input::Error> {
        let verdict = Case::with_file(self, file, evidence)?.sum_up().verdict;
        self.verifier.limits.go_on()?;
        Ok(verdict)
    }

    /// See [`Verifier::verify_digest`].
    pub fn verify_digest(&self, digest: &Digest, evidence: &[Evidence]) -> Verdict {
        let verdict = Case::with_digest(self, digest, evidence).sum_up().verdict;
        if self.verifier.limits.go_on().is_err() {
            // Work that was stopped proves as much as no evidence does.
            return Case::with_digest(self, digest, &[]).sum_up().verdict;
        }
        verdict
    }

    /// [`Receipt::verify`], for the verifier's authorities and time.
    pub(super) fn sealed(&self, receipt: &Receipt) -> Result<Seal<'_>, Failure> {
        let authorities = &self.verifier.authorities;
        if let Some(sealed) = self.sealed.get(&receipt.checkpoint)
            && let Some(key) = authorities.keys().nth(sealed.key)
        {
            let seal = Seal { time: sealed.time, key };
            receipt.verify_under(&sealed.note, &seal)?;
            return Ok(seal);
        }
        let seal = receipt.verify(authorities, self.verifier.now)?;
        if let Some(key) = authorities.keys().position(|key| std::ptr::eq(key.public(), seal.key.public())) {
            let sealed = Sealed { note: SignedCheckpoint::parse(&receipt.checkpoint)?, time: seal.time, key };
            self.sealed.insert(&receipt.checkpoint, sealed);
        }
        Ok(seal)
    }

    /// Checks a receipt's path, and gives its checkpoint as the verifier's policy judges it.
    pub(super) fn cosigned(&self, receipt: &Receipt) -> Result<Arc<Cosigned>, Failure> {
        let cosigned = match self.cosigned.get(&receipt.checkpoint) {
            Some(known) => known,
            None => self.cosigned.insert(&receipt.checkpoint, self.check_policy(&receipt.checkpoint)?),
        };
        receipt.check_path(&cosigned.note)?;
        Ok(cosigned)
    }

    fn check_policy(&self, checkpoint: &str) -> Result<Cosigned, Failure> {
        let Some(policy) = &self.verifier.policy else {
            return Err(Stage::Issuer.fail("quorum", "no policy names a witness"));
        };
        let note = SignedCheckpoint::parse(checkpoint)?;
        Ok(Cosigned { note, witnessed: policy.check(&Note::parse(checkpoint)?, self.verifier.now) })
    }
}

impl<T> Checkpoints<T> {
    fn new() -> Self {
        Self(Mutex::default())
    }

    fn get(&self, text: &str) -> Option<Arc<T>> {
        let hash: Hash = Sha256::digest(text).into();
        self.lock().get(&hash).cloned()
    }

    fn insert(&self, text: &str, known: T) -> Arc<T> {
        let (hash, known) = (Sha256::digest(text).into(), Arc::new(known));
        let mut all = self.lock();
        if all.len() >= MOST_CHECKPOINTS {
            all.clear();
        }
        all.insert(hash, known.clone());
        known
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Hash, Arc<T>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
