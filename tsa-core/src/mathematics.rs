//! Whether a key made a signature, apart from every other rule.

use crate::failure::{Failure, Stage, require};
use crate::hash::Hasher;
use crate::public_key::PublicKey;
use crate::signature::Signature;
use sequoia_openpgp::crypto::mpi;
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
    let digests = hasher.and_then(|hasher| hasher.signed_digests(signature));
    digests.map_or(true, |digests| digests.iter().any(|digest| digest.starts_with(signature.digest_prefix())))
}

/// Whether this verifier can check the key's signatures.
pub fn is_supported(key: &PublicKey) -> bool {
    match key.mpis() {
        mpi::PublicKey::ECDSA { curve, .. } | mpi::PublicKey::EdDSA { curve, .. } if !curve.is_supported() => false,
        _ => key.pk_algo().is_supported(),
    }
}

pub fn check(signature: &Signature, key: &PublicKey, digests: &[Vec<u8>]) -> Result<(), Failure> {
    let algorithm = PublicKeyAlgorithm::from(signature.key_algorithm());
    if !is_supported(key) {
        return Err(Stage::Cryptographic.unsupported(format!("the key's algorithm, {},", key.pk_algo())));
    }
    let fits = (signature.version() == 6) == (key.version() == 6) && algorithm == key.pk_algo();
    require!(fits, Cryptographic, "key-mismatch", "the signature's version or algorithm is not that of its key");
    let good = digests.iter().filter(|digest| digest.starts_with(signature.digest_prefix())).any(|digest| {
        material(signature, algorithm)
            .is_some_and(|values| key.verify(&values, signature.hash_algorithm().into(), digest).is_ok())
    });
    require!(
        good,
        Cryptographic,
        "mismatch",
        "the signature does not match the data: one of them has changed, or they do not belong together"
    );
    Ok(())
}

/// Some tools overstate an MPI's bit count or keep its leading zeros, which Sequoia refuses, so
/// MPIs are written afresh first.
fn material(signature: &Signature, algorithm: PublicKeyAlgorithm) -> Option<mpi::Signature> {
    use sequoia_openpgp::serialize::{Marshal, MarshalInto};
    let mut rest = signature.material();
    let mut canonical = Vec::with_capacity(rest.len());
    if matches!(u8::from(algorithm), 1 | 3 | 17 | 19 | 22) {
        while let Some((bits, tail)) = rest.split_first_chunk() {
            let (value, tail) = tail.split_at_checked(usize::from(u16::from_be_bytes(*bits)).div_ceil(8))?;
            mpi::MPI::new(value).serialize(&mut canonical).ok()?;
            rest = tail;
        }
    }
    canonical.extend_from_slice(rest);
    mpi::Signature::parse(algorithm, &canonical[..]).ok().filter(|values| values.serialized_len() == canonical.len())
}
