//! One check of a log, from what the monitor remembers of it to the checkpoint that it shows now.

use super::Monitored;
use super::end::End;
use super::memory::Memory;
use super::mirror::{Held, Mirror};
use super::misconduct::{Fault, Misconduct};
use super::state::State;
use super::tiles::{self, Tiles};
use crate::authority::origins_after;
use crate::client::Client;
use crate::error::{BadReply, Error, Result};
use crate::note::Note;
use crate::progress::Progress;
use std::path::Path;
use tsa_core::certificate::{Keyring, Revocation};
use tsa_core::log::tile::{Tile, WIDTH};
use tsa_core::log::tree::Frontier;
use tsa_core::log::{Auditor, Leaf, LogKey};
use tsa_core::signature::Signature;

pub(super) struct Run<'a> {
    pub client: &'a Client,
    pub state: &'a State,
    pub memory: &'a Memory,
    /// The largest checkpoint that the client had of this log before `note` was fetched.
    pub remembered: Option<&'a Note>,
    pub note: &'a Note,
    /// The other checkpoints that the server has shown in this run.
    pub others: &'a [Note],
    pub mirror_folder: Option<&'a Path>,
    /// What the mirror holds so far.
    pub held: Option<&'a Held<'a>>,
    pub now: u64,
}

/// The walk over the entries.
struct Walk<'a> {
    auditor: Auditor<'a>,
    mirror: Option<Mirror<'a>>,
    /// Whether it began at entry 0, for a mirror that is not where the monitor's memory is.
    catches_up: bool,
    /// The first log that began after this one. Without one, no signature is looked at twice.
    later: Option<String>,
    /// The latest second of a new entry's signature that is dated after its key's retirement.
    after_retirement: Option<u64>,
}

impl<'a> Run<'a> {
    pub fn check(&self) -> Result<Monitored> {
        let (known, shown) = (&self.memory.frontier, self.note.checkpoint());
        let mut auditor = self.resume();
        let seal = auditor.genuine(&self.note.signed, self.now).map_err(BadReply::Checkpoint)?;
        if shown.size < known.size() {
            return Err(self.accuse(Fault::RolledBack { from: known.size(), to: shown.size }));
        }
        if shown.size == known.size() && shown.root != known.root() {
            return Err(self.forked());
        }
        self.check_mirror_is_of_this_log()?;
        let walk = self.walk(auditor)?;
        for end in self.state.ends_in_force(&shown.origin) {
            self.check_end(end, walk.auditor.last_millis())?;
        }
        let lost = self.check_remembered()?;
        self.check_retirement(&walk)?;
        for other in self.others {
            let (smaller, larger) = if other.checkpoint().size <= shown.size {
                (other.checkpoint(), shown)
            } else {
                (shown, other.checkpoint())
            };
            if !self.tiles().holds(smaller, larger)? {
                return Err(self.accuse_by(other, Fault::TwoTrees { known: smaller.size }));
            }
        }
        self.save(walk, seal, lost)
    }

    /// Saving comes last: if the caller gets no result, the next check must see these entries again.
    fn save(&self, Walk { auditor, mirror, .. }: Walk<'_>, seal: u64, lost: u64) -> Result<Monitored> {
        let (known, shown) = (&self.memory.frontier, self.note.checkpoint());
        let ends = self.state.ends_in_force(&shown.origin);
        let first_pin = self.client.pin()?.map(String::from);
        if let Some(mirror) = mirror {
            mirror.finish(shown.size, &self.note.text, &self.client.certificate().to_armor())?;
        }
        let seen = Memory {
            note: Some(self.note.clone()),
            frontier: auditor.frontier().clone(),
            last_millis: auditor.last_millis(),
            seal: seal.max(self.memory.seal),
            ends: ends.iter().copied().cloned().collect(),
        };
        self.state.save(&shown.origin, &seen)?;
        let named = ends.last().and_then(|end| end.named_size());
        let largest_named = ends.iter().filter_map(|end| end.named_size()).max();
        Ok(Monitored {
            origin: shown.origin.clone(),
            size: shown.size,
            new: shown.size - known.size(),
            voided: auditor.voided(),
            first_pin,
            succession: None,
            successor: ends.last().map(|end| end.successor.clone()),
            disowned: named.map_or(0, |named| shown.size.saturating_sub(named)),
            lost,
            not_compared: largest_named.filter(|named| *named > shown.size),
        })
    }

