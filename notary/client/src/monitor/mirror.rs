//! The monitor's copy of a log.

use crate::error;
use crate::note::Note;
use pgp_notary_files::{self as files, Error, Result};
use std::fs::{self, File};
use std::io;
use std::path::Path;
use tsa_core::log::Hash;
use tsa_core::log::tile::{self, HEIGHT, Tile, WIDTH};

/// A tree of 2^64 entries has this many levels of tiles.
const LEVELS: u8 = 8;
const CHECKPOINT: &str = "checkpoint";

/// A copy in the layout of C2SP tlog-tiles. New files wait in a scratch folder until the
/// checkpoint has vouched for them.
pub(super) struct Mirror<'a> {
    folder: &'a Path,
    scratch: tempfile::TempDir,
    /// One for each level of tiles, from 0.
    hashes: Vec<OpenTile>,
    /// The entry bundle that is not full yet.
    entries: Vec<u8>,
}

/// What a mirror holds, by the word of its checkpoint.
pub(super) struct Held<'a> {
    pub folder: &'a Path,
    pub note: Note,
}

/// A tile that is not full yet.
struct OpenTile {
    index: u64,
    bytes: Vec<u8>,
}

impl<'a> Held<'a> {
    /// None for a mirror that was never finished.
    pub fn read(folder: &'a Path) -> error::Result<Option<Self>> {
        let path = folder.join(CHECKPOINT);
        if !path.is_file() {
            return Ok(None);
        }
        match Note::parse(&String::from_utf8_lossy(&files::read(&path)?)) {
            Ok(note) => Ok(Some(Self { folder, note })),
            Err(failure) => Err(error::Error::BadMirror { folder: folder.into(), failure }),
        }
    }
}

impl<'a> Mirror<'a> {
    /// A mirror that holds the first `size` entries.
    pub fn open(folder: &'a Path, size: u64) -> Result<Self> {
        let mut hashes = Vec::new();
        for level in 0..LEVELS {
            hashes.push(OpenTile::read(folder, Some(level), size)?);
        }
        let scratch = tempfile::tempdir_in(folder).map_err(|cause| Error::Write(folder.into(), cause))?;
        Ok(Self { folder, scratch, hashes, entries: OpenTile::read(folder, None, size)?.bytes })
    }

    /// Takes the next node of a level of the tree.
    pub fn node(&mut self, level: u8, hash: &Hash) {
        if level.is_multiple_of(HEIGHT)
            && let Some(open) = self.hashes.get_mut(usize::from(level / HEIGHT))
        {
            open.bytes.extend_from_slice(hash);
        }
    }

    /// Takes the checked leaves that end `bundle`, and writes it and the tiles that they fill.
    pub fn bundle(&mut self, bundle: Tile, leaves: &[&[u8]]) -> Result<()> {
        for leaf in leaves {
            tile::push_entry(&mut self.entries, leaf);
        }
        stage(self.scratch.path(), bundle, &self.entries)?;
        self.entries.clear();
        for (level, open) in (0..).zip(&mut self.hashes) {
            if open.bytes.len() as u64 == WIDTH * 32
                && let Some(tile) = Tile::in_tree(Some(level), open.index, bundle.range().end)
            {
                stage(self.scratch.path(), tile, &open.bytes)?;
                open.bytes.clear();
                open.index += 1;
            }
        }
        Ok(())
    }

    /// Puts the new files in place. The checkpoint comes last, so it never names what is not there.
    pub fn finish(self, size: u64, note: &str, certificate: &str) -> Result<()> {
        for (level, open) in (0..).zip(&self.hashes) {
            if let Some(tile) = Tile::in_tree(Some(level), open.index, size) {
                stage(self.scratch.path(), tile, &open.bytes)?;
            }
        }
        let cannot = |cause| Error::Write(self.folder.into(), cause);
        move_contents(self.scratch.path(), self.folder).map_err(cannot)?;
        rustix::fs::syncfs(File::open(self.folder).map_err(cannot)?).map_err(|cause| cannot(cause.into()))?;
        files::replace(&self.folder.join("certificate.asc"), files::PUBLIC, certificate)?;
        files::replace(&self.folder.join(CHECKPOINT), files::PUBLIC, note)
    }
}

impl OpenTile {
    /// The last tile of a level, or with none the last entry bundle.
    fn read(folder: &Path, level: Option<u8>, size: u64) -> Result<Self> {
        let index = (size >> (level.unwrap_or(0) * HEIGHT)) / WIDTH;
        let bytes = match Tile::in_tree(level, index, size) {
            Some(tile) => files::read(&folder.join(tile.path()))?,
            None => Vec::new(),
        };
        Ok(Self { index, bytes })
    }
}

fn stage(scratch: &Path, tile: Tile, bytes: &[u8]) -> Result<()> {
    let path = scratch.join(tile.path());
    let cannot = |cause| Error::Write(path.clone(), cause);
    fs::create_dir_all(files::parent(&path)).map_err(cannot)?;
    fs::write(&path, bytes).map_err(cannot)
}

fn move_contents(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    for entry in from.read_dir()? {
        let entry = entry?;
        let place = to.join(entry.file_name());
        if entry.file_type()?.is_dir() {
            move_contents(&entry.path(), &place)?;
        } else {
            fs::rename(entry.path(), place)?;
        }
    }
    Ok(())
}
