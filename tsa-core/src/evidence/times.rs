//! Judging the evidence of time: timestamps, confirmations and receipts.

use super::case::{Case, File, Found, Place};
use super::coverage::{Coverage, lower};
use super::{Kind, Outcome, Subject};
use crate::codes::Type;
use crate::digest::{Algorithm, Digest};
use crate::failure::{Failure, Stage, require};
use crate::hash::{Hasher, Recipe};
use crate::log::{self, Leaf, Receipt};
use crate::rules;
use crate::signature::Signature;
use crate::verify::{Checked, Moment};

/// What a piece of evidence turned out to be about.
#[derive(Clone, Copy)]
enum About {
    File,
    /// The data of the message in which it stands.
    Message,
    /// This file of evidence.
    Evidence(usize),
    /// The signature at this index among those found.
    Signature(usize),
}

/// Which of the signatures found a piece of evidence is, or is embedded in.
enum Origin {
    Found(usize),
    Embedded(usize, Signature),
    Receipt,
}

struct Judged<'a> {
    kind: Kind,
    place: Place,
    about: Option<About>,
    time: Option<u64>,
    checked: Checked<'a>,
}

impl<'a> Case<'a> {
    /// Judges all evidence of time, and notes in `found` what it proves of each signature.
    pub(super) fn judge_times(&self, found: &mut [Found<'_>], results: &mut Vec<Outcome>) -> Coverage {
        let mut coverage = Coverage::new(&self.own);
        for (origin, Judged { kind, place, about, time, checked }) in self.judge_each(found) {
            let time = time.filter(|_| checked.outcome.is_ok());
            let subject = about.map(|about| {
                if matches!(about, About::File | About::Message) { Subject::Document } else { Subject::Signature }
            });
            results.push(Outcome { time, ..self.outcome(kind, subject, Some(place), &checked) });
            let (Some(about), Some(time), Ok(key)) = (about, time, checked.outcome) else { continue };
            match origin {
                Origin::Found(at) => found[at].good_key = Some(key.raw_fingerprint().to_vec()),
                Origin::Embedded(at, inner) => found[at].good_embedded.push(inner),
                Origin::Receipt => {}
            }
            if let About::File | About::Message = about {
                coverage.add(place, time);
            }
            // What existed inside a file existed too, and so did every copy of it.
            let dated = found.iter().enumerate().filter(|(at, f)| match about {
                About::File => f.is_own(),
                About::Message => false,
                About::Evidence(file) => f.place == Place::Evidence(file),
                About::Signature(target) => *at == target,
            });
            let subjects: Vec<_> = dated.map(|(_, f)| f.subject.clone()).collect();
            found.iter_mut().filter(|f| subjects.contains(&f.subject)).for_each(|f| lower(&mut f.proven, time));
        }
        coverage
    }

    fn judge_each(&self, found: &[Found<'_>]) -> Vec<(Origin, Judged<'a>)> {
        let mut judged = Vec::new();
        // A file of confirmations alone is what other evidence is about.
        let has_target = found.iter().any(|other| other.is_own() && other.signature.typ() != Type::CONFIRMATION);
        for (at, this) in found.iter().enumerate() {
            match this.signature.typ() {
                Type::TIMESTAMP if !this.is_bare() && !this.is_quoted() => {
                    judged.push((Origin::Found(at), self.timestamp(this)));
                }
                Type::CONFIRMATION if !this.is_bare() || has_target => {
                    let targets = found.iter().enumerate();
                    let confirmation = self.confirmation(this.signature, this.place, this.placement(), targets);
                    judged.push((Origin::Found(at), confirmation));
                }
                _ => {}
            }
            let embedded = this.signature.embedded().flatten().filter(|inner| inner.typ() == Type::CONFIRMATION);
            for inner in embedded.take(self.verifier.limits.signatures) {
                let nested =
                    if this.signature.typ().is_embeddable() { rules::structural(this.signature) } else { Ok(()) };
                let confirmation = self.confirmation(&inner, this.place, nested, std::iter::once((at, this)));
                judged.push((Origin::Embedded(at, inner), confirmation));
            }
        }
        for (at, piece) in self.evidence.iter().enumerate() {
            for receipt in &piece.receipts {
                judged.push((Origin::Receipt, self.receipt(receipt, Place::Evidence(at), found)));
            }
        }
        judged
    }

    fn by_authority(&self, signature: &Signature, hasher: Result<Hasher, Failure>) -> Checked<'a> {
        self.verifier.check_among(
            (&self.verifier.authorities, "authority"),
            &self.verifier.signers,
            signature,
            hasher,
            Moment::Stated,
        )
    }

    fn timestamp(&self, this: &Found<'_>) -> Judged<'a> {
        let signature = this.signature;
        let mut about = if let Place::Own(_) = this.place { About::Message } else { About::File };
        let mut checked = self.by_authority(signature, self.hasher(this));
        if checked.made_by.is_none() && matches!(about, About::File) {
            let others = self.signature_files().filter(|(at, _)| this.place != Place::Evidence(*at));
            let mut attempts = others.map(|(at, bytes)| {
                (at, self.by_authority(signature, Hasher::for_signature(signature).map(|h| h.chain(bytes))))
            });
            if let Some((at, other)) = attempts.find(|(_, attempt)| attempt.made_by.is_some()) {
                (about, checked) = (About::Evidence(at), other);
            }
        }
        Judged {
            kind: Kind::Timestamp,
            place: this.place,
            about: Some(about),
            time: signature.created(),
            checked: checked.and(this.placement()),
        }
    }

    fn confirmation<'f>(
        &self,
        signature: &Signature,
        place: Place,
        placement: Result<(), Failure>,
        targets: impl Iterator<Item = (usize, &'f Found<'f>)>,
    ) -> Judged<'a> {
        let mut about = None;
        let mut checked = Checked::failed(
            Stage::Cryptographic.fail("mismatch", "a confirmation is about a signature, and none was given"),
        );
        for (at, target) in targets.filter(|(_, target)| target.signature != signature) {
            checked = self
                .by_authority(signature, Hasher::for_signature(signature).map(|hasher| hasher.chain(&target.subject)));
            if checked.made_by.is_some() {
                about = Some(About::Signature(at));
                break;
            }
        }
        Judged { kind: Kind::Confirmation, place, about, time: signature.created(), checked: checked.and(placement) }
    }

