//! Reading a log's tree from its tiles.

use crate::connection::Connection;
use crate::error::{BadReply, Error, Result};
use crate::note::Note;
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::log::tile::{self, Nodes, Tile};
use tsa_core::log::tree::{self, Frontier};
use tsa_core::log::{Checkpoint, Hash, Receipt};

#[derive(Clone, Copy)]
pub(super) enum Tiles<'a> {
    Server(&'a Connection),
    Mirror(&'a Path),
}

impl Tiles<'_> {
    pub fn read(self, tile: Tile) -> Result<Vec<u8>> {
        match self {
            Self::Server(connection) => Ok(connection.get(&format!("/log/{}", tile.path()))?.body),
            Self::Mirror(folder) => Ok(files::read(&folder.join(tile.path()))?),
        }
    }

    /// The first `size` entries of the tree `within`, by the tiles' word alone.
    pub fn frontier(self, size: u64, within: &Checkpoint) -> Result<Frontier> {
        Frontier::load(size, self.nodes(within))
    }

    /// The root of the first `size` entries of the tree `within`, proven against its own root.
    pub fn root(self, size: u64, within: &Checkpoint) -> Result<Hash> {
        let mut nodes = self.nodes(within);
        let root = Frontier::load(size, &mut nodes)?.root();
        let proof = tree::consistency_proof(size, within.size, &mut nodes)?;
        if size > 0 && !tree::verify_consistency((size, &root), (within.size, &within.root), &proof) {
            return Err(damaged_tree());
        }
        Ok(root)
    }

    /// Whether the tree `within` begins with the tree `old`.
    pub fn holds(self, old: &Checkpoint, within: &Checkpoint) -> Result<bool> {
        if old.size >= within.size {
            return Ok(old == within);
        }
        Ok(self.root(old.size, within)? == old.root)
    }

    /// The proof that `leaf` is the entry at `index` under `note`.
    pub fn receipt(self, index: u64, leaf: &[u8], note: &Note) -> Result<Receipt> {
        let within = note.checkpoint();
        let path = tree::inclusion_proof(index, within.size, self.nodes(within))?;
        if !tree::verify_inclusion(&tree::leaf_hash(leaf), index, within.size, &path, &within.root) {
            return Err(damaged_tree());
        }
        Ok(Receipt { index, leaf: leaf.into(), path, checkpoint: note.text.clone() })
    }

    fn nodes(self, within: &Checkpoint) -> impl FnMut(u8, u64) -> Result<Hash> {
        let hashes = move |tile| -> Result<Vec<Hash>> { Ok(self.read(tile)?.as_chunks().0.to_vec()) };
        let mut nodes = Nodes::new(within.size, hashes);
        move |level, index| nodes.get(level, index)?.ok_or_else(damaged_tree)
    }
}

/// The entries in the bundle that came for `tile`.
pub(super) fn leaves(tile: Tile, bundle: &[u8]) -> Result<Vec<&[u8]>> {
    match tile::split_bundle(bundle) {
        Some(leaves) if leaves.len() as u64 == tile.range().end - tile.range().start => Ok(leaves),
        _ => Err(BadReply::DamagedTile { path: tile.path() }.into()),
    }
}

fn damaged_tree() -> Error {
    BadReply::DamagedTree.into()
}
