//! Checking a stored log from end to end. It can run beside the server.

use crate::seal::{self, Seal};
use crate::store::{self, Head, Store, StoredCheckpoint};
use std::collections::{BTreeSet, VecDeque};
use tsa_core::certificate::Keyring;
use tsa_core::failure::Failure;
use tsa_core::log::tile::HEIGHT;
use tsa_core::log::{Auditor, Hash, Kind, Leaf, SignedCheckpoint};
use tsa_core::signature::Signature;
use tsa_core::time::{CLOCK_TOLERANCE, rfc3339};

const STRIDE: u64 = 8192;
const CHECKPOINTS_AT_ONCE: u64 = 1024;

#[derive(Debug, serde::Serialize)]
pub struct Summary {
    pub entries: u64,
    pub checkpoints: u64,
    pub root: String,
    /// See [`Auditor::voided`].
    pub voided: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub seals_ahead: Vec<SealAhead>,
}

/// A seal that is dated well after the entry that follows it, or in the future. Once its time has
/// passed, the log alone cannot tell a clock that ran ahead from entries that were backdated.
#[derive(Debug, serde::Serialize)]
pub struct SealAhead {
    pub size: u64,
    pub time: String,
    pub is_in_future: bool,
    /// Whether an event has the operator's word that the clock ran ahead.
    pub is_confirmed: bool,
}

/// The field of a `clock-confirmed` event that lists the sizes of seals from a clock that ran ahead.
pub const SEALS_AHEAD: &str = "seals_ahead";

/// What the events so far have said.
#[derive(Default)]
struct Events {
    retired: BTreeSet<String>,
    seals_ahead: BTreeSet<u64>,
}

/// The first thing that is wrong with the log, or that it could not be read.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("entry {0} is bad: it is missing")]
    MissingEntry(u64),
    #[error("entry {0} is bad: it was changed or moved: it is not what was written there")]
    ChangedEntry(u64),
    #[error("entry {0} is bad: {1}")]
    BadEntry(u64, Failure),
    #[error("entry {0} is bad: its key signed it after the log had recorded that key's retirement")]
    AfterRetirement(u64),
    #[error("the checkpoint of size {size} is bad, or an entry from entry {first} to entry {} is: {failure}", size - 1)]
    BadCheckpoint { size: u64, first: u64, failure: Failure },
    #[error("the tree's node over entry {first} to entry {last} does not match them")]
    BadNode { first: u64, last: u64 },
    #[error("the checkpoint of size {0} is missing, or covers entries that are")]
    MissingCheckpoint(u64),
    #[error("the log's root is not that of its entries: one from entry {0} on was changed or moved")]
    WrongRoot(u64),
    #[error("there are entries or checkpoints beyond the log's head")]
    BeyondHead,
}

/// A node that the store must have, as the entries give it.
struct Node {
    tile_level: u8,
    index: u64,
    hash: Hash,
}

/// Checks the log up to `head`, at the second `now`.
pub fn audit(
    store: &mut Store,
    head: &Head,
    authority: &Keyring,
    now: u64,
    mut progress: impl FnMut(u64),
) -> Result<Summary, Error> {
    let size = head.frontier.size();
    // The log's times were guarded when they were written, so a slow clock here is no fault.
    let now = now.max(head.millis / 1000);
    let mut auditor = Auditor::new(authority);
    let mut waiting = VecDeque::<StoredCheckpoint>::new();
    let mut more_checkpoints = true;
    let mut checkpoints = 0;
    let mut last_sealed = 0;
    let (mut events, mut ahead) = (Events::default(), Vec::new());

    while auditor.frontier().size() < size {
        let start = auditor.frontier().size();
        if waiting.is_empty() && more_checkpoints {
            waiting.extend(store.checkpoints(start + 1..head.sealed + 1, CHECKPOINTS_AT_ONCE)?);
            more_checkpoints = !waiting.is_empty();
        }
        let next_checkpoint = waiting.front().map_or(size, |checkpoint| checkpoint.size);
        let end = next_checkpoint.min(start + STRIDE).min(size);
        let nodes = check_entries(store, &mut auditor, &mut events, end, now)?;
        if let Some(checkpoint) = waiting.pop_front_if(|checkpoint| checkpoint.size == end) {
            let bad = |failure| Error::BadCheckpoint { size: end, first: last_sealed, failure };
            let note = SignedCheckpoint::parse(&checkpoint.note).map_err(bad)?;
            let seal = Seal { size: end, millis: seal::claimed_second(&note) * 1000 };
            if seal.is_ahead_of(auditor.last_millis()) && is_out_of_order(store, seal, size, now)? {
                // An auditor of its own, so that the entries after it are not judged by its time.
                let mut aside = Auditor::resume(authority, auditor.frontier().clone(), auditor.last_millis(), 0);
                aside.checkpoint(&note, now.max(seal.millis / 1000)).map_err(bad)?;
                ahead.push(seal);
            } else {
                auditor.checkpoint(&note, now).map_err(bad)?;
            }
            checkpoints += 1;
            last_sealed = end;
        }
        check_nodes(store, &nodes)?;
        progress(end);
    }

    if last_sealed != head.sealed {
        return Err(Error::MissingCheckpoint(head.sealed));
    }
    if *auditor.frontier() != head.frontier {
        return Err(Error::WrongRoot(last_sealed));
    }
    ensure_nothing_beyond(store)?;
    let describe = |seal: Seal| SealAhead {
        size: seal.size,
        time: rfc3339(seal.millis / 1000),
        is_in_future: is_in_future(seal, now),
        is_confirmed: events.seals_ahead.contains(&seal.size),
    };
    let (root, seals_ahead) = (hex::encode(head.frontier.root()), ahead.into_iter().map(describe).collect());
    Ok(Summary { entries: size, checkpoints, root, voided: auditor.voided(), seals_ahead })
}

