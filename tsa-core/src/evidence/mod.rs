//! The verdict on a file and its evidence.
//!
//! A verdict is valid when there is good evidence of time: about the file itself, or about a
//! trusted author's signature on it. A bad piece of evidence does not spoil a good one.
//!
//! A verdict speaks only for bytes that the evidence covers. Evidence over the file's own bytes
//! covers all of them. Otherwise the file has a time only if it holds nothing but framing and
//! parts that are each covered; [`Verdict::notes`] says where the other bytes are.

mod authors;
mod case;
mod coverage;
mod summary;
mod times;

use crate::certificate::Keyring;
use crate::digest::Digest;
use crate::failure::{Failure, Stage};
use crate::input::{self, Input, Limits};
use crate::log::Receipt;
use crate::signature::Signature;
use crate::{armor, time};
use case::Case;
use serde::Serialize;
use std::borrow::Cow;
use std::io::{self, Read, Seek, Write};
use summary::Covered;

/// One file of evidence: anything that holds receipts or signatures.
#[derive(Debug)]
pub struct Evidence {
    name: String,
    bytes: Vec<u8>,
    signatures: Option<Input>,
    receipts: Vec<Receipt>,
    /// What fails before it can be read.
    broken: Vec<(Kind, Failure)>,
}

impl Evidence {
    /// Reads a file of evidence. `name` labels its results.
    pub fn read(name: &str, bytes: Vec<u8>) -> Result<Self, input::Error> {
        Self::read_within(name, bytes, &Limits::default())
    }

    /// Like [`Self::read`], with other limits.
    pub fn read_within(name: &str, bytes: Vec<u8>, limits: &Limits) -> Result<Self, input::Error> {
        let (mut signatures, mut broken) = (None, Vec::new());
        let read = (!Receipt::is_receipt(&bytes)).then(|| input::read_with_attachments(&bytes, limits));
        let is_binary = matches!(read, Some(Ok(_))) && input::is_packets(&bytes);
        let mut found = if is_binary { Vec::new() } else { Receipt::all_in(&bytes, limits.signatures) };
        match read {
            Some(Ok(input)) => signatures = Some(input),
            _ if !found.is_empty() => {}
            Some(Err(error)) => broken.push((Kind::Signature, as_failure(error)?)),
            None => found.push(Receipt::parse(&bytes)),
        }
        let mut receipts = Vec::new();
        for receipt in found {
            match receipt {
                Ok(receipt) => receipts.push(receipt),
                Err(failure) => broken.push((Kind::Receipt, failure)),
            }
        }
        Ok(Self { name: name.into(), bytes, signatures, receipts, broken })
    }

    /// The signatures in it; none for a receipt.
    pub fn signatures(&self) -> impl Iterator<Item = &Signature> {
        self.signatures.iter().flat_map(Input::signatures)
    }
}

/// Input that is meant as a signature but breaks a rule is invalid, not unreadable.
pub(crate) fn as_failure(error: input::Error) -> Result<Failure, input::Error> {
    match error {
        input::Error::Malformed(..) => Ok(Stage::Formal.fail("malformed", error.to_string())),
        input::Error::NestedCompression => Ok(Stage::Structural.fail("grammar", error.to_string())),
        input::Error::UnknownVersion(version) => {
            Ok(Stage::Formal.unsupported(format!("a version {version} signature")))
        }
        other => Err(other),
    }
}

/// Whom to trust, and what to ask.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Verifier {
    /// The authorities whose times are believed.
    pub authorities: Keyring,
    /// The trusted authors. If there are any, a good signature by one is required too.
    pub signers: Keyring,
    /// The verifier's time.
    pub now: u64,
    /// Ask only for an author's signature, and believe the time that it claims.
    pub signature_only: bool,
    /// Ask only for an additional-data signature in this domain: by one of the signers, or with
    /// none, by an authority.
    pub domain: Option<String>,
    /// What the time is to be about. By default that is the file, or the signatures of a file
    /// that holds nothing else.
    pub subject: Option<Covers>,
    /// Limits for a file that holds signatures itself.
    pub limits: Limits,
}

impl Verifier {
    /// A verifier that asks for evidence of time from `authorities`.
    pub fn new(authorities: Keyring, now: u64) -> Self {
        Self {
            authorities,
            signers: Keyring::default(),
            now,
            signature_only: false,
            domain: None,
            subject: None,
            limits: Limits::default(),
        }
    }

    /// Judges `file`, which is read once. It is a document, a signed message or, for a
    /// confirmation, a signature. With no `evidence`, it must hold its own.
    pub fn verify(&self, file: impl Read, evidence: &[Evidence]) -> Result<Verdict, input::Error> {
        Ok(Case::with_file(&self.with_revokers_checked(), file, evidence)?.verdict().0)
    }

