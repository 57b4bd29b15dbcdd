//! Destroying the secret of a key that is out of service, with which one could still backdate.

use super::owner::Owned;
use crate::provision::journal::Journal;
use crate::provision::known::{Known, Protocol};
use crate::provision::{PinFiles, cards, hsm};
use crate::terminal::{note, say};
use anyhow::{Context, Result};
use pgp_notary_card::{Error, Material};
use pgp_notary_files as files;
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::site::Site;

#[derive(Debug, thiserror::Error)]
#[error("its secret is not in this data folder")]
struct NotHere;

impl Owned {
    /// A card's counter before its key is gone, if the card is at hand.
    pub fn last_reading(&self, fingerprint: &str, journal: Option<&Journal>) -> Option<u32> {
        let Ok(Some(Device::Card { ident, .. })) = Device::load(&self.site.folder, fingerprint) else { return None };
        cards::last_reading(&ident, &Material::of(&self.get(fingerprint).ok()?.public)?, journal)
    }

    /// The key's `.json` goes last, so while it is there this can be run again.
    pub fn destroy(&self, fingerprint: &str, given: &PinFiles<'_>, journal: &mut Journal) -> Result<()> {
        let Site { folder, settings } = &self.site;
        let key = self.get(fingerprint)?;
        let device = Device::load(folder, fingerprint)?;
        let device = device.ok_or(NotHere)?;
        let pin = device.own_pin_file().map(AsRef::as_ref).or(given.pin).or(settings.pin_file.as_deref());
        match &device {
            Device::Software => self.shred(fingerprint)?,
            Device::Card { ident, .. } => {
                let material = Material::of(&key.public).context("its kind is unknown")?;
                match cards::destroy(ident, &material, &PinFiles { pin, admin_pin: given.admin_pin }, journal) {
                    // A card has one slot, and the server already holds it for the newer key.
                    Err(error)
                        if matches!(error.downcast_ref(), Some(Error::InUse(_)))
                            && self.has_successor(&key, &device)? => {}
                    outcome => outcome?,
                }
            }
            Device::Pkcs11(token) => hsm::destroy(token, &key.public, fingerprint, pin, journal)?,
        }
        std::fs::remove_file(folder.key_file(fingerprint, "json"))?;
        journal.write(|notes| {
            notes.destroying.remove(fingerprint);
            // This was the last step of a rotation.
            notes
                .change
                .take_if(|change| change.leaving.as_deref() == Some(fingerprint) && self.get(&change.key).is_ok());
        })
    }

    /// Whether a key that came later, and is in service, is on the same device.
    fn has_successor(&self, key: &Known, device: &Device) -> Result<bool> {
        for other in self.known().iter().filter(|other| !other.has_ended) {
            let is_later = other.created >= key.created && other.fingerprint != key.fingerprint;
            let place = if is_later { Device::load(&self.site.folder, &other.fingerprint)? } else { None };
            if place.is_some_and(|place| place.is_same_hardware(device)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Overwrites and removes a software key's file, if it is still there.
    pub fn shred(&self, fingerprint: &str) -> Result<()> {
        let path = self.site.folder.key_file(fingerprint, "asc");
        if path.try_exists()? {
            files::shred(&path)?;
        }
        Ok(())
    }
}

/// The key is out of service by now, so a failure is only a warning.
pub fn report(protocol: Protocol, fingerprint: &str, outcome: Result<()>) {
    match outcome {
        Ok(()) => say!("Destroyed its secret here. Destroy any copy in backups or on other nodes too."),
        Err(error) if error.is::<NotHere>() => {
            note!("warning: {error}; unless it was destroyed earlier, retire it on the node that has it too");
        }
        Err(error) => note!(
            "warning: could not destroy the secret of {fingerprint}, with which anyone can still backdate: {error:#}; mend that, and run `pgp-notary key retire{} --dir DIR {fingerprint}`",
            protocol.flag()
        ),
    }
}
