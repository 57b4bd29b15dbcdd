//! What a monitor reports when one log takes the place of another.

use std::path::PathBuf;

/// A log that takes the place of another, under the same primary key.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the log {origin} succeeds {predecessor}")]
#[non_exhaustive]
pub struct Succession {
    /// The new log's name.
    pub origin: String,
    /// The old log's name.
    pub predecessor: String,
    /// Why, in the operator's words.
    pub reason: String,
    /// Where the new log does not account for what this monitor has seen.
    pub findings: Vec<Finding>,
    /// The files that hold the receipt of the new log's `log-succeeded` event, and the old
    /// checkpoints that the findings rest on.
    pub proofs: Vec<PathBuf>,
}

/// What to know of the old log `origin` before its successor is accepted.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each variant's text says what it is")]
pub enum Finding {
    #[error("the successor disowns entries {first} to {last} of {origin}, which this monitor saw")]
    #[non_exhaustive]
    Disowned { origin: String, first: u64, last: u64 },
    #[error(
        "the successor names no checkpoint of {origin}, so it owns none of the {seen} entries that this monitor saw"
    )]
    #[non_exhaustive]
    NoCheckpoint { origin: String, seen: u64 },
    #[error("the checkpoint that the successor names for {origin} is not valid: {cause}")]
    #[non_exhaustive]
    BadCheckpoint { origin: String, cause: String },
    #[error(
        "{origin} has forked: the successor names a checkpoint of {named} entries that are not those that this monitor saw"
    )]
    #[non_exhaustive]
    Forked { origin: String, named: u64 },
    #[error(
        "the successor names a checkpoint of {named} entries of {origin}, and this monitor saw {seen}: \
         it cannot rule out a fork between the two until it checks a server that still shows {origin} at the larger size"
    )]
    #[non_exhaustive]
    NotCompared { origin: String, named: u64, seen: u64 },
    #[error("both logs grew: this monitor saw an entry of {origin} that is dated after its successor began")]
    #[non_exhaustive]
    BothGrew { origin: String },
    #[error("this monitor watches {origin}, which the certificate lists after this log: accepting does not end it")]
    #[non_exhaustive]
    NotEnded { origin: String },
    #[error("this monitor has caught {origin} in misconduct before: see {proof}")]
    #[non_exhaustive]
    CaughtBefore { origin: String, proof: PathBuf },
}
