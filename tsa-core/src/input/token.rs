//! Telling an RFC 3161 reply or token by its first octets.

use crate::asn1::{Fields, INTEGER, OID, SEQUENCE};

/// 1.2.840.113549.1.7.2, with its tag and length.
pub const SIGNED_DATA: &[u8] = &[OID, 9, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 0x01, 0x07, 0x02];

/// Whether `head` begins as a reply or a token does.
pub fn is_token(head: &[u8]) -> bool {
    let Some(inside) = inside_sequence(head) else { return false };
    if inside.starts_with(SIGNED_DATA) {
        return true;
    }
    let Ok(status) = Fields::new(inside, "the reply").take(SEQUENCE, "the status") else { return false };
    let [INTEGER, 1, _, after_number @ ..] = status.value else { return false };
    // A CRL and an old certificate begin with a number too, but go on with an algorithm.
    !inside_sequence(after_number).is_some_and(|next| next.starts_with(&[OID]))
}

/// What follows the tag and the length of a sequence, which may be cut short.
fn inside_sequence(bytes: &[u8]) -> Option<&[u8]> {
    match bytes {
        [SEQUENCE, 0..=0x80, rest @ ..] => Some(rest),
        [SEQUENCE, length @ 0x81..=0x84, rest @ ..] => rest.get(usize::from(length - 0x80)..),
        _ => None,
    }
}
