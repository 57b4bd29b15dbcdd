//! The monitor's folder: a memory for each log, and which logs have ended.
//!
//! The first log's memory is `state.json`, as it was before logs had successors. A successor is
//! *accepted* once it has a memory, so that accepting it is a single write.

use super::end::End;
use super::memory::Memory;
use crate::error::{Error, Result};
use crate::home;
use crate::note::Note;
use pgp_notary_files as files;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const FIRST: &str = "state.json";
const LATER: &str = ".state.json";
const ENDS: &str = "ended.json";

pub(super) struct State {
    pub folder: PathBuf,
    /// By origin.
    logs: BTreeMap<String, Watched>,
    ends: Vec<End>,
}

struct Watched {
    path: PathBuf,
    memory: Memory,
}

impl State {
    /// A memory without a checkpoint names no log, and is taken for that of `shown`.
    pub fn load(folder: &Path, shown: &str) -> Result<Self> {
        let mut state = Self { folder: folder.into(), logs: BTreeMap::new(), ends: Vec::new() };
        let cannot = |cause| files::Error::Read(folder.into(), cause);
        for entry in folder.read_dir().map_err(cannot)? {
            let entry = entry.map_err(cannot)?;
            let (name, path) = (entry.file_name().to_string_lossy().into_owned(), entry.path());
            if name == ENDS {
                let damaged =
                    |error: serde_json::Error| Error::DamagedState { path: entry.path(), cause: error.to_string() };
                state.ends = serde_json::from_slice(&files::read(&path)?).map_err(damaged)?;
            } else if name == FIRST || name.ends_with(LATER) {
                state.add(path, shown)?;
            }
        }
        Ok(state)
    }

    fn add(&mut self, path: PathBuf, shown: &str) -> Result<()> {
        let memory = Memory::load(&path)?;
        let origin = memory.note.as_ref().map_or(shown, |note| &note.checkpoint().origin).to_string();
        // A copy that someone left in the folder must not set the monitor back.
        if self.memory(&origin).is_none_or(|other| other.frontier.size() < memory.frontier.size()) {
            self.logs.insert(origin, Watched { path, memory });
        }
        Ok(())
    }

    pub fn is_fresh(&self) -> bool {
        self.logs.is_empty()
    }

    pub fn memory(&self, origin: &str) -> Option<&Memory> {
        self.logs.get(origin).map(|log| &log.memory)
    }

    /// The logs that the monitor has checked, and that have no accepted successor.
    pub fn current(&self) -> Vec<String> {
        self.logs.keys().filter(|origin| !self.has_accepted_successor(origin)).cloned().collect()
    }

    pub fn has_accepted_successor(&self, origin: &str) -> bool {
        self.ends_of(origin).iter().any(|end| self.logs.contains_key(&end.successor))
    }

    /// One for each log that has claimed this one's place, accepted or not.
    pub fn ends_of(&self, origin: &str) -> Vec<&End> {
        self.ends.iter().filter(|end| end.origin == origin).collect()
    }

    /// The ends that the log is held to. A successor that does not name it must be accepted first.
    pub fn ends_in_force(&self, origin: &str) -> Vec<&End> {
        let mut ends = self.ends_of(origin);
        ends.retain(|end| end.is_claimed || self.logs.contains_key(&end.successor));
        ends
    }

    /// The checkpoints that the log `successor` showed when it was reported on.
    pub fn reported(&self, successor: &str) -> impl Iterator<Item = &Note> {
        self.ends.iter().filter(move |end| end.successor == successor).filter_map(|end| end.reported.as_ref())
    }

    pub fn save_end(&mut self, end: End) -> Result<()> {
        self.ends.retain(|other| other.origin != end.origin || other.successor != end.successor);
        self.ends.push(end);
        let path = self.folder.join(ENDS);
        let json =
            serde_json::to_vec_pretty(&self.ends).map_err(|error| files::Error::Write(path.clone(), error.into()))?;
        Ok(files::replace(&path, files::PUBLIC, json)?)
    }

    pub fn save(&self, origin: &str, memory: &Memory) -> Result<()> {
        match self.logs.get(origin) {
            Some(log) => memory.save(&log.path),
            None if self.is_fresh() => memory.save(&self.folder.join(FIRST)),
            None => memory.save(&self.folder.join(home::origin_file(origin, LATER))),
        }
    }
}
