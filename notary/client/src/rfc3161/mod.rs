//! RFC 3161 tokens: getting one, knowing whose it is, and finding its entry.
//!
//! A token key is the authority's because an event in its log says so, under a seal of the OpenPGP
//! certificate. A server can hide such an event, but cannot invent one.

mod event;
mod find;
mod keys;
mod log;
mod pins;
mod stamp;
mod unlogged;

pub use find::{TokenEntry, find_in_log};
pub(crate) use keys::TokenKeys;
pub use log::Log;
pub use stamp::TokenStamp;
pub use unlogged::{Difference, Unlogged};
