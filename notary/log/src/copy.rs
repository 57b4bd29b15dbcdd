//! Copying a log from one store into a new one.

use crate::store::{self, Head, Location, Row, Store};
use tsa_core::log::tree::{self, Frontier, Span};

const STRIDE: u64 = 8192;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("the entries do not give the log's root, so nothing was copied: run `pgp-notary log audit`")]
    WrongRoot,
}

/// Copies the log up to `head`, computing its tree afresh, and commits only if the root is the
/// same. The copy is closed if `head` is.
pub fn copy(source: &mut Store, head: &Head, to: &Location, mut progress: impl FnMut(u64)) -> Result<Store, Error> {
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
            Ok::<_, store::Error>(())
        })?;
        target.append(&rows, &span)?;
        frontier = span.frontier().clone();
        let sizes = start + 1..end.min(head.sealed) + 1;
        for checkpoint in source.checkpoints(sizes.clone(), STRIDE)? {
            target.add_checkpoint(checkpoint.size, &checkpoint.note)?;
        }
        source.copy_cosignatures_to(&mut target, sizes)?;
        progress(end);
    }
    if frontier != head.frontier || target.frontier_at(size)? != head.frontier {
        return Err(Error::WrongRoot);
    }
    source.copy_state_to(&mut target)?;
    target.set_head(head)?;
    target.commit()?;
    Ok(target)
}
