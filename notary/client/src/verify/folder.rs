//! A folder of files, and the evidence that they have by name.

use super::names::{Kind, Piece};
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};

/// For one file, a folder with more names than this is not listed: a loop over its files would take
/// quadratic time.
const MOST_NAMES_FOR_ONE: usize = 2000;
/// Without a listing, the search for further pieces ends after so many free numbers.
const LONGEST_GAP: u64 = 16;

/// The names in a folder, sorted. A link to a file is a file.
#[derive(Default)]
pub(crate) struct Listing {
    pub files: Vec<OsString>,
    pub folders: Vec<OsString>,
    pub links_to_folders: Vec<OsString>,
}

pub(crate) struct Folder {
    /// As the user spelled it. It is empty for the current folder.
    pub path: PathBuf,
    /// Where the evidence of its files is kept: `path` itself, or its twin in a parallel tree.
    pub evidence: PathBuf,
    /// Each piece there with the name of its file, sorted.
    pieces: Vec<(Box<OsStr>, Piece)>,
    is_listed: bool,
}

impl Listing {
    pub fn of(folder: &Path) -> io::Result<Self> {
        let mut listing = Self::default();
        for entry in openable(folder).read_dir()? {
            let entry = entry?;
            let kind = entry.file_type()?;
            if kind.is_dir() {
                listing.folders.push(entry.file_name());
            } else if kind.is_file() || (kind.is_symlink() && entry.path().is_file()) {
                listing.files.push(entry.file_name());
            } else if kind.is_symlink() && entry.path().is_dir() {
                listing.links_to_folders.push(entry.file_name());
            }
        }
        listing.files.sort_unstable();
        listing.folders.sort_unstable();
        listing.links_to_folders.sort_unstable();
        Ok(listing)
    }

    pub fn has_file(&self, name: &OsStr) -> bool {
        self.files.binary_search_by(|file| file.as_os_str().cmp(name)).is_ok()
    }

    pub fn has_folder(&self, name: &OsStr) -> bool {
        self.folders.binary_search_by(|folder| folder.as_os_str().cmp(name)).is_ok()
    }
}

impl Folder {
    /// `listing` is that of `evidence`.
    pub fn new(path: PathBuf, evidence: PathBuf, listing: &Listing) -> Self {
        let named = listing.files.iter().filter_map(|name| Piece::of(name));
        let mut pieces: Vec<_> = named.map(|(file, piece)| (file.into(), piece)).collect();
        pieces.sort_unstable();
        Self { path, evidence, pieces, is_listed: true }
    }

    /// For files that are named, whose folder need not be there or allow a listing.
    pub fn for_many(path: PathBuf, evidence: PathBuf) -> Self {
        match Listing::of(&evidence) {
            Ok(listing) => Self::new(path, evidence, &listing),
            Err(error) => {
                Self { path, evidence, pieces: Vec::new(), is_listed: error.kind() == io::ErrorKind::NotFound }
            }
        }
    }

    /// The same for a single file.
    pub fn for_one(path: PathBuf, evidence: PathBuf) -> Self {
        if openable(&evidence).read_dir().is_ok_and(|mut names| names.nth(MOST_NAMES_FOR_ONE).is_some()) {
            return Self { path, evidence, pieces: Vec::new(), is_listed: false };
        }
        Self::for_many(path, evidence)
    }

    /// The evidence that the listing showed for the file `name`.
    pub fn listed(&self, name: &OsStr) -> Vec<Piece> {
        let start = self.pieces.partition_point(|(file, _)| **file < *name);
        self.pieces[start..].iter().take_while(|(file, _)| **file == *name).map(|&(_, piece)| piece).collect()
    }

    /// The same for a name that came from no listing: a file system may take several spellings of it.
    pub fn found(&self, name: &OsStr) -> Vec<Piece> {
        let mut pieces = self.listed(name);
        let file = self.evidence.join(name);
        for mut piece in Kind::ALL.map(Kind::first) {
            let gap = if self.is_listed { 0 } else { LONGEST_GAP };
            let mut last = piece.number + gap;
            while piece.number <= last {
                if !pieces.contains(&piece) && piece.path(&file).is_file() {
                    pieces.push(piece);
                    last = piece.number + gap;
                }
                piece = piece.next();
            }
        }
        pieces.sort_unstable();
        pieces
    }

    /// The names that have evidence, each once.
    pub fn stamped(&self) -> impl Iterator<Item = &OsStr> {
        self.pieces.chunk_by(|one, next| one.0 == next.0).map(|pieces| &*pieces[0].0)
    }

    pub fn is_apart(&self) -> bool {
        self.path != self.evidence
    }
}

/// A path as its folder and its last name.
pub(crate) fn split(path: &Path) -> (&Path, &OsStr) {
    (path.parent().unwrap_or(Path::new("")), path.file_name().unwrap_or_default())
}

pub(crate) fn openable(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}
