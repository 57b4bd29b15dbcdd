//! Reading a certificate revocation list (RFC 5280, section 5).

use super::Certificate;
use super::name::Name;
use super::signed::{Extension, Signed};
use crate::asn1::{
    ENUMERATED, Field, GENERALIZED_TIME, INTEGER, SEQUENCE, UTC_TIME, constructed, to_u64, without_leading_zeros,
};
use crate::failure::Failure;
use std::fmt;

const NUMBER: &str = "2.5.29.20";
const REASON: &str = "2.5.29.21";
const INVALIDITY_DATE: &str = "2.5.29.24";
const ISSUING_DISTRIBUTION_POINT: &str = "2.5.29.28";
const CERTIFICATE_ISSUER: &str = "2.5.29.29";

/// A certificate revocation list, with its bytes as they were received. Reading it judges nothing.
#[derive(Clone, Debug)]
pub struct Crl {
    der: Vec<u8>,
    pub(super) signed: Signed,
    pub(super) issuer: Name,
    this_update: u64,
    next_update: Option<u64>,
    entries: Vec<Revoked>,
    number: Option<u64>,
    /// Whether it is about only some of its issuer's certificates, or some reasons.
    pub(super) is_partial: bool,
    /// Whether it has entries for the certificates of other issuers.
    pub(super) is_indirect: bool,
    /// Its own, or an entry's.
    pub(super) unknown_critical: Option<String>,
}

/// An entry of a [`Crl`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revoked {
    /// As [`Certificate::serial`] has it.
    pub serial: Vec<u8>,
    /// When it was revoked.
    pub time: u64,
    /// Since when it is said to be invalid, which can be earlier.
    pub invalid_since: Option<u64>,
    /// Why, if the entry says so.
    pub reason: Option<Reason>,
}

/// A reason code (RFC 5280, section 5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason(pub u64);

impl Reason {
    /// keyCompromise.
    pub const KEY_COMPROMISE: Self = Self(1);

    /// RFC 3161, section 4: whether tokens from before the revocation stay good.
    pub fn spares_earlier_tokens(self) -> bool {
        matches!(self.0, 0 | 3 | 4 | 5)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.0 {
            0 => "unspecified",
            1 => "keyCompromise",
            2 => "cACompromise",
            3 => "affiliationChanged",
            4 => "superseded",
            5 => "cessationOfOperation",
            6 => "certificateHold",
            8 => "removeFromCRL",
            9 => "privilegeWithdrawn",
            10 => "aACompromise",
            code => return write!(f, "reason {code}"),
        })
    }
}

impl Crl {
    /// Reads exactly one CRL. [`Bundle::read`](super::Bundle::read) takes files.
    pub fn from_der(der: &[u8]) -> Result<Self, Failure> {
        let (signed, mut body) = Signed::read(der, "the CRL")?;
        body.optional(INTEGER, "the CRL's version")?;
        signed.take_algorithm(&mut body)?;
        let issuer = Name::read(body.take(SEQUENCE, "the CRL's issuer")?);
        let this_update = body.any("the CRL's date")?.time()?;
        let next_update = match body.optional(UTC_TIME, "the CRL's next update")? {
            Some(time) => Some(time),
            None => body.optional(GENERALIZED_TIME, "the CRL's next update")?,
        };
        let mut crl = Self {
            der: der.to_vec(),
            signed,
            issuer,
            this_update,
            next_update: next_update.map(Field::time).transpose()?,
            entries: Vec::new(),
            number: None,
            is_partial: false,
            is_indirect: false,
            unknown_critical: None,
        };
        if let Some(entries) = body.optional(SEQUENCE, "the CRL's list of entries")? {
            for entry in entries.fields().all(SEQUENCE, "an entry of the CRL")? {
                crl.add_entry(entry)?;
            }
        }
        if let Some(list) = body.optional(constructed(0), "the CRL's list of extensions")? {
            for extension in Extension::all_in(list.inner(SEQUENCE)?)? {
                match extension.oid.as_str() {
                    NUMBER => crl.number = to_u64(extension.value(INTEGER)?.unsigned()?),
                    ISSUING_DISTRIBUTION_POINT => crl.is_partial = true,
                    _ if extension.is_critical => crl.unknown_critical = Some(extension.oid),
                    _ => {}
                }
            }
        }
        body.end()?;
        Ok(crl)
    }

    fn add_entry(&mut self, entry: Field<'_>) -> Result<(), Failure> {
        let mut fields = entry.fields();
        let serial = fields.take(INTEGER, "a revoked serial number")?.value.to_vec();
        let time = fields.any("a revocation's date")?.time()?;
        let mut revoked = Revoked { serial, time, invalid_since: None, reason: None };
        if let Some(list) = fields.optional(SEQUENCE, "an entry's list of extensions")? {
            for extension in Extension::all_in(list)? {
                self.is_indirect |= extension.oid == CERTIFICATE_ISSUER;
                match extension.oid.as_str() {
                    REASON => revoked.reason = Some(Reason(extension.value(ENUMERATED)?.number()?)),
                    INVALIDITY_DATE => revoked.invalid_since = Some(extension.value(GENERALIZED_TIME)?.time()?),
                    _ if extension.is_critical => self.unknown_critical = Some(extension.oid),
                    _ => {}
                }
            }
        }
        self.entries.push(revoked);
        fields.end()
    }

    /// Its bytes.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// A PEM block, with a line end after it.
    pub fn to_pem(&self) -> String {
        super::bundle::pem("X509 CRL", &self.der)
    }

    /// Who it says issued it, as RFC 4514 writes a name.
    pub fn issuer(&self) -> &str {
        self.issuer.as_str()
    }

    /// When it was issued.
    pub fn this_update(&self) -> u64 {
        self.this_update
    }

    /// By when the next one is due.
    pub fn next_update(&self) -> Option<u64> {
        self.next_update
    }

    /// Its number, if it has one that fits.
    pub fn number(&self) -> Option<u64> {
        self.number
    }

    /// What it revokes.
    pub fn entries(&self) -> &[Revoked] {
        &self.entries
    }

    /// Its entries with the certificate's serial number, however many zeros stand before that.
    pub(super) fn entries_for(&self, certificate: &Certificate) -> impl Iterator<Item = &Revoked> {
        let serial = without_leading_zeros(certificate.serial());
        self.entries.iter().filter(move |entry| without_leading_zeros(&entry.serial) == serial)
    }

    /// Whether it names `issuer`, and that one's key signed it.
    pub fn is_issued_by(&self, issuer: &Certificate) -> bool {
        self.issuer == issuer.subject && self.signed.is_by(issuer) == Ok(true)
    }
}

impl PartialEq for Crl {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl Eq for Crl {}