    /// Checks the new entries, and the checkpoint after them.
    fn walk(&self, auditor: Auditor<'a>) -> Result<Walk<'a>> {
        let size = self.note.checkpoint().size;
        let later = origins_after(self.client.authority.keyring(), &self.note.checkpoint().origin).into_iter().next();
        let mut walk = Walk { auditor, mirror: None, catches_up: false, later, after_retirement: None };
        if let Some(folder) = self.mirror_folder {
            walk.catches_up = self.held.map(|held| held.note.text.as_str()) != self.memory.text();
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
        match walk.auditor.checkpoint(&self.note.signed, self.now) {
            Err(failure) if failure.rule == "root" && self.has_forked() => Err(self.forked()),
            Err(failure) => Err(self.accuse(Fault::BadCheckpoint(failure))),
            Ok(()) => Ok(walk),
        }
    }

    fn check_next_bundle(&self, walk: &mut Walk<'a>) -> Result<()> {
        let Walk { auditor, mirror, catches_up, later, after_retirement } = walk;
        let start = auditor.frontier().size();
        let tile = Tile::in_tree(None, start / WIDTH, self.note.checkpoint().size)
            .ok_or_else(|| Error::UnexpectedReply { cause: "the log is too large".into() })?;
        let bundle = self.tiles().read(tile)?;
        let leaves = tiles::leaves(tile, &bundle)?;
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
                Ok(_) => self.check_against_mirror(auditor.frontier())?,
            }
            if later.is_some()
                && index >= self.memory.frontier.size()
                && let Some(signature) = signature_in(leaf)
            {
                *after_retirement =
                    time_after_retirement(&signature, self.client.authority.keyring()).max(*after_retirement);
            }
        }
        if let Some(mirror) = mirror {
            mirror.bundle(tile, new_leaves)?;
        }
        Ok(())
    }

    /// A mirror may be the only copy of what it holds, so it is only ever added to.
    fn check_mirror_is_of_this_log(&self) -> Result<()> {
        let Some(held) = self.held else { return Ok(()) };
        let (mirrored, shown) = (held.note.checkpoint(), self.note.checkpoint());
        let folder = held.folder.into();
        if mirrored.origin != shown.origin {
            return Err(Error::OtherMirror { folder, holds: mirrored.origin.clone(), shown: shown.origin.clone() });
        }
        if let Err(failure) = held.note.check(self.client.authority.keyring()) {
            return Err(Error::BadMirror { folder, failure });
        }
        if mirrored.size > shown.size {
            return Err(self.accuse_by(&held.note, Fault::BehindMirror { folder, from: mirrored.size, to: shown.size }));
        }
        Ok(())
    }

    /// A mirror that differs from the memory is passed by the walk, which then begins at entry 0.
    fn check_against_mirror(&self, walked: &Frontier) -> Result<()> {
        if let Some(held) = self.held
            && walked.size() == held.note.checkpoint().size
            && walked.root() != held.note.checkpoint().root
        {
            let fault = Fault::ForkedFromMirror { folder: held.folder.into(), known: walked.size() };
            return Err(self.accuse_by(&held.note, fault));
        }
        Ok(())
    }

