//! The state of many files: a line for each that is not good, and the counts.

use super::explain::describe;
use super::notes::Notes;
use super::{Args, Question};
use crate::terminal::{self, Told, note, say};
use anyhow::{Result, ensure};
use pgp_notary_client::Config;
use pgp_notary_client::archive::{Advice, Checked, Counts, State};
use pgp_notary_files as files;
use std::borrow::Cow;
use tsa_core::evidence::{Covers, Verdict};

#[derive(serde::Serialize)]
struct Line<'a> {
    file: Cow<'a, str>,
    state: String,
    #[serde(flatten)]
    verdict: &'a Verdict,
}

impl Args {
    pub(super) fn verify_many(&self, config: &Config) -> Result<()> {
        ensure!(
            self.evidence.is_empty(),
            "--evidence is for a single file: several find theirs by name, or in --evidence-dir"
        );
        ensure!(self.output.is_none(), "--output is for a single file");
        ensure!(
            !self.files.iter().any(|file| files::is_standard(file)),
            "standard input can only be checked by itself"
        );
        let Question { verifier, no_author } = self.question(config)?;
        if let Some(error) = no_author {
            return Err(error);
        }
        let (mut printed, mut notes) = (Ok(()), Notes::default());
        let counts = config.verify_archive(&self.selection.archive(&self.files), &verifier, |checked| {
            if printed.is_ok() {
                printed = self.print_state(checked, &mut notes);
            }
        })?;
        notes.finish();
        self.print_counts(&counts);
        if !counts.are_all_good() {
            return Err(Told.into());
        }
        printed
    }

    fn print_state(&self, checked: Checked, notes: &mut Notes) -> Result<()> {
        let Checked { file, state, mut verdict, mut advice, .. } = checked;
        if !self.json {
            advice.retain(|advice| *advice != Advice::Unwitnessed || notes.is_first_unwitnessed());
        }
        verdict.notes.extend(advice.iter().filter_map(|advice| self.word(advice)));
        if self.json {
            return terminal::json_line(&Line {
                file: file.to_string_lossy(),
                state: state.to_string(),
                verdict: &verdict,
            });
        }
        let file = file.display();
        if state == State::Good {
            if verdict.covers == Some(Covers::Signatures) && self.subject.is_none() {
                note!("note: {file}: the time is that of its signatures, and of nothing else in it");
            }
            notes.tell_of_good(&file, verdict);
            return Ok(());
        }
        say!("{state}: {file}: {}", verdict.reason.unwrap_or_default());
        for result in verdict.results.iter().filter(|result| state == State::Bad && !result.valid) {
            say!("  {}", describe(result));
        }
        for text in &verdict.notes {
            say!("  note: {text}");
        }
        Ok(())
    }

    fn print_counts(&self, counts: &Counts) {
        let Counts { good, changed, unstamped, bad, missing, only_listed, .. } = *counts;
        if only_listed > 0 {
            note!("warning: no file of the list is here, so only its digests were checked");
        }
        let line = format!("{good} good, {changed} changed, {unstamped} unstamped, {bad} bad, {missing} missing");
        if self.json { note!("{line}") } else { say!("{line}") }
    }
}
