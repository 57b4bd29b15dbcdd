//! Entries, the tree and checkpoints.

use super::Value::{Bytes, Int, Text};
use super::{Columns, Error, Result, Store};
use std::ops::Range;
use std::sync::Arc;
use tsa_core::log::tile::{self, Nodes, Tile};
use tsa_core::log::tree::{self, Frontier};
use tsa_core::log::{Hash, Leaf, Receipt};

/// An entry to be written.
pub struct Row {
    pub leaf: Vec<u8>,
    pub hash: Hash,
    pub requester: Option<Arc<str>>,
}

/// An entry as it is read.
pub struct StoredEntry<'a> {
    pub index: u64,
    pub leaf: &'a [u8],
    pub hash: &'a [u8],
    pub requester: Option<&'a str>,
    /// Whether the row has the index that it was written with.
    pub in_place: bool,
}

pub struct StoredCheckpoint {
    pub size: u64,
    pub note: String,
}

/// The paths of some entries to one checkpoint.
pub struct Proofs {
    pub checkpoint: String,
    pub paths: Vec<Vec<Hash>>,
}

/// Which of the checkpoints that cover an entry its receipt has.
#[derive(Clone, Copy, PartialEq)]
pub enum Under {
    First,
    Latest,
}

impl<'a> StoredEntry<'a> {
    pub fn parse(&self) -> Result<Leaf<'a>> {
        parse(self.index, self.leaf)
    }
}

fn parse(index: u64, leaf: &[u8]) -> Result<Leaf<'_>> {
    Leaf::parse(leaf).map_err(|failure| Error::Damaged(format!("entry {index}: {failure}")))
}

/// Rows are read in batches, so that no read holds much memory or a long snapshot.
const BATCH: u64 = 8192;

/// It fits in two octets.
pub(super) fn place(index: u64) -> i64 {
    (index & 0x7fff) as i64
}

fn node_id(level: u8, index: u64) -> u64 {
    u64::from(level) << 56 | index
}

fn hash(row: &dyn Columns) -> Result<Hash> {
    row.bytes(0)?.try_into().map_err(|_| Error::Damaged("a hash has the wrong length".into()))
}

pub(super) fn missing(what: impl std::fmt::Display) -> Error {
    Error::Damaged(format!("{what} is missing; run `pgp-notary log audit`"))
}

impl Store {
    /// Writes `rows` as the entries after `frontier`, with the nodes that `span` has for them.
    pub fn append(&mut self, rows: &[Row], span: &tree::Span) -> Result<()> {
        if rows.is_empty() {
            return Ok(());
        }
        self.0.insert_entries(span.frontier().size() - rows.len() as u64, rows)?;
        for level in 1..8 {
            for (index, hash) in span.new_nodes(level * tile::HEIGHT) {
                self.0.execute("INSERT INTO nodes VALUES ($1, $2)", &[Int(node_id(level, index)), Bytes(&hash)])?;
            }
        }
        Ok(())
    }

    pub fn add_checkpoint(&mut self, size: u64, note: &str) -> Result<()> {
        self.0.execute("INSERT INTO checkpoints VALUES ($1, $2)", &[Int(size), Text(note)]).map(drop)
    }

    /// Up to `limit` checkpoints whose sizes are in `sizes`, smallest first.
    pub fn checkpoints(&mut self, sizes: Range<u64>, limit: u64) -> Result<Vec<StoredCheckpoint>> {
        let sql = "SELECT size, note FROM checkpoints WHERE size >= $1 AND size < $2 ORDER BY size LIMIT $3";
        self.all(sql, &[Int(sizes.start), Int(sizes.end), Int(limit)], |row| {
            Ok(StoredCheckpoint { size: row.int(0)?, note: row.text(1)?.unwrap_or_default().into() })
        })
    }

    /// The smallest checkpoint whose size is in `sizes`.
    pub fn checkpoint(&mut self, sizes: Range<u64>) -> Result<StoredCheckpoint> {
        self.checkpoints(sizes, 1)?.pop().ok_or_else(|| missing("a checkpoint"))
    }

