//! The log of a running authority: one sequencer that writes, and a pool of readers.

use crate::sequencer::{Message, Sequencer, Shared, Submitted};
use crate::store::{self, Head, Location, Store};
use crate::{Committed, ForToken, Job, Keeper, Meter, NamedValue, Refusal, Reply, Serial, Writer};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use tokio::sync::{oneshot, watch};

/// How long a reader waits to learn that what others wrote is durable.
const READERS_PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub struct Limits {
    /// The entries that may wait for the sequencer.
    pub most_pending: usize,
    /// How long a commit is waited for.
    pub deadline: Duration,
}

pub struct Log {
    location: Location,
    limits: Limits,
    shared: Arc<Shared>,
    sender: mpsc::Sender<Message>,
    thread: Mutex<Option<JoinHandle<()>>>,
    readers: Mutex<Vec<Store>>,
}

impl Log {
    /// Starts the sequencer. `head` is the outcome of the writer's last transaction.
    pub fn start(
        writer: Writer,
        head: Head,
        keeper: Arc<dyn Keeper>,
        meter: Arc<dyn Meter>,
        limits: Limits,
    ) -> std::io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        let location = writer.location().clone();
        let shared = Arc::new(Shared {
            released: watch::Sender::new(head),
            pending: AtomicUsize::new(0),
            health: Mutex::default(),
        });
        let sequencer = Sequencer { writer, keeper, meter, shared: shared.clone() };
        let thread = thread::Builder::new().name("sequencer".into()).spawn(move || sequencer.run(&receiver))?;
        Ok(Self { location, limits, shared, sender, thread: Mutex::new(Some(thread)), readers: Mutex::default() })
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Fails while too many entries wait. Ask before signing, so that no signature is wasted.
    pub fn admit(&self) -> Result<(), Refusal> {
        if self.pending() >= self.limits.most_pending {
            return Err(Refusal::Backlog(self.limits.most_pending));
        }
        Ok(())
    }

    /// Hands over a job whose outcome nobody waits for.
    pub fn submit(&self, job: Job) {
        self.submit_with(job, None, Box::new(drop));
    }

    /// Hands over a job. `value` is stored in its transaction, even if the job is refused.
    pub fn submit_with(&self, job: Job, value: Option<NamedValue>, reply: Reply) {
        self.shared.pending.fetch_add(job.weight(), Ordering::Relaxed);
        let sent = self.sender.send(Message::Job(Submitted { job, value, reply }));
        if let Err(mpsc::SendError(Message::Job(Submitted { reply, .. }))) = sent {
            reply(Err(Refusal::Stopping));
        }
    }

    pub async fn commit(&self, job: Job) -> Result<Committed, Refusal> {
        let (sender, receiver) = oneshot::channel();
        self.submit_with(job, None, Box::new(|outcome| drop(sender.send(outcome))));
        match tokio::time::timeout(self.limits.deadline, receiver).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(Refusal::Stopping),
            Err(_) => Err(Refusal::Late(self.limits.deadline)),
        }
    }

    pub fn commit_blocking(&self, job: Job) -> Result<Committed, Refusal> {
        self.commit_within(job, self.limits.deadline)
    }

    pub async fn commit_for_token(&self, entry: ForToken) -> Result<Serial, Refusal> {
        Serial::of(&self.commit(Job::Token(entry)).await?)
    }

    pub fn commit_for_token_blocking(&self, entry: ForToken) -> Result<Serial, Refusal> {
        Serial::of(&self.commit_blocking(Job::Token(entry))?)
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
        if let Some(error) = &health.failure {
            return Some(Refusal::Store(error.clone()));
        }
        let is_overdue = health.busy_since.is_some_and(|since| since.elapsed() > self.limits.deadline);
        is_overdue.then_some(Refusal::Late(self.limits.deadline))
    }

    /// Reads with a connection from the pool. It blocks.
    pub fn read<T>(&self, mut read: impl FnMut(&mut Store) -> store::Result<T>) -> store::Result<T> {
        let pooled = self.readers.lock().pop();
        if let Some(mut store) = pooled {
            match read(&mut store) {
                Ok(value) => {
                    self.readers.lock().push(store);
                    return Ok(value);
                }
                // A pooled connection can have died with its server, which a new one shows.
                Err(store::Error::Failed(_)) => {}
                Err(error) => return Err(error),
            }
        }
        let mut store = Store::open(&self.location)?;
        let value = read(&mut store)?;
        self.readers.lock().push(store);
        Ok(value)
    }

    /// Like [`Self::released`], but with what commands and other nodes have written. Their
    /// commits can be visible and yet not durable, until a commit of ours has followed. It blocks.
    pub fn catch_up(&self) -> store::Result<Head> {
        let before = self.released();
        let stored = self.read(Store::head)?;
        let is_stuck = self.shared.health.lock().busy_since.is_some_and(|since| since.elapsed() > READERS_PATIENCE);
        if !is_same(&stored, &before) && !is_same(&stored, &self.released()) && !is_stuck {
            // Reads go on while writes fail.
            let _ = self.commit_within(Job::Probe, READERS_PATIENCE);
        }
        Ok(self.released())
    }

    /// Commits what waits, and ends the sequencer.
    pub fn stop(&self) {
        let _ = self.sender.send(Message::Stop);
        self.readers.lock().clear();
        join_within(self.thread.lock().take(), self.limits.deadline);
    }

    fn commit_within(&self, job: Job, patience: Duration) -> Result<Committed, Refusal> {
        let (sender, receiver) = mpsc::channel();
        self.submit_with(job, None, Box::new(move |outcome| drop(sender.send(outcome))));
        receiver.recv_timeout(patience).unwrap_or(Err(Refusal::Late(patience)))
    }
}

/// Whether a reader would show the same for both.
fn is_same(a: &Head, b: &Head) -> bool {
    a.frontier.size() == b.frontier.size()
        && a.sealed == b.sealed
        && a.generation == b.generation
        && a.closed == b.closed
}

/// Waits for threads, but not for ever: one can be stuck in a device or a database.
pub fn join_within(threads: impl IntoIterator<Item = JoinHandle<()>>, patience: Duration) {
    let until = Instant::now() + patience;
    for thread in threads {
        while !thread.is_finished() && Instant::now() < until {
            thread::sleep(Duration::from_millis(2));
        }
    }
}
