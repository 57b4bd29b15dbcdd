//! Issuing evidence: signatures, receipts and reports.

use super::duty::Duty;
use super::queue::{Task, Urgency};
use super::{Authority, Order, Refusal, report};
use crate::keys::software::SoftwareKey;
use pgp_notary_api::evidence::Report;
use pgp_notary_log::query::Period;
use pgp_notary_log::store::{Head, Proofs};
use pgp_notary_log::{Batch, Clock as _, Committed, Entry, Job};
use std::slice;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot;
use tsa_core::armor;
use tsa_core::digest::Digest;
use tsa_core::log::{Hash, Kind};

/// Entries with their proofs, all under one checkpoint.
pub struct Proven {
    pub committed: Committed,
    /// From the store, unless the checkpoint is that of the entries' own transaction.
    stored: Option<Proofs>,
}

pub struct ProvenEntry {
    pub index: u64,
    pub leaf: Vec<u8>,
    pub path: Vec<Hash>,
}

pub struct IssuedReport {
    pub report: Report,
    pub committed: Vec<Committed>,
}

impl Proven {
    pub fn checkpoint(&self) -> &str {
        match (&self.stored, self.committed.sealed()) {
            (Some(stored), _) => &stored.checkpoint,
            (None, Some(sealed)) => &sealed.note,
            (None, None) => "",
        }
    }

    /// The entry at this position.
    pub fn entry(&self, at: usize) -> Option<ProvenEntry> {
        let index = self.committed.indexes().nth(at)?;
        let path = match &self.stored {
            Some(stored) => stored.paths.get(at)?.clone(),
            None => self.committed.sealed()?.span.inclusion_proof(index)?,
        };
        Some(ProvenEntry { index, leaf: self.committed.leaf(at)?, path })
    }
}

/// Each signature in armor of its own.
pub fn each_armored(committed: &[Committed]) -> String {
    let signatures = committed.iter().flat_map(Committed::signatures);
    signatures.map(|signature| armor::signatures(slice::from_ref(signature))).collect()
}

impl Authority {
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
            Err(refusal) if refusal == Refusal::KEY_CHANGED => self.sign_once(orders, requester).await,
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
        if committed.sealed().is_some() {
            return Ok(Proven { committed, stored: None });
        }
        let indexes = committed.indexes();
        self.await_sealing(indexes.end).await?;
        // Checkpoints fall between transactions, so the first to cover one entry covers them all.
        let stored = self.read(move |store| store.proofs(indexes.clone(), indexes.end..u64::MAX)).await?;
        Ok(Proven { committed, stored: Some(stored) })
    }

    /// The same entries, under the first checkpoint that covers them and reaches a quorum.
    pub async fn witnessed(
        self: &Arc<Self>,
        Proven { committed, .. }: Proven,
        wait_ms: Option<u32>,
    ) -> Result<Proven, Refusal> {
        let indexes = committed.indexes();
        let sizes = indexes.end..self.await_witnessed(indexes.end, wait_ms).await? + 1;
        let stored = self.read(move |store| store.witnessed_proofs(indexes.clone(), sizes.clone())).await?;
        Ok(Proven { committed, stored: Some(stored) })
    }

    pub async fn report(
        self: &Arc<Self>,
        period: Period,
        requester: Option<&Arc<str>>,
    ) -> Result<IssuedReport, Refusal> {
        let mut order = self.order(Kind::Report)?;
        let size = self.catch_up().await?.frontier.size();
        let head = self.await_seal(size).await?;
        let origin = self.origin().to_string();
        let now = self.clock.now()?;
        let text = self.read_at_length(move |store| report::text(store, &head, period, &origin, now)).await?;
        order.update(text.as_bytes());
        let committed = self.sign(&[order], requester).await?;
        Ok(IssuedReport { report: Report { report: text, signature: each_armored(&committed) }, committed })
    }

    /// Waits until a checkpoint covers the first `size` entries.
    pub async fn await_seal(&self, size: u64) -> Result<Head, Refusal> {
        if self.log.released().sealed < size {
            self.key_readiness()?;
        }
        self.await_sealing(size).await
    }

    pub(super) fn ask_for_seal(&self, size: u64, urgency: Urgency) {
        if self.signs_in_software() {
            self.log.submit(Job::Seal);
        } else {
            self.queue.want_seal(size, urgency);
        }
    }

    /// Like [`Self::await_seal`], for entries that were logged on the promise of a seal, whatever
    /// the budget is now.
    async fn await_sealing(&self, size: u64) -> Result<Head, Refusal> {
        let mut released = self.log.watch();
        if released.borrow().sealed < size {
            self.ask_for_seal(size, Urgency::Awaited);
        }
        let patience = self.settings.deadline() + Duration::from_millis(self.settings.seal_interval_ms.into());
        match tokio::time::timeout(patience, released.wait_for(|head| head.sealed >= size)).await {
            Ok(Ok(head)) => Ok(head.clone()),
            Ok(Err(_)) => Err(Refusal::STOPPING),
            Err(_) => Err(self.fault_or::<Order>(Refusal::SealLate(patience))),
        }
    }

    async fn sign_once(&self, orders: &[Order], requester: Option<&Arc<str>>) -> Result<Vec<Committed>, Refusal> {
        self.log.admit()?;
        let keys = self.keys.current();
        let second = self.clock.now()? / 1000;
        if let Some(key) = keys.software(second) {
            let entries =
                if key.is_quick() { sign_all(orders, key, second)? } else { self.sign_slowly(orders, key).await? };
            let committed = self.log.commit(Job::Append(Batch { entries, requester: requester.cloned() })).await?;
            return Ok(vec![committed]);
        }
        keys.ensure_any(second)?;
        let mut all = Vec::new();
        for order in orders {
            all.push(self.sign_on_device(order.clone(), requester).await?);
        }
        Ok(all)
    }

    async fn sign_slowly(&self, orders: &[Order], key: &Arc<SoftwareKey>) -> Result<Vec<Entry>, Refusal> {
        let admission = self.signers.admit(orders.len()).await?;
        let (orders, key, clock) = (orders.to_vec(), key.clone(), self.clock.clone());
        // The clock is read only after the wait.
        admission.run(move || sign_all(&orders, &key, clock.now()? / 1000)).await
    }

    pub(super) async fn sign_on_device<D: Duty>(
        &self,
        order: D,
        requester: Option<&Arc<str>>,
    ) -> Result<D::Evidence, Refusal> {
        let (reply, outcome) = oneshot::channel();
        D::queue(self).push(Task { order, requester: requester.cloned(), reply })?;
        match tokio::time::timeout(self.settings.deadline(), outcome).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(Refusal::STOPPING),
            Err(_) => Err(self.fault_or::<D>(Refusal::SignatureLate(self.settings.deadline()))),
        }
    }

    /// A known fault says more than that a deadline has passed.
    fn fault_or<D: Duty>(&self, late: Refusal) -> Refusal {
        D::readiness(self).err().unwrap_or(late)
    }
}

fn sign_all(orders: &[Order], mut key: &SoftwareKey, second: u64) -> Result<Vec<Entry>, Refusal> {
    orders.iter().map(|order| order.sign(&mut key, second).map_err(Refusal::cannot_sign)).collect()
}
