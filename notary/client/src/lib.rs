//! The client of a pgp-notary timestamping authority: stamp, confirm, verify and monitor.
//!
//! ```no_run
//! use pgp_notary_client::tsa_core::evidence::Covers;
//! use pgp_notary_client::{Config, Monitor};
//!
//! # fn main() -> Result<(), pgp_notary_client::Error> {
//! let config = Config::new().server("https://notary.example.org");
//! let mut client = config.connect()?;
//! client.stamp_file("release.tar")?; // writes release.tar.tlog-proof
//! client.confirm_file("release.tar.sig")?; // writes release.tar.sig.confirmation.asc
//! client.pin()?;
//! client.monitor(&Monitor::new())?;
//!
//! // Later, and offline.
//! let verdict = config.verify("release.tar")?;
//! assert!(verdict.valid && verdict.covers == Some(Covers::File));
//! # Ok(()) }
//! ```
//!
//! [`Config::add_authority`] trusts an authority by its fingerprint, and [`Config::trust`] by its
//! certificate. Otherwise the first certificate that a server shows is believed, and
//! [`Client::pin`] or [`Client::monitor`] keeps it. Nothing is trusted offline before that:
//!
//! ```
//! use pgp_notary_client::{Config, Error, ErrorKind};
//!
//! # let empty_folder = tempfile::tempdir().unwrap();
//! let error = Config::new().home(empty_folder.path()).verify("release.tar").unwrap_err();
//! assert!(matches!(error, Error::NoAuthority));
//! assert_eq!(error.kind(), ErrorKind::Input);
//! ```
//!
//! The library prints nothing and overwrites no evidence. Times are Unix seconds. Certificates,
//! digests and verdicts are those of [`tsa_core`]. Without default features, the program picks
//! Sequoia's backend.
#![forbid(unsafe_code)]
#![deny(missing_docs)]

pub mod archive;
mod authority;
mod checkpoints;
mod client;
mod config;
mod confirm;
mod connection;
mod contradiction;
mod copies;
mod error;
mod home;
mod monitor;
mod note;
mod pins;
mod policy;
mod progress;
mod rfc3161;
mod stamp;
pub mod suffix;
mod token_keys;
mod token_pins;
mod trust;
#[doc(hidden)]
pub mod unstable;
mod verify;
mod witnessed;

pub use client::{Client, Standing};
pub use config::Config;
pub use confirm::{Confirmed, Embedded};
pub use contradiction::Contradiction;
pub use error::{BadReply, Error, ErrorKind, FileError};
pub use monitor::{Fault, Finding, KeptCheckpoint, Misconduct, Monitor, Monitored, Succession};
pub use progress::{Omission, Progress};
pub use rfc3161::{Difference, TokenEntry, TokenStamp, Unlogged};
pub use stamp::{Stamp, Timestamp};
pub use trust::{Added, Change, KnownAuthority, Removed, Updated, Updates};
pub use tsa_core;
