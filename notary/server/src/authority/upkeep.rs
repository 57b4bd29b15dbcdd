//! What a running authority does unasked.

use super::duty::Duty;
use super::queue::{State, Urgency, WorkerId};
use super::worker::Worker;
use super::{Authority, Mode, Order, Refusal, pin};
use crate::rfc3161::Request;
use crate::{keys, whereabouts};
use pgp_notary_files as files;
use pgp_notary_log::store::{SEGMENT, Store};
use pgp_notary_log::{Batch, Clock as _, Entry, Job, join_within};
use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

pub const TICK: Duration = Duration::from_millis(200);
/// How long entries that nobody waits for go unsealed. A card wears with each seal.
const SOFTWARE_SEAL_DELAY: Duration = Duration::from_millis(500);
const HARDWARE_SEAL_DELAY: Duration = Duration::from_secs(2);
const PROBE_PERIOD: Duration = Duration::from_secs(2);
const NOTE_PERIOD: Duration = Duration::from_secs(300);
/// A clock that hovers at a limit must not fill the log. Further faults share a later event.
const CLOCK_EVENTS_AN_HOUR: usize = 10;
const HOUR: Duration = Duration::from_secs(3600);
const WARNING_PERIOD: Duration = Duration::from_secs(6 * 3600);

pub struct Upkeep {
    authority: Arc<Authority>,
    workers: BTreeMap<String, Vec<JoinHandle<()>>>,
    /// By their record, so that the keys of one token present its PIN in turn.
    guards: BTreeMap<PathBuf, Arc<pin::Guard>>,
    keys: Arc<keys::KeySet>,
    unsealed: Option<Unsealed>,
    probed: Instant,
    warned: Option<Instant>,
    /// When the time was last noted for the next start, unless the clock was doubted since.
    noted: Option<Instant>,
    /// When the folder's record was last written anew.
    recorded: Instant,
    clock_events: Vec<Instant>,
    /// The latest checkpoint's size when the file `released` was last synced.
    synced: u64,
}

/// Since when the first `size` entries have waited for a seal.
#[derive(Clone, Copy)]
struct Unsealed {
    size: u64,
    since: Instant,
}

impl Upkeep {
    pub fn new(authority: Arc<Authority>) -> Self {
        let keys = authority.keys.current();
        let mut this = Self {
            authority,
            workers: BTreeMap::new(),
            guards: BTreeMap::new(),
            keys,
            unsealed: None,
            probed: Instant::now(),
            warned: None,
            noted: None,
            recorded: Instant::now(),
            clock_events: Vec::new(),
            synced: 0,
        };
        this.note_time();
        this.start_workers();
        this
    }

    pub fn run(mut self) {
        while !self.authority.is_stopping() {
            self.probe();
            self.follow_keys();
            if self.authority.mode != Mode::ReadOnly {
                self.start_workers();
                self.note_time();
                self.note_whereabouts();
                self.log_clock_fault();
                self.seal();
                self.warn();
            }
            thread::park_timeout(TICK);
        }
        let deadline = self.authority.settings.deadline();
        join_within(self.workers.into_values().flatten(), deadline);
    }

    /// Only a commit shows that writing works again, and renews the database's time.
    fn probe(&mut self) {
        let Authority { log, clock, mode, .. } = &*self.authority;
        let troubled = log.trouble().is_some() || (*mode != Mode::ReadOnly && clock.now().is_err());
        let is_due = self.authority.shares_log && self.probed.elapsed() > PROBE_PERIOD;
        if (troubled || is_due) && log.pending() == 0 {
            log.submit(Job::Probe);
            self.probed = Instant::now();
        }
    }

    fn follow_keys(&mut self) {
        let current = self.authority.keys.current();
        if Arc::ptr_eq(&current, &self.keys) {
            return;
        }
        // An old confirmation, or one made on a node with another time, says nothing of now.
        if let Some(millis) = current.clock_confirmed
            && current.clock_confirmed != self.keys.clock_confirmed
            && millis.abs_diff(self.authority.clock.unchecked()) < 15_000
        {
            self.authority.clock.confirm();
        }
        if let Err(error) = keys::write_certificate(&self.authority.folder, &current.keyring) {
            tracing::warn!("{error:#}");
        }
        self.keys = current;
        self.warned = None;
    }

    fn start_workers(&mut self) {
        self.workers.retain(|_, threads| !threads.iter().all(JoinHandle::is_finished));
        self.start_workers_for::<Order>();
        // A command signs no tokens, and leaves their device to the server.
        if self.authority.mode == Mode::Server {
            self.start_workers_for::<Request>();
        }
    }

    fn start_workers_for<D: Duty>(&mut self) {
        for key in D::keys(&self.keys, self.authority.clock.unchecked() / 1000) {
            if key.software.is_none() && !self.workers.contains_key(&key.fingerprint) {
                let source = key.device.own_pin_file().cloned().map(pin::Source::File).or(self.authority.pin.clone());
                let record = key.device.pin_record(&self.authority.folder, &key.fingerprint);
                let guard = source.map(|source| {
                    let new = || Arc::new(pin::Guard::new(source, record.clone()));
                    self.guards.entry(record.clone()).or_insert_with(new).clone()
                });
                self.workers.insert(key.fingerprint.clone(), start_sessions::<D>(&self.authority, key, guard));
            }
        }
    }

