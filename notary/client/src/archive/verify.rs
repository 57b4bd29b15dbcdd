//! The state of each file of an archive, offline.

use super::need::needs_document;
use super::plan::Plan;
use super::select::Archive;
use super::walk::{Entry, Purpose, Role};
use super::workers::{self, Meter};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::verify::folder::split;
use crate::verify::names;
use crate::verify::{Advice, Beside, Dossier, unjudged};
use pgp_notary_files as files;
use std::collections::HashSet;
use std::ffi::OsStr;
use std::fmt;
use std::path::{Path, PathBuf};
use tsa_core::digest::Digest;
use tsa_core::evidence::{Batch, Covers, Kind, Verdict, Verifier};

/// What a verdict means for a file in an archive. Its text is its name in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// The verdict is valid.
    Good,
    /// Its evidence, or its line in a checksum list, is for other bytes.
    Changed,
    /// It has no evidence.
    Unstamped,
    /// Its evidence is not valid for another reason, or something cannot be read.
    Bad,
    /// It is not there.
    Missing,
}

/// The result for one file.
#[derive(Debug)]
#[non_exhaustive]
pub struct Checked {
    /// The file, or a folder that cannot be listed.
    pub file: PathBuf,
    /// The verdict in a word.
    pub state: State,
    /// It is valid just if the state is good, and otherwise has a reason.
    pub verdict: Verdict,
    /// For a file that is not good.
    pub advice: Vec<Advice>,
}

/// How many files are in each [`State`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is named after its state")]
pub struct Counts {
    pub good: u64,
    pub changed: u64,
    pub unstamped: u64,
    pub bad: u64,
    pub missing: u64,
    /// The good ones of a list none of whose files is here, so that only their digests were judged.
    pub only_listed: u64,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl Counts {
    /// Whether no file is in another state. That holds for an archive with no file too.
    pub fn are_all_good(&self) -> bool {
        self.changed + self.unstamped + self.bad + self.missing == 0
    }

    fn add(&mut self, state: State) {
        *match state {
            State::Good => &mut self.good,
            State::Changed => &mut self.changed,
            State::Unstamped => &mut self.unstamped,
            State::Bad => &mut self.bad,
            State::Missing => &mut self.missing,
        } += 1;
    }
}

impl Config {
    /// Judges each file as [`verify_with`](Self::verify_with) does, on all cores, and calls `each`
    /// in order. A path can also name evidence, which then stands for its file.
    ///
    /// **A file that is not good does not fail the call**, so look at [`Counts::are_all_good`].
    pub fn verify_archive(
        &self,
        archive: &Archive,
        verifier: &Verifier,
        mut each: impl FnMut(Checked),
    ) -> Result<Counts> {
        let beside = Beside::of(verifier);
        let plan = Plan::new(self, archive, Purpose::Verify(beside))?;
        let named = plan.entries.iter().filter(|entry| matches!(entry.role, Role::Named));
        let named = named.map(Entry::identity).collect();
        let judge = Judge { batch: verifier.batch(), beside, named, has_bare_lists: plan.has_bare_lists };
        let mut counts = Counts::default();
        for (path, why) in &plan.passed_over {
            self.progress.tell(Progress::PassedOver { path, why: *why });
        }
        for (folder, error) in &plan.unlisted {
            counts.add(State::Bad);
            each(judge.without_verdict(folder, State::Bad, with_causes(error)));
        }
        let take = |entry: &Entry, checked: Option<Checked>| {
            let Some(checked) = checked else { return Ok(()) };
            counts.add(checked.state);
            let is_only_listed = plan.has_bare_lists && entry.digest().is_some() && checked.state == State::Good;
            counts.only_listed += u64::from(is_only_listed);
            each(checked);
            Ok(())
        };
        workers::run(&plan.entries, &self.progress, |entry, meter| judge.check(entry, meter), take)?;
        Ok(counts)
    }
}

struct Judge<'a> {
    batch: Batch<'a>,
    beside: Beside,
    named: HashSet<(&'a Path, &'a OsStr)>,
    has_bare_lists: bool,
}

