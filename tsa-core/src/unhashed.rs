//! Changing the unhashed area: embedding signatures, and merging copies.

use crate::codes::subpacket;
use crate::failure::{Failure, Stage, require};
use crate::rules;
use crate::signature::{Signature, push_subpacket};

/// GnuPG cannot read a signature with a larger unhashed area.
pub const GNUPG_LIMIT: usize = 10_000;

/// Whether `target` can take an embedded signature of `size` octets and stay readable.
pub fn check_room(target: &Signature, size: usize) -> Result<(), Failure> {
    require!(target.version() != 3, Structural, "embedding", "a version 3 signature has no area to embed into");
    require!(
        !target.typ().is_embeddable(),
        Structural,
        "embedding",
        "a signature of type {} must not hold an embedded signature",
        target.typ()
    );
    require!(target.areas_are_whole(), Formal, "malformed", "a subpacket runs past the end of its area");
    let header = if size < 191 { 2 } else { 3 };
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

/// Joins the signatures that differ only in their unhashed areas, in the order of their first
/// appearance. Each result keeps one copy of every issuer hint and embeddable signature, and
/// loses the subpackets that mean nothing when unhashed.
pub fn merge(signatures: &[Signature]) -> Result<Vec<Signature>, Failure> {
    let mut groups: Vec<(Vec<u8>, Vec<&Signature>)> = Vec::new();
    for signature in signatures {
        require!(
            signature.areas_are_whole(),
            Formal,
            "malformed",
            "a subpacket runs past the end of its area, so merging could lose what follows it"
        );
        let subject = signature.confirmation_subject();
        match groups.iter_mut().find(|(other, _)| *other == subject) {
            Some((_, copies)) => copies.push(signature),
            None => groups.push((subject, vec![signature])),
        }
    }
    groups.iter().map(|(_, copies)| merge_copies(copies)).collect()
}

fn merge_copies(copies: &[&Signature]) -> Result<Signature, Failure> {
    let typ = copies[0].typ();
    let (mut hints, mut embedded) = (Vec::new(), Vec::new());
    for found in copies.iter().flat_map(|copy| copy.unhashed()).filter(|s| rules::is_self_verifying(s.tag, typ)) {
        if found.tag != subpacket::EMBEDDED_SIGNATURE {
            if !hints.contains(&(found.tag, found.body)) {
                hints.push((found.tag, found.body));
            }
        } else if !typ.is_embeddable() {
            let inner = Signature::from_body(found.body.to_vec()).ok();
            embedded.extend(inner.filter(|inner| inner.typ().is_embeddable() && inner.areas_are_whole()));
        }
    }
    let mut area = Vec::new();
    for (tag, body) in hints {
        push_subpacket(&mut area, tag, body);
    }
    // This ends after one level: embeddable types keep no embedded signatures.
    for inner in merge(&embedded)?.iter().filter(|inner| rules::embedded(inner).is_ok()) {
        push_subpacket(&mut area, subpacket::EMBEDDED_SIGNATURE, inner.body());
    }
    with_area(copies[0], &area)
}

fn with_area(signature: &Signature, area: &[u8]) -> Result<Signature, Failure> {
    signature
        .with_unhashed(area)
        .ok_or_else(|| Stage::Formal.fail("malformed", "the unhashed area would pass 65,535 bytes"))
}
