//! Starting and stopping an authority.

use super::duty::Duty;
use super::follower::Follower;
use super::queue::{Queue, State};
use super::signers::Signers;
use super::upkeep::{self, Upkeep};
use super::{Authority, pin};
use crate::access;
use crate::clock::Clock;
use crate::hold::Hold;
use crate::keys::{self, KeySet, Keys, Local};
use crate::metrics::LogMeter;
use crate::rfc3161::{Request, Terms};
use crate::settings::Settings;
use crate::site::Site;
use crate::whereabouts::{self, Standing};
use anyhow::{Context, Result};
use parking_lot::Mutex;
use pgp_notary_api::problem::Code;
use pgp_notary_card::SecretString;
use pgp_notary_files::secret;
use pgp_notary_log::{Clock as _, Done, Job, Limits, Log, Writer, join_within};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};
use tokio::sync::Semaphore;

/// The most reads of the database at once.
const READERS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// The folder's server. The caller holds the folder's lock.
    Server,
    /// A command that signs, perhaps beside a server.
    Command,
    /// Like `Server`, but it needs no secret, and adds nothing to the log.
    ReadOnly,
}

/// What comes before the refusal to start without a key.
const WITHOUT_KEYS: &str = "cannot sign (a lost key needs `key add`, and a lost log key `init --succeed`; with no key, `serve --read-only` keeps the log online)";

impl Authority {
    /// `ask_pin` is called if a device needs a PIN that no file gives.
    pub fn start(site: Site, mode: Mode, ask_pin: impl FnOnce() -> Result<SecretString>) -> Result<Arc<Self>> {
        let clock = site.strict_clock();
        let mut writer = open(&site, mode, &clock)?;
        let Site { folder, settings } = site;
        let shares_log = !writer.location().address.is_sqlite();
        let Done { value: keys, head } = writer.transact(|transaction| {
            let keys = if mode == Mode::ReadOnly {
                Keys::read_only(transaction, &folder)
            } else {
                // This is committed even if it leaves no key to start with.
                keys::take_up(transaction, &folder)?;
                Keys::load(transaction, &folder).context(WITHOUT_KEYS)
            };
            anyhow::Ok(keys)
        })?;
        let keys = Arc::new(keys?);
        if mode != Mode::ReadOnly {
            keys::write_certificate(&folder, &keys.current().keyring)?;
            keys.current().ensure_any(clock.unchecked().max(head.millis) / 1000).context(WITHOUT_KEYS)?;
        }

        let pin = pin_source(&keys.current(), clock.unchecked() / 1000, mode, &settings, ask_pin)?;
        if mode == Mode::Server {
            whereabouts::claim(&folder, whereabouts::State::Serving)?;
            writer.transact(|transaction| whereabouts::mark_recorded(transaction.store))?;
            writer.sync_released_later();
        }
        let limits =
            Limits { most_pending: settings.max_pending_entries.get() as usize, deadline: settings.deadline() };
        let this = Arc::new(Self {
            log: Log::start(writer, head, keys.clone(), Arc::new(LogMeter), limits)?,
            queue: Queue::new(&settings),
            token_queue: Queue::new(&settings),
            signers: Signers::start(settings.deadline())?,
            terms: Arc::new(Terms::new(&settings.rfc3161_policy, settings.accuracy_ms)),
            readers: Arc::new(Semaphore::new(READERS)),
            witnesses: Default::default(),
            stopping: AtomicBool::new(false),
            threads: Mutex::default(),
            folder,
            settings,
            clock,
            keys,
            pin,
            mode,
            shares_log,
        });
        this.start_threads()?;
        if let Err(error) = this.await_devices() {
            this.stop();
            return Err(error);
        }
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
        for thread in &threads {
            thread.thread().unpark();
        }
        join_within(threads, self.settings.deadline());
        self.log.submit(Job::Seal);
        self.log.stop();
        self.note_time();
        self.note_whereabouts(whereabouts::State::Stopped);
    }

