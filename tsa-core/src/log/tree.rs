//! The Merkle tree of RFC 6962, section 2.1.
//!
//! A *node* at `level` and `index` is the hash of the complete subtree over the leaves from
//! `index << level` on. Proofs take nodes from a function, so they work over any storage.

use super::Hash;
use sha2::{Digest, Sha256};

/// The hash of a leaf.
pub fn leaf_hash(leaf: &[u8]) -> Hash {
    Sha256::new().chain_update([0]).chain_update(leaf).finalize().into()
}

/// The hash of two subtrees.
pub fn node_hash(left: &Hash, right: &Hash) -> Hash {
    Sha256::new().chain_update([1]).chain_update(left).chain_update(right).finalize().into()
}

/// The right edge of a tree: all that is needed to append to it and to compute its root.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Frontier {
    size: u64,
    /// One node for each bit of the size, largest first.
    nodes: Vec<Hash>,
}

impl Frontier {
    /// The frontier of the first `size` leaves of a stored tree.
    pub fn load<E>(size: u64, mut node: impl FnMut(u8, u64) -> Result<Hash, E>) -> Result<Self, E> {
        let nodes = levels(size).map(|level| node(level, (size >> level) - 1)).collect::<Result<_, E>>()?;
        Ok(Self { size, nodes })
    }

    /// The reverse of [`Self::to_bytes`].
    pub fn from_bytes(size: u64, bytes: &[u8]) -> Option<Self> {
        let (nodes, rest) = bytes.as_chunks();
        (rest.is_empty() && size < 1 << 63 && nodes.len() == size.count_ones() as usize)
            .then(|| Self { size, nodes: nodes.to_vec() })
    }

    /// The nodes, largest first.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.nodes.concat()
    }

    /// The number of leaves.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The tree's root.
    pub fn root(&self) -> Hash {
        let root = self.nodes.iter().copied().rev().reduce(|right, left| node_hash(&left, &right));
        root.unwrap_or_else(|| Sha256::digest([]).into())
    }

    /// Appends a leaf's hash, and tells `completed` each node that it completes, itself first.
    pub fn push(&mut self, mut hash: Hash, mut completed: impl FnMut(u8, u64, &Hash)) {
        completed(0, self.size, &hash);
        for level in 1..=self.size.trailing_ones() as u8 {
            hash = node_hash(&self.nodes.pop().unwrap_or_default(), &hash);
            completed(level, self.size >> level, &hash);
        }
        self.nodes.push(hash);
        self.size += 1;
    }
}

/// A frontier and the leaves appended to it, which is enough to prove each of those leaves.
#[derive(Clone, Debug)]
pub struct Span {
    start: u64,
    frontier: Frontier,
    /// For each level, the index of its first node here, and the nodes.
    levels: Vec<(u64, Vec<Hash>)>,
}

impl Span {
    /// An empty span at the end of `frontier`.
    pub fn new(frontier: &Frontier) -> Self {
        let mut span = Self { start: frontier.size, frontier: frontier.clone(), levels: Vec::new() };
        for (level, hash) in levels(frontier.size).zip(&frontier.nodes) {
            record(&mut span.levels, level, (frontier.size >> level) - 1, hash);
        }
        span
    }

    /// Appends a leaf's hash.
    pub fn push(&mut self, hash: Hash) {
        self.frontier.push(hash, |level, index, hash| record(&mut self.levels, level, index, hash));
    }

    /// The frontier after the last leaf.
    pub fn frontier(&self) -> &Frontier {
        &self.frontier
    }

    /// The index and hash of each node at `level` that the span's leaves completed.
    pub fn new_nodes(&self, level: u8) -> impl Iterator<Item = (u64, Hash)> {
        let shifted = |size: u64| size.checked_shr(level.into()).unwrap_or(0);
        (shifted(self.start)..shifted(self.frontier.size))
            .filter_map(move |index| Some((index, self.node(level, index)?)))
    }

    /// The path from one of the span's leaves to the root.
    pub fn inclusion_proof(&self, index: u64) -> Option<Vec<Hash>> {
        if !(self.start..self.frontier.size).contains(&index) {
            return None;
        }
        inclusion_proof(index, self.frontier.size, |level, index| self.node(level, index).ok_or(())).ok()
    }

