//! One authority's certificate.

use crate::error::{Error, Result};
use pgp_notary_api::certificates;
use std::collections::BTreeSet;
use tsa_core::certificate::{Certificate, Key, Keyring};

/// A keyring of exactly one certificate.
#[derive(Clone)]
pub(crate) struct Authority(Keyring);

impl Authority {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let keyring = Keyring::read(bytes).ok()?;
        (keyring.certificates().len() == 1).then_some(Self(keyring))
    }

    /// The certificate with this primary key, without the others.
    pub fn among(keyring: &Keyring, fingerprint: &str) -> Option<Self> {
        let certificate = keyring.certificates().iter().find(|one| one.primary().fingerprint() == fingerprint)?;
        Self::read(&certificate.to_packets())
    }

    pub fn keyring(&self) -> &Keyring {
        &self.0
    }

    pub fn certificate(&self) -> &Certificate {
        &self.0.certificates()[0]
    }

    pub fn fingerprint(&self) -> String {
        self.certificate().primary().fingerprint()
    }

    pub fn key(&self, fingerprint: &str) -> Option<Key<'_>> {
        self.0.keys().find(|key| key.fingerprint() == fingerprint)
    }

    /// Takes in another copy of the same certificate.
    pub fn take_in(&mut self, other: &Self) -> Result<()> {
        other.add_to(&mut self.0)
    }

    pub fn add_to(&self, keyring: &mut Keyring) -> Result<()> {
        let name = self.fingerprint();
        keyring.add(&self.certificate().to_packets()).map_err(|cause| Error::BadCertificate { name, cause })
    }

    /// Whether it holds anything that a copy which it has taken in lacks. Their order may differ.
    pub fn is_more_than(&self, part: &Self) -> bool {
        self.certificate().to_packets().len() != part.certificate().to_packets().len()
    }

    /// The keys with a revocation that an older copy lacks.
    pub fn revoked_since(&self, old: &Self) -> Vec<String> {
        let is_new = |key: &Key<'_>| key.revocation() != old.key(&key.fingerprint()).and_then(|key| key.revocation());
        self.0.keys().filter(is_new).map(|key| key.fingerprint()).collect()
    }
}

/// Those of the primary keys.
pub(crate) fn fingerprints(keyring: &Keyring) -> Vec<String> {
    keyring.certificates().iter().map(|certificate| certificate.primary().fingerprint()).collect()
}

/// The logs that began after the log `origin`.
pub(crate) fn origins_after(authority: &Keyring, origin: &str) -> Vec<String> {
    certificates::origins(authority.keys()).into_iter().skip_while(|known| known != origin).skip(1).collect()
}

/// The logs that a certificate's bindings name.
pub(crate) fn origins(certificate: &Certificate) -> BTreeSet<String> {
    certificates::origins(certificate.keys()).into_iter().collect()
}
