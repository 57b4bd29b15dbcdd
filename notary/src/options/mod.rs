//! The options that several commands share, and what they open.

pub mod delivery;
mod dir;
pub mod inputs;
pub mod remote;
pub mod source;

pub use dir::Dir;
pub use remote::Remote;
