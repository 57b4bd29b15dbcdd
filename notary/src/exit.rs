//! Exit statuses. An error that is not known here is wrong usage or unreadable input.

use crate::terminal::Told;
use pgp_notary_client::{self as client, ErrorKind};
use pgp_notary_log::store;
use pgp_notary_log::{self as log, audit, copy, migrate};
use pgp_notary_server::authority::Refusal;
use pgp_notary_server::folder;
use pgp_notary_server::keys::pin::NoSpareTry;
use std::error::Error;
use std::fmt::Display;

const INVALID: u8 = 1;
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
    error.chain().find_map(known_status).unwrap_or(USAGE)
}

fn known_status(cause: &(dyn Error + 'static)) -> Option<u8> {
    if let Some(marked) = cause.downcast_ref::<Marked>() {
        return Some(marked.status);
    }
    if cause.is::<Told>() {
        return Some(INVALID);
    }
    if let Some(error) = cause.downcast_ref() {
        return Some(of_client(error));
    }
    if let Some(error) = cause.downcast_ref() {
        return Some(of_store(error));
    }
    if let Some(refusal) = cause.downcast_ref() {
        return Some(of_log(refusal));
    }
    if let Some(error) = cause.downcast_ref() {
        return Some(of_audit(error));
    }
    if let Some(error) = cause.downcast_ref() {
        return Some(of_copy(error));
    }
    if let Some(error) = cause.downcast_ref() {
        return Some(of_migration(error));
    }
    if let Some(refusal) = cause.downcast_ref() {
        return Some(of_authority(refusal));
    }
    if cause.is::<pgp_notary_card::Error>()
        || cause.is::<NoSpareTry>()
        || cause.is::<log::Doubt>()
        || cause.is::<folder::InUse>()
    {
        return Some(UNAVAILABLE);
    }
    None
}

fn of_client(error: &client::Error) -> u8 {
    match error.kind() {
        ErrorKind::Invalid => INVALID,
        ErrorKind::Unavailable => UNAVAILABLE,
        _ => USAGE,
    }
}

fn of_store(error: &store::Error) -> u8 {
    match error {
        store::Error::Failed(_) | store::Error::Unconfirmed => UNAVAILABLE,
        store::Error::Damaged(_) | store::Error::Diverged(_) | store::Error::Stopped(_) => INVALID,
        store::Error::Refused(_) => USAGE,
    }
}

fn of_log(refusal: &log::Refusal) -> u8 {
    match refusal {
        log::Refusal::Store(error) => of_store(error),
        _ => UNAVAILABLE,
    }
}

fn of_authority(refusal: &Refusal) -> u8 {
    match refusal {
        Refusal::Log(refusal) => of_log(refusal),
        _ => UNAVAILABLE,
    }
}

fn of_audit(error: &audit::Error) -> u8 {
    match error {
        audit::Error::Store(error) => of_store(error),
        _ => INVALID,
    }
}

fn of_copy(error: &copy::Error) -> u8 {
    match error {
        copy::Error::Store(error) => of_store(error),
        copy::Error::WrongRoot => INVALID,
    }
}

fn of_migration(error: &migrate::Error) -> u8 {
    match error {
        migrate::Error::Store(error) => of_store(error),
        migrate::Error::Copy(error) => of_copy(error),
        _ => USAGE,
    }
}
