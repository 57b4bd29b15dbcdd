//! `trust list`: the authorities that are added or pinned, and which of them count.

use crate::options::remote;
use crate::terminal::{self, note, say};
use anyhow::Result;
use pgp_notary_client::KnownAuthority;
use serde_json::{Value, json};
use tsa_core::certificate::{Key, Revocation};
use tsa_core::time::rfc3339;

/// Show the authorities that are added or pinned, and which of them `verify` believes
#[derive(clap::Args)]
pub struct Args {
    /// Show what counts for `verify --server URL`; the server is not contacted
    #[arg(long, value_name = "URL", env = remote::SERVER, hide_env_values = true, value_delimiter = ',')]
    server: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let authorities = remote::config(&self.server).list_authorities()?;
        if self.json {
            return terminal::json(&json!({"authorities": authorities.iter().map(as_json).collect::<Vec<_>>()}));
        }
        if authorities.is_empty() {
            note!("No authority is added or pinned: run `pgp-notary trust add URL|FILE --fingerprint FINGERPRINT`");
        }
        for known in &authorities {
            print(known);
        }
        Ok(())
    }
}

fn print(known: &KnownAuthority) {
    let certificate = &known.certificate;
    say!("{} ({})", certificate.primary().fingerprint(), certificate.user_id().unwrap_or_default());
    let standing = match (known.is_added, known.counts) {
        (true, true) => "added; verify believes it",
        (true, false) => "added; verify fails until the damaged file is mended",
        (false, true) => "pinned at first contact; verify believes it",
        (false, false) => "pinned at first contact; verify believes it only with --server",
    };
    say!("  {standing}");
    for address in &known.addresses {
        say!("  address {address}");
    }
    for key in certificate.keys() {
        match key.revocation() {
            Some(Revocation::Hard) => say!("  key {}, revoked as compromised", key.fingerprint()),
            Some(Revocation::Soft(time)) => say!("  key {}, retired at {}", key.fingerprint(), rfc3339(time)),
            None if key.is_primary() => {}
            None => say!("  key {}", key.fingerprint()),
        }
    }
    for key in &known.token_keys {
        say!("  token key {key}");
    }
    for key in &known.revoked_token_keys {
        say!("  token key {key}, revoked as compromised");
    }
}

fn as_json(known: &KnownAuthority) -> Value {
    let good = known.token_keys.iter().map(|key| json!({"fingerprint": key, "revoked": false}));
    let revoked = known.revoked_token_keys.iter().map(|key| json!({"fingerprint": key, "revoked": true}));
    json!({
        "fingerprint": known.certificate.primary().fingerprint(),
        "user_id": known.certificate.user_id(),
        "added": known.is_added,
        "counts": known.counts,
        "addresses": known.addresses,
        "keys": known.certificate.keys().map(key_as_json).collect::<Vec<_>>(),
        "token_keys": good.chain(revoked).collect::<Vec<_>>(),
    })
}

fn key_as_json(key: Key<'_>) -> Value {
    let retired = match key.revocation() {
        Some(Revocation::Soft(time)) => Some(rfc3339(time)),
        _ => None,
    };
    json!({"fingerprint": key.fingerprint(), "revoked": key.revocation() == Some(Revocation::Hard), "retired": retired})
}
