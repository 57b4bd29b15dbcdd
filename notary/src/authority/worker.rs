//! The thread that owns a card, or one session of an HSM.

use super::account::{self, Account, Finding};
use super::device::{self, Device};
use super::queue::{Ability, Standing, Task, Work, WorkerId};
use super::{Authority, Refusal, pin};
use crate::metrics::METRICS;
use crate::random;
use anyhow::{Context, Result, bail};
use pgp_notary_card::{Error, Material, Token, TokenSigner};
use pgp_notary_log::{self as log, Batch, Clock as _, Job, NamedValue, Reply};
use serde_json::json;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};
use tsa_core::certificate::PublicKey;

/// How often an open device is looked at, and a missing one looked for.
const PERIOD: Duration = Duration::from_millis(400);

pub struct Worker {
    pub authority: Arc<Authority>,
    pub id: WorkerId,
    pub public: PublicKey,
    pub device: Device,
    pub pin: Arc<pin::Guard>,
    pub books: Books,
}

#[derive(Default)]
pub struct Books {
    /// A card's account, from when it is opened until that is stored as closed.
    account: Option<Account>,
    /// Tells whether the last job, and so the account in it, was stored.
    unconfirmed: Option<mpsc::Receiver<bool>>,
    warned_of_end: bool,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "its key does not match the certificate: it is a different card or token, or its key was replaced; it is not sent the PIN"
)]
struct Mismatch;

impl Worker {
    pub fn run(mut self) {
        while self.is_wanted() {
            let outcome = match self.device.clone() {
                _ if self.is_borrowed() => Err(anyhow::anyhow!("a command has borrowed it")),
                device => device.with_token(|token| self.session(token)).unwrap_or_else(|error| Err(error.into())),
            };
            if let Err(error) = outcome {
                self.report(
                    Some(Refusal::Device { device: self.device.to_string(), cause: format!("{error:#}") }),
                    error.is::<Mismatch>(),
                );
            }
            self.close_account();
            if self.is_wanted() {
                // Unequal pauses keep two workers from finding each other's reader busy for ever.
                std::thread::sleep(
                    PERIOD / 2 + Duration::from_millis(random::octets().map_or(0, |[octet]| octet.into())),
                );
            }
        }
        self.authority.queue.report(&self.id, None);
        METRICS.forget_key(self.key());
    }

    /// One connection to the device. After a fault, a connection never works again.
    fn session(&mut self, token: &mut dyn Token) -> Result<()> {
        match token.material() {
            Ok(found) if Some(&found) == Material::of(&self.public).as_ref() => {}
            Ok(_) | Err(Error::NoKey) => bail!(Mismatch),
            Err(error) => bail!(error),
        }
        if self.device.is_card() {
            self.open_account(token)?;
        }
        let logged_in = self.pin.login(token);
        if let Ok(Some(tries)) = token.pin_tries() {
            METRICS.card_pin_tries.with_label_values(&[self.key()]).set(tries.into());
        }
        logged_in?;
        // The account says that signatures may be in flight before any can be.
        self.store_account(account::IN_FLIGHT)?;

        let (mut rests_until, mut check_at) = (Instant::now(), Instant::now() + PERIOD);
        while self.is_wanted() {
            if Instant::now() >= check_at {
                self.reconcile(token)?;
                if self.is_borrowed() {
                    bail!("a command has borrowed it");
                }
                check_at = Instant::now() + PERIOD;
            }
            let fault = self.standing();
            self.report(fault.clone(), false);
            if fault.as_ref().is_some_and(|fault| !matches!(fault, Refusal::Budget { .. })) {
                std::thread::sleep(PERIOD / 4);
                continue;
            }
            let interval = if self.device.is_card() { self.authority.settings.seal_interval_ms } else { 0 };
            let ability = Ability {
                has_budget: fault.is_none(),
                seal_interval: Duration::from_millis(interval.into()),
                rests_until,
            };
            match self.authority.queue.next(&ability, || self.authority.log.released().sealed, check_at) {
                Some(Work::Sign(task)) => self.sign(token, *task)?,
                Some(Work::Seal) => {
                    let started = Instant::now();
                    self.seal(token).inspect_err(|_| self.authority.queue.seal_covers(0))?;
                    rests_until = Instant::now() + started.elapsed();
                }
                None => {}
            }
        }
        self.reconcile(token)
    }

