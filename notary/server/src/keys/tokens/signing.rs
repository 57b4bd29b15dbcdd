//! Keys and signatures as X.509 and CMS write them, from any of our signers.

use crate::keys::identity::{self, SecretKey, Version};
use anyhow::{Context, Result, bail};
use aws_lc_rs::digest;
use der::asn1::{ObjectIdentifier, UintRef};
use der::{Decode, Encode, Sequence};
use pgp_notary_card::{Algorithm, Material};
use sequoia_openpgp::crypto::Signer;
use sequoia_openpgp::crypto::mpi::{self, MPI};
use sequoia_openpgp::types::{Curve, HashAlgorithm};
use std::time::UNIX_EPOCH;
use tsa_core::certificate::PublicKey;
use x509_cert::spki::SubjectPublicKeyInfoRef;

const RSA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.1");
const P256: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.10045.3.1.7");
const P384: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.132.0.34");

/// How a key signs. RSA is PKCS #1 v1.5, the one form that every client takes.
#[derive(Clone, Copy, PartialEq)]
pub enum Scheme {
    RsaSha256,
    P256Sha256,
    P384Sha384,
}

/// An RSA public key (RFC 8017, appendix A.1.1), or an ECDSA signature (RFC 3279, section 2.2.3).
#[derive(Sequence)]
struct TwoIntegers<'a> {
    first: UintRef<'a>,
    second: UintRef<'a>,
}

impl Scheme {
    pub fn of(key: &PublicKey) -> Result<Self> {
        Ok(match key.mpis() {
            mpi::PublicKey::RSA { .. } => Self::RsaSha256,
            mpi::PublicKey::ECDSA { curve: Curve::NistP256, .. } => Self::P256Sha256,
            mpi::PublicKey::ECDSA { curve: Curve::NistP384, .. } => Self::P384Sha384,
            _ => bail!("a token key must be RSA, P-256 or P-384"),
        })
    }

    /// The signature algorithm's. Its parameters are NULL for RSA, and otherwise absent.
    pub fn identifier(self) -> ObjectIdentifier {
        match self {
            Self::RsaSha256 => const { ObjectIdentifier::new_unwrap("1.2.840.113549.1.1.11") },
            Self::P256Sha256 => const { ObjectIdentifier::new_unwrap("1.2.840.10045.4.3.2") },
            Self::P384Sha384 => const { ObjectIdentifier::new_unwrap("1.2.840.10045.4.3.3") },
        }
    }

    pub fn hash(self) -> HashAlgorithm {
        if self == Self::P384Sha384 { HashAlgorithm::SHA384 } else { HashAlgorithm::SHA256 }
    }

    pub fn digest(self, message: &[u8]) -> digest::Digest {
        digest::digest(if self == Self::P384Sha384 { &digest::SHA384 } else { &digest::SHA256 }, message)
    }
}

/// Signs `message` in the key's [`Scheme`].
pub fn sign(signer: &mut dyn Signer, message: &[u8]) -> Result<Vec<u8>> {
    let scheme = Scheme::of(signer.public())?;
    let signature = signer.sign(scheme.hash(), scheme.digest(message).as_ref())?;
    match (signature, signer.public().mpis()) {
        (mpi::Signature::RSA { s }, mpi::PublicKey::RSA { n, .. }) => Ok(s.value_padded(n.value().len())?.into()),
        (mpi::Signature::ECDSA { r, s }, _) => two_integers(&r, &s),
        _ => bail!("the signature is not of its key's kind"),
    }
}

/// The numbers as the key that Sequoia's signers need. Its date and OpenPGP fingerprint mean nothing.
pub fn wrap(material: &Material) -> Result<PublicKey> {
    material.to_key(false, UNIX_EPOCH)
}

/// A new key, whose public half is as [`wrap`] gives it.
pub fn generate(algorithm: Algorithm) -> Result<SecretKey> {
    identity::generate(algorithm, Version::V4, 0)
}

/// What a SubjectPublicKeyInfo has for this key in its bit string.
pub fn key_octets(key: &PublicKey) -> Result<Vec<u8>> {
    match Material::of(key).context("the key's kind is unknown")? {
        Material::Rsa(modulus, exponent) => two_integers(&modulus, &exponent),
        Material::Ecdsa(_, point) => Ok(point.value().into()),
        _ => bail!("a token key must be RSA, P-256 or P-384"),
    }
}

/// The numbers in a SubjectPublicKeyInfo, if it is of a kind that has a [`Scheme`].
pub fn material(key_info: &[u8]) -> Option<Material> {
    let info = SubjectPublicKeyInfoRef::from_der(key_info).ok()?;
    let octets = info.subject_public_key.as_bytes()?;
    if info.algorithm.oid == RSA {
        let TwoIntegers { first, second } = TwoIntegers::from_der(octets).ok()?;
        return Some(Material::Rsa(MPI::new(first.as_bytes()), MPI::new(second.as_bytes())));
    }
    let curve = match info.algorithm.parameters_oid().ok()? {
        P256 => Curve::NistP256,
        P384 => Curve::NistP384,
        _ => return None,
    };
    Some(Material::Ecdsa(curve, MPI::new(octets)))
}

fn two_integers(first: &MPI, second: &MPI) -> Result<Vec<u8>> {
    Ok(TwoIntegers { first: UintRef::new(first.value())?, second: UintRef::new(second.value())? }.to_der()?)
}
