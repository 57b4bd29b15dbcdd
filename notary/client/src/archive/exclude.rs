//! What is left out of a folder: by the user's patterns, and as version control's own.

use crate::error::{Error, Result};
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use std::path::{Component, Path, PathBuf};

/// A work tree's `.git` can be a file.
const VERSION_CONTROL: [&str; 10] =
    [".git", ".hg", ".svn", ".bzr", ".jj", ".pijul", ".sl", "_darcs", "_MTN", ".fslckout"];

pub(super) struct Excluded {
    files: GlobSet,
    folders: GlobSet,
}

impl Excluded {
    pub fn new(patterns: &[String]) -> Result<Self> {
        let bad = |error: globset::Error| Error::BadPattern {
            pattern: error.glob().unwrap_or_default().trim_start_matches("**/").into(),
            cause: error.kind().to_string(),
        };
        let (mut files, mut folders) = (GlobSetBuilder::new(), GlobSetBuilder::new());
        for pattern in patterns {
            let name = pattern.trim_end_matches('/');
            let anchored = if name.contains('/') {
                name.trim_start_matches("./").trim_start_matches('/').to_string()
            } else {
                format!("**/{name}")
            };
            let glob = GlobBuilder::new(&anchored).literal_separator(true).build().map_err(bad)?;
            if !pattern.ends_with('/') {
                files.add(glob.clone());
            }
            folders.add(glob);
        }
        Ok(Self { files: files.build().map_err(bad)?, folders: folders.build().map_err(bad)? })
    }

    /// `root` is the folder that was named, and `path` begins with it.
    pub fn has_file(&self, root: &Path, path: &Path) -> bool {
        matches(&self.files, root, path)
    }

    pub fn has_folder(&self, root: &Path, path: &Path) -> bool {
        matches(&self.folders, root, path)
    }

    /// For a file that no walk has led to.
    pub fn has_file_or_its_folder(&self, root: &Path, path: &Path) -> bool {
        let mut folders = path.ancestors().skip(1).take_while(|&folder| folder != root && folder.file_name().is_some());
        self.has_file(root, path) || folders.any(|folder| self.has_folder(root, folder))
    }
}

/// A pattern can begin at `root`, or spell the path as the user did.
fn matches(patterns: &GlobSet, root: &Path, path: &Path) -> bool {
    let plain =
        |path: &Path| -> PathBuf { path.components().filter(|part| matches!(part, Component::Normal(_))).collect() };
    let is_match = |path| patterns.is_match(plain(path));
    !patterns.is_empty() && (is_match(path) || path.strip_prefix(root).is_ok_and(is_match))
}

pub(super) fn has_version_controls_name(path: &Path) -> bool {
    path.file_name().is_some_and(|name| VERSION_CONTROL.iter().any(|known| name == *known))
}

/// A bare git repository can have any name, and other folders can be called `CVS`.
pub(super) fn is_version_control(folder: &Path) -> bool {
    let is_bare = || folder.join("HEAD").is_file() && folder.join("objects").is_dir() && folder.join("refs").is_dir();
    has_version_controls_name(folder) || is_bare() || (folder.ends_with("CVS") && folder.join("Entries").is_file())
}
