//! Why a checkpoint is not cosigned.

use super::Trouble;
use crate::authority;
use pgp_notary_log::{self as log, Doubt, store};

/// In the order in which C2SP tlog-witness, "add-checkpoint", checks.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the request is malformed: {0}")]
    Malformed(String),
    #[error("this witness does not know the checkpoint's origin: ask its operator to run `pgp-notary witness add`")]
    UnknownLog,
    #[error("the checkpoint has no line by a key that this witness knows for its origin")]
    Unsigned,
    #[error("the checkpoint's line by the key {0} does not verify")]
    BadSignature(String),
    #[error("the old size is larger than the checkpoint's")]
    OldSizeTooLarge,
    #[error("this witness has the size {0}")]
    Conflict(u64),
    #[error("{0}")]
    Inconsistent(&'static str),
    #[error(transparent)]
    Trouble(#[from] Trouble),
    #[error(transparent)]
    Unavailable(#[from] authority::Refusal),
}

impl From<log::Refusal> for Refusal {
    fn from(refusal: log::Refusal) -> Self {
        Self::Unavailable(refusal.into())
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        Self::Unavailable(error.into())
    }
}

impl From<Doubt> for Refusal {
    fn from(doubt: Doubt) -> Self {
        Self::Unavailable(doubt.into())
    }
}
