//! The keys that sign RFC 3161 tokens. None is ever in the OpenPGP certificate: a key that stamps
//! uploads signs what a stranger chose, which could be made to pass for a token.

mod history;
pub mod outside;
pub mod request;
pub mod revocations;
pub mod root;
pub mod signing;
mod writer;

pub use history::{Addition, Change, End, Event, Served, TokenKey, TokenKeys};
