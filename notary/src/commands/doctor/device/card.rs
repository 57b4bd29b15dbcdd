//! Trying an OpenPGP card. A signature would raise its counter, and a new key can reset its PIN, so
//! only a card with no key at all is made to generate and sign.

use super::{Report, Trial, time_signatures};
use crate::provision::{algorithm, cards};
use anyhow::{Context, Result, ensure};
use pgp_notary_card::card::{Card, Connection, Kdf, Make, Slot};
use pgp_notary_card::{Algorithm, Error, SecretString, Token};
use pgp_notary_server::keys::device;
use pgp_notary_server::keys::pin::FACTORY_PIN;
use std::path::Path;
use std::time::Instant;

pub fn run(ident: Option<&str>, trial: &Trial<'_>, report: &mut Report) -> Result<()> {
    let mut connection = device::patiently(|| Connection::open(ident))?;
    let mut card = connection.key(Slot::Signature)?;
    describe(&mut card, report)?;
    // A card may refuse to show a key that it has.
    let is_blank = card.is_blank()? && !card.status()?.has_key;
    let pin = if is_blank && card.make() == Make::Gnuk {
        report.tell("PIN", "not tried, since a Gnuk gets its PIN along with its first key");
        Some(FACTORY_PIN.into())
    } else {
        trial.login(&mut card, report)?
    };
    match (pin, trial.admin_pin_file) {
        _ if !is_blank => report.tell("trial key", "none is made, since the card holds a key"),
        (Some(pin), Some(admin_pin_file)) => try_key(&mut card, &pin, admin_pin_file, report)?,
        _ => report.warn("trial key", "none is made: give --pin-file and --admin-pin-file"),
    }
    Ok(())
}

fn describe(card: &mut Card<'_>, report: &mut Report) -> Result<()> {
    let (status, offer) = (card.status()?, card.offer()?);
    let make = card.make();
    report
        .tell("card", format!("maker {}, specification {}, make {make:?}", status.manufacturer, status.specification));
    let source = if offer.is_guess { "it lists none, and its kind has" } else { "it has" };
    report.tell("algorithms", format!("{source} {}", algorithm::list(&offer.algorithms)));
    let key = match card.material() {
        Ok(_) => "a key that can be read".into(),
        Err(Error::NoKey) => "no key".into(),
        Err(error) => format!("a key that cannot be read ({error})"),
    };
    report.tell("slot", format!("{}, with {key}; the counter shows {}", status.algorithm, status.counter));
    let kdf = match status.kdf {
        Kdf::Off => "no KDF",
        Kdf::OneSalt => "KDF with one salt",
        _ => "KDF with a salt for each PIN",
    };
    let when = if status.pin_for_each_signature { "for each signature" } else { "once" };
    let (tries, admin_tries) = (status.pin_tries, status.admin_pin_tries);
    report
        .tell("PINs", format!("{kdf}; the PIN is needed {when}; {tries} tries left, and {admin_tries} for the admin"));
    if status.touch_required {
        report.warn("touch", "the key needs a touch, so it cannot sign unattended");
    }
    report.tell("rated life", card.rated_signatures()?.map_or("not known".into(), |most| format!("{most} signatures")));
    Ok(())
}

/// The trial key is of another algorithm than the slot's, since setting that back removes the key.
fn try_key(card: &mut Card<'_>, pin: &SecretString, admin_pin_file: &Path, report: &mut Report) -> Result<()> {
    cards::present_admin(card, Some(admin_pin_file))?;
    let earlier = card.slot_algorithm()?;
    let Some(algorithm) = card.offer()?.algorithms.into_iter().find(|one| Some(*one) != earlier.known()) else {
        report.warn("trial key", "none is made, since a card with one algorithm could not remove it again");
        return Ok(());
    };
    report.check("trial key", generate_and_sign(card, algorithm, pin).with_context(|| algorithm.to_string()));
    card.restore_algorithm(&earlier).context("the trial key stays")?;
    if card.status()?.has_key {
        report.warn("trial key", "the card keeps it, so `init` will need --replace-key");
    }
    Ok(())
}

fn generate_and_sign(card: &mut Card<'_>, algorithm: Algorithm, pin: &SecretString) -> Result<String> {
    let started = Instant::now();
    let material = card.generate(algorithm)?;
    let made = started.elapsed().as_millis();
    match card.login(pin) {
        Err(Error::WrongPin) => {
            card.set_pin(pin).context("the card has reset its PIN, and does not take yours again")?;
            anyhow::bail!("the card reset its PIN, which was not known of its make; yours was set again");
        }
        other => other?,
    }
    let before = card.counter()?;
    let signs = time_signatures(card, &material)?;
    let after = card.counter()?;
    ensure!(after > before, "it {signs}, but its signature counter stays at {}", after.unwrap_or(0));
    Ok(format!("{algorithm}: made in {made} ms, {signs}, and counts its signatures"))
}
