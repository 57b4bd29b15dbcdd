//! The folder and the store of a new authority, which an interrupted `init` may have begun.
//!
//! `store.json` makes a folder an authority. It is written first under another name, and renamed
//! last. So files beside that other name belong to an authority that has never issued anything.

use crate::terminal;
use anyhow::{Result, bail};
use pgp_notary_files as files;
use pgp_notary_log::store::{Head, Location, Store};
use pgp_notary_server::folder::Folder;
use pgp_notary_server::random;
use pgp_notary_server::settings::Settings;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

/// Where the new authority goes. The folder is locked.
pub struct Place {
    pub folder: Folder,
    pub settings: Settings,
    pub location: Location,
    database: Option<String>,
    _lock: File,
}

impl Place {
    /// Afterwards it is either [`Self::is_logged`], or has no identity and an empty store or none.
    pub fn claim(path: &Path, database: Option<&String>, password_file: Option<&PathBuf>) -> Result<Self> {
        let folder = Folder::at(path);
        let was_interrupted = || folder.unfinished_record().exists() && !folder.record().exists();
        if !was_interrupted() {
            ensure_no_identity(&folder)?;
        }
        let mut settings = folder.settings(terminal::warn)?;
        if let Some(file) = password_file {
            settings.database_password_file = Some(std::path::absolute(file)?);
        }
        let database = database.cloned().or(settings.database.clone());
        let mut location = Location { id: random::token()?, address: folder.address(database.as_deref(), &settings)? };
        if !was_interrupted() {
            // A database that will not do should say so before a device is touched.
            if location.address.is_sqlite() { location.address.ensure_empty()? } else { location.address.prove()? }
        }
        files::make_private_folder(folder.path())?;
        let lock = folder.lock()?;
        // Another `init` may have finished meanwhile.
        let is_resumed = was_interrupted();
        if is_resumed {
            location.id = folder.store_id_in(&folder.unfinished_record())?;
        }
        let this = Self { folder, settings, location, database, _lock: lock };
        if is_resumed && this.is_logged() {
            return Ok(this);
        }
        // The certificate is written after the first entry, so with one, these files are not that run's.
        if is_resumed && !this.folder.certificate().exists() {
            // A database that cannot be reached may hold the first entry after all.
            if !this.location.address.is_sqlite() && Store::open(&this.location).is_err() {
                this.location.address.ensure_empty()?;
            }
            this.remove_identity();
        }
        ensure_no_identity(&this.folder)?;
        Ok(this)
    }

    /// Whether the store has its first entry. From then on, the authority is finished and not begun again.
    pub fn is_logged(&self) -> bool {
        self.has_entry().unwrap_or(false)
    }

    /// A database that cannot be reached may hold the first entry after all.
    pub fn may_be_logged(&self) -> bool {
        let address = &self.location.address;
        self.has_entry().unwrap_or_else(|_| !address.is_sqlite() && address.ensure_empty().is_err())
    }

    fn has_entry(&self) -> Result<bool> {
        Ok(Store::open(&self.location)?.head()?.frontier.size() > 0)
    }

    /// Comes before any file of the identity.
    pub fn begin(&self) -> Result<()> {
        self.folder.record_store_in(&self.folder.unfinished_record(), &self.location.id, self.database.as_deref())
    }

    /// An interrupted run may have made it already, on a database server.
    pub fn create_store(&self) -> Result<()> {
        if self.location.address.is_sqlite() || Store::open(&self.location).is_err() {
            let mut store = Store::create(&self.location)?;
            store.set_head(&Head::default())?;
            store.commit()?;
        }
        Ok(())
    }

    pub fn finish(&self) -> Result<()> {
        self.begin()?;
        fs::rename(self.folder.unfinished_record(), self.folder.record())?;
        Ok(files::sync(self.folder.path())?)
    }

    /// Removes what was written since [`Self::begin`]. An empty store on a server stays, and so
    /// does the record by which the next run knows it.
    pub fn abandon(&self) {
        self.remove_identity();
        if self.location.address.is_sqlite() {
            let _ = fs::remove_file(self.folder.unfinished_record());
        }
    }

    fn remove_identity(&self) {
        let journals =
            ["log.sqlite-wal", "log.sqlite-shm", "log.sqlite-journal"].map(|name| self.folder.path().join(name));
        for file in identity_files(&self.folder).into_iter().chain(journals) {
            let _ = fs::remove_file(&file).or_else(|_| fs::remove_dir_all(&file));
        }
    }
}

fn identity_files(folder: &Folder) -> [PathBuf; 11] {
    [
        folder.record(),
        folder.certificate(),
        folder.primary_key(),
        folder.revocation(),
        folder.root(),
        folder.root_key(),
        folder.crl(),
        folder.log_key(),
        folder.keys(),
        folder.database(),
        folder.released(),
    ]
}

fn ensure_no_identity(folder: &Folder) -> Result<()> {
    for file in identity_files(folder) {
        if file.symlink_metadata().is_ok() {
            bail!(
                "{} already holds an identity ({} exists), which init never overwrites",
                folder.path().display(),
                file.display()
            );
        }
    }
    Ok(())
}
