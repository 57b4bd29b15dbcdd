//! The text of an audit report for a period.

use crate::keys::account::{self, Account};
use crate::listing;
use pgp_notary_log::query::Period;
use pgp_notary_log::store::{self, Head, Store};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::ops::Range;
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
    let mut events = Vec::new();
    store.entries(range.clone(), |entry| {
        let leaf = entry.parse()?;
        *by_kind.entry(leaf.kind.name()).or_default() += 1;
        if let Some(key) = listing::signer(&leaf) {
            count(&mut by_key, key, leaf.kind.name());
        }
        if leaf.kind == Kind::Event && events.len() < MOST_EVENTS {
            let time = rfc3339_millis(leaf.millis);
            events.push(json!({"index": entry.index, "time": time, "event": listing::event(&leaf)}));
        }
        Ok::<_, store::Error>(())
    })?;
    count_seals(store, range.start + 1..range.end + 1, &mut by_key)?;
    let counters = counters(store)?;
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

fn count(by_key: &mut BTreeMap<String, Counts>, key: String, what: &'static str) {
    *by_key.entry(key).or_default().entry(what).or_default() += 1;
}

fn count_seals(store: &mut Store, mut sizes: Range<u64>, by_key: &mut BTreeMap<String, Counts>) -> store::Result<()> {
    loop {
        let checkpoints = store.checkpoints(sizes.clone(), CHECKPOINTS_AT_ONCE)?;
        let Some(last) = checkpoints.last() else { return Ok(()) };
        sizes.start = last.size + 1;
        for checkpoint in &checkpoints {
            let Ok(note) = SignedCheckpoint::parse(&checkpoint.note) else { continue };
            for seal in note.seals() {
                if let Some(key) = seal.hashed_fingerprint() {
                    count(by_key, hex::encode_upper(key), "seal");
                }
            }
        }
    }
}

/// How each card's counter stands against its account.
fn counters(store: &mut Store) -> store::Result<Vec<Value>> {
    let halted: BTreeMap<String, Value> = store.list(account::HALTED)?.into_iter().collect();
    let mut counters = Vec::new();
    for (key, account) in store.list::<Account>(account::PREFIX)? {
        counters.push(json!({
            "key": key,
            "accounted": account.count,
            "unexplained": account.unexplained,
            "saturated": account.saturated,
            "halted": halted.contains_key(&key),
        }));
    }
    Ok(counters)
}
