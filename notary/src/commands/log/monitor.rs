//! `log monitor`: an outsider's check that a log only grows, and that nothing is backdated.

use super::mirror::Mirror;
use crate::client::{self, Client, Remote, Request};
use crate::exit;
use crate::terminal::{self, note, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_server::keys::certificate;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};
use tsa_core::log::tile::{self, Nodes, Tile, WIDTH};
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Auditor, SignedCheckpoint};

/// Check from outside that a log has only grown since the last run, with honest times
#[derive(clap::Args)]
pub struct Args {
    /// The folder in which to remember the last checkpoint [default: beside the pinned certificates]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
    /// Keep a full copy in this folder, which a static web server can serve
    #[arg(long, value_name = "DIR")]
    mirror: Option<PathBuf>,
    #[command(flatten)]
    remote: Remote,
}

/// What the last good run saw.
#[derive(Default, Deserialize, Serialize)]
struct Memory {
    checkpoint: Option<String>,
    size: u64,
    frontier: String,
    last_millis: u64,
    seal: u64,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let mut client = self.remote.connect()?;
        let note = String::from_utf8_lossy(&client.send(&Request::get("/log/checkpoint"))?.body).into_owned();
        // The checkpoint may be by a key that is newer than the certificate that we first got.
        client.refresh()?;
        let folder = match &self.state {
            Some(folder) => folder.clone(),
            None => client::home("monitor")?.join(certificate(client.authority()).primary().fingerprint()),
        };
        files::make_private_folder(&folder)?;
        let path = folder.join("state.json");
        let memory: Memory = if path.exists() {
            serde_json::from_slice(&files::read(&path)?).with_context(|| format!("{} is damaged", path.display()))?
        } else {
            Memory::default()
        };

        let run = Run { client: &client, folder: &folder, memory: &memory, note: &note };
        let (next, voided) = run.check(self.mirror.as_deref())?;
        files::replace(&path, files::PUBLIC, serde_json::to_vec_pretty(&next)?)?;
        super::warn_of_voided(voided);
        say!("The log is good: it has {} entries, {} more than at the last check", next.size, next.size - memory.size);
        client.pin()
    }
}

struct Run<'a> {
    client: &'a Client,
    folder: &'a Path,
    memory: &'a Memory,
    note: &'a str,
}

impl Run<'_> {
    fn check(&self, mirror: Option<&Path>) -> Result<(Memory, u64)> {
        let (memory, now) = (self.memory, time::now());
        let known = hex::decode(&memory.frontier)
            .ok()
            .and_then(|nodes| Frontier::from_bytes(memory.size, &nodes))
            .context("the monitor's state is damaged")?;
        let mut auditor = Auditor::resume(self.client.authority(), known.clone(), memory.last_millis, memory.seal);
        let bad_checkpoint = |failure| exit::invalid(format!("the server's checkpoint is not valid: {failure}"));
        let note = SignedCheckpoint::parse(self.note).map_err(bad_checkpoint)?;
        let (seal, size) = (auditor.genuine(&note, now).map_err(bad_checkpoint)?, note.checkpoint().size);
        if size < memory.size {
            return Err(self.accuse(&format!("the log was rolled back from {} entries to {size}", memory.size)));
        }
        let forked = || {
            self.accuse(&format!(
                "the log has forked: its first {} entries are not those of the last check",
                memory.size
            ))
        };
        if size == memory.size && note.checkpoint().root != known.root() {
            return Err(forked());
        }

        // A mirror that lags behind the monitor's memory is filled from the start.
        let mirrored =
            mirror.is_none_or(|folder| std::fs::read_to_string(folder.join("checkpoint")).ok() == memory.checkpoint);
        if !mirrored {
            auditor = Auditor::new(self.client.authority());
        }
        let mut copy = mirror.map(|folder| Mirror::open(folder, auditor.frontier().size())).transpose()?;
        let bar = terminal::entries_bar(size);
        while auditor.frontier().size() < size {
            let start = auditor.frontier().size();
            let tile = Tile::in_tree(None, start / WIDTH, size).context("the log is too large")?;
            let bundle = self.fetch(tile)?;
            let leaves = tile::split_bundle(&bundle)
                .filter(|leaves| leaves.len() as u64 == tile.range().end - tile.range().start);
            let leaves = leaves.ok_or_else(|| exit::invalid(format!("the server's {} is damaged", tile.path())))?;
            for (index, leaf) in tile.range().zip(&leaves).filter(|(index, _)| *index >= start) {
                if index == memory.size && !mirrored {
                    ensure!(*auditor.frontier() == known, forked());
                    auditor = Auditor::resume(self.client.authority(), known.clone(), memory.last_millis, memory.seal);
                }
                if let Err(failure) =
                    auditor.entry(leaf, now, |level, _, hash| copy.iter_mut().for_each(|copy| copy.node(level, hash)))
                {
                    return Err(if self.has_forked(&known, &note) {
                        forked()
                    } else {
                        self.accuse(&format!("entry {index} is bad: {failure}"))
                    });
                }
            }
            copy.iter_mut().try_for_each(|copy| copy.bundle(tile, &leaves[(start % WIDTH) as usize..]))?;
            bar.set_position(tile.range().end);
        }
        match auditor.checkpoint(&note, now) {
            Err(failure) if failure.rule == "root" && self.has_forked(&known, &note) => return Err(forked()),
            Err(failure) => return Err(self.accuse(&failure.to_string())),
            Ok(()) => {}
        }
        copy.map(|copy| copy.finish(size, self.note, &certificate(self.client.authority()).to_armor())).transpose()?;
        let frontier = hex::encode(auditor.frontier().to_bytes());
        Ok((
            Memory {
                checkpoint: Some(self.note.into()),
                size,
                frontier,
                last_millis: auditor.last_millis(),
                seal: seal.max(memory.seal),
            },
            auditor.voided(),
        ))
    }

    fn fetch(&self, tile: Tile) -> Result<Vec<u8>> {
        Ok(self.client.send(&Request::get(format!("/log/{}", tile.path())))?.body)
    }

    /// Whether the server's own tree has another root at the size that we know. It only picks
    /// the words for a fault that is already certain.
    fn has_forked(&self, known: &Frontier, note: &SignedCheckpoint) -> bool {
        let mut nodes =
            Nodes::new(note.checkpoint().size, |tile| self.fetch(tile).map(|hashes| hashes.as_chunks().0.to_vec()));
        Frontier::load(known.size(), |level, index| nodes.get(level, index)?.context("a tile is too short"))
            .is_ok_and(|theirs| theirs != *known)
    }

    /// Keeps both checkpoints, which the authority signed, as proof.
    fn accuse(&self, fault: &str) -> anyhow::Error {
        let name = hex::encode(&tsa_core::digest::Digest::of(self.note.as_bytes()).as_bytes()[..8]);
        for (age, note) in [("old", self.memory.checkpoint.as_deref()), ("new", Some(self.note))] {
            let path = self.folder.join(format!("proof-{name}.{age}.checkpoint"));
            match note.map(|note| files::replace(&path, files::PUBLIC, note)) {
                Some(Ok(())) => note!("Kept the {age} checkpoint as {}", path.display()),
                Some(Err(error)) => note!("warning: {error:#}"),
                None => {}
            }
        }
        exit::invalid(fault)
    }
}
