//! The files that wait for receipts: first for a full request, and then for witnesses.
//!
//! Requests go on while witnesses work, so a run waits for them once, at its end. A plain receipt
//! is held in memory meanwhile, and is written only if no witnessed one comes.

use super::job::Job;
use super::need::Reason;
use super::outcome::Outcome;
use crate::client::Client;
use crate::error::{BadReply, Error, Result};
use crate::stamp::{Plain, Stamp};
use crate::witnessed::{Seal, Settled};
use pgp_notary_api::limits::MOST_DIGESTS;
use pgp_notary_files as files;
use pgp_notary_files::bulk::{self, NewFile};
use std::collections::VecDeque;
use std::path::Path;
use std::time::{Duration, Instant};

/// Digests wait no longer for a full request, so that a slow run that is cut short keeps its work.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
/// By this age a receipt is witnessed if all goes well, so asking for it costs no wait.
const RIPE: Duration = Duration::from_secs(3);
/// About 50 MB of plain receipts.
const MOST_HELD: usize = 32_000;

pub(super) type Tell<'a> = &'a mut dyn FnMut(&Path, Outcome);

pub(super) struct Receipts {
    /// The files that need an entry.
    new: Vec<Job>,
    /// The files that have an entry, and need its witnessed receipt.
    logged: Vec<Job>,
    /// Since when the first of those waits.
    since: Instant,
    /// Oldest first.
    held: VecDeque<Held>,
    /// Why the policy was first not met. The run goes on, so that each file is at least logged.
    shortfall: Option<Error>,
}

/// The plain receipts of one request.
struct Held {
    jobs: Vec<Job>,
    plain: Plain,
    since: Instant,
}

impl Receipts {
    pub fn new() -> Self {
        Self { new: Vec::new(), logged: Vec::new(), since: Instant::now(), held: VecDeque::new(), shortfall: None }
    }

    pub fn add(&mut self, job: Job, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        if self.new.is_empty() && self.logged.is_empty() {
            self.since = Instant::now();
        }
        if job.order.earlier.is_none() {
            return self.add_new(job, client, tell);
        }
        self.logged.push(job);
        if self.logged.len() >= MOST_DIGESTS {
            self.prove_logged(client, tell)?;
        }
        Ok(())
    }

    /// Does what has waited long enough.
    pub fn tick(&mut self, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        if self.since.elapsed() > LONGEST_WAIT {
            self.send_all(client, tell)?;
        }
        while self.held.front().is_some_and(|held| held.since.elapsed() > RIPE) {
            self.write_oldest(client, tell);
        }
        Ok(())
    }

    /// Writes all that is held, however the `run` has ended.
    pub fn finish(&mut self, run: Result<()>, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        let sent = run.and_then(|()| self.send_all(client, tell));
        while !self.held.is_empty() {
            self.write_oldest(client, tell);
        }
        sent?;
        self.shortfall.take().map_or(Ok(()), |cause| Err(Error::only_plain(Vec::new(), cause)))
    }

    fn add_new(&mut self, job: Job, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        self.new.push(job);
        if self.new.len() >= client.batch_size()? {
            self.log_new(client, tell)?;
        }
        Ok(())
    }

    fn send_all(&mut self, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        self.prove_logged(client, tell)?;
        self.log_new(client, tell)
    }

    fn log_new(&mut self, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        let jobs = std::mem::take(&mut self.new);
        if jobs.is_empty() {
            return Ok(());
        }
        let digests: Vec<_> = jobs.iter().filter_map(|job| job.order.digest).collect();
        let plain = client.stamp_batch(&digests).inspect_err(|error| blame(&jobs, error, tell))?;
        if !plain.awaits_witnesses {
            write(&jobs, &plain.stamps, tell);
            return Ok(());
        }
        self.held.push_back(Held { jobs, plain, since: Instant::now() });
        while self.held.iter().map(|held| held.jobs.len()).sum::<usize>() > MOST_HELD {
            self.write_oldest(client, tell);
        }
        Ok(())
    }

    fn write_oldest(&mut self, client: &mut Client, tell: Tell<'_>) {
        let Some(Held { jobs, plain, .. }) = self.held.pop_front() else { return };
        let Settled { stamps, shortfall } = client.settle(plain);
        write(&jobs, &stamps, tell);
        let Some(shortfall) = shortfall else { return };
        // Later entries would fare no better.
        for held in self.held.drain(..) {
            write(&held.jobs, &held.plain.stamps, tell);
        }
        if let Err(error) = client.excuse(shortfall) {
            self.shortfall.get_or_insert(error);
        }
    }

    /// Only entries that had one checkpoint share a request: otherwise the earlier one would get
    /// the witnessed time of the later.
    fn prove_logged(&mut self, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        let mut jobs = std::mem::take(&mut self.logged);
        let place = |job: &Job| job.order.earlier.as_ref().map(|earlier| (earlier.root, earlier.entry.index));
        jobs.sort_by_key(place);
        let mut jobs = jobs.into_iter().peekable();
        while let Some((root, first)) = jobs.peek().and_then(place) {
            let is_near = |(other, index): (_, u64)| other == root && index - first < MOST_DIGESTS as u64;
            let group = std::iter::from_fn(|| jobs.next_if(|job| place(job).is_some_and(is_near))).collect();
            self.prove(group, client, tell)?;
        }
        Ok(())
    }

    fn prove(&mut self, jobs: Vec<Job>, client: &mut Client, tell: Tell<'_>) -> Result<()> {
        let wanted: Vec<_> = jobs.iter().filter_map(|job| Some(job.order.earlier.as_ref()?.entry.clone())).collect();
        match client.witnessed(&wanted, Seal::Genuine) {
            Ok(stamps) => write(&jobs, &stamps, tell),
            // They are entries of another log, such as this one's predecessor.
            Err(Error::BadReply(BadReply::NoReceipt { .. })) => {
                for mut job in jobs {
                    (job.order.earlier, job.order.reason) = (None, Reason::Renewed);
                    self.add_new(job, client, tell)?;
                }
            }
            Err(error @ Error::Unwitnessed { .. }) => _ = self.shortfall.get_or_insert(error),
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

fn write(jobs: &[Job], stamps: &[Stamp], tell: Tell<'_>) {
    let mut receipts = Vec::with_capacity(jobs.len());
    for (job, stamp) in jobs.iter().zip(stamps) {
        receipts.push(NewFile { path: job.path(), bytes: stamp.receipt.to_string().into() });
    }
    for (at, outcome) in bulk::create_all(&receipts).into_iter().enumerate() {
        let (job, receipt, Stamp { time, is_witnessed, .. }) = (&jobs[at], &receipts[at], &stamps[at]);
        let written = match outcome {
            Ok(()) => Ok(receipt.path.clone()),
            Err(files::Error::Exists(_)) => job.write(&receipt.bytes),
            Err(error) => Err(error.into()),
        };
        let stamped = |evidence| Outcome::Stamped {
            evidence,
            time: *time,
            reason: job.order.reason,
            is_witnessed: *is_witnessed,
        };
        tell(&job.file, written.map_or_else(Outcome::Failed, stamped));
    }
}

/// The error knows only a digest, and a person knows only files.
fn blame(jobs: &[Job], error: &Error, tell: Tell<'_>) {
    if let Error::BadReply(BadReply::OtherDigest(digest)) = error
        && let Some(job) = jobs.iter().find(|job| job.order.digest == Some(*digest))
    {
        tell(&job.file, Outcome::Failed(BadReply::OtherDigest(*digest).into()));
    }
}
