//! The options that several commands share, and what they open.

pub mod delivery;
mod dir;
pub mod source;

pub use dir::Dir;
