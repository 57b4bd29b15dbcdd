//! Knowing a key's device before it is sent the PIN, so that no other device sees that.

use super::device::Device;
use anyhow::{Result, bail};
use pgp_notary_card::{Error, Material, Token};
use tsa_core::certificate::PublicKey;

#[derive(Debug, thiserror::Error)]
pub enum WrongKey {
    #[error(
        "its key does not match the certificate: it is a different card or token, or its key was replaced; it is not sent the PIN"
    )]
    Different,
    #[error(
        "it does not match the certificate, since it shows no such key, and is not sent the PIN: if it is the right token, and hides its keys until login, set \"key_is_hidden\": true and \"serial\": {serial:?} in keys/{key}.json"
    )]
    Unknown { serial: String, key: String },
    #[error(
        "it does not match the certificate, since it shows no such key, and is not sent the PIN: it is a different token, or the key is gone, or its library finds a new key only when the server is restarted"
    )]
    Missing,
    #[error(
        "it has the right serial number, but its key is gone or does not match the certificate, or its library finds a new key only when the server is restarted"
    )]
    AfterLogin,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Recognised {
    ByKey,
    /// Its key is hidden until login, and must be checked with [`after_login`].
    BySerial,
}

pub fn before_login(device: &Device, token: &mut dyn Token, key: &PublicKey, fingerprint: &str) -> Result<Recognised> {
    match token.material() {
        Ok(found) if Some(&found) == Material::of(key).as_ref() => return Ok(Recognised::ByKey),
        Ok(_) => bail!(WrongKey::Different),
        Err(Error::NoKey) => {}
        Err(error) => bail!(error),
    }
    let (Device::Pkcs11(hsm), Some(serial)) = (device, token.serial()) else { bail!(WrongKey::Different) };
    if hsm.key_is_hidden && hsm.serial.as_deref() == Some(serial) {
        return Ok(Recognised::BySerial);
    }
    // Without a recorded serial number, it is not known whether the token hides its keys.
    if !hsm.key_is_hidden && hsm.serial.is_some() {
        bail!(WrongKey::Missing);
    }
    bail!(WrongKey::Unknown { serial: serial.into(), key: fingerprint.into() })
}

pub fn after_login(token: &mut dyn Token, key: &PublicKey) -> Result<()> {
    match token.material() {
        Ok(found) if Some(&found) == Material::of(key).as_ref() => Ok(()),
        Ok(_) | Err(Error::NoKey) => bail!(WrongKey::AfterLogin),
        Err(error) => bail!(error),
    }
}
