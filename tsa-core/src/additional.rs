//! Signatures over a document and additional data (type 0x48).
//!
//! The additional data is always a parameter of its own, and its length is computed here. It
//! begins with the `domsep` notation subpacket of the signing key's binding, so a key signs only
//! in the domains that its certificate names.
//!
//! ```
//! # use tsa_core::{certificate::*, codes::*, sign::Draft, verify::*};
//! # use sequoia_openpgp::{crypto::Signer, packet::{Key, key::*}, types::Curve};
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let key: Key<SecretParts, UnspecifiedRole> = Key4::generate_ecc(true, Curve::Ed25519)?.into();
//! # let now = tsa_core::time::seconds(key.creation_time());
//! # let mut signer = key.into_keypair()?;
//! # let subject = key_subject(signer.public())?;
//! use tsa_core::{additional, provisional::ADDITIONAL_DATA_FLAG};
//!
//! let binding = Draft::new(Type::DIRECT_KEY, now)
//!     .subpacket(subpacket::KEY_FLAGS, &ADDITIONAL_DATA_FLAG.to_octets())
//!     .notation(additional::DOMSEP, "invoice@example.org")
//!     .sign(&mut signer, &subject)?;
//! let keys = Keyring::read(&[key_packet(signer.public(), true)?, binding.to_packet()].concat())?;
//!
//! let key = keys.certificates()[0].primary();
//! let hasher = additional::begin(key, "invoice@example.org", b"2026")?.chain(b"42 euros");
//! let signature = Draft::new(Type::ADDITIONAL_DATA, now).sign_hashed(&mut signer, hasher)?;
//!
//! let check = Check::new(&keys, Type::ADDITIONAL_DATA, now, Moment::Now);
//! for (year, good) in [(b"2026", true), (b"2027", false)] {
//!     let hasher = additional::hasher(&signature, &keys, "invoice@example.org", year)?;
//!     assert_eq!(check.hashed(&signature, hasher.chain(b"42 euros")).outcome.is_ok(), good);
//! }
//! # Ok(()) }
//! ```

use crate::certificate::{Key, Keyring};
use crate::codes::Type;
use crate::failure::{Failure, Stage};
use crate::hash::{Hasher, Recipe};
use crate::signature::Signature;
use crate::{sign, verify};

pub use crate::notation::DOMSEP;

/// Starts hashing the document of a new signature by `key` in `domain`. `further` is additional
/// data that the application defines.
pub fn begin(key: Key<'_>, domain: &str, further: &[u8]) -> sequoia_openpgp::Result<Hasher> {
    let recipe = sign::recipe(key.public(), sign::hash_for(key.public()), Type::ADDITIONAL_DATA)?;
    Ok(Hasher::new(Recipe { additional: Some(data(key, domain, further)?), ..recipe })?)
}

/// Starts hashing the document of an existing signature that should be in `domain`.
pub fn hasher(signature: &Signature, keys: &Keyring, domain: &str, further: &[u8]) -> Result<Hasher, Failure> {
    Hasher::new(recipe(signature, keys, domain, further)?)
}

/// One key can be in several certificates. The first that binds it to `domain` gives the data.
pub(crate) fn recipe(signature: &Signature, keys: &Keyring, domain: &str, further: &[u8]) -> Result<Recipe, Failure> {
    let mut last_failure = None;
    for key in keys.issuers_of(signature) {
        match data(key, domain, further) {
            Ok(additional) => return Ok(Recipe { additional: Some(additional), ..Recipe::of(signature) }),
            Err(failure) => last_failure = Some(failure),
        }
    }
    Err(last_failure.unwrap_or_else(|| verify::unknown_issuer(signature)))
}

/// OpenPGP Signatures with Additional Data, "Type 0x48 Signature Creation and Verification".
fn data(key: Key<'_>, domain: &str, further: &[u8]) -> Result<Vec<u8>, Failure> {
    for notation in key.domains() {
        if notation.value == domain {
            return Ok([notation.raw, further].concat());
        }
    }
    Err(Stage::Issuer.fail("domsep", format!("the key {} is not bound to the domain {domain:?}", key.fingerprint())))
}