fn is_in_future(seal: Seal, now: u64) -> bool {
    seal.millis / 1000 > now + CLOCK_TOLERANCE
}

/// Times never go back, so only the entry right after the seal has to be looked at.
fn is_out_of_order(store: &mut Store, seal: Seal, size: u64, now: u64) -> store::Result<bool> {
    let mut is_overtaken = false;
    store.entries(seal.size..size.min(seal.size + 1), |entry| {
        is_overtaken = entry.parse().is_ok_and(|leaf| seal.is_ahead_of(leaf.millis));
        Ok::<_, store::Error>(())
    })?;
    Ok(is_overtaken || is_in_future(seal, now))
}

impl Events {
    fn take(&mut self, leaf: &Leaf<'_>) {
        let event: serde_json::Value = serde_json::from_slice(leaf.payload).unwrap_or_default();
        if event["type"] == "key-retired" {
            self.retired.extend(event["key"].as_str().map(String::from));
        }
        if event["type"] == "clock-confirmed"
            && let Some(sizes) = event[SEALS_AHEAD].as_array()
        {
            self.seals_ahead.extend(sizes.iter().filter_map(serde_json::Value::as_u64));
        }
    }

    fn has_retired_signer_of(&self, leaf: &Leaf<'_>) -> bool {
        let Ok(signature) = Signature::from_packet(leaf.payload) else { return false };
        signature.hashed_fingerprint().is_some_and(|key| self.retired.contains(&hex::encode_upper(key)))
    }
}

/// Gives the auditor the entries before `end`, and returns the nodes that they complete.
fn check_entries(
    store: &mut Store,
    auditor: &mut Auditor<'_>,
    events: &mut Events,
    end: u64,
    now: u64,
) -> Result<Vec<Node>, Error> {
    let mut nodes = Vec::new();
    store.entries(auditor.frontier().size()..end, |entry| {
        let expected = auditor.frontier().size();
        if entry.index != expected {
            return Err(Error::MissingEntry(expected));
        }
        let (mut has_its_hash, voided) = (false, auditor.voided());
        let checked = auditor.entry(entry.leaf, now, |level, index, hash| {
            if level == 0 {
                has_its_hash = hash == entry.hash;
            } else if level % HEIGHT == 0 {
                nodes.push(Node { tile_level: level / HEIGHT, index, hash: *hash });
            }
        });
        let kind = checked.map_err(|failure| Error::BadEntry(expected, failure))?;
        if !has_its_hash || !entry.in_place {
            return Err(Error::ChangedEntry(expected));
        }
        if kind == Kind::Event {
            events.take(&entry.parse()?);
        } else if auditor.voided() > voided && events.has_retired_signer_of(&entry.parse()?) {
            return Err(Error::AfterRetirement(expected));
        }
        Ok(())
    })?;
    if auditor.frontier().size() < end {
        return Err(Error::MissingEntry(auditor.frontier().size()));
    }
    Ok(nodes)
}

fn check_nodes(store: &mut Store, nodes: &[Node]) -> Result<(), Error> {
    for node in nodes {
        if store.node(node.tile_level, node.index)? != Some(node.hash) {
            let height = node.tile_level * HEIGHT;
            return Err(Error::BadNode { first: node.index << height, last: ((node.index + 1) << height) - 1 });
        }
    }
    Ok(())
}

/// A head that was set back would hide the rows after it.
fn ensure_nothing_beyond(store: &mut Store) -> Result<(), Error> {
    let before = store.head()?;
    let mut beyond = store.checkpoints(before.sealed + 1..u64::MAX, 1)?.len();
    store.entries(before.frontier.size()..before.frontier.size() + 1, |_| {
        beyond += 1;
        Ok::<_, store::Error>(())
    })?;
    // A running server may have written them since.
    let after = store.head()?;
    if beyond > 0 && before.frontier == after.frontier && before.sealed == after.sealed {
        return Err(Error::BeyondHead);
    }
    Ok(())
}
