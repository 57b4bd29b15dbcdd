//! The size and root that this node last released, kept outside the database so that a restored
//! or replaced database is noticed.

use crate::store::{Error, Result, Store};
use pgp_notary_files as files;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use tsa_core::log::Hash;
use tsa_core::log::tree::Frontier;

const CURE: &str = "serving it would fork the log; bring back the newest database, or run `pgp-notary log restore`";

/// Any number of processes advance the file, each under the file's lock.
pub struct Released {
    mark: Option<Mark>,
    path: PathBuf,
    syncing: Syncing,
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub size: u64,
    pub root: Hash,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Syncing {
    AtOnce,
    /// By the caller, off the path of a reply. After a power cut the file may be a little old.
    Later,
}

impl Released {
    pub fn load(path: &Path) -> Result<Self> {
        let mut this = Self { mark: None, path: path.into(), syncing: Syncing::AtOnce };
        this.reload()?;
        Ok(this)
    }

    /// None if there is no file.
    pub fn mark(&self) -> Option<Mark> {
        self.mark
    }

    /// Takes up what other processes have released.
    pub(crate) fn reload(&mut self) -> Result<()> {
        let read = || {
            let file = File::open(&self.path)?;
            file.lock_shared()?;
            text_of(&file)
        };
        let text = match read() {
            Ok(text) => text,
            Err(error) if error.kind() == io::ErrorKind::NotFound => String::new(),
            Err(error) => return Err(Error::Refused(format!("cannot read {}: {error}", self.path.display()))),
        };
        match Mark::parse(&text) {
            Some(found) if self.mark.is_none_or(|known| known.size < found.size) => self.mark = Some(found),
            None if !text.is_empty() => {
                return Err(Error::Refused(format!(
                    "{} is damaged, so nothing shows that the database is the newest there is: run `pgp-notary log restore`",
                    self.path.display()
                )));
            }
            _ => {}
        }
        Ok(())
    }

    pub(crate) fn sync_later(&mut self) {
        self.syncing = Syncing::Later;
    }

    pub(crate) fn syncing(&self) -> Syncing {
        self.syncing
    }

    /// Called after each commit and before its replies.
    pub(crate) fn advance(&mut self, frontier: &Frontier) -> Result<()> {
        let mark = Mark { size: frontier.size(), root: frontier.root() };
        self.mark = Some(mark);
        self.write(mark).map_err(|error| Error::Failed(format!("cannot write {}: {error}", self.path.display())))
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

    /// The line has a fixed length and lies in one sector, so it is never half written.
    fn write(&self, Mark { size, root }: Mark) -> io::Result<()> {
        let file =
            File::options().read(true).write(true).create(true).truncate(false).mode(files::SECRET).open(&self.path)?;
        file.lock()?;
        let present = text_of(&file)?;
        if Mark::parse(&present).is_some_and(|present| present.size >= size) {
            return Ok(());
        }
        let line = format!("{size:020} {}\n", hex::encode(root));
        file.write_all_at(line.as_bytes(), 0)?;
        if present.len() > line.len() {
            file.set_len(line.len() as u64)?;
        }
        file.unlock()?;
        if self.syncing == Syncing::AtOnce {
            file.sync_data()?;
        }
        Ok(())
    }
}

fn text_of(file: &File) -> io::Result<String> {
    let mut bytes = Vec::with_capacity(128);
    file.take(1024).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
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
