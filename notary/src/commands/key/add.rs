//! `key add`: one more key.

use super::issuer::TokenOptions;
use super::owner::Owner;
use crate::provision::NewKey;
use crate::terminal::note;
use anyhow::Result;
use pgp_notary_server::keys::device::Device;

/// Add a key on one more device
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    owner: Owner,
    /// In this folder, use only the new key: for a copy that is to become another node
    #[arg(long)]
    only: bool,
    #[command(flatten)]
    key: NewKey,
    #[command(flatten)]
    tokens: TokenOptions,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (mut owned, mut journal) = self.owner.open_with_journal()?;
        let protocol = self.tokens.protocol();
        let command = format!("add{} {}", protocol.flag(), self.key.target()?);
        let added = match owned.resume(&mut journal, |change| change.command == command)? {
            Some(change) => change.key,
            None => {
                self.key.ensure_fit_for(protocol)?;
                let mut issuer = self.tokens.issuer(&mut owned, &self.owner.secret)?;
                let made = owned.make(&self.key, issuer.role(&owned), &command, None, &mut journal)?;
                issuer.enter(&mut owned, &self.key, &made, None)?;
                made.fingerprint
            }
        };
        owned.announce(&added, &mut journal)?;

        let folder = &owned.site.folder;
        for other in owned.here(protocol).into_iter().map(|key| key.fingerprint).filter(|other| *other != added) {
            let Some(device) = Device::load(folder, &other)? else { continue };
            if self.only {
                // Renamed, not removed, in case this was the original folder after all.
                std::fs::rename(folder.key_file(&other, "json"), folder.key_file(&other, "json.unused"))?;
            } else if matches!(device, Device::Software) && self.key.is_hardware() {
                note!("warning: the software key {other} does all the signing until it is retired");
            }
        }
        journal.write(|notes| notes.change = None)
    }
}
