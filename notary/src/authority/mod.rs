//! The running authority: the clock, the keys and the log, behind the few things that a request
//! can ask for.

pub mod account;
mod describe;
pub mod device;
pub mod identity;
pub mod keys;
mod order;
pub mod pin;
mod queue;
mod refusal;
mod report;
pub mod software;
mod upkeep;
mod worker;

pub use describe::describe;
pub use order::Order;
pub use refusal::Refusal;

use crate::clock::{self, Clock};
use crate::exit;
use crate::folder::Folder;
use crate::metrics::{LogMeter, METRICS};
use crate::settings::Settings;
use crate::terminal::prompt;
use anyhow::Result;
use keys::Keys;
use parking_lot::Mutex;
use pgp_notary_api::problem::Code;
use pgp_notary_files as files;
use pgp_notary_files::secret;
use pgp_notary_log::query::Period;
use pgp_notary_log::store::{self, Head, Proofs, Store};
use pgp_notary_log::{self as log, Batch, Clock as _, Committed, Done, Entry, Job, Log, Writer, join_within};
use queue::{Queue, Task};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use tokio::sync::{Semaphore, oneshot};
use tsa_core::digest::Digest;
use tsa_core::log::{Hash, Kind};

/// The most reads of the database at once.
const READERS: usize = 8;

pub struct Authority {
    pub folder: Folder,
    pub settings: Settings,
    pub clock: Arc<Clock>,
    pub keys: Arc<Keys>,
    pub log: Log,
    queue: Queue,
    pin: Option<pin::Source>,
    readers: Arc<Semaphore>,
    /// Whether this is the folder's server, and not a command beside it.
    serving: bool,
    shares_log: bool,
    stopping: AtomicBool,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

/// Entries with their proofs, all under one checkpoint.
pub struct Proven {
    pub committed: Committed,
    /// The checkpoint and the paths, if the entries' own transaction was not sealed.
    stored: Option<Proofs>,
}

impl Proven {
    pub fn checkpoint(&self) -> &str {
        let own = self.committed.sealed().map(|sealed| &sealed.note);
        own.or(self.stored.as_ref().map(|stored| &stored.checkpoint)).map_or("", String::as_str)
    }

    /// The index, leaf and path of the entry at this position.
    pub fn entry(&self, at: usize) -> Option<(u64, Vec<u8>, Vec<Hash>)> {
        let index = self.committed.indexes().nth(at)?;
        let path = match self.committed.sealed() {
            Some(sealed) => sealed.span.inclusion_proof(index)?,
            None => self.stored.as_ref()?.paths.get(at)?.clone(),
        };
        Some((index, self.committed.leaf(at)?, path))
    }
}

impl Authority {
    /// With `serving`, the caller holds the folder's lock.
    pub fn start(folder: Folder, settings: Settings, serving: bool) -> Result<Arc<Self>> {
        let clock = Arc::new(Clock::new(Arc::new(clock::System), &settings));
        let location = folder.location(&settings)?;
        let shares_log = !location.address.is_sqlite();
        let mut writer = Writer::open(location, &folder.released(), clock.clone())?;
        let Done { value: keys, head } = writer.transact(|transaction| {
            let certificate = keys::merged(transaction.store, &folder)?;
            keys::publish(transaction, &certificate)?;
            let keys = Keys::load(transaction, &folder)?;
            let second = clock.unchecked().max(transaction.head().millis) / 1000;
            keys.current().ensure_any(second)?;
            anyhow::Ok(Arc::new(keys))
        })?;
        keys::write_certificate(&folder, &keys.current().keyring)?;
        if serving {
            writer.keep_released()?;
        }

        let needs_pin = keys
            .current()
            .valid(clock.unchecked() / 1000)
            .any(|key| key.software.is_none() && key.device.own_pin_file().is_none());
        let pin = match settings.pin_file.clone().or_else(|| secret::credential("pin")) {
            Some(file) if needs_pin => secret::from_file(&file).map(|_| Some(pin::Source::File(file)))?,
            None if needs_pin => Some(pin::Source::Typed(prompt::pin(None)?)),
            file => file.map(pin::Source::File),
        };
        let limits =
            log::Limits { most_pending: settings.max_pending_entries.get() as usize, deadline: settings.deadline() };
        let log = Log::start(writer, head, keys.clone(), Arc::new(LogMeter), limits)?;
        let (queue, readers) = (Queue::new(&settings), Arc::new(Semaphore::new(READERS)));
        let this = Arc::new(Self {
            folder,
            settings,
            clock,
            keys,
            log,
            queue,
            pin,
            readers,
            serving,
            shares_log,
            stopping: AtomicBool::new(false),
            threads: Mutex::default(),
        });

        let (upkeep, keeper) = (upkeep::Upkeep::new(this.clone()), this.clone());
        this.threads.lock().extend([
            thread::Builder::new().name("upkeep".into()).spawn(|| upkeep.run())?,
            thread::Builder::new().name("housekeeping".into()).spawn(move || upkeep::housekeeping(&keeper))?,
        ]);
        this.await_devices().inspect_err(|_| this.stop())?;
        // So that there is a checkpoint from the first request on.
        if this.signs_in_software() {
            let _ = this.log.commit_blocking(Job::Seal);
        }
        Ok(this)
    }

