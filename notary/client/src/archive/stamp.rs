//! Getting evidence for each file of an archive that needs it, and writing that.

use super::need::{Examiner, Finding, Method, Need, Order, Reason};
use super::plan::Plan;
use super::select::Archive;
use super::walk::{Entry, Purpose};
use super::workers;
use crate::client::Client;
use crate::config::Config;
use crate::error::{BadReply, Error, Result};
use crate::progress::{Progress, Reporter};
use crate::verify::folder::openable;
use crate::verify::local_limits;
use crate::verify::names::Piece;
use pgp_notary_api::time;
use pgp_notary_files as files;
use pgp_notary_files::bulk::{self, NewFile};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use tsa_core::certificate::Keyring;
use tsa_core::evidence::Verifier;

/// Digests wait no longer for a full request, so that a slow run that is cut short keeps its work.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// What became of one file.
#[derive(Debug)]
#[non_exhaustive]
pub enum Outcome {
    /// It got evidence, which is on the disk.
    #[non_exhaustive]
    Stamped {
        /// The new file.
        evidence: PathBuf,
        /// The Unix second by the end of which it existed.
        time: u64,
        /// Why it needed that.
        reason: Reason,
    },
    /// It has good evidence already.
    Unchanged,
    /// The parallel tree has evidence for it, but it is not there.
    Gone,
    /// It has no new evidence. A file that is named by itself and has not changed fails with [`Error::Exists`].
    Failed(Error),
}

/// How many files had each [`Outcome`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each is named after its outcome or reason")]
pub struct StampCounts {
    pub new: u64,
    pub changed: u64,
    pub renewed: u64,
    pub unchanged: u64,
    pub gone: u64,
    pub failed: u64,
}

impl Client {
    /// Gets evidence for each file that has none that is good, of this kind and by this authority.
    /// A further piece is `FILE.tlog-proof.2`, and so on: nothing is overwritten.
    ///
    /// `each` hears of every file. **A file that fails does not fail the call**, so look at
    /// [`StampCounts::failed`]. A fault of the server does, and what was written before it stays.
    pub fn stamp_archive(
        &mut self,
        archive: &Archive,
        method: Method,
        mut each: impl FnMut(&Path, Outcome),
    ) -> Result<StampCounts> {
        self.catch_up_with_pins()?;
        let mut verifier = Verifier::new(self.authority.keyring().clone(), time::now());
        verifier.limits = local_limits();
        if let Method::Tokens(_) = method {
            self.load_token_pins()?;
            if !self.token_keys.has_listed {
                self.read_token_keys()?;
            }
            self.token_keys.add_to(&mut verifier.x509, &verifier.authorities);
        }
        let progress = self.connection.config.progress.clone();
        Stamper::new(Server::Up(self), method, &progress, &mut each).run(archive, &verifier)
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
    let verifier = config.verifier().unwrap_or_else(|_| Verifier::new(Keyring::default(), time::now()));
    let mut stamper = Stamper::new(Server::Down(Some(cause)), method, &config.progress, &mut each);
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
    progress: &'a Reporter,
    each: &'a mut dyn FnMut(&Path, Outcome),
    counts: StampCounts,
    /// The files that wait for receipts, and since when the first does.
    waiting: Vec<Job>,
    since: Instant,
    /// The last folder that was found to take new files.
    writable: Option<PathBuf>,
}

struct Job {
    file: PathBuf,
    /// What the evidence is named after: the file, or its twin.
    base: PathBuf,
    order: Order,
}

impl<'a> Stamper<'a> {
    fn new(
        server: Server<'a>,
        method: Method,
        progress: &'a Reporter,
        each: &'a mut dyn FnMut(&Path, Outcome),
    ) -> Self {
        let counts = StampCounts::default();
        Self { server, method, progress, each, counts, waiting: Vec::new(), since: Instant::now(), writable: None }
    }

    fn run(&mut self, archive: &Archive, verifier: &Verifier) -> Result<StampCounts> {
        let purpose = if let Method::Tokens(_) = self.method { Purpose::StampTokens } else { Purpose::Stamp };
        let plan = Plan::new(archive, purpose)?;
        for (folder, error) in plan.unlisted {
            self.tell(&folder, Outcome::Failed(error));
        }
        let examiner = Examiner { batch: &verifier.batch(), method: self.method };
        let examine = |entry: &Entry, meter: &_| examiner.examine(entry, meter);
        workers::run(&plan.entries, self.progress, examine, |entry, finding| self.take(entry, finding))?;
        self.get_receipts()?;
        Ok(self.counts)
    }

    fn take(&mut self, entry: &Entry, finding: Finding) -> Result<()> {
        let file = entry.path();
        match (&finding.differs, entry.digest()) {
            (Some(Ok(found)), Some(listed)) => self.progress.tell(Progress::OtherDigest { path: &file, listed, found }),
            (Some(Err(error)), _) => self.progress.tell(Progress::LeftOut(error)),
            _ => {}
        }
        match finding.need {
            Ok(Need::None) => self.tell(&file, Outcome::Unchanged),
            Ok(Need::Repeat) => {}
            Ok(Need::Gone) => self.tell(&file, Outcome::Gone),
            Ok(Need::Evidence(order)) => self.order(entry, file, order)?,
            Err(error) => self.tell(&file, Outcome::Failed(error)),
        }
        if self.since.elapsed() > LONGEST_WAIT {
            self.get_receipts()?;
        }
        Ok(())
    }

