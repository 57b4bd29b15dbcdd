//! The running authority: the clock, the keys and the log, behind the few things that a request
//! can ask for.

mod books;
mod duty;
mod follower;
mod issue;
mod life;
mod order;
mod queue;
mod read;
mod refusal;
mod report;
mod signers;
mod tokens;
mod upkeep;
mod witnesses;
mod worker;

pub use issue::{IssuedReport, Proven, ProvenEntry, each_armored};
pub use life::Mode;
pub use order::Order;
pub use refusal::Refusal;

use crate::clock::Clock;
use crate::folder::Folder;
use crate::keys::pin;
use crate::keys::{Keys, Local};
use crate::metrics::METRICS;
use crate::rfc3161::{Request, Terms};
use crate::settings::Settings;
use parking_lot::Mutex;
use pgp_notary_log::{Clock as _, Log, Writer, store};
use queue::Queue;
use signers::Signers;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread::JoinHandle;
use tokio::sync::Semaphore;
use witnesses::Witnesses;

pub struct Authority {
    pub folder: Folder,
    pub settings: Settings,
    pub clock: Arc<Clock>,
    pub keys: Arc<Keys>,
    pub log: Log,
    queue: Queue<Order>,
    token_queue: Queue<Request>,
    signers: Signers,
    terms: Arc<Terms>,
    pin: Option<pin::Source>,
    readers: Arc<Semaphore>,
    witnesses: Witnesses,
    mode: Mode,
    /// Whether other nodes can write to the store.
    shares_log: bool,
    stopping: AtomicBool,
    threads: Mutex<Vec<JoinHandle<()>>>,
}

impl Authority {
    /// Fails, with the cause, unless a request could be signed and logged now.
    pub fn readiness(&self) -> Result<(), Refusal> {
        if let Some(trouble) = self.log.trouble() {
            return Err(trouble.into());
        }
        self.key_readiness()
    }

    /// Whether a key of this node can sign, and if not, why.
    pub fn device_readiness(&self, key: &Local) -> Result<(), Refusal> {
        if key.software.is_some() { Ok(()) } else { self.queue.readiness(Some(&key.fingerprint)) }
    }

    pub fn is_read_only(&self) -> bool {
        self.mode == Mode::ReadOnly
    }

    pub fn origin(&self) -> &str {
        self.keys.log_key.public.origin()
    }

    /// Sets the metrics that describe the present.
    pub fn measure(&self) {
        let head = self.log.released();
        METRICS.ready.set(self.readiness().is_ok().into());
        METRICS.clock_ok.set(self.clock.now().is_ok().into());
        METRICS.clock_synchronised.set(self.clock.is_accurate().into());
        METRICS.log_size.set(head.frontier.size() as f64);
        METRICS.checkpoint_size.set(head.sealed as f64);
        METRICS.queue_depth.with_label_values(&["signing"]).set(self.queue.depth() as f64);
        METRICS.queue_depth.with_label_values(&["rfc3161"]).set(self.token_queue.depth() as f64);
        METRICS.queue_depth.with_label_values(&["log"]).set(self.log.pending() as f64);
        METRICS.disk_free.set(self.folder.free_bytes().unwrap_or(0) as f64);
        self.measure_keys();
        self.measure_witnesses(head.sealed);
    }

    fn measure_keys(&self) {
        METRICS.key_expiry.reset();
        METRICS.device_ready.reset();
        let measure = |key: &Local, readiness: Result<(), Refusal>| {
            let expiry = if key.period.end == u64::MAX { f64::INFINITY } else { key.period.end as f64 };
            METRICS.key_expiry.with_label_values(&[&key.fingerprint]).set(expiry);
            METRICS.device_ready.with_label_values(&[&key.fingerprint]).set(readiness.is_ok().into());
        };
        let keys = self.keys.current();
        for key in &keys.local {
            measure(key, self.device_readiness(key));
        }
        for local in &keys.tokens.local {
            measure(&local.key, self.token_device_readiness(local));
        }
        for key in keys.tokens.broken.iter().filter_map(|broken| broken.key.as_ref()) {
            METRICS.device_ready.with_label_values(&[key]).set(0.0);
        }
    }

    fn key_readiness(&self) -> Result<(), Refusal> {
        if self.is_read_only() {
            return Err(pgp_notary_log::Refusal::ReadOnly.into());
        }
        let keys = self.keys.current();
        let second = self.clock.now()? / 1000;
        keys.ensure_any(second)?;
        if keys.software(second).is_some() { Ok(()) } else { self.queue.readiness(None) }
    }

    /// For a change that must share its transaction with no job of the sequencer's.
    fn own_writer(&self) -> store::Result<Writer> {
        Writer::open(self.log.location().clone(), &self.folder.released(), self.clock.clone())
    }

    fn signs_in_software(&self) -> bool {
        let second = self.clock.unchecked().max(self.log.released().millis) / 1000;
        self.keys.current().software(second).is_some()
    }
}
