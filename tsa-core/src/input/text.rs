//! Finding armored blocks and cleartext messages (RFC 9580, sections 6 and 7) amid other text.

use super::armored::Decoder;
use super::{Content, Error, Form, Walk, keybox, packets, sniff};
use crate::armor;
use crate::failure::Stage;
use memchr::memmem;
use std::io::{self, BufRead, Read, Write};

pub const BEGIN: &[u8] = b"-----BEGIN PGP ";
pub const END: &[u8] = b"-----END PGP ";
pub const BEGIN_SIGNATURE: &[u8] = b"-----BEGIN PGP SIGNATURE-----";

/// A longer line comes in pieces.
const LONGEST_LINE: u64 = 1 << 20;

/// Lines with their ends, in whatever encoding.
pub struct Lines<'a> {
    source: &'a mut dyn BufRead,
    newline: u8,
    returned: Option<Vec<u8>>,
    number: usize,
}

impl<'a> Lines<'a> {
    pub fn new(source: &'a mut dyn BufRead, newline: u8) -> Self {
        Self { source, newline, returned: None, number: 0 }
    }

    pub fn next(&mut self) -> io::Result<Option<Vec<u8>>> {
        if let Some(line) = self.returned.take() {
            return Ok(Some(line));
        }
        let mut line = Vec::with_capacity(80);
        self.source.take(LONGEST_LINE).read_until(self.newline, &mut line)?;
        self.number += 1;
        Ok(Some(line).filter(|line| !line.is_empty()))
    }

    /// Makes the rest of a line the next line, unless it is blank.
    pub fn put_back(&mut self, rest: &[u8]) {
        self.returned = (!rest.trim_ascii().is_empty()).then(|| rest.to_vec());
    }

    pub fn number(&self) -> usize {
        self.number
    }
}

/// The first line of an armored block.
struct Opening<'a> {
    before: &'a [u8],
    label: &'a [u8],
    after: &'a [u8],
}

impl<'a> Opening<'a> {
    /// Prose that mentions such a line is none, unless the whole block is on that line.
    fn find(line: &'a [u8]) -> Option<Self> {
        let (before, rest) = line.split_at(memmem::find(line, BEGIN)?);
        let rest = &rest[BEGIN.len()..];
        let (label, after) = rest.split_at(memmem::find(rest, b"-----")?);
        let after = &after[5..];
        let is_blank = !after.iter().any(u8::is_ascii_graphic);
        (is_blank || memmem::find(after, END).is_some()).then_some(Self { before, label, after })
    }

    /// What stands before each line of the block.
    fn prefix(&self) -> &'a [u8] {
        match self.before {
            b"gpgsig " | b"gpgsig-sha256 " => b" ",
            before if String::from_utf8_lossy(before).contains(|c: char| c.is_alphanumeric() || c == '\u{feff}') => b"",
            before => before,
        }
    }

    fn key(&self) -> Option<&'static str> {
        match self.label {
            b"PUBLIC KEY BLOCK" => Some(packets::PUBLIC_KEY),
            b"PRIVATE KEY BLOCK" | b"SECRET KEY BLOCK" => Some(packets::SECRET_KEY),
            _ => None,
        }
    }
}

