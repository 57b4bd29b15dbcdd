//! Judging the evidence of time: timestamps, confirmations, receipts and tokens.

use super::authors::Role;
use super::case::{Case, File, Found, Place};
use super::coverage::{Coverage, lower};
use super::{Kind, Outcome, Subject};
use crate::codes::Type;
use crate::digest::Digest;
use crate::failure::{Failure, Stage, require};
use crate::hash::{Hasher, Recipe};
use crate::log::{self, Leaf, Receipt};
use crate::rules;
use crate::signature::Signature;
use crate::verify::{Checked, Moment};
use sequoia_openpgp::types::HashAlgorithm;

/// What a piece of evidence turned out to be about.
#[derive(Clone, Copy)]
pub(super) enum About {
    File,
    /// The data of the message in which it stands.
    Message,
    /// This file of evidence.
    Evidence(usize),
    /// The signature at this index among those found.
    Signature(usize),
}

impl About {
    pub fn subject(self) -> Subject {
        match self {
            Self::File | Self::Message => Subject::Document,
            Self::Evidence(_) | Self::Signature(_) => Subject::Signature,
        }
    }
}

/// Where a piece of evidence came from. An index is one among the signatures found.
enum Origin {
    Found(usize),
    Embedded { carrier: usize, confirmation: Signature },
    Receipt,
}

struct Judged<'a> {
    origin: Origin,
    kind: Kind,
    place: Place,
    about: Option<About>,
    /// The time that it states, whether it is valid or not.
    time: Option<u64>,
    checked: Checked<'a>,
}

/// A signature by an authority, checked against what it seems to be about.
struct Attempt<'a> {
    about: Option<About>,
    checked: Checked<'a>,
}

