//! `verify`: the verdict on a file, offline.

use crate::client::{CONFIRMATION, RECEIPT, TIMESTAMP, connection, pins};
use crate::exit;
use crate::terminal::{self, note, say, streams};
use anyhow::{Context, Result, anyhow, ensure};
use pgp_notary_api::evidence::unwrap_reply;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::evidence::{Covers, Evidence, Kind, Outcome, Signed, Subject, Verdict, Verifier};
use tsa_core::input;
use tsa_core::time::rfc3339;

/// Check a file's evidence, offline
#[derive(clap::Args)]
pub struct Args {
    /// The document, a signed message or, for a confirmation, the signature; "-" is standard input
    file: PathBuf,
    /// A receipt, timestamp, confirmation or signature [default: those beside FILE, by name]
    #[arg(long, short, value_name = "FILE")]
    evidence: Vec<PathBuf>,
    /// The certificate of a trusted authority [default: the pinned one, if there is just one]
    #[arg(long, value_name = "FILE")]
    cert: Vec<PathBuf>,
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
        let from_input = [&self.evidence, &self.cert, &self.signer]
            .into_iter()
            .flatten()
            .chain([&self.file])
            .filter(|path| files::is_standard(path));
        ensure!(from_input.count() <= 1, "only one of the files can be standard input");
        let data_is_printed = self.output.as_deref().is_some_and(files::is_standard);
        ensure!(!(data_is_printed && self.json), "--json and --output - both need standard output");
        if let Some(output) = &self.output {
            ensure!(
                data_is_printed || output.symlink_metadata().is_err(),
                "{} exists and is never overwritten: move it away or choose another name",
                output.display()
            );
        }
        let file = streams::open(&self.file)?;
        let evidence = self.read_evidence()?;
        let mut verifier = Verifier::new(self.authorities()?, time::now());
        let signers = crate::client::read_certificates(&self.signer)?;
        let unusable = signers.unusable_file().map(exit::invalid);
        verifier.signers = signers.keyring;
        verifier.signature_only = self.signature_only;
        verifier.domain = self.domain.clone();
        verifier.limits = crate::client::local_limits();
        verifier.subject = self.subject.map(|asked| match asked {
            Asked::File => Covers::File,
            Asked::Signatures => Covers::Signatures,
        });
        // With no author at all this verdict cannot be valid, and its results say what is unsupported.
        let is_hopeless = self.signature_only && self.domain.is_none() && verifier.signers.is_empty();
        let unusable = match unusable {
            Some(error) if !is_hopeless => return Err(error),
            other => other,
        };