    fn node(&self, level: u8, index: u64) -> Option<Hash> {
        let (first, nodes) = self.levels.get(usize::from(level))?;
        nodes.get(usize::try_from(index.checked_sub(*first)?).ok()?).copied()
    }
}

fn record(levels: &mut Vec<(u64, Vec<Hash>)>, level: u8, index: u64, hash: &Hash) {
    let level = usize::from(level);
    if levels.len() <= level {
        levels.resize(level + 1, (0, Vec::new()));
    }
    let (first, nodes) = &mut levels[level];
    if nodes.is_empty() {
        *first = index;
    }
    nodes.push(*hash);
}

/// The levels of the complete subtrees that `size` leaves split into, largest first.
fn levels(size: u64) -> impl Iterator<Item = u8> {
    (0..(u64::BITS - size.leading_zeros()) as u8).rev().filter(move |level| size >> level & 1 == 1)
}

/// The path from the leaf at `index` to the root of the first `size` leaves (section 2.1.1).
pub fn inclusion_proof<E>(
    index: u64,
    size: u64,
    mut node: impl FnMut(u8, u64) -> Result<Hash, E>,
) -> Result<Vec<Hash>, E> {
    let mut path = Vec::new();
    for level in 0..(u64::BITS - size.saturating_sub(1).leading_zeros()) as u8 {
        let sibling = (index >> level) ^ 1;
        let start = sibling << level;
        if sibling < size >> level {
            path.push(node(level, sibling)?);
        } else if start < size {
            // The sibling is the tree's incomplete right edge.
            let edge = Frontier::load(size - start, |level, index| node(level, (start >> level) + index))?;
            path.push(edge.root());
        }
    }
    Ok(path)
}

/// Proves that the first `old` leaves begin the first `new` (section 2.1.2). It is empty unless
/// `0 < old < new`.
pub fn consistency_proof<E>(
    old: u64,
    new: u64,
    mut node: impl FnMut(u8, u64) -> Result<Hash, E>,
) -> Result<Vec<Hash>, E> {
    if old == 0 || old >= new {
        return Ok(Vec::new());
    }
    // It is the path of the old tree's last complete subtree, after that subtree's own hash.
    let level = old.trailing_zeros() as u8;
    let mut proof = inclusion_proof(old - 1, new, &mut node)?.split_off(level.into());
    if !old.is_power_of_two() {
        proof.insert(0, node(level, (old >> level) - 1)?);
    }
    Ok(proof)
}

/// Whether `path` leads from the leaf at `index` to `root` (RFC 9162, section 2.1.3.2).
pub fn verify_inclusion(leaf: &Hash, index: u64, size: u64, path: &[Hash], root: &Hash) -> bool {
    index < size && climb(*leaf, index, size - 1, path).is_some_and(|(_, top)| top == *root)
}

/// Whether the tree `old`, a size and a root, begins the tree `new` (RFC 9162, section 2.1.4.2).
/// A proof from the empty tree means nothing and is refused.
pub fn verify_consistency(old: (u64, &Hash), new: (u64, &Hash), proof: &[Hash]) -> bool {
    if old.0 == 0 || old.0 > new.0 {
        return false;
    }
    if old.0 == new.0 {
        return proof.is_empty() && old.1 == new.1;
    }
    let split = if old.0.is_power_of_two() { Some((old.1, proof)) } else { proof.split_first() };
    let level = old.0.trailing_zeros();
    split.and_then(|(start, path)| climb(*start, (old.0 - 1) >> level, (new.0 - 1) >> level, path))
        == Some((*old.1, *new.1))
}

/// Follows a path upwards. Gives the hash of the left siblings alone, and of all siblings.
fn climb(start: Hash, mut index: u64, mut last: u64, path: &[Hash]) -> Option<(Hash, Hash)> {
    let (mut left, mut all) = (start, start);
    for sibling in path {
        if last == 0 {
            return None;
        }
        if index & 1 == 1 || index == last {
            (left, all) = (node_hash(sibling, &left), node_hash(sibling, &all));
            let skipped = index.trailing_zeros();
            (index, last) = (index >> skipped, last >> skipped);
        } else {
            all = node_hash(&all, sibling);
        }
        (index, last) = (index >> 1, last >> 1);
    }
    (last == 0).then_some((left, all))
}
