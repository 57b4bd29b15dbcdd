//! Decoding the lines between an armor's first and last, as mail and editors leave them.

use super::Error;
use super::framing::{self, Boundary};
use super::ledger::{Other, Span};
use super::lines::Lines;
use super::text::Opening;
use crate::armor::Checksum;
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use std::io::{self, BufRead, Read};

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

/// The most characters that can follow padding: a checksum, even in quoted-printable.
const LONGEST_CHECKSUM: usize = 10;
/// Two of padding, and the one before the checksum.
const MOST_EQUALS_SIGNS: usize = 3;

/// It decodes generously, and accounts only for the lines that are strictly armor.
pub struct Decoder<'a, 'b> {
    lines: &'a mut Lines<'b>,
    /// What quoting put before each line.
    prefix: &'a [u8],
    /// The `>` that stand before the first line.
    marks: &'a [u8],
    label: &'a [u8],
    in_headers: bool,
    tail: Option<Tail>,
    ended: bool,
    characters: Vec<u8>,
    checksum: Checksum,
    decoded: Vec<u8>,
    consumed: usize,
}

/// What stands from the first `=` on.
struct Tail {
    lines: Span,
    equals_signs: usize,
    characters: Vec<u8>,
}

/// What a line within the armor is taken for.
#[derive(Clone, Copy, PartialEq)]
enum LineKind {
    Header,
    Base64,
}

impl<'a, 'b> Decoder<'a, 'b> {
    /// Decodes the block that begins with `opening`, the current line.
    pub fn new(lines: &'a mut Lines<'b>, opening: &'a Opening<'_>) -> Self {
        lines.put_back(opening.after);
        Self {
            lines,
            prefix: opening.prefix().trim_ascii(),
            marks: framing::unquote(opening.before).0,
            label: &opening.label,
            in_headers: true,
            tail: None,
            ended: false,
            characters: Vec::new(),
            checksum: Checksum::default(),
            decoded: Vec::new(),
            consumed: 0,
        }
    }

    fn next_line(&mut self) -> Result<(), Error> {
        let line = self.lines.next()?.ok_or(Error::CutOff)?;
        let has_dash = line.contains(&b'-');
        let end = if has_dash { Boundary::end(&line) } else { None };
        let data = end.as_ref().map_or(&line[..], |end| end.before);
        if has_dash && Boundary::begin(data).is_some() {
            return Err(Error::CutOff);
        }
        let kind = if self.in_headers && data.contains(&b':') { LineKind::Header } else { LineKind::Base64 };
        self.account(data, kind);
        if kind == LineKind::Base64 {
            let data = data.trim_ascii_start();
            self.take_characters(data.strip_prefix(self.prefix).unwrap_or(data))?;
        }

        self.ended = end.is_some();
        let usable = if self.ended { self.characters.len() } else { self.characters.len() / 4 * 4 };
        LENIENT.decode_vec(&self.characters[..usable], &mut self.decoded).map_err(|_| Error::CutOff)?;
        self.characters.drain(..usable);
        self.checksum.update(&self.decoded);
        if let Some(end) = end {
            if end.label.as_deref() != Some(self.label) {
                self.lines.enter(Other::ArmorText, self.lines.span());
            }
            self.account_for_tail();
            self.lines.put_back(end.after);
        }
        Ok(())
    }

    /// Accounts for a line, or for what stands in it before the END.
    fn account(&mut self, data: &[u8], kind: LineKind) {
        let (marks, text) = framing::unquote(data);
        let is_quoted_alike = if self.lines.starts_line() { marks == self.marks } else { marks.is_empty() };
        let is_framing = match kind {
            LineKind::Header => framing::is_hash_header(text),
            LineKind::Base64 => framing::holds_only(text, |character| is_base64(character) || character == b'='),
        };
        if framing::is_blank(data) || is_quoted_alike && is_framing {
            self.lines.account_for();
        } else {
            self.lines.enter_as(if kind == LineKind::Header { Other::ArmorHeader } else { Other::ArmorText });
        }
    }

    /// RFC 9580, section 6.1: a wrong checksum is no error. But it is no framing either.
    fn account_for_tail(&mut self) {
        let Some(tail) = &self.tail else { return };
        let checksum = self.checksum.to_base64();
        if tail.equals_signs > MOST_EQUALS_SIGNS || ![0, checksum.len()].contains(&tail.characters.len()) {
            self.lines.enter(Other::AfterPadding, tail.lines);
        } else if !tail.characters.is_empty() && tail.characters != checksum.as_bytes() {
            self.lines.enter(Other::Checksum, tail.lines);
        }
    }

    fn take_characters(&mut self, data: &[u8]) -> Result<(), Error> {
        let line = self.lines.span();
        for &character in data {
            match (character, &mut self.tail) {
                (_, None) if is_base64(character) => self.characters.push(character),
                // Quoting, and spaces of any kind.
                (b' ' | b'\t' | b'\r' | b'\n' | b'>' | 0x80.., _) => continue,
                (b'=', None) => self.tail = Some(Tail { lines: line, equals_signs: 1, characters: Vec::new() }),
                (b'=', Some(tail)) => {
                    tail.equals_signs += 1;
                    tail.lines = tail.lines.joined(line);
                }
                (_, Some(tail)) if tail.characters.len() < LONGEST_CHECKSUM => {
                    tail.characters.push(character);
                    tail.lines = tail.lines.joined(line);
                }
                (_, Some(_)) => {
                    return Err(Error::Damaged(format!("its armor goes on after the padding, in line {line}")));
                }
                (_, None) => {
                    return Err(Error::Damaged(format!(
                        "its armor has the character {:?} in line {line}",
                        char::from(character)
                    )));
                }
            }
            self.in_headers = false;
        }
        Ok(())
    }
}

fn is_base64(character: u8) -> bool {
    character.is_ascii_alphanumeric() || matches!(character, b'+' | b'/')
}

impl BufRead for Decoder<'_, '_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() && !self.ended {
            self.decoded.clear();
            self.consumed = 0;
            self.next_line()?;
        }
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl Read for Decoder<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}
