//! The results of a command with several inputs: where they go, and which failed.

use crate::exit;
use crate::options::remote;
use crate::terminal::{self, JsonArray, note, say};
use anyhow::{Result, ensure};
use pgp_notary_client::Client;
use pgp_notary_client::archive::Reason;
use pgp_notary_files as files;
use serde_json::json;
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

    pub fn has_output(&self) -> bool {
        self.output.is_some()
    }

    pub fn path(&self, input: &Path, suffix: &str) -> PathBuf {
        evidence_path(input, self.output.as_deref(), suffix)
    }

    pub fn results(&self) -> Results {
        Results { json: self.json.then(JsonArray::default), has_written: false }
    }
}

/// Where the evidence for `input` goes: beside it, or for standard input to standard output.
pub fn evidence_path(input: &Path, chosen: Option<&Path>, suffix: &str) -> PathBuf {
    match chosen {
        Some(path) => path.into(),
        None if files::is_standard(input) => input.into(),
        None => files::with_suffix(input, suffix),
    }
}

/// Whether no server could take a request, so that further inputs are not worth trying.
pub fn is_down<T>(outcome: &Result<T>) -> bool {
    let Err(error) = outcome else { return false };
    matches!(error.downcast_ref(), Some(pgp_notary_client::Error::Unavailable { .. }))
}

/// What was written, for people or as JSON.
pub struct Results {
    json: Option<JsonArray>,
    has_written: bool,
}

/// What there is to say of one piece of evidence.
pub struct Written {
    pub time: u64,
    pub reason: Reason,
    pub is_witnessed: bool,
}

impl Written {
    pub fn new(time: u64) -> Self {
        Self { time, reason: Reason::New, is_witnessed: false }
    }
}

impl Results {
    pub fn add(&mut self, input: &Path, output: &Path, time: u64) {
        self.add_for(input, output, Written::new(time));
    }

    pub fn add_for(&mut self, input: &Path, output: &Path, written: Written) {
        let Written { time, reason, is_witnessed } = written;
        let time = rfc3339(time);
        let (word, remark) = match reason {
            Reason::Changed => (Some("changed"), ", since the file has changed"),
            Reason::Renewed => (Some("renewed"), ", since its older evidence is not good under this authority"),
            Reason::Unwitnessed => (Some("unwitnessed"), ", since its older receipt does not meet the policy"),
            _ => (None, ""),
        };
        self.has_written = true;
        if files::is_standard(output) {
            note!("{}: existed by {time}", input.display());
        } else if let Some(array) = &mut self.json {
            let mut item = json!({"file": input.to_string_lossy(), "evidence": output.to_string_lossy(), "time": time});
            if let Some(word) = word {
                item["reason"] = word.into();
            }
            if is_witnessed {
                item["witnessed"] = true.into();
            }
            array.push(&item);
        } else {
            say!("{}: existed by {time}; wrote {}{remark}", input.display(), output.display());
        }
    }

    /// Ends the command, and pins the authority if no input failed.
    pub fn finish(self, tally: Tally, client: Option<&Client>) -> Result<()> {
        if let Some(array) = self.json {
            array.finish()?;
        }
        let outcome = tally.finish();
        match client {
            Some(client) if outcome.is_ok() => remote::pin(client)?,
            Some(client) if self.has_written => remote::tell_if_unpinned(client),
            _ => {}
        }
        outcome
    }
}

/// Works through several inputs, so that one bad file does not stop the others.
#[derive(Default)]
pub struct Tally {
    /// It is kept for the exit status, and printed last.
    gravest: Option<anyhow::Error>,
    failed: usize,
}

impl Tally {
    pub fn fail(&mut self, error: anyhow::Error) {
        self.failed += 1;
        match &self.gravest {
            Some(gravest) if exit::status(gravest) >= exit::status(&error) => terminal::error(&error),
            Some(gravest) => {
                terminal::error(gravest);
                self.gravest = Some(error);
            }
            None => self.gravest = Some(error),
        }
    }

    pub fn finish(self) -> Result<()> {
        match self.gravest {
            None => Ok(()),
            Some(error) if self.failed == 1 => Err(error),
            Some(error) => Err(error.context(format!("{} inputs failed", self.failed))),
        }
    }
}
