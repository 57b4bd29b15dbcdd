//! What covers each byte of the file. Nothing is covered until good evidence is found for it.
//!
//! These rules are our own. The documents let a reader ignore much that no signature covers, but a
//! verdict on a file must not lend its time to text that was put there afterwards.

use super::case::{Case, Found, Place};
use crate::codes::{Type, subpacket};
use crate::input::{Input, Ledger, Other};
use crate::rules;
use crate::signature::{KEY_ID_LEN, Signature, Subpacket, V4_FINGERPRINT_LEN, V6_FINGERPRINT_LEN, identifies};

/// The earliest times that one kind of evidence gives.
pub(super) struct Coverage {
    /// For the file's own bytes, all of them.
    pub file: Option<u64>,
    /// For the data of each of its parts.
    parts: Vec<Option<u64>>,
}

impl Coverage {
    pub fn new(own: &Input) -> Self {
        Self { file: None, parts: vec![None; own.parts.len()] }
    }

    pub fn add(&mut self, place: Place, time: u64) {
        match place {
            Place::Own(part) => lower(&mut self.parts[part], time),
            Place::Evidence(_) => lower(&mut self.file, time),
        }
    }

    /// For the data of the file's messages, if there are any and each is covered.
    pub fn messages(&self, own: &Input) -> Option<u64> {
        all_by(message_indices(own).map(|at| self.parts[at]))
    }
}

/// Which of the file's parts are messages.
fn message_indices(own: &Input) -> impl Iterator<Item = usize> {
    (0..own.parts.len()).filter(|&at| own.parts[at].is_message())
}

pub(super) fn lower(earliest: &mut Option<u64>, time: u64) {
    *earliest = earlier(*earliest, Some(time));
}

pub(super) fn earlier(one: Option<u64>, other: Option<u64>) -> Option<u64> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        (Some(only), None) | (None, Some(only)) => Some(only),
        (None, None) => None,
    }
}

/// The time by which all of several things existed, if there are any and each has one.
pub(super) fn all_by(times: impl IntoIterator<Item = Option<u64>>) -> Option<u64> {
    let mut known = Vec::new();
    for time in times {
        known.push(time?);
    }
    known.into_iter().max()
}

impl Case<'_> {
    /// The file's other bytes: what the reader entered, and what its signatures hold unchecked.
    pub(super) fn other_bytes(&self, found: &[Found<'_>]) -> Ledger {
        let mut ledger = self.own.ledger.clone();
        for part in self.own.parts.iter().filter(|part| !part.quoted) {
            for kind in &part.other {
                ledger.add(*kind, part.lines);
            }
        }
        for this in found.iter().filter(|this| this.is_own() && !this.is_quoted()) {
            if this.good_key.is_none() && this.proven.is_none() {
                ledger.add(Other::Signature, this.part.lines);
                continue;
            }
            for kind in unhashed_bytes(this.signature, this.good_key.as_deref(), &this.good_embedded) {
                ledger.add(kind, this.part.lines);
            }
        }
        ledger
    }

    /// The time by which each part of a file with no other bytes existed. A message's data needs a
    /// timestamp in `stamped`, or an author's dated signature in `dated`. Good evidence covers
    /// its own packet, and every other signature needs a time of its own.
    pub(super) fn time_of_parts(&self, found: &[Found<'_>], stamped: &Coverage, dated: &Coverage) -> Option<u64> {
        let mut times = Vec::new();
        for at in message_indices(&self.own) {
            times.push(earlier(stamped.parts[at], dated.parts[at]));
        }
        for this in found {
            if this.is_own() && !this.is_quoted() && !this.is_good_evidence() {
                times.push(this.proven);
            }
        }
        all_by(times)
    }

    /// Whether the file is nothing but signatures, whatever their armor headers, checksums and
    /// unhashed areas hold.
    pub(super) fn is_only_signatures(&self) -> bool {
        let has_signatures = !self.own.parts.is_empty();
        let parts_hold_nothing_else = self.own.parts.iter().all(|part| {
            !part.is_message() && !part.quoted && part.other.iter().all(|kind| *kind == Other::UnknownSignature)
        });
        let tolerated = [Other::ArmorHeader, Other::Checksum, Other::AfterPadding];
        has_signatures && parts_hold_nothing_else && self.own.ledger.has_only(&tolerated)
    }
}

/// The file's signatures that a verdict on its signatures is about. Evidence that was put beside
/// them needs no confirmation itself, also if it is by an authority that is not trusted.
pub(super) fn signatures_in_question<'f, 'a>(found: &'f [Found<'a>]) -> Vec<&'f Found<'a>> {
    let own: Vec<_> = found.iter().filter(|this| this.is_own()).collect();
    let has_authors = own.iter().any(|this| !matches!(this.signature.typ(), Type::TIMESTAMP | Type::CONFIRMATION));
    let has_timestamps = own.iter().any(|this| this.signature.typ() == Type::TIMESTAMP);
    let mut in_question = Vec::new();
    for this in own {
        let is_beside_others = match this.signature.typ() {
            Type::TIMESTAMP => has_authors,
            Type::CONFIRMATION => has_authors || has_timestamps,
            _ => false,
        };
        if is_beside_others && (this.is_good_evidence() || is_plain(this.signature)) {
            continue;
        }
        in_question.push(this);
    }
    in_question
}

