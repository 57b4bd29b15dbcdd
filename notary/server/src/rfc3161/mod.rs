//! RFC 3161's messages as an authority reads and writes them. No keys, log or HTTP.

mod encode;
mod oid;
mod rejection;
mod request;
mod sigstore;
mod token;

pub use oid::Oid;
pub use rejection::{Failure, Rejection};
pub use request::{Request, is_legacy_authenticode};
pub use token::{Profile, Terms};
