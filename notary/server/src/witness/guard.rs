//! What this node last cosigned for each log, kept outside the database so that a rollback is
//! noticed. The file `released` does not show one, since cosigning adds no entry.
//!
//! A mark is written after its tree is committed and before that is signed. So a mark that is read
//! *before* the store is never ahead of a store that has lost nothing.

use super::{LogId, Seen, Trouble};
use crate::folder::Folder;
use pgp_notary_files as files;
use std::fmt::Display;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub fn path(folder: &Folder, log: &LogId) -> PathBuf {
    folder.witness_guard().join(log.to_string())
}

/// The logs that have a mark.
pub fn logs(folder: &Folder) -> Result<Vec<LogId>, Trouble> {
    let path = folder.witness_guard();
    let files = match path.read_dir() {
        Ok(files) => files,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        Err(error) => return Err(unusable(&path, error)),
    };
    let mut logs = Vec::new();
    for file in files {
        let name = file.map_err(|error| unusable(&path, error))?.file_name();
        logs.extend(LogId::parse(&name.to_string_lossy()));
    }
    Ok(logs)
}

pub fn read(folder: &Folder, log: &LogId) -> Result<Option<Seen>, Trouble> {
    let path = path(folder, log);
    match std::fs::read(&path) {
        Ok(bytes) => serde_json::from_slice(&bytes).map_err(|_| Trouble::DamagedGuard(path)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(unusable(&path, error)),
    }
}

/// It is on the disk when this returns.
pub fn write(folder: &Folder, log: &LogId, seen: &Seen) -> Result<(), Trouble> {
    let (parent, path) = (folder.witness_guard(), path(folder, log));
    let write = || {
        if !path.exists() {
            files::make_private_folder(&parent)?;
            files::sync(folder.path())?;
        }
        anyhow::Ok(files::replace(&path, files::SECRET, serde_json::to_vec(seen)?)?)
    };
    write().map_err(|error| unusable(&path, error.root_cause()))
}

/// The tree that the next one must begin with, for the keys in service, whose ID is `keys`. It
/// fails if the store has forgotten one that they have cosigned.
pub fn latest(stored: Option<Seen>, mark: Option<&Seen>, keys: &str) -> Result<Option<Seen>, Trouble> {
    let Some(mark) = mark else { return Ok(stored) };
    let is_by_these_keys = stored.as_ref().is_some_and(|stored| stored.by == keys);
    let has_mark = stored.as_ref().is_some_and(|stored| stored.size > mark.size || stored.is_same_tree(mark));
    if mark.by == keys && !(is_by_these_keys && has_mark) {
        return Err(Trouble::Forgetful(format!(
            "the database lacks the tree of size {} that this node cosigned for {}, as after a rollback",
            mark.size, mark.origin
        )));
    }
    // What earlier keys saw counts until these have signed: nothing proves that it follows from that.
    Ok(if is_by_these_keys || has_mark { stored } else { Some(mark.clone()) })
}

fn unusable(path: &Path, cause: impl Display) -> Trouble {
    Trouble::UnusableGuard { path: path.into(), cause: cause.to_string() }
}
