//! A tree of evidence that is parallel to an archive.
//!
//! Its top stands for one folder, the root. A marker in it names that folder, so that a file or a
//! subfolder finds its evidence too. An archive that has moved alone is known by the names in it.

use crate::error::{Error, Result};
use crate::verify::folder::openable;
use crate::verify::names::Piece;
use pgp_notary_files as files;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

const MARKER: &str = ".pgp-notary-archive";

pub(super) struct Tree {
    /// As the user spelled it.
    top: PathBuf,
    pub resolved: PathBuf,
    root: PathBuf,
}

/// Its file has two lines: the root's absolute path, and the way to it from the tree's top.
struct Marker {
    root: PathBuf,
    /// Where that way leads now.
    by_way: PathBuf,
}

impl Tree {
    /// `common` is the deepest folder that holds all the inputs, resolved.
    pub fn to_read(top: &Path, common: &Path) -> Result<Self> {
        openable(top).read_dir().map_err(|cause| files::Error::Read(top.into(), cause))?;
        let names = top_names(top);
        // Without a twin, a folder would have no evidence at all, and no file would be missed.
        let has_twin = |root: &Path| common.strip_prefix(root).is_ok_and(|below| top.join(below).is_dir());
        let alike = || common.ancestors().find(|root| has_twin(root) && is_alike(root, &names)).map(Path::to_path_buf);
        let marked = Marker::read(top).and_then(|marker| marker.root_above(common, &names));
        Self::new(top, marked.or_else(alike).unwrap_or(common.into()))
    }

    /// It refuses to mix the evidence of two archives, however alike they are.
    pub fn to_write(top: &Path, common: &Path) -> Result<Self> {
        let (marker, names) = (Marker::read(top), top_names(top));
        let marked = marker.as_ref().and_then(|marker| marker.root_above(common, &names));
        if let Some(Marker { root, .. }) = &marker
            && marked.is_none()
            && names.iter().any(|name| root.join(name).exists())
        {
            let cause = format!(
                "that holds the evidence of {}. Give each archive a folder of its own, or if this is a copy of that, remove {}",
                root.display(),
                top.join(MARKER).display()
            );
            return Err(Error::NoPlace { path: common.into(), folder: top.into(), cause });
        }
        let alike = || common.ancestors().find(|root| is_alike(root, &names)).map(Path::to_path_buf);
        let tree = Self::new(top, marked.or_else(alike).unwrap_or(common.into()))?;
        if marker.is_none_or(|marker| marker.root != tree.root || marker.by_way != tree.root) {
            tree.mark()?;
        }
        Ok(tree)
    }

    fn mark(&self) -> files::Result<()> {
        std::fs::create_dir_all(&self.top).map_err(|cause| files::Error::Create(self.top.clone(), cause))?;
        let lines =
            [self.root.as_os_str().as_bytes(), b"\n", self.way_to_root().as_os_str().as_bytes(), b"\n"].concat();
        files::replace(&self.top.join(MARKER), files::PUBLIC, lines)
    }

    /// It stays right when the two are moved or copied together.
    fn way_to_root(&self) -> PathBuf {
        let shared =
            self.resolved.components().zip(self.root.components()).take_while(|(one, other)| one == other).count();
        let up = self.resolved.components().skip(shared).map(|_| Component::ParentDir);
        up.chain(self.root.components().skip(shared)).collect()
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

impl Marker {
    fn read(top: &Path) -> Option<Self> {
        let text = files::read(&top.join(MARKER)).ok()?;
        let lines: Vec<_> =
            text.split(|&octet| octet == b'\n').map(|line| Path::new(OsStr::from_bytes(line))).collect();
        let [root, way, _] = lines[..] else { return None };
        let mut by_way = resolve(top);
        for step in way.components() {
            if step == Component::ParentDir {
                by_way.pop();
            } else {
                by_way.push(step);
            }
        }
        root.is_absolute().then(|| Self { root: root.into(), by_way })
    }

    /// The root, if `common` is in it. The way can lead anywhere once the tree has moved, so its
    /// end must also have the right names.
    fn root_above(&self, common: &Path, names: &[PathBuf]) -> Option<PathBuf> {
        if common.starts_with(&self.root) {
            return Some(self.root.clone());
        }
        (common.starts_with(&self.by_way) && is_alike(&self.by_way, names)).then(|| self.by_way.clone())
    }
}

/// Whether a folder has most of these names.
fn is_alike(folder: &Path, names: &[PathBuf]) -> bool {
    names.iter().filter(|name| folder.join(name).exists()).count() * 2 > names.len()
}

/// Some of the files and folders that the root had, by the evidence at the top.
fn top_names(top: &Path) -> Vec<PathBuf> {
    const SAMPLE: usize = 200;
    let mut names = Vec::new();
    for entry in openable(top).read_dir().into_iter().flatten().flatten().take(SAMPLE) {
        let name = entry.file_name();
        if entry.path().is_dir() {
            names.push(name.into());
        } else if let Some((file, _)) = Piece::of(&name) {
            names.push(file.into());
        }
    }
    names.sort_unstable();
    names.dedup();
    names
}
