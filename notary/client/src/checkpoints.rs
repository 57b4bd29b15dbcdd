//! The largest checkpoint that the client has had from each log of an authority.
//!
//! Nothing here fails a call: evidence is worth more than this memory.

use crate::authority::Authority;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::home;
use crate::note::Note;
use crate::progress::{Progress, Reporter};
use pgp_notary_files as files;
use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

const SUFFIX: &str = ".checkpoint";

/// By origin.
pub(crate) type Known = BTreeMap<String, Note>;

pub(crate) struct Checkpoints {
    /// None without a home, and under [`Config::trust`], which leaves the home alone.
    folder: Option<PathBuf>,
    largest: Known,
    progress: Reporter,
    has_complained: bool,
}

impl Checkpoints {
    pub fn new(config: &Config, authority: &Authority) -> Self {
        let folder = match config.trusted {
            Some(_) => None,
            None => config.home.checkpoints(&authority.fingerprint()).ok(),
        };
        Self { folder, largest: Known::new(), progress: config.progress.clone(), has_complained: false }
    }

    pub fn folder(&self) -> Option<&Path> {
        self.folder.as_deref()
    }

    /// What is known now. Take it *before* a request is sent: by the time of the reply, another
    /// client may have had a checkpoint that rightly covers the new entry.
    pub fn known(&mut self, authority: &Authority) -> Known {
        if let Some(Ok(entries)) = self.folder().map(Path::read_dir) {
            for entry in entries.flatten() {
                if entry.file_name().to_string_lossy().ends_with(SUFFIX)
                    && let Some(stored) = self.load(&entry.path(), authority)
                {
                    self.take(&stored);
                }
            }
        }
        self.largest.clone()
    }

    /// Takes in a verified checkpoint. Gives a known one of the same size with another root.
    pub fn add(&mut self, note: &Note, authority: &Authority) -> Option<Note> {
        let new = note.checkpoint();
        let mut known = Vec::new();
        if let Some(own) = self.largest.get(&new.origin) {
            known.push(own.clone());
        }
        match self.store(note, authority) {
            Ok(Some(stored)) => known.push(stored),
            Ok(None) => {}
            Err(error) => self.complain(&error),
        }
        self.take(note);
        known.into_iter().find(|known| known.checkpoint().size == new.size && known.checkpoint() != new)
    }

    fn take(&mut self, note: &Note) {
        let new = note.checkpoint();
        if self.largest.get(&new.origin).is_none_or(|known| known.checkpoint().size < new.size) {
            self.largest.insert(new.origin.clone(), note.clone());
        }
    }

    /// Writes `note` unless its file holds one that is as large, which it then gives.
    fn store(&mut self, note: &Note, authority: &Authority) -> Result<Option<Note>> {
        let Some(folder) = self.folder.clone() else { return Ok(None) };
        files::make_private_folder(&folder)?;
        // Without it, the slower of two clients could put a smaller checkpoint back.
        let cannot_lock = |cause| files::Error::Lock(folder.clone(), cause);
        let lock = File::open(&folder).map_err(cannot_lock)?;
        lock.lock().map_err(cannot_lock)?;

        let path = folder.join(home::origin_file(&note.checkpoint().origin, SUFFIX));
        if path.exists()
            && let Some(stored) = self.load(&path, authority)
            && stored.checkpoint().size >= note.checkpoint().size
        {
            return Ok(Some(stored));
        }
        files::replace(&path, files::PUBLIC, &note.text)?;
        Ok(None)
    }

    fn load(&mut self, path: &Path, authority: &Authority) -> Option<Note> {
        match self.read(path, authority) {
            Ok(note) => Some(note),
            Err(error) => {
                self.complain(&error);
                None
            }
        }
    }

    fn read(&self, path: &Path, authority: &Authority) -> Result<Note> {
        let text = String::from_utf8_lossy(&files::read(path)?).into_owned();
        if let Some(same) = self.largest.values().find(|known| known.text == text) {
            return Ok(same.clone());
        }
        let damaged = |failure| Error::DamagedState {
            path: path.into(),
            cause: format!("{failure}; the log's next receipt replaces it"),
        };
        let note = Note::parse(&text).map_err(damaged)?;
        match note.check(authority.keyring()) {
            Ok(()) => Ok(note),
            // The client that wrote it knew a key that this one has not been shown.
            Err(failure) if failure.rule == "unknown-issuer" => Ok(note),
            Err(failure) => Err(damaged(failure)),
        }
    }

    fn complain(&mut self, error: &Error) {
        if !self.has_complained {
            self.has_complained = true;
            self.progress.tell(Progress::LeftOut(error));
        }
    }
}
