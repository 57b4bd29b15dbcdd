//! The successes and failures of a command with several inputs.

use crate::terminal::{self, note, say};
use crate::{exit, files};
use anyhow::{Result, anyhow};
use std::path::Path;
use tsa_core::time::rfc3339;

/// What was written, for people or as JSON.
pub struct Results {
    json: Option<Vec<serde_json::Value>>,
}

impl Results {
    pub fn new(json: bool) -> Self {
        Self { json: json.then(Vec::new) }
    }

    pub fn add(&mut self, input: &Path, output: &Path, time: u64) {
        let (line, time) = (format!("{}: existed by {}", input.display(), rfc3339(time)), rfc3339(time));
        match &mut self.json {
            _ if files::is_standard(output) => note!("{line}"),
            Some(all) => all.push(serde_json::json!({"file": input.to_string_lossy(), "evidence": output.to_string_lossy(), "time": time})),
            None => say!("{line}; wrote {}", output.display()),
        }
    }

    pub fn finish(self, tally: Tally) -> Result<()> {
        self.json.filter(|all| !all.is_empty()).map(|all| terminal::json(&all)).transpose()?;
        tally.finish()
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