    fn note_time(&mut self) {
        if self.authority.clock.now().is_err() {
            self.noted = None;
        } else if self.noted.is_none_or(|noted| noted.elapsed() > NOTE_PERIOD) {
            self.noted = Some(Instant::now());
            self.authority.note_time();
        }
    }

    fn note_whereabouts(&mut self) {
        if self.recorded.elapsed() > NOTE_PERIOD {
            self.recorded = Instant::now();
            self.authority.note_whereabouts(whereabouts::State::Serving);
        }
    }

    fn log_clock_fault(&mut self) {
        let Authority { clock, log, .. } = &*self.authority;
        let Some(fault) = clock.unlogged_fault() else { return };
        self.clock_events.retain(|logged| logged.elapsed() < HOUR);
        if clock.now().is_err() || log.trouble().is_some() || self.clock_events.len() >= CLOCK_EVENTS_AN_HOUR {
            return;
        }
        let event = Entry::event("clock-fault", serde_json::json!(fault));
        if log.commit_blocking(Job::Append(Batch { entries: vec![event], requester: None })).is_ok() {
            tracing::info!("the clock is believed again");
            clock.fault_is_logged();
            self.clock_events.push(Instant::now());
        }
    }

    fn seal(&mut self) {
        let head = self.authority.log.released();
        if self.unsealed.is_some_and(|unsealed| unsealed.size <= head.sealed) {
            self.unsealed = None;
        }
        if self.unsealed.is_none() && head.frontier.size() > head.sealed {
            self.unsealed = Some(Unsealed { size: head.frontier.size(), since: Instant::now() });
        }
        let delay = if self.authority.signs_in_software() { SOFTWARE_SEAL_DELAY } else { HARDWARE_SEAL_DELAY };
        if let Some(Unsealed { size, since }) = self.unsealed
            && since.elapsed() >= delay
            && self.authority.readiness().is_ok()
        {
            self.authority.ask_for_seal(size, Urgency::Routine);
        }
        if self.synced != head.sealed && self.authority.mode == Mode::Server {
            self.synced = head.sealed;
            let _ = files::sync(&self.authority.folder.released());
        }
    }

    fn warn(&mut self) {
        if self.warned.is_some_and(|warned| warned.elapsed() < WARNING_PERIOD) {
            return;
        }
        self.warned = Some(Instant::now());
        let second = self.authority.clock.unchecked() / 1000;
        for warning in self.keys.valid(second).filter_map(|key| key.expiry_warning(second)) {
            tracing::warn!("{warning}");
        }
        for warning in self.keys.tokens.warnings(second).into_iter().chain(self.keys.tokens.crl_warnings(second)) {
            tracing::warn!("{warning}");
        }
        if !self.authority.clock.is_accurate() {
            tracing::warn!(
                "the clock is not synchronised to within {} ms, so times may be wrong: `pgp-notary doctor` says why; then set require_sync",
                self.authority.settings.accuracy_ms
            );
        }
    }
}

/// Starts the workers of one hardware key.
fn start_sessions<D: Duty>(
    authority: &Arc<Authority>,
    key: &keys::Local,
    guard: Option<Arc<pin::Guard>>,
) -> Vec<JoinHandle<()>> {
    let cause =
        if guard.is_some() { "it is being opened" } else { "the server was given no PIN: restart it with --pin-file" };
    let starting = State::Starting(Refusal::Device { device: key.device.to_string(), cause: cause.into() });

    let sessions = if key.device.is_card() { 1 } else { authority.settings.hsm_sessions.get() };
    let id = |session| WorkerId { key: key.fingerprint.clone(), session };
    D::queue(authority).report(&id(0), starting);
    let Some(guard) = guard else { return Vec::new() };
    let mut threads = Vec::new();
    for session in 0..sessions {
        let worker = Worker::<D>::new(authority.clone(), id(session), key, guard.clone());
        // If none can start, the next tick tries again.
        if let Ok(thread) = thread::Builder::new().name("device".into()).spawn(|| worker.run()) {
            threads.push(thread);
        }
    }
    threads
}

/// Indexes full segments and tidies the database, on a connection of its own.
pub fn housekeeping(authority: &Authority) {
    let (mut tidied, mut indexed) = (0, 0);
    while !authority.is_stopping() {
        let size = authority.log.released().frontier.size();
        if size / SEGMENT > indexed {
            match authority.log.read(|store| store.index_segment(size)) {
                Ok(true) => continue,
                Ok(false) => indexed = size / SEGMENT,
                Err(error) => tracing::debug!("cannot index: {error}"),
            }
        }
        if size >= tidied + 2000 && authority.log.read(Store::tidy).is_ok() {
            tidied = size;
        }
        thread::park_timeout(TICK / 2);
    }
}
