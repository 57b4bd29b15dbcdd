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

/// A hashed, human-readable notation whose value is UTF-8.
#[derive(Clone, Copy, Debug)]
pub(crate) struct TextNotation<'a> {
    pub value: &'a str,
    /// The whole subpacket, with its header.
    pub raw: &'a [u8],
}

// RFC 9580, section 5.5.4.
pub(crate) const KEY_ID_LEN: usize = 8;
pub(crate) const V4_FINGERPRINT_LEN: usize = 20;
pub(crate) const V6_FINGERPRINT_LEN: usize = 32;

/// The bit of a subpacket's type that makes it critical (RFC 9580, section 5.2.3.7).
pub(crate) const CRITICAL: u8 = 0x80;
/// The bit of a notation's first octet that makes it text (RFC 9580, section 5.2.3.24).
const HUMAN_READABLE: u8 = 0x80;
const DIGEST_PREFIX_LEN: usize = 2;

// Where the fields of version 3 are (RFC 9580, section 5.2.2).
const V3_SIGNED_LEN: usize = 1;
const V3_SIGNED: Range<usize> = 2..7;
const V3_TYPE: usize = 2;
const V3_TIME: Range<usize> = 3..7;
const V3_ISSUER: Range<usize> = 7..15;
const V3_KEY_ALGORITHM: usize = 15;
const V3_HASH_ALGORITHM: usize = 16;
const V3_PREFIX: usize = 17;

// Where the fixed fields of later versions are (RFC 9580, section 5.2.3).
const TYPE: usize = 1;
const KEY_ALGORITHM: usize = 2;
const HASH_ALGORITHM: usize = 3;
const HASHED_LEN: usize = 4;

impl Signature {
    /// Parses a packet's body. Only the lengths are checked: the notary is blind to the rest.
    pub fn from_body(body: Vec<u8>) -> Result<Self, Error> {
        let signature = match body.first() {
            None => return Err(Error::Malformed),
            Some(3) => Self::from_v3_body(body)?,
            Some(&version @ 4..=6) => Self::from_later_body(version, body)?,
            Some(&version) => return Err(Error::UnknownVersion(version)),
        };
        // The algorithm's own numbers come last. With one octet of them, every field is there.
        if signature.salt.end >= signature.body.len() {
            return Err(Error::Malformed);
        }
        Ok(signature)
    }

    /// Version 3 has no areas and no salt. Their empty ranges stand where later versions have them.
    fn from_v3_body(body: Vec<u8>) -> Result<Self, Error> {
        if body.get(V3_SIGNED_LEN) != Some(&(V3_SIGNED.len() as u8)) {
            return Err(Error::Malformed);
        }
        let material = V3_PREFIX + DIGEST_PREFIX_LEN;
        Ok(Self { body, hashed: 0..0, unhashed: V3_PREFIX..V3_PREFIX, salt: material..material })
    }

    fn from_later_body(version: u8, body: Vec<u8>) -> Result<Self, Error> {
        let hashed = counted_field(&body, HASHED_LEN, area_width(version))?;
        let unhashed = counted_field(&body, hashed.end, area_width(version))?;
        let salt_width = if version == 6 { 1 } else { 0 };
        let salt = counted_field(&body, unhashed.end + DIGEST_PREFIX_LEN, salt_width)?;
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
        Type(self.field(V3_TYPE, TYPE))
    }

    /// The ID of the public-key algorithm.
    pub fn key_algorithm(&self) -> u8 {
        self.field(V3_KEY_ALGORITHM, KEY_ALGORITHM)
    }

    /// The ID of the hash algorithm.
    pub fn hash_algorithm(&self) -> u8 {
        self.field(V3_HASH_ALGORITHM, HASH_ALGORITHM)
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
        let lifetime = number(self.hashed_value(subpacket::EXPIRATION_TIME)?)?;
        // RFC 9580, section 5.2.3.18.
        if lifetime == 0 {
            return None;
        }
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
        self.notations(name).last().map(|notation| notation.value)
    }

    /// The fingerprint or else the key ID of the issuer. A hashed one is preferred.
    pub fn issuer(&self) -> Option<&[u8]> {
        if self.version() == 3 {
            return Some(&self.body[V3_ISSUER]);
        }
        if let Some(fingerprint) = self.hashed_fingerprint() {
            return Some(fingerprint);
        }
        if let Some(key_id) = self.hashed_value(subpacket::ISSUER_KEY_ID) {
            return Some(key_id);
        }
        // draft-gallagher-openpgp-signatures-01, section 7.1: these two count unhashed too.
        if let Some([_version, fingerprint @ ..]) = self.unhashed_value(subpacket::ISSUER_FINGERPRINT) {
            return Some(fingerprint);
        }
        self.unhashed_value(subpacket::ISSUER_KEY_ID)
    }

    /// The hashed Issuer Fingerprint, without its version.
    pub fn hashed_fingerprint(&self) -> Option<&[u8]> {
        self.hashed_value(subpacket::ISSUER_FINGERPRINT)?.get(1..)
    }

