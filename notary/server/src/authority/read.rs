//! Reading the log from a request, without blocking its thread.

use super::{Authority, Refusal};
use pgp_notary_log::store::{self, Head, Store};
use pgp_notary_log::{self as log, Log};
use std::sync::Arc;
use std::time::Duration;

impl Authority {
    /// Reads from the store. Show nothing beyond the head that [`Self::catch_up`] gave.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnMut(&mut Store) -> store::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        within(self.settings.deadline(), self.read_at_length(read)).await
    }

    /// Like [`Self::read`], for work that grows with the log. It has no deadline once it has begun.
    pub(super) async fn read_at_length<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnMut(&mut Store) -> store::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        self.off_thread(|log| log.read(read)).await
    }

    pub async fn catch_up(self: &Arc<Self>) -> Result<Head, Refusal> {
        within(self.settings.deadline(), self.off_thread(Log::catch_up)).await
    }

    /// Like [`Self::catch_up`], but it fails rather than give an older checkpoint than another
    /// node may have shown, which would look like a rollback.
    pub async fn catch_up_fully(self: &Arc<Self>) -> Result<Head, Refusal> {
        let shown = if self.shares_log { self.read(Store::head).await?.sealed } else { 0 };
        let head = self.catch_up().await?;
        if head.sealed < shown {
            return Err(Refusal::BehindOtherNodes);
        }
        Ok(head)
    }

    async fn off_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Log) -> store::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        let deadline = self.settings.deadline();
        let Ok(permit) = tokio::time::timeout(deadline, self.readers.clone().acquire_owned()).await else {
            return Err(log::Refusal::Late(deadline).into());
        };
        let this = self.clone();
        let reading = tokio::task::spawn_blocking(move || {
            // It is held until the read ends, even if the client has gone.
            let _permit = permit;
            work(&this.log)
        });
        match reading.await {
            Ok(outcome) => Ok(outcome?),
            Err(_) => Err(Refusal::STOPPING),
        }
    }
}

async fn within<T>(patience: Duration, work: impl Future<Output = Result<T, Refusal>>) -> Result<T, Refusal> {
    tokio::time::timeout(patience, work).await.unwrap_or(Err(log::Refusal::Late(patience).into()))
}
