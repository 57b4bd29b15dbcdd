//! Writing ASCII armor (RFC 9580, section 6). The module `input` reads it.

use crate::signature::Signature;
use base64::prelude::*;
use std::io::{self, Write};

/// Signatures as one armored block.
pub fn signatures(signatures: &[Signature]) -> String {
    let packets: Vec<u8> = signatures.iter().map(Signature::to_packet).collect::<Vec<_>>().concat();
    encode("SIGNATURE", &packets, Footer::for_signatures(signatures) == Footer::Checksum)
}

/// Armors `packets` as `PGP {label}`. GnuPG misreads armor that has neither padding nor a
/// checksum, and RFC 9580 forbids the checksum for version 6.
#[expect(clippy::fn_params_excessive_bools, reason = "the signature is released")]
pub fn encode(label: &str, packets: &[u8], checksum: bool) -> String {
    let mut text = Vec::with_capacity(packets.len() * 3 / 2 + 96);
    text.extend_from_slice(format!("-----BEGIN PGP {label}-----\n").as_bytes());
    let mut writer = Writer::new(&mut text, b"", b"\n");
    let footer = if checksum { Footer::Checksum } else { Footer::Nothing };
    // Writing to a vector cannot fail.
    let _ = writer.write_all(packets).and_then(|()| writer.finish(footer));
    text.extend_from_slice(format!("-----END PGP {label}-----\n").as_bytes());
    String::from_utf8(text).unwrap_or_default()
}

/// What follows the base64.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Footer {
    Checksum,
    Nothing,
}

impl Footer {
    /// A checksum, unless every signature has version 6.
    pub fn for_signatures(signatures: &[Signature]) -> Self {
        if signatures.iter().all(|signature| signature.version() == 6) { Self::Nothing } else { Self::Checksum }
    }
}

/// Writes the lines between an armor's first and last.
pub(crate) struct Writer<'a> {
    out: &'a mut dyn Write,
    prefix: &'a [u8],
    newline: &'a [u8],
    held: Vec<u8>,
    checksum: Checksum,
    started: bool,
}

const OCTETS_A_LINE: usize = 48;

const CRC_TABLE: [u32; 256] = {
    let mut table = [0; 256];
    let mut octet = 0;
    while octet < 256 {
        let mut crc = (octet as u32) << 16;
        let mut bit = 0;
        while bit < 8 {
            crc = (crc << 1) ^ if crc & 0x80_0000 != 0 { 0x186_4cfb } else { 0 };
            bit += 1;
        }
        table[octet] = crc;
        octet += 1;
    }
    table
};

/// The CRC-24 of RFC 9580, section 6.1.
pub(crate) struct Checksum(u32);

impl Default for Checksum {
    fn default() -> Self {
        Self(0xb7_04ce)
    }
}

impl Checksum {
    pub fn update(&mut self, data: &[u8]) {
        for &octet in data {
            self.0 = (self.0 << 8) ^ CRC_TABLE[usize::from((self.0 >> 16) as u8 ^ octet)];
        }
    }

    pub fn to_base64(&self) -> String {
        BASE64_STANDARD.encode(&self.0.to_be_bytes()[1..])
    }
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut dyn Write, prefix: &'a [u8], newline: &'a [u8]) -> Self {
        Self {
            out,
            prefix,
            newline,
            held: Vec::with_capacity(OCTETS_A_LINE),
            checksum: Checksum::default(),
            started: false,
        }
    }

    pub fn finish(mut self, footer: Footer) -> io::Result<()> {
        if !self.held.is_empty() {
            self.write_held()?;
        }
        if footer == Footer::Checksum {
            let line = format!("={}", self.checksum.to_base64());
            self.line(line.as_bytes())?;
        }
        Ok(())
    }

    fn write_held(&mut self) -> io::Result<()> {
        let mut text = [0; OCTETS_A_LINE / 3 * 4];
        let length = BASE64_STANDARD.encode_slice(&self.held, &mut text).map_err(io::Error::other)?;
        self.held.clear();
        self.line(&text[..length])
    }

    fn line(&mut self, text: &[u8]) -> io::Result<()> {
        if !std::mem::replace(&mut self.started, true) {
            self.line(b"")?;
        }
        self.out.write_all(self.prefix)?;
        self.out.write_all(text)?;
        self.out.write_all(self.newline)
    }
}

impl Write for Writer<'_> {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let data = &data[..data.len().min(OCTETS_A_LINE - self.held.len())];
        self.checksum.update(data);
        self.held.extend_from_slice(data);
        if self.held.len() == OCTETS_A_LINE {
            self.write_held()?;
        }
        Ok(data.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
