//! Copying a log from one store into a new one.

use crate::exit;
use crate::store::{Head, Location, Row, Store};
use anyhow::Result;
use tsa_core::log::tree::{self, Frontier, Span};

const STRIDE: u64 = 8192;

/// Copies the log up to `head`, computing its tree afresh, and commits only if the root is the
/// same. With `closed`, the copy cannot be served yet.
pub fn copy(
    source: &mut Store,
    head: &Head,
    to: &Location,
    closed: bool,
    mut progress: impl FnMut(u64),
) -> Result<Store> {
    let mut target = Store::create(to)?;
    let size = head.frontier.size();
    let mut frontier = Frontier::default();
    for start in (0..size).step_by(STRIDE as usize) {
        let end = size.min(start + STRIDE);
        let (mut span, mut rows) = (Span::new(&frontier), Vec::new());
        source.entries(start..end, |entry| {
            let hash = tree::leaf_hash(entry.leaf);
            span.push(hash);
            rows.push(Row { leaf: entry.leaf.to_vec(), hash, requester: entry.requester.map(Into::into) });
            anyhow::Ok(())
        })?;
        target.append(&rows, &span)?;
        frontier = span.frontier().clone();
        for (sealed, note) in source.checkpoints(start + 1..end.min(head.sealed) + 1, STRIDE)? {
            target.add_checkpoint(sealed, &note)?;
        }
        progress(end);
    }
    if frontier != head.frontier || target.frontier_at(size)? != head.frontier {
        return Err(exit::invalid(
            "the entries do not give the log's root, so nothing was copied: run `pgp-notary log audit`",
        ));
    }
    source.copy_state_to(&mut target)?;
    target.set_head(&Head { closed, ..head.clone() })?;
    target.commit()?;
    Ok(target)
}
