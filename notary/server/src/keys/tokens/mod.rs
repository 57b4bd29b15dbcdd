//! The keys that sign RFC 3161 tokens. None is ever in the OpenPGP certificate: a key that stamps
//! uploads signs what a stranger chose, which could be made to pass for a token.

mod history;
pub mod signing;

pub use history::{Addition, Change, End, Event, TokenKey, TokenKeys};