    fn receipt(&self, receipt: &Receipt, place: Place, found: &[Found<'_>]) -> Judged<'a> {
        let about = Leaf::parse(&receipt.leaf).and_then(|leaf| self.subject_of(&leaf, found));
        let seal = receipt.verify(&self.verifier.authorities, self.verifier.now);
        let (time, made_by) = seal.as_ref().ok().map(|seal| (seal.time, seal.key)).unzip();
        let checked = Checked { outcome: seal.map(|seal| seal.key), cryptographic: None, made_by };
        Judged {
            kind: Kind::Receipt,
            place,
            about: about.as_ref().ok().copied(),
            time,
            checked: checked.and(about.map(drop)),
        }
    }

    fn subject_of(&self, leaf: &Leaf<'_>, found: &[Found<'_>]) -> Result<About, Failure> {
        require!(
            leaf.kind != log::Kind::Event,
            Structural,
            "subject",
            "the receipt is for an event of the log, which is about no file"
        );
        let about = if leaf.kind == log::Kind::Confirmation {
            found.iter().position(|f| Digest::of(&f.subject).subject() == leaf.subject).map(About::Signature)
        } else {
            let algorithm = leaf.algorithm()?;
            let mut files = self
                .signature_files()
                .filter(|(_, bytes)| algorithm.hash(*bytes).is_ok_and(|digest| digest.subject() == leaf.subject));
            if self.digest(algorithm)?.subject() == leaf.subject {
                Some(About::File)
            } else {
                files.next().map(|(at, _)| About::Evidence(at))
            }
        };
        about.ok_or_else(|| {
            Stage::Cryptographic.fail("mismatch", "the receipt is for another file, or the file has changed")
        })
    }

    fn digest(&self, algorithm: Algorithm) -> Result<Digest, Failure> {
        match &self.file {
            File::Hashed(hashers) => {
                Ok(Digest::from_octets(algorithm, &hashers.get(&Recipe::plain(algorithm.id()))?.digest()?))
            }
            File::Digest(digest) => {
                require!(
                    digest.algorithm() == algorithm,
                    Structural,
                    "needs-document",
                    "the receipt is for a {algorithm} digest, but a {} digest was given",
                    digest.algorithm()
                );
                Ok(*digest)
            }
        }
    }

    fn signature_files(&self) -> impl Iterator<Item = (usize, &[u8])> {
        let files = self.evidence.iter().enumerate().filter(|(_, piece)| piece.signatures.is_some());
        files.map(|(at, piece)| (at, &piece.bytes[..]))
    }
}
