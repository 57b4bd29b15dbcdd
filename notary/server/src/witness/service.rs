//! The running witness.
//!
//! A request is first looked at with plain reads. That answers whatever changes nothing, so replays
//! do not reach the sequencer. The rest is decided again under the log's lock, in steps:
//!
//! | Step | A crash after it leaves |
//! |---|---|
//! | 1. The tree is committed | a size that the log learns from a 409, and can have signed |
//! | 2. The guard's mark is written | the same |
//! | 3. It is signed, and committed for monitors | cosignatures that only monitors see |

use super::decision::{Decision, Memory, Node, ensure_in_service};
use super::keys::Signer;
use super::metrics::COUNTS;
use super::offer::Offer;
use super::records::Shown;
use super::request::Request;
use super::{Fork, LogId, PublicKeys, Record, Refusal, Seen, Trouble, guard, standing};
use crate::authority::{self, Authority};
use parking_lot::Mutex;
use pgp_notary_log::store::{self, Store};
use pgp_notary_log::{self as log, Clock as _, Job, Transaction};
use std::collections::HashMap;
use std::sync::{Arc, LazyLock, mpsc};
use tokio::sync::Semaphore;

/// Requests that are looked at at once. Each has a thread, and a connection to the store.
const LOOKERS: usize = 4;

pub struct Witness {
    authority: Arc<Authority>,
    opened: Mutex<Option<Opened>>,
    lookers: Arc<Semaphore>,
    /// One permit for each log, so that its marks are written in order.
    turns: Mutex<HashMap<LogId, Arc<Semaphore>>>,
}

/// Keys that were found fit to sign.
#[derive(Clone)]
struct Opened {
    id: String,
    /// Of the store at that time. A restore raises it.
    generation: u64,
    signer: Arc<Signer>,
}

enum Look {
    Answered(String),
    NeedsLock(Arc<Offer>, Opened),
}

impl Witness {
    pub fn new(authority: Arc<Authority>) -> Arc<Self> {
        LazyLock::force(&COUNTS);
        let lookers = Arc::new(Semaphore::new(LOOKERS));
        Arc::new(Self { authority, opened: Mutex::default(), lookers, turns: Mutex::default() })
    }

    /// Gives the lines of the reply.
    pub async fn add_checkpoint(self: &Arc<Self>, body: &[u8]) -> Result<String, Refusal> {
        let deadline = self.authority.settings.deadline();
        let outcome = tokio::time::timeout(deadline, self.answer(body)).await;
        let outcome = outcome.unwrap_or(Err(log::Refusal::Late(deadline).into()));
        COUNTS.request(&outcome);
        outcome
    }

    /// The latest checkpoint that was cosigned for a log.
    pub async fn checkpoint(&self, log: LogId) -> Result<Option<String>, authority::Refusal> {
        let shown = self.authority.read(move |store| Shown::load(store, &log)).await?;
        Ok(shown.map(|shown| shown.to_note()))
    }

    async fn answer(self: &Arc<Self>, body: &[u8]) -> Result<String, Refusal> {
        let request = Request::parse(body).map_err(Refusal::Malformed)?;
        match self.off_thread(self.lookers.clone(), |this| this.look(request)).await? {
            Look::Answered(lines) => Ok(lines),
            Look::NeedsLock(offer, keys) => {
                let turn = self.turns.lock().entry(offer.log.clone()).or_insert(Arc::new(Semaphore::new(1))).clone();
                self.off_thread(turn, move |this| this.settle(&offer, &keys)).await
            }
        }
    }

