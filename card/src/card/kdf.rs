//! A card with a KDF object takes a hash of each PIN in its place (OpenPGP card 3.4, section 4.3.2).

use crate::{Error, ExposeSecret, SecretString};
use openpgp_card::ocard::Transaction;
use openpgp_card::ocard::data::KdfDo;
use secrecy::SecretBox;
use sequoia_openpgp::crypto::S2K;
use sequoia_openpgp::types::HashAlgorithm;

const NONE: u8 = 0;
const ITERATED_AND_SALTED: u8 = 3;

/// How a card wants its PINs hashed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kdf {
    /// Not at all.
    Off,
    /// With one salt, as after GnuPG's `kdf-setup single`.
    OneSalt,
    /// With a salt for each PIN.
    SaltForEach,
}

#[derive(Clone, Copy)]
pub enum Holder {
    User,
    Admin,
}

pub fn form(card: &mut Transaction<'_>) -> Result<Kdf, Error> {
    Ok(match read(card)? {
        None => Kdf::Off,
        Some(kdf) if kdf.salt_pw3().is_none() => Kdf::OneSalt,
        Some(_) => Kdf::SaltForEach,
    })
}

/// What to send for `pin`. It fails, and no try is spent, if the card's way is not known.
pub fn encode(card: &mut Transaction<'_>, pin: &SecretString, holder: Holder) -> Result<SecretBox<[u8]>, Error> {
    let Some(kdf) = read(card)? else { return Ok(pin.expose_secret().as_bytes().to_vec().into()) };
    let unknown = || Error::Failed("it hashes its PINs (KDF) in a way that is not supported".into());
    let (hash, length) = match (kdf.kdf_algo(), kdf.hash_algo()) {
        (ITERATED_AND_SALTED, Some(8)) => (HashAlgorithm::SHA256, 32),
        (ITERATED_AND_SALTED, Some(10)) => (HashAlgorithm::SHA512, 64),
        _ => return Err(unknown()),
    };
    let salt = match holder {
        Holder::User => kdf.salt_pw1(),
        Holder::Admin => kdf.salt_pw3().or(kdf.salt_pw1()),
    };
    let salt = salt.and_then(|salt| salt.try_into().ok()).ok_or_else(unknown)?;
    let s2k = S2K::Iterated { hash, salt, hash_bytes: kdf.iter_count().ok_or_else(unknown)? };
    #[allow(deprecated, reason = "its successor guards against Argon2, which is not used here")]
    let hashed = s2k.derive_key(&pin.expose_secret().into(), length).map_err(|_| unknown())?;
    Ok(hashed.to_vec().into())
}

fn read(card: &mut Transaction<'_>) -> Result<Option<KdfDo>, Error> {
    match card.kdf_do() {
        Ok(kdf) => Ok((kdf.kdf_algo() != NONE).then_some(kdf)),
        Err(error @ openpgp_card::Error::Smartcard(_)) => Err(error.into()),
        // It has no such object, or an empty one.
        Err(_) => Ok(None),
    }
}
