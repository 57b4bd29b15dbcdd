//! `key`: the life of the timestamping keys.

mod change;
mod standing;

use crate::options::Dir;
use crate::provision::NewKey;
use anyhow::{Result, bail};
use change::{Owner, Removal, Which};
use pgp_notary_server::keys::identity::Reason;
use pgp_notary_server::keys::moment::Moment;
use standing::{acknowledge, list};
use tsa_core::certificate::{Key, Keyring};

/// List, add, rotate, extend, retire and revoke timestamping keys
#[derive(clap::Subcommand)]
pub enum Command {
    /// List the certificate's timestamping keys
    List {
        #[command(flatten)]
        dir: Dir,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Add a key on one more device
    Add {
        #[command(flatten)]
        owner: Owner,
        /// In this folder, use only the new key: for a copy that is to become another node
        #[arg(long)]
        only: bool,
        #[command(flatten)]
        key: NewKey,
    },
    /// Add a key, retire the old one and destroy its secret
    Rotate {
        #[command(flatten)]
        owner: Owner,
        #[command(flatten)]
        old: Which,
        #[command(flatten)]
        key: NewKey,
    },
    /// Change when a key is valid
    Extend {
        #[command(flatten)]
        owner: Owner,
        #[command(flatten)]
        which: Which,
        /// When it expires: a span from now such as 2y or 90d, a date, or "never" [default: 2y]
        #[arg(long, value_name = "WHEN", conflicts_with = "valid_until")]
        expires: Option<Moment>,
        /// The first second of a Subject Validity Period. Evidence from before it is void
        #[arg(long, value_name = "WHEN")]
        valid_from: Option<Moment>,
        /// The last second of a Subject Validity Period. Evidence from after it is void
        #[arg(long, value_name = "WHEN")]
        valid_until: Option<Moment>,
    },
    /// Take a key out of service and destroy its secret; its evidence stays valid
    Retire(Removal),
    /// Revoke a key as compromised; all its evidence becomes invalid
    Revoke(Removal),
    /// Let a card sign again after a gap in its signature counter
    Acknowledge {
        #[command(flatten)]
        dir: Dir,
        /// What explains the gap. It goes into the public log
        #[arg(long, value_name = "TEXT")]
        reason: String,
        /// The key, if several are halted
        fingerprint: Option<String>,
    },
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::List { dir, json } => list(&dir.open()?, json),
            Self::Add { owner, only, key } => owner.open()?.add(&key, only),
            Self::Rotate { owner, old, key } => owner.open()?.rotate(&old, &key),
            Self::Extend { owner, which, expires, valid_from, valid_until } => {
                owner.open()?.extend(&which, expires, valid_from, valid_until)
            }
            Self::Retire(removal) => removal.run(Reason::Retired),
            Self::Revoke(removal) => removal.run(Reason::Compromised),
            Self::Acknowledge { dir, reason, fingerprint } => {
                acknowledge(&dir.open()?, &reason, fingerprint.as_deref())
            }
        }
    }
}

fn find<'a>(keyring: &'a Keyring, text: &str) -> Result<Key<'a>> {
    let digits = text.trim_start_matches("0x").replace(' ', "").to_uppercase();
    match keyring.keys().filter(|key| digits.len() >= 16 && key.fingerprint().ends_with(&digits)).collect::<Vec<_>>()[..]
    {
        [key] => Ok(key),
        _ => bail!("the certificate has no key {text}: see `pgp-notary key list`"),
    }
}
