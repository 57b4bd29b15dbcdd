//! The options that several commands share, and what they open.

pub mod delivery;
mod dir;
pub mod environment;
pub mod inputs;
pub mod policy;
pub mod published;
mod reason;
pub mod remote;
pub mod selection;
pub mod source;

pub use dir::Dir;
pub use reason::reason;
pub use remote::Remote;
