//! Exit statuses. An error that is not marked here is wrong usage or unreadable input.

use std::fmt::Display;

pub const INVALID: u8 = 1;
const USAGE: u8 = 2;
const UNAVAILABLE: u8 = 3;

#[derive(Debug, thiserror::Error)]
#[error("{message}")]
struct Marked {
    status: u8,
    message: String,
}

/// The evidence or the log is not valid.
pub fn invalid(message: impl Display) -> anyhow::Error {
    Marked { status: INVALID, message: message.to_string() }.into()
}

/// A server or a device is unavailable, or refused.
pub fn unavailable(message: impl Display) -> anyhow::Error {
    Marked { status: UNAVAILABLE, message: message.to_string() }.into()
}

pub fn status(error: &anyhow::Error) -> u8 {
    use crate::{log::Refusal, store};
    let of_store = |error: &store::Error| match error {
        store::Error::Failed(_) | store::Error::Unconfirmed => UNAVAILABLE,
        store::Error::Damaged(_) | store::Error::Diverged(_) => INVALID,
        store::Error::Refused(_) => USAGE,
    };
    let known = error.chain().find_map(|cause| {
        let refused = cause.downcast_ref::<Refusal>().map(|refusal| match refusal {
            Refusal::Store(error) => of_store(error),
            _ => UNAVAILABLE,
        });
        (cause.downcast_ref::<Marked>().map(|marked| marked.status))
            .or(cause.downcast_ref().map(of_store))
            .or(cause.is::<pgp_notary_card::Error>().then_some(UNAVAILABLE))
            .or(refused)
    });
    known.unwrap_or(USAGE)
}
