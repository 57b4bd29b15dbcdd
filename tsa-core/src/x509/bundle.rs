//! Files of certificates and CRLs, in PEM (RFC 7468) or DER.

use super::{Certificate, Crl};
use crate::asn1::{Fields, GENERALIZED_TIME, OID, SEQUENCE, UTC_TIME};
use crate::failure::{Failure, Stage, require};
use crate::input::looks_like_openpgp;
use crate::input::token::is_token;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};

const DASHES: &str = "-----";
const CERTIFICATE_LABELS: &[&str] = &["CERTIFICATE", "X509 CERTIFICATE"];
const CRL_LABEL: &str = "X509 CRL";
const LINE_LENGTH: usize = 64;
/// Room for two headers, a version and a serial number.
const BEFORE_ALGORITHM: usize = 64;

/// The certificates and CRLs of one file, each in the order in which they came.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Bundle {
    /// The certificates.
    pub certificates: Vec<Certificate>,
    /// The CRLs.
    pub crls: Vec<Crl>,
}

impl Bundle {
    /// Whether a file is meant to hold X.509 certificates or CRLs, damaged or not.
    pub fn is_bundle(bytes: &[u8]) -> bool {
        if is_der(bytes) {
            return true;
        }
        let text = text_of(bytes);
        let has_boundary = |label| text.contains(&format!("BEGIN {label}-")) || text.contains(&format!("END {label}-"));
        CERTIFICATE_LABELS.iter().any(has_boundary) || has_boundary(&CRL_LABEL)
    }

    /// Reads DER, or PEM as an editor saved it. Text and other blocks between are passed over.
    /// A damaged certificate or CRL is an error, and so is a file with neither, or with OpenPGP.
    pub fn read(bytes: &[u8]) -> Result<Self, Failure> {
        require!(
            !is_token(bytes),
            Formal,
            "malformed",
            "it is an RFC 3161 token or another CMS structure, not a certificate or a CRL"
        );
        let mut bundle = Self::default();
        if is_der(bytes) {
            bundle.add_der(bytes)?;
        } else {
            // Anybody can add a user ID, and so a comment, that holds a root to another's certificate.
            require!(
                !looks_like_openpgp(bytes),
                Formal,
                "malformed",
                "it holds OpenPGP: give X.509 certificates and CRLs in a file of their own"
            );
            // It would pass for text between blocks, and a CRL would go unseen.
            require!(
                !(0..bytes.len()).any(|at| begins_as_signed_der(&bytes[at..])),
                Formal,
                "malformed",
                "it holds DER after text: give PEM and DER in files of their own"
            );
            bundle.add_pem(&text_of(bytes))?;
        }
        require!(
            !bundle.certificates.is_empty() || !bundle.crls.is_empty(),
            Formal,
            "malformed",
            "it holds no X.509 certificate or CRL, in PEM or DER"
        );
        Ok(bundle)
    }

    fn add_der(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let mut items = Fields::new(bytes, "the file");
        while !items.is_empty() {
            let item = items.take(SEQUENCE, "a certificate or CRL")?;
            if has_date(item.fields().take(SEQUENCE, "the signed part")?.fields()) {
                self.crls.push(Crl::from_der(item.whole)?);
            } else {
                self.certificates.push(Certificate::from_der(item.whole)?);
            }
        }
        Ok(())
    }

    /// Line ends do not matter, so the text is cut at each BEGIN.
    fn add_pem(&mut self, text: &str) -> Result<(), Failure> {
        let mut pieces = text.split("-----BEGIN ");
        no_stray_block(pieces.next().unwrap_or_default())?;
        for piece in pieces {
            let (label, rest) = piece.split_once(DASHES).unwrap_or_default();
            if label != CRL_LABEL && !CERTIFICATE_LABELS.contains(&label) {
                no_stray_block(piece)?;
                continue;
            }
            let Some((body, after)) = rest.split_once(&format!("-----END {label}")) else {
                return Err(damaged(label, "has no END line"));
            };
            no_stray_block(after)?;
            let digits: String = body.chars().filter(|&c| !c.is_whitespace() && c != '>').collect();
            let der =
                STANDARD_NO_PAD.decode(digits.trim_end_matches('=')).map_err(|_| damaged(label, "is not base64"))?;
            if label == CRL_LABEL {
                self.crls.push(Crl::from_der(&der)?);
            } else {
                self.certificates.push(Certificate::from_der(&der)?);
            }
        }
        Ok(())
    }
}

/// PEM is ASCII. Dropping all else reads UTF-8 and UTF-16 alike, with any byte-order mark, even
/// where a shell has appended the one to the other.
fn text_of(bytes: &[u8]) -> String {
    bytes.iter().filter(|octet| matches!(octet, 1..0x80)).map(|&octet| char::from(octet)).collect()
}

/// Two sequences, of which the outer is long. No text begins so.
fn is_der(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [SEQUENCE, 0x81, _, SEQUENCE, ..]
            | [SEQUENCE, 0x82, _, _, SEQUENCE, ..]
            | [SEQUENCE, 0x83, _, _, _, SEQUENCE, ..]
    )
}

/// Text in UTF-16 can begin as DER does, but names no algorithm next. The rest may be cut off.
fn begins_as_signed_der(bytes: &[u8]) -> bool {
    is_der(bytes) && bytes.windows(3).take(BEFORE_ALGORITHM).any(|octets| matches!(octets, [SEQUENCE, _, OID]))
}

/// A CRL's body has a date among its own fields, and a certificate's has none.
fn has_date(mut body: Fields<'_>) -> bool {
    while let Ok(field) = body.any("a field") {
        if matches!(field.tag, UTC_TIME | GENERALIZED_TIME) {
            return true;
        }
    }
    false
}

/// A CRL whose first line is damaged must not pass for text between blocks.
fn no_stray_block(text: &str) -> Result<(), Failure> {
    for label in CERTIFICATE_LABELS.iter().chain([&CRL_LABEL]) {
        if text.contains(&format!("END {label}-")) || text.contains(&format!("BEGIN {label}-")) {
            return Err(damaged(label, "has a missing or broken BEGIN line"));
        }
    }
    Ok(())
}

fn damaged(label: &str, fault: &str) -> Failure {
    Stage::Formal.fail("malformed", format!("a PEM block of the kind {label} {fault}"))
}

pub(super) fn pem(label: &str, der: &[u8]) -> String {
    let mut text = format!("-----BEGIN {label}-----\n");
    for line in der.chunks(LINE_LENGTH / 4 * 3) {
        STANDARD.encode_string(line, &mut text);
        text.push('\n');
    }
    text + &format!("-----END {label}-----\n")
}
