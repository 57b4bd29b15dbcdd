//! Being witnessed. One thread runs the rounds, and a courier for each witness does its talking, so
//! no witness can hold up another. Stamping never waits for any of them.

mod alarm;
mod courier;
mod desk;
mod lease;
mod rounds;

use super::{Authority, Refusal};
use crate::cosigning::{Panel, Standings};
use crate::metrics::METRICS;
use anyhow::{Context, Result};
use parking_lot::Mutex;
use pgp_notary_api::info::{WitnessInfo, WitnessState};
use pgp_notary_log::store::Store;
use rounds::Rounds;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;
use tokio::sync::watch;

/// What requests can see of the witnesses.
#[derive(Default)]
pub(super) struct Witnesses {
    panel: OnceLock<Arc<Panel>>,
    /// The size of the latest checkpoint that has reached a quorum.
    witnessed: watch::Sender<u64>,
    standings: Mutex<Standings>,
}

impl Authority {
    /// From now on, the log's checkpoints are submitted to these witnesses.
    pub fn submit_to(self: &Arc<Self>, panel: Panel) -> Result<()> {
        for warning in panel.warnings(&self.keys.log_key.public) {
            tracing::warn!("{warning}");
        }
        let prepared = self.own_writer()?.transact(|transaction| transaction.store.prepare_for_witnesses());
        prepared.context("cannot make the tables for cosignatures")?;
        let panel = self.witnesses.panel.get_or_init(|| Arc::new(panel));
        let rounds = Rounds::new(self.clone(), panel.clone())?;
        self.threads.lock().push(thread::Builder::new().name("rounds".into()).spawn(|| rounds.run())?);
        Ok(())
    }

    pub fn has_witnesses(&self) -> bool {
        self.witnesses.panel.get().is_some()
    }

    /// As this node last saw it. None without witnesses.
    pub fn witnessed_size(&self) -> Option<u64> {
        self.has_witnesses().then(|| *self.witnesses.witnessed.borrow())
    }

    /// Waits until a checkpoint that covers the first `size` entries has reached a quorum, and gives
    /// the size of the latest that has. Without witnesses, only what is stored can do.
    pub async fn await_witnessed(self: &Arc<Self>, size: u64, wait_ms: Option<u32>) -> Result<u64, Refusal> {
        let deadline = self.settings.deadline_ms.get();
        let patience = Duration::from_millis(wait_ms.unwrap_or(deadline).min(deadline).into());
        if self.has_witnesses() {
            let mut witnessed = self.witnesses.witnessed.subscribe();
            let _ = tokio::time::timeout(patience, witnessed.wait_for(|&witnessed| witnessed >= size)).await;
        }
        // From the store, since another node may have shown a later one than this node has seen.
        let latest = self.read(Store::witnessed_size).await?;
        if latest < size {
            return Err(if self.has_witnesses() { Refusal::Unwitnessed } else { Refusal::NoWitnesses });
        }
        if latest > self.log.released().sealed && latest > self.catch_up().await?.sealed {
            return Err(Refusal::BehindOtherNodes);
        }
        Ok(latest)
    }

    /// One for each key, as seen from a checkpoint of the size `sealed`. None without witnesses.
    pub fn describe_witnesses(&self, sealed: u64) -> Option<Vec<WitnessInfo>> {
        let (panel, standings) = (self.witnesses.panel.get()?, self.witnesses.standings.lock());
        Some(panel.witnesses().map(|witness| standings.describe(witness, sealed)).collect())
    }

    pub(super) fn measure_witnesses(&self, sealed: u64) {
        METRICS.witnessed_size.set(self.witnessed_size().unwrap_or(0) as f64);
        for WitnessInfo { name, state, lag, .. } in self.describe_witnesses(sealed).unwrap_or_default() {
            let is_up = matches!(state, WitnessState::Ok | WitnessState::Behind);
            METRICS.witness_up.with_label_values(&[&name]).set(is_up.into());
            METRICS.witness_alarm.with_label_values(&[&name]).set((state == WitnessState::Alarm).into());
            METRICS.witness_lag.with_label_values(&[&name]).set(lag as f64);
        }
    }
}
