//! Judging many files, whose receipts share few checkpoints.

use super::case::Case;
use super::{Evidence, Verdict, Verifier};
use crate::digest::Digest;
use crate::failure::Failure;
use crate::input;
use crate::log::{Receipt, Seal, SignedCheckpoint};
use std::borrow::Cow;
use std::collections::HashMap;
use std::io::Read;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// About 4 MB of them.
const MOST_CHECKPOINTS: usize = 4096;

/// A [`Verifier`] that checks each checkpoint's signatures once. It gives the same verdicts, and
/// threads can share it.
#[derive(Debug)]
pub struct Batch<'a> {
    pub(super) verifier: Cow<'a, Verifier>,
    /// The good ones, by their whole text.
    checkpoints: Mutex<HashMap<String, Arc<Sealed>>>,
}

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
        Batch { verifier: self.with_revokers_checked(), checkpoints: Mutex::default() }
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
    pub(super) fn receipt(&self, receipt: &Receipt) -> Result<Seal<'_>, Failure> {
        let authorities = &self.verifier.authorities;
        let known = self.checkpoints().get(&receipt.checkpoint).cloned();
        if let Some(sealed) = known
            && let Some(key) = authorities.keys().nth(sealed.key)
        {
            let seal = Seal { time: sealed.time, key };
            receipt.verify_under(&sealed.note, &seal)?;
            return Ok(seal);
        }
        let seal = receipt.verify(authorities, self.verifier.now)?;
        if let Some(key) = authorities.keys().position(|key| std::ptr::eq(key.public(), seal.key.public())) {
            let sealed = Sealed { note: SignedCheckpoint::parse(&receipt.checkpoint)?, time: seal.time, key };
            let mut checkpoints = self.checkpoints();
            if checkpoints.len() >= MOST_CHECKPOINTS {
                checkpoints.clear();
            }
            checkpoints.insert(receipt.checkpoint.clone(), Arc::new(sealed));
        }
        Ok(seal)
    }

    fn checkpoints(&self) -> MutexGuard<'_, HashMap<String, Arc<Sealed>>> {
        self.checkpoints.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
