//! Which algorithms are too weak at a given time, by the dates of Sequoia's standard policy.
//!
//! RFC 9580, section 9.5, forbids weak hashes in recent signatures, but gives no dates. It is our
//! choice to take Sequoia's.

use crate::failure::{Failure, Stage, require};
use crate::public_key::PublicKey;
use crate::signature::Signature;
use crate::time::{rfc3339, seconds};
use sequoia_openpgp::crypto::mpi;
use sequoia_openpgp::packet::Tag;
use sequoia_openpgp::policy::{AsymmetricAlgorithm, HashAlgoSecurity, StandardPolicy};
use sequoia_openpgp::types::{Curve, HashAlgorithm, PublicKeyAlgorithm};
use std::fmt::Display;
use std::time::SystemTime;

static POLICY: StandardPolicy<'static> = StandardPolicy::new();

/// Judges a signature over something that another party may have chosen.
pub fn signature(signature: &Signature, at: u64) -> Result<(), Failure> {
    let version = signature.version();
    let cutoff = POLICY.packet_tag_version_cutoff(Tag::Signature, version);
    before(cutoff, at, Stage::Cryptographic, format_args!("a version {version} signature"))?;

    hash(signature.hash_algorithm().into(), at)?;
    hash_fits_curve(signature)
}

/// Judges a hash of something that another party may have chosen.
pub fn hash(hash: HashAlgorithm, at: u64) -> Result<(), Failure> {
    let cutoff = POLICY.hash_cutoff(hash, HashAlgoSecurity::CollisionResistance);
    before(cutoff, at, Stage::Cryptographic, format_args!("the hash {hash}"))
}

/// RFC 9580, sections 5.2.3.3 to 5.2.3.5. This holds at all times, and for every type.
pub fn hash_fits_curve(signature: &Signature) -> Result<(), Failure> {
    let hash = HashAlgorithm::from(signature.hash_algorithm());
    let least_octets = match PublicKeyAlgorithm::from(signature.key_algorithm()) {
        PublicKeyAlgorithm::EdDSA | PublicKeyAlgorithm::Ed25519 => 32,
        PublicKeyAlgorithm::Ed448 => 64,
        _ => 0,
    };
    require!(
        hash.digest_size().is_ok_and(|size| size >= least_octets),
        Cryptographic,
        "policy",
        "rejected by policy: the hash {hash} is too short for the key's curve"
    );
    Ok(())
}

/// Judges a key's signature over its own certificate. Nobody else chose that subject, so the hash
/// need not resist collisions.
pub fn self_signature(signature: &Signature, at: u64) -> Result<(), Failure> {
    let version = signature.version();
    let cutoff = POLICY.packet_tag_version_cutoff(Tag::Signature, version);
    before(cutoff, at, Stage::Issuer, format_args!("a version {version} key binding"))?;

    let hash = HashAlgorithm::from(signature.hash_algorithm());
    let cutoff = POLICY.hash_cutoff(hash, HashAlgoSecurity::SecondPreImageResistance);
    before(cutoff, at, Stage::Issuer, format_args!("a key binding with the hash {hash}"))?;
    hash_fits_curve(signature)
}

/// Judges a key's algorithm and size.
pub fn key(key: &PublicKey, at: u64) -> Result<(), Failure> {
    use AsymmetricAlgorithm::*;
    let algorithm = match key.mpis() {
        mpi::PublicKey::RSA { n, .. } => match n.bits() {
            0..2048 => RSA1024,
            2048..3072 => RSA2048,
            3072..4096 => RSA3072,
            _ => RSA4096,
        },
        mpi::PublicKey::DSA { p, .. } => match p.bits() {
            0..2048 => DSA1024,
            2048..3072 => DSA2048,
            3072..4096 => DSA3072,
            _ => DSA4096,
        },
        mpi::PublicKey::ECDSA { curve, .. } => match curve {
            Curve::NistP256 => NistP256,
            Curve::NistP384 => NistP384,
            Curve::NistP521 => NistP521,
            Curve::BrainpoolP256 => BrainpoolP256,
            Curve::BrainpoolP384 => BrainpoolP384,
            Curve::BrainpoolP512 => BrainpoolP512,
            // Printing an unknown curve can overflow in Sequoia.
            _ => return Err(Stage::Issuer.unsupported("the key's curve")),
        },
        mpi::PublicKey::EdDSA { .. } => EdDSA,
        mpi::PublicKey::Ed25519 { .. } => Ed25519,
        mpi::PublicKey::Ed448 { .. } => Ed448,
        // The post-quantum algorithms have no end date.
        _ => return Ok(()),
    };
    before(POLICY.asymmetric_algo_cutoff(algorithm), at, Stage::Issuer, format_args!("a {algorithm} key"))
}

/// Demands that `at` is before the cutoff, if there is one.
fn before(cutoff: Option<SystemTime>, at: u64, stage: Stage, what: impl Display) -> Result<(), Failure> {
    let Some(cutoff) = cutoff.map(seconds) else {
        return Ok(());
    };
    if at < cutoff {
        return Ok(());
    }
    Err(stage.fail("policy", format!("rejected by policy: {what} is too weak from {} on", rfc3339(cutoff))))
}
