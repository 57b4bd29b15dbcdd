//! Judging authors' signatures, each at the time that is proven for it.

use super::case::{Case, Coverage, Found, Place};
use super::{Kind, Outcome, Subject, Verdict, Verifier};
use crate::additional;
use crate::certificate::Keyring;
use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
use crate::hash::{Hasher, Recipe};
use crate::signature::Signature;
use crate::time::rfc3339;
use crate::verify::{Check, Checked, Moment};

impl Verifier {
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
    /// Tells whether the file has a good signature of the kind that was asked for.
    pub(super) fn judge_authors(&self, found: &[Found<'_>], verdict: &mut Verdict) -> bool {
        let verifier = self.verifier;
        let asked = !verifier.signers.is_empty() || verifier.signature_only || verifier.domain.is_some();
        let candidates = found.iter().filter(|f| match f.signature.typ() {
            Type::TIMESTAMP | Type::CONFIRMATION => false,
            // With nothing else to report, say why these are no evidence.
            _ if verdict.results.is_empty() => true,
            typ => asked || !f.is_bare() && !typ.is_document(),
        });
        let judged: Vec<_> = candidates.map(|this| (this, self.author(this))).collect();

        let (mut signed, mut dated) = (Coverage::new(&self.own), Coverage::new(&self.own));
        for (this, checked) in &judged {
            let typ = this.signature.typ();
            let checked = checked.clone().and(superseded(this, checked, &judged));
            let kind = if typ == Type::ADDITIONAL_DATA { Kind::AdditionalData } else { Kind::Signature };
            let time = this.proven.filter(|_| checked.outcome.is_ok() && this.signature.hashed_fingerprint().is_some());
            let outcome = self.outcome(kind, Some(Subject::Document), Some(this.place), &checked);
            verdict.results.push(Outcome { time, claimed_time: this.signature.created(), ..outcome });
            if checked.outcome.is_err() || verifier.domain.is_some() != (typ == Type::ADDITIONAL_DATA) {
                continue;
            }
            signed.add(this.place, 0);
            match time {
                Some(time) => dated.add(this.place, time),
                None if this.proven.is_some() => verdict.notes.push("a confirmed signature has no hashed Issuer Fingerprint, so its time does not carry over to the document".into()),
                None => {}
            }
        }
        verdict.signed_by = dated.earliest(&self.own);
        signed.earliest(&self.own).is_some()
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
