//! What the log needs from the program that runs it.

use crate::store::{self, Store};
use std::time::Duration;
use tsa_core::log::Kind;
use tsa_core::log::tree::Frontier;
use tsa_core::signature::Signature;

/// Why the clock is not believed, in words for the operator.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Doubt(pub String);

/// The time, in Unix milliseconds.
pub trait Clock: Send + Sync {
    /// The time for entries. It is never earlier than one that was observed.
    fn now(&self) -> Result<u64, Doubt>;
    /// The wall clock as it is, for what is not evidence.
    fn unchecked(&self) -> u64;
    /// Takes what a transaction learned when it got the lock.
    fn observe(&self, times: Times);
}

#[derive(Clone, Copy)]
pub struct Times {
    /// Of the log's last entry.
    pub logged: u64,
    /// Of its latest seal, or 0. An entry that is much earlier would look backdated.
    pub sealed: u64,
    /// Of the database's server, if it has one.
    pub database: Option<u64>,
    /// Ours, just before the database was asked.
    pub asked: u64,
}

/// What the sequencer needs to know of the keys.
pub trait Keeper: Send + Sync {
    /// Reads the certificate again if `generation` is new.
    fn refresh(&self, store: &mut Store, generation: u64) -> store::Result<()>;
    /// False while the log is only shown.
    fn takes_entries(&self) -> bool;
    /// Whether the signature's key is still in service.
    fn vouches_for(&self, signature: &Signature) -> bool;
    /// Whether this key, under this certificate, may sign a token of this second.
    fn allows_token(&self, signer: &str, second: u64) -> bool;
    /// A signed checkpoint, if there is a key that is quick enough to use under the lock.
    fn seal(&self, frontier: &Frontier, second: u64) -> Option<String>;
}

/// Counts what the sequencer does.
pub trait Meter: Send + Sync {
    fn committed(&self, took: Duration);
    fn logged(&self, kind: Kind, entries: u64);
    /// Signatures that were neither logged nor released.
    fn discarded(&self, signatures: u64);
}
