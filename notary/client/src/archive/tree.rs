//! A tree of evidence that is parallel to an archive.
//!
//! Its top stands for one folder, the root. A marker in it names that folder, so that a file or a
//! subfolder finds its evidence too. An archive that has moved is known by the names in it.

use crate::error::{Error, Result};
use crate::verify::folder::{Folder, Listing, openable};
use pgp_notary_files as files;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

const MARKER: &str = ".pgp-notary-archive";

pub(super) struct Tree {
    /// As the user spelled it.
    top: PathBuf,
    pub resolved: PathBuf,
    root: PathBuf,
}

impl Tree {
    /// `common` is the deepest folder that holds all the inputs, resolved.
    pub fn to_read(top: &Path, common: &Path) -> Result<Self> {
        openable(top).read_dir().map_err(|cause| files::Error::Read(top.into(), cause))?;
        Self::new(top, known_root(top, common).unwrap_or(common.into()))
    }

    /// It refuses to mix the evidence of two archives.
    pub fn to_write(top: &Path, common: &Path) -> Result<Self> {
        let marked = marked_root(top);
        let root = match (known_root(top, common), &marked) {
            (Some(root), _) => root,
            (None, Some(other)) if other.exists() && !top_names(top).is_empty() => {
                let cause = format!(
                    "that holds the evidence of {}. Give each archive a folder of its own, or if this one has moved, remove {}",
                    other.display(),
                    top.join(MARKER).display()
                );
                return Err(Error::NoPlace { path: common.into(), folder: top.into(), cause });
            }
            (None, _) => common.into(),
        };
        let tree = Self::new(top, root)?;
        if marked.as_ref() != Some(&tree.root) {
            std::fs::create_dir_all(top).map_err(|cause| files::Error::Create(top.into(), cause))?;
            files::replace(&top.join(MARKER), files::PUBLIC, [tree.root.as_os_str().as_bytes(), b"\n"].concat())?;
        }
        Ok(tree)
    }

    /// The twin of a resolved folder at or below the root.
    pub fn twin(&self, folder: &Path) -> PathBuf {
        let mut twin = self.top.clone();
        twin.extend(folder.components().skip(self.root.components().count()));
        twin
    }

    fn new(top: &Path, root: PathBuf) -> Result<Self> {
        let resolved = resolve(top);
        if root.starts_with(&resolved) {
            let cause = "that holds the files themselves, so name another folder".into();
            return Err(Error::NoPlace { path: root, folder: top.into(), cause });
        }
        Ok(Self { top: top.into(), resolved, root })
    }
}

/// A folder's one absolute name, with no link in it. Its last parts need not exist.
pub(super) fn resolve(folder: &Path) -> PathBuf {
    for ancestor in folder.ancestors() {
        if let Ok(mut resolved) = openable(ancestor).canonicalize() {
            resolved.extend(folder.strip_prefix(ancestor).unwrap_or(folder));
            return resolved;
        }
    }
    folder.into()
}

fn marked_root(top: &Path) -> Option<PathBuf> {
    let text = files::read(&top.join(MARKER)).ok()?;
    let root = Path::new(OsStr::from_bytes(text.strip_suffix(b"\n")?));
    root.is_absolute().then(|| root.into())
}

/// The folder at or above `common` that the tree's top stands for, if anything tells.
fn known_root(top: &Path, common: &Path) -> Option<PathBuf> {
    if let Some(marked) = marked_root(top).filter(|marked| common.starts_with(marked)) {
        return Some(marked);
    }
    let names = top_names(top);
    let is_alike = |folder: &Path| names.iter().filter(|name| folder.join(name).exists()).count() * 2 > names.len();
    let has_twin = |root: &Path| common.strip_prefix(root).is_ok_and(|below| top.join(below).is_dir());
    common.ancestors().find(|root| has_twin(root) && is_alike(root)).map(Path::to_path_buf)
}

/// The files and folders that the root had, by the evidence at the top.
fn top_names(top: &Path) -> Vec<PathBuf> {
    let listing = Listing::of(top).unwrap_or_default();
    let folder = Folder::new(top.into(), top.into(), &listing);
    folder.stamped().chain(listing.folders.iter().map(OsStr::new)).map(PathBuf::from).collect()
}
