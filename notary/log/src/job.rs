//! What the sequencer is asked for, and what it answers.

use crate::store;
use crate::{Doubt, Entry, Refusal, Transaction};
use std::ops::Range;
use std::sync::Arc;
use tsa_core::digest::Digest;
use tsa_core::log::tree::{Frontier, Span};
use tsa_core::signature::Signature;

pub enum Job {
    /// Only learns the log's state, and makes it durable.
    Probe,
    Append(Batch),
    /// Like `Append`, with a `Seal` in the same transaction.
    AppendAndSeal(Batch),
    /// Logs the entry that a token will name, if the token's key is in service at that time.
    Token(ForToken),
    /// Asks the [`Keeper`](crate::Keeper) for a checkpoint, if any entry has none.
    Seal,
    /// Stores a checkpoint that a device has sealed, unless a larger one has come meanwhile.
    Checkpoint(SealedCheckpoint),
    /// Changes the values beside the log.
    Change(Change),
    /// Logs an event and, only if that is not refused, makes a change.
    EventAndChange(Entry, Change),
}

/// Entries that are logged together, or not at all.
pub struct Batch {
    pub entries: Vec<Entry>,
    pub requester: Option<Arc<str>>,
}

/// The receipt entry of an RFC 3161 token that is yet to be signed.
pub struct ForToken {
    entry: Entry,
    /// Who will sign, as the [`Keeper`](crate::Keeper) knows it.
    pub(crate) signer: String,
    pub(crate) requester: Option<Arc<str>>,
}

impl ForToken {
    pub fn new(digest: &Digest, signer: String, requester: Option<Arc<str>>) -> Self {
        Self { entry: Entry::receipt(digest), signer, requester }
    }
}

/// The place and time of a [`ForToken`] that is durable. Only a commit gives one, and signing uses
/// it up, so each token has an entry of its own.
pub struct Serial {
    index: u64,
    second: u64,
}

impl Serial {
    pub(crate) fn of(committed: &Committed) -> Result<Self, Refusal> {
        Ok(Self { index: committed.effect.first, second: committed.second()? })
    }

    pub fn index(&self) -> u64 {
        self.index
    }

    pub fn second(&self) -> u64 {
        self.second
    }
}

pub struct SealedCheckpoint {
    pub size: u64,
    pub note: String,
    pub seal: Signature,
}

/// Work under the log's lock. Its answer is [`Committed::changed`].
pub type Change = Box<dyn Fn(&mut Transaction<'_>) -> store::Result<bool> + Send>;

/// A value to keep beside the log.
pub struct NamedValue {
    pub name: String,
    pub value: serde_json::Value,
}

pub type Reply = Box<dyn FnOnce(Result<Committed, Refusal>) + Send>;

impl Job {
    pub(crate) fn entries(&self) -> &[Entry] {
        match self {
            Self::Append(batch) | Self::AppendAndSeal(batch) => &batch.entries,
            Self::Token(ForToken { entry, .. }) | Self::EventAndChange(entry, _) => std::slice::from_ref(entry),
            Self::Probe | Self::Seal | Self::Checkpoint(_) | Self::Change(_) => &[],
        }
    }

    pub(crate) fn into_entries(self) -> Vec<Entry> {
        match self {
            Self::Append(batch) | Self::AppendAndSeal(batch) => batch.entries,
            Self::Token(ForToken { entry, .. }) | Self::EventAndChange(entry, _) => vec![entry],
            Self::Probe | Self::Seal | Self::Checkpoint(_) | Self::Change(_) => Vec::new(),
        }
    }

    pub(crate) fn signatures(&self) -> Vec<&Signature> {
        match self {
            Self::Checkpoint(checkpoint) => vec![&checkpoint.seal],
            _ => self.entries().iter().filter_map(|entry| entry.signature.as_ref()).collect(),
        }
    }

    pub(crate) fn wants_seal(&self) -> bool {
        matches!(self, Self::Seal | Self::AppendAndSeal(_))
    }

    /// What it counts for among the waiting entries.
    pub(crate) fn weight(&self) -> usize {
        self.entries().len().max(1)
    }
}

/// A job that is durable. Its signatures can be had only from here, so a reply cannot be built
/// from one that is not.
pub struct Committed {
    pub(crate) entries: Vec<Entry>,
    pub(crate) effect: Effect,
    pub(crate) group: Arc<Group>,
}

/// What one job did in its transaction.
pub(crate) struct Effect {
    /// The index of its first entry.
    pub first: u64,
    pub changed: bool,
}

/// What all the jobs of one transaction share.
pub(crate) struct Group {
    pub now: Result<u64, Doubt>,
    pub frontier: Frontier,
    pub sealed: Option<Sealed>,
}

/// A checkpoint, with the part of the tree that proves the entries of its transaction.
pub struct Sealed {
    pub note: String,
    pub span: Span,
}

impl Committed {
    pub fn indexes(&self) -> Range<u64> {
        self.effect.first..self.effect.first + self.entries.len() as u64
    }

    /// The time of its entries.
    pub fn millis(&self) -> u64 {
        self.group.now.clone().unwrap_or(0)
    }

    pub fn leaf(&self, at: usize) -> Option<Vec<u8>> {
        self.entries.get(at).map(|entry| entry.leaf(self.millis()))
    }

    pub fn signatures(&self) -> impl Iterator<Item = &Signature> {
        self.entries.iter().filter_map(|entry| entry.signature.as_ref())
    }

    pub fn sealed(&self) -> Option<&Sealed> {
        self.group.sealed.as_ref()
    }

    /// Whether its checkpoint was stored, or what its [`Change`] answered.
    pub fn changed(&self) -> bool {
        self.effect.changed
    }

    /// The whole log as it was under the lock.
    pub fn frontier(&self) -> &Frontier {
        &self.group.frontier
    }

    /// The second as it was under the same lock: no entry in [`Self::frontier`] is later, and
    /// none after it is earlier.
    pub fn second(&self) -> Result<u64, Doubt> {
        Ok(self.group.now.clone()? / 1000)
    }
}
