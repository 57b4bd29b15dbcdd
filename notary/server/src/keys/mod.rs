//! The authority's certificate and keys: making them, finding their secrets, and a card's account.

pub mod account;
mod describe;
pub mod device;
pub mod ending;
pub mod identity;
pub mod moment;
pub mod pin;
mod prepared;
mod published;
pub mod recognise;
mod set;
pub mod software;
mod token_set;
pub mod tokens;
pub mod wear;

pub use describe::describe;
pub use published::{
    certificate, log_key_of, merged, publish, stored, successor, take_up, with_folders, write_certificate,
};
pub use set::{CLOCK_CONFIRMED, KeySet, Keys, Local, NoKey};
pub use token_set::{LocalTokenKey, NoTokenKey, TokenSet};
