//! Stands in for `cards.rs` in a build without PC/SC.

use super::{Made, NewKey};
use anyhow::{Result, bail};
use pgp_notary_card::Token;
use pgp_notary_server::keys::device::NO_SUPPORT;
use std::path::Path;

pub fn provision(_: &NewKey, _: Option<&str>, _: &super::Recipe<'_>) -> Result<Made> {
    bail!(NO_SUPPORT)
}

pub fn destroy(_: &str, _: &pgp_notary_card::Material, _: Option<&Path>) -> Result<()> {
    bail!(NO_SUPPORT)
}

pub fn describe(_: Option<&str>) -> Result<Vec<Result<super::CardReport, pgp_notary_card::Error>>> {
    bail!(NO_SUPPORT)
}

pub fn with_authentication_key<T>(_: Option<&str>, _: impl FnOnce(&mut dyn Token) -> Result<T>) -> Result<T> {
    bail!(NO_SUPPORT)
}
