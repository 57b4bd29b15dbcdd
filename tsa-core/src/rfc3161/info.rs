//! Reading a TSTInfo, which is what a token states (RFC 3161, section 2.4.2).

use crate::asn1::{BOOLEAN, Field, Fields, GENERALIZED_TIME, INTEGER, OCTET_STRING, OID, SEQUENCE};
use crate::asn1::{constructed, primitive};
use crate::failure::{Failure, Stage, require};
use crate::x509::name::Name;
use crate::x509::signed::Extension;
use crate::x509::{Certificate, algorithm};
use sequoia_openpgp::types::HashAlgorithm;
use std::time::Duration;

#[derive(Clone, Debug)]
pub(crate) struct Info {
    pub policy: String,
    pub hash: HashAlgorithm,
    pub imprint: Vec<u8>,
    pub serial: Vec<u8>,
    pub time: u64,
    pub accuracy: Option<Duration>,
    pub nonce: Option<Vec<u8>>,
    pub authority: Option<GeneralName>,
    pub unknown_critical: Option<String>,
}

/// RFC 5280, section 4.2.1.6.
#[derive(Clone, Debug)]
pub(crate) struct GeneralName {
    der: Vec<u8>,
    pub directory: Option<Name>,
}

impl Info {
    pub fn read(content: &[u8]) -> Result<Self, Failure> {
        let mut fields = Fields::new(content, "the token's content").last(SEQUENCE, "the token's content")?.fields();
        let version = fields.take(INTEGER, "the token's version")?.number()?;
        if version != 1 {
            return Err(Stage::Formal.unsupported(format!("a version {version} token")));
        }
        let policy = fields.take(OID, "the token's policy")?.oid()?;
        let mut message = fields.take(SEQUENCE, "the token's imprint")?.fields();
        let hash = algorithm::hash(message.take(SEQUENCE, "the imprint's hash algorithm")?)?;
        let imprint = message.last(OCTET_STRING, "the imprint's digest")?.value.to_vec();
        require!(
            hash.digest_size().is_ok_and(|size| size == imprint.len()),
            Formal,
            "malformed",
            "the imprint has {} bytes, which no {hash} digest has",
            imprint.len()
        );
        let serial = fields.take(INTEGER, "the token's serial number")?.value.to_vec();
        let time = fields.take(GENERALIZED_TIME, "the token's time")?.time()?;
        let accuracy = fields.optional(SEQUENCE, "the token's accuracy")?.map(accuracy).transpose()?;
        fields.optional(BOOLEAN, "the token's ordering")?;
        let nonce = fields.optional(INTEGER, "the token's nonce")?.map(|nonce| nonce.value.to_vec());
        let mut authority = None;
        if let Some(field) = fields.optional(constructed(0), "the authority's name")? {
            let mut inside = field.fields();
            authority = Some(GeneralName::read(inside.any("the authority's name")?)?);
            inside.end()?;
        }
        let mut unknown_critical = None;
        if let Some(list) = fields.optional(constructed(1), "the token's list of extensions")? {
            let critical = Extension::all_in(list)?.into_iter().find(|extension| extension.is_critical);
            unknown_critical = critical.map(|extension| extension.oid);
        }
        fields.end()?;
        Ok(Self { policy, hash, imprint, serial, time, accuracy, nonce, authority, unknown_critical })
    }
}

fn accuracy(field: Field<'_>) -> Result<Duration, Failure> {
    let mut fields = field.fields();
    let mut part = |tag| fields.optional(tag, "the token's accuracy")?.map_or(Ok(0), Field::number);
    let seconds = Duration::from_secs(part(INTEGER)?);
    let millis = Duration::from_millis(part(primitive(0))?);
    let micros = Duration::from_micros(part(primitive(1))?);
    fields.end()?;
    Ok(seconds.saturating_add(millis).saturating_add(micros))
}

impl GeneralName {
    pub fn read(field: Field<'_>) -> Result<Self, Failure> {
        let directory = if field.tag == constructed(4) { Some(Name::read(field.inner(SEQUENCE)?)) } else { None };
        Ok(Self { der: field.whole.to_vec(), directory })
    }

    /// Whether it is one of the certificate's subject names.
    pub fn names(&self, certificate: &Certificate) -> bool {
        self.directory.as_ref() == Some(&certificate.subject)
            || certificate.extensions.alternative_names.contains(&self.der)
    }
}
