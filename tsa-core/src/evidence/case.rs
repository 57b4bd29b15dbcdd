//! One verification: reading the file once, and gathering the signatures.

use super::coverage::earlier;
use super::{Covers, Evidence, Kind, Outcome, Subject, Verifier, as_failure};
use crate::codes::Type;
use crate::digest::Digest;
use crate::failure::{Failure, Stage};
use crate::hash::{Hasher, Hashers, Recipe};
use crate::input::{self, Form, Input, Part};
use crate::log::Leaf;
use crate::signature::Signature;
use crate::verify::Checked;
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
        self.part.violation.clone().map_or(Ok(()), Err)?;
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
        earlier(self.proven, self.signature.created().filter(|_| self.is_good_evidence()))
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
        let mut about_signatures = verifier.subject == Some(Covers::Signatures);
        for piece in evidence {
            for leaf in piece.receipts.iter().filter_map(|receipt| Leaf::parse(&receipt.leaf).ok()) {
                about_signatures |= leaf.kind == crate::log::Kind::Confirmation;
                leaf.algorithm().into_iter().for_each(|algorithm| hashers.add(Recipe::plain(algorithm.id())));
            }
            for signature in piece.signatures() {
                match signature.typ() {
                    Type::CONFIRMATION => about_signatures = true,
                    _ => verifier.recipe(signature).into_iter().for_each(|recipe| hashers.add(recipe)),
                }
            }
        }

        let mut head = Vec::new();
        file.by_ref().take(4096).read_to_end(&mut head)?;
        let mut tee = Tee { source: head.as_slice().chain(file), hashers: &mut hashers };
        let (mut own, mut own_failure, mut own_trouble) = (Input::default(), None, None);
        if search || about_signatures || input::looks_like_openpgp(&head) {
            match verifier.read_messages(&mut tee, &mut io::sink()).map_err(as_failure) {
                Ok(input) => own = input,
                Err(Err(error)) if evidence.is_empty() || matches!(error, input::Error::Io(_)) => return Err(error),
                Err(Ok(failure)) if evidence.is_empty() => own_failure = Some(failure),
                // Any bytes can be a document.
                Err(Ok(failure)) => own_trouble = about_signatures.then_some(failure.reason),
                Err(Err(error)) => own_trouble = about_signatures.then(|| error.to_string()),
            }
        }
        io::copy(&mut BufReader::with_capacity(1 << 17, tee), &mut io::sink()).map_err(input::Error::Io)?;
        Ok(Self { verifier, evidence, file: File::Hashed(hashers), own, own_failure, own_trouble })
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
    pub fn gather(&self, results: &mut Vec<Outcome>) -> Vec<Found<'_>> {
        let mut found = Vec::new();
        let mut report =
            |kind, place, failure| results.push(self.outcome(kind, None, place, &Checked::failed(failure)));
        if let Some(failure) = &self.own_failure {
            report(Kind::Signature, None, failure.clone());
        }
        let mut inputs = vec![(None, &self.own)];
        for (at, piece) in self.evidence.iter().enumerate() {
            if let Some(input) = &piece.signatures {
                inputs.push((Some(Place::Evidence(at)), input));
            }
            for (kind, failure) in &piece.broken {
                report(*kind, Some(Place::Evidence(at)), failure.clone());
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
                    good_key: None,
                    good_embedded: Vec::new(),
                }));
            }
        }
        found
    }
}
