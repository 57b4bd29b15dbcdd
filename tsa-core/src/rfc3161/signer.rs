//! A token's SignerInfo (RFC 5652, section 5.3), and the certificate that it names.

use crate::asn1::{Field, Fields, INTEGER, OCTET_STRING, OID, SEQUENCE, SET, constructed, primitive};
use crate::failure::{Failure, Stage, require};
use crate::x509::Certificate;
use crate::x509::algorithm::{self, Scheme};
use crate::x509::name::Name;
use sequoia_openpgp::types::HashAlgorithm;
use std::collections::BTreeMap;
use std::fmt;

pub(super) const TST_INFO: &str = "1.2.840.113549.1.9.16.1.4";
const CONTENT_TYPE: &str = "1.2.840.113549.1.9.3";
const MESSAGE_DIGEST: &str = "1.2.840.113549.1.9.4";
const SIGNING_CERTIFICATE: &str = "1.2.840.113549.1.9.16.2.12";
const SIGNING_CERTIFICATE_V2: &str = "1.2.840.113549.1.9.16.2.47";

#[derive(Clone, Debug)]
pub(crate) struct Signer {
    /// Nothing signs this. The bindings are what counts.
    pub identifier: Identifier,
    pub hash: HashAlgorithm,
    pub scheme: Scheme,
    /// The signed attributes in the order in which they came, under the tag that is signed.
    pub attributes: Vec<u8>,
    pub message_digest: Vec<u8>,
    /// At least one.
    bindings: Vec<Binding>,
    pub signature: Vec<u8>,
}

#[derive(Clone, Debug)]
pub(crate) enum Identifier {
    Serial { issuer: Name, serial: Vec<u8> },
    Key(Vec<u8>),
}

/// An ESSCertID (RFC 2634, section 5.4.1) or an ESSCertIDv2 (RFC 5035, section 4).
#[derive(Clone, Debug)]
struct Binding {
    hash: HashAlgorithm,
    digest: Vec<u8>,
    identifier: Option<Identifier>,
}

/// The set of values of each attribute, by its type.
struct Attributes<'a>(BTreeMap<String, Field<'a>>);

impl Signer {
    pub fn read(info: Field<'_>) -> Result<Self, Failure> {
        let mut fields = info.fields();
        fields.take(INTEGER, "the signer's version")?;
        let identifier = Identifier::read(&mut fields)?;
        let hash = algorithm::hash(fields.take(SEQUENCE, "the signer's hash algorithm")?)?;
        let signed = fields.take(constructed(0), "the set of signed attributes")?;
        let scheme = Scheme::read_beside(fields.take(SEQUENCE, "the signature algorithm")?, hash)?;
        let signature = fields.take(OCTET_STRING, "the signature")?.value.to_vec();
        fields.optional(constructed(1), "the set of unsigned attributes")?;
        fields.end()?;

        // RFC 5652, sections 11.1 and 11.2.
        let attributes = Attributes::read(signed)?;
        let content_type = attributes.needed(CONTENT_TYPE, OID, "content type")?.oid()?;
        require!(content_type == TST_INFO, Formal, "attributes", "it is signed as {content_type}, not as a token");
        let message_digest = attributes.needed(MESSAGE_DIGEST, OCTET_STRING, "message digest")?.value.to_vec();
        let bindings = attributes.bindings()?;
        // RFC 5652, section 5.4.
        let attributes = [&[SET], &signed.whole[1..]].concat();
        Ok(Self { identifier, hash, scheme, attributes, message_digest, bindings, signature })
    }

    /// Whether the signed attributes name exactly this certificate.
    pub fn binds(&self, certificate: &Certificate) -> bool {
        self.bindings.iter().all(|binding| {
            algorithm::digest(binding.hash, certificate.der()).is_ok_and(|digest| digest == binding.digest)
                && binding.identifier.as_ref().is_none_or(|identifier| identifier.names(certificate))
        })
    }
}

