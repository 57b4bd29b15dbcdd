//! Signed mail: PGP/MIME (RFC 3156), and armor in a text with a transfer encoding.

use super::framing::Boundary;
use super::ledger::{Other, Span};
use super::lines::{Lines, Numbering};
use super::mime::{self, Encoding, Piece};
use super::{Context, Error, Form, Walk, sniff};
use std::io::{BufRead, Read, Write};

const LARGEST_HEADERS: u64 = 256 << 10;

impl Walk<'_> {
    /// Reads a text that begins as a mail does. One that has no layout, or is too large to hold,
    /// is read as any other text.
    pub(super) fn mail(&mut self, source: &mut dyn BufRead, out: &mut dyn Write) -> Result<(), Error> {
        let mut mail = Vec::new();
        source.take(LARGEST_HEADERS).read_to_end(&mut mail)?;
        if self.decodes_mail && mime::has_layout(&mail) {
            source.take(self.limits.cleartext.saturating_sub(mail.len()) as u64).read_to_end(&mut mail)?;
            if source.fill_buf()?.is_empty() {
                return self.pieces(&mail, out);
            }
        }
        self.text(Lines::new(&mut mail.as_slice().chain(source), b'\n', Numbering::From(1)), out)
    }

    fn pieces(&mut self, mail: &[u8], out: &mut dyn Write) -> Result<(), Error> {
        let (mut read, mut line) = (0, 1);
        // The last piece is empty, so that the text before it is read.
        let end = (mail.len()..mail.len(), Piece::Structure);
        let layout = mime::layout(mail, &|content, signature| self.counts(content, signature));
        let mut signed_lines = None;
        for (range, piece) in layout.into_iter().chain([end]) {
            let (between, bytes) = (&mail[read..range.start], &mail[range.clone()]);
            self.text(Lines::new(&mut &between[..], b'\n', Numbering::From(line)), out)?;
            line += line_ends(between);
            let lines = Span { first: line, last: line + line_ends(bytes.trim_ascii_end()) };
            match piece {
                Piece::Structure if bytes.is_empty() => {}
                Piece::Structure => {
                    self.input.ledger.add(Other::Mail, Some(lines));
                    out.write_all(bytes)?;
                }
                Piece::Encoded(encoding) => self.body(bytes, encoding, lines, out)?,
                Piece::Signed => {
                    self.quoted(bytes, line, out)?;
                    signed_lines = Some(lines);
                }
                Piece::Signature(encoding, content) => {
                    let read = |walk: &mut Self| walk.body(bytes, encoding, lines, out);
                    if !self.own_signature(Form::Mail, with_crlf(&mail[content]), lines, read)? {
                        self.input.ledger.add(Other::Text, signed_lines);
                    }
                }
            }
            (read, line) = (range.end, line + line_ends(bytes));
        }
        Ok(())
    }

    /// A stranger's signature on a mail does not hide an author's armored message within it.
    fn counts(&self, content: &[u8], signature: &[u8]) -> bool {
        let Some(names_author) = self.names_author else { return true };
        if Boundary::begin(content).is_none() {
            return true;
        }
        super::read_mail_part(signature, &self.limits).is_ok_and(|input| input.signatures().any(names_author))
    }

    /// Reads the body of a part. A rewrite encodes it again only if it holds signatures.
    fn body(&mut self, body: &[u8], encoding: Encoding, lines: Span, out: &mut dyn Write) -> Result<(), Error> {
        let (decoded, encoding) = encoding.decode(body).map_or((body.into(), Encoding::None), |data| (data, encoding));
        let numbering =
            if encoding == Encoding::None { Numbering::From(lines.first) } else { Numbering::Within(lines) };
        let (parts, mut copy) = (self.input.parts.len(), Vec::new());
        if self.context == Context::OwnSignature && sniff::is_packets(&decoded) {
            self.packets(&mut &decoded[..], &mut copy)?;
        } else {
            let text = decoded.strip_prefix(sniff::UTF8_BOM).unwrap_or(&decoded);
            self.text(Lines::new(&mut &text[..], b'\n', numbering), &mut copy)?;
        }
        if self.replace.is_none() || self.input.parts.len() == parts {
            return Ok(out.write_all(body)?);
        }
        Ok(out.write_all(&encoding.encode(copy))?)
    }
}

fn line_ends(text: &[u8]) -> usize {
    memchr::memchr_iter(b'\n', text).count()
}

/// A part is signed with CRLF, however the mail is stored.
fn with_crlf(content: &[u8]) -> Vec<u8> {
    let mut canonical = Vec::with_capacity(content.len());
    for &octet in content {
        if octet == b'\n' && !canonical.ends_with(b"\r") {
            canonical.push(b'\r');
        }
        canonical.push(octet);
    }
    canonical
}