    /// Lets go of the devices, seals what can be sealed at no cost, and closes the log.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::SeqCst);
        let threads = std::mem::take(&mut *self.threads.lock());
        threads.iter().for_each(|thread| thread.thread().unpark());
        join_within(threads, self.settings.deadline());
        self.log.submit(Job::Seal);
        self.log.stop();
        let _ = files::sync(&self.folder.released());
    }

    /// Fails, with the cause, unless a request could be signed and logged now.
    pub fn readiness(&self) -> Result<(), Refusal> {
        if let Some(trouble) = self.log.trouble() {
            return Err(trouble.into());
        }
        self.key_readiness()
    }

    /// Whether a key of this node can sign, and if not, why.
    pub fn device_readiness(&self, key: &keys::Local) -> Result<(), Refusal> {
        if key.software.is_some() { Ok(()) } else { self.queue.readiness(Some(&key.fingerprint)) }
    }

    /// Starts an order, unless it is already clear that it would be refused.
    pub fn order(&self, kind: Kind) -> Result<Order, Refusal> {
        self.log.admit()?;
        self.key_readiness()?;
        Order::begin(kind, &self.keys.current())
    }

    /// Signs and logs the orders, in order.
    pub async fn sign(&self, orders: &[Order], requester: Option<&Arc<str>>) -> Result<Vec<Committed>, Refusal> {
        match self.sign_once(orders, requester).await {
            // The refusal came with the new certificate, so a second try has the new key.
            Err(Refusal::Log(log::Refusal::KeyChanged)) => self.sign_once(orders, requester).await,
            outcome => outcome,
        }
    }

    /// Logs the digests, all or none, and proves them.
    pub async fn receipts(
        self: &Arc<Self>,
        digests: &[Digest],
        requester: Option<&Arc<str>>,
    ) -> Result<Proven, Refusal> {
        self.log.admit()?;
        self.key_readiness()?;
        let batch = Batch { entries: digests.iter().map(Entry::receipt).collect(), requester: requester.cloned() };
        let committed = self.log.commit(Job::AppendAndSeal(batch)).await?;
        let indexes = committed.indexes();
        if committed.sealed().is_some() {
            return Ok(Proven { committed, stored: None });
        }
        self.await_sealing(indexes.end).await?;
        // Checkpoints fall between transactions, so the first to cover one entry covers them all.
        let stored = self.read(move |store| store.proofs(indexes.clone(), indexes.end..u64::MAX)).await?;
        Ok(Proven { committed, stored: Some(stored) })
    }

    /// Waits until a checkpoint covers the first `size` entries.
    pub async fn await_seal(&self, size: u64) -> Result<Head, Refusal> {
        if self.log.released().sealed < size {
            self.key_readiness()?;
        }
        self.await_sealing(size).await
    }

    /// The same, for entries that were logged on the promise of a seal, whatever the budget is now.
    async fn await_sealing(&self, size: u64) -> Result<Head, Refusal> {
        let mut released = self.log.watch();
        if released.borrow().sealed < size {
            self.ask_for_seal(size, true);
        }
        let patience = self.settings.deadline() + Duration::from_millis(self.settings.seal_interval_ms.into());
        match tokio::time::timeout(patience, released.wait_for(|head| head.sealed >= size)).await {
            Ok(head) => head.map(|head| head.clone()).map_err(|_| Refusal::STOPPING),
            Err(_) => Err(self.readiness().err().unwrap_or_else(|| Refusal::SealLate(patience))),
        }
    }

    /// A report's text, and its entry.
    pub async fn report(
        self: &Arc<Self>,
        period: Period,
        requester: Option<&Arc<str>>,
    ) -> Result<(String, Vec<Committed>), Refusal> {
        let mut order = self.order(Kind::Report)?;
        let head = self.await_seal(self.catch_up().await?.frontier.size()).await?;
        let (origin, now) = (self.origin().to_string(), self.clock.now()?);
        let text = self.read(move |store| report::text(store, &head, period, &origin, now)).await?;
        order.update(text.as_bytes());
        Ok((text, self.sign(&[order], requester).await?))
    }

