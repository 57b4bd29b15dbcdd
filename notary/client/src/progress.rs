//! What the client tells its caller while it works.

use crate::{Contradiction, Error};
use pgp_notary_files::{self as files, Opened};
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use tsa_core::digest::{Algorithm, Digest};

/// What the client is doing. See [`Config::on_progress`](crate::Config::on_progress).
#[derive(Debug)]
#[non_exhaustive]
pub enum Progress<'a> {
    /// A file is being hashed or sent.
    #[non_exhaustive]
    Reading {
        /// The file.
        path: &'a Path,
        /// The bytes so far.
        done: u64,
        /// Its length.
        total: u64,
    },
    /// The monitor is checking a log.
    #[non_exhaustive]
    Checking {
        /// The entries so far.
        done: u64,
        /// The log's size.
        total: u64,
    },
    /// The reading or checking has ended, well or not.
    Ended,
    /// Each server has said to try again, and the client now sleeps.
    #[non_exhaustive]
    Waiting {
        /// What each one said.
        causes: &'a [String],
        /// How long it sleeps.
        wait: Duration,
    },
    /// Something cannot be used, and the work goes on without it.
    LeftOut(&'a Error),
    /// The log has forked or was rolled back. The call goes on, and its evidence is good.
    Contradicted(&'a Contradiction),
    /// The authority has begun a log that its pin, or the trusted certificate, does not name yet.
    #[non_exhaustive]
    NewLog {
        /// The new log's name.
        origin: &'a str,
        /// The logs that were known.
        earlier: &'a [String],
    },
    /// The files of an archive are being read, on several threads.
    #[non_exhaustive]
    Files {
        /// The files so far.
        done: u64,
        /// All of them.
        total: u64,
        /// The bytes so far.
        bytes: u64,
        /// Their length, if they are few. A file can be read twice, so `bytes` can pass it.
        total_bytes: Option<u64>,
    },
    /// A file is not what a checksum list says. The listed digest is stamped all the same.
    #[non_exhaustive]
    OtherDigest {
        /// The file.
        path: &'a Path,
        /// The list's digest.
        listed: &'a Digest,
        /// The file's.
        found: &'a Digest,
    },
    /// Something in a folder is neither stamped nor verified.
    #[non_exhaustive]
    PassedOver {
        /// What it is.
        path: &'a Path,
        /// Why.
        why: Omission,
    },
}

/// Why something in a folder is passed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Omission {
    /// It is a folder that looks like a repository, or like this client's own.
    Private,
    /// It is a link to a folder.
    Link,
    /// It is evidence whose file is not beside it.
    Stray,
}

type Callback = dyn Fn(Progress<'_>) + Send + Sync;

#[derive(Clone)]
pub(crate) struct Reporter(Arc<Callback>);

/// Reports [`Progress::Ended`] when it is dropped.
pub(crate) struct Stage<'a>(&'a Reporter);

/// A file whose reading is reported.
pub(crate) struct Watched<'a> {
    stage: Stage<'a>,
    path: &'a Path,
    file: File,
    done: u64,
    pub length: u64,
}

impl Reporter {
    pub fn new(callback: impl Fn(Progress<'_>) + Send + Sync + 'static) -> Self {
        Self(Arc::new(callback))
    }

    pub fn tell(&self, progress: Progress<'_>) {
        (self.0)(progress);
    }

    pub fn stage(&self) -> Stage<'_> {
        Stage(self)
    }

    pub fn hash(&self, path: &Path) -> files::Result<Digest> {
        let hash = || Algorithm::Sha256.hash(self.open(path)?).map_err(|cause| files::Error::Read(path.into(), cause));
        files::unchanged(path, hash)
    }

    pub fn open<'a>(&'a self, path: &'a Path) -> files::Result<Watched<'a>> {
        let Opened { file, length } = files::open(path)?;
        Ok(Watched { stage: self.stage(), path, file, done: 0, length })
    }
}

impl Stage<'_> {
    pub fn tell(&self, progress: Progress<'_>) {
        self.0.tell(progress);
    }
}

impl Drop for Stage<'_> {
    fn drop(&mut self) {
        self.tell(Progress::Ended);
    }
}

impl Read for Watched<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read(buffer)?;
        self.done += count as u64;
        self.stage.tell(Progress::Reading { path: self.path, done: self.done, total: self.length });
        Ok(count)
    }
}
