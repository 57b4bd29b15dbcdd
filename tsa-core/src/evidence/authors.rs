//! Judging authors' signatures, each at the time that is proven for it.

use super::case::{Case, Found, Place};
use super::coverage::Coverage;
use super::{Kind, Outcome, Subject, Verifier};
use crate::additional;
use crate::certificate::Keyring;
use crate::codes::Type;
use crate::failure::{Failure, Stage};
use crate::hash::{Hasher, Recipe};
use crate::signature::Signature;
use crate::time::rfc3339;
use crate::verify::{Check, Checked, Moment};

/// What the good signatures of the kind that was asked for cover.
pub(super) struct Authors {
    /// What is signed. Its times mean nothing.
    pub signed: Coverage,
    /// What was provably signed by a time.
    pub dated: Coverage,
    /// Whether one is confirmed, but dates nothing for want of a hashed Issuer Fingerprint.
    pub lacks_fingerprint: bool,
}

/// As what the maker of a signature must be trusted.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Authority,
    Author,
    /// An authority as the author of an additional-data signature, such as a report.
    AuthorityAsAuthor,
}

/// An author's signature, judged by itself.
struct Candidate<'k> {
    /// Its index among the signatures found.
    at: usize,
    checked: Checked<'k>,
}

impl Verifier {
    pub(super) fn asks_for_author(&self) -> bool {
        !self.signers.is_empty() || self.signature_only || self.domain.is_some()
    }

    /// How the signature's subject is hashed.
    pub(super) fn recipe(&self, signature: &Signature) -> Result<Recipe, Failure> {
        if signature.typ() != Type::ADDITIONAL_DATA {
            return Ok(Recipe::of(signature));
        }
        // OpenPGP Signatures with Additional Data, "Type 0x48 Signature Creation and Verification".
        let Some(domain) = &self.domain else {
            let reason = "an additional-data signature can be checked only in a named domain";
            return Err(Stage::Structural.fail("domsep", reason));
        };
        additional::recipe(signature, self.domain_keys(), domain, &[])
    }

    fn domain_keys(&self) -> &Keyring {
        if self.signers.is_empty() { &self.authorities } else { &self.signers }
    }

    /// Checks a signature by somebody who is trusted in `role`. It is our own rule that the roles
    /// are apart: one by somebody who is trusted only in another role always fails, but gets a
    /// reason that is more use than "unknown key".
    pub(super) fn check_as(
        &self,
        role: Role,
        signature: &Signature,
        hasher: Result<Hasher, Failure>,
        moment: Moment,
    ) -> Checked<'_> {
        let trusted = match role {
            Role::Authority | Role::AuthorityAsAuthor => &self.authorities,
            Role::Author => &self.signers,
        };
        if trusted.issuers_of(signature).next().is_some() {
            return Check::new(trusted, signature.typ(), self.now, moment).attempt(signature, hasher);
        }
        let (name, others) = match role {
            Role::Authority => ("authority", &self.signers),
            Role::Author | Role::AuthorityAsAuthor => ("author", &self.authorities),
        };
        let checked = Check::new(others, signature.typ(), self.now, moment).attempt(signature, hasher);
        checked.and(Err(Stage::Issuer.fail("role", format!("its key is not trusted as an {name}"))))
    }
}

