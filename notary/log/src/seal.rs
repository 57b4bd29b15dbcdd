//! A stored checkpoint's seal, and its part in the log's time.

use crate::store::{self, Head, Store};
use tsa_core::certificate::Keyring;
use tsa_core::failure::Failure;
use tsa_core::log::{Auditor, SIGNATURE_AGE_MILLIS, SignedCheckpoint};

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Seal {
    /// The size of its checkpoint.
    pub size: u64,
    /// The start of its second. It is 0 for a note that is unreadable, which an audit reports.
    pub millis: u64,
}

impl Seal {
    pub fn of(size: u64, note: &str) -> Self {
        Self { size, millis: SignedCheckpoint::parse(note).map_or(0, |note| claimed_second(&note) * 1000) }
    }

    /// The seal of the checkpoint of this size, if there is one.
    pub fn load(store: &mut Store, size: u64) -> store::Result<Option<Self>> {
        let found = store.checkpoints(size..size.saturating_add(1), 1)?.pop();
        Ok(found.map(|checkpoint| Self::of(size, &checkpoint.note)))
    }

    /// Whether an entry of this time would look backdated if it came after the seal.
    pub fn is_ahead_of(self, millis: u64) -> bool {
        millis.saturating_add(SIGNATURE_AGE_MILLIS) < self.millis
    }

    /// The time before which the latest seal lets nothing be logged. Once an earlier entry has
    /// followed it, waiting for that time would mend nothing.
    pub(crate) fn floor(self, head: &Head) -> u64 {
        let is_overtaken = head.frontier.size() > self.size && self.is_ahead_of(head.millis);
        if is_overtaken { 0 } else { self.millis }
    }
}

/// The latest time that a stored log has stated, in its last entry or its last seal.
pub fn latest_millis(store: &mut Store) -> store::Result<u64> {
    let head = store.head()?;
    Ok(head.millis.max(Seal::load(store, head.sealed)?.unwrap_or_default().millis))
}

/// The second that a note's seal states, unverified.
pub fn claimed_second(note: &SignedCheckpoint) -> u64 {
    note.seals().filter_map(|seal| seal.created()).max().unwrap_or(0)
}

/// Checks that the authority made a checkpoint, and gives its seal's second. The key may since
/// have ended, and the seal may be from a clock that ran ahead.
pub fn genuine(note: &SignedCheckpoint, authority: &Keyring, now: u64) -> Result<u64, Failure> {
    Auditor::new(authority).genuine(note, now.max(claimed_second(note)))
}
