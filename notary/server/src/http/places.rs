//! Places for what is done at once, and the share of them that one address may hold.

use super::Problem;
use super::rate::Payer;
use crate::settings::Settings;
use parking_lot::Mutex;
use std::collections::HashMap;
use std::fmt::Display;
use std::net::IpAddr;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout_at};

/// Large or compressed signature inputs and verifications that are worked on at once.
pub const PARSERS: usize = 16;
/// Large batches that are worked on at once. Each costs a megabyte of reply.
const BATCHES: usize = 32;

/// The places of one class of clients.
pub struct Places {
    pub uploads: Arc<Pool>,
    pub parsers: Pool,
    pub batches: Pool,
    /// Those that wait for witnesses, so that dead ones keep no other batch out.
    pub witnessed_batches: Pool,
}

impl Places {
    pub fn new(settings: &Settings) -> Self {
        Self {
            uploads: Arc::new(Pool::new(settings.max_uploads.get() as usize)),
            parsers: Pool::new(PARSERS),
            batches: Pool::new(BATCHES),
            witnessed_batches: Pool::new(BATCHES),
        }
    }
}

/// Who asks for a place.
pub enum Holder {
    /// An enrolled user, a trusted proxy or this machine, any of which may hold every place.
    Known,
    /// It may hold half of them.
    Stranger(Payer),
}

impl Holder {
    pub fn at(address: IpAddr, proxies: &[ipnet::IpNet]) -> Self {
        let address = address.to_canonical();
        if address.is_loopback() || proxies.iter().any(|proxy| proxy.contains(&address)) {
            return Self::Known;
        }
        Self::Stranger(Payer::at(address))
    }
}

pub struct Pool {
    size: usize,
    free: Arc<Semaphore>,
    /// What is left of each stranger's share. One lives while a place is held or waited for.
    shares: Mutex<HashMap<Payer, Weak<Semaphore>>>,
}

/// It is held until it is dropped.
pub struct Place {
    _of_share: Option<OwnedSemaphorePermit>,
    _of_pool: OwnedSemaphorePermit,
}

/// Why there is no place, with the size of the pool.
pub enum Full {
    Pool(usize),
    Share(usize),
}

impl Pool {
    pub fn new(size: usize) -> Self {
        Self { size, free: Arc::new(Semaphore::new(size)), shares: Mutex::default() }
    }

    pub fn take(&self, holder: &Holder) -> Result<Place, Full> {
        let mut of_share = None;
        if let Some(share) = self.share(holder) {
            of_share = Some(share.try_acquire_owned().map_err(|_| Full::Share(self.size))?);
        }
        let of_pool = self.free.clone().try_acquire_owned().map_err(|_| Full::Pool(self.size))?;
        Ok(Place { _of_share: of_share, _of_pool: of_pool })
    }

    /// Like [`Self::take`], but it waits its turn for up to `patience`.
    pub async fn wait(&self, holder: &Holder, patience: Duration) -> Result<Place, Full> {
        let deadline = Instant::now() + patience;
        let mut of_share = None;
        if let Some(share) = self.share(holder) {
            of_share = Some(acquire(share, deadline).await.ok_or(Full::Share(self.size))?);
        }
        let of_pool = acquire(self.free.clone(), deadline).await.ok_or(Full::Pool(self.size))?;
        Ok(Place { _of_share: of_share, _of_pool: of_pool })
    }

    fn share(&self, holder: &Holder) -> Option<Arc<Semaphore>> {
        let Holder::Stranger(payer) = holder else { return None };
        let mut shares = self.shares.lock();
        if let Some(share) = shares.get(payer).and_then(Weak::upgrade) {
            return Some(share);
        }
        // So the table grows only with the strangers who are here now.
        if shares.len() >= 2 * self.size {
            shares.retain(|_, share| share.strong_count() > 0);
        }
        let share = Arc::new(Semaphore::new(self.size.div_ceil(2)));
        shares.insert(payer.clone(), Arc::downgrade(&share));
        Some(share)
    }
}

async fn acquire(semaphore: Arc<Semaphore>, deadline: Instant) -> Option<OwnedSemaphorePermit> {
    timeout_at(deadline, semaphore.acquire_owned()).await.ok()?.ok()
}

impl Full {
    /// `what` is the places' use, such as "uploads at once".
    pub fn problem(self, what: impl Display) -> Problem {
        Problem::busy(match self {
            Self::Pool(size) => format!("the limit of {size} {what} is reached"),
            Self::Share(size) => format!("one address may have half of the limit of {size} {what}, and this one has"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strangers_who_have_left_are_forgotten_and_one_who_stays_is_not() {
        let pool = Pool::new(2);
        let take = |address: u32| pool.take(&Holder::at(IpAddr::V4(address.into()), &[]));
        let _stays = take(0).ok().unwrap();
        assert!((1..1000).all(|address| take(address).is_ok()));
        assert!(pool.shares.lock().len() <= 4);
        assert!(matches!(take(0), Err(Full::Share(2))));
    }
}
