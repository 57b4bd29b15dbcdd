//! One verification: gathering the signatures, reading the file once, and summing up.

use super::{Evidence, Item, Kind, Outcome, Subject, Verdict, Verifier, as_failure};
use crate::codes::Type;
use crate::digest::Digest;
use crate::failure::{Failure, Stage};
use crate::hash::{Hasher, Hashers, Recipe};
use crate::input::{self, Form, Input, Part};
use crate::log::Leaf;
use crate::signature::Signature;
use crate::verify::{self, Checked};
use std::io::{self, BufReader, Read};

/// What is known of the file.
pub(super) enum File {
    Hashed(Hashers),
    Digest(Digest),
}

pub(super) struct Case<'a> {
    pub verifier: &'a Verifier,
    pub evidence: &'a [Evidence],
    pub file: File,
    /// The file as OpenPGP, if it is that and it matters.
    pub own: Input,
    own_failure: Option<Failure>,
    /// Why it has no signatures, if evidence about a signature came with it.
    own_trouble: Option<String>,
}

/// Where a signature was found.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    /// In this part of the file.
    Own(usize),
    /// In this file of evidence.
    Evidence(usize),
}

pub(super) struct Found<'a> {
    pub signature: &'a Signature,
    pub part: &'a Part,
    pub place: Place,
    /// Its confirmation subject, which copies of it share.
    pub subject: Vec<u8>,
    /// The earliest time by which it provably existed.
    pub proven: Option<u64>,
}

/// The earliest time for the file as a whole, and for the data of each of its parts.
pub(super) struct Coverage {
    pub file: Option<u64>,
    pub parts: Vec<Option<u64>>,
}

pub(super) fn lower(earliest: &mut Option<u64>, time: u64) {
    *earliest = Some(earliest.map_or(time, |other| other.min(time)));
}

/// The time by which all of several things existed, if there are any and each has one.
fn all_by(times: impl Iterator<Item = Option<u64>>) -> Option<u64> {
    times.collect::<Option<Vec<_>>>()?.into_iter().max()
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

    /// A file of several messages is covered only when each of them is.
    pub fn earliest(&self, own: &Input) -> Option<u64> {
        let messages = own.parts.iter().zip(&self.parts).filter(|(part, _)| part.form != Form::Detached);
        self.file.into_iter().chain(all_by(messages.map(|(_, time)| *time))).min()
    }
}

impl Found<'_> {
    /// Whether it may stand where it does.
    pub fn placement(&self) -> Result<(), Failure> {
        self.part.violation.clone().map_or(Ok(()), Err)?;
        self.part.admits(self.signature.typ())
    }

    /// Whether it is in the file without the data that it signs.
    pub fn is_bare(&self) -> bool {
        matches!(self.place, Place::Own(_)) && self.part.form == Form::Detached
    }
}

/// Hashes what is read through it.
struct Tee<'a, R> {
    source: R,
    hashers: &'a mut Hashers,
}

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.hashers.update(&buffer[..count]);
        Ok(count)
    }
}

impl<'a> Case<'a> {
    pub fn with_digest(verifier: &'a Verifier, digest: &Digest, evidence: &'a [Evidence]) -> Self {
        Self {
            verifier,
            evidence,
            file: File::Digest(*digest),
            own: Input::default(),
            own_failure: None,
            own_trouble: None,
        }
    }

