//! `key`: the life of the timestamping keys.

mod acknowledge;
mod add;
mod destroy;
mod extend;
mod list;
mod owner;
mod remove;
mod resume;
mod rotate;

use anyhow::{Result, bail};
use pgp_notary_server::keys::identity::Reason;
use tsa_core::certificate::{Key, Keyring};

/// List, add, rotate, extend, retire and revoke timestamping keys
#[derive(clap::Subcommand)]
pub enum Command {
    List(list::Args),
    Add(add::Args),
    Rotate(rotate::Args),
    Extend(extend::Args),
    /// Take a key out of service and destroy its secret; its evidence stays valid
    Retire(remove::Args),
    /// Revoke a key as compromised; all its evidence becomes invalid
    Revoke(remove::Args),
    Acknowledge(acknowledge::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::List(args) => args.run(),
            Self::Add(args) => args.run(),
            Self::Rotate(args) => args.run(),
            Self::Extend(args) => args.run(),
            Self::Retire(args) => args.run(Reason::Retired),
            Self::Revoke(args) => args.run(Reason::Compromised),
            Self::Acknowledge(args) => args.run(),
        }
    }
}

/// The one key whose fingerprint ends in these 16 or more digits.
fn find<'a>(keyring: &'a Keyring, text: &str) -> Result<Key<'a>> {
    let digits = text.trim_start_matches("0x").replace(' ', "").to_uppercase();
    let found: Vec<_> = keyring.keys().filter(|key| key.fingerprint().ends_with(&digits)).collect();
    match found[..] {
        [key] if digits.len() >= 16 => Ok(key),
        _ => bail!("the certificate has no key {text}: see `pgp-notary key list`"),
    }
}
