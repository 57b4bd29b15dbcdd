//! One authority's certificate.

use crate::error::{Error, Result};
use pgp_notary_api::certificates;
use std::collections::BTreeSet;
use tsa_core::certificate::{Certificate, Keyring};

/// A keyring of exactly one certificate.
#[derive(Clone)]
pub(crate) struct Authority(Keyring);

impl Authority {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let keyring = Keyring::read(bytes).ok()?;
        (keyring.certificates().len() == 1).then_some(Self(keyring))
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

    /// Takes in another copy of the same certificate.
    pub fn merge(&mut self, packets: &[u8]) -> Result<()> {
        let name = self.fingerprint();
        self.0.add(packets).map_err(|cause| Error::BadCertificate { name, cause })
    }
}

/// The logs that began after the log `origin`.
pub(crate) fn origins_after(authority: &Keyring, origin: &str) -> Vec<String> {
    certificates::origins(authority.keys()).into_iter().skip_while(|known| known != origin).skip(1).collect()
}

/// The logs that a certificate's bindings name.
pub(crate) fn origins(certificate: &Certificate) -> BTreeSet<String> {
    certificates::origins(certificate.keys()).into_iter().collect()
}
