//! `confirm`: evidence that signatures exist now. Only the signatures are sent.

use crate::options::delivery::{self, Delivery, Tally};
use crate::options::{Remote, inputs};
use crate::terminal::{note, streams};
use anyhow::{Result, anyhow};
use pgp_notary_client::suffix::CONFIRMATION;
use pgp_notary_client::{Client, Error};
use std::path::{Path, PathBuf};
use tsa_core::failure::Failure;
use tsa_core::input::Form;
use tsa_core::unhashed;

/// The smallest confirmation there is, in bytes. The server knows the size of its own.
const SMALLEST_CONFIRMATION: usize = 110;

/// Get evidence that signatures exist now. The signed text is never sent
#[derive(clap::Args)]
pub struct Args {
    /// Signatures, signed messages or git objects; "-" is standard input. Each gets FILE.confirmation.asc
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Write a copy of the input with each confirmation inside its signature
    #[arg(long, requires = "output")]
    embed: bool,
    #[command(flatten)]
    delivery: Delivery,
    #[command(flatten)]
    remote: Remote,
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.delivery.ensure_fits(self.files.len())?;
        let mut tally = Tally::default();
        let mut results = self.delivery.results();
        let mut client = None;
        for file in &self.files {
            let output = self.delivery.path(file, CONFIRMATION);
            let outcome = self.confirm(&mut client, file, &output);
            let gives_up = client.is_some() && delivery::is_down(&outcome);
            match outcome {
                Ok(time) => results.add(file, &output, time),
                Err(error) => tally.fail(error),
            }
            if gives_up {
                break;
            }
        }
        results.finish(tally, client.as_ref())
    }

    fn confirm(&self, client: &mut Option<Client>, file: &Path, output: &Path) -> Result<u64> {
        streams::ensure_free(output)?;
        if self.embed {
            return self.embed(client, file, output);
        }
        let targets: Vec<_> = inputs::signatures(file, file)?.signatures().cloned().collect();
        let confirmed = self.connected(client)?.confirm(&targets)?;
        streams::create(output, confirmed.evidence)?;
        Ok(confirmed.time)
    }

    fn embed(&self, client: &mut Option<Client>, file: &Path, output: &Path) -> Result<u64> {
        let source = streams::rereadable(file)?;
        let input = inputs::signatures(&source.path, file)?;
        let targets: Vec<_> = input.signatures().cloned().collect();
        let cannot_embed =
            |failure: Failure| anyhow!("{}: {}: confirm it without --embed", file.display(), failure.reason);
        for target in &targets {
            unhashed::check_room(target, SMALLEST_CONFIRMATION).map_err(cannot_embed)?;
        }
        let embedded = match self.connected(client)?.confirm_embedded(&targets) {
            Err(Error::CannotEmbed(failure)) => return Err(cannot_embed(failure)),
            other => other?,
        };

        let mut replaced = 0;
        inputs::rewrite(&source.path, file, output, |found| {
            replaced += 1;
            match targets.iter().zip(&embedded.signatures).find(|(target, _)| *target == found) {
                Some((_, confirmed)) => confirmed.clone(),
                None => found.clone(),
            }
        })?;
        note!(
            "warning: go-crypto (Go's OpenPGP library, in gosop among others) cannot read a signature with an embedded confirmation: keep the original"
        );
        if replaced < targets.len() {
            note!(
                "warning: a signature that is quoted in signed text cannot take its confirmation: confirm without --embed to keep that"
            );
        }
        if input.parts.iter().any(|part| part.form == Form::Git) {
            note!("warning: this changes the git object, and so its ID");
        }
        Ok(embedded.time)
    }

    /// No server is contacted until an input turns out to hold signatures.
    fn connected<'a>(&self, client: &'a mut Option<Client>) -> Result<&'a mut Client> {
        Ok(match client {
            Some(client) => client,
            None => client.insert(self.remote.connect()?),
        })
    }
}
