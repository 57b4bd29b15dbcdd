//! Keeping a card's account while it signs. For a device without a counter there is none.

use super::{Authority, Refusal};
use crate::keys::account::{self, Account, Attempt, Finding};
use crate::keys::device::Device;
use crate::keys::wear::{self, Wear};
use crate::metrics::METRICS;
use anyhow::{Context, Result, bail};
use pgp_notary_card::{Error, Token};
use pgp_notary_log::{self as log, Change, Clock as _, Job, NamedValue, Reply};
use serde_json::json;
use std::sync::{Arc, mpsc};

pub struct Books {
    authority: Arc<Authority>,
    key: String,
    device: Device,
    /// From when the card is opened until the account is stored as closed.
    account: Option<Account>,
    /// Tells whether the last job, and so the account with it, was stored.
    unconfirmed: Option<mpsc::Receiver<bool>>,
    warned_of_end: bool,
}

impl Books {
    pub fn new(authority: Arc<Authority>, key: String, device: Device) -> Self {
        Self { authority, key, device, account: None, unconfirmed: None, warned_of_end: false }
    }

    pub fn open(&mut self, card: &mut dyn Token) -> Result<()> {
        METRICS.card_gaps.with_label_values(&[&self.key]);
        let name = account::name(&self.key);
        let stored: Account = self.authority.log.read(|store| store.get(&name))?.unwrap_or_default();
        let rated = card.rated_signatures()?;
        let mut account = match self.account.take() {
            // Ours is newer if it could not be stored, unless another node has had the card since.
            Some(ours) if ours.count >= stored.count => ours,
            _ => stored,
        };
        if let Device::Card { ident, .. } = &self.device {
            let earlier = account.wear.map_or(0, |wear| wear.earlier);
            account.wear = Some(Wear { card: ident.clone(), rated, earlier });
        }
        self.account = Some(account);
        self.reconcile(card)
    }

    /// Stores that signatures may be in flight. It must come before any can be.
    pub fn expect_signatures(&mut self) -> Result<(), log::Refusal> {
        self.store(account::IN_FLIGHT)
    }

    /// With nothing in flight, even one signature made elsewhere is then noticed.
    pub fn close(&mut self) {
        if self.store(0).is_ok() {
            self.account = None;
        }
    }

    /// Counts an attempt to sign. A request that the card rejects can still raise its counter.
    pub fn record<T>(&mut self, outcome: &Result<T>, second: u64) {
        let attempt = match outcome {
            Ok(_) => Attempt::Signed,
            Err(error) if error.downcast_ref() == Some(&Error::BadSignature) => {
                METRICS.discarded.inc();
                Attempt::Signed
            }
            Err(_) => Attempt::Failed,
        };
        if let Some(account) = &mut self.account {
            account.record(attempt, second);
        }
    }

    /// Hands a job to the sequencer with the account, and waits for the job before it: see
    /// [`account::IN_FLIGHT`].
    pub fn submit(&mut self, job: Job, reply: Reply) -> Result<()> {
        let (sender, stored) = mpsc::channel();
        let confirm_and_reply: Reply = Box::new(move |outcome| {
            let _ = sender.send(!matches!(outcome, Err(log::Refusal::Store(_))));
            reply(outcome);
        });
        self.authority.log.submit_with(job, self.value(account::IN_FLIGHT), confirm_and_reply);
        if let Some(before) = self.unconfirmed.replace(stored)
            && before.recv_timeout(self.authority.settings.deadline()) != Ok(true)
        {
            bail!("it waits until the log works again");
        }
        Ok(())
    }

    /// Stores the account, if there is one, with a signature that no entry holds. `then` comes after that.
    pub fn store_then(&mut self, then: impl FnOnce(Result<(), Refusal>) + Send + 'static) -> Result<()> {
        if self.account.is_none() {
            then(Ok(()));
            return Ok(());
        }
        self.submit(Job::Probe, Box::new(|outcome| then(outcome.map(drop).map_err(Refusal::from))))
    }

