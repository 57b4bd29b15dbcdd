//! Which files are meant.

use std::path::PathBuf;

/// Files, folders and checksum lists, and where their evidence is.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Archive {
    pub(super) paths: Vec<PathBuf>,
    pub(super) lists: Vec<PathBuf>,
    pub(super) excluded: Vec<String>,
    pub(super) evidence_dir: Option<PathBuf>,
}

impl Archive {
    /// No file yet. Evidence lies beside each.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a file, or a folder with all that is below it. Version control's folders, links to
    /// folders and the files' own evidence are left out.
    pub fn path(mut self, path: impl Into<PathBuf>) -> Self {
        self.paths.push(path.into());
        self
    }

    /// Adds the digests in a checksum list. To be stamped, the files that it names need not be here.
    /// To be verified, all of them must be, or none.
    pub fn checksums(mut self, list: impl Into<PathBuf>) -> Self {
        self.lists.push(list.into());
        self
    }

    /// Leaves out what matches in a folder or a list. A pattern with no slash matches a name at any
    /// depth, and another a path from the folder on. A slash at its end matches only folders.
    pub fn exclude(mut self, glob: impl Into<String>) -> Self {
        self.excluded.push(glob.into());
        self
    }

    /// Keeps the evidence in a parallel tree, and writes nothing beside the files. Evidence there
    /// whose file has gone is then reported.
    pub fn evidence_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.evidence_dir = Some(folder.into());
        self
    }
}
