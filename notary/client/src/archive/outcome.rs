//! What stamping an archive tells its caller.

use super::need::Reason;
use crate::error::Error;
use std::path::PathBuf;

/// What became of one file.
#[derive(Debug)]
#[non_exhaustive]
pub enum Outcome {
    /// It got evidence, which is on the disk.
    #[non_exhaustive]
    Stamped {
        /// The new file.
        evidence: PathBuf,
        /// The Unix second by the end of which it existed.
        time: u64,
        /// Why it needed that.
        reason: Reason,
        /// See [`Stamp::is_witnessed`](crate::Stamp::is_witnessed).
        is_witnessed: bool,
    },
    /// It has good evidence already.
    Unchanged,
    /// The parallel tree has evidence for it, but it is not there.
    Gone,
    /// It has no new evidence. A file that is named by itself and has not changed fails with [`Error::Exists`].
    Failed(Error),
}

/// How many files had each [`Outcome`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is named after its outcome or reason")]
pub struct StampCounts {
    pub new: u64,
    pub changed: u64,
    pub renewed: u64,
    pub unchanged: u64,
    pub gone: u64,
    pub failed: u64,
    pub unwitnessed: u64,
}

impl StampCounts {
    pub(super) fn add(&mut self, outcome: &Outcome) {
        *match outcome {
            Outcome::Stamped { reason: Reason::New, .. } => &mut self.new,
            Outcome::Stamped { reason: Reason::Changed, .. } => &mut self.changed,
            Outcome::Stamped { reason: Reason::Renewed, .. } => &mut self.renewed,
            Outcome::Stamped { reason: Reason::Unwitnessed, .. } => &mut self.unwitnessed,
            Outcome::Unchanged => &mut self.unchanged,
            Outcome::Gone => &mut self.gone,
            Outcome::Failed(_) => &mut self.failed,
        } += 1;
    }
}
