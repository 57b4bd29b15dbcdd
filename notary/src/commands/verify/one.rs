//! The verdict on one file or one digest.

use super::{Args, Question};
use crate::exit;
use crate::terminal::{self, note, say, streams};
use anyhow::{Context, Result, anyhow, bail, ensure};
use pgp_notary_client::Config;
use pgp_notary_client::archive::unstable::Single;
use pgp_notary_client::suffix::{CONFIRMATION, RECEIPT, TIMESTAMP, TOKEN};
use pgp_notary_client::unstable::Beside;
use pgp_notary_files as files;
use std::io::{self, Seek};
use std::path::Path;
use tsa_core::digest::Digest;
use tsa_core::evidence::{Verdict, Verifier};
use tsa_core::input;

impl Args {
    pub(super) fn verify_one(&self, config: &Config, named: &Path) -> Result<()> {
        self.check_output()?;
        streams::ensure_readable(named)?;
        let Question { verifier, no_author } = self.question(config)?;
        let single = self.gather(config, named, &verifier)?;
        let file = &single.dossier.file;
        if file != named {
            note!("{} is evidence for {}, which is what is checked", named.display(), file.display());
        }

        let judged = self.judge(&verifier, &single);
        let advice = single.advice(judged.as_ref().ok(), &verifier);
        let mut advice: Vec<_> = advice.iter().filter_map(|advice| self.word(advice)).collect();
        if let Some(absent) = &single.absent {
            advice.push(format!(
                "it is evidence for {}, which is not here: run `verify DOCUMENT --evidence {}`",
                absent.display(),
                named.display()
            ));
        }
        let mut verdict = judged.inspect_err(|_| advise(&advice))?;
        single.dossier.settle(&mut verdict, &verifier);
        if verdict.valid {
            advise(&advice);
        } else {
            verdict.notes.extend(advice);
        }
        self.print(&verdict, file)?;
        no_author.map_or_else(|| conclude(verdict, file), Err)
    }

    /// With no document to name, FILE can only be evidence.
    pub(super) fn verify_digest(&self, config: &Config, digest: &Digest) -> Result<()> {
        ensure!(
            self.files.is_empty() || self.evidence.is_empty(),
            "--digest stands for the document: name only its evidence"
        );
        let evidence = [&self.files[..], &self.evidence].concat();
        ensure!(!evidence.is_empty(), "a digest has no evidence beside it: name that with --evidence");
        let name = digest.to_string();
        let single = Single::named(Path::new("-"), &evidence)?;
        let verifier = self.question(config)?.verifier;
        let mut verdict = verifier.verify_digest(digest, &single.dossier.evidence);
        let advice = single.advice(Some(&verdict), &verifier);
        verdict.notes.extend(advice.iter().filter_map(|advice| self.word(advice)));
        self.print(&verdict, Path::new(&name))?;
        conclude(verdict, Path::new(&name))
    }

    fn check_output(&self) -> Result<()> {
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

    fn gather(&self, config: &Config, file: &Path, verifier: &Verifier) -> Result<Single> {
        if !self.evidence.is_empty() || files::is_standard(file) {
            return Ok(Single::named(file, &self.evidence)?);
        }
        let wants_author = !self.signer.is_empty() || self.domain.is_some();
        let beside = if wants_author { Beside::TimesAndSignatures } else { Beside::Times };
        Ok(Single::find(config, self.selection.archive([]), file, beside, verifier)?)
    }

    fn judge(&self, verifier: &Verifier, single: &Single) -> Result<Verdict> {
        let path = &single.dossier.file;
        if let Some(output) = &self.output {
            return verify_and_write(verifier, single, output);
        }
        let verify = |file| verifier.verify(file, &single.dossier.evidence).map_err(|error| unreadable(single, error));
        files::unchanged(path, || verify(streams::open(path)?))
    }

    fn print(&self, verdict: &Verdict, file: &Path) -> Result<()> {
        if self.json {
            return terminal::json(verdict);
        }
        for line in self.explain(verdict, file) {
            if self.prints_data() { note!("{line}") } else { say!("{line}") }
        }
        Ok(())
    }
}

/// Both passes read a private copy, so that what is written is what was judged.
fn verify_and_write(verifier: &Verifier, single: &Single, output: &Path) -> Result<Verdict> {
    let (path, evidence) = (&single.dossier.file, &single.dossier.evidence);
    let folder = if files::is_standard(output) { std::env::temp_dir() } else { files::parent(output).into() };
    let scratch = || tempfile::tempfile_in(&folder).with_context(|| format!("cannot write in {}", folder.display()));
    let (mut copy, mut data) = (scratch()?, scratch()?);
    files::unchanged(path, || {
        io::copy(&mut streams::open(path)?, &mut copy).with_context(|| format!("cannot copy {}", path.display()))
    })?;
    let mut writer = io::BufWriter::new(&mut data);
    let verdict =
        verifier.verify_and_extract(copy, evidence, &mut writer).map_err(|error| unreadable(single, error))?;
    writer.into_inner().map_err(io::IntoInnerError::into_error)?.rewind()?;
    if verdict.valid {
        streams::create_with(output, |out| Ok(io::copy(&mut data, out).map(drop)?))?;
    }
    Ok(verdict)
}

fn unreadable(single: &Single, error: input::Error) -> anyhow::Error {
    let name = single.dossier.file.display();
    match error {
        input::Error::Io(_) => anyhow::Error::new(error).context(format!("cannot read {name}")),
        input::Error::SeveralMessages => anyhow!("--output needs one message, but for {name}, {error}"),
        _ => anyhow!(
            "there is no evidence beside {name} ({name}{RECEIPT}, {TIMESTAMP}, {CONFIRMATION} or {TOKEN}), and {error}: name the evidence with --evidence"
        ),
    }
}

fn advise(advice: &[String]) {
    for line in advice {
        note!("note: {line}");
    }
}

fn conclude(verdict: Verdict, file: &Path) -> Result<()> {
    match verdict.reason {
        Some(reason) => Err(exit::invalid(format!("{} is not valid: {reason}", file.display()))),
        None => Ok(()),
    }
}
