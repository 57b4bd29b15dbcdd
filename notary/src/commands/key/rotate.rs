//! `key rotate`: a new key in place of an old one.

use super::owner::{Owner, Which};
use super::{find, remove};
use crate::provision::NewKey;
use crate::terminal::say;
use anyhow::{Result, ensure};
use pgp_notary_server::keys::device::{self, Device};
use pgp_notary_server::keys::identity::Reason;

/// Add a key, retire the old one and destroy its secret
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    owner: Owner,
    #[command(flatten)]
    old: Which,
    #[command(flatten)]
    key: NewKey,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut owned = self.owner.open()?;
        let old = owned.choose(&self.old)?;
        ensure!(
            !find(&owned.keyring, &old)?.is_primary(),
            "the primary key is the authority's identity, and cannot be rotated"
        );
        let device = Device::load(&owned.site.folder, &old)?;
        ensure!(
            self.key.is_hardware() || matches!(device, None | Some(Device::Software)),
            "the old key is in hardware: name the new key's device with --card or --pkcs11-module (for a software key, use `key add` and `key retire`)"
        );
        let _borrowed = device::borrow(&owned.site.folder, &old);
        let last_reading = owned.last_reading(&old);
        let made = owned.make(&self.key, std::slice::from_ref(&old))?;
        owned.change(|amendment| {
            self.key.enter(&made, amendment)?;
            remove::revoke(amendment, &old, Reason::Superseded, last_reading)
        })?;
        say!("Added {} ({})", made.fingerprint(), made.device);
        say!("Retired {old}");
        owned.destroy(&old, self.key.pin_file.as_deref(), self.key.admin_pin_file.as_deref());
        Ok(())
    }
}
