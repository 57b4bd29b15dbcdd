//! An authority at rest, as an operator's command sees it.

use crate::clock::{Clock, Sighting, System};
use crate::folder::Folder;
use crate::hold::Hold;
use crate::settings::Settings;
use crate::whereabouts::{self, Standing};
use anyhow::Result;
use pgp_notary_log::store::{self, Location, Store};
use pgp_notary_log::{Transaction, Writer};
use std::path::Path;
use std::sync::Arc;

/// A data folder with its settings.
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

    /// Fails for a log that may lack something that was released.
    pub fn writer_with(&self, clock: Arc<Clock>) -> Result<Writer> {
        let writer = Writer::open(self.folder.location(&self.settings)?, &self.folder.released(), clock)?;
        if let Standing::Doubtful(cause) = self.standing(&mut self.store()?)? {
            return Err(store::Error::Diverged(format!(
                "{} may be a backup: {cause}. Serving it could fork the log, so run `pgp-notary log restore`, or keep it online with `serve --read-only`",
                self.folder.path().display()
            ))
            .into());
        }
        Ok(writer)
    }

    /// For a restored log. See [`Writer::open_unguarded`].
    pub fn unguarded_writer(&self, clock: Arc<Clock>) -> Result<Writer> {
        Ok(Writer::open_unguarded(self.folder.location(&self.settings)?, clock)?)
    }

    pub fn standing(&self, store: &mut Store) -> Result<Standing> {
        if !self.folder.location(&self.settings)?.address.is_sqlite() {
            return Ok(Standing::Near);
        }
        Ok(whereabouts::standing(&self.folder, store)?)
    }

    /// Whether the store is held or the folder doubted, so that it waits for `log restore`.
    pub fn is_unsettled(&self) -> Result<bool> {
        let mut store = self.store()?;
        Ok(Hold::load(&mut store)?.is_some() || matches!(self.standing(&mut store)?, Standing::Doubtful(_)))
    }

    pub fn clock(&self) -> Arc<Clock> {
        Clock::for_command(&self.settings, Sighting::load(&self.folder.sighting()))
    }

    /// The clock as a server judges it.
    pub fn strict_clock(&self) -> Arc<Clock> {
        Arc::new(Clock::new(Arc::new(System), &self.settings, Sighting::load(&self.folder.sighting())))
    }

    /// Brings `released` up to the store at `location`, and makes this folder the original. The
    /// caller has the folder's lock, and no doubt of that store.
    pub fn claim(&self, location: Location) -> Result<()> {
        Writer::open(location, &self.folder.released(), self.clock())?.transact(|_| anyhow::Ok(()))?;
        whereabouts::claim(&self.folder, whereabouts::State::Stopped)
    }

    /// Changes something under the log's lock, which a running server shares.
    pub fn transact<T>(&self, work: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        self.transact_by(self.clock(), work)
    }

    /// Urgent events can do without a clock, so they take the [strict one](Self::strict_clock).
    pub fn transact_by<T>(&self, clock: Arc<Clock>, work: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        let done = self.writer_with(clock)?.transact(work)?;
        // The change is made, and the next record covers it too.
        let _ = whereabouts::renew(&self.folder, None);
        Ok(done.value)
    }
}
