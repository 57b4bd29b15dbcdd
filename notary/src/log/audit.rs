//! Checking a stored log from end to end. It can run beside the server.

use crate::exit;
use crate::store::{self, Head, Store};
use anyhow::Result;
use pgp_notary_api::time;
use std::collections::VecDeque;
use tsa_core::certificate::Keyring;
use tsa_core::log::tile::HEIGHT;
use tsa_core::log::{Auditor, SignedCheckpoint};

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

/// Checks the log up to `head`. The error names the first bad entry.
pub fn audit(store: &mut Store, head: &Head, authority: &Keyring, mut progress: impl FnMut(u64)) -> Result<Summary> {
    let size = head.frontier.size();
    let bad = |index: u64, cause: &dyn std::fmt::Display| exit::invalid(format!("entry {index} is bad: {cause}"));
    // The log's times were guarded when they were written, so a slow clock here is no fault.
    let now = time::now().max(head.millis / 1000);
    let mut auditor = Auditor::new(authority);
    let mut waiting = VecDeque::new();
    let (mut checkpoints, mut last_sealed, mut more_checkpoints) = (0, 0, true);

    while auditor.frontier().size() < size {
        let start = auditor.frontier().size();
        if waiting.is_empty() && more_checkpoints {
            waiting.extend(store.checkpoints(start + 1..head.sealed + 1, CHECKPOINTS_AT_ONCE)?);
            more_checkpoints = !waiting.is_empty();
        }
        let end = waiting.front().map_or(size, |(sealed, _)| *sealed).min(start + STRIDE).min(size);
        let mut nodes = Vec::new();
        store.entries(start..end, |entry| {
            let index = auditor.frontier().size();
            if entry.index != index {
                return Err(bad(index, &"it is missing"));
            }
            let mut unchanged = false;
            let checked = auditor.entry(entry.leaf, now, |level, at, hash| match level {
                0 => unchanged = hash == entry.hash && entry.in_place,
                _ if level % HEIGHT == 0 => nodes.push((level / HEIGHT, at, *hash)),
                _ => {}
            });
            checked.map_err(|failure| bad(index, &failure))?;
            if unchanged {
                Ok(())
            } else {
                Err(bad(index, &"it was changed or moved: it is not what was written there"))
            }
        })?;
        if auditor.frontier().size() < end {
            return Err(bad(auditor.frontier().size(), &"it is missing"));
        }
        if let Some((_, note)) = waiting.pop_front_if(|(sealed, _)| *sealed == end) {
            let checked = SignedCheckpoint::parse(&note).and_then(|note| auditor.checkpoint(&note, now));
            checked.map_err(|failure| exit::invalid(format!("the checkpoint of size {end} is bad, or an entry from entry {last_sealed} to entry {} is: {failure}", end - 1)))?;
            (checkpoints, last_sealed) = (checkpoints + 1, end);
        }
        for (level, at, hash) in nodes {
            if store.node(level, at)? != Some(hash) {
                let span = level * HEIGHT;
                return Err(exit::invalid(format!(
                    "the tree's node over entry {} to entry {} does not match them",
                    at << span,
                    ((at + 1) << span) - 1
                )));
            }
        }
        progress(end);
    }

    if last_sealed != head.sealed {
        return Err(exit::invalid(format!(
            "the checkpoint of size {} is missing, or covers entries that are",
            head.sealed
        )));
    }
    if *auditor.frontier() != head.frontier {
        return Err(exit::invalid(format!(
            "the log's root is not that of its entries: one from entry {last_sealed} on was changed or moved"
        )));
    }
    ensure_nothing_beyond(store)?;
    Ok(Summary { entries: size, checkpoints, root: hex::encode(head.frontier.root()), voided: auditor.voided() })
}

/// A head that was set back would hide the rows after it.
fn ensure_nothing_beyond(store: &mut Store) -> Result<()> {
    let before = store.head()?;
    let mut beyond = store.checkpoints(before.sealed + 1..u64::MAX, 1)?.len();
    store.entries(before.frontier.size()..before.frontier.size() + 1, |_| {
        beyond += 1;
        Ok::<_, store::Error>(())
    })?;
    let after = store.head()?;
    if beyond > 0 && (before.frontier, before.sealed) == (after.frontier, after.sealed) {
        return Err(exit::invalid("there are entries or checkpoints beyond the log's head"));
    }
    Ok(())
}
