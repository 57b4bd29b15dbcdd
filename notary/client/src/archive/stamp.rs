//! Getting evidence for each file of an archive that needs it, and writing that.

use super::exclude::Excluded;
use super::job::{self, Job};
use super::need::{Examiner, Finding, Method, Need, Order};
use super::outcome::{Outcome, StampCounts};
use super::plan::Plan;
use super::receipts::{Receipts, Tell};
use super::select::Archive;
use super::walk::{Entry, Purpose};
use super::workers;
use crate::client::Client;
use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::{Omission, Progress};
use crate::verify::local_limits;
use pgp_notary_api::time;
use pgp_notary_files as files;
use std::io::Write;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;
use tsa_core::evidence::Verifier;

impl Client {
    /// Gets evidence for each file that has none that is good, of this kind and by this authority.
    /// A further piece is `FILE.tlog-proof.2`, and so on: nothing is overwritten.
    ///
    /// `each` hears of every file. **A file that fails does not fail the call**, so look at
    /// [`StampCounts::failed`]. A fault of the server does, and what was written before it stays.
    ///
    /// Receipts are witnessed as those of [`stamp`](Self::stamp) are. Under a [policy](Config::policy), only
    /// evidence that meets it is good, and a file with a plain receipt gets the witnessed one of the same entry.
    /// If witnesses fail it, each new file still gets a plain receipt before [`Error::OnlyPlain`] ends the call.
    pub fn stamp_archive(
        &mut self,
        archive: &Archive,
        method: Method,
        mut each: impl FnMut(&Path, Outcome),
    ) -> Result<StampCounts> {
        self.catch_up_with_pins()?;
        let mut verifier = Verifier::new(self.authority.keyring().clone(), time::now());
        verifier.limits = local_limits();
        verifier.policy = self.connection.config.policy.as_deref().cloned();
        if let Method::Tokens(_) = method {
            self.load_token_pins()?;
            if !self.token_keys.has_listed {
                self.read_token_keys()?;
            }
            self.token_keys.add_to(&mut verifier.x509, &verifier.authorities);
        }
        let config = self.connection.config.clone();
        Stamper::new(Server::Up(self), method, &config, &mut each).run(archive, &verifier)
    }
}

/// Does what needs no server, by the pins, and fails with `cause` at the first file that does.
pub fn stamp_offline(
    config: &Config,
    cause: Error,
    archive: &Archive,
    method: Method,
    mut each: impl FnMut(&Path, Outcome),
) -> Result<StampCounts> {
    let mut verifier = config.verifier().unwrap_or_else(|_| Verifier::new(Keyring::default(), time::now()));
    verifier.policy = config.policy.as_deref().cloned();
    let mut stamper = Stamper::new(Server::Down(Some(cause)), method, config, &mut each);
    let counts = stamper.run(archive, &verifier)?;
    if let Server::Down(Some(cause)) = &stamper.server {
        config.progress.tell(Progress::LeftOut(cause));
    }
    Ok(counts)
}

enum Server<'a> {
    Up(&'a mut Client),
    /// Why, until that has ended the run.
    Down(Option<Error>),
}

struct Stamper<'a> {
    server: Server<'a>,
    method: Method,
    config: &'a Config,
    each: &'a mut dyn FnMut(&Path, Outcome),
    counts: StampCounts,
    receipts: Receipts,
    /// The last folder that was found to take new files.
    writable: Option<PathBuf>,
}

impl<'a> Stamper<'a> {
    fn new(server: Server<'a>, method: Method, config: &'a Config, each: &'a mut dyn FnMut(&Path, Outcome)) -> Self {
        let counts = StampCounts::default();
        Self { server, method, config, each, counts, receipts: Receipts::new(), writable: None }
    }

    fn run(&mut self, archive: &Archive, verifier: &Verifier) -> Result<StampCounts> {
        if self.config.needs_witnesses() && !matches!(self.method, Method::Receipts(_)) {
            return Err(Error::NeedsReceipts);
        }
        let purpose = if let Method::Tokens(_) = self.method { Purpose::StampTokens } else { Purpose::Stamp };
        let mut plan = Plan::new(self.config, archive, purpose)?;
        plan.drop_evidence_named_with_its_file(self.method.kind());
        for (folder, error) in plan.unlisted {
            self.tell(&folder, Outcome::Failed(error));
        }
        let examiner = Examiner { batch: &verifier.batch(), method: self.method };
        let examine = |entry: &Entry, meter: &_| examiner.examine(entry, meter);
        let run = workers::run(&plan.entries, &self.config.progress, examine, |entry, finding| {
            self.take(entry, finding, &plan.excluded)
        });
        if let Server::Down(_) = self.server {
            run?;
        } else {
            self.with_receipts(|receipts, client, tell| receipts.finish(run, client, tell))?;
        }
        // A run with nothing new stays quiet.
        if self.counts.new > 0 {
            for (path, why) in plan.passed_over.iter().filter(|(_, why)| *why != Omission::Stray) {
                self.config.progress.tell(Progress::PassedOver { path, why: *why });
            }
        }
        Ok(self.counts)
    }