    fn sign(&mut self, token: &mut dyn Token, task: Task) -> Result<()> {
        // The clock is read only now, after the wait in the queue.
        let second = self.authority.clock.now().map_err(Refusal::from).map(|millis| millis / 1000);
        let second = match second
            .and_then(|second| task.order.suits(&self.public).then_some(second).ok_or(Refusal::KEY_CHANGED))
        {
            Ok(second) => second,
            Err(refusal) => {
                drop(task.reply.send(Err(refusal)));
                return Ok(());
            }
        };
        let signed = task.order.sign(&mut TokenSigner::new(token, &self.public), second);
        match self.record(signed, second) {
            Ok(entry) => self.submit(
                Job::Append(Batch { entries: vec![entry], requester: task.requester }),
                Box::new(|outcome| drop(task.reply.send(outcome.map_err(Refusal::from)))),
            ),
            Err(error) => {
                self.authority.queue.put_back(task);
                Err(error)
            }
        }
    }

    fn seal(&mut self, token: &mut dyn Token) -> Result<()> {
        // After a fault of the log or the clock, the seal is due again after a pause.
        let Ok(probe) = self.authority.log.commit_blocking(Job::Probe) else { return Ok(()) };
        let Ok(second) = probe.second() else { return Ok(()) };
        let frontier = probe.frontier();
        if frontier.size() <= self.authority.log.released().sealed {
            return Ok(());
        }
        self.authority.queue.seal_covers(frontier.size());
        let sealed = self.authority.keys.log_key.seal(frontier, &mut TokenSigner::new(token, &self.public), second);
        let sealed = self.record(sealed, second)?;
        self.submit(Job::Checkpoint(sealed), Box::new(drop))
    }

    /// Counts an attempt to sign. A request that the card rejects can still raise its counter.
    fn record<T>(&mut self, outcome: Result<T>, second: u64) -> Result<T> {
        let wrong = outcome.as_ref().is_err_and(|error| error.downcast_ref() == Some(&Error::BadSignature));
        METRICS.discarded.inc_by(wrong.into());
        self.books.account.iter_mut().for_each(|account| account.record(outcome.is_ok() || wrong, second));
        outcome
    }

    /// Hands a job to the sequencer, and waits for the one before it: see [`account::IN_FLIGHT`].
    fn submit(&mut self, job: Job, reply: Reply) -> Result<()> {
        let (sender, stored) = mpsc::channel();
        self.authority.log.submit_with(
            job,
            self.account_value(account::IN_FLIGHT),
            Box::new(move |outcome| {
                let _ = sender.send(!matches!(outcome, Err(log::Refusal::Store(_))));
                reply(outcome);
            }),
        );
        let before = self.books.unconfirmed.replace(stored);
        if before.is_some_and(|before| before.recv_timeout(self.authority.settings.deadline()) != Ok(true)) {
            bail!("it waits until the log works again");
        }
        Ok(())
    }

    fn standing(&self) -> Option<Refusal> {
        let second = self.authority.clock.unchecked() / 1000;
        let halted = self.authority.keys.current().find(self.key()).is_some_and(|key| key.halted);
        let budget = self.authority.settings.signatures_per_hour;
        let account = self.books.account.as_ref()?;
        METRICS.card_halted.with_label_values(&[self.key()]).set(u8::from(halted).into());
        if halted {
            return Some(Refusal::Halted { device: self.device.to_string() });
        }
        let (left, back_at) = account.remaining(budget, second);
        METRICS.card_budget.with_label_values(&[self.key()]).set(if budget == 0 { f64::INFINITY } else { left.into() });
        (budget > 0 && left == 0).then_some(Refusal::Budget { per_hour: budget, back_at })
    }