impl Walk<'_> {
    pub(super) fn text(&mut self, lines: &mut Lines<'_>, out: &mut dyn Write) -> Result<(), Error> {
        let mut in_key = false;
        while let Some(line) = lines.next()? {
            let opening = Opening::find(&line);
            match opening.as_ref().map(|opening| (opening, opening.key())) {
                Some((opening, None)) if opening.label == b"SIGNED MESSAGE" => {
                    self.input.other_text |= is_text(opening.before);
                    out.write_all(&line)?;
                    self.cleartext(opening.prefix(), lines, out)?;
                    continue;
                }
                Some((opening, None)) => {
                    self.block(opening, lines, out)?;
                    continue;
                }
                Some((_, Some(key))) => (self.otherwise, in_key) = (key, true),
                None if closes_block(&line) && !std::mem::take(&mut in_key) => {
                    return Err(stray_end(lines));
                }
                None => {}
            }
            self.input.other_text = self.input.other_text || is_text(&line);
            out.write_all(&line)?;
        }
        Ok(())
    }

    fn block(&mut self, opening: &Opening<'_>, lines: &mut Lines<'_>, out: &mut dyn Write) -> Result<(), Error> {
        self.input.other_text |= is_text(opening.before);
        let crlf = opening.after.ends_with(b"\r\n");
        let newline = if crlf { &b"\r\n"[..] } else { &[lines.newline] };
        let prefix = opening.prefix();
        lines.put_back(opening.after);
        let mut decoder = Decoder::new(lines, prefix);
        if self.replace.is_none() {
            return self.packets(&mut decoder, &mut io::sink(), true);
        }
        out.write_all(&[opening.before, BEGIN, opening.label, b"-----", newline].concat())?;
        let mut writer = armor::Writer::new(out, prefix, newline);
        self.packets(&mut decoder, &mut writer, true)?;
        writer.finish(self.input.parts.last().is_some_and(|part| part.signatures.iter().any(|s| s.version() != 6)))?;
        Ok(out.write_all(&[prefix, END, opening.label, b"-----", newline].concat())?)
    }

    fn cleartext(&mut self, mut prefix: &[u8], lines: &mut Lines<'_>, out: &mut dyn Write) -> Result<(), Error> {
        let mut text = self.keep_content.then(Vec::new);
        let (mut in_headers, mut at_start) = (true, true);
        let last_line = loop {
            let line = lines.next()?.ok_or(Error::CutOff)?;
            if in_headers && line.trim_ascii_start().starts_with(b"Hash:") && !line.starts_with(prefix) {
                // Only the first line was indented.
                prefix = b"";
            }
            let mut piece = &line[..];
            if at_start {
                piece = piece.strip_prefix(prefix).or(piece.strip_prefix(prefix.trim_ascii_end())).unwrap_or(piece);
                if piece.trim_ascii_end() == BEGIN_SIGNATURE {
                    break line;
                }
            }
            out.write_all(&line)?;
            if in_headers {
                in_headers = is_hash_header(piece);
                // Any other header is taken as text, so that it cannot pass for signed.
                if in_headers || piece.trim_ascii().is_empty() {
                    continue;
                }
            }
            if at_start {
                piece = piece.strip_prefix(b"- ").unwrap_or(piece);
            }
            at_start = piece.ends_with(&[lines.newline]);
            text = text.filter(|text| text.len() + piece.len() <= self.limits.cleartext);
            if let Some(text) = &mut text {
                push_line(text, piece, at_start);
            }
        };
        self.block(&Opening::find(&last_line).ok_or(Error::CutOff)?, lines, out)?;
        if let Some(text) = &mut text {
            // The line end before the signature is not signed.
            text.truncate(text.len().saturating_sub(2));
        }
        self.attach(self.input.parts.len() - 1, Form::Cleartext, text);
        Ok(())
    }

    /// Makes the signatures of a part be about `content`.
    pub(super) fn attach(&mut self, part: usize, form: Form, content: Option<Vec<u8>>) {
        if let Some(part) = self.input.parts.get_mut(part) {
            if part.form != Form::Detached {
                part.violation =
                    Some(Stage::Structural.fail("grammar", "a signature block holds a message of its own"));
            }
            part.form = form;
            part.content = content.map_or(Content::NotKept, Content::Whole);
        }
    }
}

/// The packets of a binary file, or of all the key blocks in a text.
pub fn key_packets(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    if keybox::is_keybox(bytes) {
        return keybox::packets(bytes);
    }
    let (newline, mut source) = match sniff::open(bytes) {
        Ok((sniff::Kind::Text { newline, .. }, source)) => (newline, source),
        Ok((sniff::Kind::Packets, _)) => return Ok(bytes.to_vec()),
        _ => return Ok(Vec::new()),
    };
    let mut lines = Lines::new(&mut source, newline);
    let mut packets = Vec::new();
    while let Some(line) = lines.next()? {
        if let Some(opening) = Opening::find(&line).filter(|opening| opening.label != b"SIGNED MESSAGE") {
            lines.put_back(opening.after);
            let mut decoder = Decoder::new(&mut lines, opening.prefix());
            if opening.label == b"MESSAGE" {
                io::copy(&mut decoder, &mut io::sink())?;
            } else {
                decoder.read_to_end(&mut packets)?;
            }
        } else if closes_block(&line) {
            return Err(stray_end(&lines));
        }
    }
    Ok(packets)
}

/// Whether it says something, in any script or encoding, and is not just space or quoting.
fn is_text(line: &[u8]) -> bool {
    let says = |c: char| if c.is_ascii() { c.is_ascii_alphanumeric() } else { !c.is_whitespace() && c != '\u{feff}' };
    line.utf8_chunks().any(|chunk| !chunk.invalid().is_empty() || chunk.valid().contains(says))
}

fn closes_block(line: &[u8]) -> bool {
    line.trim_ascii_end().ends_with(b"-----") && memmem::find(line, END).is_some()
}

fn stray_end(lines: &Lines<'_>) -> Error {
    Error::Damaged(format!("line {} ends armor whose BEGIN line is missing or broken", lines.number()))
}

fn is_hash_header(line: &[u8]) -> bool {
    const NAMES: [&[u8]; 9] =
        [b"MD5", b"SHA1", b"RIPEMD160", b"SHA224", b"SHA256", b"SHA384", b"SHA512", b"SHA3-256", b"SHA3-512"];
    line.strip_prefix(b"Hash:")
        .is_some_and(|names| names.split(|&c| c == b',').all(|name| NAMES.contains(&name.trim_ascii())))
}

/// Cleartext is signed with CRLF and without trailing white space (section 7.2).
fn push_line(text: &mut Vec<u8>, piece: &[u8], ends_line: bool) {
    text.extend_from_slice(piece);
    if ends_line {
        text.pop();
        while text.pop_if(|last| matches!(last, b' ' | b'\t' | b'\r')).is_some() {}
        text.extend_from_slice(b"\r\n");
    }
}
