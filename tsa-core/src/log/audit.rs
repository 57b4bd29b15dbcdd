//! Checking a log from its first entry to its last, in constant memory.
//!
//! The rules on time are our own. They bound how far an authority can backdate without its own log
//! showing it.

use super::tree::{Frontier, leaf_hash};
use super::{Hash, Kind, Leaf, SIGNATURE_AGE_MILLIS, SignedCheckpoint, malformed};
use crate::certificate::Keyring;
use crate::codes::Type;
use crate::failure::{Failure, require};
use crate::signature::Signature;
use crate::time::{rfc3339, rfc3339_millis};
use crate::verify::{Check, Moment};

/// Takes a log's entries in order, and each checkpoint right after the last entry that it covers.
///
/// A leaf does not hold the document, so the signature in it is checked in every stage but the
/// cryptographic one. Seals are checked in full.
pub struct Auditor<'a> {
    authority: &'a Keyring,
    frontier: Frontier,
    last_millis: u64,
    last_seal: u64,
    voided: u64,
}

impl<'a> Auditor<'a> {
    /// An auditor before entry 0.
    pub fn new(authority: &'a Keyring) -> Self {
        Self::resume(authority, Frontier::default(), 0, 0)
    }

    /// An auditor after entries that were checked earlier, the last of which was logged at
    /// `last_millis`, and after a seal of the second `last_seal`.
    pub fn resume(authority: &'a Keyring, frontier: Frontier, last_millis: u64, last_seal: u64) -> Self {
        Self { authority, frontier, last_millis, last_seal, voided: 0 }
    }

    /// Checks the next entry, and tells `completed` each node of the tree that it completes.
    pub fn entry(&mut self, bytes: &[u8], now: u64, completed: impl FnMut(u8, u64, &Hash)) -> Result<Kind, Failure> {
        let leaf = Leaf::parse(bytes)?;
        self.check_order(&leaf)?;
        leaf.algorithm()?;
        if leaf.kind == Kind::Event {
            require!(leaf.subject == [0; 32], Formal, "malformed", "an event must have no subject");
        }
        if let Some(typ) = leaf.kind.signature_type() {
            self.check_signature(&leaf, typ, now)?;
        }
        self.last_millis = leaf.millis;
        self.frontier.push(leaf_hash(bytes), completed);
        Ok(leaf.kind)
    }

    /// An entry is not older than the one before it, nor much older than a seal that lacks it.
    fn check_order(&self, leaf: &Leaf<'_>) -> Result<(), Failure> {
        require!(
            leaf.millis >= self.last_millis,
            Temporal,
            "log-order",
            "it is dated {}, before the entry that precedes it",
            rfc3339_millis(leaf.millis)
        );
        require!(
            leaf.millis.saturating_add(SIGNATURE_AGE_MILLIS) >= self.last_seal.saturating_mul(1000),
            Temporal,
            "backdated",
            "it is backdated: it is dated {}, over 60 s before the seal of {} that did not cover it",
            rfc3339_millis(leaf.millis),
            rfc3339(self.last_seal)
        );
        Ok(())
    }

    /// An entry's signature is the authority's, and was made shortly before it was logged.
    fn check_signature(&mut self, leaf: &Leaf<'_>, typ: Type, now: u64) -> Result<(), Failure> {
        let signature = Signature::from_packet(leaf.payload)
            .map_err(|error| malformed(format!("its signature is unreadable: {error}")))?;
        let signed = signature.created().unwrap_or(0);
        let logged = leaf.millis / 1000;
        require!(
            signed <= logged,
            Temporal,
            "signature-time",
            "its signature is dated {}, after it was logged at {}",
            rfc3339(signed),
            rfc3339_millis(leaf.millis)
        );
        require!(
            logged - signed <= SIGNATURE_AGE_MILLIS / 1000,
            Temporal,
            "backdated",
            "it is backdated: its signature is dated {}, over 60 s before it was logged at {}",
            rfc3339(signed),
            rfc3339_millis(leaf.millis)
        );
        let check = Check::new(self.authority, typ, now, Moment::Stated);
        if let Err(failure) = check.without_subject(&signature)
            && !self.excuse(&failure)
        {
            return Err(failure);
        }
        Ok(())
    }

    /// Checks a checkpoint that should cover exactly the entries so far.
    pub fn checkpoint(&mut self, note: &SignedCheckpoint, now: u64) -> Result<(), Failure> {
        let sealed = self.genuine(note, now)?;
        let checkpoint = note.checkpoint();
        // C2SP tlog-checkpoint, "Note text".
        let fits = checkpoint.size == self.frontier.size() && checkpoint.root == self.frontier.root();
        require!(
            fits,
            Cryptographic,
            "root",
            "the checkpoint of size {} does not have the root of the entries before it",
            checkpoint.size
        );
        require!(
            sealed >= self.last_millis / 1000,
            Temporal,
            "seal-time",
            "the seal is backdated: it is dated {}, before an entry of {} that it covers",
            rfc3339(sealed),
            rfc3339_millis(self.last_millis)
        );
        self.last_seal = self.last_seal.max(sealed);
        Ok(())
    }

    /// Checks only that the authority made this checkpoint, and gives the seal's time.
    pub fn genuine(&mut self, note: &SignedCheckpoint, now: u64) -> Result<u64, Failure> {
        let seal = note.verify_excusing(self.authority, now, |failure| self.excuse(failure))?;
        Ok(seal.time)
    }

    /// The tree so far.
    pub fn frontier(&self) -> &Frontier {
        &self.frontier
    }

    /// When the last entry was logged, in Unix milliseconds.
    pub fn last_millis(&self) -> u64 {
        self.last_millis
    }

    /// How many signatures and seals the certificate no longer vouches for, because their key
    /// is revoked as compromised, its period of validity was narrowed, or it was retired away from
    /// a server that went on signing. That voids them as evidence, but is no fault of the log.
    pub fn voided(&self) -> u64 {
        self.voided
    }

    /// Whether the failure only voids a signature. If so, that is counted.
    fn excuse(&mut self, failure: &Failure) -> bool {
        if !matches!(failure.rule, "key-compromised" | "key-retired" | "key-expired" | "key-not-yet-valid") {
            return false;
        }
        self.voided += 1;
        true
    }
}
