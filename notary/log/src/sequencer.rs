//! The sequencer: it orders whatever is waiting, and commits it in one transaction.

use crate::job::{Effect, Group, Sealed};
use crate::store::{self, Head};
use crate::{Committed, Done, Job, Keeper, Meter, NamedValue, Refusal, Reply, Transaction, Writer};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::Instant;
use tokio::sync::watch;
use tsa_core::log::SIGNATURE_AGE_MILLIS;

/// The most entries in one transaction, give or take a request.
const LARGEST_GROUP: usize = 8000;

#[expect(clippy::large_enum_variant, reason = "all messages but the last are jobs")]
pub(crate) enum Message {
    Job(Submitted),
    Stop,
}

pub(crate) struct Submitted {
    pub job: Job,
    /// It is stored even if the job is refused.
    pub value: Option<NamedValue>,
    pub reply: Reply,
}

/// What the sequencer's thread shows to the others.
pub(crate) struct Shared {
    pub released: watch::Sender<Head>,
    pub pending: AtomicUsize,
    pub health: Mutex<Health>,
}

#[derive(Default)]
pub(crate) struct Health {
    /// Of the last commit.
    pub failure: Option<store::Error>,
    /// When the commit in progress began.
    pub busy_since: Option<Instant>,
}

pub(crate) struct Sequencer {
    pub writer: Writer,
    pub keeper: Arc<dyn Keeper>,
    pub meter: Arc<dyn Meter>,
    pub shared: Arc<Shared>,
}

/// What one transaction did.
struct Sequenced {
    /// One for each job, in order.
    effects: Vec<Result<Effect, Refusal>>,
    group: Group,
}

impl Sequencer {
    /// There is no timer: a group is whatever came in during the commit before it.
    pub fn run(mut self, receiver: &mpsc::Receiver<Message>) {
        let mut stopping = false;
        while !stopping && let Ok(Message::Job(first)) = receiver.recv() {
            let mut weight = first.job.weight();
            let mut waiting = vec![first];
            while !stopping && weight < LARGEST_GROUP {
                match receiver.try_recv() {
                    Ok(Message::Job(next)) => {
                        weight += next.job.weight();
                        waiting.push(next);
                    }
                    Ok(Message::Stop) => stopping = true,
                    Err(_) => break,
                }
            }
            let outcome = self.commit(&waiting);
            self.shared.pending.fetch_sub(weight, Ordering::Relaxed);
            self.answer(waiting, outcome);
        }
    }

    fn commit(&mut self, waiting: &[Submitted]) -> store::Result<Sequenced> {
        let started = Instant::now();
        let last_failure = {
            let mut health = self.shared.health.lock();
            health.busy_since = Some(started);
            health.failure.clone()
        };
        let (keeper, meter) = (&*self.keeper, &*self.meter);
        let outcome = match &last_failure {
            Some(error) if error.is_fatal() => Err(error.clone()),
            _ => self.writer.transact(|transaction| sequence(transaction, waiting, keeper, meter)),
        };

        let failure = outcome.as_ref().err().cloned();
        *self.shared.health.lock() = Health { failure: failure.clone(), busy_since: None };
        if failure != last_failure {
            match failure {
                Some(error) => tracing::error!("{error}"),
                None => tracing::info!("the log's database works again"),
            }
        }
        let Done { value, head } = outcome?;
        self.meter.committed(started.elapsed());
        self.shared.released.send_replace(head);
        Ok(value)
    }

    /// Only here is a [`Committed`] made, and only after its commit has succeeded.
    fn answer(&self, waiting: Vec<Submitted>, outcome: store::Result<Sequenced>) {
        let Sequenced { effects, group } = match outcome {
            Ok(sequenced) => sequenced,
            // The group may be stored all the same. It is then in the log, and was never released.
            Err(error) => {
                for Submitted { reply, .. } in waiting {
                    reply(Err(error.clone().into()));
                }
                return;
            }
        };
        let group = Arc::new(group);
        for (Submitted { job, reply, .. }, effect) in waiting.into_iter().zip(effects) {
            match effect {
                Ok(effect) => {
                    let entries = job.into_entries();
                    if let Some(entry) = entries.first() {
                        self.meter.logged(entry.kind, entries.len() as u64);
                    }
                    reply(Ok(Committed { entries, effect, group: group.clone() }));
                }
                Err(refusal) => {
                    self.meter.discarded(job.signatures().len() as u64);
                    reply(Err(refusal));
                }
            }
        }
    }
}

