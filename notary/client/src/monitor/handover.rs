//! Comparing what a successor says of the old log with what the monitor saw of it.

use super::end::End;
use super::event::Event;
use super::memory::Memory;
use super::mirror::Held;
use super::misconduct;
use super::state::State;
use super::succession::{Finding, Succession};
use super::tiles::Tiles;
use crate::authority::origins_after;
use crate::error::Result;
use crate::home;
use crate::note::Note;
use pgp_notary_files as files;
use std::path::PathBuf;
use tsa_core::certificate::Keyring;
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Checkpoint, Hash};

pub(super) struct Handover<'a> {
    pub authority: &'a Keyring,
    /// The new log's checkpoint.
    pub note: &'a Note,
    pub event: &'a Event,
    pub mirror: Option<&'a Held<'a>>,
}

/// How the checkpoint that a successor names stands to the one that the monitor saw.
enum Comparison {
    OneLog,
    Fork,
    Unknown,
}

impl Handover<'_> {
    /// Notes in `state` that the old log has ended, and keeps the proofs. Each earlier log among
    /// `watched` ends too, or a successor could leave one behind by naming another.
    pub fn record(&self, state: &mut State, watched: Vec<String>) -> Result<Succession> {
        let (claim, successor) = (&self.event.claim, &self.note.checkpoint().origin);
        let mut succession = Succession {
            origin: successor.clone(),
            predecessor: claim.origin.clone(),
            reason: claim.reason.clone(),
            findings: Vec::new(),
            proofs: vec![self.keep_event(state)?],
        };
        let later = origins_after(self.authority, successor);
        let mut ended = watched;
        if !ended.contains(&claim.origin) {
            ended.push(claim.origin.clone());
        }
        for origin in ended {
            let is_claimed = origin == claim.origin;
            if !is_claimed && later.contains(&origin) {
                succession.findings.push(Finding::NotEnded { origin });
                continue;
            }
            let mut end = End {
                origin,
                is_claimed,
                successor: successor.clone(),
                reported: Some(self.note.clone()),
                millis: self.event.millis,
                named: None,
                is_fork: false,
            };
            match self.named(&end.origin) {
                Ok(named) => end.named = named,
                Err(cause) => succession.findings.push(Finding::BadCheckpoint { origin: end.origin.clone(), cause }),
            }
            if let Some(memory) = state.memory(&end.origin) {
                self.judge(state, memory, &mut end, &mut succession)?;
            }
            state.save_end(end)?;
        }
        Ok(succession)
    }

    /// The checkpoint of the log `origin` that the event names, or what is wrong with it.
    fn named(&self, origin: &str) -> Result<Option<Note>, String> {
        let claim = &self.event.claim;
        let Some(text) = claim.checkpoint.as_ref().filter(|_| claim.origin == origin) else { return Ok(None) };
        let note = Note::parse(text).map_err(|failure| failure.to_string())?;
        if note.checkpoint().origin != origin {
            return Err(format!("it is of the log {}", note.checkpoint().origin));
        }
        note.check(self.authority).map_err(|failure| failure.to_string())?;
        Ok(Some(note))
    }

    fn judge(&self, state: &State, memory: &Memory, end: &mut End, succession: &mut Succession) -> Result<()> {
        let Succession { findings, proofs, .. } = succession;
        let (origin, seen) = (|| end.origin.clone(), memory.frontier.size());
        if let Some(note) = &memory.note {
            proofs.push(keep(state, "seen", note)?);
        }
        let mut owned = 0;
        if let Some(note) = &end.named {
            proofs.push(keep(state, "named", note)?);
            owned = note.checkpoint().size;
            let was_fork = state.ends_of(&end.origin).iter().any(|old| old.successor == end.successor && old.is_fork);
            let comparison = if was_fork { Comparison::Fork } else { self.compare(note.checkpoint(), memory) };
            match comparison {
                Comparison::OneLog => {}
                Comparison::Fork => {
                    end.is_fork = true;
                    findings.push(Finding::Forked { origin: origin(), named: owned });
                }
                Comparison::Unknown => findings.push(Finding::NotCompared { origin: origin(), named: owned, seen }),
            }
            if seen > owned {
                findings.push(Finding::Disowned { origin: origin(), first: owned, last: seen - 1 });
            }
        } else {
            findings.push(Finding::NoCheckpoint { origin: origin(), seen });
        }
        // What the successor names came before it, whatever the old log's clock said.
        if seen > owned && memory.last_millis > end.millis {
            findings.push(Finding::BothGrew { origin: origin() });
        }
        if let Some(proof) = misconduct::proof_against(&end.origin, &state.folder) {
            findings.push(Finding::CaughtBefore { origin: origin(), proof });
        }
        Ok(())
    }

    /// The monitor keeps only the edge of a tree, so for most other sizes it needs the mirror.
    fn compare(&self, named: &Checkpoint, memory: &Memory) -> Comparison {
        if memory.has_passed(named) {
            return Comparison::OneLog;
        }
        let seen = &memory.frontier;
        match earlier_root(seen, named.size).or_else(|| self.mirrored_root(named, seen)) {
            Some(root) if root == named.root => Comparison::OneLog,
            Some(_) => Comparison::Fork,
            None => Comparison::Unknown,
        }
    }

    /// The mirror's root at the size of `named`, if the mirror is of the tree that the monitor saw.
    fn mirrored_root(&self, named: &Checkpoint, seen: &Frontier) -> Option<Hash> {
        let Held { folder, note } = self.mirror?;
        let (tiles, within) = (Tiles::Mirror(folder), note.checkpoint());
        if within.size < named.size.max(seen.size()) || tiles.root(seen.size(), within).ok()? != seen.root() {
            return None;
        }
        note.check(self.authority).ok()?;
        tiles.root(named.size, within).ok()
    }

    /// It is named after the event alone, so that a monitor that is run again adds no file.
    fn keep_event(&self, state: &State) -> Result<PathBuf> {
        let receipt = &self.event.receipt;
        let path = state.folder.join(format!("successor-{}.tlog-proof", home::proof_name(&receipt.leaf)));
        files::replace(&path, files::PUBLIC, receipt.to_string())?;
        Ok(path)
    }
}

fn keep(state: &State, role: &str, note: &Note) -> Result<PathBuf> {
    let path = state.folder.join(format!("predecessor-{}.{role}.checkpoint", home::proof_name(&note.text)));
    files::replace(&path, files::PUBLIC, &note.text)?;
    Ok(path)
}

/// The root of the first `size` entries, if they are whole subtrees of the frontier.
fn earlier_root(frontier: &Frontier, size: u64) -> Option<Hash> {
    let rest = frontier.size().checked_sub(size)?;
    if rest.checked_shr(size.trailing_zeros()).unwrap_or(0) != 0 {
        return None;
    }
    let nodes = frontier.to_bytes();
    let first = nodes.get(..size.count_ones() as usize * size_of::<Hash>())?;
    Some(Frontier::from_bytes(size, first)?.root())
}
