//! Token keys in a folder: the receipts of their events, and CRLs.
//!
//! Each has a file of its own, which only an equal one replaces. So two programs at once lose
//! nothing that the other saw.

use super::event::Event;
use super::{CRL_SUFFIX, TokenKeys};
use crate::error::{Error, Result};
use crate::suffix;
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::log::Receipt;
use tsa_core::x509::Crl;

impl TokenKeys {
    /// Adds the files of a folder that are not known yet.
    pub fn load(&mut self, folder: &Path) -> Result<()> {
        let cannot = |cause| files::Error::Read(folder.into(), cause);
        if !folder.exists() {
            return Ok(());
        }
        for entry in folder.read_dir().map_err(cannot)? {
            let entry = entry.map_err(cannot)?;
            let (path, file) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
            if let Some(name) = file.strip_suffix(suffix::RECEIPT)
                && !self.events.contains_key(name)
            {
                let event = Receipt::parse(&files::read(&path)?).ok().and_then(Event::read);
                let event = event.filter(|event| event.claim.name == name).ok_or_else(|| damaged(&path))?;
                self.events.insert(name.into(), event);
            } else if let Some(name) = file.strip_suffix(CRL_SUFFIX)
                && !self.crls.contains_key(name)
            {
                self.crls.insert(name.into(), Crl::from_der(&files::read(&path)?).map_err(|_| damaged(&path))?);
            }
        }
        Ok(())
    }

    /// Writes what has come from the log.
    pub fn save(&self, folder: &Path) -> Result<()> {
        // Revocations go first, so that an interruption leaves no revoked key trusted.
        let mut news: Vec<_> = self.news.iter().collect();
        news.sort_by_key(|(file, _)| self.only_vouches(file));
        for (file, bytes) in news {
            files::make_private_folder(folder).map_err(Error::unwritable_home)?;
            files::replace(&folder.join(file), files::PUBLIC, bytes).map_err(Error::unwritable_home)?;
        }
        Ok(())
    }

    /// What is saved need not be written again.
    pub fn forget_news(&mut self) {
        self.news.clear();
    }

    /// Whether a file holds an event that revokes nothing.
    fn only_vouches(&self, file: &str) -> bool {
        let event = file.strip_suffix(suffix::RECEIPT).and_then(|name| self.events.get(name));
        event.is_some_and(|event| !event.claim.revokes)
    }
}

fn damaged(path: &Path) -> Error {
    let cause = "no pinned token key counts until you remove it, and contact the server again".into();
    Error::DamagedState { path: path.into(), cause }
}
