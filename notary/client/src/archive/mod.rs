//! Many files at once: folders and checksum lists, with every version of each file.
//!
//! Once [`Client::stamp_archive`](crate::Client::stamp_archive) has ended with no failure,
//! [`Config::verify_archive`](crate::Config::verify_archive) finds each of its files good.
//!
//! ```no_run
//! use pgp_notary_client::Config;
//! use pgp_notary_client::archive::{Archive, Method, State};
//!
//! # fn main() -> Result<(), pgp_notary_client::Error> {
//! let config = Config::new().server("https://notary.example.org");
//! let archive = Archive::new().path("photos").exclude("*.tmp").evidence_dir("photos-evidence");
//! let mut client = config.connect()?;
//! let stamped = client.stamp_archive(&archive, Method::default(), |_file, _outcome| {})?;
//! assert_eq!(stamped.failed, 0);
//! client.pin()?;
//!
//! let counts = config.verify_archive(&archive, &config.verifier()?, |checked| {
//!     if checked.state != State::Good {
//!         eprintln!("{}: {}", checked.file.display(), checked.state);
//!     }
//! })?;
//! assert!(counts.are_all_good());
//! # Ok(()) }
//! ```

mod checksums;
mod exclude;
mod job;
mod list;
mod need;
mod outcome;
mod plan;
mod receipts;
mod select;
mod single;
mod stamp;
mod tree;
mod verify;
mod walk;
mod workers;

pub use crate::verify::Advice;
pub use need::{Method, Reason};
pub use outcome::{Outcome, StampCounts};
pub use select::Archive;
pub use verify::{Checked, Counts, State};

/// What only the `pgp-notary` command needs. It is no promise, and may change in any release.
#[doc(hidden)]
pub mod unstable {
    pub use super::plan::{Input, inputs};
    pub use super::single::Single;
    pub use super::stamp::stamp_offline;
}
