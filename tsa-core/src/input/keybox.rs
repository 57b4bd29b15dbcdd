//! GnuPG's keybox, `pubring.kbx`: a row of blobs, each with its length and its type.

use super::Error;
use crate::signature::number;

const OPENPGP_BLOB: u8 = 2;

pub fn is_keybox(bytes: &[u8]) -> bool {
    bytes.get(8..12) == Some(b"KBXf")
}

/// The packets of its OpenPGP certificates. Other blobs hold X.509, or were deleted.
pub fn packets(mut rest: &[u8]) -> Result<Vec<u8>, Error> {
    let damaged = || Error::Damaged("a record of the keybox does not fit in it".into());
    let mut packets = Vec::new();
    while !rest.is_empty() {
        let length = field(rest, 0).filter(|&length| length > 4).ok_or_else(damaged)?;
        let (blob, after) = rest.split_at_checked(length).ok_or_else(damaged)?;
        if blob[4] == OPENPGP_BLOB {
            packets.extend_from_slice(keyblock(blob).ok_or_else(damaged)?);
        }
        rest = after;
    }
    Ok(packets)
}

fn keyblock(blob: &[u8]) -> Option<&[u8]> {
    let (offset, length) = (field(blob, 8)?, field(blob, 12)?);
    blob.get(offset..)?.get(..length)
}

fn field(blob: &[u8], at: usize) -> Option<usize> {
    number(blob.get(at..at + 4)?)?.try_into().ok()
}
