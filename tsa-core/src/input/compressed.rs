//! Compressed data (RFC 9580, section 5.6).

use super::grammar::Token;
use super::packets::{LARGEST_SIGNATURE, Sequence};
use super::{Error, Walk};
use crate::packet::{self, Body, StreamWriter};
use std::io::{self, BufReader, ErrorKind, Read, Write};

impl Walk<'_> {
    pub(super) fn compressed(
        &mut self,
        seen: &mut Sequence,
        body: &mut Body<'_>,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        let mut algorithm = [0];
        body.read_exact(&mut algorithm)?;
        let mut body = BufReader::new(body);
        let decoder: Box<dyn Read> = match algorithm[0] {
            0 => Box::new(&mut body),
            1 => Box::new(flate2::bufread::DeflateDecoder::new(&mut body)),
            2 => Box::new(flate2::bufread::ZlibDecoder::new(&mut body)),
            3 => Box::new(bzip2::bufread::BzDecoder::new(&mut body)),
            other => return Err(Error::Damaged(format!("it uses the unknown compression algorithm {other}"))),
        };
        let mut plain =
            BufReader::new(Decompressed { decoder, count: self.decompressed, limit: self.limits.decompressed });

        let mut copy = StreamWriter::new(packet::COMPRESSED, out)?;
        copy.write_all(&algorithm)?;
        // An encoder ends its stream when it is dropped. Should that fail, so does `finish`.
        let mut encoder: Box<dyn Write> = match algorithm[0] {
            _ if self.replace.is_none() => Box::new(io::sink()),
            1 => Box::new(flate2::write::DeflateEncoder::new(&mut copy, Default::default())),
            2 => Box::new(flate2::write::ZlibEncoder::new(&mut copy, Default::default())),
            3 => Box::new(bzip2::write::BzEncoder::new(&mut copy, Default::default())),
            _ => Box::new(&mut copy),
        };
        seen.tokens.push(Token::Open);
        self.sequence(seen, &mut plain, &mut encoder, true)?;
        seen.tokens.push(Token::Close);
        self.decompressed = plain.get_ref().count;
        drop((plain, encoder));

        // GnuPG's compressed packet runs to the end of the file, so a second message that was
        // appended to it would vanish here.
        let mut rest = Vec::new();
        body.take(LARGEST_SIGNATURE as u64).read_to_end(&mut rest)?;
        if !rest.trim_ascii().is_empty() {
            return Err(Error::Damaged("more data follows the end of its compressed data".into()));
        }
        Ok(copy.finish()?)
    }
}

struct Decompressed<'a> {
    decoder: Box<dyn Read + 'a>,
    count: u64,
    limit: u64,
}

impl Read for Decompressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.decoder.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                Error::Damaged("its compressed data is corrupt".into()).into()
            }
            _ => error,
        })?;
        self.count += count as u64;
        if self.count > self.limit {
            return Err(Error::Decompression(self.limit).into());
        }
        Ok(count)
    }
}