    pub fn with_file(
        verifier: &'a Verifier,
        mut file: impl Read,
        evidence: &'a [Evidence],
    ) -> Result<Self, input::Error> {
        let mut hashers = Hashers::default();
        // Searching a large document for armor is slow, so it is done only when it can matter.
        let search = evidence.is_empty() || !verifier.signers.is_empty();
        let mut confirms = false;
        for piece in evidence {
            if let Item::Receipt(receipt) = &piece.item
                && let Ok(leaf) = Leaf::parse(&receipt.leaf)
            {
                confirms |= leaf.kind == crate::log::Kind::Confirmation;
                leaf.algorithm().into_iter().for_each(|algorithm| hashers.add(Recipe::plain(algorithm.id())));
            }
            for signature in piece.signatures() {
                match signature.typ() {
                    Type::CONFIRMATION => confirms = true,
                    _ => verifier.recipe(signature).into_iter().for_each(|recipe| hashers.add(recipe)),
                }
            }
        }

        let mut head = Vec::new();
        file.by_ref().take(4096).read_to_end(&mut head)?;
        let mut tee = Tee { source: head.as_slice().chain(file), hashers: &mut hashers };
        let (mut own, mut own_failure, mut own_trouble) = (Input::default(), None, None);
        if search || confirms || input::looks_like_openpgp(&head) {
            match input::read_with_content(&mut tee, &verifier.limits).map_err(as_failure) {
                Ok(input) => own = input,
                Err(Err(error)) if evidence.is_empty() || matches!(error, input::Error::Io(_)) => return Err(error),
                Err(Ok(failure)) if evidence.is_empty() => own_failure = Some(failure),
                // Any bytes can be a document.
                Err(Ok(failure)) => own_trouble = confirms.then_some(failure.reason),
                Err(Err(error)) => own_trouble = confirms.then(|| error.to_string()),
            }
        }
        io::copy(&mut BufReader::with_capacity(1 << 17, tee), &mut io::sink()).map_err(input::Error::Io)?;
        Ok(Self { verifier, evidence, file: File::Hashed(hashers), own, own_failure, own_trouble })
    }

    pub fn verdict(&self) -> Verdict {
        let mut verdict =
            Verdict { valid: false, time: None, signed_by: None, reason: None, results: Vec::new(), notes: Vec::new() };
        let mut found = self.gather(&mut verdict);
        let stamped = self.judge_times(&mut found, &mut verdict.results);
        let confirmed = self.confirmed_time(&found, &mut verdict.notes);
        // Anyone can paste an old timestamped message into a new document.
        let stamped_time = if self.own.other_text { stamped.file } else { stamped.earliest(&self.own) };
        verdict.time = stamped_time.into_iter().chain(confirmed).min();
        let signed = self.judge_authors(&found, &mut verdict);

        if self.own.other_text && stamped.file.is_none() {
            verdict.notes.push("the file has text outside its OpenPGP data, which nothing in that data covers".into());
        }
        if let Some(trouble) =
            self.own_trouble.as_ref().filter(|_| found.iter().all(|f| f.signature.typ() == Type::CONFIRMATION))
        {
            verdict.notes.push(format!("the file has no signature for a confirmation to be about: {trouble}"));
        }
        let only_signature = self.verifier.signature_only || self.verifier.domain.is_some();
        verdict.reason = if (only_signature || !self.verifier.signers.is_empty()) && !signed {
            Some(match &self.verifier.domain {
                Some(domain) => format!("there is no good additional-data signature in the domain {domain:?}"),
                None => "there is no good signature on the file by a trusted author".into(),
            })
        } else if only_signature || verdict.time.is_some() || verdict.signed_by.is_some() {
            None
        } else if !signed && found.iter().any(|f| f.proven.is_some() && matches!(f.place, Place::Evidence(_))) {
            Some(
                "the evidence dates a signature, not the file: name its author as a signer to tie it to the file"
                    .into(),
            )
        } else {
            Some("there is no good evidence of time for the file".into())
        };
        verdict.valid = verdict.reason.is_none();
        verdict
    }

    /// The hash of the data that a signature stands with, or else of the file.
    pub fn hasher(&self, found: &Found<'_>) -> Result<Hasher, Failure> {
        let recipe = self.verifier.recipe(found.signature)?;
        match (found.place, &self.file) {
            (Place::Own(_), _) => found.part.content.hasher(&recipe),
            (Place::Evidence(_), File::Hashed(hashers)) => hashers.get(&recipe),
            (Place::Evidence(_), File::Digest(_)) => Err(Stage::Structural.fail(
                "needs-document",
                "a signature can be checked only against the document itself, not against its digest",
            )),
        }
    }

