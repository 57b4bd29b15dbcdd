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
    /// When the round began that it is busy with.
    pub busy_with: Option<Instant>,
    /// The latest size that its witness has cosigned since this process began.
    delivered: u64,
    failures: u32,
    not_before: Instant,
    /// The last failure that was told.
    told: Option<String>,
    last_event: Option<Instant>,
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
        let not_before = Instant::now();
        Ok(Self { orders, busy_with: None, delivered: 0, failures: 0, not_before, told: None, last_event: None })
    }

    /// Whether it is free, and has this checkpoint yet to deliver.
    pub fn is_due(&self, size: u64, now: Instant) -> bool {
        self.busy_with.is_none() && self.delivered < size && self.not_before <= now
    }

    pub fn send(&mut self, order: Order, round: Instant) {
        if self.orders.send(order).is_ok() {
            self.busy_with = Some(round);
        }
    }

    pub fn succeed(&mut self, name: &str, size: u64) {
        (self.delivered, self.failures) = (size, 0);
        if self.told.take().is_some() {
            tracing::info!("the witness {name} cosigns again");
        }
    }

    /// Tells whether the cause is another than the last.
    pub fn fail(&mut self, cause: &str) -> bool {
        self.not_before = Instant::now() + Duration::from_secs(self.failures.into());
        self.failures = LONGEST_PAUSE.min(self.failures + 1);
        self.told.replace(cause.into()).is_none_or(|told| told != cause)
    }

    pub fn may_log_event(&mut self) -> bool {
        let may = self.last_event.is_none_or(|last| last.elapsed() >= BETWEEN_EVENTS);
        if may {
            self.last_event = Some(Instant::now());
        }
        may
    }
}