impl<'a> Attributes<'a> {
    fn read(signed: Field<'a>) -> Result<Self, Failure> {
        let mut all = BTreeMap::new();
        for attribute in signed.fields().all(SEQUENCE, "a signed attribute")? {
            let mut fields = attribute.fields();
            let oid = fields.take(OID, "a signed attribute's type")?.oid()?;
            require!(!all.contains_key(&oid), Formal, "attributes", "the signed attribute {oid} comes twice");
            all.insert(oid, fields.last(SET, "a signed attribute's value")?);
        }
        Ok(Self(all))
    }

    /// Its one value.
    fn get(&self, oid: &str, tag: u8) -> Result<Option<Field<'a>>, Failure> {
        self.0.get(oid).map(|values| values.inner(tag)).transpose()
    }

    fn needed(&self, oid: &str, tag: u8, name: &str) -> Result<Field<'a>, Failure> {
        let missing = || Stage::Formal.fail("attributes", format!("the signed attributes lack the {name}"));
        self.get(oid, tag)?.ok_or_else(missing)
    }

    /// RFC 5816, section 2.2.1: either version, or both. SHA-1 only picks a certificate here, which
    /// must still be trusted and hold the key.
    fn bindings(&self) -> Result<Vec<Binding>, Failure> {
        let mut bindings = Vec::new();
        if let Some(attribute) = self.get(SIGNING_CERTIFICATE, SEQUENCE)? {
            bindings.push(Binding::read(first_certificate(attribute)?, HashAlgorithm::SHA1)?);
        }
        if let Some(attribute) = self.get(SIGNING_CERTIFICATE_V2, SEQUENCE)? {
            let mut fields = first_certificate(attribute)?;
            let hash = fields.optional(SEQUENCE, "the ESSCertID's hash algorithm")?.map(algorithm::hash).transpose()?;
            bindings.push(Binding::read(fields, hash.unwrap_or(HashAlgorithm::SHA256))?);
        }
        require!(!bindings.is_empty(), Formal, "signing-certificate", "the signed attributes name no certificate");
        Ok(bindings)
    }
}

/// RFC 2634, section 5.4: the first is the signer's.
fn first_certificate(attribute: Field<'_>) -> Result<Fields<'_>, Failure> {
    let list = attribute.fields().take(SEQUENCE, "the list of ESSCertIDs")?;
    Ok(list.fields().take(SEQUENCE, "the ESSCertID")?.fields())
}

impl Binding {
    fn read(mut fields: Fields<'_>, hash: HashAlgorithm) -> Result<Self, Failure> {
        let digest = fields.take(OCTET_STRING, "the ESSCertID's digest")?.value.to_vec();
        let mut identifier = None;
        if let Some(issuer_serial) = fields.optional(SEQUENCE, "the ESSCertID's issuer")? {
            let mut parts = issuer_serial.fields();
            let name = parts.take(SEQUENCE, "the ESSCertID's issuer")?.inner(constructed(4))?;
            let issuer = Name::read(name.inner(SEQUENCE)?);
            let serial = parts.take(INTEGER, "the ESSCertID's serial number")?.value.to_vec();
            identifier = Some(Identifier::Serial { issuer, serial });
        }
        fields.end()?;
        Ok(Self { hash, digest, identifier })
    }
}

impl Identifier {
    fn read(fields: &mut Fields<'_>) -> Result<Self, Failure> {
        if let Some(key) = fields.optional(primitive(0), "the signer's key identifier")? {
            return Ok(Self::Key(key.value.to_vec()));
        }
        let mut parts = fields.take(SEQUENCE, "the signer's identifier")?.fields();
        let issuer = Name::read(parts.take(SEQUENCE, "the signer's issuer")?);
        Ok(Self::Serial { issuer, serial: parts.last(INTEGER, "the signer's serial number")?.value.to_vec() })
    }

    pub fn names(&self, certificate: &Certificate) -> bool {
        match self {
            Self::Serial { issuer, serial } => *issuer == certificate.issuer && serial == certificate.serial(),
            Self::Key(key) => certificate.extensions.key_identifier.as_ref() == Some(key),
        }
    }
}

impl fmt::Display for Identifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial { issuer, serial } => write!(f, "number {} of {issuer}", hex::encode_upper(serial)),
            Self::Key(key) => write!(f, "with the key identifier {}", hex::encode_upper(key)),
        }
    }
}