    fn open_account(&mut self, token: &mut dyn Token) -> Result<()> {
        METRICS.card_gaps.with_label_values(&[self.key()]);
        let name = account::name(self.key());
        let stored: Account = self.authority.log.read(|store| store.get(&name))?.unwrap_or_default();
        // Ours is newer if it could not be stored, unless another node has had the card since.
        let account = self.books.account.take().filter(|ours| ours.count >= stored.count).unwrap_or(stored);
        self.books.account = Some(account);
        self.reconcile(token)
    }

    /// Reads the counter, which also shows that the device is there, and logs any difference.
    fn reconcile(&mut self, token: &mut dyn Token) -> Result<()> {
        let (Some(counter), Some(before)) = (token.counter()?, &self.books.account) else { return Ok(()) };
        let key = self.key().to_string();
        METRICS.card_counter.with_label_values(&[&key]).set(counter.into());
        if counter >= account::COUNTER_WARNING && !std::mem::replace(&mut self.books.warned_of_end, true) {
            tracing::warn!(
                "{}: its signature counter is at {counter}, near its end at {}: rotate the key",
                self.device,
                account::COUNTER_END - 1
            );
        }
        let mut account = before.clone();
        if let Some(finding) = account.reconcile(counter) {
            let (event, halts) = finding.event(&key, counter, before.count);
            let (stored, halt) = (
                json!(Account { slack: account::IN_FLIGHT, ..account.clone() }),
                json!({"counter": counter, "expected": before.count}),
            );
            let gaps = METRICS.card_gaps.with_label_values(&[&key]);
            tracing::warn!(
                "{}: its signature counter shows {counter}, and the log accounts for {}",
                self.device,
                before.count
            );
            let change = Box::new(move |transaction: &mut pgp_notary_log::Transaction<'_>| {
                if halts {
                    transaction.store.put(&account::halt_name(&key), &halt, 0)?;
                    transaction.announce();
                }
                transaction.store.put(&account::name(&key), &stored, 0).map(|()| true)
            });
            self.authority
                .log
                .commit_blocking(Job::EventAndChange(event, change))
                .context("its counter differs from the log, and that cannot be logged")?;
            gaps.inc_by((finding != Finding::Saturated).into());
            // The next transaction takes the halt up.
            self.books.account = Some(account.clone());
            self.authority.log.commit_blocking(Job::Probe)?;
        }
        self.books.account = Some(account);
        Ok(())
    }

    fn account_value(&self, more_slack: u64) -> Option<NamedValue> {
        let mut account = self.books.account.clone()?;
        account.slack = account.slack.max(more_slack);
        Some(NamedValue { name: account::name(self.key()), value: json!(account) })
    }

    fn store_account(&mut self, slack: u64) -> Result<(), Refusal> {
        self.books.unconfirmed = None;
        if let Some(NamedValue { name, value }) = self.account_value(slack) {
            self.authority.log.commit_blocking(Job::Change(Box::new(move |transaction| {
                transaction.store.put(&name, &value, 0)?;
                Ok(true)
            })))?;
        }
        Ok(())
    }

    /// With nothing in flight, even one signature made elsewhere is then noticed.
    fn close_account(&mut self) {
        if self.store_account(0).is_ok() {
            self.books.account = None;
        }
    }

    fn report(&self, fault: Option<Refusal>, mismatch: bool) {
        let standing = Standing { fault: fault.clone(), mismatch, settled: true, heard: Instant::now() };
        if self.authority.queue.report(&self.id, Some(standing)).is_none_or(|before| before.fault != fault)
            && self.id.1 == 0
        {
            match fault {
                Some(fault) => tracing::warn!(key = self.key(), "{fault}"),
                None => tracing::info!(key = self.key(), "{} is ready", self.device),
            }
        }
    }

    fn is_wanted(&self) -> bool {
        let second = self.authority.clock.unchecked() / 1000;
        !self.authority.is_stopping()
            && self.authority.keys.current().valid(second).any(|key| key.fingerprint == self.key())
    }

    fn is_borrowed(&self) -> bool {
        self.authority.serving && self.device.is_card() && device::is_borrowed(&self.authority.folder, self.key())
    }

    fn key(&self) -> &str {
        &self.id.0
    }
}
