//! `verify`: the verdict on a file, offline.

mod explain;

use crate::exit;
use crate::options::{inputs, remote};
use crate::terminal::{self, note, say, streams};
use anyhow::{Context, Result, anyhow, bail, ensure};
use pgp_notary_api::time;
use pgp_notary_client::suffix::{CONFIRMATION, RECEIPT, TIMESTAMP, TOKEN};
use pgp_notary_client::unstable::{self, Beside, local_limits};
use pgp_notary_client::{Config, Error};
use pgp_notary_files as files;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::evidence::{Covers, Evidence, Verdict, Verifier};
use tsa_core::input;

/// Check a file's evidence, offline
#[derive(clap::Args)]
pub struct Args {
    /// The document, a signed message or, for a confirmation, the signature; "-" is standard input
    file: PathBuf,
    /// A receipt, timestamp, confirmation, token or signature [default: those beside FILE, by name]
    #[arg(long, short, value_name = "FILE")]
    evidence: Vec<PathBuf>,
    /// A trusted authority: its OpenPGP certificate, or for tokens its X.509 root or chain [default: the pinned one, if there is just one]
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
    /// A list of revoked X.509 certificates, to hold tokens to
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// Trust the certificate that is pinned for this server, which is not contacted
    #[arg(long, value_name = "URL", env = "PGP_NOTARY_SERVER", value_delimiter = ',')]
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
    /// Print the verdict as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Asked {
    /// Every byte of FILE
    File,
    /// Only the signatures in FILE, and no text beside them
    Signatures,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.check_streams()?;
        let config = remote::config(&self.server);
        let file = streams::open(&self.file)?;
        let evidence = self.read_evidence(&config)?;
        let trusting = self.trusting(&config)?;
        let signers = inputs::certificates(&self.signer)?;
        let unusable = signers.unusable_file();
        let verifier = self.asking(trusting, signers.keyring);
        // With no author at all this verdict cannot be valid, and its results say what is unsupported.
        let is_hopeless = self.signature_only && self.domain.is_none() && verifier.signers.is_empty();
        if let Some(cause) = &unusable
            && !is_hopeless
        {
            return Err(exit::invalid(cause));
        }

        let verdict = match &self.output {
            Some(output) => self.verify_and_write(&verifier, file, &evidence, output)?,
            None => verifier.verify(file, &evidence).map_err(|error| self.unreadable(error))?,
        };
        self.print(&verdict)?;
        if let Some(cause) = unusable {
            return Err(exit::invalid(cause));
        }
        if let Some(reason) = verdict.reason {
            return Err(exit::invalid(format!("{} is not valid: {reason}", self.file.display())));
        }
        Ok(())
    }

    fn check_streams(&self) -> Result<()> {
        let inputs = self.evidence.iter().chain(&self.cert).chain(&self.crl).chain(&self.signer).chain([&self.file]);
        ensure!(
            inputs.filter(|path| files::is_standard(path)).count() <= 1,
            "only one of the files can be standard input"
        );
        ensure!(!(self.prints_data() && self.json), "--json and --output - both need standard output");
        if let Some(output) = &self.output
            && streams::ensure_free(output).is_err()
        {
            bail!("{} exists and is never overwritten: move it away or choose another name", output.display());
        }
        Ok(())
    }

    fn prints_data(&self) -> bool {
        self.output.as_deref().is_some_and(files::is_standard)
    }

    fn asking(&self, mut verifier: Verifier, signers: Keyring) -> Verifier {
        verifier.signers = signers;
        verifier.signature_only = self.signature_only;
        verifier.domain = self.domain.clone();
        verifier.limits = local_limits();
        verifier.subject = self.subject.map(|asked| match asked {
            Asked::File => Covers::File,
            Asked::Signatures => Covers::Signatures,
        });
        verifier
    }

    fn print(&self, verdict: &Verdict) -> Result<()> {
        if self.json {
            return terminal::json(verdict);
        }
        for line in self.explain(verdict) {
            if self.prints_data() { note!("{line}") } else { say!("{line}") }
        }
        Ok(())
    }

    /// Both passes read a private copy, so that what is written is what was judged.
    fn verify_and_write(
        &self,
        verifier: &Verifier,
        mut file: impl Read,
        evidence: &[Evidence],
        output: &Path,
    ) -> Result<Verdict> {
        let folder = if files::is_standard(output) { std::env::temp_dir() } else { files::parent(output).into() };
        let scratch =
            || tempfile::tempfile_in(&folder).with_context(|| format!("cannot write in {}", folder.display()));
        let (mut copy, mut data) = (scratch()?, scratch()?);
        io::copy(&mut file, &mut copy).with_context(|| format!("cannot copy {}", self.file.display()))?;
        let mut writer = io::BufWriter::new(&mut data);
        let verdict =
            verifier.verify_and_extract(copy, evidence, &mut writer).map_err(|error| self.unreadable(error))?;
        writer.into_inner().map_err(io::IntoInnerError::into_error)?.rewind()?;
        if verdict.valid {
            streams::create_with(output, |out| Ok(io::copy(&mut data, out).map(drop)?))?;
        }
        Ok(verdict)
    }

    fn unreadable(&self, error: input::Error) -> anyhow::Error {
        let name = self.file.display();
        match error {
            input::Error::Io(_) => anyhow::Error::new(error).context(format!("cannot read {name}")),
            input::Error::SeveralMessages => anyhow!("--output needs one message, but for {name}, {error}"),
            _ => anyhow!(
                "there is no evidence beside {name} ({name}{RECEIPT}, {TIMESTAMP}, {CONFIRMATION} or {TOKEN}), and {error}: name the evidence with --evidence"
            ),
        }
    }

    fn read_evidence(&self, config: &Config) -> Result<Vec<Evidence>> {
        if !self.evidence.is_empty() {
            return self.evidence.iter().map(|path| Ok(unstable::read_evidence(path)?)).collect();
        }
        if files::is_standard(&self.file) {
            return Ok(Vec::new());
        }
        let wants_author = !self.signer.is_empty() || self.domain.is_some();
        let beside = if wants_author { Beside::TimesAndSignatures } else { Beside::Times };
        Ok(unstable::evidence_beside(config, &self.file, beside)?)
    }

    /// A verifier that knows the authorities and their revocations.
    fn trusting(&self, config: &Config) -> Result<Verifier> {
        let mut verifier = if self.cert.is_empty() { self.trusting_pins(config)? } else { self.trusting_files()? };
        inputs::add_crls(&mut verifier.x509, &self.crl)?;
        Ok(verifier)
    }

    fn trusting_files(&self) -> Result<Verifier> {
        let authorities = inputs::authorities(&self.cert)?;
        let mut verifier = Verifier::new(authorities.keyring, time::now());
        verifier.x509 = authorities.x509;
        Ok(verifier)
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
