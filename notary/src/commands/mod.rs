//! The operator's commands.

pub mod access;
pub mod card;
pub mod clock;
pub mod doctor;
pub mod init;
pub mod key;
pub mod log;
pub mod new_key;
pub mod serve;

use crate::clock::Clock;
use crate::folder::Folder;
use crate::settings::Settings;
use anyhow::Result;
use pgp_notary_log::store::Store;
use pgp_notary_log::{Transaction, Writer};
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(clap::Args)]
pub struct Dir {
    /// The authority's data folder
    #[arg(long, env = "PGP_NOTARY_DIR")]
    dir: PathBuf,
}

impl Dir {
    fn open(&self) -> Result<Site> {
        Site::open(&self.dir)
    }
}

/// A data folder with its settings.
pub struct Site {
    pub folder: Folder,
    pub settings: Settings,
}

impl Site {
    pub fn open(path: &Path) -> Result<Self> {
        let folder = Folder::open(path)?;
        Ok(Self { settings: folder.settings()?, folder })
    }

    /// For reading.
    pub fn store(&self) -> Result<Store> {
        Ok(Store::open(&self.folder.location(&self.settings)?)?)
    }

    pub fn writer(&self) -> Result<Writer> {
        self.writer_with(self.clock())
    }

    pub fn writer_with(&self, clock: Arc<Clock>) -> Result<Writer> {
        Ok(Writer::open(self.folder.location(&self.settings)?, &self.folder.released(), clock)?)
    }

    pub fn clock(&self) -> Arc<Clock> {
        Clock::for_command(&self.settings)
    }

    /// Changes something under the log's lock, which a running server shares.
    pub fn transact<T>(&self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        Ok(self.writer()?.transact(work)?.value)
    }
}

/// `auto` is the only card there is.
pub fn card_ident(argument: &str) -> Option<&str> {
    Some(argument).filter(|ident| *ident != "auto")
}
