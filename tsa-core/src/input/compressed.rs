//! Compressed data (RFC 9580, section 5.6).

use super::grammar::Token;
use super::ledger::Other;
use super::packets::{LARGEST_SIGNATURE, Layer, Sequence};
use super::{Error, Limits, Walk, deflate};
use crate::packet::{self, Body, StreamWriter};
use std::io::{self, BufReader, ErrorKind, Read, Write};

/// The most compressed bytes that are held, to account for them.
const LARGEST_STREAM: usize = 4 << 20;
/// The most data that is compressed again for that.
const LARGEST_BZIP2_DATA: u64 = 16 << 20;

impl Walk<'_> {
    pub(super) fn compressed(
        &mut self,
        seen: &mut Sequence,
        body: &mut Body<'_>,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        if self.decompressed >= self.limits.decompressed {
            return Err(Error::Decompression(self.limits.decompressed));
        }
        let mut algorithm = [0];
        body.read_exact(&mut algorithm)?;
        let held = (self.keep_content && algorithm[0] != 0).then(Vec::new);
        let mut body = BufReader::new(Recorder { source: body, held });
        let decoder: Box<dyn Read> = match algorithm[0] {
            0 => Box::new(&mut body),
            1 => Box::new(flate2::bufread::DeflateDecoder::new(&mut body)),
            2 => Box::new(flate2::bufread::ZlibDecoder::new(&mut body)),
            3 => Box::new(bzip2::bufread::BzDecoder::new(&mut body)),
            other => return Err(Error::Damaged(format!("it uses the unknown compression algorithm {other}"))),
        };
        let mut plain = BufReader::new(Decompressed { decoder, count: self.decompressed, limits: self.limits });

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
        let read = self.sequence(seen, &mut plain, &mut encoder, Layer::Compressed);
        // The work counts even if it failed, since a failure in quoted text does not end the walk.
        let size = plain.get_ref().count - self.decompressed;
        self.decompressed += size;
        read?;
        seen.tokens.push(Token::Close);
        drop((plain, encoder));

        // GnuPG's compressed packet runs to the end of the file, so a second message that was
        // appended to it would vanish here.
        let mut rest = Vec::new();
        body.by_ref().take(LARGEST_SIGNATURE as u64).read_to_end(&mut rest)?;
        if !rest.trim_ascii().is_empty() || rest.len() == LARGEST_SIGNATURE {
            return Err(Error::Damaged("more data follows the end of its compressed data".into()));
        }
        if self.keep_content {
            seen.other.extend(idle_bytes(algorithm[0], body.get_ref().held.as_deref(), size));
        }
        Ok(copy.finish()?)
    }
}

/// What a stream holds beside the `size` octets of its data.
fn idle_bytes(algorithm: u8, stream: Option<&[u8]>, size: u64) -> Option<Other> {
    let is_all_data = match (algorithm, stream) {
        (0, _) => true,
        (1, Some(stream)) => deflate::has_no_idle_bytes(stream),
        // The decoder has checked zlib's header and its checksum.
        (2, Some([_, _, stream @ ..])) => deflate::has_no_idle_bytes(stream),
        (3, Some(stream)) if size <= LARGEST_BZIP2_DATA => is_as_bzip2_writes(stream),
        _ => return Some(Other::LargeCompression),
    };
    (!is_all_data).then_some(Other::Compression)
}

/// bzip2 has much room for idle tables, but OpenPGP tools all write what its one library does.
fn is_as_bzip2_writes(stream: &[u8]) -> bool {
    let [b'B', b'Z', b'h', level @ b'1'..=b'9', ..] = *stream else { return false };
    let level = bzip2::Compression::new(u32::from(level - b'0'));
    let mut again = Vec::new();
    let mut encoder = bzip2::read::BzEncoder::new(bzip2::bufread::BzDecoder::new(stream), level);
    encoder.read_to_end(&mut again).is_ok() && stream.starts_with(&again)
}

/// Holds what is read through it, unless that is too much.
struct Recorder<R> {
    source: R,
    held: Option<Vec<u8>>,
}

impl<R: Read> Read for Recorder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.held.take_if(|held| held.len() + count > LARGEST_STREAM);
        if let Some(held) = &mut self.held {
            held.extend_from_slice(&buffer[..count]);
        }
        Ok(count)
    }
}

struct Decompressed<'a> {
    decoder: Box<dyn Read + 'a>,
    count: u64,
    limits: Limits,
}

impl Read for Decompressed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.limits.go_on()?;
        let count = self.decoder.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::InvalidInput | ErrorKind::InvalidData => {
                Error::Damaged("its compressed data is corrupt".into()).into()
            }
            _ => error,
        })?;
        self.count += count as u64;
        if self.count > self.limits.decompressed {
            return Err(Error::Decompression(self.limits.decompressed).into());
        }
        Ok(count)
    }
}