    /// Calls `each` for the entries that exist in `range`, in order.
    pub fn entries<E: From<Error>>(
        &mut self,
        range: Range<u64>,
        mut each: impl FnMut(StoredEntry<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        for start in range.clone().step_by(BATCH as usize) {
            let mut outcome = Ok(());
            let sql = "SELECT idx, leaf, hash, requester, place FROM entries WHERE idx >= $1 AND idx < $2 ORDER BY idx";
            self.0.query(sql, &[Int(start), Int(range.end.min(start + BATCH))], &mut |row| {
                if outcome.is_ok() {
                    outcome = each(StoredEntry {
                        index: row.int(0)?,
                        leaf: row.bytes(1)?,
                        hash: row.bytes(2)?,
                        requester: row.text(3)?,
                        in_place: row.int(4)? as i64 == place(row.int(0)?),
                    });
                }
                Ok(())
            })?;
            outcome?;
        }
        Ok(())
    }

    pub fn leaves(&mut self, range: Range<u64>) -> Result<Vec<Vec<u8>>> {
        let sql = "SELECT leaf FROM entries WHERE idx >= $1 AND idx < $2 ORDER BY idx";
        self.exactly(sql, range, |row| Ok(row.bytes(0)?.to_vec()))
    }

    /// The hashes of a tile that exists.
    pub fn hashes(&mut self, tile: Tile) -> Result<Vec<Hash>> {
        let range = tile.range();
        match tile.level().unwrap_or(0) {
            0 => self.exactly("SELECT hash FROM entries WHERE idx >= $1 AND idx < $2 ORDER BY idx", range, hash),
            level => self.exactly(
                "SELECT hash FROM nodes WHERE id >= $1 AND id < $2 ORDER BY id",
                node_id(level, range.start)..node_id(level, range.end),
                hash,
            ),
        }
    }

    /// The stored node at a tile level above 0.
    pub fn node(&mut self, level: u8, index: u64) -> Result<Option<Hash>> {
        self.one("SELECT hash FROM nodes WHERE id = $1", &[Int(node_id(level, index))], hash)
    }

    /// The frontier of the first `size` entries, from the stored tree.
    pub fn frontier_at(&mut self, size: u64) -> Result<Frontier> {
        Frontier::load(size, self.nodes(size))
    }

    /// Whether the log begins with the tree of this size and root.
    pub fn has_tree(&mut self, size: u64, root: &Hash) -> Result<bool> {
        Ok(size <= self.head()?.frontier.size() && self.frontier_at(size)?.root() == *root)
    }

    /// The smallest checkpoint whose size is in `sizes`, and the paths of some entries to it.
    pub fn proofs(&mut self, indexes: Range<u64>, sizes: Range<u64>) -> Result<Proofs> {
        let StoredCheckpoint { size, note } = self.checkpoint(sizes)?;
        let mut node = self.nodes(size);
        let paths = indexes.map(|index| tree::inclusion_proof(index, size, &mut node)).collect::<Result<_>>()?;
        Ok(Proofs { checkpoint: note, paths })
    }

    /// Proves that the first `old` entries begin the first `new`.
    pub fn consistency_proof(&mut self, old: u64, new: u64) -> Result<Vec<Hash>> {
        tree::consistency_proof(old, new, self.nodes(new))
    }

    /// An entry's receipt. No checkpoint is used that is larger than `sealed`.
    pub fn receipt(&mut self, index: u64, sealed: u64, under: Under) -> Result<Receipt> {
        let smallest = match under {
            Under::First => index + 1,
            Under::Latest => sealed,
        };
        let Proofs { checkpoint, paths } = self.proofs(index..index + 1, smallest..sealed + 1)?;
        Ok(Receipt { index, leaf: self.leaves(index..index + 1)?.concat(), path: paths.concat(), checkpoint })
    }

    /// The first index in `range` whose entry was logged at or after `millis`. Times never go
    /// back, so this needs no index.
    pub fn first_at(&mut self, millis: u64, mut range: Range<u64>) -> Result<u64> {
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            let leaf = self.leaves(middle..middle + 1)?.concat();
            range = if parse(middle, &leaf)?.millis < millis { middle + 1..range.end } else { range.start..middle };
        }
        Ok(range.start)
    }

    fn nodes(&mut self, size: u64) -> impl FnMut(u8, u64) -> Result<Hash> {
        let mut nodes = Nodes::new(size, move |tile| self.hashes(tile));
        move |level, index| nodes.get(level, index)?.ok_or_else(|| missing("a node of the tree"))
    }

    fn exactly<T>(
        &mut self,
        sql: &'static str,
        keys: Range<u64>,
        read: impl Fn(&dyn Columns) -> Result<T>,
    ) -> Result<Vec<T>> {
        let found = self.all(sql, &[Int(keys.start), Int(keys.end)], read)?;
        if found.len() as u64 == keys.end - keys.start {
            Ok(found)
        } else {
            Err(missing("an entry or a node of the tree"))
        }
    }
}
