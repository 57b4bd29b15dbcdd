//! Reading a certificate (RFC 5280, section 4).

use super::key::Key;
use super::name::Name;
use super::signed::{Extension, Signed};
use crate::asn1::{BIT_STRING, BOOLEAN, Field, INTEGER, OCTET_STRING, OID, SEQUENCE, constructed, primitive};
use crate::failure::{Failure, require};
use sha2::{Digest, Sha256};

const SUBJECT_KEY_IDENTIFIER: &str = "2.5.29.14";
const KEY_USAGE: &str = "2.5.29.15";
const SUBJECT_ALTERNATIVE_NAME: &str = "2.5.29.17";
const BASIC_CONSTRAINTS: &str = "2.5.29.19";
const NAME_CONSTRAINTS: &str = "2.5.29.30";
const CERTIFICATE_POLICIES: &str = "2.5.29.32";
const AUTHORITY_KEY_IDENTIFIER: &str = "2.5.29.35";
const POLICY_CONSTRAINTS: &str = "2.5.29.36";
const EXTENDED_KEY_USAGE: &str = "2.5.29.37";

/// An X.509 certificate, with its bytes as they were received. Reading it judges nothing.
#[derive(Clone, Debug)]
pub struct Certificate {
    der: Vec<u8>,
    pub(super) signed: Signed,
    serial: Vec<u8>,
    pub(crate) issuer: Name,
    pub(crate) subject: Name,
    not_before: u64,
    not_after: u64,
    key_info: Vec<u8>,
    key: Result<Key, Failure>,
    pub(crate) extensions: Extensions,
}

/// What a certificate's extensions say.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extensions {
    pub is_ca: bool,
    /// How many CAs may stand below it.
    pub path_length: Option<u64>,
    /// The numbers of the bits that are set.
    pub key_usage: Option<Vec<u8>>,
    pub purposes: Option<Purposes>,
    pub key_identifier: Option<Vec<u8>>,
    pub issuer_key_identifier: Option<Vec<u8>>,
    /// Each GeneralName, in DER.
    pub alternative_names: Vec<Vec<u8>>,
    /// A kind of constraint that it sets, and that this verifier cannot apply.
    pub constraints: Option<&'static str>,
    pub unknown_critical: Option<String>,
}

/// The extended key usage.
#[derive(Clone, Debug)]
pub(crate) struct Purposes {
    pub oids: Vec<String>,
    pub is_critical: bool,
}

impl Certificate {
    /// Reads exactly one certificate. [`Bundle::read`](super::Bundle::read) takes files.
    pub fn from_der(der: &[u8]) -> Result<Self, Failure> {
        let (signed, mut body) = Signed::read(der, "the certificate")?;
        let version = match body.optional(constructed(0), "the certificate's version")? {
            Some(version) => version.inner(INTEGER)?.number()?,
            None => 0,
        };
        let serial = body.take(INTEGER, "the certificate's serial number")?.value.to_vec();
        signed.take_algorithm(&mut body)?;
        let issuer = Name::read(body.take(SEQUENCE, "the certificate's issuer")?);
        let mut validity = body.take(SEQUENCE, "the certificate's validity")?.fields();
        let not_before = validity.any("the certificate's first date")?.time()?;
        let not_after = validity.any("the certificate's last date")?.time()?;
        validity.end()?;
        let subject = Name::read(body.take(SEQUENCE, "the certificate's subject")?);
        let key_info = body.take(SEQUENCE, "the certificate's key")?;
        body.optional(primitive(1), "the issuer's unique identifier")?;
        body.optional(primitive(2), "the subject's unique identifier")?;
        let mut extensions = Extensions::default();
        if let Some(list) = body.optional(constructed(3), "the certificate's list of extensions")? {
            require!(version == 2, Formal, "malformed", "the certificate has extensions, but is not of version 3");
            for extension in Extension::all_in(list.inner(SEQUENCE)?)? {
                extensions.add(extension)?;
            }
        }
        body.end()?;
        let key = Key::read(key_info);
        let key_info = key_info.whole.to_vec();
        Ok(Self {
            der: der.to_vec(),
            signed,
            serial,
            issuer,
            subject,
            not_before,
            not_after,
            key_info,
            key,
            extensions,
        })
    }

    /// Its bytes.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// A PEM block, with a line end after it.
    pub fn to_pem(&self) -> String {
        super::bundle::pem("CERTIFICATE", &self.der)
    }