/// The signature with nothing in its unhashed area but the name of its issuer.
pub(super) fn without_other_bytes(signature: &Signature) -> Signature {
    let hints = signature.unhashed().filter(|found| issuer_in(found).is_some());
    let area: Vec<u8> = hints.flat_map(|found| found.raw).copied().collect();
    signature.with_unhashed(&area).unwrap_or_else(|| signature.clone())
}

/// The other bytes in an unhashed area, which anyone can change. `key` is the fingerprint of the
/// key that made the signature, if that is known.
fn unhashed_bytes(signature: &Signature, key: Option<&[u8]>, good_embedded: &[Signature]) -> Vec<Other> {
    let mut kinds = Vec::new();
    if !signature.areas_are_whole() {
        kinds.push(Other::Unhashed);
    }
    let issuer = key.or(signature.hashed_fingerprint()).or(signature.hashed_value(subpacket::ISSUER_KEY_ID));
    for found in signature.unhashed() {
        if let Some(named) = issuer_in(&found)
            && let Some(issuer) = issuer
            && identifies(named, issuer)
        {
            continue;
        }
        let Some(inner) = signature_in(&found) else {
            kinds.push(Other::Unhashed);
            continue;
        };
        if good_embedded.contains(&inner) {
            kinds.extend(unhashed_bytes(&inner, None, &[]));
        } else if inner.typ() == Type::CONFIRMATION && is_plain(&inner) {
            kinds.push(Other::Confirmation);
        } else {
            kinds.push(Other::Unhashed);
        }
    }
    kinds
}

/// The signature in a well-formed Embedded Signature subpacket.
fn signature_in(found: &Subpacket<'_>) -> Option<Signature> {
    if found.tag != subpacket::EMBEDDED_SIGNATURE {
        return None;
    }
    Signature::from_body(found.body.to_vec()).ok()
}

/// The key ID or the fingerprint in a well-formed issuer subpacket (RFC 9580, sections 5.2.3.12
/// and 5.2.3.35).
fn issuer_in<'a>(found: &Subpacket<'a>) -> Option<&'a [u8]> {
    match (found.tag, found.body) {
        (subpacket::ISSUER_KEY_ID, id) if id.len() == KEY_ID_LEN => Some(id),
        (subpacket::ISSUER_FINGERPRINT, [4, fingerprint @ ..]) if fingerprint.len() == V4_FINGERPRINT_LEN => {
            Some(fingerprint)
        }
        (subpacket::ISSUER_FINGERPRINT, [6, fingerprint @ ..]) if fingerprint.len() == V6_FINGERPRINT_LEN => {
            Some(fingerprint)
        }
        _ => None,
    }
}

/// Whether it is shaped as an authority makes it: a time, an issuer, and numbers of a usual size.
fn is_plain(signature: &Signature) -> bool {
    const MOST_SUBPACKETS: usize = 3;
    /// That of RSA with 4,096 bits.
    const LARGEST_MATERIAL: usize = 514;
    let is_usual = |found: Subpacket<'_>| found.tag == subpacket::CREATION_TIME || issuer_in(&found).is_some();
    rules::formal(signature).is_ok()
        && signature.hashed().count() <= MOST_SUBPACKETS
        && signature.hashed().all(is_usual)
        && signature.embedded().next().is_none()
        && unhashed_bytes(signature, None, &[]).is_empty()
        && signature.material().len() <= LARGEST_MATERIAL
}
