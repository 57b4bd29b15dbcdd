//! How each witness stands. The node that submits keeps it in the store, for the others to show.

use super::{Contact, Cosignature};
use pgp_notary_api::info::{WitnessInfo, WitnessState};
use pgp_notary_log::store::{self, Store};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use tsa_core::log::Witness;
use tsa_core::time::{CLOCK_TOLERANCE, rfc3339};

const NAME: &str = "cosigners";

/// By their keys' labels.
#[derive(Clone, Default, PartialEq, Deserialize, Serialize)]
pub struct Standings(BTreeMap<String, Standing>);

#[derive(Clone, Copy, Default, PartialEq, Deserialize, Serialize)]
#[serde(default)]
struct Standing {
    /// Of the latest checkpoint that it cosigned, or 0.
    size: u64,
    /// What that cosignature states.
    time: u64,
    /// Whether its last line, kept or not, was from the future by our clock.
    is_ahead: bool,
    is_failing: bool,
    /// It stands until the witness cosigns again.
    has_alarm: bool,
}

impl Standings {
    pub fn load(store: &mut Store) -> store::Result<Self> {
        Ok(store.get(NAME)?.unwrap_or_default())
    }

    pub fn save(&self, store: &mut Store) -> store::Result<()> {
        store.put(NAME, &serde_json::json!(self), 0)
    }

    /// The size that a witness is thought to know.
    pub fn size_of(&self, contact: &Contact) -> u64 {
        contact.witnesses.iter().map(|witness| self.of(witness).size).max().unwrap_or(0)
    }

    pub fn has_alarm(&self, contact: &Contact) -> bool {
        contact.witnesses.iter().any(|witness| self.of(witness).has_alarm)
    }

    /// Those of its keys that gave no line are failing.
    pub fn cosigned(&mut self, contact: &Contact, size: u64, cosignatures: &[Cosignature]) {
        self.change(contact, |standing| *standing = Standing { is_failing: true, has_alarm: false, ..*standing });
        for Cosignature { key, time, .. } in cosignatures {
            let standing = self.0.entry(key.clone()).or_default();
            *standing = Standing { size, time: *time, is_failing: false, ..*standing };
        }
    }

    /// Notes which of the lines a verifier would pass over at this second, and tells whether there is any.
    pub fn compare_clocks(&mut self, cosignatures: &[Cosignature], now: u64) -> bool {
        let is_ahead = |cosignature: &Cosignature| cosignature.time > now.saturating_add(CLOCK_TOLERANCE);
        for cosignature in cosignatures {
            self.0.entry(cosignature.key.clone()).or_default().is_ahead = is_ahead(cosignature);
        }
        cosignatures.iter().any(is_ahead)
    }

    /// The labels of the keys whose last line was from the future.
    pub fn ahead(&self) -> Vec<String> {
        self.0.iter().filter(|(_, standing)| standing.is_ahead).map(|(label, _)| label.clone()).collect()
    }

    pub fn failed(&mut self, contact: &Contact) {
        self.change(contact, |standing| standing.is_failing = true);
    }

    pub fn alarmed(&mut self, contact: &Contact) {
        self.change(contact, |standing| standing.has_alarm = true);
    }

    pub fn describe(&self, witness: &Witness, sealed: u64) -> WitnessInfo {
        let Standing { size, time, is_failing, has_alarm, .. } = self.of(witness);
        let state = if has_alarm {
            WitnessState::Alarm
        } else if is_failing {
            WitnessState::Failing
        } else if size < sealed {
            WitnessState::Behind
        } else {
            WitnessState::Ok
        };
        WitnessInfo {
            name: witness.name.clone(),
            key: witness.key.to_string(),
            state,
            size: (size > 0).then_some(size),
            lag: sealed.saturating_sub(size),
            time: (size > 0).then(|| rfc3339(time)),
        }
    }

    fn of(&self, witness: &Witness) -> Standing {
        self.0.get(&witness.key.label()).copied().unwrap_or_default()
    }

    fn change(&mut self, contact: &Contact, change: impl Fn(&mut Standing)) {
        for witness in &contact.witnesses {
            change(self.0.entry(witness.key.label()).or_default());
        }
    }
}
