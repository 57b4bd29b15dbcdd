//! Adding entries that a store has lost, and that were kept elsewhere.

use crate::store::{self, Row, Store};
use tsa_core::log::Leaf;
use tsa_core::log::tree::{self, Frontier, Span};

const STRIDE: usize = 8192;

/// Entries that have been checked, with the trees before and after them.
pub struct Tail<I> {
    pub before: Frontier,
    pub leaves: I,
    pub after: Frontier,
    /// The checkpoint of `after`.
    pub note: String,
}

/// Appends all of a tail, or nothing of it.
pub fn extend<E: From<store::Error>>(
    mut store: Store,
    tail: Tail<impl Iterator<Item = Result<Vec<u8>, E>>>,
) -> Result<(), E> {
    let changed = || store::Error::Failed("the log or its tail changed while that was being added".into());
    store.begin()?;
    let mut head = store.head()?;
    if head.frontier != tail.before {
        return Err(changed().into());
    }
    let mut leaves = tail.leaves.peekable();
    while leaves.peek().is_some() {
        let (mut span, mut rows) = (Span::new(&head.frontier), Vec::new());
        for leaf in leaves.by_ref().take(STRIDE) {
            let leaf = leaf?;
            head.millis = Leaf::parse(&leaf).map_err(|_| changed())?.millis;
            let hash = tree::leaf_hash(&leaf);
            span.push(hash);
            rows.push(Row { leaf, hash, requester: None });
        }
        store.append(&rows, &span)?;
        head.frontier = span.frontier().clone();
    }
    if head.frontier != tail.after {
        return Err(changed().into());
    }
    head.sealed = head.frontier.size();
    store.add_checkpoint(head.sealed, &tail.note)?;
    store.set_head(&head)?;
    Ok(store.commit()?)
}
