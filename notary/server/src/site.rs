//! An authority at rest, as an operator's command sees it.

use crate::clock::{Clock, Sighting, System};
use crate::folder::Folder;
use crate::settings::Settings;
use anyhow::Result;
use pgp_notary_log::store::Store;
use pgp_notary_log::{Transaction, Writer};
use std::path::Path;
use std::sync::Arc;

/// A data folder with its settings.
#[derive(Clone)]
pub struct Site {
    pub folder: Folder,
    pub settings: Settings,
}

impl Site {
    pub fn open(path: &Path, warn: impl FnMut(&str)) -> Result<Self> {
        let folder = Folder::open(path)?;
        Ok(Self { settings: folder.settings(warn)?, folder })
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
        Clock::for_command(&self.settings, Sighting::load(&self.folder.sighting()))
    }

    /// The clock as a server judges it.
    pub fn strict_clock(&self) -> Arc<Clock> {
        Arc::new(Clock::new(Arc::new(System), &self.settings, Sighting::load(&self.folder.sighting())))
    }

    /// Records the time for the next start, if the clock is believed.
    pub fn note_time(&self, clock: &Clock) -> Result<()> {
        clock.sighting().map_or(Ok(()), |sighting| sighting.save(&self.folder.sighting()))
    }

    /// Changes something under the log's lock, which a running server shares.
    pub fn transact<T>(&self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        Ok(self.writer()?.transact(work)?.value)
    }
}
