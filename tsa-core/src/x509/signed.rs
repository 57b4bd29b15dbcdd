//! What certificates and CRLs share: a signed body, and extensions.

use super::Certificate;
use super::algorithm::Scheme;
use crate::asn1::{BIT_STRING, BOOLEAN, Field, Fields, OCTET_STRING, OID, SEQUENCE};
use crate::failure::{Failure, require};
use std::collections::BTreeSet;

/// A body as it was received, and its issuer's signature.
#[derive(Clone, Debug)]
pub(super) struct Signed {
    body: Vec<u8>,
    /// An unknown algorithm matters only once the signature does: a root's never does.
    pub scheme: Result<Scheme, Failure>,
    algorithm: Vec<u8>,
    signature: Vec<u8>,
}

impl Signed {
    /// Also gives the fields of the body.
    pub fn read<'a>(der: &'a [u8], name: &'static str) -> Result<(Self, Fields<'a>), Failure> {
        let mut fields = Fields::new(der, name).last(SEQUENCE, name)?.fields();
        let body = fields.take(SEQUENCE, "the signed part")?;
        let algorithm = fields.take(SEQUENCE, "the signature algorithm")?;
        let signature = fields.last(BIT_STRING, "the signature")?.octets()?.to_vec();
        let scheme = Scheme::read(algorithm);
        Ok((Self { body: body.whole.to_vec(), scheme, algorithm: algorithm.whole.to_vec(), signature }, body.fields()))
    }

    /// RFC 5280, sections 4.1.1.2 and 5.1.1.2: the body's next field repeats the algorithm.
    pub fn take_algorithm(&self, body: &mut Fields<'_>) -> Result<(), Failure> {
        let repeated = body.take(SEQUENCE, "the signature algorithm")?;
        require!(repeated.whole == self.algorithm, Formal, "malformed", "it names two signature algorithms");
        Ok(())
    }

    /// The mathematics alone.
    pub fn is_by(&self, issuer: &Certificate) -> Result<bool, Failure> {
        issuer.key()?.made(&self.signature, self.scheme.clone()?, &self.body)
    }
}

/// RFC 5280, section 4.1.2.9.
pub(crate) struct Extension<'a> {
    pub oid: String,
    pub is_critical: bool,
    value: Field<'a>,
}

impl<'a> Extension<'a> {
    /// Reads a list, in which none may come twice (RFC 5280, section 4.2).
    pub fn all_in(list: Field<'a>) -> Result<Vec<Self>, Failure> {
        let mut all = Vec::new();
        let mut seen = BTreeSet::new();
        for extension in list.fields().all(SEQUENCE, "an extension")? {
            let mut fields = extension.fields();
            let oid = fields.take(OID, "an extension's identifier")?.oid()?;
            let is_critical = match fields.optional(BOOLEAN, "an extension's critical flag")? {
                Some(flag) => flag.boolean()?,
                None => false,
            };
            require!(seen.insert(oid.clone()), Formal, "malformed", "the extension {oid} comes twice");
            all.push(Self { oid, is_critical, value: fields.last(OCTET_STRING, "an extension's value")? });
        }
        Ok(all)
    }

    pub fn value(&self, tag: u8) -> Result<Field<'a>, Failure> {
        self.value.inner(tag)
    }
}
