//! Stands in for `cards.rs` in a build without PC/SC.

use super::journal::Journal;
use super::{Made, NewKey, PinFiles, Recipe};
use anyhow::{Result, bail};
use pgp_notary_card::{Error, Material, Token};
use pgp_notary_server::keys::device::NO_SUPPORT;

pub enum Undo {}

impl Undo {
    pub fn run(&self) -> Result<(), Error> {
        match *self {}
    }
}

pub fn provision(_: &NewKey, _: Option<&str>, _: &Recipe<'_>, _: &mut Journal) -> Result<Made> {
    bail!(NO_SUPPORT)
}

pub fn destroy(_: &str, _: &Material, _: &PinFiles<'_>, _: &mut Journal) -> Result<()> {
    bail!(NO_SUPPORT)
}

pub fn last_reading(_: &str, _: &Material, _: Option<&Journal>) -> Option<u32> {
    None
}

pub fn describe(_: Option<&str>) -> Result<Vec<Result<super::CardReport, Error>>> {
    bail!(NO_SUPPORT)
}

pub fn with_authentication_key<T>(_: Option<&str>, _: impl FnOnce(&mut dyn Token) -> Result<T>) -> Result<T> {
    bail!(NO_SUPPORT)
}
