//! The server's TLS certificate.

use anyhow::{Context, Result};
use parking_lot::Mutex;
use pgp_notary_files::tls;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub fn server_config(certificate: &Path, key: &Path) -> Result<rustls::ServerConfig> {
    let files = Files { certificate: certificate.into(), key: key.into() };
    let loaded = Mutex::new(Loaded { versions: files.versions(), pair: files.load()? });
    Ok(rustls::ServerConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_cert_resolver(Arc::new(Reloading { files, loaded })))
}

/// Reads the files again at the first handshake after they change.
#[derive(Debug)]
struct Reloading {
    files: Files,
    loaded: Mutex<Loaded>,
}

#[derive(Debug)]
struct Files {
    certificate: PathBuf,
    key: PathBuf,
}

#[derive(Debug)]
struct Loaded {
    /// Of the files as they were last tried, whether or not that worked.
    versions: [Option<Version>; 2],
    pair: Arc<CertifiedKey>,
}

/// It differs once a file has been written or replaced.
#[derive(Debug, PartialEq)]
struct Version {
    inode: u64,
    seconds: i64,
    nanoseconds: i64,
}

impl ResolvesServerCert for Reloading {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let versions = self.files.versions();
        let mut loaded = self.loaded.lock();
        if loaded.versions != versions {
            loaded.versions = versions;
            match self.files.load() {
                Ok(pair) => loaded.pair = pair,
                Err(error) => tracing::warn!("keeping the old TLS certificate: {error:#}"),
            }
        }
        Some(loaded.pair.clone())
    }
}

impl Files {
    fn load(&self) -> Result<Arc<CertifiedKey>> {
        let Self { certificate, key } = self;
        let secret = PrivateKeyDer::from_pem_slice(&tls::pem(key)?)
            .with_context(|| format!("{} holds no PEM private key", key.display()))?;
        let pair = CertifiedKey::from_der(tls::certificates(certificate)?, secret, &tls::provider())
            .with_context(|| format!("{} is not the key of {}", key.display(), certificate.display()))?;
        Ok(Arc::new(pair))
    }

    fn versions(&self) -> [Option<Version>; 2] {
        [version(&self.certificate), version(&self.key)]
    }
}

fn version(path: &Path) -> Option<Version> {
    let file = path.metadata().ok()?;
    Some(Version { inode: file.ino(), seconds: file.ctime(), nanoseconds: file.ctime_nsec() })
}
