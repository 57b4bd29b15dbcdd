//! Finding armored blocks (RFC 9580, section 6) amid other text.

use super::armored::Decoder;
use super::framing::{self, Boundary, DASHES, Quoting};
use super::ledger::{Ledger, Other};
use super::lines::Lines;
use super::{Context, Error, Walk, packets};
use crate::armor;
use std::io::{self, Write};

/// The first line of an armored block.
pub struct Opening<'a> {
    pub before: &'a [u8],
    pub label: Vec<u8>,
    pub after: &'a [u8],
}

impl<'a> Opening<'a> {
    /// Prose that mentions such a line is none, unless the whole block is on that line.
    pub fn find(line: &'a [u8]) -> Option<Self> {
        let Boundary { before, label, after } = Boundary::begin(line)?;
        let is_last = !after.iter().any(u8::is_ascii_graphic);
        (is_last || Boundary::end(after).is_some()).then_some(Self { before, label: label?, after })
    }

    /// What may stand before each line of the block.
    pub fn prefix(&self) -> &'a [u8] {
        match self.before {
            _ if self.is_git_header() => b" ",
            before if String::from_utf8_lossy(before).contains(|c: char| c.is_alphanumeric() || c == '\u{feff}') => b"",
            before => before,
        }
    }

    fn is_git_header(&self) -> bool {
        matches!(self.before, b"gpgsig " | b"gpgsig-sha256 ")
    }

    fn key(&self) -> Option<&'static str> {
        match &self.label[..] {
            b"PUBLIC KEY BLOCK" => Some(packets::PUBLIC_KEY),
            b"PRIVATE KEY BLOCK" | b"SECRET KEY BLOCK" => Some(packets::SECRET_KEY),
            _ => None,
        }
    }
}

impl Walk<'_> {
    /// Reads all the armor in a text, and enters the rest in the ledger.
    pub(super) fn text(&mut self, mut lines: Lines<'_>, out: &mut dyn Write) -> Result<(), Error> {
        let mut in_key = false;
        let (mut quoting, mut only_marks) = (Quoting::default(), Ledger::default());
        while let Some(line) = lines.next()? {
            if let Some(opening) = Opening::find(&line) {
                if let Some(key) = opening.key() {
                    (self.otherwise, in_key) = (key, true);
                    out.write_all(&line)?;
                } else if opening.label == b"SIGNED MESSAGE" {
                    out.write_all(&line)?;
                    self.cleartext(&opening, &mut lines, out)?;
                } else {
                    self.block(&opening, &mut lines, out)?;
                }
                continue;
            }
            if closes_block(&line) && !std::mem::take(&mut in_key) {
                return Err(stray_end(&lines));
            }
            if framing::says_nothing(&line) {
                lines.account_for();
                let (marks, _) = framing::unquote(&line);
                if !marks.is_empty() {
                    quoting.compare(marks);
                    only_marks.add(Other::Text, Some(lines.span()));
                }
            }
            out.write_all(&line)?;
        }
        self.input.ledger.append(&lines.into_ledger());
        if quoting.differs {
            self.input.ledger.append(&only_marks);
        }
        Ok(())
    }

    /// Reads the block whose first line is the current one.
    pub(super) fn block(
        &mut self,
        opening: &Opening<'_>,
        lines: &mut Lines<'_>,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        let is_own_header = self.context == Context::OwnSignature && opening.is_git_header();
        if !framing::LABELS.contains(&&opening.label[..]) {
            lines.enter_as(Other::ArmorText);
        } else if is_own_header || framing::is_margin(opening.before) {
            lines.account_for();
        }
        let first = lines.span();
        let newline = if opening.after.ends_with(b"\r\n") { b"\r\n".to_vec() } else { vec![lines.newline] };
        let mut decoder = Decoder::new(lines, opening);
        if self.replace.is_none() {
            self.packets(&mut decoder, &mut io::sink())?;
        } else {
            let (prefix, label) = (opening.prefix(), &opening.label[..]);
            out.write_all(&[opening.before, b"-----BEGIN PGP ", label, DASHES, &newline].concat())?;
            let mut writer = armor::Writer::new(out, prefix, &newline);
            let part = self.packets(&mut decoder, &mut writer)?;
            writer.finish(armor::Footer::for_signatures(&part.signatures))?;
            out.write_all(&[prefix, b"-----END PGP ", label, DASHES, &newline].concat())?;
        }
        if let Some(part) = self.input.parts.last_mut() {
            (part.armored, part.lines) = (true, Some(first.joined(lines.span())));
        }
        Ok(())
    }
}

pub fn closes_block(line: &[u8]) -> bool {
    line.trim_ascii_end().ends_with(DASHES) && Boundary::end(line).is_some()
}

pub fn stray_end(lines: &Lines<'_>) -> Error {
    Error::Damaged(format!("line {} ends armor whose BEGIN line is missing or broken", lines.span()))
}
