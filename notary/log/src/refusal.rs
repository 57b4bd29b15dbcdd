//! Why the log will not take a job now.

use crate::Doubt;
use crate::store;
use std::time::Duration;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Clock(#[from] Doubt),
    #[error(transparent)]
    Store(#[from] store::Error),
    /// The key was retired between the signature and its entry.
    #[error("the signing key has just changed: try again")]
    KeyChanged,
    #[error("the signature was over 60 s old when it could be logged, and was discarded")]
    StaleSignature,
    #[error("an entry would be longer than 65,535 bytes")]
    EntryTooLong,
    #[error("the limit of {0} entries waiting for the log (max_pending_entries) is reached")]
    Backlog(usize),
    #[error("the log's database did not answer within the deadline of {} ms (deadline_ms)", .0.as_millis())]
    Late(Duration),
    #[error("this server is read-only: it shows its log and certificate, and signs nothing")]
    ReadOnly,
    #[error("the server is stopping")]
    Stopping,
}
