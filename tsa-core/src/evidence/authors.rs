//! Judging authors' signatures, each at the time that is proven for it.

use super::case::{Case, Found, Place};
use super::coverage::Coverage;
use super::{Kind, Outcome, Subject, Verifier};
use crate::additional;
use crate::certificate::Keyring;
use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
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

impl Verifier {
    pub(super) fn asks_for_author(&self) -> bool {
        !self.signers.is_empty() || self.signature_only || self.domain.is_some()
    }

    /// How the signature's subject is hashed.
    pub(super) fn recipe(&self, signature: &Signature) -> Result<Recipe, Failure> {
        match (&self.domain, signature.typ()) {
            (Some(domain), Type::ADDITIONAL_DATA) => additional::recipe(signature, self.domain_keys(), domain, &[]),
            (None, Type::ADDITIONAL_DATA) => {
                Err(Stage::Structural
                    .fail("domsep", "an additional-data signature can be checked only in a named domain"))
            }
            _ => Ok(Recipe::of(signature)),
        }
    }

    fn domain_keys(&self) -> &Keyring {
        if self.signers.is_empty() { &self.authorities } else { &self.signers }
    }

    /// Checks a signature by one of `trusted`. One by `others`, who are trusted in another role,
    /// always fails, but gets a reason that is more use than "unknown key".
    pub(super) fn check_among<'k>(
        &self,
        (trusted, role): (&'k Keyring, &str),
        others: &'k Keyring,
        signature: &Signature,
        hasher: Result<Hasher, Failure>,
        moment: Moment,
    ) -> Checked<'k> {
        let check = |keys| Check::new(keys, signature.typ(), self.now, moment).attempt(signature, hasher.clone());
        if trusted.issuers_of(signature).next().is_some() {
            return check(trusted);
        }
        check(others).and(Err(Stage::Issuer.fail("role", format!("its key is not trusted as an {role}"))))
    }
}

impl Case<'_> {
    /// Judges the authors' signatures, and notes in `found` which of them are good.
    pub(super) fn judge_authors(&self, found: &mut [Found<'_>], results: &mut Vec<Outcome>) -> Authors {
        let verifier = self.verifier;
        let is_candidate = |this: &Found<'_>| match this.signature.typ() {
            _ if this.is_quoted() => false,
            Type::TIMESTAMP | Type::CONFIRMATION => false,
            // With nothing else to report, say why these are no evidence.
            _ if results.is_empty() => true,
            typ => verifier.asks_for_author() || !this.is_bare() && !typ.is_document(),
        };
        let candidates: Vec<_> = (0..found.len()).filter(|&at| is_candidate(&found[at])).collect();
        let judged: Vec<_> = candidates.iter().map(|&at| (&found[at], self.author(&found[at]))).collect();
        let checked: Vec<_> =
            judged.iter().map(|(this, checked)| checked.clone().and(superseded(this, checked, &judged))).collect();

        let mut authors =
            Authors { signed: Coverage::new(&self.own), dated: Coverage::new(&self.own), lacks_fingerprint: false };
        for (at, checked) in candidates.into_iter().zip(checked) {
            let this = &mut found[at];
            let is_additional_data = this.signature.typ() == Type::ADDITIONAL_DATA;
            let kind = if is_additional_data { Kind::AdditionalData } else { Kind::Signature };
            let time = this.proven.filter(|_| checked.outcome.is_ok() && this.signature.hashed_fingerprint().is_some());
            let outcome = self.outcome(kind, Some(Subject::Document), Some(this.place), &checked);
            results.push(Outcome { time, claimed_time: this.signature.created(), ..outcome });
            let Ok(key) = checked.outcome else { continue };
            if verifier.domain.is_some() != is_additional_data {
                continue;
            }
            this.good_key = Some(key.raw_fingerprint().to_vec());
            authors.signed.add(this.place, 0);
            match time {
                Some(time) => authors.dated.add(this.place, time),
                None => authors.lacks_fingerprint |= this.proven.is_some(),
            }
        }
        authors
    }

    fn author(&self, this: &Found<'_>) -> Checked<'_> {
        let (verifier, typ) = (self.verifier, this.signature.typ());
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
        let by_authority = typ == Type::ADDITIONAL_DATA && verifier.signers.is_empty();
        let moment = match this.proven {
            _ if by_authority => Moment::Stated,
            _ if verifier.signature_only => Moment::Claimed,
            Some(time) => Moment::Proven(time),
            None => Moment::Now,
        };
        let trusted = if by_authority { &verifier.authorities } else { &verifier.signers };
        verifier
            .check_among((trusted, "author"), &verifier.authorities, this.signature, self.hasher(this), moment)
            .and(this.placement())
    }
}

/// Cumulation: a later document signature by the same key over the same data supersedes one
/// that is not confirmed, even if the later one has expired.
fn superseded(this: &Found<'_>, checked: &Checked<'_>, all: &[(&Found<'_>, Checked<'_>)]) -> Result<(), Failure> {
    let Some(key) = checked.made_by.filter(|_| this.proven.is_none() && this.signature.typ().is_document()) else {
        return Ok(());
    };
    let same_data = |other: &Found<'_>| {
        other.place == this.place || matches!((other.place, this.place), (Place::Evidence(_), Place::Evidence(_)))
    };
    for (other, checked) in all.iter().filter(|(other, _)| other.signature.typ().is_document() && same_data(other)) {
        let same_key = checked.superseding_key().is_some_and(|other| other.raw_fingerprint() == key.raw_fingerprint());
        let later = other.signature.created().filter(|&time| same_key && Some(time) > this.signature.created());
        require!(
            later.is_none(),
            Temporal,
            "superseded",
            "the same key's later signature of {} supersedes it",
            rfc3339(later.unwrap_or(0))
        );
    }
    Ok(())
}
