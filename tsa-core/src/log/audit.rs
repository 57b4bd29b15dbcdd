//! Checking a log from its first entry to its last, in constant memory.

use super::tree::{Frontier, leaf_hash};
use super::{Hash, Kind, Leaf, SIGNATURE_AGE_MILLIS, SignedCheckpoint, malformed};
use crate::certificate::Keyring;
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
        let logged = || rfc3339_millis(leaf.millis);
        require!(
            leaf.millis >= self.last_millis,
            Temporal,
            "log-order",
            "it is dated {}, before the entry that precedes it",
            logged()
        );
        let recent = leaf.millis.saturating_add(SIGNATURE_AGE_MILLIS) >= self.last_seal.saturating_mul(1000);
        require!(
            recent,
            Temporal,
            "backdated",
            "it is backdated: it is dated {}, over 60 s before the seal of {} that did not cover it",
            logged(),
            rfc3339(self.last_seal)
        );
        leaf.algorithm()?;
        require!(
            leaf.kind != Kind::Event || leaf.subject == [0; 32],
            Formal,
            "malformed",
            "an event must have no subject"
        );

        if let Some(typ) = leaf.kind.signature_type() {
            let signature = Signature::from_packet(leaf.payload)
                .map_err(|error| malformed(format!("its signature is unreadable: {error}")))?;
            let (signed, second) = (signature.created().unwrap_or(0), leaf.millis / 1000);
            require!(
                signed <= second,
                Temporal,
                "signature-time",
                "its signature is dated {}, after it was logged at {}",
                rfc3339(signed),
                logged()
            );
            require!(
                second - signed <= SIGNATURE_AGE_MILLIS / 1000,
                Temporal,
                "backdated",
                "it is backdated: its signature is dated {}, over 60 s before it was logged at {}",
                rfc3339(signed),
                logged()
            );
            if let Err(failure) = Check::new(self.authority, typ, now, Moment::Stated).without_subject(&signature)
                && !excuse(&mut self.voided, &failure)
            {
                return Err(failure);
            }
        }
        self.last_millis = leaf.millis;
        self.frontier.push(leaf_hash(bytes), completed);
        Ok(leaf.kind)
    }

    /// Checks a checkpoint that should cover exactly the entries so far.
    pub fn checkpoint(&mut self, note: &SignedCheckpoint, now: u64) -> Result<(), Failure> {
        let sealed = self.genuine(note, now)?;
        let checkpoint = note.checkpoint();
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
        Ok(note.verify_excusing(self.authority, now, |failure| excuse(&mut self.voided, failure))?.time)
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
    /// is revoked as compromised or its period of validity was narrowed. That voids them as
    /// evidence, but is no fault of the log.
    pub fn voided(&self) -> u64 {
        self.voided
    }
}

fn excuse(voided: &mut u64, failure: &Failure) -> bool {
    let excused = matches!(failure.rule, "key-compromised" | "key-expired" | "key-not-yet-valid");
    *voided += u64::from(excused);
    excused
}
