//! An outsider's check that a log only grows, and that nothing is backdated.

mod memory;
mod mirror;
mod misconduct;

pub use misconduct::{Fault, KeptCheckpoint, Misconduct};

use crate::client::Client;
use crate::error::{BadReply, Error, Result};
use crate::progress::Progress;
use memory::Memory;
use mirror::Mirror;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::log::tile::{self, Nodes, Tile, WIDTH};
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Auditor, SignedCheckpoint};

/// Where the monitor keeps things. See [`Client::monitor`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Monitor {
    state: Option<PathBuf>,
    mirror: Option<PathBuf>,
}

/// A log that is good.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Monitored {
    /// Its entries.
    pub size: u64,
    /// How many of them are new since the last check.
    pub new: u64,
    /// The signatures and seals that this check saw and that are void as evidence, because their
    /// key is revoked as compromised or they lie outside its period.
    pub voided: u64,
    /// What [`Client::pin`] gave: the server's address, if this was the authority's first pin.
    pub first_pin: Option<String>,
}

impl Monitor {
    /// It keeps its state in the [home folder](crate::Config::home), and no mirror.
    pub fn new() -> Self {
        Self::default()
    }

    /// The folder in which to remember the last checkpoint.
    pub fn state(mut self, folder: impl Into<PathBuf>) -> Self {
        self.state = Some(folder.into());
        self
    }

    /// Keeps a full copy of the log in this folder, which a static web server can serve.
    pub fn mirror(mut self, folder: impl Into<PathBuf>) -> Self {
        self.mirror = Some(folder.into());
        self
    }
}

impl Client {
    /// Checks each entry that is new since the last call, and that the log has only grown. A
    /// fork, a rollback or a backdated entry is an [`Error::Misconduct`].
    ///
    /// After a good check it [pins](Self::pin) the authority. Otherwise a server could show another
    /// authority next time, and have its log pass as one that was never seen. The pin stays if the
    /// state or the mirror then cannot be saved.
    pub fn monitor(&mut self, monitor: &Monitor) -> Result<Monitored> {
        let text = String::from_utf8_lossy(&self.connection.get("/log/checkpoint")?.body).into_owned();
        // The checkpoint may be by a key that is newer than the certificate that we first got.
        self.refresh()?;
        let folder = match &monitor.state {
            Some(folder) => folder.clone(),
            None => self.connection.config.home.monitor(&self.authority.fingerprint())?,
        };
        files::make_private_folder(&folder)?;
        let memory = Memory::load(&folder)?;
        let note = SignedCheckpoint::parse(&text).map_err(BadReply::Checkpoint)?;
        let run = Run { client: self, folder: &folder, memory: &memory, text: &text, note: &note, now: time::now() };
        let log = run.check(monitor.mirror.as_deref())?;
        self.notice_checkpoint(&text);
        Ok(log)
    }
}

/// One check, of the checkpoint `note` against `memory`.
struct Run<'a> {
    client: &'a Client,
    folder: &'a Path,
    memory: &'a Memory,
    text: &'a str,
    note: &'a SignedCheckpoint,
    now: u64,
}

/// The walk over the entries.
struct Walk<'a> {
    auditor: Auditor<'a>,
    mirror: Option<Mirror<'a>>,
    /// Whether it began at entry 0, for a mirror that lags behind the monitor's memory.
    catches_up: bool,
}

