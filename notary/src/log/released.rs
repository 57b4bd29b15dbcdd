//! The size and root that this node last released, kept outside the database so that a restored
//! or replaced database is noticed.

use crate::store::{Error, Result, Store};
use pgp_notary_files as files;
use std::fs::File;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use tsa_core::log::Hash;
use tsa_core::log::tree::Frontier;

pub struct Released {
    mark: Option<(u64, Hash)>,
    path: PathBuf,
    file: Option<File>,
}

impl Released {
    pub fn load(path: &Path) -> Result<Self> {
        let text = match std::fs::read_to_string(path) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => String::new(),
            other => other.map_err(|error| Error::Refused(format!("cannot read {}: {error}", path.display())))?,
        };
        let mark = text
            .trim()
            .split_once(' ')
            .and_then(|(size, root)| Some((size.parse().ok()?, hex::decode(root).ok()?.try_into().ok()?)));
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
        self.file =
            Some(File::options().write(true).create(true).truncate(false).mode(files::SECRET).open(&self.path)?);
        self.write()
    }

    /// Called after each commit and before its replies. The line has a fixed length and lies in
    /// one sector. It is not synced here: after a power cut it may be a little old, and then
    /// guards a little less.
    pub fn advance(&mut self, frontier: &Frontier) {
        if self.mark.is_some_and(|(size, _)| size == frontier.size()) {
            return;
        }
        self.mark = Some((frontier.size(), frontier.root()));
        if let Err(error) = self.write() {
            tracing::warn!("cannot write {}: {error}", self.path.display());
        }
    }

    fn write(&self) -> std::io::Result<()> {
        let Some((file, (size, root))) = self.file.as_ref().zip(self.mark) else { return Ok(()) };
        file.write_all_at(format!("{size:020} {}\n", hex::encode(root)).as_bytes(), 0)
    }

    /// Fails unless the stored log begins with what was released. With `thorough` false, a log
    /// that has grown is believed: the connection has not changed since it was compared.
    pub fn check(&self, store: &mut Store, stored: &Frontier, thorough: bool) -> Result<()> {
        let Some((size, root)) = self.mark else { return Ok(()) };
        const CURE: &str = "serving it would fork the log; bring back the newest database, or see \"Restore\" in the operations manual";
        if stored.size() < size {
            return Err(Error::Diverged(format!(
                "the database is behind what this node released, as after a rollback or a restore: it has {} entries, and {size} were released; {CURE}",
                stored.size()
            )));
        }
        let same = if stored.size() == size {
            stored.root() == root
        } else {
            !thorough || store.frontier_at(size)?.root() == root
        };
        if !same {
            return Err(Error::Diverged(format!(
                "the database's root at size {size} differs from the one that this node released; {CURE}"
            )));
        }
        Ok(())
    }
}
