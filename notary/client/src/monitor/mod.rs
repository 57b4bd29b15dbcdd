//! An outsider's check that a log only grows, and that nothing is backdated.

mod cosigned;
mod end;
mod event;
mod handover;
mod lock;
mod memory;
mod mirror;
mod misconduct;
mod run;
mod state;
mod succession;
mod tiles;

pub use misconduct::{Fault, KeptCheckpoint, Misconduct};
pub use succession::{Finding, Succession};

use crate::client::Client;
use crate::error::{BadReply, Error, Result};
use crate::note::Note;
use cosigned::Shown;
use event::Event;
use handover::Handover;
use lock::Lock;
use mirror::Held;
use pgp_notary_api::time;
use pgp_notary_files as files;
use run::Run;
use state::State;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use tiles::Tiles;
use tsa_core::log::Auditor;

/// Where the monitor keeps things. See [`Client::monitor`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Monitor {
    state: Option<PathBuf>,
    mirror: Option<PathBuf>,
    successors: Vec<String>,
}

/// A log that is good.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Monitored {
    /// Its name.
    pub origin: String,
    /// Its entries.
    pub size: u64,
    /// How many of them are new since the last check.
    pub new: u64,
    /// The signatures and seals that this check saw and that are void as evidence, because their
    /// key is revoked as compromised or they lie outside its period.
    pub voided: u64,
    /// What [`Client::pin`] gave: the server's address, if this was the authority's first pin.
    pub first_pin: Option<String>,
    /// Whose place the log takes, if this was its first check.
    pub succession: Option<Succession>,
    /// The log that has taken this one's place, if the monitor has met one.
    pub successor: Option<String>,
    /// How many of the entries lie beyond the checkpoint that the successor names, if it names one.
    pub disowned: u64,
    /// The size of a checkpoint that a successor names, if it is larger than the log. The two could
    /// not be compared, so a fork is not ruled out.
    pub not_compared: Option<u64>,
    /// How many entries the log lacks of the largest checkpoint that the client has had from it.
    /// That is no misconduct only once a successor is accepted.
    pub lost: u64,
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

    /// Keeps a full copy of the log in this folder, which a static web server can serve. A copy
    /// that is there is only added to: one that the server's log does not continue is an error.
    pub fn mirror(mut self, folder: impl Into<PathBuf>) -> Self {
        self.mirror = Some(folder.into());
        self
    }

    /// Lets the log with this name take the place of the one that was watched, whatever the
    /// [findings](Succession::findings) are. It is needed for one good check only.
    pub fn accept_successor(mut self, origin: impl Into<String>) -> Self {
        self.successors.push(origin.into());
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
    ///
    /// A log that takes the place of one that was watched is an [`Error::Successor`] until
    /// [`Monitor::accept_successor`] names it.
    ///
    /// Under a [policy](crate::Config::policy) it waits for a checkpoint that meets it and covers the whole
    /// log. If none comes, it checks, remembers and mirrors the log all the same, and then fails with
    /// [`Error::NotCosigned`].
    pub fn monitor(&mut self, monitor: &Monitor) -> Result<Monitored> {
        let folder = match &monitor.state {
            Some(folder) => folder.clone(),
            None => self.state_in_home()?,
        };
        // The locks come first: a checkpoint from before another monitor's run would look like a rollback.
        let _locks = lock_folders(&folder, monitor.mirror.as_deref())?;
        // So would one that a `stamp` got after the server's was fetched.
        let known = self.known_checkpoints();
        let latest = self.latest_checkpoint()?;
        let Shown { note, others, objection } = self.choose_checkpoint(latest)?;
        let origin = &note.checkpoint().origin;
        let mut state = State::load(&folder, origin)?;
        let held = match &monitor.mirror {
            Some(folder) => Held::read(folder)?,
            None => None,
        };

        let mut succession = None;
        if state.memory(origin).is_none() {
            succession = self.admit(monitor, &mut state, &note, held.as_ref())?;
        }
        let run = Run {
            client: self,
            state: &state,
            memory: &state.memory(origin).cloned().unwrap_or_default(),
            // The home may hold one by a key that the certificate lacks, which proves nothing.
            remembered: known.get(origin).filter(|known| known.check(self.authority.keyring()).is_ok()),
            note: &note,
            others: &others,
            mirror_folder: monitor.mirror.as_deref(),
            held: held.as_ref(),
            now: time::now(),
        };
        let log = Monitored { succession, ..run.check()? };
        self.notice_checkpoint(&note.text);
        match objection {
            Some(cause) => Err(Error::NotCosigned { log: Box::new(log), source: Box::new(cause) }),
            None => Ok(log),
        }
    }

    /// It is tried out first, so that no long check ends in a state that cannot be saved.
    fn state_in_home(&self) -> Result<PathBuf> {
        let folder = self.connection.config.home.monitor(&self.authority.fingerprint())?;
        files::make_private_folder(&folder).map_err(Error::unwritable_home)?;
        let tried = tempfile::tempfile_in(&folder).and_then(|mut file| file.write_all(b"\n"));
        tried.map_err(|cause| Error::unwritable_home(files::Error::Write(folder.clone(), cause)))?;
        Ok(folder)
    }

    /// The server's latest checkpoint, verified.
    fn latest_checkpoint(&mut self) -> Result<Note> {
        let text = String::from_utf8_lossy(&self.connection.get("/log/checkpoint")?.body).into_owned();
        let first = self.authority.fingerprint();
        // The checkpoint may be by a key that is newer than the certificate that we first got.
        self.refresh()?;
        let fingerprint = self.authority.fingerprint();
        // Both may be trusted, but the state is that of the first.
        if fingerprint != first {
            return Err(Error::AuthorityChanged { server: self.server().into(), fingerprint, first });
        }
        let note = Note::parse(&text).map_err(BadReply::Checkpoint)?;
        Auditor::new(self.authority.keyring()).genuine(&note.signed, time::now()).map_err(BadReply::Checkpoint)?;
        Ok(note)
    }

    /// Decides whether a log that the monitor has never checked may join its state.
    fn admit(
        &self,
        monitor: &Monitor,
        state: &mut State,
        note: &Note,
        mirror: Option<&Held<'_>>,
    ) -> Result<Option<Succession>> {
        let origin = &note.checkpoint().origin;
        let has_ended = state.has_accepted_successor(origin);
        let event = Event::find(Tiles::Server(&self.connection), note)?.filter(|event| event.claim.origin != *origin);
        if event.is_none() && !has_ended && !state.is_fresh() {
            let watched = state.current();
            let old = watched.first().and_then(|watched| state.memory(watched)?.text());
            let fault = Fault::OtherLog { origin: origin.clone(), watched: watched.join(" and ") };
            return Err(Misconduct::keep(fault, &state.folder, old, &note.text));
        }
        // A log that has ended takes no watched log's place, but its word on its predecessor counts.
        let watched = if has_ended { Vec::new() } else { state.current() };
        for ending in watched.iter().chain(event.as_ref().map(|event| &event.claim.origin)) {
            self.check_is_of_this_authority(state, ending, origin)?;
        }
        self.check_is_as_reported(state, note)?;
        let Some(event) = event else { return Ok(None) };

        let handover = Handover { authority: self.authority.keyring(), note, event: &event, mirror };
        let succession = handover.record(state, watched)?;
        let shows_fork = succession.findings.iter().any(|finding| matches!(finding, Finding::Forked { .. }));
        let needs_acceptance = if has_ended { shows_fork } else { !state.is_fresh() };
        if needs_acceptance && !monitor.successors.contains(origin) {
            return Err(Error::Successor(Box::new(succession)));
        }
        Ok(Some(succession))
    }

    /// A successor is accepted by its name, so the name must still mean the log that was reported on.
    fn check_is_as_reported(&self, state: &State, note: &Note) -> Result<()> {
        let shown = note.checkpoint();
        for reported in state.reported(&shown.origin) {
            if !Tiles::Server(&self.connection).holds(reported.checkpoint(), shown)? {
                let fault = Fault::ChangedSinceReport { known: reported.checkpoint().size };
                return Err(Misconduct::keep(fault, &state.folder, Some(&reported.text), &note.text));
            }
        }
        Ok(())
    }

    /// One authority has no say in the end of another's log.
    fn check_is_of_this_authority(&self, state: &State, watched: &str, shown: &str) -> Result<()> {
        if let Some(note) = state.memory(watched).and_then(|memory| memory.note.as_ref())
            && note.check(self.authority.keyring()).is_err()
        {
            let folder = state.folder.clone();
            return Err(Error::OtherWatched { folder, watched: watched.into(), shown: shown.into() });
        }
        Ok(())
    }
}

/// Makes the folders, and keeps other monitors out of them.
fn lock_folders(state: &Path, mirror: Option<&Path>) -> Result<Vec<Lock>> {
    files::make_private_folder(state)?;
    let mut locks = vec![Lock::take(state)?];
    if let Some(mirror) = mirror {
        fs::create_dir_all(mirror).map_err(|cause| files::Error::Create(mirror.into(), cause))?;
        if fs::canonicalize(mirror).ok() != fs::canonicalize(state).ok() {
            locks.push(Lock::take(mirror)?);
        }
    }
    Ok(locks)
}
