//! `witness add`: a log to cosign, or a further key of one.

use super::key::{self, Source};
use crate::options::Dir;
use crate::terminal::{note, say, warn};
use anyhow::{Context, Result};
use pgp_notary_server::witness::manage::{self, Added};
use pgp_notary_server::witness::{self, LogId, Record, Seen};
use tsa_core::log::VerifierKey;

/// Cosign the checkpoints that this key signs
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The log's Ed25519 or ML-DSA-44 key, as NAME+ID+KEY. A pgp-notary shows it as `log_key` in /v1/info
    vkey: String,
    /// The first line of the log's checkpoints [default: the key's name]
    #[arg(long, value_name = "NAME")]
    origin: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let key = VerifierKey::parse(self.vkey.trim()).context("that is not a log's key")?;
        let origin = self.origin.as_deref().unwrap_or(key.name());
        let site = self.dir.open()?;
        let (added, keys) = site.transact_by(site.strict_clock(), |transaction| {
            Ok((manage::add(transaction, origin, &key)?, key::find_or_make(transaction, &site.folder)?))
        })?;

        let mut store = site.store()?;
        match (added, Seen::load(&mut store, &LogId::of(origin))?) {
            (Added::Log, None) => say!("Witnessing {origin}"),
            (Added::Log, Some(seen)) => say!("Witnessing {origin} again, from the size {}", seen.size),
            (Added::FurtherKey, _) => say!("Witnessing {origin}, now with the key {} too", key.label()),
            (Added::Nothing, _) => say!("Witnessing {origin} with that key already"),
        }
        keys.advise(&site)?;
        if let Some(trouble) = witness::check(&mut store, &site.folder)? {
            warn(&trouble.to_string());
        } else if keys.source != Source::Replaced {
            note!("Next: `pgp-notary witness key` prints the lines for that log's policy.");
        }
        Ok(())
    }
}
