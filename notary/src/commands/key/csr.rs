//! `key csr`: a token key's request for a certificate. It needs no secret.

use super::owner::{Owned, Which};
use crate::options::Dir;
use crate::provision::known::Protocol;
use crate::terminal::streams;
use anyhow::{Context, Result, ensure};
use pgp_notary_server::keys::tokens::request;
use std::path::PathBuf;

/// Write a token key's request for a certificate from an outside CA
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The key's fingerprint, or its last 16 digits [default: the one that waits for a certificate, or is in service]
    fingerprint: Option<String>,
    /// Write it to this file
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,
    /// Changes nothing: only token keys have requests
    #[arg(long)]
    rfc3161: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let owned = Owned::read(self.dir.open()?)?;
        let waiting: Vec<_> =
            owned.tokens.keys.iter().filter(|key| key.chain.is_empty() && key.end.is_none()).collect();
        let fingerprint = match (&waiting[..], self.fingerprint) {
            ([only], None) => only.fingerprint.clone(),
            (_, fingerprint) => owned.choose(Protocol::Rfc3161, &Which { fingerprint })?,
        };
        let key = owned.tokens.find(&fingerprint).context("the key has gone")?;
        ensure!(key.end.is_none(), "the key {fingerprint} is retired or revoked");
        streams::create(&self.output, request::to_pem(&key.request))
    }
}
