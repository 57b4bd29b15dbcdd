//! Finding armored blocks and cleartext messages (RFC 9580, sections 6 and 7) amid other text.

use super::armored::Decoder;
use super::lines::Lines;
use super::{Content, Error, Form, Walk, packets};
use crate::armor;
use crate::failure::Stage;
use memchr::memmem;
use std::io::{self, Write};

pub const BEGIN: &[u8] = b"-----BEGIN PGP ";
pub const END: &[u8] = b"-----END PGP ";
pub const BEGIN_SIGNATURE: &[u8] = b"-----BEGIN PGP SIGNATURE-----";

/// The first line of an armored block.
pub struct Opening<'a> {
    before: &'a [u8],
    pub label: &'a [u8],
    pub after: &'a [u8],
}

impl<'a> Opening<'a> {
    /// Prose that mentions such a line is none, unless the whole block is on that line.
    pub fn find(line: &'a [u8]) -> Option<Self> {
        let (before, rest) = line.split_at(memmem::find(line, BEGIN)?);
        let rest = &rest[BEGIN.len()..];
        let (label, after) = rest.split_at(memmem::find(rest, b"-----")?);
        let after = &after[5..];
        let is_blank = !after.iter().any(u8::is_ascii_graphic);
        (is_blank || memmem::find(after, END).is_some()).then_some(Self { before, label, after })
    }

    /// What stands before each line of the block.
    pub fn prefix(&self) -> &'a [u8] {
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

    pub(super) fn block(
        &mut self,
        opening: &Opening<'_>,
        lines: &mut Lines<'_>,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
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

/// Whether it says something, in any script or encoding, and is not just space or quoting.
fn is_text(line: &[u8]) -> bool {
    let says = |c: char| if c.is_ascii() { c.is_ascii_alphanumeric() } else { !c.is_whitespace() && c != '\u{feff}' };
    line.utf8_chunks().any(|chunk| !chunk.invalid().is_empty() || chunk.valid().contains(says))
}

pub fn closes_block(line: &[u8]) -> bool {
    line.trim_ascii_end().ends_with(b"-----") && memmem::find(line, END).is_some()
}

pub fn stray_end(lines: &Lines<'_>) -> Error {
    Error::Damaged(format!("line {} ends armor whose BEGIN line is missing or broken", lines.number()))
}
