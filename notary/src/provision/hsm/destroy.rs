//! Destroying a key in a PKCS#11 token, and no other key.

use super::{discard, is_serial, open};
use crate::provision::journal::{Journal, TokenNote};
use crate::provision::login;
use anyhow::{Context, Result, bail};
use pgp_notary_card::pkcs11::{Purpose, Session};
use pgp_notary_card::{Error, Material};
use pgp_notary_server::keys::device::{Device, Hsm};
use pgp_notary_server::keys::recognise::{self, WrongKey};
use std::path::Path;
use std::time::Duration;
use tsa_core::certificate::PublicKey;

const ATTEMPTS: u32 = 3;
const PAUSE: Duration = Duration::from_millis(300);

/// A TPM's library cannot write its store while another process reads it, as a server does just
/// after a rotation. Each attempt loads the library anew, so that it shows what is really stored.
pub fn destroy(
    hsm: &Hsm,
    key: &PublicKey,
    fingerprint: &str,
    pin_file: Option<&Path>,
    journal: &mut Journal,
) -> Result<()> {
    let mut attempt = 1;
    loop {
        let Some(session) = open_for(hsm, key, fingerprint, pin_file, journal)? else { return Ok(()) };
        match destroy_in(session, fingerprint, journal) {
            Err(error) if attempt < ATTEMPTS && matches!(error.downcast_ref(), Some(Error::Failed(_))) => {}
            outcome => return outcome,
        }
        attempt += 1;
        std::thread::sleep(PAUSE);
    }
}

/// None if the key is gone already. The token gets the PIN only if it is known to be that key's.
fn open_for(
    hsm: &Hsm,
    key: &PublicKey,
    fingerprint: &str,
    pin_file: Option<&Path>,
    journal: &Journal,
) -> Result<Option<Session>> {
    let mut session = open(hsm, Purpose::Manage)?;
    let serial = session.description().serial.clone();
    // An earlier run found the key in this token, and may have destroyed either half.
    let note = journal.notes().destroying.get(fingerprint).filter(|note| note.serial == serial);
    let (is_begun, is_gone) = (note.is_some(), note.is_some_and(|note| note.is_gone));
    match recognise::before_login(&Device::Pkcs11(hsm.clone()), &mut session, key, fingerprint) {
        Err(error) if error.is::<WrongKey>() && is_gone => return Ok(None),
        Err(error) if error.is::<WrongKey>() && is_begun && is_serial(&serial) => {}
        other => drop(other?),
    }
    login(&mut session, pin_file)?;
    if !is_begun {
        recognise::after_login(&mut session, key)?;
    }

    // A key that was generated here has an ID of its own. Another key can take an adopted one's names.
    let is_adopted = hsm.id.is_none();
    if is_adopted && session.has_private_key()? {
        ensure_signs_as(&mut session, key)?;
    } else if is_adopted && !is_begun {
        bail!(
            "the token has no private key with its ID and label: if its own tools have destroyed it, remove keys/{fingerprint}.json"
        );
    }
    Ok(Some(session))
}

fn destroy_in(mut session: Session, fingerprint: &str, journal: &mut Journal) -> Result<()> {
    let serial = session.description().serial.clone();
    let is_gone = journal.notes().destroying.get(fingerprint).is_some_and(|note| note.serial == serial && note.is_gone);
    let note = TokenNote { serial, is_gone };
    journal.write(|notes| notes.destroying.insert(fingerprint.into(), note.clone()))?;
    session.destroy_private()?;
    // A token with no serial number, such as a TPM, is known only by the public half, so that goes after this.
    journal.write(|notes| notes.destroying.insert(fingerprint.into(), TokenNote { is_gone: true, ..note }))?;
    Ok(discard(&mut session)?)
}

fn ensure_signs_as(session: &mut Session, key: &PublicKey) -> Result<()> {
    match pgp_notary_card::try_signing(session, &Material::of(key).context("its kind is unknown")?) {
        Err(Error::BadSignature) => bail!("the private key with its ID and label is another one, and is left alone"),
        other => other.context("it must sign once, to show that it is the right key: if it may not, destroy it with the token's own tools, and remove its file in keys/"),
    }
}
