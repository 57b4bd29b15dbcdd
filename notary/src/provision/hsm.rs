//! Making or adopting a key in a PKCS#11 token.

mod destroy;
mod name;
mod uri;

pub use destroy::destroy;
pub use name::TokenName;

use super::journal::Journal;
use super::known::Protocol;
use super::tokens::NOT_TO_BE_ADOPTED;
use super::{ADOPTION_WARNING, Made, NewKey, Recipe, algorithm, login};
use crate::exit;
use crate::terminal::note;
use anyhow::{Context, Result, bail, ensure};
use name::Wanted;
use pgp_notary_card::pkcs11::{Purpose, Session};
use pgp_notary_card::{Error, SecretString, Token};
use pgp_notary_server::keys::device::{self, Device, Hsm};
use pgp_notary_server::random;

/// The start of the ID and the label of each key that is generated here.
const OUR_PREFIX: &str = "pgp-notary-";
/// The start of a token key's label.
const TOKEN_PREFIX: &str = "pgp-notary-rfc3161-";

pub fn provision(args: &NewKey, recipe: &Recipe<'_>, journal: &mut Journal) -> Result<Made> {
    let wanted = wanted(args)?;
    let mut hsm = wanted.find()?;
    hsm.pin_file = args.own_pin_file()?;
    if args.adopt {
        let pin = single_out(args, &wanted, &mut hsm)?;
        let made = consent(hsm, &wanted, &pin, recipe)?;
        note!("warning: {ADOPTION_WARNING}");
        return Ok(made);
    }

    // An interrupted run's key is replaced, so that none is left behind.
    let earlier = journal.notes().unbound.iter().find(|other| other.is_same_token(&hsm));
    let id = earlier
        .and_then(|other| other.id.clone())
        .unwrap_or(format!("{OUR_PREFIX}{}", hex::encode(random::octets::<8>()?)));
    hsm.id = Some(id.clone());
    let mut session = open(&hsm, Purpose::Manage)?;
    let pin = login(&mut session, args.pin_file.as_deref())?;
    if session.material().is_ok_and(|material| recipe.holder(&material).is_some()) {
        journal.write(|notes| notes.forget(&Device::Pkcs11(hsm)))?;
        bail!("the key of an interrupted run has entered service since: see `pgp-notary key list`");
    }
    discard(&mut session)?;
    journal.write(|notes| {
        notes.forget(&Device::Pkcs11(hsm.clone()));
        notes.unbound.push(hsm.clone());
    })?;
    let label = if recipe.protocol() == Protocol::Rfc3161 { id.replacen(OUR_PREFIX, TOKEN_PREFIX, 1) } else { id };
    let generated = generate(args, recipe, &mut session, &label);
    drop(session);
    let outcome = generated.and_then(|()| consent(hsm.clone(), &wanted, &pin, recipe));
    if outcome.is_err() && abandon(&hsm, &pin).is_ok() {
        journal.write(|notes| notes.forget(&Device::Pkcs11(hsm)))?;
    }
    outcome
}

fn wanted(args: &NewKey) -> Result<Wanted> {
    let mut wanted = args.token.wanted()?;
    if let Some(label) = &args.key_label {
        ensure!(wanted.label.replace(label.clone()).is_none(), "both --key-label and the URI name a label");
    }
    if let Some(digits) = &args.key_id {
        let id = hex::decode(digits.trim_start_matches("0x").replace([':', ' '], ""));
        let id = id.context("--key-id is not pairs of hex digits, as `pkcs11-tool --list-objects` shows them")?;
        ensure!(wanted.id.replace(id).is_none(), "both --key-id and the URI name an ID");
    }
    let is_empty = wanted.label.as_ref().is_some_and(String::is_empty) || wanted.id.as_ref().is_some_and(Vec::is_empty);
    ensure!(!is_empty, "the key's label or ID is empty, which could fit any key: leave it out");
    let names_key = wanted.label.is_some() || wanted.id.is_some();
    ensure!(names_key || !args.adopt, "name the key to adopt, with --key-label, --key-id or --pkcs11-uri");
    ensure!(args.adopt || !names_key, "a key is named: use it with --adopt, or name only the token to make a new one");
    Ok(wanted)
}