    /// Why the card must not sign now.
    pub fn objection(&self) -> Option<Refusal> {
        let account = self.account.as_ref()?;
        let is_halted = self.authority.keys.current().is_halted(&self.key);
        METRICS.card_halted.with_label_values(&[&self.key]).set(is_halted.into());
        if is_halted {
            return Some(Refusal::Halted { device: self.device.to_string() });
        }
        let gauge = METRICS.card_budget.with_label_values(&[&self.key]);
        let per_hour = self.authority.settings.signatures_per_hour;
        if per_hour == 0 {
            gauge.set(f64::INFINITY);
            return None;
        }
        let remaining = account.remaining(per_hour, self.authority.clock.unchecked() / 1000);
        gauge.set(remaining.signatures.into());
        (remaining.signatures == 0).then_some(Refusal::Budget { per_hour, back_at: remaining.more_at })
    }

    /// Reads the counter, which also shows that the device is there, and logs any difference.
    pub fn reconcile(&mut self, token: &mut dyn Token) -> Result<()> {
        let Some(counter) = token.counter()? else { return Ok(()) };
        let Some(mut account) = self.account.clone() else { return Ok(()) };
        METRICS.card_counter.with_label_values(&[&self.key]).set(counter.into());
        if let Some(left) = wear::life_left(&account) {
            METRICS.card_life.with_label_values(&[&self.key]).set(left as f64);
        }
        if counter >= account::COUNTER_WARNING && !self.warned_of_end {
            self.warned_of_end = true;
            let (device, end) = (&self.device, account::COUNTER_END - 1);
            tracing::warn!("{device}: its signature counter is at {counter}, near its end at {end}: rotate the key");
        }
        let expected = account.count;
        let Some(finding) = account.reconcile(counter) else {
            self.account = Some(account);
            return Ok(());
        };
        tracing::warn!("{}: its signature counter shows {counter}, and the log accounts for {expected}", self.device);
        self.log_finding(&finding, &account, counter, expected)
            .context("its counter differs from the log, and that cannot be logged")?;
        if finding != Finding::Saturated {
            METRICS.card_gaps.with_label_values(&[&self.key]).inc();
        }
        self.account = Some(account);
        // The next transaction takes the halt up.
        self.authority.log.commit_blocking(Job::Probe)?;
        Ok(())
    }

    /// Logs the event, and stores the mended account and any halt in the same transaction.
    fn log_finding(
        &self,
        finding: &Finding,
        mended: &Account,
        counter: u32,
        expected: u64,
    ) -> Result<(), log::Refusal> {
        let key = self.key.clone();
        let stored = json!(Account { slack: account::IN_FLIGHT, ..mended.clone() });
        let halts = finding.halts();
        let change: Change = Box::new(move |transaction| {
            if halts {
                let gap = json!({"counter": counter, "expected": expected});
                transaction.store.put(&account::halt_name(&key), &gap, 0)?;
                transaction.announce();
            }
            transaction.store.put(&account::name(&key), &stored, 0)?;
            Ok(true)
        });
        let event = finding.event(&self.key, counter, expected);
        self.authority.log.commit_blocking(Job::EventAndChange(event, change))?;
        Ok(())
    }

    /// The account as it is to be stored, with at least this much slack.
    fn value(&self, slack: u64) -> Option<NamedValue> {
        let mut account = self.account.clone()?;
        account.slack = account.slack.max(slack);
        Some(NamedValue { name: account::name(&self.key), value: json!(account) })
    }

    fn store(&mut self, slack: u64) -> Result<(), log::Refusal> {
        self.unconfirmed = None;
        let Some(NamedValue { name, value }) = self.value(slack) else { return Ok(()) };
        let change: Change = Box::new(move |transaction| {
            transaction.store.put(&name, &value, 0)?;
            Ok(true)
        });
        self.authority.log.commit_blocking(Job::Change(change))?;
        Ok(())
    }
}
