//! A log entry, as it is hashed into the tree. The format is our own.

use super::{Hash, malformed};
use crate::codes::Type;
use crate::digest::Algorithm;
use crate::failure::{Failure, Stage};

/// A signature that is older than this when it would be logged is discarded.
pub const SIGNATURE_AGE_MILLIS: u64 = 60_000;

const VERSION: u8 = 1;
/// The version, the kind, the time and the subject.
const HEADER: usize = 42;

/// What an entry records.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Kind {
    /// A 0x40 signature over a document.
    Timestamp = 1,
    /// A 0x50 signature over a signature.
    Confirmation = 2,
    /// A client's digest.
    Receipt = 3,
    /// Something that happened to the authority, as JSON.
    Event = 4,
    /// A 0x48 signature over an audit report.
    Report = 5,
}

impl Kind {
    /// All of them.
    pub const ALL: &[Self] = &[Self::Timestamp, Self::Confirmation, Self::Receipt, Self::Event, Self::Report];

    /// Its name in the API.
    pub fn name(self) -> &'static str {
        match self {
            Self::Timestamp => "timestamp",
            Self::Confirmation => "confirmation",
            Self::Receipt => "receipt",
            Self::Event => "event",
            Self::Report => "report",
        }
    }

    /// The type of the signature that is the payload, if it is one.
    pub fn signature_type(self) -> Option<Type> {
        match self {
            Self::Timestamp => Some(Type::TIMESTAMP),
            Self::Confirmation => Some(Type::CONFIRMATION),
            Self::Report => Some(Type::ADDITIONAL_DATA),
            Self::Receipt | Self::Event => None,
        }
    }
}

/// A leaf of format version 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leaf<'a> {
    /// What it records.
    pub kind: Kind,
    /// When it was logged, in Unix milliseconds.
    pub millis: u64,
    /// [`crate::digest::Digest::subject`] of what it is about; all zero for an event.
    pub subject: Hash,
    /// A signature packet, an algorithm ID or JSON, by kind.
    pub payload: &'a [u8],
}

impl<'a> Leaf<'a> {
    /// The longest payload: a leaf has at most 65,535 octets.
    pub const LONGEST_PAYLOAD: usize = u16::MAX as usize - HEADER;

    /// Parses a leaf. An unknown version or kind is "unsupported".
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Failure> {
        if let Some(&version) = bytes.first()
            && version != VERSION
        {
            return Err(Stage::Formal.unsupported(format!("a leaf of format version {version}")));
        }
        let impossible = || malformed("the leaf has an impossible length");
        let (&[_version, kind], rest) = bytes.split_first_chunk().ok_or_else(impossible)?;
        let (&time, rest) = rest.split_first_chunk().ok_or_else(impossible)?;
        let (&subject, payload) = rest.split_first_chunk().ok_or_else(impossible)?;
        if payload.len() > Self::LONGEST_PAYLOAD {
            return Err(impossible());
        }
        let Some(&kind) = Kind::ALL.iter().find(|&&known| known as u8 == kind) else {
            return Err(Stage::Formal.unsupported(format!("a leaf of kind {kind}")));
        };
        let millis = u64::from_be_bytes(time);
        Ok(Self { kind, millis, subject, payload })
    }

    /// The leaf's octets.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&[VERSION, self.kind as u8][..], &self.millis.to_be_bytes(), &self.subject, self.payload].concat()
    }

    /// The algorithm of the digest behind the subject.
    pub fn algorithm(&self) -> Result<Algorithm, Failure> {
        match (self.kind, self.payload) {
            (Kind::Receipt, &[id]) => {
                Algorithm::from_id(id).ok_or_else(|| Stage::Formal.unsupported(format!("hash algorithm {id}")))
            }
            (Kind::Receipt, _) => Err(malformed("a receipt's payload must be one octet")),
            _ => Ok(Algorithm::Sha256),
        }
    }
}
