//! What `stamp` says of an archive: a line for each file that it changes or fails at, and a summary.

use super::direct::with_file_name;
use crate::options::delivery::{Results, Tally, Written};
use crate::options::selection::Selection;
use crate::terminal::{count, note, streams};
use anyhow::Result;
use pgp_notary_client::archive::{Outcome, StampCounts};
use pgp_notary_client::{Client, Error};
use std::collections::BTreeSet;
use std::error::Error as _;
use std::io;
use std::path::{Path, PathBuf};

const HOW_TO_KEEP_APART: &str =
    "--evidence-dir DIR keeps evidence in another folder, and writes nothing beside the files";
const HOW_TO_PASS_OVER: &str = "name the folder, and not its files, to pass over those that have evidence";
const HOW_TO_SHORTEN: &str =
    "if a name leaves no room for its evidence's suffix, shorten it, or use `stamp FILE -o OUTPUT`";

pub(super) struct Report {
    pub results: Results,
    pub tally: Tally,
    first_gone: Option<PathBuf>,
    is_apart: bool,
    outputs: streams::Outputs,
    /// The ways out of the failures so far. Each is told once, at the end.
    cures: BTreeSet<&'static str>,
}

impl Report {
    pub fn new(results: Results, tally: Tally, selection: &Selection) -> Self {
        let is_apart = selection.evidence_dir.is_some();
        Self { results, tally, first_gone: None, is_apart, outputs: streams::Outputs::now(), cures: BTreeSet::new() }
    }

    pub fn add(&mut self, file: &Path, outcome: Outcome) {
        if self.outputs.include(file) {
            note!("warning: {} takes this command's output, so it has changed already: --exclude it", file.display());
        }
        match outcome {
            Outcome::Stamped { evidence, time, reason, is_witnessed, .. } => {
                self.results.add_for(file, &evidence, Written { time, reason, is_witnessed });
            }
            Outcome::Gone => _ = self.first_gone.get_or_insert(file.into()),
            Outcome::Failed(error) => self.fail(error, file),
            _ => {}
        }
    }

    /// `counts` are the archive's, if there was one.
    pub fn finish(mut self, counts: Option<Result<StampCounts, Error>>, client: Option<&Client>) -> Result<()> {
        match counts {
            Some(Ok(counts)) => self.sum_up(&counts),
            Some(Err(error)) => {
                self.cures.extend(self.cure(&error));
                self.tally.fail(error.into());
            }
            None => {}
        }
        for cure in &self.cures {
            note!("note: {cure}");
        }
        self.results.finish(self.tally, client)
    }

    fn fail(&mut self, error: Error, file: &Path) {
        self.cures.extend(self.cure(&error));
        self.tally.fail(with_file_name(error, file));
    }

    fn cure(&self, error: &Error) -> Option<&'static str> {
        let cause = error.source().and_then(|cause| cause.downcast_ref::<io::Error>());
        match error {
            Error::NoPlace { .. } if !self.is_apart => Some(HOW_TO_KEEP_APART),
            Error::Exists { .. } => Some(HOW_TO_PASS_OVER),
            _ if cause.is_some_and(|cause| cause.kind() == io::ErrorKind::InvalidFilename) => Some(HOW_TO_SHORTEN),
            _ => None,
        }
    }

    fn sum_up(&self, counts: &StampCounts) {
        let StampCounts { new, changed, renewed, unchanged, gone, failed, unwitnessed, .. } = *counts;
        if let Some(first) = &self.first_gone {
            let files = count(gone, "stamped file");
            note!("warning: the archive has lost {files}, such as {}: `verify` lists them as missing", first.display());
        }
        let stamped = new + changed + renewed + unwitnessed;
        if stamped + failed == 0 {
            note!("There is nothing new to stamp: {} unchanged.", count(unchanged, "file"));
        } else if stamped + failed + unchanged > 1 {
            let part = |before: &str, number: u64, words: &str| match number {
                0 => String::new(),
                _ => format!("{before} {number} {words}"),
            };
            let rest = part(",", renewed, "renewed")
                + &part(",", unwitnessed, "now witnessed")
                + &part(";", unchanged, "unchanged and passed over")
                + &part(";", failed, "failed");
            note!("Stamped {}: {new} new, {changed} changed{rest}.", count(stamped, "file"));
        }
    }
}
