//! Submitting the latest checkpoint to all witnesses, at most once a second, and storing their lines.
//!
//! A round gives one checkpoint to every witness that is free, and until it has a quorum to each that
//! becomes so. The next begins only when this one has a quorum, or all its answers: slow witnesses would
//! otherwise never meet on one checkpoint. After a crash the lines that were not stored are asked for
//! again, and state a later time.

use super::alarm::Alarm;
use super::courier::Delivery;
use super::desk::{Desk, Order, Report};
use super::lease::Lease;
use crate::authority::Authority;
use crate::cosigning::{Cosignature, Panel, Standings};
use crate::hold::ALARM_EVENT;
use crate::metrics::METRICS;
use anyhow::Result;
use pgp_notary_log::store::{self, Store};
use pgp_notary_log::{Clock as _, Job, Transaction};
use serde_json::Value;
use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(20);
const ROUND: Duration = Duration::from_secs(1);
/// How long lines wait for the round's other ones, so that receipts get more than a bare quorum.
const GRACE: Duration = Duration::from_millis(200);
/// How often a node that does not submit looks at the store, while no request waits.
const IDLE_LOOK: Duration = Duration::from_millis(500);

pub struct Rounds {
    authority: Arc<Authority>,
    panel: Arc<Panel>,
    lease: Lease,
    /// One for each of the panel's contacts.
    desks: Vec<Desk>,
    reports: mpsc::Receiver<Report>,
    round: Option<Round>,
    unsaved: Unsaved,
    /// Since when a line or a standing has waited to be stored.
    unsaved_since: Option<Instant>,
    /// The details of alarms that are yet to be logged.
    events: Vec<Value>,
    /// The log's size when this process began.
    first_size: u64,
    looked: Instant,
    /// The size of a checkpoint that has no quorum, and since when it is known.
    unwitnessed: Option<(u64, Instant)>,
}

struct Round {
    order: Order,
    began: Instant,
}

/// By the size of their checkpoint.
type Unsaved = BTreeMap<u64, Vec<Cosignature>>;

impl Rounds {
    pub fn new(authority: Arc<Authority>, panel: Arc<Panel>) -> Result<Self> {
        look(&authority)?;
        let (sender, reports) = mpsc::channel();
        let mut desks = Vec::new();
        for desk in 0..panel.contacts.len() {
            desks.push(Desk::open(desk, authority.clone(), panel.clone(), sender.clone())?);
        }
        Ok(Self {
            first_size: authority.log.released().frontier.size(),
            authority,
            panel,
            lease: Lease::new()?,
            desks,
            reports,
            round: None,
            unsaved: Unsaved::new(),
            unsaved_since: None,
            events: Vec::new(),
            looked: Instant::now(),
            unwitnessed: None,
        })
    }

    pub fn run(mut self) {
        while !self.authority.is_stopping() {
            if let Ok(report) = self.reports.recv_timeout(TICK) {
                self.take(report);
            }
            self.save_if_due();
            if self.authority.log.trouble().is_none() && self.lease.keep(&self.authority) {
                self.send_orders();
            } else if self.unsaved_since.is_none() {
                self.look_if_due();
            }
            self.measure();
        }
        if self.unsaved_since.is_some() {
            self.save(Vec::new());
        }
        self.lease.give_up(&self.authority);
    }

    fn send_orders(&mut self) {
        if self.is_open() || self.begin_round() {
            let Some(Round { order, began }) = &self.round else { return };
            for desk in &mut self.desks {
                desk.join_if_due(order, *began);
            }
        }
    }

    /// Tells whether one was due. Only what this node has released is submitted, and that is durable
    /// and replicated.
    fn begin_round(&mut self) -> bool {
        if self.round.as_ref().is_some_and(|round| round.began.elapsed() < ROUND) || !self.unsaved.is_empty() {
            return false;
        }
        let size = self.authority.log.released().sealed;
        if !self.desks.iter().any(|desk| desk.is_due(size)) {
            return false;
        }
        let Ok(checkpoint) = self.authority.log.read(|store| store.checkpoint(size..size + 1)) else {
            thread::park_timeout(ROUND);
            return false;
        };
        self.round = Some(Round { order: Arc::new(checkpoint), began: Instant::now() });
        true
    }

    /// Whether the round lacks its quorum, and may still get it.
    fn is_open(&self) -> bool {
        self.awaits_answers() && self.round.as_ref().is_some_and(|round| self.witnessed() < round.order.size)
    }

    fn awaits_answers(&self) -> bool {
        self.round.as_ref().is_some_and(|round| self.desks.iter().any(|desk| desk.is_busy_with(round.began)))
    }

    fn witnessed(&self) -> u64 {
        *self.authority.witnesses.witnessed.borrow()
    }

