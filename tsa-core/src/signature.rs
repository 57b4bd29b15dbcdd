//! A signature packet, kept exactly as it was received (RFC 9580, section 5.2).

use crate::codes::{Type, subpacket};
use crate::packet;
use std::ops::Range;

/// A signature of version 3 to 6, with any algorithm.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signature {
    body: Vec<u8>,
    hashed: Range<usize>,
    unhashed: Range<usize>,
    salt: Range<usize>,
}

/// Why a packet is not a [`Signature`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The version is not 3, 4, 5 or 6.
    #[error("it has the unknown version {0}")]
    UnknownVersion(u8),
    /// The fields do not fit in the packet.
    #[error("its fields do not fit in its packet")]
    Malformed,
}

/// One subpacket of a signature.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subpacket<'a> {
    /// Its type.
    pub tag: u8,
    /// Whether a verifier that does not know it must fail.
    pub critical: bool,
    /// Its value.
    pub body: &'a [u8],
    /// All of it, with its header.
    pub raw: &'a [u8],
}

/// A Notation Data subpacket (RFC 9580, section 5.2.3.24).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Notation<'a> {
    pub human_readable: bool,
    pub name: &'a [u8],
    pub value: &'a [u8],
}

const V3_TIME: Range<usize> = 3..7;
const V3_ISSUER: Range<usize> = 7..15;
const V3_PREFIX: usize = 17;

impl Signature {
    /// Parses a packet's body. Only the lengths are checked: the notary is blind to the rest.
    pub fn from_body(body: Vec<u8>) -> Result<Self, Error> {
        let version = *body.first().ok_or(Error::Malformed)?;
        let area = |at: usize, width: usize| {
            let start = at + width;
            let length = body.get(at..start)?.iter().fold(0, |n, &octet| n << 8 | usize::from(octet));
            Some(start..start.checked_add(length).filter(|&end| end <= body.len())?)
        };
        let layout = match version {
            3 => (body.get(1) == Some(&5)).then_some((0..0, V3_PREFIX..V3_PREFIX, V3_PREFIX + 2..V3_PREFIX + 2)),
            4..=6 => area(4, area_width(version)).and_then(|hashed| {
                let unhashed = area(hashed.end, area_width(version))?;
                let salt = area(unhashed.end + 2, usize::from(version == 6))?;
                Some((hashed, unhashed, salt))
            }),
            _ => return Err(Error::UnknownVersion(version)),
        };
        let (hashed, unhashed, salt) = layout.filter(|(.., salt)| salt.end < body.len()).ok_or(Error::Malformed)?;
        Ok(Self { body, hashed, unhashed, salt })
    }

    /// Parses exactly one whole packet.
    pub fn from_packet(mut bytes: &[u8]) -> Result<Self, Error> {
        match packet::take(&mut bytes) {
            Some((packet::SIGNATURE, body)) if bytes.is_empty() => Self::from_body(body),
            _ => Err(Error::Malformed),
        }
    }

    /// The packet, in the OpenPGP format with the shortest length.
    pub fn to_packet(&self) -> Vec<u8> {
        packet::frame(packet::SIGNATURE, &self.body)
    }

    /// The packet's body.
    pub fn body(&self) -> &[u8] {
        &self.body
    }

    /// The packet's version.
    pub fn version(&self) -> u8 {
        self.body[0]
    }

    /// The signature type.
    pub fn typ(&self) -> Type {
        Type(self.field(2, 1))
    }

    /// The ID of the public-key algorithm.
    pub fn key_algorithm(&self) -> u8 {
        self.field(15, 2)
    }

    /// The ID of the hash algorithm.
    pub fn hash_algorithm(&self) -> u8 {
        self.field(16, 3)
    }

    /// The time that the signature claims. It counts only when hashed.
    pub fn created(&self) -> Option<u64> {
        match self.version() {
            3 => number(&self.body[V3_TIME]),
            _ => number(self.hashed_value(subpacket::CREATION_TIME)?),
        }
    }