    fn order(&mut self, entry: &Entry, file: PathBuf, mut order: Order) -> Result<()> {
        self.client()?;
        let folder = &entry.place.folder;
        // Evidence that cannot be kept would only fill the log.
        if let Err(cause) = self.make_writable(&folder.evidence) {
            let folder = openable(&folder.evidence).into();
            self.tell(&file, Outcome::Failed(Error::NoPlace { path: file.clone(), folder, cause: cause.to_string() }));
            return Ok(());
        }
        // The twin of a folder with that name needs it.
        while folder.is_apart() && order.piece.path(&file).is_dir() {
            order.piece = order.piece.next();
        }
        let job = Job { file, base: folder.evidence.join(&*entry.name), order };
        match (self.method, job.order.digest) {
            (Method::Receipts(_), _) => self.queue(job),
            (_, Some(digest)) => {
                let stamp = self.client()?.stamp_rfc3161(&digest)?;
                let written =
                    create(&job, job.order.piece, |path| Ok(files::create(path, files::PUBLIC, &stamp.evidence)?));
                self.tell_of(&job, written.map(|path| (path, stamp.time)));
                Ok(())
            }
            (_, None) => self.upload(&job),
        }
    }

    fn queue(&mut self, job: Job) -> Result<()> {
        if self.waiting.is_empty() {
            self.since = Instant::now();
        }
        self.waiting.push(job);
        if self.waiting.len() >= self.client()?.batch_size()? {
            self.get_receipts()?;
        }
        Ok(())
    }

    fn get_receipts(&mut self) -> Result<()> {
        let jobs = std::mem::take(&mut self.waiting);
        if jobs.is_empty() {
            return Ok(());
        }
        let digests: Vec<_> = jobs.iter().filter_map(|job| job.order.digest).collect();
        let stamps = self.client()?.stamp(&digests).inspect_err(|error| self.blame(&jobs, error))?;
        let mut receipts = Vec::with_capacity(jobs.len());
        for (job, stamp) in jobs.iter().zip(&stamps) {
            receipts.push(NewFile { path: job.order.piece.path(&job.base), bytes: stamp.receipt.to_string().into() });
        }
        for (at, outcome) in bulk::create_all(&receipts).into_iter().enumerate() {
            let (job, receipt) = (&jobs[at], &receipts[at]);
            let written = match outcome {
                Ok(()) => Ok(receipt.path.clone()),
                Err(files::Error::Exists(_)) => {
                    create(job, job.order.piece.next(), |path| Ok(files::create(path, files::PUBLIC, &receipt.bytes)?))
                }
                Err(error) => Err(error.into()),
            };
            self.tell_of(job, written.map(|path| (path, stamps[at].time)));
        }
        Ok(())
    }

    /// The error knows only a digest, and a person knows only files.
    fn blame(&mut self, jobs: &[Job], error: &Error) {
        if let Error::BadReply(BadReply::OtherDigest(digest)) = error
            && let Some(job) = jobs.iter().find(|job| job.order.digest == Some(*digest))
        {
            self.tell(&job.file, Outcome::Failed(BadReply::OtherDigest(*digest).into()));
        }
    }

    /// The server may refuse one file and take the next, so only its absence ends the run.
    fn upload(&mut self, job: &Job) -> Result<()> {
        let method = self.method;
        let client = self.client()?;
        let written = match method {
            Method::Messages => {
                let mut time = 0;
                let mut write = |out: &mut dyn Write| client.write_message(&job.file, out).map(|stamp| time = stamp);
                create(job, job.order.piece, |path| files::create_with(path, files::PUBLIC, &mut write))
                    .map(|path| (path, time))
            }
            _ => client.timestamp(&job.file).and_then(|stamp| {
                let write = |path: &Path| Ok(files::create(path, files::PUBLIC, &stamp.evidence)?);
                Ok((create(job, job.order.piece, write)?, stamp.time))
            }),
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

    fn make_writable(&mut self, folder: &Path) -> std::io::Result<()> {
        if self.writable.as_deref() != Some(folder) {
            // A list can name files in folders that are not here.
            std::fs::create_dir_all(folder)?;
            rustix::fs::access(openable(folder), rustix::fs::Access::WRITE_OK)?;
            self.writable = Some(folder.into());
        }
        Ok(())
    }

    fn tell_of(&mut self, job: &Job, written: Result<(PathBuf, u64)>) {
        match written {
            Ok((evidence, time)) => self.tell(&job.file, Outcome::Stamped { evidence, time, reason: job.order.reason }),
            Err(error) => self.tell(&job.file, Outcome::Failed(error)),
        }
    }

    fn tell(&mut self, file: &Path, outcome: Outcome) {
        let counts = &mut self.counts;
        *match outcome {
            Outcome::Stamped { reason: Reason::New, .. } => &mut counts.new,
            Outcome::Stamped { reason: Reason::Changed, .. } => &mut counts.changed,
            Outcome::Stamped { reason: Reason::Renewed, .. } => &mut counts.renewed,
            Outcome::Unchanged => &mut counts.unchanged,
            Outcome::Gone => &mut counts.gone,
            Outcome::Failed(_) => &mut counts.failed,
        } += 1;
        (self.each)(file, outcome);
    }
}

/// Writes under the first name from `piece` on that is free.
fn create(job: &Job, mut piece: Piece, mut write: impl FnMut(&Path) -> Result<()>) -> Result<PathBuf> {
    loop {
        let path = piece.path(&job.base);
        match write(&path) {
            Err(Error::Exists { .. }) => piece = piece.next(),
            outcome => return outcome.map(|()| path),
        }
    }
}
