//! `confirm`: evidence that signatures exist now. Only the signatures are sent.

use crate::client::{CONFIRMATION, Client, Remote, Request};
use crate::exit;
use crate::options::delivery::{Delivery, Tally};
use crate::terminal::{note, streams};
use anyhow::{Context, Result, anyhow, ensure};
use pgp_notary_api::time;
use std::path::{Path, PathBuf};
use tsa_core::codes::Type;
use tsa_core::input::{self, Form};
use tsa_core::signature::Signature;
use tsa_core::unhashed;
use tsa_core::verify::{Check, Moment};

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
        let (mut tally, mut results, mut client) = (Tally::default(), self.delivery.results(), None);
        for file in &self.files {
            let output = self.delivery.path(file, CONFIRMATION);
            if let Some(time) = tally.keep(self.confirm(&mut client, file, &output)) {
                results.add(file, &output, time);
            }
            if client.as_ref().is_some_and(Client::is_down) {
                break;
            }
        }
        results.finish(tally, client.as_ref())
    }

    fn confirm(&self, client: &mut Option<Client>, file: &Path, output: &Path) -> Result<u64> {
        streams::ensure_free(output)?;
        let copy = if self.embed { Some(streams::rereadable(file)?) } else { None };
        let path = copy.as_ref().map_or(file.into(), |copy| copy.path.clone());
        let input = crate::client::read_signatures(&path, file)?;
        let targets: Vec<_> = input.signatures().collect();
        let cannot_embed = |failure: tsa_core::failure::Failure| {
            anyhow!("{}: {}: confirm it without --embed", file.display(), failure.reason)
        };
        if self.embed {
            // The smallest confirmation there is; the server knows the size of its own.
            targets.iter().try_for_each(|target| unhashed::check_room(target, 110)).map_err(cannot_embed)?;
        }
        let client = match client {
            Some(client) => client,
            None => client.insert(self.remote.connect()?),
        };
        let packets = targets.iter().flat_map(|target| target.to_packet()).collect();
        let reply = client.send(&Request::post(
            &format!("/v1/confirmations?embed={}", self.embed),
            "application/pgp-signature",
            packets,
        ))?;

        let returned = reply.evidence()?;
        // Only the confirmations are taken from the reply: the rest of each signature stays ours.
        let confirmation = |signature: &Signature| {
            if self.embed { signature.embedded().last()?.ok() } else { Some(signature.clone()) }
        };
        let confirmations: Vec<_> = returned.signatures().filter_map(confirmation).collect();
        ensure!(confirmations.len() == targets.len(), exit::invalid("the server did not confirm each signature"));
        let time = client.checked(|authority| {
            let check = Check::new(authority, Type::CONFIRMATION, time::now(), Moment::Stated);
            for (confirmation, target) in confirmations.iter().zip(&targets) {
                check.subject(confirmation, &target.confirmation_subject()).outcome.map_err(exit::invalid)?;
            }
            Ok(confirmations.iter().filter_map(Signature::created).max().unwrap_or(0))
        })?;
        if !self.embed {
            return streams::create(output, reply.body).map(|()| time);
        }

        let embedded: Vec<_> = targets
            .iter()
            .zip(&confirmations)
            .map(|(target, inner)| unhashed::embed(target, inner))
            .collect::<Result<_, _>>()
            .map_err(cannot_embed)?;
        let mut replaced = 0;
        let replace = |found: &Signature| {
            replaced += 1;
            targets.iter().position(|target| *target == found).map_or(found, |at| &embedded[at]).clone()
        };
        streams::create_with(output, |out| {
            input::rewrite(streams::open(&path)?, out, &crate::client::local_limits(), replace)
                .map(drop)
                .with_context(|| file.display().to_string())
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
        Ok(time)
    }
}
