//! What the commands do with OpenPGP cards.

mod destroy;
mod generate;
mod pins;
mod slot;

pub use destroy::destroy;
pub use generate::Undo;
pub use pins::present_admin;

use super::journal::Journal;
use super::tokens::NOT_TO_BE_ADOPTED;
use super::{ADOPTION_WARNING, CardReport, Made, NewKey, Recipe, login};
use crate::terminal::note;
use anyhow::{Result, ensure};
use pgp_notary_card::card::{Card, Connection, Slot, Status};
use pgp_notary_card::{Error, Material, Token};
use pgp_notary_server::keys::account;
use pgp_notary_server::keys::device::{self, Device};
use pgp_notary_server::keys::wear::Wear;

/// What a token key has in the card's fingerprint field.
const TOKEN_MARK: [u8; 20] = *b"pgp-notary: RFC 3161";

/// Generates a key on a card, or adopts the one that is there.
pub fn provision(args: &NewKey, ident: Option<&str>, recipe: &Recipe<'_>, journal: &mut Journal) -> Result<Made> {
    let mut connection = device::patiently(|| Connection::open(ident))?;
    let ident = connection.ident().to_string();
    let mut card = connection.key(Slot::Signature)?;
    if !args.adopt {
        return generate::run(args, &mut card, &ident, recipe, journal);
    }
    let status = card.status()?;
    ensure!(status.has_key, "the card {ident} has no signature key to adopt");
    ensure!(!holds_token_key(&status), NOT_TO_BE_ADOPTED);
    warn(&status);
    login(&mut card, args.pin_file.as_deref())?;
    let material = card.material()?;
    recipe.ensure_fit(&material)?;
    // With its consent, that makes two signatures, so no interrupted command takes the key for its leftover.
    pgp_notary_card::try_signing(&mut card, &material)?;
    let wear = Some(wear(&mut card, &ident, 0)?);
    let made = recipe.finish(&mut card, &material, Device::Card { ident, pin_file: args.own_pin_file()? })?;
    note!("warning: {ADOPTION_WARNING}");
    Ok(Made { wear, ..made })
}

/// The signature counter of a key that is about to go, if its card is at hand. If an interrupted
/// command has already destroyed the key, the journal has it.
pub fn last_reading(ident: &str, material: &Material, journal: Option<&Journal>) -> Option<u32> {
    let mut connection = device::patiently(|| Connection::open(Some(ident))).ok()?;
    let content = slot::Content::read(&mut connection.key(Slot::Signature).ok()?).ok()?;
    if content.material.as_ref() == Some(material) {
        return Some(content.status.counter);
    }
    let note = journal?.notes().cards.get(ident)?;
    (note.replaced == Some(slot::digest(material)) && content.is_left_by(note)).then_some(note.counter)
}

/// What each card, or the named one, says of itself.
pub fn describe(ident: Option<&str>) -> Result<Vec<Result<CardReport, Error>>> {
    if ident.is_some() {
        return Ok(vec![report(Connection::open(ident)?)]);
    }
    let found: Vec<_> = Connection::all()?.collect();
    Ok(found.into_iter().map(|connection| report(connection?)).collect())
}

pub fn with_authentication_key<T>(ident: Option<&str>, work: impl FnOnce(&mut dyn Token) -> Result<T>) -> Result<T> {
    work(&mut Connection::open(ident)?.key(Slot::Authentication)?)
}

fn holds_token_key(status: &Status) -> bool {
    status.fingerprint == Some(hex::encode_upper(TOKEN_MARK))
}

/// `earlier` is the counter of the key that was replaced.
fn wear(card: &mut Card<'_>, ident: &str, earlier: u32) -> Result<Wear, Error> {
    Ok(Wear { card: ident.into(), rated: card.rated_signatures()?, earlier: earlier.into() })
}

fn warn(status: &Status) {
    for warning in warnings(status) {
        note!("warning: {warning}");
    }
}

fn report(mut connection: Connection) -> Result<CardReport, Error> {
    let status = connection.key(Slot::Signature)?.status()?;
    Ok(CardReport {
        ident: connection.ident().into(),
        reader: connection.reader().into(),
        warnings: warnings(&status),
        algorithm: status.algorithm,
        has_key: status.has_key,
        fingerprint: status.fingerprint,
        signature_counter: status.counter,
        pin_tries: status.pin_tries,
        admin_pin_tries: status.admin_pin_tries,
        pin_for_each_signature: status.pin_for_each_signature,
        touch_required: status.touch_required,
    })
}

fn warnings(status: &Status) -> Vec<&'static str> {
    let mut warnings = Vec::new();
    if status.touch_required {
        warnings
            .push("the card has a touch policy, so it cannot sign unattended: turn that off with the vendor's tool");
    }
    if status.pin_tries < 3 {
        warnings.push("the card has counted wrong PINs");
    }
    if status.counter >= account::COUNTER_WARNING {
        warnings.push("the card's signature counter is near its end: rotate the key");
    }
    warnings
}
