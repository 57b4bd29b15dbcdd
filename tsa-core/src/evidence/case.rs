//! One verification: reading the file once, and gathering the signatures.

use super::coverage::earlier;
use super::{Batch, Covers, Evidence, Kind, Outcome, Subject, Verifier, as_failure};
use crate::codes::Type;
use crate::digest::Digest;
use crate::failure::{Failure, Stage};
use crate::hash::{Hasher, Hashers, Recipe};
use crate::input::{self, Form, Input, Limits, Part};
use crate::log::{self, Leaf};
use crate::signature::Signature;
use crate::verify::Checked;
use std::io::{self, BufReader, Read};

/// How much of the file is looked at to guess whether it is OpenPGP.
const HEAD_LEN: u64 = 4096;
const BUFFER_LEN: usize = 1 << 17;

/// What is known of the file.
pub(super) enum File {
    Hashed(Hashers),
    Digest(Digest),
}

pub(super) struct Case<'a> {
    pub batch: &'a Batch<'a>,
    pub verifier: &'a Verifier,
    pub evidence: &'a [Evidence],
    pub file: File,
    /// The file as OpenPGP, if it is that and it matters.
    pub own: Input,
    /// The rule that it breaks, if it was to be its own evidence and could not be read.
    own_failure: Option<Failure>,
    /// Why it has no signatures, if signatures were expected in it.
    pub own_trouble: Option<String>,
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
    /// The fingerprint of the trusted key that made it, if it is valid.
    pub good_key: Option<Vec<u8>>,
    /// The valid confirmations that are embedded in it.
    pub good_embedded: Vec<Signature>,
}

impl Found<'_> {
    /// Whether it may stand where it does.
    pub fn placement(&self) -> Result<(), Failure> {
        if let Some(violation) = &self.part.violation {
            return Err(violation.clone());
        }
        self.part.admits(self.signature.typ())
    }

    /// Whether it is in the file, and not in the evidence.
    pub fn is_own(&self) -> bool {
        matches!(self.place, Place::Own(_))
    }

    pub fn is_own_and_confirmed(&self) -> bool {
        self.is_own() && self.proven.is_some()
    }

    /// Whether it is in the file without the data that it signs.
    pub fn is_bare(&self) -> bool {
        self.is_own() && self.part.form == Form::Detached
    }

    /// Whether it is only text within the git object or the signed mail that the file is.
    pub fn is_quoted(&self) -> bool {
        self.is_own() && self.part.quoted
    }

    /// Whether it is a valid timestamp or confirmation.
    pub fn is_good_evidence(&self) -> bool {
        self.good_key.is_some() && matches!(self.signature.typ(), Type::TIMESTAMP | Type::CONFIRMATION)
    }

    /// The time that is proven for it, or that it states itself as good evidence.
    pub fn existed_by(&self) -> Option<u64> {
        if self.is_good_evidence() {
            return earlier(self.proven, self.signature.created());
        }
        self.proven
    }
}

/// Hashes what is read through it.
struct Tee<'a, R> {
    source: R,
    hashers: &'a mut Hashers,
    limits: &'a Limits,
}

impl<R: Read> Read for Tee<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.limits.go_on()?;
        let count = self.source.read(buffer)?;
        self.hashers.update(&buffer[..count]);
        Ok(count)
    }
}

impl<'a> Case<'a> {
    pub fn with_digest(batch: &'a Batch<'a>, digest: &Digest, evidence: &'a [Evidence]) -> Self {
        Self {
            batch,
            verifier: &batch.verifier,
            evidence,
            file: File::Digest(*digest),
            own: Input::default(),
            own_failure: None,
            own_trouble: None,
        }
    }

    pub fn with_file(
        batch: &'a Batch<'a>,
        mut file: impl Read,
        evidence: &'a [Evidence],
    ) -> Result<Self, input::Error> {
        let verifier = &*batch.verifier;
        let mut hashers = hashers_for(verifier, evidence);
        let mut head = Vec::new();
        file.by_ref().take(HEAD_LEN).read_to_end(&mut head)?;
        let mut tee = Tee { source: head.as_slice().chain(file), hashers: &mut hashers, limits: &verifier.limits };

        let about_signatures = verifier.subject == Some(Covers::Signatures) || evidence.iter().any(has_confirmation);
        // Searching a large document for armor is slow, so it is done only when it can matter.
        let must_search = evidence.is_empty() || !verifier.signers.is_empty() || about_signatures;
        let mut own = Input::default();
        let mut own_failure = None;
        let mut own_trouble = None;
        if must_search || input::looks_like_openpgp(&head) {
            match verifier.read_messages(&mut tee, &mut io::sink()) {
                Ok(input) => own = input,
                Err(error @ input::Error::Io(_)) => return Err(error),
                Err(error) if evidence.is_empty() => own_failure = Some(as_failure(error)?),
                Err(error) if about_signatures => own_trouble = Some(reason_for(error)),
                // Any bytes can be a document.
                Err(_) => {}
            }
        }
        // What the search did not read is hashed too.
        io::copy(&mut BufReader::with_capacity(BUFFER_LEN, tee), &mut io::sink()).map_err(input::Error::Io)?;
        Ok(Self { batch, verifier, evidence, file: File::Hashed(hashers), own, own_failure, own_trouble })
    }

