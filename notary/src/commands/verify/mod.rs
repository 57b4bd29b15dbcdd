//! `verify`: the verdict on a file, or the state of many, offline.

mod explain;
mod many;
mod notes;
mod one;

use crate::exit;
use crate::options::selection::{Selection, parse_digest};
use crate::options::{inputs, policy, remote};
use anyhow::{Result, ensure};
use pgp_notary_api::time;
use pgp_notary_client::unstable::local_limits;
use pgp_notary_client::{Config, Error};
use pgp_notary_files as files;
use std::path::PathBuf;
use tsa_core::certificate::Keyring;
use tsa_core::digest::Digest;
use tsa_core::evidence::{Covers, Verifier};

/// Check the evidence of files and folders, offline
#[derive(clap::Args)]
pub struct Args {
    /// Documents, folders, signed messages, confirmed signatures, or a file's evidence; "-" is standard input
    #[arg(value_name = "FILE", required_unless_present_any = ["digest", "checksums"])]
    files: Vec<PathBuf>,
    /// Check the receipts or tokens of a digest, such as sha256:HEX, with no document
    #[arg(long, value_name = "DIGEST", value_parser = parse_digest, conflicts_with_all = ["checksums", "output", "signer", "domain"])]
    digest: Option<Digest>,
    /// A receipt, timestamp, confirmation, token or signature [default: those beside FILE, by name]
    #[arg(long, short, value_name = "FILE", conflicts_with = "evidence_dir")]
    evidence: Vec<PathBuf>,
    /// A trusted authority: its OpenPGP certificate, or for tokens its X.509 root or chain [default: the added ones, or else the only pinned one]
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// Take the time only from the witnesses of this policy; no certificate is needed then
    #[arg(long, value_name = "FILE", conflicts_with_all = ["signature_only", "domain"])]
    policy: Option<PathBuf>,
    /// A list of revoked X.509 certificates, to hold tokens to
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// Also trust the certificate that is pinned for this server, which is not contacted
    #[arg(long, value_name = "URL", env = remote::SERVER, hide_env_values = true, value_delimiter = ',')]
    server: Vec<String>,
    /// The certificate of a trusted author, whose signature is then required too
    #[arg(long, value_name = "FILE")]
    signer: Vec<PathBuf>,
    /// Check only the author's signature, and believe the time that it claims
    #[arg(long, requires = "signer")]
    signature_only: bool,
    /// Check an additional-data signature in this domain, such as audit-report@pgp-notary.invalid
    #[arg(long)]
    domain: Option<String>,
    /// What the time is to be about [default: file; signatures, if FILE holds nothing else]
    #[arg(long, conflicts_with_all = ["signature_only", "domain"])]
    subject: Option<Asked>,
    /// If the verdict is valid, write the data that it covers here; "-" is standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the verdict as JSON; for several files, a line for each
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    selection: Selection,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Asked {
    /// Every byte of FILE
    File,
    /// Only the signatures in FILE, and no text beside them
    Signatures,
}

/// Whom to trust and what to ask.
struct Question {
    verifier: Verifier,
    /// The error for a `--signer` file that names nobody, if that is to wait for the results.
    no_author: Option<anyhow::Error>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let inputs = [&self.evidence, &self.cert, &self.crl, &self.signer, &self.files].into_iter().flatten();
        ensure!(
            inputs.chain(&self.selection.checksums).filter(|path| files::is_standard(path)).count() <= 1,
            "only one of the files can be standard input"
        );
        let config = policy::apply(policy::read(self.policy.as_deref())?, remote::config(&self.server));
        match (&self.digest, &self.files[..], &self.selection.checksums) {
            (Some(digest), ..) => self.verify_digest(&config, digest),
            (None, [file], None) if files::is_standard(file) || !file.is_dir() => self.verify_one(&config, file),
            _ => self.verify_many(&config),
        }
    }

    fn question(&self, config: &Config) -> Result<Question> {
        let mut verifier = self.trusting(config)?;
        let signers = inputs::certificates(&self.signer)?;
        let no_author = signers.unusable_file().map(exit::invalid);
        verifier.signers = signers.keyring;
        verifier.signature_only = self.signature_only;
        verifier.domain = self.domain.clone();
        verifier.limits = local_limits();
        verifier.subject = self.subject.map(|asked| match asked {
            Asked::File => Covers::File,
            Asked::Signatures => Covers::Signatures,
        });
        // With no author at all this verdict cannot be valid, and its results say what is unsupported.
        let is_hopeless = self.signature_only && self.domain.is_none() && verifier.signers.is_empty();
        match no_author {
            Some(error) if !is_hopeless => Err(error),
            no_author => Ok(Question { verifier, no_author }),
        }
    }

    /// A verifier that knows the authorities and their revocations.
    fn trusting(&self, config: &Config) -> Result<Verifier> {
        let mut verifier =
            if self.cert.is_empty() { self.trusting_pins(config)? } else { self.trusting_files(config)? };
        inputs::add_crls(&mut verifier.x509, &self.crl)?;
        Ok(verifier)
    }

    fn trusting_files(&self, config: &Config) -> Result<Verifier> {
        let authorities = inputs::authorities(&self.cert)?;
        Ok(config.clone().trust(authorities.keyring).trust_x509(authorities.x509).verifier()?)
    }

    fn trusting_pins(&self, config: &Config) -> Result<Verifier> {
        let needs_none = self.signature_only || (self.domain.is_some() && !self.signer.is_empty());
        match config.verifier() {
            Ok(verifier) => Ok(verifier),
            Err(error @ Error::BadAddress { .. }) => Err(error.into()),
            Err(_) if needs_none => Ok(Verifier::new(Keyring::default(), time::now())),
            Err(error) => Err(error.into()),
        }
    }
}
