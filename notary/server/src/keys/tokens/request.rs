//! A token key's request for a certificate (RFC 2986). It is made with the key and kept, so that
//! no later command needs the key's device, or adds to a card's counter.

use super::writer::{self, Public};
use anyhow::Result;
use base64::prelude::*;
use rcgen::{CertificateParams, DistinguishedName, KeyUsagePurpose};
use sequoia_openpgp::crypto::Signer;
use tsa_core::certificate::PublicKey;

pub use x509_cert::name::Name;

/// What a key is to be called.
pub enum Subject {
    FromOrigin(String),
    Given(Name),
}

impl Subject {
    /// Fails for a name that no request could hold. Ask before a device is touched.
    pub fn given(name: Name) -> Result<Self> {
        writer::name(&name)?;
        Ok(Self::Given(name))
    }
}

pub fn fingerprint(key: &PublicKey) -> Result<String> {
    Ok(Public::of(key)?.fingerprint())
}

pub fn make(signer: &mut dyn Signer, subject: &Subject) -> Result<Vec<u8>> {
    let name = match subject {
        Subject::FromOrigin(origin) => Public::of(signer.public())?.name(origin, "timestamping"),
        Subject::Given(name) => writer::name(name)?,
    };
    Ok(writer::signed(signer, |key| profile(name).serialize_request(key))?.der().to_vec())
}

/// A request in PEM (RFC 7468, section 7).
pub fn to_pem(request: &[u8]) -> String {
    let lines: String = request.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN CERTIFICATE REQUEST-----\n{lines}-----END CERTIFICATE REQUEST-----\n")
}

/// What a request asks for, and our own root grants.
pub(super) fn profile(name: DistinguishedName) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = name;
    params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    params.custom_extensions = vec![writer::only_timestamping()];
    params
}
