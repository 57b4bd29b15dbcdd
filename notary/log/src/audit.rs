//! Checking a stored log from end to end. It can run beside the server.

use crate::store::{self, Head, Store, StoredCheckpoint};
use std::collections::VecDeque;
use tsa_core::certificate::Keyring;
use tsa_core::failure::Failure;
use tsa_core::log::tile::HEIGHT;
use tsa_core::log::{Auditor, Hash, SignedCheckpoint};

const STRIDE: u64 = 8192;
const CHECKPOINTS_AT_ONCE: u64 = 1024;

#[derive(Debug, serde::Serialize)]
pub struct Summary {
    pub entries: u64,
    pub checkpoints: u64,
    pub root: String,
    /// See [`Auditor::voided`].
    pub voided: u64,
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

    while auditor.frontier().size() < size {
        let start = auditor.frontier().size();
        if waiting.is_empty() && more_checkpoints {
            waiting.extend(store.checkpoints(start + 1..head.sealed + 1, CHECKPOINTS_AT_ONCE)?);
            more_checkpoints = !waiting.is_empty();
        }
        let next_checkpoint = waiting.front().map_or(size, |checkpoint| checkpoint.size);
        let end = next_checkpoint.min(start + STRIDE).min(size);
        let nodes = check_entries(store, &mut auditor, end, now)?;
        if let Some(checkpoint) = waiting.pop_front_if(|checkpoint| checkpoint.size == end) {
            let bad = |failure| Error::BadCheckpoint { size: end, first: last_sealed, failure };
            let note = SignedCheckpoint::parse(&checkpoint.note).map_err(bad)?;
            auditor.checkpoint(&note, now).map_err(bad)?;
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
    Ok(Summary { entries: size, checkpoints, root: hex::encode(head.frontier.root()), voided: auditor.voided() })
}

/// Gives the auditor the entries before `end`, and returns the nodes that they complete.
fn check_entries(store: &mut Store, auditor: &mut Auditor<'_>, end: u64, now: u64) -> Result<Vec<Node>, Error> {
    let mut nodes = Vec::new();
    store.entries(auditor.frontier().size()..end, |entry| {
        let expected = auditor.frontier().size();
        if entry.index != expected {
            return Err(Error::MissingEntry(expected));
        }
        let mut has_its_hash = false;
        let checked = auditor.entry(entry.leaf, now, |level, index, hash| {
            if level == 0 {
                has_its_hash = hash == entry.hash;
            } else if level % HEIGHT == 0 {
                nodes.push(Node { tile_level: level / HEIGHT, index, hash: *hash });
            }
        });
        checked.map_err(|failure| Error::BadEntry(expected, failure))?;
        if !has_its_hash || !entry.in_place {
            return Err(Error::ChangedEntry(expected));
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
