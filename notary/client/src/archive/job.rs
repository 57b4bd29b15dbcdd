//! A file that is to get evidence, and where that goes.

use super::exclude::{self, Excluded};
use super::need::Order;
use super::tree::resolve;
use super::walk::Entry;
use crate::error::{Error, Result};
use crate::verify::folder::{openable, split};
use pgp_notary_files as files;
use std::path::{Path, PathBuf};

pub(super) struct Job {
    pub file: PathBuf,
    /// What the evidence is named after: the file, or its twin.
    base: PathBuf,
    pub order: Order,
}

impl Job {
    pub fn new(entry: &Entry, mut order: Order) -> Self {
        let (folder, file) = (&entry.place.folder, entry.path());
        let is_taken = |path: PathBuf| {
            // In a parallel tree, the twin of a folder needs that name. Beside the file, stale
            // evidence for that name would make the new piece look changed.
            if folder.is_apart() { path.is_dir() } else { !folder.listed(split(&path).1).is_empty() }
        };
        while is_taken(order.piece.path(&file)) {
            order.piece = order.piece.next();
        }
        Self { file, base: folder.evidence.join(&*entry.name), order }
    }

    /// The name that its evidence is tried under first.
    pub fn path(&self) -> PathBuf {
        self.order.piece.path(&self.base)
    }

    pub fn write(&self, bytes: &[u8]) -> Result<PathBuf> {
        self.write_with(|path| Ok(files::create(path, files::PUBLIC, bytes)?))
    }

    /// Under the first name that is free.
    pub fn write_with(&self, create: impl FnMut(&Path) -> Result<()>) -> Result<PathBuf> {
        self.order.piece.create_from_here(&self.base, create)
    }
}

/// Makes the folder for an entry's evidence, and fails if that must not or cannot take a file. It
/// comes before the request, since evidence that is not kept would only fill the log.
pub(super) fn prepare_folder(entry: &Entry, excluded: &Excluded) -> Result<()> {
    let folder = &entry.place.folder;
    if folder.is_apart() {
        exclude::refuse_twin(&entry.path(), &resolve(&folder.evidence))?;
    } else {
        excluded.refuse_new_file(&entry.path(), &entry.place.resolved)?;
    }
    let folder = openable(&folder.evidence);
    let cannot =
        |cause: std::io::Error| Error::NoPlace { path: entry.path(), folder: folder.into(), cause: cause.to_string() };
    // A list can name files in folders that are not here.
    std::fs::create_dir_all(folder).map_err(cannot)?;
    rustix::fs::access(folder, rustix::fs::Access::WRITE_OK).map_err(|cause| cannot(cause.into()))
}
