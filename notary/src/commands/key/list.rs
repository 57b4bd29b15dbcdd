//! `key list`: each key's standing. It needs no primary key.

use crate::options::Dir;
use crate::terminal::{self, say};
use anyhow::Result;
use pgp_notary_api::info::{self, KeyState};
use pgp_notary_api::time;
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::{self, account};
use serde::Serialize;
use serde_json::json;

/// List the certificate's timestamping keys
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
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
}

impl Args {
    pub fn run(self) -> Result<()> {
        let site = self.dir.open()?;
        let mut store = site.store()?;
        let keyring = keys::merged(&mut store, &site.folder)?;
        let mut all = Vec::new();
        for key in keys::describe(&keyring, time::now()) {
            let device = Device::load(&site.folder, &key.fingerprint)?.map(|device| device.to_string());
            let halted = account::is_halted(&mut store, &key.fingerprint)? && key.state == KeyState::Active;
            let listed = Listed { key, device, halted };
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

fn print(Listed { key, device, halted }: &Listed) {
    let state = json!(key.state);
    let state = if *halted { "halted" } else { state.as_str().unwrap_or_default() };
    let expires = key.expires.as_deref().unwrap_or("never");
    let device = device.as_deref().unwrap_or("not in this folder");
    say!("{}  {:8} {state:8} expires {expires}  {device}", key.fingerprint, key.algorithm);
}
