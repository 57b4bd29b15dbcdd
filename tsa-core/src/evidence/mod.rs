//! The verdict on a file and its evidence.
//!
//! A verdict is valid when there is good evidence of time: about the file itself, or about a
//! trusted author's signature on it. A bad piece of evidence does not spoil a good one.
//!
//! A verdict speaks only for bytes that the evidence covers. Evidence over the file's own bytes
//! covers all of them. Otherwise the file has a time only if it holds nothing but framing and
//! parts that are each covered; [`Verdict::notes`] says where the other bytes are.

mod authors;
mod batch;
mod case;
mod coverage;
mod summary;
mod times;
mod tokens;
mod verdict;
mod witnessed;

pub use batch::Batch;
pub use verdict::{Covers, Kind, Outcome, Signed, Subject, Verdict};

use crate::armor;
use crate::certificate::Keyring;
use crate::digest::Digest;
use crate::failure::{Failure, Stage};
use crate::input::{self, Input, Limits};
use crate::log::{Policy, Receipt};
use crate::rfc3161::Token;
use crate::signature::Signature;
use crate::x509::Trust;
use case::Case;
use std::borrow::Cow;
use std::io::{self, Read, Seek, Write};
use summary::{Covered, Summary};

/// One file of evidence: anything that holds receipts or signatures, or an RFC 3161 reply or token.
#[derive(Debug)]
pub struct Evidence {
    name: String,
    bytes: Vec<u8>,
    signatures: Option<Input>,
    receipts: Vec<Receipt>,
    token: Option<Token>,
    broken: Vec<Broken>,
}

/// Evidence that fails before it can be read.
#[derive(Debug)]
struct Broken {
    kind: Kind,
    failure: Failure,
}

impl Evidence {
    /// Reads a file of evidence. `name` labels its results.
    pub fn read(name: &str, bytes: Vec<u8>) -> Result<Self, input::Error> {
        Self::read_within(name, bytes, &Limits::default())
    }

    /// Like [`Self::read`], with other limits.
    pub fn read_within(name: &str, bytes: Vec<u8>, limits: &Limits) -> Result<Self, input::Error> {
        let mut signatures = None;
        let mut broken = Vec::new();
        let mut found = Vec::new();
        let mut token = None;
        if Token::is_token(&bytes) {
            match Token::read(&bytes) {
                Ok(read) => token = Some(read),
                Err(error) => broken.push(Broken { kind: Kind::Token, failure: error.into() }),
            }
        } else if Receipt::is_receipt(&bytes) {
            found = Receipt::all_in(&bytes, limits.signatures);
            // Parsing it says what is wrong with it.
            if found.is_empty() {
                found.push(Receipt::parse(&bytes));
            }
        } else {
            match input::read_with_attachments(&bytes, limits) {
                Ok(input) => {
                    signatures = Some(input);
                    // A text can hold receipts beside its signatures.
                    if !input::is_packets(&bytes) {
                        found = Receipt::all_in(&bytes, limits.signatures);
                    }
                }
                Err(error) => {
                    found = Receipt::all_in(&bytes, limits.signatures);
                    if found.is_empty() {
                        broken.push(Broken { kind: Kind::Signature, failure: as_failure(error)? });
                    }
                }
            }
        }
        let mut receipts = Vec::new();
        for receipt in found {
            match receipt {
                Ok(receipt) => receipts.push(receipt),
                Err(failure) => broken.push(Broken { kind: Kind::Receipt, failure }),
            }
        }
        Ok(Self { name: name.into(), bytes, signatures, receipts, token, broken })
    }

    /// The signatures in it; none for a receipt or a token.
    pub fn signatures(&self) -> impl Iterator<Item = &Signature> {
        let parts = match &self.signatures {
            Some(input) => &input.parts[..],
            None => &[],
        };
        parts.iter().flat_map(|part| &part.signatures)
    }

    /// The readable receipts in it, unverified.
    pub fn receipts(&self) -> &[Receipt] {
        &self.receipts
    }

    /// The token that it is, unverified.
    pub fn token(&self) -> Option<&Token> {
        self.token.as_ref()
    }

    /// What labels its results.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// Input that is meant as a signature but breaks a rule is invalid, not unreadable.
pub(crate) fn as_failure(error: input::Error) -> Result<Failure, input::Error> {
    match error {
        input::Error::Malformed(..) => Ok(Stage::Formal.fail("malformed", error.to_string())),
        // draft-gallagher-openpgp-signatures-01, section 4.5.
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
    /// The authorities whose RFC 3161 tokens are believed, and what is revoked.
    pub x509: Trust,
    /// The logs and witnesses that a receipt needs. Unless its quorum is `none`, only witnesses
    /// give a time, and no authority is needed.
    pub policy: Option<Policy>,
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
            x509: Trust::default(),
            policy: None,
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
        self.batch().verify(file, evidence)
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
        let batch = self.batch();
        file.rewind()?;
        let case = Case::with_file(&batch, &mut file, evidence)?;
        let Summary { verdict, covered } = case.sum_up();
        self.limits.go_on()?;
        if !verdict.valid {
            return Ok(verdict);
        }
        file.rewind()?;
        match covered {
            Covered::File => {
                io::copy(&mut file, &mut out)?;
            }
            Covered::Messages => {
                if case.own.messages().count() > 1 {
                    return Err(input::Error::SeveralMessages);
                }
                self.read_messages(file, &mut out)?;
            }
            Covered::Signatures(signatures) => out.write_all(armor::signatures(&signatures).as_bytes())?,
        }
        Ok(verdict)
    }

    /// Judges receipts and tokens for a document of which only the digest is known.
    pub fn verify_digest(&self, digest: &Digest, evidence: &[Evidence]) -> Verdict {
        self.batch().verify_digest(digest, evidence)
    }

    fn needs_witnesses(&self) -> bool {
        self.policy.as_ref().is_some_and(Policy::needs_witnesses)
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