impl Case<'_> {
    /// Judges the authors' signatures, and notes in `found` which of them are good.
    pub(super) fn judge_authors(&self, found: &mut [Found<'_>], results: &mut Vec<Outcome>) -> Authors {
        let mut candidates = Vec::new();
        for (at, this) in found.iter().enumerate() {
            if self.must_stop() {
                break;
            }
            if self.is_candidate(this, results) {
                candidates.push(Candidate { at, checked: self.author(this) });
            }
        }

        let mut authors =
            Authors { signed: Coverage::new(&self.own), dated: Coverage::new(&self.own), lacks_fingerprint: false };
        for candidate in &candidates {
            let checked = candidate.checked.clone().and(check_cumulation(candidate, &candidates, found));
            let this = &mut found[candidate.at];
            let is_additional_data = this.signature.typ() == Type::ADDITIONAL_DATA;
            let kind = if is_additional_data { Kind::AdditionalData } else { Kind::Signature };
            // Our own rule: without a hashed Issuer Fingerprint, a key can be made afterwards
            // under which an old signature fits a new document.
            let dates_document = checked.outcome.is_ok() && this.signature.hashed_fingerprint().is_some();
            let time = if dates_document { this.proven } else { None };
            let outcome = self.outcome(kind, Some(Subject::Document), Some(this.place), &checked);
            results.push(Outcome { time, claimed_time: this.signature.created(), ..outcome });

            let Ok(key) = checked.outcome else { continue };
            // With a domain only additional-data signatures answer the question, and else only others.
            if self.verifier.domain.is_some() != is_additional_data {
                continue;
            }
            this.good_key = Some(key.raw_fingerprint().to_vec());
            authors.signed.add(this.place, 0);
            if let Some(time) = time {
                authors.dated.add(this.place, time);
            } else if this.proven.is_some() {
                authors.lacks_fingerprint = true;
            }
        }
        authors
    }

    /// Whether the signature gets a result as an author's, given the results so far.
    fn is_candidate(&self, this: &Found<'_>, results: &[Outcome]) -> bool {
        let typ = this.signature.typ();
        if this.is_quoted() || matches!(typ, Type::TIMESTAMP | Type::CONFIRMATION) {
            return false;
        }
        // With nothing else to report, say why these are no evidence.
        if results.is_empty() || self.verifier.asks_for_author() {
            return true;
        }
        !this.is_bare() && !typ.is_document()
    }

    fn author(&self, this: &Found<'_>) -> Checked<'_> {
        let typ = this.signature.typ();
        if !typ.is_document() && typ != Type::ADDITIONAL_DATA {
            return Checked::failed(
                Stage::Structural.fail("placement", format!("a signature of type {typ} is not about a document")),
            );
        }
        if this.is_bare() {
            return Checked::failed(Stage::Structural.fail(
                "needs-document",
                "the file is a detached signature: give its document as the file, and this as evidence",
            ));
        }
        let by_authority = typ == Type::ADDITIONAL_DATA && self.verifier.signers.is_empty();
        let role = if by_authority { Role::AuthorityAsAuthor } else { Role::Author };
        let checked = self.verifier.check_as(role, this.signature, self.hasher(this), self.moment(role, this));
        checked.and(this.placement())
    }

    /// Our own rule: an author is judged when the signature provably existed, since a thief can
    /// claim any time.
    fn moment(&self, role: Role, this: &Found<'_>) -> Moment {
        if role == Role::AuthorityAsAuthor {
            return Moment::Stated;
        }
        if self.verifier.signature_only {
            return Moment::Claimed;
        }
        match this.proven {
            Some(time) => Moment::Proven(time),
            None => Moment::Now,
        }
    }
}

/// draft-gallagher-openpgp-signatures-01, section 8.4: a later document signature by the same key
/// over the same data supersedes this one, even if the later one has expired. It is our own rule
/// that a confirmed one is never superseded, or a thief could undo it by signing again.
fn check_cumulation(candidate: &Candidate<'_>, all: &[Candidate<'_>], found: &[Found<'_>]) -> Result<(), Failure> {
    let this = &found[candidate.at];
    if this.proven.is_some() || !this.signature.typ().is_document() {
        return Ok(());
    }
    let Some(key) = candidate.checked.made_by else {
        return Ok(());
    };
    for rival in all {
        let other = &found[rival.at];
        if !other.signature.typ().is_document() || !is_same_data(this.place, other.place) {
            continue;
        }
        let Some(other_key) = rival.checked.superseding_key() else { continue };
        if other_key.raw_fingerprint() != key.raw_fingerprint() {
            continue;
        }
        if let Some(time) = other.signature.created()
            && Some(time) > this.signature.created()
        {
            let reason = format!("the same key's later signature of {} supersedes it", rfc3339(time));
            return Err(Stage::Temporal.fail("superseded", reason));
        }
    }
    Ok(())
}

/// Every signature among the evidence is over the file. One in the file is over its own part.
fn is_same_data(one: Place, other: Place) -> bool {
    match (one, other) {
        (Place::Evidence(_), Place::Evidence(_)) => true,
        _ => one == other,
    }
}
