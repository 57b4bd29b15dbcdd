//! RFC 3161 tokens: getting one, and finding its entry.

mod find;
mod stamp;
mod unlogged;

pub use find::{TokenEntry, find_in_log};
pub use stamp::TokenStamp;
pub use unlogged::{Difference, Unlogged};
