//! The sequencer: it orders whatever is waiting, and commits it in one transaction.

use super::{Entry, Refusal, Transaction, Writer};
use crate::metrics::METRICS;
use crate::store::{self, Head, Store};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use tokio::sync::watch;
use tsa_core::log::SIGNATURE_AGE_MILLIS;
use tsa_core::log::tree::{Frontier, Span};
use tsa_core::signature::Signature;

/// The most entries in one transaction, give or take a request.
const LARGEST_GROUP: usize = 8000;

/// What the sequencer needs to know of the keys.
pub trait Keeper: Send + Sync {
    /// Reads the certificate again if `generation` is new.
    fn refresh(&self, store: &mut Store, generation: u64) -> store::Result<()>;
    /// Whether the signature's key is still in service.
    fn vouches_for(&self, signature: &Signature) -> bool;
    /// A signed checkpoint, if there is a key that is quick enough to use under the lock.
    fn seal(&self, frontier: &Frontier, second: u64) -> Option<String>;
}

type Change = Box<dyn FnOnce(&mut Transaction<'_>) -> store::Result<bool> + Send>;

/// One request to the sequencer. An empty one only learns the log's state.
#[derive(Default)]
pub struct Job {
    /// Logged together, or not at all.
    pub entries: Vec<Entry>,
    pub requester: Option<Arc<str>>,
    /// Asks for a checkpoint in the same transaction.
    pub seal: bool,
    /// A checkpoint that a device sealed: its size, its note and its seal.
    pub checkpoint: Option<(u64, String, Signature)>,
    /// A value to store even if the entries are refused.
    pub always: Option<(String, serde_json::Value)>,
    /// Work to do if they are not. Its answer is [`Committed::changed`].
    pub change: Option<Change>,
}

impl Job {
    pub fn of(entries: Vec<Entry>) -> Self {
        Self { entries, ..Self::default() }
    }

    pub(super) fn weight(&self) -> usize {
        self.entries.len().max(1)
    }

    fn signatures(&self) -> impl Iterator<Item = &Signature> {
        self.entries
            .iter()
            .filter_map(|entry| entry.signature.as_ref())
            .chain(self.checkpoint.iter().map(|(.., seal)| seal))
    }
}

pub type Reply = Box<dyn FnOnce(Result<Committed, Refusal>) + Send>;

/// A job that is durable. Its signatures can be had only from here, so a reply cannot be built
/// from one that is not.
pub struct Committed {
    entries: Vec<Entry>,
    first: u64,
    changed: bool,
    group: Arc<Group>,
}

struct Group {
    now: Result<u64, Refusal>,
    frontier: Frontier,
    sealed: Option<Sealed>,
}

/// A checkpoint, with the part of the tree that proves the entries of its transaction.
pub struct Sealed {
    pub note: String,
    pub span: Span,
}

impl Committed {
    pub fn indexes(&self) -> std::ops::Range<u64> {
        self.first..self.first + self.entries.len() as u64
    }

    pub fn millis(&self) -> u64 {
        self.group.now.clone().unwrap_or(0)
    }

    pub fn leaf(&self, at: usize) -> Option<Vec<u8>> {
        self.entries.get(at).map(|entry| entry.leaf(self.millis()))
    }

    pub fn signatures(&self) -> impl Iterator<Item = &Signature> {
        self.entries.iter().filter_map(|entry| entry.signature.as_ref())
    }

    pub fn sealed(&self) -> Option<&Sealed> {
        self.group.sealed.as_ref()
    }

    pub fn changed(&self) -> bool {
        self.changed
    }

    /// The whole log and the second, both as they were under the lock: no entry in that tree is
    /// later, and none after it is earlier.
    pub fn moment(&self) -> Result<(&Frontier, u64), Refusal> {
        Ok((&self.group.frontier, self.group.now.clone()? / 1000))
    }
}

#[expect(clippy::large_enum_variant, reason = "all messages but the last are jobs")]
pub(super) enum Message {
    Job(Job, Reply),
    Stop,
}

pub(super) struct Shared {
    pub released: watch::Sender<Head>,
    pub pending: AtomicUsize,
    pub health: Mutex<Health>,
}

#[derive(Default)]
pub(super) struct Health {
    pub failure: Option<store::Error>,
    pub busy_since: Option<Instant>,
}

impl Shared {
    pub fn new(head: Head) -> Self {
        Self { released: watch::Sender::new(head), pending: AtomicUsize::new(0), health: Mutex::default() }
    }
}

pub(super) struct Sequencer {
    pub writer: Writer,
    pub keeper: Arc<dyn Keeper>,
    pub shared: Arc<Shared>,
}

impl Sequencer {
    /// There is no timer: a group is whatever came in during the commit before it.
    pub fn run(mut self, receiver: &mpsc::Receiver<Message>) {
        let mut stopping = false;
        while !stopping && let Ok(first) = receiver.recv() {
            let (mut jobs, mut replies, mut weight) = (Vec::new(), Vec::new(), 0);
            for message in std::iter::once(first).chain(receiver.try_iter()) {
                let Message::Job(job, reply) = message else {
                    stopping = true;
                    break;
                };
                weight += job.weight();
                jobs.push(job);
                replies.push(reply);
                if weight >= LARGEST_GROUP {
                    break;
                }
            }
            if !jobs.is_empty() {
                let outcomes = self.commit(jobs);
                self.shared.pending.fetch_sub(weight, Ordering::Relaxed);
                replies.into_iter().zip(outcomes).for_each(|(reply, outcome)| reply(outcome));
            }
        }
    }

    fn commit(&mut self, mut jobs: Vec<Job>) -> Vec<Result<Committed, Refusal>> {
        let started = Instant::now();
        let fatal = {
            let mut health = self.shared.health.lock();
            health.busy_since = Some(started);
            health.failure.clone().filter(|error| matches!(error, store::Error::Diverged(_) | store::Error::Damaged(_)))
        };
        let keeper = &*self.keeper;
        let outcome =
            fatal.map_or_else(|| self.writer.transact(|transaction| sequence(transaction, &mut jobs, keeper)), Err);

        let failure = outcome.as_ref().err().cloned();
        let before =
            std::mem::replace(&mut *self.shared.health.lock(), Health { failure: failure.clone(), busy_since: None })
                .failure;
        match &failure {
            Some(error) if failure != before => tracing::error!("{error}"),
            None if before.is_some() => tracing::info!("the log's database works again"),
            _ => {}
        }
        let ((places, group), head) = match outcome {
            Ok(done) => done,
            // The group may be stored all the same. It is then in the log, and was never released.
            Err(error) => return jobs.iter().map(|_| Err(error.clone().into())).collect(),
        };
        METRICS.commit_seconds.observe(started.elapsed().as_secs_f64());
        self.shared.released.send_replace(head);

        let group = Arc::new(group);
        let conclude = |(job, place): (Job, Result<(u64, bool), Refusal>)| {
            let (first, changed) = place.inspect_err(|_| METRICS.discarded.inc_by(job.signatures().count() as u64))?;
            if let Some(entry) = job.entries.first() {
                METRICS.entries[entry.kind as usize - 1].inc_by(job.entries.len() as u64);
            }
            Ok(Committed { entries: job.entries, first, changed, group: group.clone() })
        };
        jobs.into_iter().zip(places).map(conclude).collect()
    }
}

type Places = Vec<Result<(u64, bool), Refusal>>;

/// An error from the store fails the whole group. A refusal fails only its job.
fn sequence(
    transaction: &mut Transaction<'_>,
    jobs: &mut [Job],
    keeper: &dyn Keeper,
) -> store::Result<(Places, Group)> {
    keeper.refresh(transaction.store, transaction.head().generation)?;
    let mut places = Vec::with_capacity(jobs.len());
    for job in jobs.iter_mut() {
        if let Some((name, value)) = &job.always {
            transaction.store.put(name, value, 0)?;
        }
        let first =
            admit(transaction, job, keeper).and_then(|()| transaction.append(&job.entries, job.requester.as_ref()));
        let mut changed = false;
        if let (Ok(_), Some((size, note, _))) = (&first, &job.checkpoint) {
            // Another node or device may have sealed more meanwhile.
            changed = transaction.checkpoint(*size, note)?;
            METRICS.discarded.inc_by((!changed).into());
        }
        if let (Ok(_), Some(change)) = (&first, job.change.take()) {
            changed = change(transaction)?;
        }
        places.push(first.map(|first| (first, changed)));
    }

    let frontier = transaction.span().frontier().clone();
    let mut sealed = None;
    if jobs.iter().any(|job| job.seal)
        && frontier.size() > transaction.head().sealed
        && let Some(note) = transaction.now().ok().and_then(|now| keeper.seal(&frontier, now / 1000))
    {
        transaction.checkpoint(frontier.size(), &note)?;
        sealed = Some(Sealed { note, span: transaction.span().clone() });
    }
    Ok((places, Group { now: transaction.now(), frontier, sealed }))
}

fn admit(transaction: &Transaction<'_>, job: &Job, keeper: &dyn Keeper) -> Result<(), Refusal> {
    for signature in job.signatures() {
        let (signed, now) = (signature.created().unwrap_or(0), transaction.now()?);
        if signed > now / 1000 || now - signed * 1000 > SIGNATURE_AGE_MILLIS {
            return Err(Refusal::Busy(
                "the signature was over 60 s old when it could be logged, and was discarded".into(),
            ));
        }
        if !keeper.vouches_for(signature) {
            return Err(Refusal::KeyChanged);
        }
    }
    Ok(())
}
