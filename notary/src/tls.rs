//! TLS: the roots that clients trust, and the server's certificate.

use anyhow::{Context, Result, ensure};
use parking_lot::Mutex;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// The certificates in `ca`, or else the system's.
pub fn roots(ca: Option<&Path>) -> Result<Vec<CertificateDer<'static>>> {
    ca.map_or_else(|| Ok(rustls_native_certs::load_native_certs().certs), certificates)
}

pub fn server_config(certificate: &Path, key: &Path) -> Result<rustls::ServerConfig> {
    let files = [certificate.into(), key.into()];
    let current = Mutex::new((stamps(&files), load(&files)?));
    Ok(rustls::ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(Reloading { files, current })))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&pem(path)?).collect();
    let found = found.with_context(|| format!("{} is not PEM", path.display()))?;
    ensure!(!found.is_empty(), "{} holds no PEM certificate", path.display());
    Ok(found)
}

fn pem(path: &Path) -> Result<Vec<u8>> {
    Ok(tsa_core::input::decode_text(&crate::files::read(path)?).into_owned().into_bytes())
}

fn load([certificate, key]: &[PathBuf; 2]) -> Result<Arc<CertifiedKey>> {
    let secret = PrivateKeyDer::from_pem_slice(&pem(key)?)
        .with_context(|| format!("{} holds no PEM private key", key.display()))?;
    let pair = CertifiedKey::from_der(certificates(certificate)?, secret, &provider());
    Ok(Arc::new(pair.with_context(|| format!("{} is not the key of {}", key.display(), certificate.display()))?))
}

type Stamps = [Option<(u64, i64, i64)>; 2];

fn stamps(files: &[PathBuf; 2]) -> Stamps {
    files.each_ref().map(|path| path.metadata().ok().map(|file| (file.ino(), file.ctime(), file.ctime_nsec())))
}

/// Reads the files again at the first handshake after they change.
#[derive(Debug)]
struct Reloading {
    files: [PathBuf; 2],
    current: Mutex<(Stamps, Arc<CertifiedKey>)>,
}

impl ResolvesServerCert for Reloading {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let now = stamps(&self.files);
        let mut current = self.current.lock();
        if std::mem::replace(&mut current.0, now) != now {
            match load(&self.files) {
                Ok(pair) => current.1 = pair,
                Err(error) => tracing::warn!("keeping the old TLS certificate: {error:#}"),
            }
        }
        Some(current.1.clone())
    }
}
