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
use tsa_core::certificate::PublicKey;

/// The token gets the PIN only if it is known to be that key's.
pub fn destroy(
    hsm: &Hsm,
    key: &PublicKey,
    fingerprint: &str,
    pin_file: Option<&Path>,
    journal: &mut Journal,
) -> Result<()> {
    let mut session = open(hsm, Purpose::Manage)?;
    let serial = session.description().serial.clone();
    // An earlier run found the key in this token, and may have destroyed either half.
    let note = journal.notes().destroying.get(fingerprint).filter(|note| note.serial == serial);
    let (is_begun, is_gone) = (note.is_some(), note.is_some_and(|note| note.is_gone));
    match recognise::before_login(&Device::Pkcs11(hsm.clone()), &mut session, key, fingerprint) {
        Err(error) if error.is::<WrongKey>() && is_gone => return Ok(()),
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
