//! The verdict on a file, offline.

mod advice;
pub(crate) mod beside;
mod dossier;
pub(crate) mod folder;
pub(crate) mod names;

pub use advice::Advice;
pub use dossier::Dossier;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Progress;
use folder::{Folder, split};
use pgp_notary_api::evidence::unwrap_reply;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::path::Path;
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

impl Beside {
    pub(crate) fn of(verifier: &Verifier) -> Self {
        let wants_author = !verifier.signers.is_empty() || verifier.domain.is_some();
        if wants_author { Self::TimesAndSignatures } else { Self::Times }
    }

    pub(crate) fn suffixes(self) -> &'static [&'static str] {
        match self {
            Self::Times => &[],
            Self::TimesAndSignatures => &names::SIGNATURES,
        }
    }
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

    /// The verifier that [`verify`](Self::verify) uses: the [`authorities`](Self::authorities) and the added ones,
    /// those of [`trust_x509`](Self::trust_x509) or else the token keys that are pinned with them,
    /// the time now, and limits that suit one's own files. One that is kept learns of no later
    /// time or revocation. It has the [`policy`](Self::policy), and needs no authority if that needs witnesses.
    pub fn verifier(&self) -> Result<Verifier> {
        // Who names the authorities of tokens trusts no pin unasked, as with `--cert`.
        let is_only_x509 = self.trusted_x509.is_some() && self.trusted.is_none();
        let authorities = if is_only_x509 { Keyring::default() } else { self.believed_if_needed()? };
        let mut verifier = Verifier::new(authorities, time::now());
        verifier.x509 = match &self.trusted_x509 {
            Some(trust) => trust.clone(),
            None => self.pinned_token_keys(&verifier.authorities),
        };
        verifier.limits = local_limits();
        verifier.policy = self.policy.as_deref().cloned();
        Ok(verifier)
    }

    /// Where witnesses give the time, an authority's certificate can only add a note on the seal.
    fn believed_if_needed(&self) -> Result<Keyring> {
        match self.believed() {
            Err(error) if self.needs_witnesses() && !matches!(error, Error::BadAddress { .. }) => {
                if !matches!(error, Error::NoAuthority | Error::SeveralAuthorities | Error::NoHome) {
                    self.progress.tell(Progress::LeftOut(&error));
                }
                Ok(Keyring::default())
            }
            outcome => outcome,
        }
    }

    /// Like [`verify`](Self::verify), with a verifier that asks for more. If that has `signers`,
    /// `FILE.sig` and `FILE.asc` are evidence too.
    pub fn verify_with(&self, path: impl AsRef<Path>, verifier: &Verifier) -> Result<Verdict> {
        let path = path.as_ref();
        let file = self.progress.open(path)?;
        let (folder, name) = split(path);
        let folder = Folder::for_one(folder.into(), folder.into());
        let dossier =
            Dossier::beside(&folder, name, Beside::of(verifier)).without_damaged_messages(verifier).usable(self)?;
        let judge = || verifier.verify(file, &dossier.evidence).map_err(|error| unjudged(path, error));
        let mut verdict = files::unchanged(path, judge)?;
        dossier.settle(&mut verdict, verifier);
        Ok(verdict)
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
fn read_evidence(path: &Path) -> Result<Evidence> {
    let bytes = unwrap_reply(files::read(path)?);
    Evidence::read_within(&path.display().to_string(), bytes, &local_limits())
        .map_err(|cause| Error::UnreadableEvidence { path: path.into(), cause })
}

/// Why there is no verdict on the file at `path`.
pub(crate) fn unjudged(path: &Path, error: input::Error) -> Error {
    match error {
        input::Error::Io(cause) => files::Error::Read(path.into(), cause).into(),
        cause => Error::NoEvidence { path: path.into(), cause },
    }
}
