//! The verdict on a file, offline.

use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::suffix::{BARE_TOKEN, CONFIRMATION, RECEIPT, TIMESTAMP, TOKEN};
use pgp_notary_api::evidence::unwrap_reply;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::evidence::{Evidence, Verdict, Verifier};
use tsa_core::input::{self, Limits};

/// Which of the files beside a document are its evidence.
#[derive(Clone, Copy, PartialEq)]
pub enum Beside {
    /// Its receipt, timestamp, confirmation and token.
    Times,
    /// Also `FILE.sig` and `FILE.asc`, with their own.
    TimesAndSignatures,
}

impl Config {
    /// Judges a file with the evidence that lies beside it or in it, as `pgp-notary verify` does.
    /// It contacts no server.
    ///
    /// **A verdict that is not valid is no error, and `valid` alone does not date the file.** The
    /// file existed by `time` only if `covers` is also [`Covers::File`](tsa_core::evidence::Covers).
    /// With nothing to judge, it fails with [`Error::NoEvidence`] or [`Error::UnreadableEvidence`].
    pub fn verify(&self, path: impl AsRef<Path>) -> Result<Verdict> {
        self.verify_with(path, &self.verifier()?)
    }

    /// The verifier that [`verify`](Self::verify) uses: the [`authorities`](Self::authorities),
    /// those of [`trust_x509`](Self::trust_x509) or else the token keys that are pinned with them,
    /// the time now, and limits that suit one's own files. One that is kept learns of no later
    /// time or revocation.
    pub fn verifier(&self) -> Result<Verifier> {
        // Who names the authorities of tokens trusts no pin unasked, as with `--cert`.
        let is_only_x509 = self.trusted_x509.is_some() && self.trusted.is_none();
        let authorities = if is_only_x509 { Keyring::default() } else { self.authorities()? };
        let mut verifier = Verifier::new(authorities, time::now());
        verifier.x509 = match &self.trusted_x509 {
            Some(trust) => trust.clone(),
            None => self.pinned_token_keys(&verifier.authorities),
        };
        verifier.limits = local_limits();
        Ok(verifier)
    }

    /// Like [`verify`](Self::verify), with a verifier that asks for more. If that has `signers`,
    /// `FILE.sig` and `FILE.asc` are evidence too.
    pub fn verify_with(&self, path: impl AsRef<Path>, verifier: &Verifier) -> Result<Verdict> {
        let path = path.as_ref();
        let file = self.progress.open(path)?;
        let wants_author = !verifier.signers.is_empty() || verifier.domain.is_some();
        let evidence =
            evidence_beside(self, path, if wants_author { Beside::TimesAndSignatures } else { Beside::Times })?;
        verifier.verify(file, &evidence).map_err(|error| match error {
            input::Error::Io(cause) => files::Error::Read(path.into(), cause).into(),
            cause => Error::NoEvidence { path: path.into(), cause },
        })
    }
}

/// The limits on a user's own machine, where a message may be as large as a disk image.
pub fn local_limits() -> Limits {
    let mut limits = Limits::default();
    limits.decompressed = 16 << 30;
    limits.cleartext = 256 << 20;
    limits
}

/// The evidence in one file.
pub fn read_evidence(path: &Path) -> Result<Evidence> {
    let bytes = unwrap_reply(files::read(path)?);
    Evidence::read_within(&path.display().to_string(), bytes, &local_limits())
        .map_err(|cause| Error::UnreadableEvidence { path: path.into(), cause })
}

/// One damaged file that was only found by its name must not hide the others, so it is an error
/// only if there are none.
pub fn evidence_beside(config: &Config, path: &Path, beside: Beside) -> Result<Vec<Evidence>> {
    let mut good = Vec::new();
    let mut bad = Vec::new();
    for candidate in names_beside(path, beside).iter().filter(|candidate| candidate.is_file()) {
        match read_evidence(candidate) {
            Ok(evidence) => good.push(evidence),
            Err(error) => bad.push(error),
        }
    }
    for error in bad {
        if good.is_empty() {
            return Err(error);
        }
        config.progress.tell(Progress::LeftOut(&error));
    }
    Ok(good)
}

fn names_beside(path: &Path, beside: Beside) -> Vec<PathBuf> {
    let mut signatures = Vec::new();
    if beside == Beside::TimesAndSignatures {
        signatures = vec![files::with_suffix(path, ".sig"), files::with_suffix(path, ".asc")];
    }
    let times = |path: &Path| {
        [RECEIPT, TIMESTAMP, CONFIRMATION, TOKEN, BARE_TOKEN].map(|suffix| files::with_suffix(path, suffix))
    };
    let mut names = signatures.clone();
    names.extend(times(path));
    for signature in &signatures {
        names.extend(times(signature));
    }
    names
}
