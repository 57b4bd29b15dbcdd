//! The certificate authorities that are trusted for https.

use crate::config::Config;
use crate::error::Result;
use crate::progress::Progress;
use pgp_notary_files::tls;
use std::path::Path;
use ureq::tls::{Certificate, RootCerts};

/// Those of the named file alone. Without one, the system's and those that the environment names.
pub(super) fn trusted(config: &Config) -> Result<RootCerts> {
    let mut roots = tls::roots(config.ca_file.as_deref())?;
    if config.ca_file.is_none() {
        // The system's have those of `SSL_CERT_FILE` already, but pass over a bad file in silence.
        for variable in ["CURL_CA_BUNDLE", "SSL_CERT_FILE"] {
            let Some(path) = std::env::var_os(variable).filter(|path| !path.is_empty()) else { continue };
            match tls::certificates(Path::new(&path)) {
                Ok(more) => roots.extend(more),
                Err(error) => config.progress.tell(Progress::LeftOut(&error.into())),
            }
        }
    }
    Ok(roots.iter().map(|root| Certificate::from_der(root).to_owned()).into())
}
