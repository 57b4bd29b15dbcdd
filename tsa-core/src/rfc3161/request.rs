//! Writing a TimeStampReq (RFC 3161, section 2.4.1).

use crate::asn1::{BOOLEAN, INTEGER, NULL, OCTET_STRING, OID, SEQUENCE, without_leading_zeros};
use crate::digest::{Algorithm, Digest};

/// 2.16.840.1.101.3.4.2, under which RFC 5754 has the SHA-2 hashes.
const NIST_HASHES: &[u8] = &[0x60, 0x86, 0x48, 0x01, 0x65, 0x03, 0x04, 0x02];

/// A request for a token.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Request {
    /// What is to be stamped.
    pub digest: Digest,
    /// A random number, which [`Token::nonce`](super::Token::nonce) must repeat.
    pub nonce: Option<u64>,
    /// Whether the token is to hold its signer's certificate (certReq).
    pub wants_certificate: bool,
}

impl Request {
    /// A request without a nonce, for a token that holds its signer's certificate.
    pub fn new(digest: Digest) -> Self {
        Self { digest, nonce: None, wants_certificate: true }
    }

    /// The body to send as `application/timestamp-query`.
    pub fn to_der(&self) -> Vec<u8> {
        let arc = match self.digest.algorithm() {
            Algorithm::Sha256 => 1,
            Algorithm::Sha384 => 2,
            Algorithm::Sha512 => 3,
        };
        let algorithm = field(SEQUENCE, &[&field(OID, &[NIST_HASHES, &[arc]]), &field(NULL, &[])]);
        let imprint = field(SEQUENCE, &[&algorithm, &field(OCTET_STRING, &[self.digest.as_bytes()])]);
        let nonce = self.nonce.map(integer).unwrap_or_default();
        let wants_certificate = if self.wants_certificate { field(BOOLEAN, &[&[0xff]]) } else { Vec::new() };
        field(SEQUENCE, &[&integer(1), &imprint, &nonce, &wants_certificate])
    }
}

fn integer(number: u64) -> Vec<u8> {
    let octets = number.to_be_bytes();
    let octets = without_leading_zeros(&octets);
    let sign: &[u8] = if octets.first().is_none_or(|&first| first >= 0x80) { &[0] } else { &[] };
    field(INTEGER, &[sign, octets])
}

/// The longest request holds 100 octets, so each length takes one.
fn field(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let value = parts.concat();
    [&[tag, value.len() as u8], &value[..]].concat()
}
