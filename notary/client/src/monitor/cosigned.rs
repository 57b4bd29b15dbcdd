//! The checkpoint that a monitor follows under a policy.
//!
//! It is a witnessed one that is at least as large as the latest. So it never looks like a rollback,
//! and a log cannot keep entries from the monitor by showing its witnesses an old tree.

use crate::client::Client;
use crate::error::{BadReply, Error, Result};
use crate::note::Note;
use crate::witnessed::Wait;
use pgp_notary_api::problem::Code;
use pgp_notary_api::time;
use tsa_core::failure::Failure;
use tsa_core::log::{self, Policy, Receipt};

/// How many of the last witnessed checkpoints are asked for again. They come a second apart, and a
/// server waits five for a witness.
const ASKED_AGAIN: usize = 6;

/// What a server has shown in one run.
pub(super) struct Shown {
    /// The checkpoint up to which the log is checked.
    pub note: Note,
    /// The others, which must be of the same tree.
    pub others: Vec<Note>,
    /// Why `note` does not meet the policy. The log is checked and remembered all the same, or a
    /// server could hide a fork by holding back its witnesses.
    pub objection: Option<Error>,
}

impl Shown {
    /// `note` is at least as large as the latest.
    fn follow(&mut self, note: Note) {
        let latest = std::mem::replace(&mut self.note, note);
        self.keep(latest);
    }

    fn keep(&mut self, note: Note) {
        add(&mut self.others, note);
    }
}

impl Client {
    /// `latest` is verified as the authority's.
    pub(super) fn choose_checkpoint(&mut self, latest: Note) -> Result<Shown> {
        let mut shown = Shown { note: latest, others: Vec::new(), objection: None };
        let Some(policy) = self.connection.config.policy.clone() else { return Ok(shown) };
        let failure = match check(&policy, &shown.note) {
            Ok(()) => return Ok(shown),
            Err(failure) if failure.rule == "quorum" => failure,
            Err(failure) => return Err(BadReply::Checkpoint(failure).into()),
        };
        // No more is to come from static files, or from a server that has other witnesses.
        shown.objection = match self.claims() {
            Ok(claims) if claims.can_meet(&policy) => self.await_quorum(&policy, &mut shown).err(),
            Err(error @ Error::Unavailable { .. }) => Some(error),
            _ => Some(BadReply::Checkpoint(failure).into()),
        };
        Ok(shown)
    }

    /// Fails unless `shown.note` now meets the policy.
    fn await_quorum(&mut self, policy: &Policy, shown: &mut Shown) -> Result<()> {
        let wait = Wait::new(self.connection.config.max_wait);
        let mut seen = Vec::new();
        let outcome = loop {
            match self.try_witnessed(policy, &shown.note, &mut seen, &wait) {
                Err(Error::Unwitnessed { .. }) if wait.pause() => {}
                outcome => break outcome,
            }
        };
        let outcome = outcome.map(|note| shown.follow(note));
        for note in seen {
            if outcome.is_err() && note.checkpoint().size > shown.note.checkpoint().size {
                shown.follow(note);
            } else {
                shown.keep(note);
            }
        }
        outcome
    }

    /// A checkpoint that meets the policy, and is at least as large as `latest`. Others go into `seen`.
    fn try_witnessed(&mut self, policy: &Policy, latest: &Note, seen: &mut Vec<Note>, wait: &Wait) -> Result<Note> {
        let size = latest.checkpoint().size;
        let behind = |witnessed: u64| Error::Unwitnessed {
            cause: format!("the log has {size} entries, and a quorum has cosigned only {witnessed} of them"),
        };
        let path = format!("/log/checkpoint?witnessed=true&wait_ms={}", wait.hold_millis());
        let text = match self.connection.get(&path) {
            Err(Error::Refused { code: Some(code), .. }) if code == Code::Unwitnessed.name() => return Err(behind(0)),
            reply => String::from_utf8_lossy(&reply?.body).into_owned(),
        };
        let note = self.of_the_same_log(&text, latest)?;
        let shortfall = match check(policy, &note) {
            _ if note.checkpoint().size < size => behind(note.checkpoint().size),
            Ok(()) => return Ok(note),
            Err(failure) => Error::Unwitnessed { cause: failure.reason },
        };
        // In a busy log the newest checkpoint may always lack a slow witness, whose line comes late.
        let earlier = seen.iter().rev().take(ASKED_AGAIN).map(|note| note.checkpoint().size);
        let sizes: Vec<_> = earlier.chain([size]).filter(|&at| (size..=note.checkpoint().size).contains(&at)).collect();
        add(seen, note);
        for at in sizes {
            match self.first_witnessed(at, latest) {
                Some(again) if check(policy, &again).is_ok() => return Ok(again),
                Some(again) => add(seen, again),
                None => {}
            }
        }
        Err(shortfall)
    }

    /// The first checkpoint with the server's quorum that has `size` entries or more.
    fn first_witnessed(&mut self, size: u64, latest: &Note) -> Option<Note> {
        let reply = self
            .connection
            .get(&format!("/v1/entries/{}/proof?witnessed=true&wait_ms=0", size.checked_sub(1)?))
            .ok()?;
        let note = self.of_the_same_log(&Receipt::parse(&reply.body).ok()?.checkpoint, latest).ok()?;
        (note.checkpoint().size >= size).then_some(note)
    }

    /// Verified as the authority's.
    fn of_the_same_log(&mut self, text: &str, latest: &Note) -> Result<Note> {
        let note = Note::parse(text).map_err(BadReply::Checkpoint)?;
        if note.checkpoint().origin != latest.checkpoint().origin {
            return Err(Error::UnexpectedReply { cause: "its witnessed checkpoint is of another log".into() });
        }
        self.checked(|authority| note.check(authority).map_err(BadReply::Checkpoint))?;
        Ok(note)
    }
}

fn add(notes: &mut Vec<Note>, note: Note) {
    if notes.iter().all(|other| other.checkpoint() != note.checkpoint()) {
        notes.push(note);
    }
}

fn check(policy: &Policy, note: &Note) -> Result<(), Failure> {
    policy.check(&log::Note::parse(&note.text)?, time::now()).map(drop)
}
