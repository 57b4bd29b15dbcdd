//! Destroying a key on a card.

use super::pins;
use super::slot::{self, Content};
use crate::provision::journal::Journal;
use crate::provision::{PinFiles, login};
use crate::terminal::{note, prompt};
use anyhow::Result;
use pgp_notary_card::card::{Card, Connection, Make, Slot};
use pgp_notary_card::{Error, Material, SecretString, Token};
use pgp_notary_server::keys::device;
use pgp_notary_server::keys::pin::FACTORY_PIN;

pub fn destroy(ident: &str, material: &Material, files: &PinFiles<'_>, journal: &mut Journal) -> Result<()> {
    let mut connection = device::patiently(|| Connection::open(Some(ident)))?;
    let mut card = connection.key(Slot::Signature)?;
    let is_there = match card.material() {
        Err(Error::NoKey) => false,
        present => present? == *material,
    };
    let content = Content::read(&mut card)?;
    let note = journal.notes().cards.get(ident).filter(|note| note.replaced == Some(slot::digest(material)));
    let resets_pin = card.make() == Make::Gnuk;
    if !is_there {
        let Some(note) = note else { return Ok(()) };
        // An interrupted run has destroyed the key. Only a Gnuk's PIN can be left to see to.
        if !(resets_pin && content.is_left_by(note)) {
            return journal.write(|notes| notes.cards.remove(ident));
        }
    }

    let mut pin = None;
    if resets_pin {
        // Once the key is gone, the card may have the factory's PIN, and cannot check the operator's.
        let given = if is_there { login(&mut card, files.pin) } else { prompt::pin(files.pin) };
        pin = pin_to_keep(&mut card, given)?;
    }
    pins::login_admin(&mut card, files.admin_pin)?;
    if is_there {
        journal.write(|notes| notes.cards.insert(ident.into(), content.note(None)))?;
        overwrite(&mut card)?;
    }
    if resets_pin {
        restore_pin(&mut card, pin.as_ref());
    }
    journal.write(|notes| notes.cards.remove(ident))
}

/// A Gnuk's PIN, if it could be had. Destroying the key matters more than keeping that,
/// unless the factory's PIN would then open other keys.
fn pin_to_keep(card: &mut Card<'_>, given: Result<SecretString>) -> Result<Option<SecretString>> {
    match given {
        Ok(pin) => Ok(Some(pin)),
        Err(error) if card.has_other_keys()? => {
            Err(error.context("this Gnuk needs its PIN too, or its other keys would be left with the factory's"))
        }
        Err(error) => {
            note!("warning: {error:#}; going on without the PIN");
            Ok(None)
        }
    }
}

fn overwrite(card: &mut Card<'_>) -> Result<(), Error> {
    let fault = match card.overwrite() {
        Err(fault @ Error::Failed(_)) => fault,
        other => return other,
    };
    // A card can hold an imported key of a kind that it cannot generate.
    let own = card.slot_algorithm()?.known();
    let other = card.offer()?.algorithms.into_iter().find(|other| Some(*other) != own);
    card.generate(other.ok_or(fault)?).map(drop)
}

/// The key is gone by now, so a failure is only a warning.
fn restore_pin(card: &mut Card<'_>, pin: Option<&SecretString>) {
    let Some(pin) = pin else {
        note!(
            "warning: this card resets its PIN with each new key, and --pin-file did not give yours: its PIN is now the factory's, so change it with `gpg --change-pin`"
        );
        return;
    };
    let Err(error) = pins::put_back(card, pin) else { return };
    // A Gnuk whose PIN was also its admin PIN has lost both.
    let has_all_tries = card.pin_tries().is_ok_and(|tries| tries >= Some(3));
    if !has_all_tries || card.change_pin(&FACTORY_PIN.into(), pin).is_err() {
        note!("warning: {error:#}; set it with `gpg --change-pin`");
    }
}
