//! `key`: the life of the timestamping keys, and of the keys for RFC 3161 tokens.

mod acknowledge;
mod add;
mod crl;
mod csr;
mod destroy;
mod extend;
mod import_certificate;
mod issuer;
mod list;
mod owner;
mod remove;
mod resume;
mod rotate;
mod tokens;

use crate::provision::known;
use anyhow::{Result, bail};
use pgp_notary_server::keys::identity::Reason;
use tsa_core::certificate::{Key, Keyring};

/// List, add, rotate, extend, retire and revoke timestamping keys and RFC 3161 token keys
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
    Csr(csr::Args),
    ImportCertificate(import_certificate::Args),
    Crl(crl::Args),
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
            Self::Csr(args) => args.run(),
            Self::ImportCertificate(args) => args.run(),
            Self::Crl(args) => args.run(),
        }
    }
}

/// The one key of the certificate that [`known::is_meant`].
fn find<'a>(keyring: &'a Keyring, text: &str) -> Result<Key<'a>> {
    let found: Vec<_> = keyring.keys().filter(|key| known::is_meant(&key.fingerprint(), text)).collect();
    match found[..] {
        [key] => Ok(key),
        _ => bail!("the certificate has no key {text}: see `pgp-notary key list`"),
    }
}
