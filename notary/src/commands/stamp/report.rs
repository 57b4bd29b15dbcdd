//! What `stamp` says of an archive: a line for each file that it changes or fails at, and a summary.

use super::direct::with_file_name;
use crate::options::delivery::{Results, Tally};
use crate::options::selection::Selection;
use crate::terminal::{count, note};
use anyhow::Result;
use pgp_notary_client::archive::{Outcome, StampCounts};
use pgp_notary_client::{Client, Error};
use std::path::{Path, PathBuf};

const HOW_TO_KEEP_APART: &str =
    "note: --evidence-dir DIR keeps evidence in another folder, and writes nothing beside the files";

pub(super) struct Report {
    pub results: Results,
    pub tally: Tally,
    first_gone: Option<PathBuf>,
    /// Whether evidence could not be kept where it was to go.
    lacks_place: bool,
    /// What to say then.
    cure: Option<&'static str>,
}

impl Report {
    pub fn new(results: Results, tally: Tally, selection: &Selection) -> Self {
        let cure = selection.evidence_dir.is_none().then_some(HOW_TO_KEEP_APART);
        Self { results, tally, first_gone: None, lacks_place: false, cure }
    }

    pub fn add(&mut self, file: &Path, outcome: Outcome) {
        match outcome {
            Outcome::Stamped { evidence, time, reason, .. } => self.results.add_for(file, &evidence, time, reason),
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
                self.lacks_place |= matches!(error, Error::NoPlace { .. });
                self.tally.fail(error.into());
            }
            None => {}
        }
        if let Some(cure) = self.cure.filter(|_| self.lacks_place) {
            note!("{cure}");
        }
        self.results.finish(self.tally, client)
    }

    fn fail(&mut self, error: Error, file: &Path) {
        self.lacks_place |= matches!(error, Error::NoPlace { .. });
        self.tally.fail(with_file_name(error, file));
    }

    fn sum_up(&self, counts: &StampCounts) {
        let StampCounts { new, changed, renewed, unchanged, gone, failed, .. } = *counts;
        if let Some(first) = &self.first_gone {
            let files = count(gone, "stamped file");
            note!("warning: the archive has lost {files}, such as {}: `verify` lists them as missing", first.display());
        }
        let stamped = new + changed + renewed;
        if stamped + failed == 0 {
            note!("There is nothing new to stamp: {} unchanged.", count(unchanged, "file"));
        } else if stamped + failed + unchanged > 1 {
            let part = |before: &str, number: u64, words: &str| match number {
                0 => String::new(),
                _ => format!("{before} {number} {words}"),
            };
            let rest = part(",", renewed, "renewed")
                + &part(";", unchanged, "unchanged and passed over")
                + &part(";", failed, "failed");
            note!("Stamped {}: {new} new, {changed} changed{rest}.", count(stamped, "file"));
        }
    }
}
