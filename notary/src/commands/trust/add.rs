//! `trust add`: an authority, by its fingerprint.

use crate::options::environment;
use crate::options::remote::{self, Access};
use crate::terminal::{note, say};
use anyhow::{Result, ensure};
use pgp_notary_api::address;
use pgp_notary_client::{Added, Config};
use pgp_notary_files as files;
use std::path::PathBuf;

/// Believe the authority with this fingerprint from now on
#[derive(clap::Args)]
pub struct Args {
    /// The server's address, or a certificate, keyring or keybox; "-" is standard input
    #[arg(value_name = "URL|FILE")]
    source: PathBuf,
    /// The whole fingerprint of its primary key, from its operator
    #[arg(long)]
    fingerprint: String,
    #[command(flatten)]
    access: Access,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let offline = remote::config(&[]);
        let counted = counting_pins(&offline);
        let added = match self.source.to_str().filter(|source| source.contains("://")) {
            Some(address) => self.config(address)?.add_authority(address, &self.fingerprint)?,
            None => {
                ensure!(
                    files::is_standard(&self.source) || self.source.symlink_metadata().is_ok(),
                    "there is no file {}, and a server's address begins with https:// or http://",
                    address::shown(&self.source.to_string_lossy())
                );
                offline.add_authority_file(&self.source, &self.fingerprint)?
            }
        };
        tell(&added);
        for pinned in counted.iter().filter(|pinned| **pinned != added.certificate.primary().fingerprint()) {
            note!("note: the pin of {pinned} now counts only with `verify --server URL`, until you add it too");
        }
        Ok(())
    }

    /// A token from the environment is for the environment's server, and not for any that is added.
    fn config(&self, address: &str) -> Result<Config> {
        let servers = if self.access.has_token_flag() {
            vec![address.into()]
        } else {
            environment::variable(remote::SERVER).unwrap_or_default().split(',').map(String::from).collect()
        };
        self.access.apply_to(remote::config(&servers))
    }
}

/// The pins from first contact that `verify` believes.
fn counting_pins(config: &Config) -> Vec<String> {
    let known = config.clone().on_progress(|_| {}).list_authorities().unwrap_or_default();
    let pins = known.iter().filter(|known| known.counts && !known.is_added);
    pins.map(|pin| pin.certificate.primary().fingerprint()).collect()
}

fn tell(added: &Added) {
    let (fingerprint, name) = (added.certificate.primary().fingerprint(), added.certificate.user_id());
    let verb = if added.is_new { "Added" } else { "Already added:" };
    say!("{verb} {fingerprint} ({})", name.unwrap_or_default());
    for change in &added.changes {
        say!("  {change}");
    }
    if added.addresses.is_empty() {
        note!("note: to fetch its revocations and its token keys, run `pgp-notary trust update --server URL`");
    }
}
