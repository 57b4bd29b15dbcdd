//! Walking a sequence of packets, and copying it if the walk is a rewrite.

use super::grammar::{self, OnePass, Token};
use super::ledger::Other;
use super::{Content, Context, Error, Form, Part, Walk};
use crate::hash::{Hashers, Recipe};
use crate::packet::{self, Body, StreamWriter};
use crate::signature::{self, Signature};
use std::io::{BufRead, Read, Write};

/// Several times the largest post-quantum signature.
pub const LARGEST_SIGNATURE: usize = 256 << 10;
/// Packets of any kind, for each signature allowed.
const PACKETS_A_SIGNATURE: usize = 8;
/// Passes over a message's data that never count as hashing it again.
const FREE_PASSES: u64 = 4;

/// Where a sequence of packets stands.
#[derive(Clone, Copy, PartialEq)]
pub enum Layer {
    Outermost,
    Compressed,
}

/// What has been seen of one part.
#[derive(Default)]
pub struct Sequence {
    pub tokens: Vec<Token>,
    signatures: Vec<Signature>,
    hashers: Hashers,
    pub other: Vec<Other>,
    packets: usize,
}

impl Walk<'_> {
    /// Reads all of `source` as one part.
    pub(super) fn packets(&mut self, source: &mut dyn BufRead, out: &mut dyn Write) -> Result<&Part, Error> {
        if self.input.parts.len() >= self.limits.signatures {
            return Err(Error::TooManySignatures(self.limits.signatures));
        }
        let mut seen = Sequence::default();
        self.sequence(&mut seen, source, out, Layer::Outermost)?;
        let shape = grammar::judge(&seen.tokens, &seen.signatures)?;
        for token in &seen.tokens {
            if let Token::OnePass(one_pass) = token
                && !one_pass.as_ref().is_some_and(|one_pass| one_pass.only_repeats(&seen.signatures))
            {
                seen.other.push(Other::OnePass);
            }
        }
        Ok(self.input.parts.push_mut(Part {
            form: if seen.tokens.contains(&Token::Literal) { Form::Inline } else { Form::Detached },
            armored: false,
            signatures: seen.signatures,
            violation: shape.violation,
            compressed_whole: shape.compressed_whole,
            content: Content::Hashed(seen.hashers),
            quoted: self.context != Context::Top,
            other: seen.other,
            lines: None,
        }))
    }

    /// Each packet's body is signed data, a signature, framing, or entered as other.
    pub(super) fn sequence(
        &mut self,
        seen: &mut Sequence,
        source: &mut dyn BufRead,
        out: &mut dyn Write,
        layer: Layer,
    ) -> Result<(), Error> {
        while let Some(&first) = source.fill_buf()?.first() {
            source.consume(1);
            seen.packets += 1;
            if seen.packets > self.limits.signatures.saturating_mul(PACKETS_A_SIGNATURE) {
                return Err(Error::TooManySignatures(self.limits.signatures));
            }
            let tag = match packet::tag(first) {
                Some(tag) => tag,
                // Editors and shells end a file with a newline.
                None if first.is_ascii_whitespace() => continue,
                None => return Err(Error::Damaged("something that is not a packet follows its packets".into())),
            };
            let mut body = Body::open(first, source)?;
            match tag {
                packet::SIGNATURE => self.signature(seen, whole(body)?, out)?,
                packet::ONE_PASS => {
                    let body = whole(body)?;
                    let one_pass = OnePass::parse(&body);
                    if let (Some(one_pass), true) = (&one_pass, self.keep_content) {
                        seen.hashers.add(one_pass.recipe());
                    }
                    seen.tokens.push(Token::OnePass(one_pass));
                    if seen.tokens.iter().filter(|token| matches!(token, Token::OnePass(_))).count()
                        > self.limits.signatures
                    {
                        return Err(Error::TooManySignatures(self.limits.signatures));
                    }
                    out.write_all(&packet::frame(tag, &body))?;
                }
                packet::LITERAL => self.literal(seen, &mut body, out)?,
                packet::COMPRESSED if layer == Layer::Compressed => return Err(Error::NestedCompression),
                packet::COMPRESSED => self.compressed(seen, &mut body, out)?,
                packet::MARKER | packet::PADDING | packet::FIRST_NONCRITICAL.. => {
                    let body = whole(body)?;
                    if tag != packet::MARKER {
                        seen.other.push(Other::Packet);
                    } else if body != b"PGP" {
                        seen.other.push(Other::Packet);
                        seen.tokens.push(Token::BadMarker);
                    }
                    out.write_all(&packet::frame(tag, &body))?;
                }
                1 | 3 | 9 | 18..=20 => return Err(Error::NotSignature("an encrypted OpenPGP message")),
                packet::SECRET_KEY | packet::SECRET_SUBKEY => return Err(Error::NotSignature(SECRET_KEY)),
                packet::PUBLIC_KEY | packet::PUBLIC_SUBKEY | packet::USER_ID => {
                    return Err(Error::NotSignature(PUBLIC_KEY));
                }
                _ => return Err(Error::Damaged(format!("it has an unexpected packet of type {tag}"))),
            }
        }
        Ok(())
    }

    fn literal(&mut self, seen: &mut Sequence, body: &mut Body<'_>, out: &mut dyn Write) -> Result<(), Error> {
        seen.tokens.push(Token::Literal);
        let mut copy = StreamWriter::new(packet::LITERAL, out)?;
        let mut buffer = vec![0; 1 << 16];
        // The format, the name and the date, which no signature covers.
        body.read_exact(&mut buffer[..2])?;
        let header = 2 + usize::from(buffer[1]) + 4;
        body.read_exact(&mut buffer[2..header])?;
        if !matches!(buffer[..header], [b'b' | b't' | b'u', 0, 0, 0, 0, 0]) {
            seen.other.push(Other::LiteralHeader);
        }
        copy.write_all(&buffer[..header])?;
        loop {
            match body.read(&mut buffer)? {
                0 => return Ok(copy.finish()?),
                count => {
                    self.hash(&mut seen.hashers, &buffer[..count])?;
                    self.give(&buffer[..count])?;
                    copy.write_all(&buffer[..count])?;
                }
            }
        }
    }

    /// Compression multiplies the data and each salt the passes, so their product has a limit.
    fn hash(&mut self, hashers: &mut Hashers, data: &[u8]) -> Result<(), Error> {
        self.limits.go_on()?;
        let again = hashers.passes().saturating_sub(FREE_PASSES) * data.len() as u64;
        self.rehashed = self.rehashed.saturating_add(again);
        if self.rehashed > self.limits.rehashed {
            return Err(Error::Rehashing(self.limits.rehashed));
        }
        hashers.update(data);
        Ok(())
    }

    fn signature(&mut self, seen: &mut Sequence, mut body: Vec<u8>, out: &mut dyn Write) -> Result<(), Error> {
        if self.position >= self.limits.signatures {
            return Err(Error::TooManySignatures(self.limits.signatures));
        }
        match Signature::from_body(body.clone()) {
            Ok(signature) => {
                if self.keep_content && !seen.tokens.contains(&Token::Literal) {
                    seen.hashers.add(Recipe::of(&signature));
                }
                if let Some(replace) = &mut self.replace {
                    body = replace(&signature).body().to_vec();
                }
                seen.signatures.push(signature);
            }
            Err(signature::Error::UnknownVersion(version)) => {
                self.input.skipped.push((self.position, version));
                seen.other.push(Other::UnknownSignature);
            }
            Err(error) => return Err(Error::Malformed(self.position, error)),
        }
        self.position += 1;
        seen.tokens.push(Token::Signature);
        Ok(out.write_all(&packet::frame(packet::SIGNATURE, &body))?)
    }
}

pub const PUBLIC_KEY: &str = "an OpenPGP public key (certificate)";
pub const SECRET_KEY: &str = "an OpenPGP secret key";

fn whole(body: Body<'_>) -> Result<Vec<u8>, Error> {
    let mut octets = Vec::with_capacity(256);
    body.take(LARGEST_SIGNATURE as u64 + 1).read_to_end(&mut octets)?;
    if octets.len() > LARGEST_SIGNATURE {
        return Err(Error::TooLarge("a packet", LARGEST_SIGNATURE));
    }
    Ok(octets)
}