    fn take(&mut self, Report { desk: at, size, delivery }: Report) {
        let before = self.authority.witnesses.standings.lock().clone();
        let mut standings = before.clone();
        let delivery = self.unless_ahead(delivery, &mut standings);
        let (contact, desk) = (&self.panel.contacts[at], &mut self.desks[at]);
        match delivery {
            Delivery::Cosigned(cosignatures) => {
                desk.succeed(contact.name(), size);
                standings.cosigned(contact, size, &cosignatures);
                self.unsaved.entry(size).or_default().extend(cosignatures);
            }
            Delivery::Failed(cause) => {
                if desk.fail(&cause) {
                    tracing::warn!("the witness {} does not cosign: {cause}", contact.name());
                }
                standings.failed(contact);
            }
            Delivery::Alarm(alarm) => {
                standings.alarmed(contact);
                if self.raise(at, &alarm, &standings) && self.may_log() && self.desks[at].may_log_event() {
                    self.events.push(alarm.event());
                }
            }
        }
        if standings != before || !self.unsaved.is_empty() {
            self.unsaved_since.get_or_insert_with(Instant::now);
        }
        *self.authority.witnesses.standings.lock() = standings;
    }

    /// Verifiers pass over a line from the future, so it must not make up a quorum. But witnesses are a
    /// check on our clock: if those that are ahead of it are a quorum by themselves, they are believed.
    fn unless_ahead(&self, delivery: Delivery, standings: &mut Standings) -> Delivery {
        let Delivery::Cosigned(cosignatures) = &delivery else { return delivery };
        let is_ahead = standings.compare_clocks(cosignatures, self.authority.clock.unchecked() / 1000);
        if is_ahead && !self.panel.is_quorum(&standings.ahead()) {
            return Delivery::Failed("its clock is over five minutes ahead of ours".into());
        }
        delivery
    }

    /// If entries are lost and none has been logged since, a mirror can still bring them back. An
    /// event would take the place of the first.
    fn may_log(&self) -> bool {
        self.authority.log.released().frontier.size() > self.first_size
    }

    /// Tells whether the alarm is only the witness's word. With proof, the sequencer tells of it.
    fn raise(&mut self, at: usize, alarm: &Alarm, standings: &Standings) -> bool {
        let is_news = self.desks[at].fail(&alarm.to_string());
        match alarm.stop_if_proven(&self.authority, standings) {
            Ok(true) | Err(store::Error::Stopped(_)) => return false,
            Ok(false) if is_news => tracing::error!("alarm from the witness {}: {alarm}", alarm.witness),
            Ok(false) => {}
            Err(error) => tracing::error!("cannot act on an alarm from the witness {}: {error}", alarm.witness),
        }
        true
    }

    fn save_if_due(&mut self) {
        if self.authority.log.trouble().is_some() {
            return;
        }
        if self.awaits_answers() {
            // An event waits: another witness may be about to prove that nothing must be logged.
            if self.unsaved_since.is_some_and(|since| since.elapsed() >= GRACE) {
                self.save(Vec::new());
            }
        } else if (self.unsaved_since.is_some() || !self.events.is_empty()) && self.save(self.events.clone()) {
            self.events.clear();
        }
    }

    /// What fails to be stored is kept for the next try.
    fn save(&mut self, events: Vec<Value>) -> bool {
        let (panel, unsaved) = (self.panel.clone(), self.unsaved.clone());
        let standings = self.authority.witnesses.standings.lock().clone();
        let saved = self.authority.log.commit_blocking(Job::Change(Box::new(move |transaction| {
            standings.save(transaction.store)?;
            store_lines(transaction, &panel, &unsaved)?;
            for details in &events {
                if let Err(doubt) = transaction.urgent_event(ALARM_EVENT, details.clone()) {
                    tracing::warn!("a witness's alarm is not logged: {doubt}");
                }
            }
            Ok(true)
        })));
        if saved.is_err() {
            return false;
        }
        (self.unsaved, self.unsaved_since) = (Unsaved::new(), None);
        // If it fails, the next round's does it.
        let _ = look(&self.authority);
        true
    }

    fn look_if_due(&mut self) {
        if self.authority.witnesses.witnessed.receiver_count() > 0 || self.looked.elapsed() >= IDLE_LOOK {
            self.looked = Instant::now();
            let _ = look(&self.authority);
        }
    }

    fn measure(&mut self) {
        let (sealed, witnessed) = (self.authority.log.released().sealed, self.witnessed());
        if self.unwitnessed.is_none_or(|(size, _)| size <= witnessed) {
            self.unwitnessed = (sealed > witnessed).then(|| (sealed, Instant::now()));
        }
        METRICS.unwitnessed_seconds.set(self.unwitnessed.map_or(0.0, |(_, since)| since.elapsed().as_secs_f64()));
    }
}

fn store_lines(transaction: &mut Transaction<'_>, panel: &Panel, unsaved: &Unsaved) -> store::Result<()> {
    for (&size, cosignatures) in unsaved {
        for Cosignature { key, line, .. } in cosignatures {
            transaction.store.add_cosignature(size, key, &line.to_string())?;
        }
        if panel.is_quorum(&transaction.store.cosigners(size)?) {
            transaction.store.mark_witnessed(size)?;
        }
    }
    Ok(())
}

/// Shows requests what the store has.
fn look(authority: &Authority) -> store::Result<()> {
    let read = |store: &mut Store| Ok((store.witnessed_size()?, Standings::load(store)?));
    let (size, standings) = authority.log.read(read)?;
    *authority.witnesses.standings.lock() = standings;
    authority.witnesses.witnessed.send_if_modified(|known| std::mem::replace(known, size) != size);
    Ok(())
}
