//! The reply that holds a token (RFC 3161, section 2.4.2), as CMS SignedData (RFC 5652, section 5).

use super::encode::{CONSTRUCTED_0, INTEGER, OCTET_STRING, OID, PRIMITIVE_0, SET, integer, sequence, set_of, value};
use super::oid::Oid;
use super::request::{self, Request};
use anyhow::{Context, Result};
use aws_lc_rs::digest;
use der::asn1::{GeneralizedTime, ObjectIdentifier};
use der::{Decode, Encode};
use pgp_notary_log::Serial;
use std::time::Duration;
use tsa_core::digest::Algorithm;
use tsa_core::x509::Certificate;

const SIGNED_DATA: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.7.2");
const TST_INFO: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.1.4");
const CONTENT_TYPE: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.3");
const MESSAGE_DIGEST: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.4");
const SIGNING_CERTIFICATE_V2: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.2.840.113549.1.9.16.2.47");

const VERSION_1: &[u8] = &[INTEGER, 1, 1];
/// SignedData has it when its content is not plain data.
const VERSION_3: &[u8] = &[INTEGER, 1, 3];
/// A PKIStatusInfo.
const GRANTED: &[u8] = &[0x30, 3, INTEGER, 1, 0];

/// What all the tokens of an authority say.
pub struct Terms {
    /// For a request that names none.
    policy: Vec<u8>,
    accuracy: Vec<u8>,
}

/// What all the tokens of one key and chain share, in DER.
pub struct Profile {
    hash: &'static digest::Algorithm,
    hash_identifier: Vec<u8>,
    signature_identifier: Vec<u8>,
    /// The leaf's issuer and serial number.
    signer: Vec<u8>,
    /// The leaf and any intermediates.
    certificates: Vec<u8>,
    content_type: Vec<u8>,
    signing_certificate: Vec<u8>,
}

impl Terms {
    pub fn new(policy: &Oid, clock_accuracy_ms: u32) -> Self {
        // A token's time is cut off at the second.
        let seconds = integer(INTEGER, i128::from(clock_accuracy_ms / 1000) + 1);
        let accuracy = match clock_accuracy_ms % 1000 {
            0 => sequence(&[&seconds]),
            millis => sequence(&[&seconds, &integer(PRIMITIVE_0, millis.into())]),
        };
        Self { policy: policy.to_der(), accuracy }
    }

    /// The TSTInfo. The caller has checked the request's policy.
    fn info(&self, request: &Request, serial: Serial) -> Result<Vec<u8>> {
        let asked = request.policy.as_ref().map(Oid::to_der);
        Ok(sequence(&[
            VERSION_1,
            asked.as_ref().unwrap_or(&self.policy),
            &request.imprint,
            &integer(INTEGER, serial.index().into()),
            &generalized_time(serial.second())?,
            &self.accuracy,
            request.nonce.as_deref().unwrap_or_default(),
        ]))
    }
}

impl Profile {
    /// `chain` has the leaf first and the root last. `signature_identifier` is an AlgorithmIdentifier.
    pub fn new(chain: &[Certificate], hash: Algorithm, signature_identifier: Vec<u8>) -> Result<Self> {
        let leaf = chain.first().context("it has no certificate")?.der();
        let parsed = x509_cert::Certificate::from_der(leaf)?;
        let signed = parsed.tbs_certificate();
        let below_root = &chain[..(chain.len() - 1).max(1)];
        // RFC 5816: a list of one ESSCertIDv2, whose hash is SHA-256 by default.
        let leaf_id = sequence(&[&value(OCTET_STRING, &[digest::digest(&digest::SHA256, leaf).as_ref()])]);
        Ok(Self {
            hash: match hash {
                Algorithm::Sha256 => &digest::SHA256,
                Algorithm::Sha384 => &digest::SHA384,
                _ => &digest::SHA512,
            },
            hash_identifier: request::algorithm_identifier(hash),
            signature_identifier,
            signer: sequence(&[&signed.issuer().to_der()?, &signed.serial_number().to_der()?]),
            certificates: set_of(CONSTRUCTED_0, &mut below_root.iter().map(Certificate::der).collect::<Vec<_>>()),
            content_type: attribute(&CONTENT_TYPE, &oid(&TST_INFO)),
            signing_certificate: attribute(&SIGNING_CERTIFICATE_V2, &sequence(&[&sequence(&[&leaf_id])])),
        })
    }

    /// The TimeStampResp for a request that is logged. `sign` signs a message with this profile's key.
    pub fn grant(
        &self,
        terms: &Terms,
        request: &Request,
        serial: Serial,
        sign: impl FnOnce(&[u8]) -> Result<Vec<u8>>,
    ) -> Result<Vec<u8>> {
        let info = terms.info(request, serial)?;
        let signer_info = self.signer_info(&info, sign)?;
        let content = sequence(&[&oid(&TST_INFO), &value(CONSTRUCTED_0, &[&value(OCTET_STRING, &[&info])])]);
        let signed_data = sequence(&[
            VERSION_3,
            &value(SET, &[&self.hash_identifier]),
            &content,
            if request.wants_certificates { &self.certificates } else { &[] },
            &value(SET, &[&signer_info]),
        ]);
        let token = sequence(&[&oid(&SIGNED_DATA), &value(CONSTRUCTED_0, &[&signed_data])]);
        Ok(sequence(&[GRANTED, &token]))
    }

    fn signer_info(&self, info: &[u8], sign: impl FnOnce(&[u8]) -> Result<Vec<u8>>) -> Result<Vec<u8>> {
        let hashed = value(OCTET_STRING, &[digest::digest(self.hash, info).as_ref()]);
        let message_digest = attribute(&MESSAGE_DIGEST, &hashed);
        let mut attributes = [&self.content_type[..], &message_digest, &self.signing_certificate];
        // RFC 5652, section 5.4: they are signed as a SET, and sent under another tag.
        let signature = sign(&set_of(SET, &mut attributes))?;
        Ok(sequence(&[
            VERSION_1,
            &self.signer,
            &self.hash_identifier,
            &set_of(CONSTRUCTED_0, &mut attributes),
            &self.signature_identifier,
            &value(OCTET_STRING, &[&signature]),
        ]))
    }
}

fn oid(identifier: &ObjectIdentifier) -> Vec<u8> {
    value(OID, &[identifier.as_bytes()])
}

fn attribute(kind: &ObjectIdentifier, only_value: &[u8]) -> Vec<u8> {
    sequence(&[&oid(kind), &value(SET, &[only_value])])
}

fn generalized_time(second: u64) -> der::Result<Vec<u8>> {
    GeneralizedTime::from_unix_duration(Duration::from_secs(second))?.to_der()
}
