//! `verify`: the verdict on a file, offline.

use super::{CONFIRMATION, RECEIPT, TIMESTAMP, connection, pins};
use crate::terminal::{self, note, say};
use crate::{exit, files, when};
use anyhow::{Context, Result, bail, ensure};
use std::path::PathBuf;
use tsa_core::certificate::Keyring;
use tsa_core::evidence::{Evidence, Outcome, Subject, Verdict, Verifier};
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
    /// Print the verdict as JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let from_input = [&self.evidence, &self.cert, &self.signer]
            .into_iter()
            .flatten()
            .chain([&self.file])
            .filter(|path| files::is_standard(path));
        ensure!(from_input.count() <= 1, "only one of the files can be standard input");
        let file = files::open(&self.file)?;
        let read = |path: &PathBuf| {
            let name = path.display().to_string();
            Evidence::read_within(&name, super::unwrap_reply(files::read(path)?), &super::local_limits())
                .with_context(|| format!("{name} is no evidence"))
        };
        let evidence: Vec<_> = if self.evidence.is_empty() {
            // One damaged file that was only found by its name must not hide the others.
            let (good, bad): (Vec<_>, Vec<_>) = self.beside().iter().map(read).partition(Result::is_ok);
            if good.is_empty() {
                bad.into_iter().collect::<Result<_>>()?
            } else {
                bad.iter().filter_map(|outcome| outcome.as_ref().err()).for_each(|error| note!("warning: {error:#}"));
                good.into_iter().flatten().collect()
            }
        } else {
            self.evidence.iter().map(read).collect::<Result<_>>()?
        };

        let mut verifier = Verifier::new(self.authorities()?, when::now());
        verifier.signers = super::read_keyring(&self.signer)?;
        (verifier.signature_only, verifier.domain, verifier.limits) =
            (self.signature_only, self.domain.clone(), super::local_limits());
        // Without this, the author would silently not be asked for.
        ensure!(
            self.signer.is_empty() || self.signature_only || !verifier.signers.is_empty(),
            exit::invalid("the signer's certificate is unsupported")
        );
        let name = self.file.display();
        let verdict = match verifier.verify(file, &evidence) {
            Err(error @ input::Error::Io(_)) => return Err(error).context(format!("cannot read {name}")),
            Err(error) => bail!(
                "there is no evidence beside {name} ({name}{RECEIPT}, {TIMESTAMP} or {CONFIRMATION}), and {error}: name the evidence with --evidence"
            ),
            Ok(verdict) => verdict,
        };
        if self.json {
            terminal::json(&verdict)?;
        } else {
            self.explain(&verdict);
        }
        verdict.reason.map_or(Ok(()), |reason| Err(exit::invalid(format!("{name} is not valid: {reason}"))))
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
            return super::read_keyring(&self.cert);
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

    fn explain(&self, verdict: &Verdict) {
        verdict.results.iter().for_each(|result| say!("{}", describe(result)));
        verdict.notes.iter().for_each(|text| say!("note: {text}"));
        if !verdict.valid {
            return;
        }
        // A signature inside the file covers its message, and not the headers or text around that.
        let name = |result: &Outcome| {
            format!("{}{}", if result.source.is_none() { "the message in " } else { "" }, self.file.display())
        };
        let authors = verdict.results.iter().filter(|result| result.valid && result.claimed_time.is_some());
        if let Some(author) = authors.min_by_key(|result| result.time.unwrap_or(u64::MAX)) {
            let when = verdict
                .signed_by
                .map_or("nothing proves when".into(), |time| format!("the signature existed by {}", rfc3339(time)));
            say!("Valid: {} is signed by {}; {when}.", name(author), who(author));
        }
        if let Some(time) = verdict.time {
            let of_document = |result: &&Outcome| {
                result.subject == Some(Subject::Document) && result.time == Some(time) && result.claimed_time.is_none()
            };
            let widest = verdict.results.iter().filter(of_document).max_by_key(|result| result.source.is_some());
            let what = widest.map_or_else(|| format!("the signatures in {}", self.file.display()), name);
            say!("Valid: {what} existed by {}.", rfc3339(time));
        }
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
