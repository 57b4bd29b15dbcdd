//! Being a witness for other logs: C2SP `tlog-witness` and `tlog-cosignature`.
//!
//! One rule holds all of it together: **a pair of keys never cosigns two trees of one log unless
//! the larger begins with the smaller.** So a tree is stored before it is signed, and keys whose
//! store may have forgotten a tree sign no more.
//!
//! | File | Job |
//! |---|---|
//! | `request`, `offer` | reading a request, and verifying the log's lines |
//! | `decision`, `fork` | what a request gets, and the evidence that it leaves |
//! | `records`, `guard` | what is remembered: in the store, and again in the folder |
//! | `keys`, `standing` | the keys, and whether they may sign |
//! | `service` | the running witness |
//! | `manage` | what the operator changes |

mod decision;
mod fork;
mod guard;
mod keys;
pub mod manage;
mod metrics;
mod offer;
mod records;
mod refusal;
mod request;
mod service;
mod standing;

pub use fork::{Fork, Forks};
pub use keys::PublicKeys;
pub use records::{Listed, LogId, Record, Seen};
pub use refusal::Refusal;
pub use service::Witness;
pub use standing::{Trouble, check};

/// What comes before the witness's routes, both those for logs and those for monitors.
pub const PREFIX: &str = "/witness";
