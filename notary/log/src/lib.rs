//! An append-only log with a Merkle tree, in SQLite or PostgreSQL.
//!
//! A [`Writer`] appends under the store's lock, so any number of processes can. A running [`Log`]
//! puts a sequencer before one. Keys, the clock and metrics are the caller's: see [`Keeper`],
//! [`Clock`] and [`Meter`].

pub mod audit;
pub mod copy;
pub mod extend;
mod host;
mod job;
pub mod migrate;
pub mod query;
mod refusal;
mod released;
mod running;
pub mod seal;
mod sequencer;
pub mod store;
#[cfg(test)]
mod tests;
mod writer;

pub use host::{Clock, Doubt, Keeper, Meter, Times};
pub use job::{Batch, Change, Committed, ForToken, Job, NamedValue, Reply, Sealed, SealedCheckpoint, Serial};
pub use refusal::Refusal;
pub use released::{Mark, Released};
pub use running::{Limits, Log, join_within};
pub use writer::{Done, Entry, HELD, Transaction, Writer};
