//! PEM files, and the roots that a TLS client trusts.

use crate::{Error, Result};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use std::path::Path;
use std::sync::Arc;

pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// The certificates in `ca`, or else the system's.
pub fn roots(ca: Option<&Path>) -> Result<Vec<CertificateDer<'static>>> {
    match ca {
        Some(path) => certificates(path),
        None => Ok(rustls_native_certs::load_native_certs().certs),
    }
}

pub fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let mut found = Vec::new();
    for certificate in CertificateDer::pem_slice_iter(&pem(path)?) {
        found.push(certificate.map_err(|cause| Error::NotPem(path.into(), cause))?);
    }
    if found.is_empty() {
        return Err(Error::NoCertificate(path.into()));
    }
    Ok(found)
}

/// A PEM file's text in UTF-8, however an editor saved it.
pub fn pem(path: &Path) -> Result<Vec<u8>> {
    Ok(tsa_core::input::decode_text(&crate::read(path)?).into_owned().into_bytes())
}