    /// Reads from the store. Show nothing beyond the head that [`Self::catch_up`] gave.
    pub async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        read: impl FnMut(&mut Store) -> store::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        self.off_thread(|log| log.read(read)).await
    }

    pub async fn catch_up(self: &Arc<Self>) -> Result<Head, Refusal> {
        self.off_thread(Log::catch_up).await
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

    pub fn origin(&self) -> &str {
        self.keys.log_key.public.origin()
    }

    /// Sets the metrics that describe the present.
    pub fn measure(&self) {
        let flag = |set: bool| f64::from(u8::from(set));
        let head = self.log.released();
        METRICS.ready.set(flag(self.readiness().is_ok()));
        METRICS.clock_ok.set(flag(self.clock.now().is_ok()));
        METRICS.clock_synchronised.set(flag(self.clock.is_accurate()));
        METRICS.log_size.set(head.frontier.size() as f64);
        METRICS.checkpoint_size.set(head.sealed as f64);
        METRICS.queue_depth.with_label_values(&["signing"]).set(self.queue.depth() as f64);
        METRICS.queue_depth.with_label_values(&["log"]).set(self.log.pending() as f64);
        METRICS.disk_free.set(self.folder.free_bytes().unwrap_or(0) as f64);
        METRICS.key_expiry.reset();
        METRICS.device_ready.reset();
        for key in &self.keys.current().local {
            let expiry = if key.period.end == u64::MAX { f64::INFINITY } else { key.period.end as f64 };
            METRICS.key_expiry.with_label_values(&[&key.fingerprint]).set(expiry);
            METRICS.device_ready.with_label_values(&[&key.fingerprint]).set(flag(self.device_readiness(key).is_ok()));
        }
    }

    async fn sign_once(&self, orders: &[Order], requester: Option<&Arc<str>>) -> Result<Vec<Committed>, Refusal> {
        self.log.admit()?;
        let (keys, second) = (self.keys.current(), self.clock.now()? / 1000);
        if let Some(mut key) = keys.software(second) {
            let entries: Result<_> = orders.iter().map(|order| order.sign(&mut key, second)).collect();
            let entries = entries.map_err(|error| Refusal::CannotSign(format!("{error:#}")))?;
            return Ok(vec![self.log.commit(Job::Append(Batch { entries, requester: requester.cloned() })).await?]);
        }
        keys.ensure_any(second)?;
        let mut all = Vec::new();
        for order in orders {
            let (reply, outcome) = oneshot::channel();
            self.queue.push(Task { order: order.clone(), requester: requester.cloned(), reply })?;
            let late = || self.readiness().err().unwrap_or_else(|| Refusal::SignatureLate(self.settings.deadline()));
            all.push(
                tokio::time::timeout(self.settings.deadline(), outcome)
                    .await
                    .map_err(|_| late())?
                    .map_err(|_| Refusal::STOPPING)??,
            );
        }
        Ok(all)
    }

    fn key_readiness(&self) -> Result<(), Refusal> {
        let (keys, second) = (self.keys.current(), self.clock.now()? / 1000);
        keys.ensure_any(second)?;
        if keys.software(second).is_some() { Ok(()) } else { self.queue.readiness(None) }
    }

    fn ask_for_seal(&self, size: u64, awaited: bool) {
        if self.signs_in_software() {
            self.log.submit(Job::Seal);
        } else {
            self.queue.want_seal(size, awaited);
        }
    }

    fn signs_in_software(&self) -> bool {
        self.keys.current().software(self.clock.unchecked().max(self.log.released().millis) / 1000).is_some()
    }

    fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::SeqCst)
    }

    /// An absent device may come later. But when every one is there with a wrong key, the set-up
    /// is wrong.
    fn await_devices(&self) -> Result<()> {
        let until = Instant::now() + self.settings.deadline();
        while self.queue.standings().iter().any(|standing| !standing.settled) && Instant::now() < until {
            thread::sleep(Duration::from_millis(10));
        }
        match self.key_readiness() {
            Err(refusal)
                if refusal.code() == Code::KeyUnavailable
                    && self.queue.standings().iter().all(|standing| standing.mismatch) =>
            {
                Err(exit::unavailable(refusal))
            }
            _ => Ok(()),
        }
    }

    async fn off_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Log) -> store::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        let late = |_| log::Refusal::Late(self.settings.deadline());
        let permit =
            tokio::time::timeout(self.settings.deadline(), self.readers.clone().acquire_owned()).await.map_err(late)?;
        let this = self.clone();
        let done = tokio::task::spawn_blocking(move || (work(&this.log), permit).0).await;
        Ok(done.map_err(|_| Refusal::STOPPING)??)
    }
}