impl<'a> Run<'a> {
    fn check(&self, mirror_folder: Option<&'a Path>) -> Result<Monitored> {
        let known = &self.memory.frontier;
        let mut auditor = self.resume();
        let seal = auditor.genuine(self.note, self.now).map_err(BadReply::Checkpoint)?;
        let size = self.note.checkpoint().size;
        if size < known.size() {
            return Err(self.accuse(Fault::RolledBack { from: known.size(), to: size }));
        }
        if size == known.size() && self.note.checkpoint().root != known.root() {
            return Err(self.forked());
        }

        let mut walk = Walk { auditor, mirror: None, catches_up: false };
        if let Some(folder) = mirror_folder {
            walk.catches_up = std::fs::read_to_string(folder.join("checkpoint")).ok() != self.memory.checkpoint;
            if walk.catches_up {
                walk.auditor = Auditor::new(self.client.authority.keyring());
            }
            walk.mirror = Some(Mirror::open(folder, walk.auditor.frontier().size())?);
        }
        let stage = self.client.connection.config.progress.stage();
        while walk.auditor.frontier().size() < size {
            self.check_next_bundle(&mut walk)?;
            stage.tell(Progress::Checking { done: walk.auditor.frontier().size(), total: size });
        }
        let Walk { mut auditor, mirror, .. } = walk;
        match auditor.checkpoint(self.note, self.now) {
            Err(failure) if failure.rule == "root" && self.has_forked() => return Err(self.forked()),
            Err(failure) => return Err(self.accuse(Fault::BadCheckpoint(failure))),
            Ok(()) => {}
        }

        // Saving comes last: if the caller gets no result, the next check must see these entries again.
        let first_pin = self.client.pin()?.map(String::from);
        if let Some(mirror) = mirror {
            mirror.finish(size, self.text, &self.client.certificate().to_armor())?;
        }
        let seen = Memory {
            checkpoint: Some(self.text.into()),
            frontier: auditor.frontier().clone(),
            last_millis: auditor.last_millis(),
            seal: seal.max(self.memory.seal),
        };
        seen.save(self.folder)?;
        Ok(Monitored { size, new: size - known.size(), voided: auditor.voided(), first_pin })
    }

    fn check_next_bundle(&self, walk: &mut Walk<'a>) -> Result<()> {
        let Walk { auditor, mirror, catches_up } = walk;
        let start = auditor.frontier().size();
        let tile = Tile::in_tree(None, start / WIDTH, self.note.checkpoint().size)
            .ok_or_else(|| Error::UnexpectedReply { cause: "the log is too large".into() })?;
        let bundle = self.fetch(tile)?;
        let leaves = match tile::split_bundle(&bundle) {
            Some(leaves) if leaves.len() as u64 == tile.range().end - tile.range().start => leaves,
            _ => return Err(BadReply::DamagedTile { path: tile.path() }.into()),
        };
        let new_leaves = &leaves[(start % WIDTH) as usize..];
        for (index, leaf) in (start..).zip(new_leaves) {
            if *catches_up && index == self.memory.frontier.size() {
                // The rest is judged by what the last check saw.
                if *auditor.frontier() != self.memory.frontier {
                    return Err(self.forked());
                }
                *auditor = self.resume();
            }
            let checked = auditor.entry(leaf, self.now, |level, _, hash| {
                if let Some(mirror) = mirror {
                    mirror.node(level, hash);
                }
            });
            match checked {
                Err(_) if self.has_forked() => return Err(self.forked()),
                Err(failure) => return Err(self.accuse(Fault::BadEntry { index, failure })),
                Ok(_) => {}
            }
        }
        if let Some(mirror) = mirror {
            mirror.bundle(tile, new_leaves)?;
        }
        Ok(())
    }

    /// An auditor that goes on where the last check ended.
    fn resume(&self) -> Auditor<'a> {
        let Memory { frontier, last_millis, seal, .. } = self.memory;
        Auditor::resume(self.client.authority.keyring(), frontier.clone(), *last_millis, *seal)
    }

    fn fetch(&self, tile: Tile) -> Result<Vec<u8>> {
        Ok(self.client.connection.get(&format!("/log/{}", tile.path()))?.body)
    }

    /// Whether the server's own tree has another root at the size that we know. It only picks
    /// the words for a fault that is already certain.
    fn has_forked(&self) -> bool {
        let mut nodes = Nodes::new(self.note.checkpoint().size, |tile| match self.fetch(tile) {
            Ok(hashes) => Ok(hashes.as_chunks().0.to_vec()),
            Err(_) => Err(Unknown),
        });
        let known = &self.memory.frontier;
        let theirs = Frontier::load(known.size(), |level, index| nodes.get(level, index)?.ok_or(Unknown));
        theirs.is_ok_and(|theirs| theirs != *known)
    }

    fn forked(&self) -> Error {
        self.accuse(Fault::Forked { known: self.memory.frontier.size() })
    }

    fn accuse(&self, fault: Fault) -> Error {
        Error::Misconduct(Box::new(Misconduct::keep(fault, self.folder, self.memory.checkpoint.as_deref(), self.text)))
    }
}

/// A node that the server did not give.
struct Unknown;
