//! Keys under which one signature fits many documents.
//!
//! Refusing them is our own rule: the owner of such a key could have one signature confirmed, and
//! pick the document afterwards.
//!
//! RSA needs no check, since a signature yields one encoded digest under any key. Nor do ML-DSA
//! and SLH-DSA, whose signatures hold a hash of the message, nor ECDSA, whose curves are fixed
//! and of prime order.

use num_bigint_dig::BigUint;
use num_bigint_dig::prime::probably_prime;
use sequoia_openpgp::crypto::mpi::{MPI, PublicKey};
use sequoia_openpgp::types::Curve;

/// No standard goes beyond 3,072 bits, and the test of a prime is slow.
const LARGEST_DSA_BITS: usize = 4096;
const SMALLEST_DSA_GROUP_BITS: usize = 160;
/// The octet before the point of a legacy EdDSA key.
const NATIVE_POINT: u8 = 0x40;

/// What is wrong with the key, if anything is.
pub fn flaw(key: &PublicKey) -> Option<&'static str> {
    match key {
        PublicKey::DSA { p, q, g, y } => dsa(&integer(p), &integer(q), &integer(g), &integer(y)),
        PublicKey::EdDSA { curve: Curve::Ed25519, q } => match q.value() {
            [NATIVE_POINT, point @ ..] if point.len() == 32 => ed25519(point),
            _ => Some(NOT_CANONICAL),
        },
        PublicKey::Ed25519 { a } => ed25519(a),
        PublicKey::Ed448 { a } => ed448(&a[..]),
        PublicKey::MLDSA65_Ed25519 { eddsa, .. } => ed25519(&eddsa[..]),
        PublicKey::MLDSA87_Ed448 { eddsa, .. } => ed448(&eddsa[..]),
        _ => None,
    }
}

const NOT_CANONICAL: &str = "its point is not written canonically";
const SMALL_ORDER: &str = "its point has a small order";

/// FIPS 186-4, section 4.1: g and y lie in a subgroup of the prime order q.
fn dsa(p: &BigUint, q: &BigUint, g: &BigUint, y: &BigUint) -> Option<&'static str> {
    if p.bits() > LARGEST_DSA_BITS || q.bits() < SMALLEST_DSA_GROUP_BITS || q >= p {
        return Some("its group has a size that DSA does not");
    }
    let one = BigUint::from(1u8);
    let has_order_q = |element: &BigUint| *element > one && element < p && element.modpow(q, p) == one;
    if !has_order_q(g) || !has_order_q(y) {
        return Some("its generator or its public value is not of the group's order");
    }
    // With no further rounds this is the Baillie-PSW test, which holds for chosen numbers too.
    if !probably_prime(q, 0) || !probably_prime(p, 0) {
        return Some("its modulus or its group's order is not prime");
    }
    None
}

/// RFC 8032, section 5.1: the curve is -x² + y² = 1 + dx²y², with d = -121665/121666.
pub fn ed25519(point: &[u8]) -> Option<&'static str> {
    let p = power_of_two(255) - 19u8;
    let y = y_coordinate(point);
    if let Some(flaw) = edwards(&y, &p) {
        return Some(flaw);
    }
    // A point of order 8 doubles to y = 0, so it has x² = -y², and then dy⁴ + 2y² = 1.
    let square = &y * &y;
    let has_order_8 = (&square * 243_332u32) % &p == (&square * &square * 121_665u32 + 121_666u32) % &p;
    if has_order_8 {
        return Some(SMALL_ORDER);
    }
    None
}

/// RFC 8032, section 5.2. The cofactor is 4.
fn ed448(point: &[u8]) -> Option<&'static str> {
    edwards(&y_coordinate(point), &(power_of_two(448) - power_of_two(224) - 1u8))
}

/// The points of order 1, 2 and 4 have y = 1, -1 and 0.
fn edwards(y: &BigUint, p: &BigUint) -> Option<&'static str> {
    if y >= p {
        return Some(NOT_CANONICAL);
    }
    if *y <= BigUint::from(1u8) || y + 1u8 == *p {
        return Some(SMALL_ORDER);
    }
    None
}

/// The top bit is the sign of x, and the rest is y.
fn y_coordinate(point: &[u8]) -> BigUint {
    BigUint::from_bytes_le(point) % power_of_two(point.len() * 8 - 1)
}

fn power_of_two(exponent: usize) -> BigUint {
    BigUint::from(1u8) << exponent
}

fn integer(value: &MPI) -> BigUint {
    BigUint::from_bytes_be(value.value())
}