/// An error from the store fails the whole group. A refusal fails only its job.
fn sequence(
    transaction: &mut Transaction<'_>,
    waiting: &[Submitted],
    keeper: &dyn Keeper,
    meter: &dyn Meter,
) -> store::Result<Sequenced> {
    keeper.refresh(transaction.store, transaction.head().generation)?;
    let mut effects = Vec::with_capacity(waiting.len());
    for Submitted { job, value, .. } in waiting {
        if let Some(NamedValue { name, value }) = value {
            transaction.store.put(name, value, 0)?;
        }
        effects.push(match append(transaction, job, keeper) {
            Ok(first) => Ok(Effect { first, changed: change(transaction, job, meter)? }),
            Err(refusal) => Err(refusal),
        });
    }
    let wants_seal = waiting.iter().any(|submitted| submitted.job.wants_seal());
    let sealed = if wants_seal { seal(transaction, keeper)? } else { None };
    let group = Group { now: transaction.now(), frontier: transaction.span().frontier().clone(), sealed };
    Ok(Sequenced { effects, group })
}

/// Appends a job's entries if its signatures may be logged, and gives the first one's index.
fn append(transaction: &mut Transaction<'_>, job: &Job, keeper: &dyn Keeper) -> Result<u64, Refusal> {
    if !job.entries().is_empty() && !keeper.takes_entries() {
        return Err(Refusal::ReadOnly);
    }
    for signature in job.signatures() {
        let signed = signature.created().unwrap_or(0);
        let now = transaction.now()?;
        if signed > now / 1000 || now - signed * 1000 > SIGNATURE_AGE_MILLIS {
            return Err(Refusal::StaleSignature);
        }
        if !keeper.vouches_for(signature) {
            return Err(Refusal::KeyChanged);
        }
    }
    if let Job::Token(token) = job
        && !keeper.allows_token(&token.signer, transaction.now()? / 1000)
    {
        return Err(Refusal::KeyChanged);
    }
    let requester = match job {
        Job::Append(batch) | Job::AppendAndSeal(batch) => batch.requester.as_ref(),
        Job::Token(token) => token.requester.as_ref(),
        _ => None,
    };
    transaction.append(job.entries(), requester)
}

/// Does what a job asks for beside its entries.
fn change(transaction: &mut Transaction<'_>, job: &Job, meter: &dyn Meter) -> store::Result<bool> {
    match job {
        Job::Checkpoint(checkpoint) => {
            let is_stored = transaction.checkpoint(checkpoint.size, &checkpoint.note)?;
            if !is_stored {
                // Another node or device has sealed more meanwhile.
                meter.discarded(1);
            }
            Ok(is_stored)
        }
        Job::Change(change) | Job::EventAndChange(_, change) => change(transaction),
        Job::Probe | Job::Append(_) | Job::AppendAndSeal(_) | Job::Token(_) | Job::Seal => Ok(false),
    }
}

/// Seals the whole log, if any of it is unsealed and that can be done under the lock.
fn seal(transaction: &mut Transaction<'_>, keeper: &dyn Keeper) -> store::Result<Option<Sealed>> {
    let frontier = transaction.span().frontier();
    let size = frontier.size();
    if size <= transaction.head().sealed {
        return Ok(None);
    }
    let Ok(now) = transaction.now() else { return Ok(None) };
    let Some(note) = keeper.seal(frontier, now / 1000) else { return Ok(None) };
    transaction.checkpoint(size, &note)?;
    Ok(Some(Sealed { note, span: transaction.span().clone() }))
}
