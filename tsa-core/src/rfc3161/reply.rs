//! Reading a TimeStampResp (RFC 3161, section 2.4.2).

use crate::asn1::{BIT_STRING, Field, Fields, INTEGER, OID, SEQUENCE, UTF8_STRING, constructed};
use crate::failure::{Failure, Stage};
use crate::input::token::{SIGNED_DATA, is_token};
use std::fmt;

const GRANTED: u64 = 0;
const GRANTED_WITH_MODS: u64 = 1;

/// Why bytes are not a [`Token`](super::Token).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// They are a reply that grants none.
    #[error("the authority gave no token: {0}")]
    Rejected(Rejection),
    /// They are damaged, unsupported or something else.
    #[error(transparent)]
    Unreadable(#[from] Failure),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Rejected(_) => Stage::Formal.fail("rejected", error.to_string()),
            Error::Unreadable(failure) => failure,
        }
    }
}

/// What a reply without a token says. Nothing signs it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rejection {
    /// The PKIStatus; 2 is `rejection`.
    pub status: u64,
    /// The numbers of the bits that are set in its PKIFailureInfo; 0 is `badAlg`.
    pub failures: Vec<u8>,
    /// The authority's own words, if any.
    pub text: String,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.status {
            2 => f.write_str("rejection")?,
            3 => f.write_str("waiting")?,
            4 => f.write_str("revocationWarning")?,
            5 => f.write_str("revocationNotification")?,
            status => write!(f, "status {status}")?,
        }
        for bit in &self.failures {
            match bit {
                0 => f.write_str(", badAlg")?,
                2 => f.write_str(", badRequest")?,
                5 => f.write_str(", badDataFormat")?,
                14 => f.write_str(", timeNotAvailable")?,
                15 => f.write_str(", unacceptedPolicy")?,
                16 => f.write_str(", unacceptedExtension")?,
                17 => f.write_str(", addInfoNotAvailable")?,
                25 => f.write_str(", systemFailure")?,
                bit => write!(f, ", failure {bit}")?,
            }
        }
        if !self.text.is_empty() {
            write!(f, ": {}", self.text)?;
        }
        Ok(())
    }
}

/// The SignedData of a reply or of a bare token. Nothing may follow either (section 3.2).
pub(super) fn signed_data(bytes: &[u8]) -> Result<Field<'_>, Error> {
    if !is_token(bytes) {
        return Err(Stage::Formal.fail("malformed", "it is neither an RFC 3161 reply nor a token, in DER").into());
    }
    let mut fields = Fields::new(bytes, "the file").last(SEQUENCE, "the token")?.fields();
    if let Some(status) = fields.optional(SEQUENCE, "the reply's status")? {
        check_status(status)?;
        fields = fields.last(SEQUENCE, "the reply's token")?.fields();
    }
    let content_type = fields.take(OID, "the token's content type")?;
    if content_type.whole != SIGNED_DATA {
        return Err(content_type.malformed().into());
    }
    Ok(fields.last(constructed(0), "the token's signed data")?.inner(SEQUENCE)?)
}

fn check_status(info: Field<'_>) -> Result<(), Error> {
    let mut fields = info.fields();
    let status = fields.take(INTEGER, "the reply's status")?.number()?;
    let mut texts = Vec::new();
    if let Some(list) = fields.optional(SEQUENCE, "the reply's text")? {
        for text in list.fields().all(UTF8_STRING, "the reply's text")? {
            texts.push(String::from_utf8_lossy(text.value));
        }
    }
    let failures = fields.optional(BIT_STRING, "the reply's failure")?.map(Field::bits).transpose()?;
    fields.end()?;
    if matches!(status, GRANTED | GRANTED_WITH_MODS) {
        return Ok(());
    }
    Err(Error::Rejected(Rejection { status, failures: failures.unwrap_or_default(), text: texts.join("; ") }))
}
