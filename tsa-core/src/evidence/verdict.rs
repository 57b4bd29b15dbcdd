//! What a verification answers.

use crate::failure::Failure;
use crate::log::Cosigner;
use crate::time;
use serde::Serialize;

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

/// The result for one signature, receipt or token.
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
    /// The accuracy that a good token states, in milliseconds. It is not added to the time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub accuracy_ms: Option<u64>,
    /// The time that an author's signature claims, or under a policy that an authority does.
    #[serde(serialize_with = "time::serialize", skip_serializing_if = "Option::is_none")]
    pub claimed_time: Option<u64>,
    /// The policy's witnesses that cosigned a good receipt.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub witnesses: Vec<Cosigner>,
    /// The fingerprint of the key that made it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signer: Option<String>,
    /// The fingerprint of that key's certificate, if it is valid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate: Option<String>,
    /// That certificate's primary user ID, or for a token its subject.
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

impl Outcome {
    /// Not valid, and with nothing known yet.
    pub(super) fn new(kind: Kind) -> Self {
        Self {
            kind,
            subject: None,
            valid: false,
            time: None,
            accuracy_ms: None,
            claimed_time: None,
            witnesses: Vec::new(),
            signer: None,
            certificate: None,
            user_id: None,
            cryptographic: None,
            source: None,
            failure: None,
        }
    }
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
    /// An RFC 3161 token.
    Token,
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