    /// The permit is held until the work ends, even if the client has gone.
    async fn off_thread<T: Send + 'static>(
        self: &Arc<Self>,
        permits: Arc<Semaphore>,
        work: impl FnOnce(&Self) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let permit = permits.acquire_owned().await.map_err(|_| log::Refusal::Stopping)?;
        let this = self.clone();
        let working = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            work(&this)
        });
        working.await.map_err(|_| log::Refusal::Stopping)?
    }

    fn look(&self, request: Request) -> Result<Look, Refusal> {
        let Authority { log: ours, folder, clock, .. } = &*self.authority;
        let log = LogId::of(&request.note.checkpoint().origin);
        let mark = guard::read(folder, &log);
        let (memory, shown) = ours.read(|store| Ok((Memory::load(store, &log)?, Shown::load(store, &log)?)))?;
        let offer = Offer::verify(request, memory.listed.as_ref().ok_or(Refusal::UnknownLog)?)?;
        if self.authority.is_read_only() {
            return Err(log::Refusal::ReadOnly.into());
        }
        let keys = self.open(memory.keys.as_ref().ok_or(Trouble::NoKeys)?)?;

        // A stored tree can be visible and yet not durable, unless it has been signed.
        let is_signed = |seen: &Seen| shown.as_ref().is_some_and(|shown| shown.seen.is_same_tree(seen));
        let is_durable = memory.seen.as_ref().is_none_or(is_signed);
        match (memory.decide(&offer, &self.node(&keys, mark?), clock.now()), shown) {
            (Decision::Refuse(Refusal::Trouble(trouble)), _) => Err(self.heed(&keys.id, trouble)),
            (Decision::Refuse(refusal), _) if is_durable => Err(refusal),
            // This very checkpoint was signed in this very second.
            (Decision::Cosign(seen), Some(shown)) if seen == shown.seen => {
                Ok(Look::Answered(offer.reply(&shown.cosignatures)))
            }
            _ => Ok(Look::NeedsLock(Arc::new(offer), keys)),
        }
    }

    /// The caller has the log's turn.
    fn settle(&self, offer: &Arc<Offer>, keys: &Opened) -> Result<String, Refusal> {
        let folder = &self.authority.folder;
        let mark = guard::read(folder, &offer.log)?;
        let (node, offered) = (self.node(keys, mark.clone()), offer.clone());
        let seen = match self.commit(move |transaction| decide_and_store(transaction, &offered, &node))? {
            Decision::Cosign(seen) => seen,
            Decision::Refuse(Refusal::Trouble(trouble)) => return Err(self.heed(&keys.id, trouble)),
            Decision::Refuse(refusal) => return Err(refusal),
            Decision::RefuseAndKeep(refusal, fork) => {
                report(&fork);
                return Err(refusal);
            }
        };
        if !mark.is_some_and(|mark| mark.is_same_tree(&seen) && mark.by == seen.by) {
            guard::write(folder, &offer.log, &seen)?;
        }
        let cosignatures =
            keys.signer.cosign(&offer.request.note, seen.time).map_err(authority::Refusal::cannot_sign)?;
        let lines = offer.reply(&cosignatures);
        let (log, shown) = (offer.log.clone(), Shown { seen, cosignatures });
        self.commit(move |transaction| show(transaction.store, &log, &shown))??;
        Ok(lines)
    }

    /// The secrets of the keys in service. They are checked anew whenever the store may be another.
    fn open(&self, keys: &PublicKeys) -> Result<Opened, Refusal> {
        let Authority { log, folder, .. } = &*self.authority;
        let generation = log.released().generation;
        let mut opened = self.opened.lock();
        if let Some(opened) = opened.as_ref().filter(|opened| opened.id == keys.id() && opened.generation == generation)
        {
            return Ok(opened.clone());
        }
        match log.read(|store| standing::open(store, folder, keys))? {
            Ok(signer) => {
                Ok(opened.insert(Opened { id: keys.id().into(), generation, signer: Arc::new(signer) }).clone())
            }
            Err(trouble) => Err(self.heed(keys.id(), trouble)),
        }
    }

    /// Halts keys that may have forgotten, so that the nodes stop too whose guards show nothing.
    fn heed(&self, id: &str, trouble: Trouble) -> Refusal {
        let is_halted = |keys: Option<PublicKeys>| ensure_in_service(keys.as_ref(), id).is_err();
        if let Trouble::Forgetful(cause) = &trouble
            && !self.authority.log.read(PublicKeys::load).is_ok_and(is_halted)
        {
            tracing::error!("{trouble}");
            let (id, cause) = (id.to_string(), cause.clone());
            // If this fails, the next request finds the same trouble.
            let _ = self.commit(move |transaction| match PublicKeys::load(transaction.store)? {
                Some(keys) if keys.id() == id => {
                    PublicKeys { halted: Some(cause.clone()), ..keys }.save(transaction.store)
                }
                _ => Ok(()),
            });
        }
        trouble.into()
    }

    fn node(&self, keys: &Opened, mark: Option<Seen>) -> Node {
        // Two nodes can be off in opposite directions.
        let tolerance = 1 + (2 * u64::from(self.authority.settings.max_skew_ms)).div_ceil(1000);
        Node { keys: keys.id.clone(), mark, tolerance }
    }

    /// Does `work` under the log's lock, and gives its outcome only once that is durable.
    fn commit<T: Send + 'static>(
        &self,
        work: impl Fn(&mut Transaction<'_>) -> store::Result<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (sender, outcome) = mpsc::channel();
        let job = Job::Change(Box::new(move |transaction| Ok(sender.send(work(transaction)?).is_ok())));
        self.authority.log.commit_blocking(job)?;
        Ok(outcome.try_recv().map_err(|_| log::Refusal::Stopping)?)
    }
}

/// The check and the update, which no other node can come between.
fn decide_and_store(transaction: &mut Transaction<'_>, offer: &Offer, node: &Node) -> store::Result<Decision> {
    let mut memory = Memory::load(transaction.store, &offer.log)?;
    let decision = memory.decide(offer, node, transaction.now());
    match &decision {
        Decision::Cosign(seen) => {
            seen.save(transaction.store, &offer.log)?;
            if memory.forks.acquit(seen) {
                memory.forks.save(transaction.store, &offer.log)?;
            }
        }
        Decision::RefuseAndKeep(_, fork) => {
            memory.forks.0.push(Fork::clone(fork));
            memory.forks.save(transaction.store, &offer.log)?;
        }
        Decision::Refuse(_) => {}
    }
    Ok(decision)
}

/// Stores cosignatures for monitors, unless another node has stored later ones. Those of keys that
/// have gone meanwhile are refused.
fn show(store: &mut Store, log: &LogId, new: &Shown) -> store::Result<Result<(), Refusal>> {
    if let Err(refusal) = ensure_in_service(PublicKeys::load(store)?.as_ref(), &new.seen.by) {
        return Ok(Err(refusal));
    }
    let is_later =
        |Shown { seen, .. }: Shown| seen.by == new.seen.by && (seen.size, seen.time) > (new.seen.size, new.seen.time);
    if !Shown::load(store, log)?.is_some_and(is_later) {
        new.save(store, log)?;
    }
    Ok(Ok(()))
}

fn report(fork: &Fork) {
    COUNTS.fork(fork);
    let (origin, size) = (&fork.cosigned.origin, fork.refused_size);
    if fork.proven {
        tracing::error!("the log {origin} has forked at size {size}: `pgp-notary witness list` has the evidence");
    } else {
        tracing::warn!(
            "the log {origin} has a checkpoint of size {size} whose proof failed: see `pgp-notary witness list`"
        );
    }
}
