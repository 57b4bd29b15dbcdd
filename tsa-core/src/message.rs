//! Writing a one-pass signed message (RFC 9580, sections 5.4 and 10.3).

use crate::packet::{self, StreamWriter};
use crate::signature::Signature;
use std::io::{self, Read, Write};

/// Writes `document` and a signature over it as one binary message.
pub fn write_one_pass(signature: &Signature, mut document: impl Read, mut out: impl Write) -> io::Result<()> {
    let unnamed = || io::Error::new(io::ErrorKind::InvalidInput, "the signature has no Issuer Fingerprint");
    let fingerprint = signature.hashed_fingerprint().ok_or_else(unnamed)?;
    let v6 = signature.version() == 6;
    let mut one_pass =
        vec![if v6 { 6 } else { 3 }, signature.typ().0, signature.hash_algorithm(), signature.key_algorithm()];
    if v6 {
        one_pass.push(signature.salt().len() as u8);
        one_pass.extend_from_slice(signature.salt());
        one_pass.extend_from_slice(fingerprint);
    } else {
        one_pass.extend_from_slice(fingerprint.last_chunk::<8>().ok_or_else(unnamed)?);
    }
    // The nesting octet: no other one-pass packet follows.
    one_pass.push(1);
    out.write_all(&packet::frame(packet::ONE_PASS, &one_pass))?;

    let mut literal = StreamWriter::new(packet::LITERAL, &mut out)?;
    // Binary, with no name and no date: a signature does not cover them.
    literal.write_all(b"b\0\0\0\0\0")?;
    io::copy(&mut document, &mut literal)?;
    literal.finish()?;
    out.write_all(&signature.to_packet())
}
