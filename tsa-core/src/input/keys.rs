//! Finding the packets of certificates in a file.

use super::armored::Decoder;
use super::lines::{Lines, Numbering};
use super::text::{Opening, closes_block, stray_end};
use super::{Error, keybox, sniff};
use std::io::{self, Read};

/// The packets of a binary file, or of all the key blocks in a text.
pub fn key_packets(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    if keybox::is_keybox(bytes) {
        return keybox::packets(bytes);
    }
    let (newline, mut source) = match sniff::open(bytes) {
        Ok((sniff::Kind::Text { newline, .. }, source)) => (newline, source),
        Ok((sniff::Kind::Mail, source)) => (b'\n', source),
        Ok((sniff::Kind::Packets, _)) => return Ok(bytes.to_vec()),
        _ => return Ok(Vec::new()),
    };
    let mut lines = Lines::new(&mut source, newline, Numbering::From(1));
    let mut packets = Vec::new();
    while let Some(line) = lines.next()? {
        if let Some(opening) = Opening::find(&line).filter(|opening| opening.label != b"SIGNED MESSAGE") {
            let mut decoder = Decoder::new(&mut lines, &opening);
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