    pub fn outcome(
        &self,
        kind: Kind,
        subject: Option<Subject>,
        place: Option<Place>,
        checked: &Checked<'_>,
    ) -> Outcome {
        let key = checked.outcome.as_ref().ok();
        Outcome {
            kind,
            subject,
            valid: key.is_some(),
            time: None,
            claimed_time: None,
            signer: checked.made_by.map(|key| key.fingerprint()),
            certificate: key.map(|key| key.certificate().primary().fingerprint()),
            user_id: key.and_then(|key| key.certificate().user_id()),
            cryptographic: checked.cryptographic.map(|good| if good { "good" } else { "bad" }),
            source: if let Some(Place::Evidence(at)) = place { Some(self.evidence[at].name.clone()) } else { None },
            failure: checked.outcome.as_ref().err().cloned(),
        }
    }

    /// Lists the signatures, and reports what is unreadable or of an unknown version.
    fn gather(&self, verdict: &mut Verdict) -> Vec<Found<'_>> {
        let mut found = Vec::new();
        let mut report =
            |kind, place, failure| verdict.results.push(self.outcome(kind, None, place, &Checked::failed(failure)));
        if let Some(failure) = &self.own_failure {
            report(Kind::Signature, None, failure.clone());
        }
        let mut inputs = vec![(None, &self.own)];
        for (at, piece) in self.evidence.iter().enumerate() {
            match &piece.item {
                Item::Signatures(input) => inputs.push((Some(Place::Evidence(at)), input)),
                Item::Broken(kind, failure) => report(*kind, Some(Place::Evidence(at)), failure.clone()),
                Item::Receipt(_) => {}
            }
        }
        for (place, input) in inputs {
            for (position, version) in &input.skipped {
                report(
                    Kind::Signature,
                    place,
                    Stage::Formal.unsupported(format!("the version {version} signature at position {position}")),
                );
            }
            for (at, part) in input.parts.iter().enumerate() {
                let place = place.unwrap_or(Place::Own(at));
                found.extend(part.signatures.iter().map(|signature| Found {
                    signature,
                    part,
                    place,
                    subject: signature.confirmation_subject(),
                    proven: None,
                }));
            }
        }
        found
    }

    /// For a file of signatures, the time by which all of them existed. Evidence that was
    /// appended to the file needs no confirmation itself.
    fn confirmed_time(&self, found: &[Found<'_>], notes: &mut Vec<String>) -> Option<u64> {
        let own: Vec<_> = found.iter().filter(|f| matches!(f.place, Place::Own(_))).collect();
        let is_evidence = |f: &Found<'_>| matches!(f.signature.typ(), Type::TIMESTAMP | Type::CONFIRMATION);
        let only_evidence = own.iter().all(|f| is_evidence(f));
        let needed: Vec<_> =
            own.iter().filter(|f| if only_evidence { f.proven.is_some() } else { !is_evidence(f) }).collect();
        let confirmed = needed.iter().filter(|f| f.proven.is_some()).count();
        if confirmed == 0 {
            return None;
        }
        if confirmed < needed.len() {
            notes.push(format!("only {confirmed} of the file's {} signatures are confirmed", needed.len()));
            return None;
        }
        for (at, _) in self.own.parts.iter().enumerate().filter(|(_, part)| part.form != Form::Detached) {
            let mut in_part = needed.iter().filter(|f| f.place == Place::Own(at));
            if !in_part.any(|f| self.may_fit(f)) {
                notes.push("a message in the file is not the one that its confirmed signatures were made over".into());
                return None;
            }
        }
        if self.verifier.signers.is_empty() && self.own.parts.iter().any(|part| part.form != Form::Detached) {
            notes.push("a confirmation dates a signature, not the text beside it: name the author as a signer to check that too".into());
        }
        all_by(needed.iter().map(|f| f.proven))
    }

    fn may_fit(&self, found: &Found<'_>) -> bool {
        found.signature.version() == 5 || verify::may_fit(found.signature, self.hasher(found))
    }
}