    /// The first second at which the signature has expired.
    pub fn expires(&self) -> Option<u64> {
        let lifetime = number(self.hashed_value(subpacket::EXPIRATION_TIME)?).filter(|&n| n != 0)?;
        Some(self.created()? + lifetime)
    }

    /// The hashed subpackets, up to the first malformed one.
    pub fn hashed(&self) -> impl Iterator<Item = Subpacket<'_>> {
        subpackets(&self.body[self.hashed.clone()])
    }

    /// The unhashed subpackets, which anyone can change, up to the first malformed one.
    pub fn unhashed(&self) -> impl Iterator<Item = Subpacket<'_>> {
        subpackets(self.unhashed_area())
    }

    /// The value of the hashed, human-readable notation `name`; the last, if there are several.
    pub fn notation(&self, name: &str) -> Option<&str> {
        self.notations(name).last().map(|(value, _)| value)
    }

    /// The fingerprint or else the key ID of the issuer. A hashed one is preferred.
    pub fn issuer(&self) -> Option<&[u8]> {
        if self.version() == 3 {
            return Some(&self.body[V3_ISSUER]);
        }
        let unhashed = |tag| self.unhashed().find(|s| s.tag == tag).map(|s| s.body);
        self.hashed_fingerprint()
            .or_else(|| self.hashed_value(subpacket::ISSUER_KEY_ID))
            .or_else(|| unhashed(subpacket::ISSUER_FINGERPRINT)?.get(1..))
            .or_else(|| unhashed(subpacket::ISSUER_KEY_ID))
    }

    /// The hashed Issuer Fingerprint, without its version.
    pub fn hashed_fingerprint(&self) -> Option<&[u8]> {
        self.hashed_value(subpacket::ISSUER_FINGERPRINT)?.get(1..)
    }

    /// The signatures embedded in either area, one level deep.
    pub fn embedded(&self) -> impl Iterator<Item = Result<Signature, Error>> {
        let all = self.hashed().chain(self.unhashed());
        all.filter(|s| s.tag == subpacket::EMBEDDED_SIGNATURE).map(|s| Self::from_body(s.body.to_vec()))
    }

    /// What a confirmation of this signature signs: `0x88`, a length, and the body without its
    /// unhashed area (RFC 9580, section 5.2.4).
    pub fn confirmation_subject(&self) -> Vec<u8> {
        let length = self.body.len() - self.unhashed.len();
        let mut subject = Vec::with_capacity(length + 5);
        subject.push(0x88);
        subject.extend((length as u32).to_be_bytes());
        self.push_with_unhashed(&mut subject, &[]);
        subject
    }

    /// The size of the unhashed area.
    pub fn unhashed_len(&self) -> usize {
        self.unhashed.len()
    }

    /// This signature with another unhashed area, unless that is too long for the version.
    pub(crate) fn with_unhashed(&self, area: &[u8]) -> Option<Self> {
        if self.version() != 6 && area.len() > usize::from(u16::MAX) {
            return None;
        }
        let mut body = Vec::new();
        self.push_with_unhashed(&mut body, area);
        Self::from_body(body).ok()
    }

    fn push_with_unhashed(&self, out: &mut Vec<u8>, area: &[u8]) {
        if self.version() == 3 {
            return out.extend_from_slice(&self.body);
        }
        out.extend_from_slice(&self.body[..self.hashed.end]);
        push_area(out, self.version(), area);
        out.extend_from_slice(&self.body[self.unhashed.end..]);
    }

    fn field(&self, in_v3: usize, in_later: usize) -> u8 {
        self.body[if self.version() == 3 { in_v3 } else { in_later }]
    }

    pub(crate) fn unhashed_area(&self) -> &[u8] {
        &self.body[self.unhashed.clone()]
    }

    /// Whether its issuer is the key with this fingerprint.
    pub(crate) fn names(&self, fingerprint: &[u8]) -> bool {
        self.issuer().is_some_and(|issuer| identifies(issuer, fingerprint))
    }

    /// Whether the hashed and the unhashed area each split into whole subpackets.
    pub(crate) fn areas_are_whole(&self) -> bool {
        let covered: usize = self.hashed().chain(self.unhashed()).map(|s| s.raw.len()).sum();
        covered == self.hashed.len() + self.unhashed.len()
    }

    /// Of several subpackets of one type the last counts (RFC 9580, section 5.2.3.9).
    pub(crate) fn hashed_value(&self, tag: u8) -> Option<&[u8]> {
        self.hashed().filter(|s| s.tag == tag).last().map(|s| s.body)
    }

    /// The value and the whole subpacket of each hashed, human-readable notation `name`.
    pub(crate) fn notations<'a>(&'a self, name: &str) -> impl Iterator<Item = (&'a str, &'a [u8])> {
        self.hashed().filter_map(move |s| {
            let notation = s.notation().filter(|n| n.human_readable && n.name == name.as_bytes())?;
            Some((str::from_utf8(notation.value).ok()?, s.raw))
        })
    }

    /// The fields that are hashed after the subject.
    pub(crate) fn signed_fields(&self) -> &[u8] {
        match self.version() {
            3 => &self.body[2..V3_TIME.end],
            _ => &self.body[..self.hashed.end],
        }
    }

    pub(crate) fn digest_prefix(&self) -> &[u8] {
        &self.body[self.unhashed.end..self.unhashed.end + 2]
    }

    pub(crate) fn salt(&self) -> &[u8] {
        &self.body[self.salt.clone()]
    }

    pub(crate) fn material(&self) -> &[u8] {
        &self.body[self.salt.end..]
    }
}