    /// A log with a successor holds the checkpoint that the successor names, and has stopped.
    fn check_end(&self, end: &End, last_millis: u64) -> Result<()> {
        let (shown, successor) = (self.note.checkpoint(), end.successor.clone());
        let mut accounted_for = self.memory.frontier.size();
        if let Some(note) = &end.named {
            let named = note.checkpoint();
            if named.size <= shown.size && self.tiles().root(named.size, shown)? != named.root {
                return Err(self.accuse_by(note, Fault::ForkedFromSuccessor { successor, named: named.size }));
            }
            accounted_for = accounted_for.max(named.size);
        }
        // The first check after the end may still meet entries from before it. No later one can.
        if shown.size > accounted_for && (!self.memory.ends.is_empty() || last_millis > end.millis) {
            return Err(self.accuse(Fault::GrewAfterSuccessor { successor, to: shown.size }));
        }
        Ok(())
    }

    /// The log holds what it has shown to other commands. Gives how many entries it has lost, which
    /// only an accepted successor excuses.
    fn check_remembered(&self) -> Result<u64> {
        let Some(note) = self.remembered else { return Ok(0) };
        let (known, shown) = (note.checkpoint(), self.note.checkpoint());
        if known.size > shown.size {
            if self.state.has_accepted_successor(&shown.origin) {
                return Ok(known.size - shown.size);
            }
            return Err(self.accuse_by(note, Fault::BehindClient { from: known.size, to: shown.size }));
        }
        // The walk has proven that of the last check, so it costs no tiles.
        let is_proven = self.memory.note.as_ref().is_some_and(|last| last.checkpoint() == known);
        if !is_proven && !self.tiles().holds(known, shown)? {
            return Err(self.accuse_by(note, Fault::ForkedFromClient { known: known.size }));
        }
        Ok(0)
    }

    /// A retired key's signatures are merely void, unless a later log has begun: then both grow.
    /// The certificate shows that even to a monitor that has never met the later log.
    fn check_retirement(&self, walk: &Walk<'_>) -> Result<()> {
        let authority = self.client.authority.keyring();
        let Some(later) = walk.later.clone() else { return Ok(()) };
        // What a key signed after its retirement and before that log began is no sign of two logs.
        let of_later = authority.keys().filter(|key| LogKey::of(*key).is_some_and(|log| log.origin() == later));
        let began = of_later.map(|key| key.created()).min();
        let seals = self.note.signed.seals().filter_map(|seal| time_after_retirement(&seal, authority));
        if seals.max().max(walk.after_retirement) > began {
            return Err(self.accuse(Fault::SignedAfterRetirement { later }));
        }
        Ok(())
    }

    /// An auditor that goes on where the last check ended.
    fn resume(&self) -> Auditor<'a> {
        let Memory { frontier, last_millis, seal, .. } = self.memory;
        Auditor::resume(self.client.authority.keyring(), frontier.clone(), *last_millis, *seal)
    }

    fn tiles(&self) -> Tiles<'a> {
        Tiles::Server(&self.client.connection)
    }

    /// Whether the server's own tree has another root at the size that we know. It only picks
    /// the words for a fault that is already certain.
    fn has_forked(&self) -> bool {
        let known = &self.memory.frontier;
        self.tiles().frontier(known.size(), self.note.checkpoint()).is_ok_and(|theirs| theirs != *known)
    }

    fn forked(&self) -> Error {
        self.accuse(Fault::Forked { known: self.memory.frontier.size() })
    }

    fn accuse(&self, fault: Fault) -> Error {
        Misconduct::keep(fault, &self.state.folder, self.memory.text(), &self.note.text)
    }

    /// For a fault that another checkpoint shows than that of the last check.
    fn accuse_by(&self, old: &Note, fault: Fault) -> Error {
        Misconduct::keep(fault, &self.state.folder, Some(&old.text), &self.note.text)
    }
}

fn signature_in(entry: &[u8]) -> Option<Signature> {
    let leaf = Leaf::parse(entry).ok().filter(|leaf| leaf.kind.signature_type().is_some())?;
    Signature::from_packet(leaf.payload).ok()
}

/// A signature's second, if that is after its key's retirement.
fn time_after_retirement(signature: &Signature, authority: &Keyring) -> Option<u64> {
    match authority.issuers_of(signature).next()?.revocation()? {
        Revocation::Soft(retired) => signature.created().filter(|signed| *signed > retired),
        Revocation::Hard => None,
    }
}
