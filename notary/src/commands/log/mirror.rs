//! The monitor's copy of a log.

use anyhow::{Context, Result};
use pgp_notary_files as files;
use std::collections::BTreeMap;
use std::path::Path;
use tsa_core::log::Hash;
use tsa_core::log::tile::{self, HEIGHT, Tile, WIDTH};

/// A copy in the layout of C2SP tlog-tiles. New files wait in a scratch folder until the
/// checkpoint has vouched for them.
pub struct Mirror<'a> {
    folder: &'a Path,
    scratch: tempfile::TempDir,
    /// For each tile level, the index of its open tile, and the hashes from there on.
    levels: BTreeMap<u8, (u64, Vec<u8>)>,
    /// The open entry bundle.
    entries: Vec<u8>,
}

impl<'a> Mirror<'a> {
    pub fn open(folder: &'a Path, size: u64) -> Result<Self> {
        std::fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
        let open_tile = |level: Option<u8>| {
            let index = (size >> (level.unwrap_or(0) * HEIGHT)) / WIDTH;
            anyhow::Ok((
                index,
                Tile::in_tree(level, index, size)
                    .map_or(Ok(Vec::new()), |tile| files::read(&folder.join(tile.path())))?,
            ))
        };
        let levels = (0..8).map(|level| Ok((level, open_tile(Some(level))?))).collect::<Result<_>>()?;
        Ok(Self { folder, scratch: tempfile::tempdir_in(folder)?, levels, entries: open_tile(None)?.1 })
    }

    pub fn node(&mut self, level: u8, hash: &Hash) {
        if let Some((_, hashes)) = self.levels.get_mut(&(level / HEIGHT)).filter(|_| level.is_multiple_of(HEIGHT)) {
            hashes.extend_from_slice(hash);
        }
    }

    /// Takes the checked leaves that end `tile`, and writes it and the tiles that they fill.
    pub fn bundle(&mut self, tile: Tile, leaves: &[&[u8]]) -> Result<()> {
        leaves.iter().for_each(|leaf| tile::push_entry(&mut self.entries, leaf));
        stage(self.scratch.path(), tile, &std::mem::take(&mut self.entries))?;
        for (&level, (index, hashes)) in
            self.levels.iter_mut().filter(|(_, (_, hashes))| hashes.len() as u64 == WIDTH * 32)
        {
            stage(
                self.scratch.path(),
                Tile::in_tree(Some(level), *index, tile.range().end).context("a tile is out of place")?,
                hashes,
            )?;
            hashes.clear();
            *index += 1;
        }
        Ok(())
    }

    pub fn finish(self, size: u64, note: &str, certificate: &str) -> Result<()> {
        for (&level, (index, hashes)) in &self.levels {
            Tile::in_tree(Some(level), *index, size)
                .map(|tile| stage(self.scratch.path(), tile, hashes))
                .transpose()?;
        }
        for entry in walkdir::WalkDir::new(self.scratch.path()) {
            let entry = entry?;
            let place = self.folder.join(entry.path().strip_prefix(self.scratch.path())?);
            if entry.file_type().is_dir() {
                std::fs::create_dir_all(place)
            } else {
                std::fs::rename(entry.path(), place)
            }?;
        }
        rustix::fs::syncfs(std::fs::File::open(self.folder)?)?;
        files::replace(&self.folder.join("certificate.asc"), files::PUBLIC, certificate)?;
        Ok(files::replace(&self.folder.join("checkpoint"), files::PUBLIC, note)?)
    }
}

fn stage(scratch: &Path, tile: Tile, bytes: &[u8]) -> Result<()> {
    let path = scratch.join(tile.path());
    std::fs::create_dir_all(files::parent(&path))?;
    Ok(std::fs::write(path, bytes)?)
}