    /// The signatures embedded in either area, one level deep.
    pub fn embedded(&self) -> impl Iterator<Item = Result<Signature, Error>> {
        self.subpackets().filter(|s| s.tag == subpacket::EMBEDDED_SIGNATURE).map(|s| Self::from_body(s.body.to_vec()))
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
            out.extend_from_slice(&self.body);
            return;
        }
        out.extend_from_slice(&self.body[..self.hashed.end]);
        push_area(out, self.version(), area);
        out.extend_from_slice(&self.body[self.unhashed.end..]);
    }

    fn field(&self, in_v3: usize, in_later: usize) -> u8 {
        self.body[if self.version() == 3 { in_v3 } else { in_later }]
    }

    /// The hashed subpackets, then the unhashed ones.
    pub(crate) fn subpackets(&self) -> impl Iterator<Item = Subpacket<'_>> {
        self.hashed().chain(self.unhashed())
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
        let covered: usize = self.subpackets().map(|s| s.raw.len()).sum();
        covered == self.hashed.len() + self.unhashed.len()
    }

    /// Of several subpackets of one type the last counts (RFC 9580, section 5.2.3.9).
    pub(crate) fn hashed_value(&self, tag: u8) -> Option<&[u8]> {
        self.hashed().filter(|s| s.tag == tag).last().map(|s| s.body)
    }

    /// The value of the first unhashed subpacket of this type.
    fn unhashed_value(&self, tag: u8) -> Option<&[u8]> {
        self.unhashed().find(|s| s.tag == tag).map(|s| s.body)
    }

    /// Each hashed, human-readable notation `name`.
    pub(crate) fn notations<'a>(&'a self, name: &str) -> impl Iterator<Item = TextNotation<'a>> {
        self.hashed().filter_map(move |subpacket| subpacket.text_notation(name))
    }

    /// The fields that are hashed after the subject (RFC 9580, section 5.2.4).
    pub(crate) fn signed_fields(&self) -> &[u8] {
        match self.version() {
            3 => &self.body[V3_SIGNED],
            _ => &self.body[..self.hashed.end],
        }
    }

    pub(crate) fn digest_prefix(&self) -> &[u8] {
        &self.body[self.unhashed.end..self.unhashed.end + DIGEST_PREFIX_LEN]
    }

    pub(crate) fn salt(&self) -> &[u8] {
        &self.body[self.salt.clone()]
    }

    pub(crate) fn material(&self) -> &[u8] {
        &self.body[self.salt.end..]
    }
}

impl<'a> Subpacket<'a> {
    /// The notation that it is, if it is a well-formed one.
    pub(crate) fn notation(&self) -> Option<Notation<'a>> {
        if self.tag != subpacket::NOTATION {
            return None;
        }
        let (flags, rest) = self.body.split_first_chunk::<4>()?;
        let (name_length, rest) = rest.split_first_chunk()?;
        let (value_length, rest) = rest.split_first_chunk()?;
        let (name, value) = rest.split_at_checked(usize::from(u16::from_be_bytes(*name_length)))?;
        if value.len() != usize::from(u16::from_be_bytes(*value_length)) {
            return None;
        }
        Some(Notation { human_readable: flags[0] & HUMAN_READABLE != 0, name, value })
    }

    fn text_notation(&self, name: &str) -> Option<TextNotation<'a>> {
        let notation = self.notation()?;
        if !notation.human_readable || notation.name != name.as_bytes() {
            return None;
        }
        let value = str::from_utf8(notation.value).ok()?;
        Some(TextNotation { value, raw: self.raw })
    }
}

/// Where the field is that follows a length of `width` octets at `at`.
fn counted_field(body: &[u8], at: usize, width: usize) -> Result<Range<usize>, Error> {
    let start = at + width;
    let mut length = 0;
    for &octet in body.get(at..start).ok_or(Error::Malformed)? {
        length = (length << 8) | usize::from(octet);
    }
    if length > body.len() - start {
        return Err(Error::Malformed);
    }
    Ok(start..start + length)
}

/// The subpackets of an area, up to the first malformed one.
fn subpackets(mut area: &[u8]) -> impl Iterator<Item = Subpacket<'_>> {
    std::iter::from_fn(move || {
        let subpacket = first_subpacket(area)?;
        area = &area[subpacket.raw.len()..];
        Some(subpacket)
    })
}

/// RFC 9580, section 5.2.3.7.
fn first_subpacket(area: &[u8]) -> Option<Subpacket<'_>> {
    let (width, length) = match usize::from(*area.first()?) {
        first @ 0..192 => (1usize, first),
        first @ 192..255 => (2, ((first - 192) << 8) + usize::from(*area.get(1)?) + 192),
        _ => (5, number(area.get(1..5)?)? as usize),
    };
    let raw = area.get(..width.checked_add(length)?)?;
    let (tag, body) = raw[width..].split_first()?;
    Some(Subpacket { tag: tag & !CRITICAL, critical: tag & CRITICAL != 0, body, raw })
}

/// Whether `issuer` is this fingerprint, or its key ID (RFC 9580, section 5.5.4).
pub(crate) fn identifies(issuer: &[u8], fingerprint: &[u8]) -> bool {
    let key_id = match fingerprint.len() {
        V4_FINGERPRINT_LEN => fingerprint.get(V4_FINGERPRINT_LEN - KEY_ID_LEN..),
        _ => fingerprint.get(..KEY_ID_LEN),
    };
    issuer == fingerprint || Some(issuer) == key_id
}

/// A four-octet number.
pub(crate) fn number(octets: &[u8]) -> Option<u64> {
    Some(u32::from_be_bytes(octets.try_into().ok()?).into())
}

/// How many octets give the length of a subpacket area (RFC 9580, section 5.2.3).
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
