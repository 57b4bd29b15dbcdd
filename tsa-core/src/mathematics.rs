//! Whether a key made a signature, apart from every other rule.

use crate::codes::algorithm;
use crate::failure::{Failure, Stage, require};
use crate::hash::Hasher;
use crate::public_key::PublicKey;
use crate::signature::Signature;
use sequoia_openpgp::crypto::mpi;
use sequoia_openpgp::serialize::{Marshal, MarshalInto};
use sequoia_openpgp::types::PublicKeyAlgorithm;

/// Checks only that `key` made `signature` over what went into `hasher`.
///
/// Unlike Sequoia's own verification this fills no process-wide cache.
pub fn cryptographically(signature: &Signature, key: &PublicKey, hasher: Hasher) -> Result<(), Failure> {
    check(signature, key, &hasher.signed_digests(signature)?)
}

/// Without the signer's key, a signature's two digest octets still show most changes to its
/// data. They are no proof that it fits, and a digest that cannot be computed rules nothing out.
pub fn may_fit(signature: &Signature, hasher: Result<Hasher, Failure>) -> bool {
    let Ok(hasher) = hasher else { return true };
    let Ok(digests) = hasher.signed_digests(signature) else { return true };
    digests.iter().any(|digest| digest.starts_with(signature.digest_prefix()))
}

/// Whether this verifier can check the key's signatures.
pub fn is_supported(key: &PublicKey) -> bool {
    match key.mpis() {
        mpi::PublicKey::ECDSA { curve, .. } | mpi::PublicKey::EdDSA { curve, .. } if !curve.is_supported() => false,
        _ => key.pk_algo().is_supported(),
    }
}

/// Checks that `key` made `signature` over one of `digests`.
pub fn check(signature: &Signature, key: &PublicKey, digests: &[Vec<u8>]) -> Result<(), Failure> {
    if !is_supported(key) {
        return Err(Stage::Cryptographic.unsupported(format!("the key's algorithm, {},", key.pk_algo())));
    }
    // RFC 9580, section 5.2. Version 3 signatures by version 4 keys exist, and the policy dates them.
    let versions_fit = (signature.version() == 6) == (key.version() == 6);
    let algorithms_fit = PublicKeyAlgorithm::from(signature.key_algorithm()) == key.pk_algo();
    require!(
        versions_fit && algorithms_fit,
        Cryptographic,
        "key-mismatch",
        "the signature's version or algorithm is not that of its key"
    );
    require!(
        digests.iter().any(|digest| holds(signature, key, digest)),
        Cryptographic,
        "mismatch",
        "the signature does not match the data: one of them has changed, or they do not belong together"
    );
    Ok(())
}

fn holds(signature: &Signature, key: &PublicKey, digest: &[u8]) -> bool {
    // RFC 9580, section 5.2.3.6, demands this of version 6. We demand it of every version.
    if !digest.starts_with(signature.digest_prefix()) {
        return false;
    }
    let Some(values) = material(signature) else {
        return false;
    };
    key.verify(&values, signature.hash_algorithm().into(), digest).is_ok()
}

/// The signature's numbers, if they are well formed and nothing follows them.
fn material(signature: &Signature) -> Option<mpi::Signature> {
    use algorithm::{DSA, ECDSA, EDDSA_LEGACY, RSA, RSA_SIGN_ONLY};
    let canonical = match signature.key_algorithm() {
        // RFC 9580, sections 5.2.3.1 to 5.2.3.3: these write MPIs.
        RSA | RSA_SIGN_ONLY | DSA | ECDSA | EDDSA_LEGACY => canonical_mpis(signature.material())?,
        _ => signature.material().to_vec(),
    };
    let values = mpi::Signature::parse(signature.key_algorithm().into(), &canonical[..]).ok()?;
    if values.serialized_len() != canonical.len() {
        return None;
    }
    Some(values)
}

/// Our own leniency: some tools overstate an MPI's bit count or keep its leading zeros, which
/// Sequoia refuses, so MPIs are written afresh.
fn canonical_mpis(mut rest: &[u8]) -> Option<Vec<u8>> {
    let mut canonical = Vec::with_capacity(rest.len());
    while let Some((bits, tail)) = rest.split_first_chunk() {
        let length = usize::from(u16::from_be_bytes(*bits)).div_ceil(8);
        let (value, tail) = tail.split_at_checked(length)?;
        mpi::MPI::new(value).serialize(&mut canonical).ok()?;
        rest = tail;
    }
    // A stray last octet stays, so that the caller refuses it.
    canonical.extend_from_slice(rest);
    Some(canonical)
}