    /// If so, what is not judged yet is passed over, and the verdict is worthless.
    pub fn must_stop(&self) -> bool {
        (self.verifier.limits.must_stop)()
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
        let source = match place {
            Some(Place::Evidence(at)) => Some(self.evidence[at].name.clone()),
            Some(Place::Own(_)) | None => None,
        };
        Outcome {
            subject,
            valid: key.is_some(),
            signer: checked.made_by.map(|key| key.fingerprint()),
            certificate: key.map(|key| key.certificate().primary().fingerprint()),
            user_id: key.and_then(|key| key.certificate().user_id()),
            cryptographic: checked.cryptographic.map(|good| if good { "good" } else { "bad" }),
            source,
            failure: checked.outcome.as_ref().err().cloned(),
            ..Outcome::new(kind)
        }
    }

    /// Lists the signatures, and reports what is unreadable or of an unknown version.
    pub fn gather(&self, results: &mut Vec<Outcome>) -> Vec<Found<'_>> {
        if let Some(failure) = &self.own_failure {
            results.push(self.unread(Kind::Signature, None, failure.clone()));
        }
        for (at, piece) in self.evidence.iter().enumerate() {
            for broken in &piece.broken {
                results.push(self.unread(broken.kind, Some(Place::Evidence(at)), broken.failure.clone()));
            }
        }

        let mut found = Vec::new();
        self.report_skipped(&self.own, None, results);
        for (at, part) in self.own.parts.iter().enumerate() {
            found.extend(signatures_in(part, Place::Own(at)));
        }
        for (at, piece) in self.evidence.iter().enumerate() {
            let Some(input) = &piece.signatures else { continue };
            self.report_skipped(input, Some(Place::Evidence(at)), results);
            for part in &input.parts {
                found.extend(signatures_in(part, Place::Evidence(at)));
            }
        }
        found
    }

    /// RFC 9580, section 5.2.5. It is our own rule that each gets a result, so that none is
    /// dropped in silence.
    fn report_skipped(&self, input: &Input, place: Option<Place>, results: &mut Vec<Outcome>) {
        for (position, version) in &input.skipped {
            let failure = Stage::Formal.unsupported(format!("the version {version} signature at position {position}"));
            results.push(self.unread(Kind::Signature, place, failure));
        }
    }

    /// The result for something that could not be read.
    fn unread(&self, kind: Kind, place: Option<Place>, failure: Failure) -> Outcome {
        self.outcome(kind, None, place, &Checked::failed(failure))
    }
}

/// The signatures of a part, of which nothing is proven yet.
fn signatures_in(part: &Part, place: Place) -> impl Iterator<Item = Found<'_>> {
    part.signatures.iter().map(move |signature| Found {
        signature,
        part,
        place,
        subject: signature.confirmation_subject(),
        proven: None,
        good_key: None,
        good_embedded: Vec::new(),
    })
}

/// A hasher for each way in which the evidence hashes the file. Evidence that names none fails
/// later, when it is judged.
fn hashers_for(verifier: &Verifier, evidence: &[Evidence]) -> Hashers {
    let mut hashers = Hashers::default();
    for piece in evidence {
        for leaf in leaves(piece) {
            if let Ok(algorithm) = leaf.algorithm() {
                hashers.add(Recipe::plain(algorithm.id()));
            }
        }
        if let Some(token) = &piece.token {
            hashers.add(Recipe::plain(token.info.hash.into()));
        }
        for signature in piece.signatures() {
            if signature.typ() == Type::CONFIRMATION {
                continue;
            }
            if let Ok(recipe) = verifier.recipe(signature) {
                hashers.add(recipe);
            }
        }
    }
    hashers
}

/// Whether it holds a confirmation, or the receipt for one.
fn has_confirmation(piece: &Evidence) -> bool {
    leaves(piece).any(|leaf| leaf.kind == log::Kind::Confirmation)
        || piece.signatures().any(|signature| signature.typ() == Type::CONFIRMATION)
}

/// The readable leaves of its receipts.
fn leaves(piece: &Evidence) -> impl Iterator<Item = Leaf<'_>> {
    piece.receipts.iter().filter_map(|receipt| Leaf::parse(&receipt.leaf).ok())
}

fn reason_for(error: input::Error) -> String {
    match as_failure(error) {
        Ok(failure) => failure.reason,
        Err(error) => error.to_string(),
    }
}
