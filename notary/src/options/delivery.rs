//! The results of a command with several inputs: where they go, and which failed.

use crate::client::Client;
use crate::exit;
use crate::terminal::{self, note, say};
use anyhow::{Result, anyhow, ensure};
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::time::rfc3339;

#[derive(clap::Args)]
pub struct Delivery {
    /// Where to write the result for a single input; "-" is standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
}

impl Delivery {
    pub fn ensure_fits(&self, inputs: usize) -> Result<()> {
        ensure!(self.output.is_none() || inputs <= 1, "-o is for a single input");
        Ok(())
    }

    pub fn path(&self, input: &Path, suffix: &str) -> PathBuf {
        crate::client::output(input, self.output.as_deref(), suffix)
    }

    pub fn results(&self) -> Results {
        Results { json: self.json.then(Vec::new), has_written: false }
    }
}

/// What was written, for people or as JSON.
pub struct Results {
    json: Option<Vec<serde_json::Value>>,
    has_written: bool,
}

impl Results {
    pub fn add(&mut self, input: &Path, output: &Path, time: u64) {
        let (line, time) = (format!("{}: existed by {}", input.display(), rfc3339(time)), rfc3339(time));
        self.has_written = true;
        match &mut self.json {
            _ if files::is_standard(output) => note!("{line}"),
            Some(all) => all.push(serde_json::json!({"file": input.to_string_lossy(), "evidence": output.to_string_lossy(), "time": time})),
            None => say!("{line}; wrote {}", output.display()),
        }
    }

    /// Ends the command, and pins the authority if no input failed.
    pub fn finish(self, tally: Tally, client: Option<&Client>) -> Result<()> {
        self.json.filter(|all| !all.is_empty()).map(|all| terminal::json(&all)).transpose()?;
        let outcome = tally.finish();
        match client {
            Some(client) if outcome.is_ok() => client.pin()?,
            Some(client) if self.has_written => client.tell_if_not_pinned(),
            _ => {}
        }
        outcome
    }
}

/// Works through several inputs, so that one bad file does not stop the others.
#[derive(Default)]
pub struct Tally {
    first: Option<anyhow::Error>,
    failed: usize,
}

impl Tally {
    pub fn keep<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| self.fail(error)).ok()
    }

    fn fail(&mut self, error: anyhow::Error) {
        self.failed += 1;
        // The gravest is kept for the exit status, and printed last.
        let (kept, shown) = match self.first.take() {
            Some(first) if exit::status(&first) >= exit::status(&error) => (first, Some(error)),
            first => (error, first),
        };
        shown.iter().for_each(|error| note!("error: {error:#}"));
        self.first = Some(kept);
    }

    pub fn finish(self) -> Result<()> {
        self.first.map_or(Ok(()), |error| {
            Err(if self.failed > 1 { error.context(anyhow!("{} inputs failed", self.failed)) } else { error })
        })
    }
}