impl<'a> Subpacket<'a> {
    pub(crate) fn notation(&self) -> Option<Notation<'a>> {
        let (head, rest) = self.body.split_first_chunk::<8>().filter(|_| self.tag == subpacket::NOTATION)?;
        let (name, value) = rest.split_at_checked(usize::from(u16::from_be_bytes([head[4], head[5]])))?;
        let whole = value.len() == usize::from(u16::from_be_bytes([head[6], head[7]]));
        whole.then_some(Notation { human_readable: head[0] & 0x80 != 0, name, value })
    }
}

fn subpackets(mut area: &[u8]) -> impl Iterator<Item = Subpacket<'_>> {
    std::iter::from_fn(move || {
        let (header, length) = match usize::from(*area.first()?) {
            first @ 0..192 => (1usize, first),
            first @ 192..255 => (2, ((first - 192) << 8) + usize::from(*area.get(1)?) + 192),
            _ => (5, number(area.get(1..5)?)? as usize),
        };
        let (raw, rest) = area.split_at_checked(header.checked_add(length)?)?;
        let (tag, body) = raw[header..].split_first()?;
        area = rest;
        Some(Subpacket { tag: tag & 0x7f, critical: tag & 0x80 != 0, body, raw })
    })
}

/// Whether `issuer` is this fingerprint, or its key ID (RFC 9580, section 5.5.4).
pub(crate) fn identifies(issuer: &[u8], fingerprint: &[u8]) -> bool {
    let key_id = if fingerprint.len() == 20 { fingerprint.get(12..) } else { fingerprint.get(..8) };
    issuer == fingerprint || Some(issuer) == key_id
}

/// A four-octet number.
pub(crate) fn number(octets: &[u8]) -> Option<u64> {
    Some(u32::from_be_bytes(octets.try_into().ok()?).into())
}

fn area_width(version: u8) -> usize {
    if version == 6 { 4 } else { 2 }
}

pub(crate) fn push_area(out: &mut Vec<u8>, version: u8, area: &[u8]) {
    out.extend_from_slice(&(area.len() as u32).to_be_bytes()[4 - area_width(version)..]);
    out.extend_from_slice(area);
}

pub(crate) fn push_subpacket(area: &mut Vec<u8>, tag: u8, body: &[u8]) {
    packet::push_length(area, body.len() + 1);
    area.push(tag);
    area.extend_from_slice(body);
}
