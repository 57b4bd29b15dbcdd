//! The thread that owns a card, or one session of an HSM.

use super::books::Books;
use super::duty::Duty;
use super::queue::{Ability, Queue, State, Work, WorkerId};
use super::{Authority, Mode, Refusal, pin};
use crate::keys::Local;
use crate::keys::device::{self, Device};
use crate::keys::recognise::{self, Recognised, WrongKey};
use crate::metrics::METRICS;
use crate::random;
use anyhow::{Result, bail};
use pgp_notary_card::{Error, Token};
use pgp_notary_log::Clock as _;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tsa_core::certificate::PublicKey;

/// How often an open device is looked at, and a missing one looked for.
const PERIOD: Duration = Duration::from_millis(400);

pub struct Worker<D> {
    pub(super) authority: Arc<Authority>,
    pub(super) id: WorkerId,
    pub(super) public: PublicKey,
    pub(super) books: Books,
    device: Device,
    pin: Arc<pin::Guard>,
    told_of_limit: bool,
    duty: PhantomData<D>,
}

impl<D: Duty> Worker<D> {
    pub fn new(authority: Arc<Authority>, id: WorkerId, key: &Local, pin: Arc<pin::Guard>) -> Self {
        let books = Books::new(authority.clone(), key.fingerprint.clone(), key.device.clone());
        Self {
            authority,
            id,
            public: key.public.clone(),
            device: key.device.clone(),
            pin,
            books,
            told_of_limit: false,
            duty: PhantomData,
        }
    }

    pub fn run(mut self) {
        while self.is_wanted() {
            if self.is_extra() {
                self.help();
            } else if let Err(error) = self.connect() {
                let fault = Refusal::Device { device: self.device.to_string(), cause: format!("{error:#}") };
                self.report(if error.is::<WrongKey>() { State::WrongKey(fault) } else { State::Unable(fault) });
            }
            self.books.close();
            if self.is_wanted() {
                // Unequal pauses keep two workers from finding each other's reader busy for ever.
                let [jitter] = random::octets().unwrap_or_default();
                std::thread::sleep(PERIOD / 2 + Duration::from_millis(jitter.into()));
            }
        }
        self.queue().leave(&self.id);
        METRICS.forget_key(&self.id.key);
    }

    fn queue(&self) -> &Queue<D> {
        D::queue(&self.authority)
    }

    /// Whether this is one of a token's sessions after the first.
    fn is_extra(&self) -> bool {
        self.id.session > 0
    }

    /// One turn of an extra session. It is opened only while the key works, and speaks for the key
    /// only while it works itself, since the token may just have no room for it.
    fn help(&mut self) {
        if self.queue().readiness(Some(&self.id.key)).is_err() {
            return;
        }
        let outcome = self.connect();
        self.queue().leave(&self.id);
        let Err(error) = outcome else { return };
        if error.downcast_ref() != Some(&Error::NoSession) {
            tracing::debug!(key = self.id.key.as_str(), "{}: session {}: {error:#}", self.device, self.id.session);
        } else if !std::mem::replace(&mut self.told_of_limit, true) {
            tracing::info!(key = self.id.key.as_str(), "{} has no room for one of the hsm_sessions", self.device);
        }
    }

    /// One connection to the device. After a fault, a connection never works again.
    fn connect(&mut self) -> Result<()> {
        self.ensure_not_borrowed()?;
        self.device.clone().with_token(|token| {
            self.log_in(token)?;
            self.serve(token)
        })?
    }

    fn log_in(&mut self, token: &mut dyn Token) -> Result<()> {
        let recognised = recognise::before_login(&self.device, token, &self.public, &self.id.key)?;
        if self.device.is_card() {
            self.books.open(token)?;
        }
        let logged_in = self.pin.login(token);
        if let Ok(Some(tries)) = token.pin_tries() {
            METRICS.card_pin_tries.with_label_values(&[&self.id.key]).set(tries.into());
        }
        logged_in?;
        if recognised == Recognised::BySerial {
            recognise::after_login(token, &self.public)?;
        }
        Ok(())
    }

    fn serve(&mut self, token: &mut dyn Token) -> Result<()> {
        self.books.expect_signatures()?;
        let interval = if self.device.is_card() { self.authority.settings.seal_interval_ms } else { 0 };
        let seal_interval = Duration::from_millis(interval.into());
        let mut rests_until = Instant::now();
        let mut check_at = Instant::now() + PERIOD;
        while self.is_wanted() {
            if Instant::now() >= check_at {
                self.books.reconcile(token)?;
                self.ensure_not_borrowed()?;
                check_at = Instant::now() + PERIOD;
            }
            let objection = self.books.objection();
            self.report(objection.clone().map_or(State::Ready, State::Unable));
            let has_budget = match objection {
                None => true,
                Some(Refusal::Budget { .. }) => false,
                Some(_) => {
                    std::thread::sleep(PERIOD / 4);
                    continue;
                }
            };
            let ability = Ability { has_budget, seal_interval, rests_until };
            match self.queue().next(&ability, || self.authority.log.released().sealed, check_at) {
                Some(Work::Sign(task)) => D::sign(self, token, *task)?,
                Some(Work::Seal) => {
                    let started = Instant::now();
                    D::seal(self, token).inspect_err(|_| self.queue().seal_covers(0))?;
                    rests_until = Instant::now() + started.elapsed();
                }
                None => {}
            }
        }
        self.books.reconcile(token)
    }

    fn report(&self, state: State) {
        let fault = state.fault().cloned();
        let before = self.queue().report(&self.id, state);
        let is_news = before.is_none_or(|before| before.fault() != fault.as_ref());
        if is_news && !self.is_extra() {
            match fault {
                Some(fault) => tracing::warn!(key = self.id.key.as_str(), "{fault}"),
                None => tracing::info!(key = self.id.key.as_str(), "{} is ready", self.device),
            }
        }
    }

    fn is_wanted(&self) -> bool {
        let second = self.authority.clock.unchecked() / 1000;
        !self.authority.is_stopping()
            && D::keys(&self.authority.keys.current(), second).any(|key| key.fingerprint == self.id.key)
    }

    fn ensure_not_borrowed(&self) -> Result<()> {
        let lends = self.authority.mode == Mode::Server && (self.device.is_card() || self.is_extra());
        if lends && device::is_borrowed(&self.authority.folder, &self.id.key) {
            bail!("a command has borrowed it");
        }
        Ok(())
    }
}
