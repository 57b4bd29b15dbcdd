//! A card's PINs around the making of a key, which Gnuk resets.

use crate::exit;
use crate::terminal::{note, prompt};
use anyhow::{Context, Result, ensure};
use pgp_notary_card::card::{Card, Make};
use pgp_notary_card::{Error, ExposeSecret, SecretString, Token};
use pgp_notary_server::keys::pin::{self, FACTORY_ADMIN_PIN, FACTORY_PIN, Which};
use std::path::Path;

/// Asks for the admin PIN and presents it, but never as the last try.
pub fn present_admin(card: &mut Card<'_>, file: Option<&Path>) -> Result<SecretString> {
    let admin_pin = prompt::admin_pin(file)?;
    pin::ensure_spare_try(Some(card.status()?.admin_pin_tries), Which::Admin)?;
    card.login_admin(&admin_pin).context("the admin PIN")?;
    Ok(admin_pin)
}

/// The same, with a warning if it is the factory's.
pub fn login_admin(card: &mut Card<'_>, file: Option<&Path>) -> Result<SecretString> {
    let admin_pin = present_admin(card, file)?;
    if let Some(warning) = pin::factory_warning(&admin_pin, Which::Admin) {
        note!("warning: {warning}");
    }
    Ok(admin_pin)
}

/// A Gnuk with no admin PIN of its own takes its PIN for both. It then loses its admin in the middle
/// of making a key, and whoever has the server's PIN can replace that key.
pub fn ensure_admin_stays(card: &mut Card<'_>, pin: &SecretString, admin_pin: &SecretString) -> Result<()> {
    let (pin, admin_pin) = (pin.expose_secret(), admin_pin.expose_secret());
    if card.make() != Make::Gnuk || pin == FACTORY_PIN {
        return Ok(());
    }
    let would_lose_admin = admin_pin == FACTORY_ADMIN_PIN && card.is_blank()?;
    ensure!(
        pin != admin_pin && !would_lose_admin,
        "this card is a Gnuk, which needs an admin PIN of its own, unlike the PIN and the factory's, before it can keep your PIN over a new key: see to that with `gpg --change-pin`; nothing was changed"
    );
    Ok(())
}

/// Logs in with `pin` after a key was generated, and first makes it the PIN again if the card has
/// reset that. The admin is logged in.
pub fn put_back(card: &mut Card<'_>, pin: &SecretString) -> Result<()> {
    if card.make() != Make::Gnuk {
        match card.login(pin) {
            // It was right a moment ago, so this is another make that resets it.
            Err(Error::WrongPin) => {}
            other => return Ok(other?),
        }
    }
    if pin.expose_secret() != FACTORY_PIN {
        card.set_pin(pin).map_err(|error| {
            exit::unavailable(format!(
                "the card has reset its PIN to the factory's, and does not take yours, which may be too short for it (a Nitrokey Start wants 14 characters): {error}"
            ))
        })?;
        note!("The card resets its PIN with each new key, so yours was set again.");
    }
    Ok(card.login(pin)?)
}
