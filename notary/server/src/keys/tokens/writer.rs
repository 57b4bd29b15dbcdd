//! Our keys and names, as rcgen takes them to write certificates, requests and CRLs.

use super::signing::{self, Scheme};
use anyhow::{Context, Result, bail, ensure};
use der::{Tag, Tagged};
use pgp_notary_api::roots::DIGITS_IN_NAME;
use rcgen::{CustomExtension, DistinguishedName, DnType, DnValue, KeyIdMethod, PublicKeyData, SignatureAlgorithm};
use sequoia_openpgp::crypto::Signer;
use std::cell::RefCell;
use time::OffsetDateTime;
use tsa_core::certificate::PublicKey;
use tsa_core::digest::Digest;
use x509_cert::name::Name;

/// The most characters in a common name (RFC 5280, appendix A.1).
const LONGEST_NAME: usize = 64;

pub struct Public {
    octets: Vec<u8>,
    scheme: Scheme,
}

/// rcgen's errors have no room for a device's, so that is kept here.
pub struct Signing<'a> {
    public: Public,
    signer: RefCell<&'a mut dyn Signer>,
    fault: RefCell<Option<anyhow::Error>>,
}

impl Public {
    pub fn of(key: &PublicKey) -> Result<Self> {
        Ok(Self { octets: signing::key_octets(key)?, scheme: Scheme::of(key)? })
    }

    /// The SHA-256 digest of its SubjectPublicKeyInfo.
    pub fn fingerprint(&self) -> String {
        hex::encode_upper(Digest::of(&self.subject_public_key_info()).as_bytes())
    }

    /// RFC 7093, section 2, the first method.
    pub fn identifier(&self) -> KeyIdMethod {
        KeyIdMethod::PreSpecified(Digest::of(&self.octets).as_bytes()[..20].into())
    }

    /// A name such as `notary.example.org root 1A2B3C4D`. Each key gets its own, because a name and
    /// a serial number must identify one token (RFC 3161, section 2.4.2), and indexes can repeat.
    pub fn name(&self, origin: &str, role: &str) -> DistinguishedName {
        let suffix = format!(" {role} {}", &self.fingerprint()[..DIGITS_IN_NAME]);
        let mut name = DistinguishedName::new();
        name.push(DnType::CommonName, origin.chars().take(LONGEST_NAME - suffix.len()).collect::<String>() + &suffix);
        name
    }
}

impl PublicKeyData for Public {
    fn der_bytes(&self) -> &[u8] {
        &self.octets
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        match self.scheme {
            Scheme::RsaSha256 => &rcgen::PKCS_RSA_SHA256,
            Scheme::P256Sha256 => &rcgen::PKCS_ECDSA_P256_SHA256,
            Scheme::P384Sha384 => &rcgen::PKCS_ECDSA_P384_SHA384,
        }
    }
}

impl PublicKeyData for Signing<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.public.der_bytes()
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.public.algorithm()
    }
}

impl rcgen::SigningKey for Signing<'_> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        signing::sign(&mut **self.signer.borrow_mut(), message).map_err(|fault| {
            self.fault.replace(Some(fault));
            rcgen::Error::RemoteKeyError
        })
    }
}

/// Lets `write` sign with `signer`.
pub fn signed<T>(signer: &mut dyn Signer, write: impl FnOnce(&Signing<'_>) -> Result<T, rcgen::Error>) -> Result<T> {
    let key = Signing { public: Public::of(signer.public())?, signer: RefCell::new(signer), fault: RefCell::default() };
    write(&key).map_err(|error| key.fault.take().unwrap_or_else(|| error.into()))
}

pub fn name(name: &Name) -> Result<DistinguishedName> {
    let mut written = DistinguishedName::new();
    for part in name.iter() {
        let kind = DnType::from_oid(&part.oid.arcs().map(u64::from).collect::<Vec<_>>());
        ensure!(written.get(&kind).is_none(), "the name {name} has one kind of part twice, which is not supported");
        let text = str::from_utf8(part.value.value()).ok().filter(|text| !text.is_empty());
        let text = text.with_context(|| format!("the name {name} has a part that is empty, or is not text"))?;
        let value = match part.value.tag() {
            Tag::PrintableString => DnValue::PrintableString(text.try_into()?),
            Tag::Ia5String => DnValue::Ia5String(text.try_into()?),
            Tag::Utf8String => DnValue::Utf8String(text.into()),
            other => bail!("the name {name} has a part of the type {other}, which is not supported"),
        };
        written.push(kind, value);
    }
    Ok(written)
}

/// The extended key usage timeStamping, critical and alone (RFC 3161, section 2.3). rcgen's own
/// is not critical.
pub fn only_timestamping() -> CustomExtension {
    let sequence_of_one_identifier = vec![0x30, 10, 0x06, 8, 0x2b, 6, 1, 5, 5, 7, 3, 8];
    let mut extension = CustomExtension::from_oid_content(&[2, 5, 29, 37], sequence_of_one_identifier);
    extension.set_criticality(true);
    extension
}

pub fn time(second: u64) -> Result<OffsetDateTime> {
    Ok(OffsetDateTime::from_unix_timestamp(second.try_into()?)?)
}