fn open(hsm: &Hsm, purpose: Purpose) -> Result<Session, Error> {
    device::patiently(|| hsm.open(purpose))
}

/// Finds the key to adopt, and records both its ID and its label, since neither need be unique.
fn single_out(args: &NewKey, wanted: &Wanted, hsm: &mut Hsm) -> Result<SecretString> {
    hsm.id_hex = wanted.id.as_ref().map(hex::encode);
    hsm.label = wanted.label.clone();
    let mut session = open(hsm, Purpose::Sign)?;
    let pin = login(&mut session, args.pin_file.as_deref())?;
    let key = match session.inspect() {
        Err(Error::NoKey) => bail!("the token has no such private key: see `pkcs11-tool --login --list-objects`"),
        other => other?,
    };
    ensure!(!key.label.starts_with(TOKEN_PREFIX.as_bytes()), NOT_TO_BE_ADOPTED);
    ensure!(
        !key.id.starts_with(OUR_PREFIX.as_bytes()),
        "pgp-notary made that key for another data folder, whose commands could destroy it: generate a new key"
    );
    hsm.id_hex = (!key.id.is_empty()).then(|| hex::encode(&key.id));
    hsm.label = String::from_utf8(key.label).ok().filter(|label| !label.is_empty());
    if key.pin_for_each_signature {
        note!("warning: the key wants its PIN before each signature, so its sessions take turns");
    }
    Ok(pin)
}

/// A token's mechanisms do not name its curves, so without `--algorithm` each is tried in turn.
fn generate(args: &NewKey, recipe: &Recipe<'_>, session: &mut Session, label: &str) -> Result<()> {
    let offered = recipe.suitable(&session.algorithms()?);
    let first = algorithm::choose(args.algorithm(), &offered, "the token")?;
    let fault = match session.generate(first, label) {
        Err(fault @ Error::Failed(_)) => fault,
        other => return Ok(other.map(drop)?),
    };
    let others: Vec<_> = offered.into_iter().filter(|other| *other != first).collect();
    if args.algorithm().is_none() {
        for other in &others {
            if session.generate(*other, label).is_ok() {
                note!("warning: the key is {other}, since {fault}");
                return Ok(());
            }
        }
    } else if !others.is_empty() {
        return Err(exit::unavailable(format!("{fault}; it also offers {}", algorithm::list(&others))));
    }
    Err(exit::unavailable(format!("{fault}; make a key with the token's own tools, and use that with --adopt")))
}

/// Opens the key afresh, as a server will, and has it consent to being bound.
fn consent(mut hsm: Hsm, wanted: &Wanted, pin: &SecretString, recipe: &Recipe<'_>) -> Result<Made> {
    let mut session = open(&hsm, Purpose::Sign)?;
    hsm.key_is_hidden = session.material() == Err(Error::NoKey);
    let serial = &session.description().serial;
    ensure!(
        !hsm.key_is_hidden || wanted.serial.is_some() || is_serial(serial),
        "the token hides its keys until login and has no serial number, so another token with its label would get the PIN: to accept that, name it with --pkcs11-uri 'pkcs11:token=…;serial={serial}'"
    );
    session.login(pin)?;
    let material = session.material()?;
    recipe.finish(&mut session, &material, Device::Pkcs11(hsm))
}

/// Some tokens leave their serial number empty, or all zeros.
pub fn is_serial(text: &str) -> bool {
    text.contains(|digit| digit != '0')
}

/// Destroys a new key that will not be used.
pub fn abandon(hsm: &Hsm, pin: &SecretString) -> Result<(), Error> {
    let mut session = open(hsm, Purpose::Manage)?;
    session.login(pin)?;
    discard(&mut session)
}

/// Destroys the session's key, if there is one.
pub fn discard(session: &mut Session) -> Result<(), Error> {
    match session.destroy() {
        Err(Error::NoKey) => Ok(()),
        other => other,
    }
}
