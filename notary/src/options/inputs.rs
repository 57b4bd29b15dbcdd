//! Signatures and certificates from the files that a command line names.

use crate::terminal::{note, streams};
use anyhow::{Context, Result, anyhow, ensure};
use pgp_notary_api::certificates::{Certificates, Unreadable};
use pgp_notary_client::unstable::local_limits;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Error, Keyring};
use tsa_core::input::{self, Input};
use tsa_core::signature::Signature;
use tsa_core::x509::{Bundle, Trust};

/// The authorities in the files of `--cert`.
pub struct Authorities {
    pub keyring: Keyring,
    pub x509: Trust,
}

/// The signatures in the file at `path`, which is called `name`.
pub fn signatures(path: &Path, name: &Path) -> Result<Input> {
    let name = name.display();
    let input = files::unchanged(path, || {
        input::read(streams::open(path)?, &local_limits()).with_context(|| name.to_string())
    })?;
    for (position, version) in &input.skipped {
        note!(
            "warning: {name}: the signature at position {position} has the unknown version {version}, and is skipped"
        );
    }
    Ok(input)
}

/// Writes a copy of that file in which each signature is what `replace` gives for it.
pub fn rewrite(path: &Path, name: &Path, output: &Path, replace: impl FnMut(&Signature) -> Signature) -> Result<()> {
    streams::create_with(output, |out| {
        input::rewrite(streams::open(path)?, out, &local_limits(), replace)
            .with_context(|| name.display().to_string())?;
        Ok(())
    })
}

/// A certificate of an unsupported version is left out with a warning.
pub fn certificates(paths: &[PathBuf]) -> Result<Certificates> {
    let mut named = Vec::new();
    for path in paths {
        named.push((path.display().to_string(), files::read(path)?));
    }
    openpgp_certificates(&named)
}

/// Each file holds OpenPGP certificates, or else X.509 certificates and CRLs.
pub fn authorities(paths: &[PathBuf]) -> Result<Authorities> {
    let mut x509 = Trust::default();
    let mut openpgp = Vec::new();
    for path in paths {
        let (name, bytes) = (path.display().to_string(), files::read(path)?);
        if !Bundle::is_bundle(&bytes) {
            openpgp.push((name, bytes));
        } else if Keyring::read(&bytes).is_ok() {
            note!(
                "warning: {name} is OpenPGP, so its X.509 certificates and CRLs are ignored: give them in a file of their own"
            );
            openpgp.push((name, bytes));
        } else {
            x509.add_bundle(bundle(path, &bytes)?);
        }
    }
    let certificates = openpgp_certificates(&openpgp).map_err(|error| match error.downcast_ref() {
        Some(Unreadable { cause: Error::NoCertificate, .. }) => anyhow!("{error}, and no X.509 one in PEM or DER"),
        _ => error,
    })?;
    Ok(Authorities { keyring: certificates.keyring, x509 })
}

/// Adds the CRLs in these files. A certificate beside them is not trusted.
pub fn add_crls(trust: &mut Trust, paths: &[PathBuf]) -> Result<()> {
    for path in paths {
        let bundle = bundle(path, &files::read(path)?)?;
        ensure!(!bundle.crls.is_empty(), "{} holds no CRL: certificates go with --cert", path.display());
        for crl in bundle.crls {
            trust.add_crl(crl);
        }
        for certificate in bundle.certificates {
            trust.add_certificate(certificate);
        }
    }
    Ok(())
}

fn bundle(path: &Path, bytes: &[u8]) -> Result<Bundle> {
    Bundle::read(bytes).map_err(|failure| anyhow!("{}: {}", path.display(), failure.reason))
}

fn openpgp_certificates(named: &[(String, Vec<u8>)]) -> Result<Certificates> {
    let certificates = Certificates::read(named)?;
    for key in &certificates.left_out {
        note!("warning: {}: {}", key.file, key.cause);
    }
    Ok(certificates)
}