    fn take(&mut self, entry: &Entry, finding: Finding, excluded: &Excluded) -> Result<()> {
        let file = entry.path();
        match (&finding.differs, entry.digest()) {
            (Some(Ok(found)), Some(listed)) => {
                self.config.progress.tell(Progress::OtherDigest { path: &file, listed, found })
            }
            (Some(Err(error)), _) => self.config.progress.tell(Progress::LeftOut(error)),
            _ => {}
        }
        match finding.need {
            Ok(Need::None) => self.tell(&file, Outcome::Unchanged),
            Ok(Need::Repeat) => {}
            Ok(Need::Gone) => self.tell(&file, Outcome::Gone),
            Ok(Need::Evidence(order)) => self.order(entry, order, excluded)?,
            Err(error) => self.tell(&file, Outcome::Failed(error)),
        }
        self.with_receipts(Receipts::tick)
    }

    fn order(&mut self, entry: &Entry, order: Order, excluded: &Excluded) -> Result<()> {
        self.client()?;
        let folder = &entry.place.folder.evidence;
        if self.writable.as_ref() != Some(folder) {
            if let Err(error) = job::prepare_folder(entry, excluded) {
                self.tell(&entry.path(), Outcome::Failed(error));
                return Ok(());
            }
            self.writable = Some(folder.clone());
        }
        let job = Job::new(entry, order);
        match (self.method, job.order.digest) {
            (Method::Receipts(_), _) => self.with_receipts(|receipts, client, tell| receipts.add(job, client, tell)),
            (_, Some(digest)) => {
                let stamp = self.client()?.stamp_rfc3161(&digest)?;
                self.tell_of(&job, job.write(&stamp.evidence).map(|path| (path, stamp.time)));
                Ok(())
            }
            (_, None) => self.upload(&job),
        }
    }

    /// Runs a step of the files that wait for receipts. None do while the server is down.
    fn with_receipts(&mut self, step: impl FnOnce(&mut Receipts, &mut Client, Tell<'_>) -> Result<()>) -> Result<()> {
        let Server::Up(client) = &mut self.server else { return Ok(()) };
        step(&mut self.receipts, client, &mut |file, outcome| {
            self.counts.add(&outcome);
            (self.each)(file, outcome);
        })
    }

    /// The server may refuse one file and take the next, so only its absence ends the run.
    fn upload(&mut self, job: &Job) -> Result<()> {
        let method = self.method;
        let client = self.client()?;
        let written = match method {
            Method::Messages => {
                let mut time = 0;
                let mut write = |out: &mut dyn Write| client.write_message(&job.file, out).map(|stamp| time = stamp);
                job.write_with(|path| files::create_with(path, files::PUBLIC, &mut write)).map(|path| (path, time))
            }
            _ => client.timestamp(&job.file).and_then(|stamp| Ok((job.write(&stamp.evidence)?, stamp.time))),
        };
        if let Err(error @ Error::Unavailable { .. }) = written {
            return Err(error);
        }
        self.tell_of(job, written);
        Ok(())
    }

    fn client(&mut self) -> Result<&mut Client> {
        match &mut self.server {
            Server::Up(client) => Ok(client),
            Server::Down(cause) => Err(cause.take().unwrap_or(Error::Unavailable { causes: Vec::new() })),
        }
    }

    fn tell_of(&mut self, job: &Job, written: Result<(PathBuf, u64)>) {
        match written {
            Ok((evidence, time)) => {
                self.tell(&job.file, Outcome::Stamped { evidence, time, reason: job.order.reason, is_witnessed: false })
            }
            Err(error) => self.tell(&job.file, Outcome::Failed(error)),
        }
    }

    fn tell(&mut self, file: &Path, outcome: Outcome) {
        self.counts.add(&outcome);
        (self.each)(file, outcome);
    }
}
