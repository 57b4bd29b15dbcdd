//! The log of a running authority: one sequencer that writes, and a pool of readers.

pub mod audit;
pub mod copy;
pub mod migrate;
pub mod query;
mod released;
pub mod report;
mod sequencer;
#[cfg(test)]
mod tests;
mod writer;

pub use released::Released;
pub use sequencer::{Committed, Job, Keeper, Reply};
pub use writer::{Entry, Transaction, Writer};

use crate::store::{self, Head, Location, Store};
use parking_lot::Mutex;
use sequencer::{Message, Shared};
use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::Duration;
use tokio::sync::{oneshot, watch};

/// How long a reader waits to learn that what others wrote is durable.
const READERS_PATIENCE: Duration = Duration::from_secs(2);

/// Why the authority will not sign or log now.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Clock(String),
    #[error("{0}")]
    Key(String),
    /// The key was retired between the signature and its entry.
    #[error("the signing key has just changed: try again")]
    KeyChanged,
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("{0}")]
    Busy(String),
    /// The budget, and the Unix second at which some of it is back.
    #[error("the card's budget of {0} signatures an hour (signatures_per_hour) is spent")]
    Budget(u32, u64),
}

impl Refusal {
    pub fn stopping() -> Self {
        Self::Busy("the server is stopping".into())
    }

    pub fn late(waited_for: &str, deadline: Duration) -> Self {
        Self::Busy(format!(
            "{waited_for} did not answer within the deadline of {} ms (deadline_ms)",
            deadline.as_millis()
        ))
    }
}

pub struct Log {
    location: Location,
    shared: Arc<Shared>,
    sender: mpsc::Sender<Message>,
    thread: Mutex<Option<JoinHandle<()>>>,
    readers: Mutex<Vec<Store>>,
    most_pending: usize,
    deadline: Duration,
}

impl Log {
    /// Starts the sequencer. `head` is the outcome of the writer's last transaction.
    pub fn start(
        writer: Writer,
        head: Head,
        keeper: Arc<dyn Keeper>,
        settings: &crate::settings::Settings,
    ) -> std::io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        let (location, shared) = (writer.location().clone(), Arc::new(Shared::new(head)));
        let sequencer = sequencer::Sequencer { writer, keeper, shared: shared.clone() };
        let thread = std::thread::Builder::new().name("sequencer".into()).spawn(move || sequencer.run(&receiver))?;
        Ok(Self {
            location,
            shared,
            sender,
            thread: Mutex::new(Some(thread)),
            readers: Mutex::default(),
            most_pending: settings.max_pending_entries.get() as usize,
            deadline: settings.deadline(),
        })
    }

    /// Fails while too many entries wait. Ask before signing, so that no signature is wasted.
    pub fn admit(&self) -> Result<(), Refusal> {
        if self.pending() >= self.most_pending {
            return Err(Refusal::Busy(format!(
                "the limit of {} entries waiting for the log (max_pending_entries) is reached",
                self.most_pending
            )));
        }
        Ok(())
    }

    pub fn submit(&self, job: Job, reply: Reply) {
        self.shared.pending.fetch_add(job.weight(), Ordering::Relaxed);
        if let Err(mpsc::SendError(Message::Job(_, reply))) = self.sender.send(Message::Job(job, reply)) {
            reply(Err(Refusal::stopping()));
        }
    }

    pub async fn commit(&self, job: Job) -> Result<Committed, Refusal> {
        let (sender, receiver) = oneshot::channel();
        self.submit(job, Box::new(|outcome| drop(sender.send(outcome))));
        match tokio::time::timeout(self.deadline, receiver).await {
            Ok(outcome) => outcome.unwrap_or_else(|_| Err(Refusal::stopping())),
            Err(_) => Err(Refusal::late("the log's database", self.deadline)),
        }
    }

    pub fn commit_blocking(&self, job: Job) -> Result<Committed, Refusal> {
        self.commit_within(job, self.deadline)
    }

    /// The log as far as it is known to be durable. Nothing beyond it may be shown.
    pub fn released(&self) -> Head {
        self.shared.released.borrow().clone()
    }

    pub fn watch(&self) -> watch::Receiver<Head> {
        self.shared.released.subscribe()
    }

    pub fn pending(&self) -> usize {
        self.shared.pending.load(Ordering::Relaxed)
    }

    /// Why the last commit failed, or that this one is overdue.
    pub fn trouble(&self) -> Option<Refusal> {
        let health = self.shared.health.lock();
        let overdue = health.busy_since.is_some_and(|since| since.elapsed() > self.deadline);
        health
            .failure
            .clone()
            .map(Refusal::Store)
            .or(overdue.then(|| Refusal::late("the log's database", self.deadline)))
    }

    /// Reads with a connection from the pool. It blocks.
    pub fn read<T>(&self, mut read: impl FnMut(&mut Store) -> store::Result<T>) -> store::Result<T> {
        let pooled = self.readers.lock().pop();
        // A pooled connection can have died with its server, which a new one shows.
        let tried = pooled.map(|mut store| read(&mut store).map(|value| (value, store)));
        let (value, store) = match tried {
            None | Some(Err(store::Error::Failed(_))) => {
                Store::open(&self.location).and_then(|mut store| Ok((read(&mut store)?, store)))?
            }
            Some(other) => other?,
        };
        self.readers.lock().push(store);
        Ok(value)
    }

    /// Like [`Self::released`], but with what commands and other nodes have written. Their
    /// commits can be visible and yet not durable, until a commit of ours has followed. It blocks.
    pub fn catch_up(&self) -> store::Result<Head> {
        let marks = |head: &Head| (head.frontier.size(), head.sealed, head.generation, head.closed);
        let known = marks(&self.released());
        let stored = marks(&self.read(Store::head)?);
        let stuck = self.shared.health.lock().busy_since.is_some_and(|since| since.elapsed() > READERS_PATIENCE);
        if stored != known && stored != marks(&self.released()) && !stuck {
            // Reads go on while writes fail.
            let _ = self.commit_within(Job::default(), READERS_PATIENCE);
        }
        Ok(self.released())
    }

    /// Commits what waits, and ends the sequencer.
    pub fn stop(&self) {
        let _ = self.sender.send(Message::Stop);
        self.readers.lock().clear();
        crate::authority::join_within(self.thread.lock().take(), self.deadline);
    }

    fn commit_within(&self, job: Job, patience: Duration) -> Result<Committed, Refusal> {
        let (sender, receiver) = mpsc::channel();
        self.submit(job, Box::new(move |outcome| drop(sender.send(outcome))));
        receiver.recv_timeout(patience).unwrap_or_else(|_| Err(Refusal::late("the log's database", patience)))
    }
}
