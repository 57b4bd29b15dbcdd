//! `trust remove`: an authority, or one of its addresses.

use crate::options::remote;
use crate::terminal::{note, say};
use anyhow::Result;

/// Believe an authority no more, be it added or pinned
#[derive(clap::Args)]
pub struct Args {
    /// Its fingerprint, or one of its addresses
    #[arg(value_name = "FINGERPRINT|URL")]
    name: String,
    /// Forget only this address. The authority stays if it is added, or has another address
    #[arg(long)]
    address_only: bool,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let config = remote::config(&[]);
        let removed =
            if self.address_only { config.remove_address(&self.name)? } else { config.remove_authority(&self.name)? };
        if let Some(fingerprint) = &removed.fingerprint {
            say!("Removed {fingerprint}");
        }
        for address in &removed.addresses {
            say!("Removed the pin of {address}");
        }
        let left = config.list_authorities()?;
        if !left.is_empty() && left.iter().all(|known| !known.is_added && !known.counts) {
            note!("note: the pins that are left count only with `verify --server URL`, until you `trust add` one");
        }
        Ok(())
    }
}
