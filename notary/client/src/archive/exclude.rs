//! What is left out of a folder: by the user's patterns, and as a program's own.

use crate::error::{Error, Result};
use globset::{GlobBuilder, GlobSet, GlobSetBuilder};
use std::path::{Component, Path, PathBuf};

/// A work tree's `.git` can be a file.
const VERSION_CONTROL: [&str; 10] =
    [".git", ".hg", ".svn", ".bzr", ".jj", ".pijul", ".sl", "_darcs", "_MTN", ".fslckout"];

/// The folders of a git repository in which each name means something.
const GITS_OWN: [&str; 6] = ["refs", "reftable", "objects", "logs", "worktrees", "modules"];

pub(super) struct Excluded {
    files: GlobSet,
    folders: GlobSet,
    /// The client's own folder, resolved.
    home: Option<PathBuf>,
}

impl Excluded {
    pub fn new(patterns: &[String], home: Option<PathBuf>) -> Result<Self> {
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
            if name.is_empty() {
                return Err(Error::BadPattern { pattern: pattern.clone(), cause: "it holds no name".into() });
            }
            let glob = GlobBuilder::new(&anchored).literal_separator(true).build().map_err(bad)?;
            if !pattern.ends_with('/') {
                files.add(glob.clone());
            }
            folders.add(glob);
        }
        Ok(Self { files: files.build().map_err(bad)?, folders: folders.build().map_err(bad)?, home })
    }

    /// `root` is the folder that was named, and `path` begins with it.
    pub fn has_file(&self, root: &Path, path: &Path) -> bool {
        matches(&self.files, root, path)
    }

    pub fn has_folder(&self, root: &Path, path: &Path) -> bool {
        matches(&self.folders, root, path)
    }

    /// Whether a resolved folder is version control's or this client's, which a new file can break.
    pub fn is_private(&self, folder: &Path) -> bool {
        let is_a_home = || folder.ends_with("pgp-notary") && folder.join("pins").is_dir();
        is_version_control(folder) || self.home.as_deref() == Some(folder) || is_a_home()
    }

    /// Fails for a resolved folder that was named, if it is such a one or a part of one.
    pub fn refuse_folder(&self, path: &Path, folder: &Path) -> Result<()> {
        if self.is_private(folder) {
            return Err(no_place(path, folder));
        }
        self.refuse_new_file(path, folder)
    }

    /// Fails if a new file in `folder`, resolved, can do harm. `path` is what was to be stamped there.
    pub fn refuse_new_file(&self, path: &Path, folder: &Path) -> Result<()> {
        for private in folder.ancestors().filter(|above| self.is_private(above)) {
            // A git repository can also hold work trees, and what its hooks make.
            if !is_git_repository(private) || can_break_git(private, folder) || !folder.is_dir() {
                return Err(no_place(path, private));
            }
        }
        Ok(())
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
fn is_version_control(folder: &Path) -> bool {
    has_version_controls_name(folder)
        || is_git_repository(folder)
        || (folder.ends_with("CVS") && folder.join("Entries").is_file())
}

fn is_git_repository(folder: &Path) -> bool {
    folder.join("HEAD").is_file() && folder.join("objects").is_dir() && folder.join("refs").is_dir()
}

/// Fails if a resolved folder of a parallel tree can break a git repository, such as one that holds
/// that tree. The twin of a repository has its names, but is none.
pub(super) fn refuse_twin(path: &Path, twin: &Path) -> Result<()> {
    match twin.ancestors().find(|above| is_git_repository(above) && can_break_git(above, twin)) {
        Some(repository) => Err(no_place(path, repository)),
        None => Ok(()),
    }
}

/// A folder that is yet to be made at its top could take a name such as `index.lock`.
fn can_break_git(repository: &Path, folder: &Path) -> bool {
    let Some(top) = folder.iter().nth(repository.iter().count()) else { return false };
    GITS_OWN.iter().any(|name| top == *name) || !repository.join(top).is_dir()
}

fn no_place(path: &Path, private: &Path) -> Error {
    let cause = "that is version control's or pgp-notary's own folder, which a new file can break".into();
    Error::NoPlace { path: path.into(), folder: private.into(), cause }
}
