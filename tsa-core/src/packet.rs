//! Packet framing (RFC 9580, section 4.2).
//!
//! A confirmation covers a signature as it was received, even one that Sequoia would normalise
//! or refuse, so framing is read here.

use std::io::{self, BufRead, ErrorKind, Read, Write};

pub const SIGNATURE: u8 = 2;
pub const ONE_PASS: u8 = 4;
pub const SECRET_KEY: u8 = 5;
pub const PUBLIC_KEY: u8 = 6;
pub const SECRET_SUBKEY: u8 = 7;
pub const COMPRESSED: u8 = 8;
pub const MARKER: u8 = 10;
pub const LITERAL: u8 = 11;
pub const TRUST: u8 = 12;
pub const USER_ID: u8 = 13;
pub const PUBLIC_SUBKEY: u8 = 14;
pub const USER_ATTRIBUTE: u8 = 17;
pub const PADDING: u8 = 21;
/// From this tag on, an unknown packet is ignored (section 4.3).
pub const FIRST_NONCRITICAL: u8 = 40;

/// The tag in a packet's first octet.
pub fn tag(first: u8) -> Option<u8> {
    match first >> 6 {
        3 => Some(first & 0x3f),
        2 => Some((first >> 2) & 0x0f),
        _ => None,
    }
}

/// A whole packet in the OpenPGP format, with the shortest length.
pub fn frame(tag: u8, body: &[u8]) -> Vec<u8> {
    let mut packet = Vec::with_capacity(body.len() + 6);
    packet.push(0xc0 | tag);
    push_length(&mut packet, body.len());
    packet.extend_from_slice(body);
    packet
}

/// Appends the shortest length that packets and subpackets both understand.
pub fn push_length(out: &mut Vec<u8>, length: usize) {
    match length {
        0..192 => out.push(length as u8),
        192..8384 => out.extend(((length - 192) as u16 + 0xc000).to_be_bytes()),
        _ => {
            out.push(0xff);
            out.extend((length as u32).to_be_bytes());
        }
    }
}

/// Reads one packet's body, across partial lengths. A short one is `UnexpectedEof`.
pub struct Body<'a> {
    source: &'a mut dyn BufRead,
    /// Octets left in this part; none if the body runs to the end of the input.
    left: Option<u64>,
    more_parts: bool,
}

impl<'a> Body<'a> {
    /// Reads the length that follows the octet `first`.
    pub fn open(first: u8, source: &'a mut dyn BufRead) -> io::Result<Self> {
        let mut body = Self { source, left: None, more_parts: false };
        if first & 0x40 != 0 {
            body.next_part()?;
        } else if first & 3 != 3 {
            body.left = Some(body.number(1 << (first & 3))?);
        }
        Ok(body)
    }

    fn next_part(&mut self) -> io::Result<()> {
        let first = self.number(1)?;
        self.more_parts = (224..255).contains(&first);
        self.left = Some(match first {
            0..192 => first,
            192..224 => ((first - 192) << 8) + self.number(1)? + 192,
            224..255 => 1 << (first & 0x1f),
            _ => self.number(4)?,
        });
        Ok(())
    }

    fn number(&mut self, octets: usize) -> io::Result<u64> {
        let mut buffer = [0; 8];
        self.source.read_exact(&mut buffer[8 - octets..])?;
        Ok(u64::from_be_bytes(buffer))
    }
}

impl Read for Body<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.left == Some(0) && self.more_parts {
            self.next_part()?;
        }
        let Some(left) = self.left else {
            return self.source.read(buffer);
        };
        let wanted = buffer.len().min(usize::try_from(left).unwrap_or(usize::MAX));
        if wanted == 0 {
            return Ok(0);
        }
        match self.source.read(&mut buffer[..wanted])? {
            0 => Err(ErrorKind::UnexpectedEof.into()),
            count => {
                self.left = Some(left - count as u64);
                Ok(count)
            }
        }
    }
}

/// Takes the first packet off `bytes`, and gives its tag and body.
pub fn take(bytes: &mut &[u8]) -> Option<(u8, Vec<u8>)> {
    let first = *bytes.split_off_first()?;
    let mut body = Vec::new();
    Body::open(first, bytes).ok()?.read_to_end(&mut body).ok()?;
    Some((tag(first)?, body))
}

/// Writes a packet whose length is not known beforehand.
pub struct StreamWriter<'a> {
    out: &'a mut dyn Write,
    held: Vec<u8>,
}

impl<'a> StreamWriter<'a> {
    const PART_BITS: u8 = 16;
    const PART: usize = 1 << Self::PART_BITS;

    pub fn new(tag: u8, out: &'a mut dyn Write) -> io::Result<Self> {
        out.write_all(&[0xc0 | tag])?;
        Ok(Self { out, held: Vec::new() })
    }

    pub fn finish(self) -> io::Result<()> {
        let mut length = Vec::new();
        push_length(&mut length, self.held.len());
        self.out.write_all(&length)?;
        self.out.write_all(&self.held)
    }
}

impl Write for StreamWriter<'_> {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let taken = data.len().min(Self::PART - self.held.len());
        self.held.extend_from_slice(&data[..taken]);
        if self.held.len() == Self::PART {
            self.out.write_all(&[224 + Self::PART_BITS])?;
            self.out.write_all(&self.held)?;
            self.held.clear();
        }
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
