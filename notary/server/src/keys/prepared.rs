//! A software key as aws-lc holds it. Sequoia builds its key anew for each signature, and signs RSA
//! without the primes, which together take several times as long.

use anyhow::{Context, Result};
use aws_lc_rs::digest::{self, Digest};
use aws_lc_rs::rsa::{KeyPairComponents, PublicKeyComponents};
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, RsaKeyPair};
use num_bigint_dig::BigUint;
use pgp_notary_card::Material;
use sequoia_openpgp::crypto::mpi::SecretKeyMaterial;
use sequoia_openpgp::types::Curve;
use tsa_core::certificate::PublicKey;
use zeroize::Zeroizing;

pub enum Prepared {
    Ed25519(Ed25519KeyPair),
    P256(EcdsaKeyPair),
    P384(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

impl Prepared {
    /// None for a kind of key that aws-lc lacks, or numbers that it refuses.
    pub fn new(public: &PublicKey, secret: &SecretKeyMaterial) -> Option<Self> {
        let ed25519 = |seed: &[u8], point: &[u8]| Ed25519KeyPair::from_seed_and_public_key(seed, point).ok();
        let ecdsa =
            |kind, scalar: &[u8], point| EcdsaKeyPair::from_private_key_and_public_key(kind, scalar, point).ok();
        match (&Material::of(public)?, secret) {
            (Material::Ed25519(point), SecretKeyMaterial::EdDSA { scalar }) => {
                ed25519(&scalar.value_padded(32), point).map(Self::Ed25519)
            }
            (Material::Ed25519(point), SecretKeyMaterial::Ed25519 { x }) => ed25519(x, point).map(Self::Ed25519),
            (Material::Ecdsa(Curve::NistP256, point), SecretKeyMaterial::ECDSA { scalar }) => {
                ecdsa(&signature::ECDSA_P256_SHA256_FIXED_SIGNING, &scalar.value_padded(32), point.value())
                    .map(Self::P256)
            }
            (Material::Ecdsa(Curve::NistP384, point), SecretKeyMaterial::ECDSA { scalar }) => {
                ecdsa(&signature::ECDSA_P384_SHA384_FIXED_SIGNING, &scalar.value_padded(48), point.value())
                    .map(Self::P384)
            }
            (Material::Rsa(n, e), SecretKeyMaterial::RSA { d, p, q, u }) => {
                // OpenPGP has the inverse of p, and PKCS #1 that of q, so the primes change places.
                let (p, q) = (q.value(), p.value());
                let components = KeyPairComponents {
                    public_key: PublicKeyComponents { n: n.value(), e: e.value() },
                    d: d.value(),
                    p,
                    q,
                    dP: &crt_exponent(d.value(), p)?[..],
                    dQ: &crt_exponent(d.value(), q)?[..],
                    qInv: u.value(),
                };
                RsaKeyPair::from_components(&components).ok().map(Self::Rsa)
            }
            _ => None,
        }
    }

    /// Signs a digest of the hash that [`tsa_core::sign::hash_for`] names. It gives what a device
    /// would: the integer for RSA, otherwise R and S side by side.
    pub fn sign(&self, digest: &[u8]) -> Result<Vec<u8>> {
        let of = |hash| Digest::import_less_safe(digest, hash).context("the digest is not of the key's hash");
        Ok(match self {
            Self::Ed25519(pair) => pair.try_sign(digest)?.as_ref().into(),
            Self::P256(pair) => pair.sign_digest(&of(&digest::SHA256)?)?.as_ref().into(),
            Self::P384(pair) => pair.sign_digest(&of(&digest::SHA384)?)?.as_ref().into(),
            Self::Rsa(pair) => {
                let mut raw = vec![0; pair.public_modulus_len()];
                pair.sign_digest(&signature::RSA_PKCS1_SHA256, &of(&digest::SHA256)?, &mut raw)?;
                raw
            }
        })
    }
}

/// `d` modulo one less than the prime. This takes no constant time, and runs only when a key is loaded.
fn crt_exponent(d: &[u8], prime: &[u8]) -> Option<Zeroizing<Vec<u8>>> {
    let [d, prime] = [d, prime].map(|octets| Zeroizing::new(BigUint::from_bytes_be(octets)));
    if prime.bits() < 2 {
        return None;
    }
    let order = Zeroizing::new(&*prime - 1u32);
    let exponent = Zeroizing::new(&*d % &*order);
    Some(Zeroizing::new(exponent.to_bytes_be()))
}
