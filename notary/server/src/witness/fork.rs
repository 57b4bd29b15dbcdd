//! Refused checkpoints that show, or may show, that a log has forked.
//!
//! Anybody can send a log's genuine checkpoint with a junk proof. So what proves a fork has room of
//! its own, and nothing that is kept ever makes way for something else.

use super::offer::Offer;
use super::{Record, Seen};
use serde::{Deserialize, Serialize};
use tsa_core::log::Hash;
use tsa_core::log::tree::{node_hash, verify_consistency};

/// For each log, of the proven and of the unproven.
const MOST_OF_A_KIND: usize = 8;

#[derive(Clone, Deserialize, Serialize)]
pub struct Fork {
    /// Whether the two checkpoints and the proof show a fork by themselves.
    pub proven: bool,
    /// The second at which it was refused.
    pub time: u64,
    pub cosigned: Seen,
    pub refused_size: u64,
    /// In hex.
    pub refused_root: String,
    /// The checkpoint, with the log's verified lines.
    pub refused: String,
    /// The same as the body of a request, with its proof.
    pub request: String,
    /// The `vkey` of each of those lines.
    pub keys: Vec<String>,
}

impl Fork {
    /// What a refused offer shows. A smaller tree shows nothing, nor does one with another old size.
    pub(super) fn of(offer: &Offer, seen: &Seen, time: u64) -> Option<Self> {
        let (offered, request) = (offer.checkpoint(), &offer.request);
        let proven = if offered.size == seen.size && offered.root != seen.root {
            true
        } else if offered.size > seen.size && request.old == seen.size && seen.size > 0 {
            // A proof that leads from another root shows that the new tree does not begin with ours.
            implied_root(seen.size, offered.size, &request.proof).is_some_and(|root| {
                root != seen.root
                    && verify_consistency((seen.size, &root), (offered.size, &offered.root), &request.proof)
            })
        } else {
            return None;
        };
        Some(Self {
            proven,
            time,
            cosigned: seen.clone(),
            refused_size: offered.size,
            refused_root: hex::encode(offered.root),
            refused: offer.note.clone(),
            request: request.to_string(),
            keys: offer.keys.clone(),
        })
    }

    fn is_of(&self, size: u64, root: &str) -> bool {
        self.refused_size == size && self.refused_root == root
    }
}

/// Those of one log, oldest first.
#[derive(Default, Deserialize, Serialize)]
pub struct Forks(pub Vec<Fork>);

impl Record for Forks {
    const PREFIX: &str = "witnessing/forks/";
}

impl Forks {
    /// Whether this one is new, and there is room for it.
    pub(super) fn want(&self, new: &Fork) -> bool {
        let alike: Vec<_> = self.0.iter().filter(|kept| kept.proven == new.proven).collect();
        if self.0.iter().any(|kept| kept.is_of(new.refused_size, &new.refused_root) && (kept.proven || !new.proven)) {
            return false;
        }
        // No proof from a power of two holds the old root, so a real fork there stays unproven. Each
        // of those 64 sizes has a place that junk from before cannot have taken.
        let size = new.cosigned.size;
        let has_own_place =
            !new.proven && size.is_power_of_two() && alike.iter().all(|kept| kept.cosigned.size != size);
        alike.len() < MOST_OF_A_KIND || has_own_place
    }

    /// Drops what was unproven, and has turned out to follow after all. It tells whether there was any.
    pub(super) fn acquit(&mut self, seen: &Seen) -> bool {
        let (before, root) = (self.0.len(), hex::encode(seen.root));
        // Under other keys the tree before it may have been forgotten.
        self.0.retain(|kept| kept.proven || !kept.is_of(seen.size, &root) || kept.cosigned.by != seen.by);
        self.0.len() < before
    }
}

/// The old root that a consistency proof leads from (RFC 9162, section 2.1.4.2), not yet verified.
fn implied_root(old: u64, new: u64, proof: &[Hash]) -> Option<Hash> {
    let (&(mut root), path) = proof.split_first()?;
    let level = old.trailing_zeros();
    let (mut index, mut last) = (old.checked_sub(1)? >> level, new.checked_sub(1)? >> level);
    for sibling in path {
        if index & 1 == 1 || index == last {
            root = node_hash(sibling, &root);
            while index != 0 && index & 1 == 0 {
                (index, last) = (index >> 1, last >> 1);
            }
        }
        (index, last) = (index >> 1, last >> 1);
    }
    Some(root)
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::convert::Infallible;
    use tsa_core::log::tree::{self, Frontier};

    #[test]
    fn a_genuine_proof_implies_the_old_root_unless_that_is_of_a_power_of_two() {
        let (mut frontier, mut nodes, mut roots) = (Frontier::default(), std::collections::HashMap::new(), Vec::new());
        for index in 0..40u64 {
            roots.push(frontier.root());
            let leaf = tree::leaf_hash(&index.to_be_bytes());
            nodes.insert((0, index), leaf);
            frontier.push(leaf, |level, at, hash| {
                nodes.insert((level, at), *hash);
            });
        }
        for new in 2..40 {
            for old in (1..new).filter(|old: &u64| !old.is_power_of_two()) {
                let proof = tree::consistency_proof(old, new, |level, at| Ok::<_, Infallible>(nodes[&(level, at)]));
                assert_eq!(implied_root(old, new, &proof.unwrap()), Some(roots[old as usize]), "{old} {new}");
            }
        }
    }
}
