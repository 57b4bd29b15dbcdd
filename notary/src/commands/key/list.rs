//! `key list`: each key's standing. It needs no primary key.

use crate::options::Dir;
use crate::terminal::{self, note, say};
use anyhow::Result;
use pgp_notary_api::info::{self, KeyState};
use pgp_notary_api::time;
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::tokens::{TokenKey, revocations};
use pgp_notary_server::keys::{self, account};
use serde::Serialize;
use serde_json::json;
use tsa_core::x509::Certificate;

/// List the certificate's timestamping keys
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// List the keys for RFC 3161 tokens instead
    #[arg(long)]
    rfc3161: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Listed {
    #[serde(flatten)]
    key: info::Key,
    device: Option<String>,
    halted: bool,
    /// A token key's, in PEM.
    #[serde(skip_serializing_if = "Option::is_none")]
    chain: Option<String>,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        let mut store = site.store()?;
        let keyring = keys::merged(&mut store, &site.folder)?;
        let described: Vec<_> = if self.rfc3161 {
            let with_chain =
                |key: &TokenKey| (key.describe(time::now()), Some(key.chain.iter().map(Certificate::to_pem).collect()));
            revocations::load_and_show(&mut store, &site.folder)?.keys.iter().map(with_chain).collect()
        } else {
            keys::describe(&keyring, time::now()).map(|key| (key, None)).collect()
        };
        if described.is_empty() && self.rfc3161 {
            note!("There is no token key: `pgp-notary key add --rfc3161` makes one.");
        }
        let mut all = Vec::new();
        for (key, chain) in described {
            let device = Device::load(&site.folder, &key.fingerprint)?.map(|device| device.to_string());
            let halted = account::is_halted(&mut store, &key.fingerprint)? && key.state == KeyState::Active;
            let listed = Listed { key, device, halted, chain };
            if !self.json {
                print(&listed);
            }
            all.push(listed);
        }
        if self.json {
            terminal::json(&json!({"fingerprint": keys::certificate(&keyring).primary().fingerprint(), "keys": all}))?;
        }
        Ok(())
    }
}

fn print(Listed { key, device, halted, .. }: &Listed) {
    let state = json!(key.state);
    let state = if *halted { "halted" } else { state.as_str().unwrap_or_default() };
    let expires = key.expires.as_deref().unwrap_or("never");
    let device = device.as_deref().unwrap_or("not in this folder");
    say!("{}  {:8} {state:8} expires {expires}  {device}", key.fingerprint, key.algorithm);
}
