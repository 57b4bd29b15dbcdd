//! A certificate's key, and whether it made a signature.

use super::algorithm::{self, Scheme};
use super::pss;
use crate::asn1::{BIT_STRING, Field, Fields, INTEGER, OID, SEQUENCE};
use crate::failure::{Failure, Stage, require};
use crate::public_key::PublicKey;
use sequoia_openpgp::crypto::mpi::{self, MPI};
use sequoia_openpgp::packet::key::Key4;
use sequoia_openpgp::types::{Curve, PublicKeyAlgorithm};
use std::time::UNIX_EPOCH;

/// They bound the work that a stranger's key can cause.
const LARGEST_MODULUS_BITS: usize = 8192;
const LARGEST_EXPONENT_BITS: usize = 64;

/// RFC 5480 and RFC 5639.
const CURVES: &[(&str, Curve)] = &[
    ("1.2.840.10045.3.1.7", Curve::NistP256),
    ("1.3.132.0.34", Curve::NistP384),
    ("1.3.132.0.35", Curve::NistP521),
    ("1.3.36.3.3.2.8.1.1.7", Curve::BrainpoolP256),
    ("1.3.36.3.3.2.8.1.1.11", Curve::BrainpoolP384),
    ("1.3.36.3.3.2.8.1.1.13", Curve::BrainpoolP512),
];

/// A key in Sequoia's form, so that its mathematics and its policy serve X.509 too.
#[derive(Clone, Debug)]
pub(crate) struct Key {
    pub public: PublicKey,
    /// RFC 4055, section 1.2.
    is_only_for_pss: bool,
}

impl Key {
    /// Reads a SubjectPublicKeyInfo.
    pub fn read(info: Field<'_>) -> Result<Self, Failure> {
        let mut fields = info.fields();
        let mut identifier = fields.take(SEQUENCE, "the key's algorithm")?.fields();
        let key = fields.last(BIT_STRING, "the key")?;
        let oid = identifier.take(OID, "the key's algorithm")?.oid()?;
        let (algorithm, numbers) = match oid.as_str() {
            algorithm::RSA | algorithm::RSA_PSS => (PublicKeyAlgorithm::RSAEncryptSign, rsa(key.octets()?)?),
            algorithm::EC => {
                let curve = curve(identifier)?;
                (PublicKeyAlgorithm::ECDSA, mpi::PublicKey::ECDSA { curve, q: MPI::new(key.octets()?) })
            }
            algorithm::ED25519 => {
                let a = key.octets()?.try_into().map_err(|_| key.malformed())?;
                (PublicKeyAlgorithm::Ed25519, mpi::PublicKey::Ed25519 { a })
            }
            _ => return Err(Stage::Cryptographic.unsupported(format!("the key algorithm {oid}"))),
        };
        let public = Key4::new(UNIX_EPOCH, algorithm, numbers).map_err(|_| key.malformed())?.into();
        Ok(Self { public, is_only_for_pss: oid == algorithm::RSA_PSS })
    }

    /// Whether it made `signature` over `message`, apart from every other rule.
    pub fn made(&self, signature: &[u8], scheme: Scheme, message: &[u8]) -> Result<bool, Failure> {
        let hash = scheme.hash();
        let digest = algorithm::digest(hash, message)?;
        let holds = |values, signed: &[u8]| self.public.verify(&values, hash, signed).is_ok();
        Ok(match (scheme, self.public.mpis()) {
            (Scheme::Pkcs1(_), mpi::PublicKey::RSA { .. }) if !self.is_only_for_pss => {
                holds(mpi::Signature::RSA { s: MPI::new(signature) }, &digest)
            }
            (Scheme::Pss(parameters), mpi::PublicKey::RSA { e, n }) => {
                pss::holds(n, e, parameters, signature, &digest)?
            }
            (Scheme::Ecdsa(_), mpi::PublicKey::ECDSA { .. }) => {
                ecdsa_values(signature).is_ok_and(|values| holds(values, &digest))
            }
            (Scheme::Ed25519, mpi::PublicKey::Ed25519 { .. }) => match signature.try_into() {
                Ok(s) => holds(mpi::Signature::Ed25519 { s: Box::new(s) }, message),
                Err(_) => false,
            },
            _ => false,
        })
    }

    /// Its algorithm, with its size or curve.
    pub fn describe(&self) -> String {
        match self.public.mpis() {
            mpi::PublicKey::RSA { n, .. } => format!("RSA-{}", n.bits()),
            mpi::PublicKey::ECDSA { curve, .. } => curve.to_string(),
            _ => self.public.pk_algo().to_string(),
        }
    }
}

/// RFC 8017, section 3.1 and appendix A.1.1.
fn rsa(key: &[u8]) -> Result<mpi::PublicKey, Failure> {
    let mut fields = Fields::new(key, "the RSA key").last(SEQUENCE, "the RSA key")?.fields();
    let n = MPI::new(fields.take(INTEGER, "the RSA modulus")?.unsigned()?);
    let e = MPI::new(fields.last(INTEGER, "the RSA exponent")?.unsigned()?);
    if n.bits() > LARGEST_MODULUS_BITS || e.bits() > LARGEST_EXPONENT_BITS {
        let sizes = format!("an RSA key of {} bits with an exponent of {} bits", n.bits(), e.bits());
        return Err(Stage::Cryptographic.unsupported(sizes));
    }
    let is_possible = |number: &MPI| number.bits() > 1 && number.value().last().is_some_and(|last| last % 2 == 1);
    require!(is_possible(&n) && is_possible(&e), Formal, "malformed", "the RSA key's modulus or exponent is even or 1");
    Ok(mpi::PublicKey::RSA { e, n })
}

fn curve(mut parameters: Fields<'_>) -> Result<Curve, Failure> {
    let Some(name) = parameters.optional(OID, "the key's curve")? else {
        return Err(Stage::Cryptographic.unsupported("a curve without a name"));
    };
    let oid = name.oid()?;
    match CURVES.iter().find(|(known, curve)| *known == oid && curve.is_supported()) {
        Some((_, curve)) => Ok(curve.clone()),
        None => Err(Stage::Cryptographic.unsupported(format!("the curve {oid}"))),
    }
}

/// RFC 3279, section 2.2.3.
fn ecdsa_values(signature: &[u8]) -> Result<mpi::Signature, Failure> {
    let mut fields = Fields::new(signature, "the signature").last(SEQUENCE, "the signature")?.fields();
    let r = MPI::new(fields.take(INTEGER, "r")?.unsigned()?);
    let s = MPI::new(fields.last(INTEGER, "s")?.unsigned()?);
    Ok(mpi::Signature::ECDSA { r, s })
}
