//! Random octets, from the cryptographic library's generator.

use anyhow::Result;
use base64::prelude::*;

pub fn octets<const N: usize>() -> Result<[u8; N]> {
    let mut octets = [0; N];
    sequoia_openpgp::crypto::random(&mut octets)?;
    Ok(octets)
}

/// 256 random bits as text.
pub fn token() -> Result<String> {
    Ok(BASE64_URL_SAFE_NO_PAD.encode(octets::<32>()?))
}
