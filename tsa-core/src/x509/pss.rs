//! Verifying RSASSA-PSS (RFC 8017), which OpenPGP lacks, and so Sequoia too. Nothing here is secret.

use super::algorithm::{Pss, digest};
use crate::failure::Failure;
use num_bigint_dig::BigUint;
use sequoia_openpgp::crypto::mpi::MPI;

const TRAILER: u8 = 0xbc;

/// Section 8.1.2. The modulus `n` is odd and above 1.
pub(super) fn holds(n: &MPI, e: &MPI, pss: Pss, signature: &[u8], message_hash: &[u8]) -> Result<bool, Failure> {
    let modulus = BigUint::from_bytes_be(n.value());
    let number = BigUint::from_bytes_be(signature);
    if signature.len() != n.value().len() || number >= modulus {
        return Ok(false);
    }
    let recovered = number.modpow(&BigUint::from_bytes_be(e.value()), &modulus);
    let bits = n.bits() - 1;
    // This is step 6 of section 9.1.2 too.
    if recovered.bits() > bits {
        return Ok(false);
    }
    let octets = recovered.to_bytes_be();
    let mut encoded = vec![0; bits.div_ceil(8).saturating_sub(octets.len())];
    encoded.extend(octets);
    encodes(&encoded, bits, pss, message_hash)
}

/// Section 9.1.2.
fn encodes(encoded: &[u8], bits: usize, pss: Pss, message_hash: &[u8]) -> Result<bool, Failure> {
    let Some((&TRAILER, rest)) = encoded.split_last() else { return Ok(false) };
    let Some(block_length) = rest.len().checked_sub(message_hash.len()) else { return Ok(false) };
    let (masked, hash) = rest.split_at(block_length);

    // Appendix B.2.1.
    let mut mask = Vec::new();
    let mut counter = 0u32;
    while mask.len() < masked.len() {
        mask.extend(digest(pss.mask_hash, &[hash, &counter.to_be_bytes()].concat())?);
        counter += 1;
    }
    let mut block: Vec<u8> = masked.iter().zip(mask).map(|(octet, mask)| octet ^ mask).collect();
    if let Some(first) = block.first_mut() {
        *first &= 0xff >> (8 * encoded.len() - bits);
    }

    let Some((1, salt)) = crate::asn1::without_leading_zeros(&block).split_first() else { return Ok(false) };
    Ok(salt.len() as u64 == pss.salt_length && digest(pss.hash, &[&[0; 8], message_hash, salt].concat())? == hash)
}