impl<'a> Case<'a> {
    /// Judges all evidence of time, and notes in `found` what it proves of each signature.
    pub(super) fn judge_times(&self, found: &mut [Found<'_>], results: &mut Vec<Outcome>) -> Coverage {
        let mut coverage = Coverage::new(&self.own);
        let mut judged = self.judge_signatures(found);
        judged.extend(self.judge_receipts(found));
        for Judged { origin, kind, place, about, time, checked } in judged {
            let outcome = self.outcome(kind, about.map(About::subject), Some(place), &checked);
            let Ok(key) = checked.outcome else {
                results.push(outcome);
                continue;
            };
            results.push(Outcome { time, ..outcome });

            let (Some(about), Some(time)) = (about, time) else { continue };
            match origin {
                Origin::Found(at) => found[at].good_key = Some(key.raw_fingerprint().to_vec()),
                Origin::Embedded { carrier, confirmation } => found[carrier].good_embedded.push(confirmation),
                Origin::Receipt => {}
            }
            if about.subject() == Subject::Document {
                coverage.add(place, time);
            }
            date_signatures(found, about, time);
        }
        coverage
    }

    /// The results for timestamps and confirmations, which date nothing here.
    pub(super) fn claims(&self, found: &[Found<'_>]) -> Vec<Outcome> {
        let claim = |Judged { kind, place, about, time, checked, .. }| Outcome {
            time,
            ..self.outcome(kind, about.map(About::subject), Some(place), &checked)
        };
        self.judge_signatures(found).into_iter().map(claim).collect()
    }

    /// Like [`Self::judge_times`], for tokens. It gives notes on what is unchecked in the good ones.
    pub(super) fn judge_tokens(
        &self,
        found: &mut [Found<'_>],
        coverage: &mut Coverage,
        results: &mut Vec<Outcome>,
    ) -> Vec<String> {
        let mut notes = Vec::new();
        for (at, piece) in self.evidence.iter().enumerate() {
            let Some(token) = &piece.token else { continue };
            if self.must_stop() {
                break;
            }
            let judged = self.token(token, &piece.name);
            results.push(judged.outcome);
            let Some(about) = judged.dates else { continue };
            if about.subject() == Subject::Document {
                coverage.add(Place::Evidence(at), token.time());
            }
            date_signatures(found, about, token.time());
            for note in judged.notes {
                if !notes.contains(&note) {
                    notes.push(note);
                }
            }
        }
        notes
    }

    /// It is our own rule that evidence of time does not cumulate: a later timestamp supersedes
    /// no earlier one, since it is the earliest that matters.
    fn judge_signatures(&self, found: &[Found<'_>]) -> Vec<Judged<'a>> {
        let mut judged = Vec::new();
        // A file of confirmations alone is what other evidence is about.
        let has_target = found.iter().any(|other| other.is_own() && other.signature.typ() != Type::CONFIRMATION);
        for (at, this) in found.iter().enumerate() {
            if self.must_stop() {
                break;
            }
            let typ = this.signature.typ();
            if typ == Type::TIMESTAMP && !this.is_bare() && !this.is_quoted() {
                judged.push(self.timestamp(at, this));
            }
            if typ == Type::CONFIRMATION && (!this.is_bare() || has_target) {
                judged.push(self.confirmation(at, found));
            }
            let embedded = this.signature.embedded().flatten().filter(|inner| inner.typ() == Type::CONFIRMATION);
            for inner in embedded.take(self.verifier.limits.signatures) {
                judged.push(self.embedded_confirmation(inner, at, found));
            }
        }
        judged
    }

    fn judge_receipts(&self, found: &[Found<'_>]) -> Vec<Judged<'a>> {
        let mut judged = Vec::new();
        for (at, piece) in self.evidence.iter().enumerate() {
            for receipt in &piece.receipts {
                if self.must_stop() {
                    break;
                }
                judged.push(self.receipt(receipt, Place::Evidence(at), found));
            }
        }
        judged
    }

    fn by_authority(&self, signature: &Signature, hasher: Result<Hasher, Failure>) -> Checked<'a> {
        self.verifier.check_as(Role::Authority, signature, hasher, Moment::Stated)
    }

    fn by_authority_over(&self, signature: &Signature, subject: &[u8]) -> Checked<'a> {
        self.by_authority(signature, Hasher::for_signature(signature).map(|hasher| hasher.chain(subject)))
    }

    /// draft-gallagher-openpgp-signatures-01, section 3.5.
    fn timestamp(&self, at: usize, this: &Found<'_>) -> Judged<'a> {
        let Attempt { about, checked } = self.find_stamped(this);
        Judged {
            origin: Origin::Found(at),
            kind: Kind::Timestamp,
            place: this.place,
            about,
            time: this.signature.created(),
            checked: checked.and(this.placement()),
        }
    }

    /// A timestamp in the file is about its message. One among the evidence is about the file, or
    /// else about another file of signatures.
    fn find_stamped(&self, this: &Found<'_>) -> Attempt<'a> {
        let checked = self.by_authority(this.signature, self.hasher(this));
        if this.is_own() {
            return Attempt { about: Some(About::Message), checked };
        }
        if checked.made_by.is_some() {
            return Attempt { about: Some(About::File), checked };
        }
        for (at, bytes) in self.signature_files() {
            if this.place == Place::Evidence(at) {
                continue;
            }
            let other = self.by_authority_over(this.signature, bytes);
            if other.made_by.is_some() {
                return Attempt { about: Some(About::Evidence(at)), checked: other };
            }
        }
        Attempt { about: Some(About::File), checked }
    }

    /// draft-gallagher-openpgp-signatures-01, section 3.6. Nothing in a detached confirmation
    /// names its target, so every signature is tried.
    fn confirmation(&self, at: usize, found: &[Found<'_>]) -> Judged<'a> {
        let this = &found[at];
        let Attempt { about, checked } = self.find_confirmed(this.signature, found, 0..found.len());
        Judged {
            origin: Origin::Found(at),
            kind: Kind::Confirmation,
            place: this.place,
            about,
            time: this.signature.created(),
            checked: checked.and(this.placement()),
        }
    }

    /// draft-gallagher-openpgp-signatures-01, section 3.6: it is about the signature that holds it.
    fn embedded_confirmation(&self, confirmation: Signature, carrier: usize, found: &[Found<'_>]) -> Judged<'a> {
        let Attempt { about, mut checked } = self.find_confirmed(&confirmation, found, [carrier]);
        // draft-gallagher-openpgp-signatures-01, section 5: such a carrier may hold none.
        if found[carrier].signature.typ().is_embeddable() {
            checked = checked.and(rules::structural(found[carrier].signature));
        }
        let time = confirmation.created();
        Judged {
            origin: Origin::Embedded { carrier, confirmation },
            kind: Kind::Confirmation,
            place: found[carrier].place,
            about,
            time,
            checked,
        }
    }

    /// The first of `targets`, which are indices in `found`, that `confirmation` is over. If there
    /// is none, the failure is that of the last.
    fn find_confirmed(
        &self,
        confirmation: &Signature,
        found: &[Found<'_>],
        targets: impl IntoIterator<Item = usize>,
    ) -> Attempt<'a> {
        let mut checked = Checked::failed(
            Stage::Cryptographic.fail("mismatch", "a confirmation is about a signature, and none was given"),
        );
        for at in targets {
            if self.must_stop() {
                break;
            }
            if found[at].signature == confirmation {
                continue;
            }
            checked = self.by_authority_over(confirmation, &found[at].subject);
            if checked.made_by.is_some() {
                return Attempt { about: Some(About::Signature(at)), checked };
            }
        }
        Attempt { about: None, checked }
    }

    fn receipt(&self, receipt: &Receipt, place: Place, found: &[Found<'_>]) -> Judged<'a> {
        let (time, checked) = match self.batch.sealed(receipt) {
            Ok(seal) => {
                (Some(seal.time), Checked { outcome: Ok(seal.key), cryptographic: None, made_by: Some(seal.key) })
            }
            Err(failure) => (None, Checked::failed(failure)),
        };
        let mut judged = Judged { origin: Origin::Receipt, kind: Kind::Receipt, place, about: None, time, checked };
        // Under `quorum none`, a policy still says which logs count.
        if self.verifier.policy.is_some() {
            let is_listed = self.batch.cosigned(receipt).and_then(|cosigned| cosigned.witnessed.clone().map(drop));
            judged.checked = judged.checked.and(is_listed);
        }
        match self.subject_of(receipt, found) {
            Ok(about) => judged.about = Some(about),
            Err(failure) => judged.checked = judged.checked.and(Err(failure)),
        }
        judged
    }

    /// What the receipt's leaf is about. The leaf's format, and so each rule here, is our own.
    pub(super) fn subject_of(&self, receipt: &Receipt, found: &[Found<'_>]) -> Result<About, Failure> {
        let leaf = Leaf::parse(&receipt.leaf)?;
        require!(
            leaf.kind != log::Kind::Event,
            Structural,
            "subject",
            "the receipt is for an event of the log, which is about no file"
        );
        let mismatch =
            || Stage::Cryptographic.fail("mismatch", "the receipt is for another file, or the file has changed");
        if leaf.kind == log::Kind::Confirmation {
            let target = found.iter().position(|this| Digest::of(&this.subject).subject() == leaf.subject);
            require!(
                target.is_some() || matches!(self.file, File::Hashed(_)),
                Structural,
                "needs-document",
                "the receipt is for a signature, which a file's digest does not show"
            );
            return target.map(About::Signature).ok_or_else(mismatch);
        }
        let algorithm = leaf.algorithm()?;
        if Digest::from_octets(algorithm, &self.digest(algorithm.id(), "receipt")?).subject() == leaf.subject {
            return Ok(About::File);
        }
        for (at, bytes) in self.signature_files() {
            if algorithm.hash(bytes).is_ok_and(|digest| digest.subject() == leaf.subject) {
                return Ok(About::Evidence(at));
            }
        }
        Err(mismatch())
    }

    /// The file's digest, by the hash with this OpenPGP ID, for a piece of evidence of this `kind`.
    pub(super) fn digest(&self, hash: u8, kind: &str) -> Result<Vec<u8>, Failure> {
        match &self.file {
            File::Hashed(hashers) => hashers.get(&Recipe::plain(hash))?.digest(),
            File::Digest(digest) => {
                require!(
                    digest.algorithm().id() == hash,
                    Structural,
                    "needs-document",
                    "the {kind} is for a {} digest, but a {} digest was given",
                    HashAlgorithm::from(hash).to_string().to_lowercase(),
                    digest.algorithm()
                );
                Ok(digest.as_bytes().to_vec())
            }
        }
    }

    /// The index and the bytes of each file of evidence that holds signatures.
    pub(super) fn signature_files(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let files = self.evidence.iter().enumerate().filter(|(_, piece)| piece.signatures.is_some());
        files.map(|(at, piece)| (at, &piece.bytes[..]))
    }
}

/// Our own rule: what existed inside a file existed too, and so did every copy of it.
pub(super) fn date_signatures(found: &mut [Found<'_>], about: About, time: u64) {
    let mut subjects = Vec::new();
    for (at, this) in found.iter().enumerate() {
        let is_dated = match about {
            About::File => this.is_own(),
            About::Message => false,
            About::Evidence(file) => this.place == Place::Evidence(file),
            About::Signature(target) => at == target,
        };
        if is_dated {
            subjects.push(this.subject.clone());
        }
    }
    for this in found {
        if subjects.contains(&this.subject) {
            lower(&mut this.proven, time);
        }
    }
}
