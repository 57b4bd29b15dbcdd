//! Decoding the lines between an armor's first and last, as mail and editors leave them.

use super::Error;
use super::lines::Lines;
use super::text::{BEGIN, END};
use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use memchr::memmem;
use std::io::{self, BufRead, Read};

const LENIENT: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

/// The most characters that can follow padding: a checksum, even in quoted-printable.
const LONGEST_CHECKSUM: usize = 10;

pub struct Decoder<'a, 'b> {
    lines: &'a mut Lines<'b>,
    /// What quoting put before each line.
    prefix: &'a [u8],
    in_headers: bool,
    /// Characters since the first `=`. RFC 9580, section 6.1: the checksum is never checked.
    after_padding: Option<usize>,
    ended: bool,
    characters: Vec<u8>,
    decoded: Vec<u8>,
    consumed: usize,
}

impl<'a, 'b> Decoder<'a, 'b> {
    pub fn new(lines: &'a mut Lines<'b>, prefix: &'a [u8]) -> Self {
        let prefix = prefix.trim_ascii();
        Self {
            lines,
            prefix,
            in_headers: true,
            after_padding: None,
            ended: false,
            characters: Vec::new(),
            decoded: Vec::new(),
            consumed: 0,
        }
    }

    fn next_line(&mut self) -> Result<(), Error> {
        let line = self.lines.next()?.ok_or(Error::CutOff)?;
        let mut data = &line[..];
        if data.contains(&b'-') {
            if let Some(end) = memmem::find(&line, END) {
                let label = &line[end + END.len()..];
                let rest = memmem::find(label, b"-----").map_or(&[][..], |at| &label[at + 5..]);
                self.lines.put_back(rest);
                (data, self.ended) = (&line[..end], true);
            }
            if memmem::find(data, BEGIN).is_some() {
                return Err(Error::CutOff);
            }
        }
        let data = data.trim_ascii_start();
        let data = data.strip_prefix(self.prefix).unwrap_or(data);
        if !(self.in_headers && data.contains(&b':')) {
            self.take_characters(data)?;
        }
        let usable = if self.ended { self.characters.len() } else { self.characters.len() / 4 * 4 };
        LENIENT.decode_vec(&self.characters[..usable], &mut self.decoded).map_err(|_| Error::CutOff)?;
        self.characters.drain(..usable);
        Ok(())
    }

    fn take_characters(&mut self, data: &[u8]) -> Result<(), Error> {
        let line = self.lines.number();
        for &character in data {
            match (character, &mut self.after_padding) {
                (b'A'..=b'Z' | b'a'..=b'z' | b'0'..=b'9' | b'+' | b'/', None) => self.characters.push(character),
                // Quoting, and spaces of any kind.
                (b' ' | b'\t' | b'\r' | b'\n' | b'>' | 0x80.., _) => continue,
                (b'=', padding) => *padding = padding.or(Some(0)),
                (_, Some(count)) if *count < LONGEST_CHECKSUM => *count += 1,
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
