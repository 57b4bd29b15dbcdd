//! RFC 3161 tokens, with RFC 5816: asking for one, reading it and judging it.
//!
//! [`evidence::Verifier`](crate::evidence::Verifier) judges a token together with its document.

mod info;
mod reply;
mod request;
mod signer;
mod token;

pub use reply::{Error, Rejection};
pub use request::Request;
pub use token::Token;
