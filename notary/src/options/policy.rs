//! `--policy`: a witness policy, which only ever comes from a file that the user names.

use anyhow::{Context, Result, anyhow, ensure};
use pgp_notary_client::Config;
use pgp_notary_files as files;
use std::io::Read;
use std::path::Path;
use tsa_core::log::Policy;

/// Room for the most witnesses that a policy can have, each with an ML-DSA key.
const LARGEST: u64 = 1 << 20;

pub fn read(path: Option<&Path>) -> Result<Option<Policy>> {
    let Some(path) = path else { return Ok(None) };
    let name = path.display();
    ensure!(!files::is_standard(path), "--policy needs a file, and cannot be standard input");
    let mut bytes = Vec::new();
    let file = files::open(path)?.file;
    file.take(LARGEST + 1).read_to_end(&mut bytes).with_context(|| format!("cannot read {name}"))?;
    ensure!(bytes.len() as u64 <= LARGEST, "{name} is larger than 1 MiB, which no policy is");
    let policy = Policy::parse(&bytes).map_err(|error| anyhow!("{name}: {error}"))?;
    ensure!(
        !policy.needs_witnesses() || !policy.logs().is_empty(),
        "{name} names no log, so nothing can meet it: add the line `log VKEY`, with the log's key from its operator \
         (a server shows it as log_key in /v1/info)"
    );
    Ok(Some(policy))
}

pub fn apply(policy: Option<Policy>, config: Config) -> Config {
    match policy {
        Some(policy) => config.policy(policy),
        None => config,
    }
}