    /// Its SubjectPublicKeyInfo, in DER.
    pub fn key_info(&self) -> &[u8] {
        &self.key_info
    }

    /// The SHA-256 of [`Self::key_info`], in upper-case hex.
    pub fn key_fingerprint(&self) -> String {
        hex::encode_upper(Sha256::digest(&self.key_info))
    }

    /// The SHA-256 of [`Self::der`], in upper-case hex.
    pub fn fingerprint(&self) -> String {
        hex::encode_upper(Sha256::digest(&self.der))
    }

    /// The octets of its serial number, as DER has them: with a zero before a high first bit.
    pub fn serial(&self) -> &[u8] {
        &self.serial
    }

    /// Whom it is about, as RFC 4514 writes a name.
    pub fn subject(&self) -> &str {
        self.subject.as_str()
    }

    /// Who it says issued it.
    pub fn issuer(&self) -> &str {
        self.issuer.as_str()
    }

    /// The first second of its validity.
    pub fn not_before(&self) -> u64 {
        self.not_before
    }

    /// The last second of its validity.
    pub fn not_after(&self) -> u64 {
        self.not_after
    }

    /// Whether it names `issuer`, and that one's key signed it. This does not say that `issuer`
    /// may issue anything: [`Trust::check`](super::Trust::check) does.
    pub fn is_issued_by(&self, issuer: &Self) -> bool {
        self.names_as_issuer(issuer) && self.signed.is_by(issuer) == Ok(true)
    }

    pub(super) fn names_as_issuer(&self, issuer: &Self) -> bool {
        let names_another_key = match (&self.extensions.issuer_key_identifier, &issuer.extensions.key_identifier) {
            (Some(named), Some(actual)) => named != actual,
            _ => false,
        };
        self.issuer == issuer.subject && !names_another_key
    }

    /// Whether it names itself as its issuer, as a root does. This checks no signature.
    pub fn is_root(&self) -> bool {
        self.names_as_issuer(self)
    }

    pub(crate) fn key(&self) -> Result<&Key, Failure> {
        self.key.as_ref().map_err(Failure::clone)
    }
}

impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        self.der == other.der
    }
}

impl Eq for Certificate {}

impl Extensions {
    /// RFC 5280, section 4.2.1.
    fn add(&mut self, extension: Extension<'_>) -> Result<(), Failure> {
        match extension.oid.as_str() {
            BASIC_CONSTRAINTS => self.add_basic_constraints(extension.value(SEQUENCE)?)?,
            KEY_USAGE => self.key_usage = Some(extension.value(BIT_STRING)?.bits()?),
            EXTENDED_KEY_USAGE => {
                let purposes = extension.value(SEQUENCE)?.fields().all(OID, "an extended key usage")?;
                let oids = purposes.into_iter().map(Field::oid).collect::<Result<_, _>>()?;
                self.purposes = Some(Purposes { oids, is_critical: extension.is_critical });
            }
            SUBJECT_KEY_IDENTIFIER => self.key_identifier = Some(extension.value(OCTET_STRING)?.value.to_vec()),
            AUTHORITY_KEY_IDENTIFIER => {
                let identifier = extension.value(SEQUENCE)?.fields().optional(primitive(0), "a key identifier")?;
                self.issuer_key_identifier = identifier.map(|identifier| identifier.value.to_vec());
            }
            SUBJECT_ALTERNATIVE_NAME => {
                let mut names = extension.value(SEQUENCE)?.fields();
                while !names.is_empty() {
                    self.alternative_names.push(names.any("an alternative name")?.whole.to_vec());
                }
            }
            NAME_CONSTRAINTS => self.constraints = Some("name constraints"),
            POLICY_CONSTRAINTS => self.constraints = Some("policy constraints"),
            // Section 6.1: where nothing constrains policies, any will do.
            CERTIFICATE_POLICIES => {}
            _ if extension.is_critical => self.unknown_critical = Some(extension.oid),
            _ => {}
        }
        Ok(())
    }

    fn add_basic_constraints(&mut self, constraints: Field<'_>) -> Result<(), Failure> {
        let mut fields = constraints.fields();
        if let Some(flag) = fields.optional(BOOLEAN, "the CA flag")? {
            self.is_ca = flag.boolean()?;
        }
        self.path_length = fields.optional(INTEGER, "the path length")?.map(Field::number).transpose()?;
        fields.end()
    }
}