        let verdict = match &self.output {
            Some(output) => self.verify_and_write(&verifier, file, &evidence, output)?,
            None => verifier.verify(file, &evidence).map_err(|error| self.unreadable(error))?,
        };
        if self.json {
            terminal::json(&verdict)?;
        } else if data_is_printed {
            self.explain(&verdict).iter().for_each(|line| note!("{line}"));
        } else {
            self.explain(&verdict).iter().for_each(|line| say!("{line}"));
        }
        match (unusable, verdict.reason) {
            (Some(error), _) => Err(error),
            (None, Some(reason)) => Err(exit::invalid(format!("{} is not valid: {reason}", self.file.display()))),
            (None, None) => Ok(()),
        }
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
                "there is no evidence beside {name} ({name}{RECEIPT}, {TIMESTAMP} or {CONFIRMATION}), and {error}: name the evidence with --evidence"
            ),
        }
    }

    fn read_evidence(&self) -> Result<Vec<Evidence>> {
        let read = |path: &PathBuf| {
            let name = path.display().to_string();
            Evidence::read_within(&name, unwrap_reply(files::read(path)?), &crate::client::local_limits())
                .with_context(|| format!("{name} is no evidence"))
        };
        if !self.evidence.is_empty() {
            return self.evidence.iter().map(read).collect();
        }
        // One damaged file that was only found by its name must not hide the others.
        let (good, bad): (Vec<_>, Vec<_>) = self.beside().iter().map(read).partition(Result::is_ok);
        if good.is_empty() {
            return bad.into_iter().collect();
        }
        bad.iter().filter_map(|outcome| outcome.as_ref().err()).for_each(|error| note!("warning: {error:#}"));
        good.into_iter().collect()
    }

    fn beside(&self) -> Vec<PathBuf> {
        if files::is_standard(&self.file) {
            return Vec::new();
        }
        let signatures: &[&str] = if self.signer.is_empty() && self.domain.is_none() { &[] } else { &[".sig", ".asc"] };
        let signatures: Vec<_> = signatures.iter().map(|suffix| files::with_suffix(&self.file, suffix)).collect();
        let dated = [&self.file]
            .into_iter()
            .chain(&signatures)
            .flat_map(|path| [RECEIPT, TIMESTAMP, CONFIRMATION].map(|suffix| files::with_suffix(path, suffix)));
        signatures.iter().cloned().chain(dated).filter(|path| path.is_file()).collect()
    }

    fn authorities(&self) -> Result<Keyring> {
        if !self.cert.is_empty() {
            return crate::client::read_keyring(&self.cert);
        }
        let optional = self.signature_only || self.domain.is_some() && !self.signer.is_empty();
        let pinned =
            match if self.server.is_empty() { pins::only() } else { pins::of(&connection::normal(&self.server)?) } {
                Err(_) if optional => Keyring::default(),
                other => other?,
            };
        ensure!(
            optional || !pinned.is_empty(),
            "no authority is trusted: name its certificate with --cert FILE (a server has it at /v1/certificate)"
        );
        Ok(pinned)
    }

    /// The verdict in lines for a person.
    fn explain(&self, verdict: &Verdict) -> Vec<String> {
        let mut lines: Vec<_> = verdict.results.iter().map(describe).collect();
        lines.extend(verdict.notes.iter().map(|text| format!("note: {text}")));
        if !verdict.valid {
            return lines;
        }
        let name = self.file.display();
        let kind = if self.domain.is_some() { Kind::AdditionalData } else { Kind::Signature };
        // A signature inside the file covers its message, and not the headers or text around that.
        let is_whole = verdict.signed == Some(Signed::File);
        let good = verdict.results.iter().filter(|result| result.valid && result.kind == kind);
        let authors: Vec<_> = good.filter(|result| result.source.is_some() == is_whole).collect();
        if let Some(author) = authors.iter().find(|result| result.time == verdict.signed_by) {
            let part = if is_whole {
                ""
            } else if authors.iter().all(|other| other.certificate == author.certificate) {
                "the message in "
            } else {
                "a message in "
            };
            let when = verdict
                .signed_by
                .map_or("nothing proves when".into(), |time| format!("the signature existed by {}", rfc3339(time)));
            lines.push(format!("Valid: {part}{name} is signed by {}; {when}.", who(author)));
        }
        if let Some(time) = verdict.time {
            let part = if verdict.covers == Some(Covers::File) { "" } else { "the signatures in " };
            lines.push(format!("Valid: {part}{name} existed by {}.", rfc3339(time)));
        }
        lines
    }
}

fn describe(result: &Outcome) -> String {
    let kind = serde_json::json!(result.kind).as_str().unwrap_or_default().to_string();
    let about = if result.subject == Some(Subject::Signature) { " of a signature" } else { "" };
    let source = result.source.as_ref().map(|source| format!(" in {source}")).unwrap_or_default();
    match &result.failure {
        Some(failure) => {
            let word = if failure.rule == "unsupported" { "unknown" } else { "BAD" };
            let mathematics =
                if result.cryptographic == Some("good") { "it is cryptographically good, but " } else { "" };
            format!("{word} {kind}{source}: {mathematics}{failure}")
        }
        None => {
            let time = result
                .claimed_time
                .map(|time| format!("which claims {}", rfc3339(time)))
                .or(result.time.map(|time| format!("at {}", rfc3339(time))));
            format!("good {kind}{about}{source}: by {}, {}", who(result), time.unwrap_or_default())
        }
    }
}

fn who(result: &Outcome) -> String {
    format!(
        "{} ({})",
        result.user_id.as_deref().unwrap_or("a key with no name"),
        result.certificate.as_deref().unwrap_or_default()
    )
}