impl Judge<'_> {
    /// None for evidence that is named together with its file, as a shell's `*` does.
    fn check(&self, entry: &Entry, meter: &Meter) -> Option<Checked> {
        let folder = &entry.place.folder;
        let is_named = |name: &OsStr| self.named.contains(&(&entry.place.resolved, name));
        if matches!(entry.role, Role::Named)
            && self.beside == Beside::TimesAndSignatures
            && names::is_judged_with_another(&entry.path(), is_named)
        {
            return None;
        }
        let mut through = None;
        if matches!(entry.role, Role::Named) {
            through = Dossier::through(folder, &entry.name, self.beside, self.batch.verifier());
        }
        let dossier = match through {
            Some(dossier) if is_named(split(&dossier.file).1) => return None,
            Some(dossier) => dossier,
            None => Dossier::of(folder, &entry.name, &entry.pieces()).with_signatures(folder, self.beside.suffixes()),
        };
        let dossier = dossier.without_damaged_messages(self.batch.verifier());
        let judged = files::unchanged(&dossier.file, || self.judge(entry, &dossier, meter));
        let mut checked = judged.unwrap_or_else(|error| match error {
            Error::NoEvidence { .. } => self.without_evidence(&dossier),
            error => self.without_verdict(&dossier.file, State::Bad, with_causes(&error)),
        });
        if checked.state != State::Good {
            checked.advice = dossier.advice(Some(folder), Some(&checked.verdict), &self.batch);
        }
        checked.verdict.notes.extend(dossier.unreadable.iter().map(with_causes));
        Some(checked)
    }

    fn judge(&self, entry: &Entry, dossier: &Dossier, meter: &Meter) -> Result<Checked> {
        let file = &dossier.file;
        let is_here = match entry.role {
            Role::Document | Role::Evidence => true,
            Role::Gone => false,
            Role::Named | Role::Listed(_) => file.try_exists().unwrap_or(true),
        };
        match (entry.digest(), is_here) {
            (Some(listed), false) if self.has_bare_lists => Ok(self.only_listed(entry, dossier, listed)),
            (_, false) => Ok(self.without_verdict(file, State::Missing, "there is no such file".into())),
            (Some(listed), true) if meter.hash(file, listed.algorithm())? != *listed => {
                Ok(self.without_verdict(file, State::Changed, "it does not have the digest that the list gives".into()))
            }
            (_, true) => {
                let verdict = self.batch.verify(meter.open(file)?, &dossier.evidence);
                Ok(self.classify(dossier, verdict.map_err(|error| unjudged(file, error))?))
            }
        }
    }

    fn only_listed(&self, entry: &Entry, dossier: &Dossier, digest: &Digest) -> Checked {
        if let Some(other) = entry.place.lookalike(&entry.name) {
            let reason = format!("there is no such file, and {} is not checked in its place", other.display());
            return self.without_verdict(&dossier.file, State::Missing, reason);
        }
        let mut verdict = self.batch.verify_digest(digest, &dossier.evidence);
        if !verdict.valid && needs_document(&verdict) {
            let reason = "there is no such file, and its evidence cannot be checked against the listed digest";
            return self.without_verdict(&dossier.file, State::Missing, reason.into());
        }
        verdict.notes.push("the file is not here, so this is only about the digest that the list gives".into());
        self.classify(dossier, verdict)
    }

    fn classify(&self, dossier: &Dossier, mut verdict: Verdict) -> Checked {
        // A file that has been replaced by one with evidence inside it has still changed.
        let asks_for_file = self.beside == Beside::Times && self.batch.verifier().subject != Some(Covers::Signatures);
        if dossier.has_changed(&verdict, self.batch.verifier()) && (!verdict.valid || asks_for_file) {
            (verdict.valid, verdict.time, verdict.covers) = (false, None, None);
            verdict.reason = Some("it has changed since it was stamped".into());
            return Checked { file: dossier.file.clone(), state: State::Changed, verdict, advice: Vec::new() };
        }
        let holds_time =
            verdict.results.iter().any(|result| matches!(result.kind, Kind::Timestamp | Kind::Confirmation));
        if !verdict.valid && dossier.is_empty() && !holds_time {
            return self.without_evidence(dossier);
        }
        dossier.settle(&mut verdict, self.batch.verifier());
        let state = if verdict.valid { State::Good } else { State::Bad };
        Checked { file: dossier.file.clone(), state, verdict, advice: Vec::new() }
    }

    fn without_evidence(&self, dossier: &Dossier) -> Checked {
        if dossier.is_empty() {
            return self.without_verdict(&dossier.file, State::Unstamped, "it has no evidence".into());
        }
        self.without_verdict(&dossier.file, State::Bad, "its evidence cannot be read".into())
    }

    fn without_verdict(&self, file: &Path, state: State, reason: String) -> Checked {
        // With no evidence, a verdict is not valid and states nothing.
        let mut verdict = self.batch.verify_digest(&Digest::of(b""), &[]);
        verdict.reason = Some(reason);
        Checked { file: file.into(), state, verdict, advice: Vec::new() }
    }
}

fn with_causes(error: &Error) -> String {
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |error| error.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
