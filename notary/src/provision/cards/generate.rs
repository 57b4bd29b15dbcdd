//! Generating a key on a card, which destroys the one that is there.
//!
//! All that can be checked is checked first. Then the journal gets a note, by which a later run
//! knows that the slot holds nothing of value and that a Gnuk's PIN may be the factory's.

use super::pins;
use super::slot::{self, Content};
use crate::provision::journal::{CardNote, Journal};
use crate::provision::known::Protocol;
use crate::provision::{Made, NewKey, Recipe, algorithm, present};
use crate::terminal::{note, prompt};
use anyhow::{Result, ensure};
use pgp_notary_card::card::{Card, Connection, Make, Slot, SlotAlgorithm};
use pgp_notary_card::{Algorithm, Error, SecretString};
use pgp_notary_server::keys::device::{self, Device};

/// A card's settings from before a key was generated on it.
pub struct Undo {
    ident: String,
    admin_pin: SecretString,
    algorithm: SlotAlgorithm,
    pin_for_each_signature: bool,
}

/// What the checks have settled.
struct Plan {
    algorithm: Algorithm,
    pin: SecretString,
    note: CardNote,
    undo: Undo,
}

pub fn run(
    args: &NewKey,
    card: &mut Card<'_>,
    ident: &str,
    recipe: &Recipe<'_>,
    journal: &mut Journal,
) -> Result<Made> {
    let plan = check(args, card, ident, recipe, journal.notes().cards.get(ident))?;
    journal.write(|notes| notes.cards.insert(ident.into(), plan.note.clone()))?;
    let error = match carry_out(args, card, &plan, recipe, journal) {
        Ok(made) => return Ok(Made { undo: Some(plan.undo), ..made }),
        Err(error) => error,
    };
    // The first fault is the one to tell.
    let _ = plan.undo.apply(card);
    let is_as_before = |content: Content| content.material.as_ref().map(slot::digest) == plan.note.replaced;
    if Content::read(card).is_ok_and(is_as_before) {
        journal.write(|notes| notes.cards.remove(ident))?;
        return Err(error);
    }
    let pin = if card.make() == Make::Gnuk { ", and its PIN may be the factory's" } else { "" };
    Err(error.context(format!(
        "the card {ident} may have lost the key that it had{pin}; to finish, mend what follows and run the same command again"
    )))
}

/// Changes nothing on the card.
fn check(
    args: &NewKey,
    card: &mut Card<'_>,
    ident: &str,
    recipe: &Recipe<'_>,
    note: Option<&CardNote>,
) -> Result<Plan> {
    let content = Content::read(card)?;
    let interrupted = note.filter(|note| content.is_left_by(note));
    let is_for_tokens = recipe.protocol() == Protocol::Rfc3161 || super::holds_token_key(&content.status);
    let or_else = if is_for_tokens { "use another card" } else { "use it with --adopt" };
    ensure!(
        !content.status.has_key || args.replace_key || interrupted.is_some(),
        "the card {ident} already has a signature key: {or_else}, or destroy it for good with --replace-key"
    );
    if let Some(present) = &content.material {
        recipe.ensure_replaceable(present)?;
    }
    let offer = card.offer()?;
    let algorithm = match args.algorithm() {
        // With no key to lose, the card itself can be asked.
        Some(wanted) if offer.is_guess && !content.status.has_key => wanted,
        wanted => algorithm::choose(wanted, &recipe.suitable(&offer.algorithms), &format!("the card {ident}"))?,
    };
    super::warn(&content.status);

    let pin = prompt::pin(args.pin_file.as_deref())?;
    // Such a Gnuk has, or may have, the factory's PIN, and is given the operator's along with its key.
    let has_no_pin_yet = card.make() == Make::Gnuk && (interrupted.is_some() || card.is_blank()?);
    if !has_no_pin_yet {
        present(card, &pin)?;
    }
    let admin_pin = pins::login_admin(card, args.admin_pin_file.as_deref())?;
    pins::ensure_admin_stays(card, &pin, &admin_pin)?;
    if interrupted.is_some() {
        note!("An interrupted command has already replaced the key of the card {ident}; going on from there.");
    }
    let undo = Undo {
        ident: ident.into(),
        admin_pin,
        algorithm: card.slot_algorithm()?,
        pin_for_each_signature: content.status.pin_for_each_signature,
    };
    Ok(Plan { algorithm, pin, note: content.note(interrupted), undo })
}

fn carry_out(
    args: &NewKey,
    card: &mut Card<'_>,
    plan: &Plan,
    recipe: &Recipe<'_>,
    journal: &mut Journal,
) -> Result<Made> {
    let ident = &plan.undo.ident;
    let material = match card.generate(plan.algorithm) {
        Err(fault @ Error::Failed(_)) => {
            let mut others = recipe.suitable(&card.offer()?.algorithms);
            others.retain(|one| *one != plan.algorithm);
            let advice =
                format!("it made no {} key (--algorithm could be {})", plan.algorithm, algorithm::list(&others));
            return Err(anyhow::Error::from(fault).context(advice));
        }
        other => other?,
    };
    pins::put_back(card, &plan.pin)?;
    let note = CardNote { made: Some(slot::digest(&material)), ..plan.note.clone() };
    journal.write(|notes| notes.cards.insert(ident.clone(), note))?;
    match recipe.protocol() {
        Protocol::OpenPgp => card.label(&recipe.key(&material)?)?,
        Protocol::Rfc3161 => card.mark(super::TOKEN_MARK)?,
    }
    let mut made =
        recipe.finish(card, &material, Device::Card { ident: ident.clone(), pin_file: args.own_pin_file()? })?;
    card.set_pin_for_each_signature(args.pin_for_each_signature)?;
    made.wear = Some(super::wear(card, ident, plan.note.counter)?);
    Ok(made)
}

impl Undo {
    /// Puts the settings back after the new key has turned out to be of no use. That may destroy it.
    pub fn run(&self) -> Result<(), Error> {
        let mut connection = device::patiently(|| Connection::open(Some(&self.ident)))?;
        let mut card = connection.key(Slot::Signature)?;
        card.login_admin(&self.admin_pin)?;
        self.apply(&mut card)
    }

    fn apply(&self, card: &mut Card<'_>) -> Result<(), Error> {
        card.set_pin_for_each_signature(self.pin_for_each_signature)?;
        card.restore_algorithm(&self.algorithm)
    }
}
