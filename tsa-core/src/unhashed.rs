//! Changing the unhashed area: embedding signatures, and merging copies.

use crate::codes::subpacket;
use crate::failure::{Failure, Stage, require};
use crate::rules;
use crate::signature::{Signature, Subpacket, push_subpacket};

/// GnuPG cannot read a signature with a larger unhashed area.
pub const GNUPG_LIMIT: usize = 10_000;

/// Whether `target` can take an embedded signature of `size` octets and stay readable.
pub fn check_room(target: &Signature, size: usize) -> Result<(), Failure> {
    // RFC 9580, section 5.2.2.
    require!(target.version() != 3, Structural, "embedding", "a version 3 signature has no area to embed into");
    // draft-gallagher-openpgp-signatures-01, section 5.
    require!(
        !target.typ().is_embeddable(),
        Structural,
        "embedding",
        "a signature of type {} must not hold an embedded signature",
        target.typ()
    );
    require!(target.areas_are_whole(), Formal, "malformed", "a subpacket runs past the end of its area");
    // RFC 9580, section 5.2.3.7: the type has one octet, and the length, which counts it, has one
    // below 192. No subpacket within the limit needs a length of five.
    let header = if size < 191 { 2 } else { 3 };
    // Our own limit: a signature that its owner's tools refuse is worse than one with no confirmation.
    require!(
        target.unhashed_len() + header + size <= GNUPG_LIMIT,
        Structural,
        "embedding",
        "the unhashed area would pass 10,000 bytes, which GnuPG cannot read"
    );
    Ok(())
}

/// `target` with `inner` added to its unhashed area. Nothing that is there is dropped.
pub fn embed(target: &Signature, inner: &Signature) -> Result<Signature, Failure> {
    check_room(target, inner.body().len())?;
    rules::embedded(inner)?;
    let mut area = target.unhashed_area().to_vec();
    if !target.embedded().flatten().any(|present| present == *inner) {
        push_subpacket(&mut area, subpacket::EMBEDDED_SIGNATURE, inner.body());
    }
    with_area(target, &area)
}

/// Signatures that differ only in their unhashed areas. There is at least one.
struct Copies<'a> {
    /// The confirmation subject that they share.
    subject: Vec<u8>,
    signatures: Vec<&'a Signature>,
}

/// Joins the signatures that differ only in their unhashed areas, in the order of their first
/// appearance. Each result keeps one copy of every issuer hint and embeddable signature, and
/// loses the subpackets that mean nothing when unhashed.
pub fn merge(signatures: &[Signature]) -> Result<Vec<Signature>, Failure> {
    // draft-gallagher-openpgp-signatures-01, section 7.5.
    let mut groups: Vec<Copies<'_>> = Vec::new();
    for signature in signatures {
        require!(
            signature.areas_are_whole(),
            Formal,
            "malformed",
            "a subpacket runs past the end of its area, so merging could lose what follows it"
        );
        let subject = signature.confirmation_subject();
        match groups.iter_mut().find(|copies| copies.subject == subject) {
            Some(copies) => copies.signatures.push(signature),
            None => groups.push(Copies { subject, signatures: vec![signature] }),
        }
    }
    groups.iter().map(|copies| merge_copies(&copies.signatures)).collect()
}

fn merge_copies(copies: &[&Signature]) -> Result<Signature, Failure> {
    let mut area = Vec::new();
    for hint in hints(copies) {
        push_subpacket(&mut area, hint.tag, hint.body);
    }
    // This ends after one level: embeddable types keep no embedded signatures.
    if !copies[0].typ().is_embeddable() {
        for inner in merge(&embeddable(copies))? {
            if rules::embedded(&inner).is_ok() {
                push_subpacket(&mut area, subpacket::EMBEDDED_SIGNATURE, inner.body());
            }
        }
    }
    with_area(copies[0], &area)
}

/// One of each unhashed subpacket that is of use, apart from embedded signatures.
fn hints<'a>(copies: &[&'a Signature]) -> Vec<Subpacket<'a>> {
    let typ = copies[0].typ();
    let mut hints: Vec<Subpacket<'a>> = Vec::new();
    for found in copies.iter().flat_map(|copy| copy.unhashed()) {
        if found.tag == subpacket::EMBEDDED_SIGNATURE || !rules::is_self_verifying(found.tag, typ) {
            continue;
        }
        if !hints.iter().any(|hint| hint.tag == found.tag && hint.body == found.body) {
            hints.push(found);
        }
    }
    hints
}

/// The signatures in the unhashed areas that are whole, and of a type that may be there.
fn embeddable(copies: &[&Signature]) -> Vec<Signature> {
    let mut signatures = Vec::new();
    for found in copies.iter().flat_map(|copy| copy.unhashed()) {
        if found.tag != subpacket::EMBEDDED_SIGNATURE {
            continue;
        }
        let Ok(inner) = Signature::from_body(found.body.to_vec()) else { continue };
        if inner.typ().is_embeddable() && inner.areas_are_whole() {
            signatures.push(inner);
        }
    }
    signatures
}

fn with_area(signature: &Signature, area: &[u8]) -> Result<Signature, Failure> {
    signature
        .with_unhashed(area)
        .ok_or_else(|| Stage::Formal.fail("malformed", "the unhashed area would pass 65,535 bytes"))
}
