//! One courier's thread, and what the rounds remember of it.

use super::courier::{Courier, Delivery};
use crate::authority::Authority;
use crate::cosigning::Panel;
use anyhow::Result;
use pgp_notary_log::store::StoredCheckpoint;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// A witness that fails is left alone for a second more each time, up to this many.
const LONGEST_PAUSE: u32 = 4;
/// A witness that raises alarms at will must not fill the log.
const BETWEEN_EVENTS: Duration = Duration::from_secs(3600);

pub struct Desk {
    orders: mpsc::Sender<Order>,
    /// When the last round began that it had a part in.
    round: Option<Instant>,
    is_busy: bool,
    /// The latest size that its witness has cosigned since this process began.
    delivered: u64,
    failures: u32,
    not_before: Instant,
    /// The last failure that was told.
    told: Option<String>,
    last_event: Option<Instant>,
    /// Whether its alarm has an event.
    has_event: bool,
}

pub type Order = Arc<StoredCheckpoint>;

pub struct Report {
    pub desk: usize,
    pub size: u64,
    pub delivery: Delivery,
}

impl Desk {
    /// Starts the courier, which ends when its desk is dropped and its request is over.
    pub fn open(
        desk: usize,
        authority: Arc<Authority>,
        panel: Arc<Panel>,
        reports: mpsc::Sender<Report>,
    ) -> Result<Self> {
        let (orders, inbox) = mpsc::channel::<Order>();
        thread::Builder::new().name("courier".into()).spawn(move || {
            let contact = &panel.contacts[desk];
            let old = authority.witnesses.standings.lock().size_of(contact);
            let mut courier = Courier { authority: &authority, contact, old };
            for checkpoint in inbox {
                let _ = reports.send(Report { desk, size: checkpoint.size, delivery: courier.deliver(&checkpoint) });
            }
        })?;
        Ok(Self {
            orders,
            round: None,
            is_busy: false,
            delivered: 0,
            failures: 0,
            not_before: Instant::now(),
            told: None,
            last_event: None,
            has_event: false,
        })
    }

    /// Whether it is free, and has this checkpoint yet to deliver.
    pub fn is_due(&self, size: u64) -> bool {
        !self.is_busy && self.delivered < size && self.not_before <= Instant::now()
    }

    /// It takes part in a round once.
    pub fn join_if_due(&mut self, order: &Order, round: Instant) {
        if self.round != Some(round) && self.is_due(order.size) && self.orders.send(order.clone()).is_ok() {
            (self.round, self.is_busy) = (Some(round), true);
        }
    }

    pub fn is_busy_with(&self, round: Instant) -> bool {
        self.is_busy && self.round == Some(round)
    }

    pub fn succeed(&mut self, name: &str, size: u64) {
        (self.is_busy, self.delivered, self.failures, self.has_event) = (false, size, 0, false);
        if self.told.take().is_some() {
            tracing::info!("the witness {name} cosigns again");
        }
    }

    /// Tells whether the cause is another than the last.
    pub fn fail(&mut self, cause: &str) -> bool {
        self.is_busy = false;
        self.not_before = Instant::now() + Duration::from_secs(self.failures.into());
        self.failures = LONGEST_PAUSE.min(self.failures + 1);
        self.told.replace(cause.into()).is_none_or(|told| told != cause)
    }

    /// Each alarm gets one event, once the last is old enough.
    pub fn may_log_event(&mut self) -> bool {
        let may = !self.has_event && self.last_event.is_none_or(|last| last.elapsed() >= BETWEEN_EVENTS);
        if may {
            (self.last_event, self.has_event) = (Some(Instant::now()), true);
        }
        may
    }
}
