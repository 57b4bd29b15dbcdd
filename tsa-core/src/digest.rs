//! The digests that a receipt can be about.

use crate::hash::{Hasher, Recipe};
use std::fmt;
use std::io::{self, BufReader, Read};
use std::str::FromStr;

/// A hash algorithm for receipts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// SHA-256.
    Sha256 = 8,
    /// SHA-384.
    Sha384 = 9,
    /// SHA-512.
    Sha512 = 10,
}

/// A document's digest. Its text is `sha256:<hex>`, `sha384:<hex>` or `sha512:<hex>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Digest {
    algorithm: Algorithm,
    octets: [u8; 64],
}

/// Why text is not a [`Digest`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no `algorithm:` before the hex.
    #[error("a digest is written as sha256:<hex>, sha384:<hex> or sha512:<hex>, and this one names no algorithm")]
    NoAlgorithm,
    /// The algorithm is another.
    #[error("the algorithm {0:?} is not supported: use sha256, sha384 or sha512")]
    Algorithm(String),
    /// The number of hex digits does not fit the algorithm.
    #[error("wrong length: a {0} digest has {bytes} bytes ({digits} hex digits), but this has {found} bytes ({1} hex digits)", bytes = .0.size(), digits = .0.size() * 2, found = *.1 as f64 / 2.0)]
    Length(Algorithm, usize),
    /// A character is not a hex digit.
    #[error("the digest has a character that is not a hex digit")]
    NotHex,
}

impl Algorithm {
    /// All of them.
    pub const ALL: &[Self] = &[Self::Sha256, Self::Sha384, Self::Sha512];

    /// The algorithm with this OpenPGP ID.
    pub fn from_id(id: u8) -> Option<Self> {
        Self::ALL.iter().copied().find(|algorithm| algorithm.id() == id)
    }

    /// Its OpenPGP ID.
    pub fn id(self) -> u8 {
        self as u8
    }

    /// The length of its digests in octets.
    pub fn size(self) -> usize {
        match self {
            Self::Sha256 => 32,
            Self::Sha384 => 48,
            Self::Sha512 => 64,
        }
    }

    /// Hashes all of `document`.
    pub fn hash(self, document: impl Read) -> io::Result<Digest> {
        let mut hasher = Hasher::new(Recipe::plain(self.id())).map_err(io::Error::other)?;
        io::copy(&mut BufReader::with_capacity(1 << 17, document), &mut hasher)?;
        Ok(Digest::from_octets(self, &hasher.digest().map_err(io::Error::other)?))
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha{}", self.size() * 8)
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let bits = name.get(..3).filter(|sha| sha.eq_ignore_ascii_case("sha")).map(|_| &name[3..]);
        match bits.map(|bits| bits.strip_prefix("2-").or(bits.strip_prefix('-')).unwrap_or(bits)) {
            Some("256") => Ok(Self::Sha256),
            Some("384") => Ok(Self::Sha384),
            Some("512") => Ok(Self::Sha512),
            _ => Err(Error::Algorithm(name.chars().take(20).collect())),
        }
    }
}

impl Digest {
    /// A SHA-256 digest.
    pub fn sha256(octets: [u8; 32]) -> Self {
        Self::from_octets(Algorithm::Sha256, &octets)
    }

    /// The SHA-256 digest of `data`.
    pub fn of(data: &[u8]) -> Self {
        Self::sha256(<sha2::Sha256 as sha2::Digest>::digest(data).into())
    }

    /// Parses hex digits of either case.
    pub fn from_hex(algorithm: Algorithm, digits: &str) -> Result<Self, Error> {
        if digits.len() != algorithm.size() * 2 {
            let all_hex = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
            return Err(if all_hex { Error::Length(algorithm, digits.len()) } else { Error::NotHex });
        }
        let mut octets = [0; 64];
        hex::decode_to_slice(digits, &mut octets[..algorithm.size()]).map_err(|_| Error::NotHex)?;
        Ok(Self { algorithm, octets })
    }

    /// The algorithm.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The digest itself.
    pub fn as_bytes(&self) -> &[u8] {
        &self.octets[..self.algorithm.size()]
    }

    /// The subject of a log entry about this digest. The second hash keeps clients from writing
    /// bytes of their choice into a public log.
    pub fn subject(&self) -> [u8; 32] {
        use sha2::Digest;
        sha2::Sha256::new().chain_update([self.algorithm.id()]).chain_update(self.as_bytes()).finalize().into()
    }

    pub(crate) fn from_octets(algorithm: Algorithm, digest: &[u8]) -> Self {
        Self { algorithm, octets: std::array::from_fn(|i| digest.get(i).copied().unwrap_or(0)) }
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.algorithm, hex::encode(self.as_bytes()))
    }
}

impl FromStr for Digest {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (algorithm, digits) = text.trim().split_once(':').ok_or(Error::NoAlgorithm)?;
        Self::from_hex(algorithm.parse()?, digits)
    }
}
