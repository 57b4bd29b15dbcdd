//! The size and root that this node last released, kept outside the database so that a restored
//! or replaced database is noticed.

use crate::store::{Error, Result, Store};
use pgp_notary_files as files;
use std::fs::File;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use tsa_core::log::Hash;
use tsa_core::log::tree::Frontier;

const CURE: &str =
    "serving it would fork the log; bring back the newest database, or see \"Restore\" in the operations manual";

pub struct Released {
    mark: Option<Mark>,
    path: PathBuf,
    file: Option<File>,
}

#[derive(Clone, Copy)]
struct Mark {
    size: u64,
    root: Hash,
}

impl Released {
    pub fn load(path: &Path) -> Result<Self> {
        let text = match std::fs::read_to_string(path) {
            Ok(text) => text,
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => String::new(),
            Err(error) => return Err(Error::Refused(format!("cannot read {}: {error}", path.display()))),
        };
        let mark = Mark::parse(&text);
        if mark.is_none() && !text.is_empty() {
            return Err(Error::Refused(format!(
                "{} is damaged: check with `pgp-notary log audit` that the database is the newest there is, then remove the file",
                path.display()
            )));
        }
        Ok(Self { mark, path: path.into(), file: None })
    }

    /// From now on, writes the mark to its file. Only the holder of the folder's lock may.
    pub fn keep(&mut self) -> std::io::Result<()> {
        let file = File::options().write(true).create(true).truncate(false).mode(files::SECRET).open(&self.path)?;
        self.file = Some(file);
        self.write()
    }

    /// Called after each commit and before its replies. The line has a fixed length and lies in
    /// one sector. It is not synced here: after a power cut it may be a little old, and then
    /// guards a little less.
    pub fn advance(&mut self, frontier: &Frontier) {
        if self.mark.is_some_and(|mark| mark.size == frontier.size()) {
            return;
        }
        self.mark = Some(Mark { size: frontier.size(), root: frontier.root() });
        if let Err(error) = self.write() {
            tracing::warn!("cannot write {}: {error}", self.path.display());
        }
    }

    /// Fails unless the stored log begins with what was released.
    pub fn check(&self, store: &mut Store, stored: &Frontier) -> Result<()> {
        self.check_edge(stored)?;
        if let Some(mark) = self.mark
            && stored.size() > mark.size
        {
            mark.check_root(store.frontier_at(mark.size)?.root())?;
        }
        Ok(())
    }

    /// Like [`Self::check`], but a log that has grown is believed. It is for a connection that
    /// has passed that check.
    pub fn check_edge(&self, stored: &Frontier) -> Result<()> {
        let Some(mark) = self.mark else { return Ok(()) };
        if stored.size() < mark.size {
            return Err(Error::Diverged(format!(
                "the database is behind what this node released, as after a rollback or a restore: it has {} entries, and {} were released; {CURE}",
                stored.size(),
                mark.size
            )));
        }
        if stored.size() == mark.size {
            mark.check_root(stored.root())?;
        }
        Ok(())
    }

    fn write(&self) -> std::io::Result<()> {
        let (Some(file), Some(Mark { size, root })) = (&self.file, self.mark) else { return Ok(()) };
        file.write_all_at(format!("{size:020} {}\n", hex::encode(root)).as_bytes(), 0)
    }
}

impl Mark {
    fn parse(text: &str) -> Option<Self> {
        let (size, root) = text.trim().split_once(' ')?;
        Some(Self { size: size.parse().ok()?, root: hex::decode(root).ok()?.try_into().ok()? })
    }

    fn check_root(self, stored: Hash) -> Result<()> {
        if stored != self.root {
            return Err(Error::Diverged(format!(
                "the database's root at size {} differs from the one that this node released; {CURE}",
                self.size
            )));
        }
        Ok(())
    }
}
