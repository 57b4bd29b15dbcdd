//! Telling a data folder from a copy of it. The file `released` guards the log only if it has seen
//! all that was released, and a copy has not.
//!
//! The record describes the very file that it is in, and is written anew from time to time. No
//! copy is that file. A snapshot of a whole disk is, and goes unnoticed.

use crate::folder::Folder;
use crate::machine;
use anyhow::{Context, Result};
use pgp_notary_files as files;
use pgp_notary_log::Released;
use pgp_notary_log::store::{self, Store};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::UNIX_EPOCH;

/// A store has this value if its folder keeps a record, and its changes of access are logged.
const RECORDED: &str = "recorded";

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Serving,
    Stopped,
}

/// What a folder's file `released` is worth.
pub enum Standing {
    /// It has all that was released from this folder, whose server was stopped in good order.
    Exact,
    /// It may be a little old: after a crash, or in a folder of version 0.1.0.
    Near,
    /// The folder was stopped at this path, or on another machine, and then copied here.
    Moved(String),
    /// The folder may be a backup, for this reason.
    Doubtful(String),
}

#[derive(Deserialize, Serialize)]
struct Record {
    file: Identity,
    machine: Option<String>,
    path: String,
    state: State,
    /// The size in the file `released`.
    released: u64,
}

#[derive(Default, Deserialize, Serialize)]
struct Identity {
    inode: u64,
    /// In Unix nanoseconds, where the file system keeps it.
    born: Option<u64>,
}

impl Identity {
    fn of(file: &Metadata) -> Self {
        let born =
            file.created().ok().and_then(|born| born.duration_since(UNIX_EPOCH).ok()?.as_nanos().try_into().ok());
        Self { inode: file.ino(), born: born.filter(|born| *born != 0) }
    }

    /// Inode numbers are used again, and on some file systems change with each mount.
    fn is(&self, other: &Self) -> bool {
        match (self.born, other.born) {
            (Some(one), Some(other)) => one == other,
            _ => self.inode == other.inode,
        }
    }
}

impl Record {
    /// The record, and the file that it is in now.
    fn read(folder: &Folder) -> io::Result<(Self, Identity)> {
        let file = File::open(folder.whereabouts())?;
        Ok((serde_json::from_reader(io::BufReader::new(&file))?, Identity::of(&file.metadata()?)))
    }

    fn here(folder: &Folder, state: State) -> Self {
        let path = folder.path().canonicalize().unwrap_or_default().display().to_string();
        Self { file: Identity::default(), machine: machine::id(), path, state, released: 0 }
    }

    fn write(self, folder: &Folder) -> Result<()> {
        let released = Released::load(&folder.released())?.mark().map_or(0, |mark| mark.size).max(self.released);
        if released > 0 {
            files::sync(&folder.released()).with_context(|| format!("cannot sync {}", folder.released().display()))?;
        }
        let text = |file: &Metadata| format!("{:#}\n", json!(Self { file: Identity::of(file), released, ..self }));
        Ok(files::replace_describing(&folder.whereabouts(), files::SECRET, text)?)
    }
}

/// For a log in the folder's SQLite file. A PostgreSQL node's folder never has all that was released.
pub fn standing(folder: &Folder, store: &mut Store) -> store::Result<Standing> {
    let path = folder.whereabouts();
    let (record, file) = match Record::read(folder) {
        Ok(found) => found,
        Err(error) if error.kind() == io::ErrorKind::NotFound && !is_recorded(store)? => return Ok(Standing::Near),
        Err(error) => return Ok(Standing::Doubtful(format!("cannot read {}: {error}", path.display()))),
    };
    let released = Released::load(&folder.released()).ok().and_then(|released| released.mark());
    if released.map_or(0, |mark| mark.size) < record.released {
        return Ok(Standing::Doubtful(format!("{} is gone, or older than it was", folder.released().display())));
    }
    if record.file.is(&file) {
        return Ok(if record.state == State::Stopped { Standing::Exact } else { Standing::Near });
    }
    let here = Record::here(folder, record.state);
    Ok(if record.state == State::Serving {
        Standing::Doubtful("it was copied while it was served, or after a crash".into())
    } else if record.path == here.path && record.machine == here.machine {
        Standing::Doubtful("it is a copy that was put back in the original's place".into())
    } else {
        Standing::Moved(record.path)
    })
}

/// Makes this folder the original. The caller has the folder's lock, and no doubt of the folder.
pub fn claim(folder: &Folder, state: State) -> Result<()> {
    let _turn = take_turn(folder)?;
    Record::here(folder, state).write(folder)
}

/// Writes an original's record anew, with a new `state` if one is given. A copy that is written
/// over the folder's files then shows.
pub fn renew(folder: &Folder, state: Option<State>) -> Result<()> {
    let _turn = take_turn(folder)?;
    match Record::read(folder) {
        Ok((record, file)) if record.file.is(&file) => {
            Record { state: state.unwrap_or(record.state), ..record }.write(folder)
        }
        _ => Ok(()),
    }
}

/// For a change that the file `released` does not have, after which that must not pass for exact.
pub fn forget(folder: &Folder) -> Result<()> {
    let path = folder.whereabouts();
    if path.exists() {
        std::fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
    }
    Ok(())
}

pub fn is_recorded(store: &mut Store) -> store::Result<bool> {
    Ok(store.get::<bool>(RECORDED)?.is_some())
}

/// From then on, the folder is doubted if it has no record.
pub fn mark_recorded(store: &mut Store) -> store::Result<()> {
    store.put(RECORDED, &true.into(), 0)
}

/// A command and the server both write the record.
fn take_turn(folder: &Folder) -> Result<File> {
    let path = folder.whereabouts().with_extension("lock");
    let lock = || {
        let turn = File::options().create(true).append(true).open(&path)?;
        turn.lock().map(|()| turn)
    };
    lock().with_context(|| format!("cannot lock {}", path.display()))
}