    /// Like [`Self::verify`], and if the verdict is valid, writes to `out` what it covers: the data
    /// of a message, the file itself, or its signatures in armor. `file` is read from its start,
    /// twice, and must not change meanwhile.
    pub fn verify_and_extract(
        &self,
        mut file: impl Read + Seek,
        evidence: &[Evidence],
        mut out: impl Write,
    ) -> Result<Verdict, input::Error> {
        let verifier = self.with_revokers_checked();
        file.rewind()?;
        let case = Case::with_file(&verifier, &mut file, evidence)?;
        let (verdict, covered) = case.verdict();
        if !verdict.valid {
            return Ok(verdict);
        }
        file.rewind()?;
        match covered {
            Covered::File => io::copy(&mut file, &mut out).map(drop)?,
            Covered::Messages if case.own.messages().count() > 1 => return Err(input::Error::SeveralMessages),
            Covered::Messages => self.read_messages(file, &mut out).map(drop)?,
            Covered::Signatures(signatures) => out.write_all(armor::signatures(&signatures).as_bytes())?,
        }
        Ok(verdict)
    }

    /// Judges receipts for a document of which only the digest is known.
    pub fn verify_digest(&self, digest: &Digest, evidence: &[Evidence]) -> Verdict {
        Case::with_digest(&self.with_revokers_checked(), digest, evidence).verdict().0
    }

    /// Reads `file` as OpenPGP, and writes the data of its messages to `data`.
    fn read_messages(&self, file: impl Read, data: &mut dyn Write) -> Result<Input, input::Error> {
        if self.signers.is_empty() {
            return input::read_with_content(file, &self.limits, None, data);
        }
        let names_author = |signature: &Signature| self.signers.issuers_of(signature).next().is_some();
        input::read_with_content(file, &self.limits, Some(&names_author), data)
    }

    /// A designated revoker's key serves in whichever role it was given.
    fn with_revokers_checked(&self) -> Cow<'_, Self> {
        if !self.signers.lacks_revoker() && !self.authorities.lacks_revoker() {
            return Cow::Borrowed(self);
        }
        let mut checked = self.clone();
        checked.signers.check_revokers(&self.authorities);
        checked.authorities.check_revokers(&self.signers);
        Cow::Owned(checked)
    }
}

/// The answer. It serialises as the JSON of `pgp-notary verify --json`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Verdict {
    /// Whether what was asked for is proven.
    pub valid: bool,
    /// The earliest second by the end of which what [`Self::covers`] names provably existed.
    #[serde(serialize_with = "time::serialize")]
    pub time: Option<u64>,
    /// What the time is about, if there is one.
    pub covers: Option<Covers>,
    /// What a trusted author signed, if anything.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signed: Option<Signed>,
    /// The earliest second by the end of which the author's signature on that provably existed.
    /// It is given only for a signature with a hashed Issuer Fingerprint: without one, a key can
    /// be made afterwards under which an old signature fits a new document.
    #[serde(serialize_with = "time::serialize")]
    pub signed_by: Option<u64>,
    /// What is missing, if it is not valid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// One result for each piece of evidence.
    pub results: Vec<Outcome>,
    /// What the verdict does not cover.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
}

/// What a verdict's time is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Covers {
    /// Every byte of the file, apart from framing that can carry no message.
    File,
    /// The signatures in the file, and no text beside or within them.
    Signatures,
}

/// What a verdict on an author is about. A file can hold signed messages and also be signed as a
/// whole, and the time of the one says nothing of the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Signed {
    /// Every byte of the file.
    File,
    /// The data of the messages in the file, and no text around them.
    Messages,
}

/// The result for one signature or receipt.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    /// What it is.
    pub kind: Kind,
    /// What it is about, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<Subject>,
    /// Whether it passed all five stages.
    pub valid: bool,
    /// The time that good evidence proves.
    #[serde(serialize_with = "time::serialize", skip_serializing_if = "Option::is_none")]
    pub time: Option<u64>,
    /// The time that an author's signature claims.
    #[serde(serialize_with = "time::serialize", skip_serializing_if = "Option::is_none")]
    pub claimed_time: Option<u64>,
    /// The fingerprint of the key that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signer: Option<String>,
    /// The fingerprint of that key's certificate, if it is valid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<String>,
    /// That certificate's primary user ID.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_id: Option<String>,
    /// `good` or `bad`: whether a signature's mathematics holds, apart from every other rule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cryptographic: Option<&'static str>,
    /// The name of the evidence that it came from; none for the file itself.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The first rule that it breaks.
    #[serde(flatten)]
    pub failure: Option<Failure>,
}

/// What an [`Outcome`] judges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A 0x40 signature.
    Timestamp,
    /// A 0x50 signature.
    Confirmation,
    /// A proof from the log.
    Receipt,
    /// A 0x48 signature.
    AdditionalData,
    /// Any other signature.
    Signature,
}

/// What a piece of evidence is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Subject {
    /// The file, or the data in the message that the file is.
    Document,
    /// A signature, or a file of signatures among the evidence.
    Signature,
}
