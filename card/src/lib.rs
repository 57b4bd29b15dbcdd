//! Hardware keys as a Sequoia [`Signer`]: OpenPGP cards over PC/SC, and PKCS#11 tokens.
//!
//! Open a [`card::Connection`] or a [`pkcs11::Session`], compare [`Token::material`] with the key
//! that you expect, and only then [`Token::login`], so that no other device sees the PIN. A token
//! that hides its keys until then is known by its [`Token::serial`]. Then sign through a
//! [`TokenSigner`]. Without default features, the program picks Sequoia's backend.
#![deny(missing_docs)]

#[cfg(feature = "pcsc")]
pub mod card;
mod material;
pub mod pkcs11;

pub use material::{Algorithm, Material, PublicKey};
pub use secrecy::{ExposeSecret, SecretString};

use aws_lc_rs::signature::{ED25519, UnparsedPublicKey};
use sequoia_openpgp::crypto::{Signer, mpi};
use sequoia_openpgp::types::HashAlgorithm;

/// A device that holds one signing key. After any error but a wrong PIN, open it afresh.
pub trait Token {
    /// The key's public half.
    fn material(&mut self) -> Result<Material, Error>;

    /// How many more wrong PINs block the device, if it tells.
    fn pin_tries(&mut self) -> Result<Option<u8>, Error>;

    /// Presents the PIN. A wrong one spends a try.
    fn login(&mut self, pin: &SecretString) -> Result<(), Error>;

    /// The device's own count of signatures, if it keeps one. It also shows that the device is
    /// still there.
    fn counter(&mut self) -> Result<Option<u32>, Error>;

    /// Signs `input` as it is: a DigestInfo for RSA, otherwise a digest.
    fn sign(&mut self, input: &[u8]) -> Result<Vec<u8>, Error>;

    /// How many signatures the device is rated for, over all its keys, if that is known.
    fn rated_signatures(&mut self) -> Result<Option<u64>, Error> {
        Ok(None)
    }

    /// The serial number of a PKCS#11 token.
    fn serial(&self) -> Option<&str> {
        None
    }
}

/// What went wrong with a device.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// It cannot be reached. The text says why.
    #[error("{0}")]
    Absent(String),
    /// Another program holds the card.
    #[error(
        "the card in {0:?} is in use by another program, such as GnuPG's scdaemon or a running pgp-notary; if it is scdaemon, run `gpgconf --kill scdaemon` and keep GnuPG off this machine or this card"
    )]
    InUse(String),
    /// It has no key where one is expected.
    #[error("the device has no such key")]
    NoKey,
    /// It refused the PIN.
    #[error("the device rejected the PIN")]
    WrongPin,
    /// The PIN has no tries left.
    #[error(
        "the device's PIN is blocked: reset it with the admin PIN; a TPM's lockout passes with time, or with `tpm2_dictionarylockout --clear-lockout`"
    )]
    Blocked,
    /// Its signature does not verify.
    #[error("the device made a signature that does not match its public key")]
    BadSignature,
    /// The token takes no more sessions.
    #[error("the token has no session free: end another program's, or lower the server's hsm_sessions")]
    NoSession,
    /// The token does not promise to keep the key to itself. The text names the attribute.
    #[error("the key could be copied off the token: its {0}")]
    Unprotected(&'static str),
    /// Anything else.
    #[error("the device failed: {0}")]
    Failed(String),
}

/// A [`Token`] as a Sequoia signer. It checks each signature against the public key, since a
/// faulty one can give away an RSA key. Its errors downcast to [`Error`].
pub struct TokenSigner<'a> {
    token: &'a mut dyn Token,
    public: &'a PublicKey,
}

impl<'a> TokenSigner<'a> {
    /// The signer for `public`, whose secret is in `token`.
    pub fn new(token: &'a mut dyn Token, public: &'a PublicKey) -> Self {
        Self { token, public }
    }
}

impl Signer for TokenSigner<'_> {
    fn public(&self) -> &PublicKey {
        self.public
    }

    fn sign(&mut self, hash: HashAlgorithm, digest: &[u8]) -> sequoia_openpgp::Result<mpi::Signature> {
        let input = match self.public.mpis() {
            mpi::PublicKey::RSA { .. } => [hash.oid()?, digest].concat(),
            // ECDSA uses the leftmost bits only, and cards refuse more.
            mpi::PublicKey::ECDSA { curve, .. } => digest[..digest.len().min(curve.field_size()?)].to_vec(),
            _ => digest.to_vec(),
        };
        let raw = self.token.sign(&input)?;
        let signature = signature_from_raw(self.public, &raw).ok_or(Error::BadSignature)?;
        // The device idles meanwhile, and aws-lc is several times as fast at this as OpenSSL.
        let good = match Material::of(self.public) {
            Some(Material::Ed25519(point)) => UnparsedPublicKey::new(&ED25519, point).verify(digest, &raw).is_ok(),
            _ => self.public.verify(&signature, hash, digest).is_ok(),
        };
        if good { Ok(signature) } else { Err(Error::BadSignature.into()) }
    }
}

/// Has `token`, which is logged in, make one signature, and checks it against `material`. The digest
/// is a constant for which no document is known.
pub fn try_signing(token: &mut dyn Token, material: &Material) -> Result<(), Error> {
    let failed = |error: &dyn std::fmt::Display| Error::Failed(error.to_string());
    let public = material.to_key(false, std::time::UNIX_EPOCH).map_err(|error| failed(&error))?;
    match TokenSigner::new(token, &public).sign(HashAlgorithm::SHA512, &[1; 64]) {
        Ok(_) => Ok(()),
        Err(error) => Err(error.downcast().unwrap_or_else(|other| failed(&other))),
    }
}

/// A signature by `key` from the octets that a device gives: the integer for RSA, otherwise
/// R and S side by side.
pub fn signature_from_raw(key: &PublicKey, raw: &[u8]) -> Option<mpi::Signature> {
    let (r, s) = raw.split_at(raw.len() / 2);
    Some(match key.mpis() {
        mpi::PublicKey::RSA { .. } => mpi::Signature::RSA { s: mpi::MPI::new(raw) },
        mpi::PublicKey::ECDSA { .. } => mpi::Signature::ECDSA { r: mpi::MPI::new(r), s: mpi::MPI::new(s) },
        mpi::PublicKey::EdDSA { .. } => mpi::Signature::EdDSA { r: mpi::MPI::new(r), s: mpi::MPI::new(s) },
        mpi::PublicKey::Ed25519 { .. } => mpi::Signature::Ed25519 { s: Box::new(raw.try_into().ok()?) },
        _ => return None,
    })
}
