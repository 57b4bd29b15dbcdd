//! The text of an audit report for a period.

use super::query::{self, Period};
use crate::authority::account::{self, Account};
use crate::store::{self, Head, Store};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use tsa_core::log::{Kind, SignedCheckpoint};
use tsa_core::time::rfc3339_millis;

const MOST_EVENTS: usize = 10_000;
const CHECKPOINTS_AT_ONCE: u64 = 1024;

type Counts = BTreeMap<&'static str, u64>;

/// The report covers only entries that its checkpoint does, so that anyone can check it.
pub fn text(store: &mut Store, head: &Head, period: Period, origin: &str, millis: u64) -> store::Result<String> {
    let range = period.indexes(store, head.sealed)?;
    let mut by_kind: Counts = Kind::ALL.iter().map(|kind| (kind.name(), 0)).collect();
    let mut by_key: BTreeMap<String, Counts> = BTreeMap::new();
    let mut count = |key: Option<String>, what| {
        key.into_iter().for_each(|key| *by_key.entry(key).or_default().entry(what).or_default() += 1)
    };
    let mut events = Vec::new();
    store.entries(range.clone(), |entry| {
        let leaf = entry.parse()?;
        *by_kind.entry(leaf.kind.name()).or_default() += 1;
        count(query::signer(&leaf), leaf.kind.name());
        if leaf.kind == Kind::Event && events.len() < MOST_EVENTS {
            events.push(json!({"index": entry.index, "time": rfc3339_millis(leaf.millis), "event": query::describe(&entry, false)?.event}));
        }
        Ok::<_, store::Error>(())
    })?;
    let mut next = range.start + 1;
    loop {
        let checkpoints = store.checkpoints(next..range.end + 1, CHECKPOINTS_AT_ONCE)?;
        let Some(last) = checkpoints.last() else { break };
        for note in checkpoints.iter().filter_map(|checkpoint| SignedCheckpoint::parse(&checkpoint.note).ok()) {
            note.seals().for_each(|seal| count(seal.hashed_fingerprint().map(hex::encode_upper), "seal"));
        }
        next = last.size + 1;
    }

    let halted: BTreeMap<String, Value> = store.list(account::HALTED)?.into_iter().collect();
    let reconciled = |(key, account): (String, Account)| json!({"key": key, "accounted": account.count, "unexplained": account.unexplained, "saturated": account.saturated, "halted": halted.contains_key(&key)});
    let counters: Vec<_> = store.list(account::PREFIX)?.into_iter().map(reconciled).collect();
    let report = json!({
        "format": 1,
        "origin": origin,
        "generated": rfc3339_millis(millis),
        "since": period.since.map(rfc3339_millis),
        "until": period.until.map(rfc3339_millis),
        "checkpoint": store.checkpoint(head.sealed..head.sealed + 1)?.note,
        "entries": {"first": range.start, "count": range.end - range.start},
        "counts": {"by_kind": by_kind, "by_key": by_key},
        "counters": counters,
        "events": events,
    });
    Ok(format!("{report:#}\n"))
}
