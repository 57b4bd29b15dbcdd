//! The end of a key: its revocation in the certificate, and the event that tells of it.

use super::identity::{Primary, Reason};
use anyhow::{Context, Result};
use pgp_notary_log::{Doubt, Transaction};
use serde_json::json;
use tsa_core::certificate::{Key, Keyring, Revocation};

pub struct Ended {
    pub event: &'static str,
    pub key: String,
}

/// Whether a key is already revoked at least as strongly as `reason` would.
pub fn has_ended(key: Key<'_>, reason: Reason) -> bool {
    match key.revocation() {
        Some(Revocation::Hard) => true,
        Some(Revocation::Soft(_)) => reason != Reason::Compromised,
        None => false,
    }
}

/// Revokes a key, unless it [`has_ended`]. A retirement voids the evidence that is dated after `second`.
pub fn end(primary: &mut Primary, keyring: &mut Keyring, fingerprint: &str, reason: Reason, second: u64) -> Result<()> {
    let key = keyring.keys().find(|key| key.fingerprint() == fingerprint);
    let key = key.with_context(|| format!("the certificate has no key {fingerprint}"))?;
    if has_ended(key, reason) {
        return Ok(());
    }
    let revocation = primary.revoke(key, reason, second.max(key.created()))?;
    primary.amend(keyring, &revocation)
}

/// The type of the event that tells how a key stands, if it has ended.
pub fn event_of(key: Key<'_>) -> Option<&'static str> {
    match key.revocation()? {
        Revocation::Hard => Some("key-revoked"),
        Revocation::Soft(_) => Some("key-retired"),
    }
}

/// The event for each key of `before` that has ended in `after`.
pub fn events(before: &Keyring, after: &Keyring) -> Vec<Ended> {
    let mut events = Vec::new();
    for old in before.keys() {
        let key = old.fingerprint();
        let event = after.keys().find(|new| new.fingerprint() == key).and_then(event_of);
        if let Some(event) = event
            && event_of(old) != Some(event)
        {
            events.push(Ended { event, key });
        }
    }
    events
}

/// Logs the [`events`].
pub fn log(transaction: &mut Transaction<'_>, before: &Keyring, after: &Keyring) -> Result<(), Doubt> {
    for ended in events(before, after) {
        ended.log(transaction)?;
    }
    Ok(())
}

impl Ended {
    pub fn log(&self, transaction: &mut Transaction<'_>) -> Result<(), Doubt> {
        transaction.urgent_event(self.event, json!({"key": self.key}))
    }
}
