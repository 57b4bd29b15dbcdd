//! What the commands do with OpenPGP cards.

use super::{CardReport, Made, NewKey, Recipe};
use crate::terminal::{note, prompt};
use anyhow::{Context, Result, ensure};
use pgp_notary_card::card::{Card, Connection, Slot, Status};
use pgp_notary_card::{Algorithm, Error, Material, Token};
use pgp_notary_server::keys::account;
use pgp_notary_server::keys::device::{self, Device};
use pgp_notary_server::keys::pin::{self, Which};
use std::path::Path;

/// Generates a key on a card, or adopts the one that is there.
pub fn provision(args: &NewKey, ident: Option<&str>, recipe: &Recipe<'_>) -> Result<Made> {
    let mut connection = device::patiently(|| Connection::open(ident))?;
    let ident = connection.ident().to_string();
    let mut card = connection.key(Slot::Signature)?;
    let status = card.status()?;
    ensure!(status.has_key || !args.adopt, "the card {ident} has no signature key to adopt");
    ensure!(
        !status.has_key || args.adopt || args.replace_key,
        "the card {ident} already has a signature key: use it with --adopt, or destroy it for good with --replace-key"
    );
    if args.replace_key
        && let Ok(present) = card.material()
    {
        recipe.ensure_replaceable(&present)?;
    }
    for warning in warnings(&status) {
        note!("warning: {warning}");
    }

    // Both PINs are proven before anything on the card changes.
    let pin = args.login(&mut card)?;
    let material = if args.adopt {
        note!(
            "warning: an adopted key may have a copy elsewhere, or be allowed to sign documents in another certificate"
        );
        card.material()?
    } else {
        login_admin(&mut card, args.admin_pin_file.as_deref())?;
        card.set_pin_for_each_signature(args.pin_for_each_signature)?;
        let material = card.generate(args.algorithm())?;
        card.label(&recipe.key(&material)?)?;
        card.login(&pin)?;
        material
    };
    recipe.finish(&mut card, &material, Device::Card { ident, pin_file: args.own_pin_file()? })
}

/// A card cannot delete one key, so a new one that nobody knows of is generated over it.
pub fn destroy(ident: &str, material: &Material, admin_pin_file: Option<&Path>) -> Result<()> {
    let mut connection = device::patiently(|| Connection::open(Some(ident)))?;
    let mut card = connection.key(Slot::Signature)?;
    match card.material() {
        Ok(present) if present == *material => login_admin(&mut card, admin_pin_file)?,
        Ok(_) | Err(Error::NoKey) => return Ok(()),
        Err(error) => return Err(error.into()),
    }
    card.generate(Algorithm::P256)?;
    Ok(())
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

fn login_admin(card: &mut Card<'_>, file: Option<&Path>) -> Result<()> {
    let admin_pin = prompt::admin_pin(file)?;
    pin::ensure_spare_try(Some(card.status()?.admin_pin_tries), Which::Admin)?;
    card.login_admin(&admin_pin).context("the admin PIN")?;
    if let Some(warning) = pin::factory_warning(&admin_pin, Which::Admin) {
        note!("warning: {warning}");
    }
    Ok(())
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