    pub(super) fn note_time(&self) {
        if self.mode != Mode::ReadOnly
            && let Err(error) = self.clock.note(&self.folder.sighting())
        {
            tracing::warn!("{error:#}");
        }
    }

    /// Only the folder's server says whether it is served.
    pub(super) fn note_whereabouts(&self, state: whereabouts::State) {
        if let Err(error) = whereabouts::renew(&self.folder, (self.mode == Mode::Server).then_some(state)) {
            tracing::warn!("{error:#}");
        }
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::SeqCst)
    }

    fn start_threads(self: &Arc<Self>) -> Result<()> {
        let upkeep = Upkeep::new(self.clone());
        let (this, follower) = (self.clone(), Follower::new(self.clone()));
        self.threads.lock().extend([
            thread::Builder::new().name("upkeep".into()).spawn(|| upkeep.run())?,
            thread::Builder::new().name("follower".into()).spawn(|| follower.run())?,
            thread::Builder::new().name("housekeeping".into()).spawn(move || upkeep::housekeeping(&this))?,
        ]);
        Ok(())
    }

    /// An absent device may come later. But when every one is there with a wrong key, the set-up
    /// is wrong.
    fn await_devices(&self) -> Result<()> {
        let until = Instant::now() + self.settings.deadline();
        let is_starting = |states: Vec<State>| states.iter().any(|state| matches!(state, State::Starting(_)));
        while (is_starting(self.queue.states()) || is_starting(self.token_queue.states())) && Instant::now() < until {
            thread::sleep(Duration::from_millis(10));
        }
        if self.mode != Mode::ReadOnly
            && let Err(refusal) = self.key_readiness()
            && refusal.code() == Code::KeyUnavailable
            && self.queue.states().iter().all(|state| matches!(state, State::WrongKey(_)))
        {
            return Err(refusal).context(WITHOUT_KEYS);
        }
        Ok(())
    }
}

/// A read-only server shows a restored log too, but to none of its users until they are confirmed.
fn open(site: &Site, mode: Mode, clock: &Arc<Clock>) -> Result<Writer> {
    let mut store = site.store()?;
    store.ensure_fit()?;
    if mode == Mode::ReadOnly && site.is_unsettled()? {
        let mut writer = site.unguarded_writer(clock.clone())?;
        writer.transact(Hold::place)?;
        tracing::warn!("the log is restored and not settled, so it may lack entries");
        return Ok(writer);
    }
    let writer = site.writer_with(clock.clone())?;
    if !access::suspended(&mut store)?.is_empty() {
        tracing::warn!("a restore has suspended users: see `pgp-notary access list`, then `access confirm`");
    }
    if let Standing::Moved(from) = site.standing(&mut store)? {
        tracing::warn!(
            "this folder was copied from {from}, which must never be served again; if it was served since, stop now and run `pgp-notary log restore`"
        );
    }
    Ok(writer)
}

/// Where the PIN comes from, for the devices that have no file of their own.
fn pin_source(
    keys: &KeySet,
    second: u64,
    mode: Mode,
    settings: &Settings,
    ask: impl FnOnce() -> Result<SecretString>,
) -> Result<Option<pin::Source>> {
    let needs_it = |key: &Local| key.software.is_none() && key.device.own_pin_file().is_none();
    let is_needed = keys.valid(second).any(needs_it);
    let Some(file) = settings.pin_file.clone().or_else(|| secret::credential("pin")) else {
        if is_needed {
            return Ok(Some(pin::Source::Typed(ask()?)));
        }
        if mode != Mode::Server || !Request::keys(keys, second).any(needs_it) {
            return Ok(None);
        }
        // Other evidence does not wait for a token key.
        let typed = ask().inspect_err(|error| tracing::warn!("RFC 3161 tokens are refused: {error:#}"));
        return Ok(typed.ok().map(pin::Source::Typed));
    };
    if is_needed {
        // A file that cannot be read should stop the start, not the first request.
        pin::from_file(&file)?;
    }
    Ok(Some(pin::Source::File(file)))
}
