//! A public key without OpenPGP's wrapping.

use sequoia_openpgp::crypto::mpi::{self, MPI};
use sequoia_openpgp::packet::key::{Key4, Key6, PublicParts, UnspecifiedRole};
use sequoia_openpgp::types::{Curve, PublicKeyAlgorithm};
use std::time::SystemTime;

/// A public key, as Sequoia has it.
pub type PublicKey = sequoia_openpgp::packet::Key<PublicParts, UnspecifiedRole>;

/// The kinds of key that can be generated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Ed25519.
    Ed25519,
    /// ECDSA on NIST P-256.
    P256,
    /// ECDSA on NIST P-384.
    P384,
    /// RSA with this many bits.
    Rsa(u16),
}

impl Algorithm {
    /// Those that devices are asked for, best first.
    pub const ALL: &[Self] =
        &[Self::Ed25519, Self::P256, Self::P384, Self::Rsa(3072), Self::Rsa(2048), Self::Rsa(4096)];
}

impl std::fmt::Display for Algorithm {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Ed25519 => f.write_str("ed25519"),
            Self::P256 => f.write_str("p256"),
            Self::P384 => f.write_str("p384"),
            Self::Rsa(bits) => write!(f, "rsa{bits}"),
        }
    }
}

/// A key's public numbers. A card's fingerprint field is too short for version 6 and anyone with
/// the admin PIN can write it, so keys are matched by these.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Material {
    /// An Ed25519 point.
    Ed25519([u8; 32]),
    /// A curve and an uncompressed point.
    Ecdsa(Curve, MPI),
    /// A modulus and an exponent.
    Rsa(MPI, MPI),
}

impl Material {
    /// The numbers of an OpenPGP key, if a device can hold its kind.
    pub fn of(key: &PublicKey) -> Option<Self> {
        Some(match key.mpis() {
            mpi::PublicKey::Ed25519 { a } => Self::Ed25519(*a),
            mpi::PublicKey::EdDSA { q, .. } => Self::Ed25519(q.value().strip_prefix(&[0x40])?.try_into().ok()?),
            mpi::PublicKey::ECDSA { curve, q } => Self::Ecdsa(curve.clone(), q.clone()),
            mpi::PublicKey::RSA { n, e } => Self::Rsa(n.clone(), e.clone()),
            _ => return None,
        })
    }

    /// An OpenPGP key of version 6, or else of version 4.
    #[expect(clippy::fn_params_excessive_bools, reason = "the signature is released")]
    pub fn to_key(&self, version_6: bool, created: SystemTime) -> sequoia_openpgp::Result<PublicKey> {
        let (algorithm, numbers) = match self.clone() {
            Self::Ed25519(a) if version_6 => (PublicKeyAlgorithm::Ed25519, mpi::PublicKey::Ed25519 { a }),
            Self::Ed25519(a) => (
                PublicKeyAlgorithm::EdDSA,
                mpi::PublicKey::EdDSA { curve: Curve::Ed25519, q: MPI::new_compressed_point(&a) },
            ),
            Self::Ecdsa(curve, q) => (PublicKeyAlgorithm::ECDSA, mpi::PublicKey::ECDSA { curve, q }),
            Self::Rsa(n, e) => (PublicKeyAlgorithm::RSAEncryptSign, mpi::PublicKey::RSA { n, e }),
        };
        Ok(if version_6 {
            Key6::new(created, algorithm, numbers)?.into()
        } else {
            Key4::new(created, algorithm, numbers)?.into()
        })
    }
}
