//! The queue that all hardware keys of one duty take their work from, and what is known of each.

use super::Refusal;
use super::duty::Duty;
use crate::settings::Settings;
use parking_lot::{Condvar, Mutex};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// After this long, another device may make a seal that one took and did not finish.
const SEAL_PATIENCE: Duration = Duration::from_secs(3);

pub struct Task<D: Duty> {
    pub order: D,
    pub requester: Option<Arc<str>>,
    /// Closed when the client has gone or its deadline has passed.
    pub reply: oneshot::Sender<Result<D::Evidence, Refusal>>,
}

impl<D: Duty> Task<D> {
    pub fn refuse(self, refusal: Refusal) {
        let _ = self.reply.send(Err(refusal));
    }
}

pub enum Work<D: Duty> {
    Sign(Box<Task<D>>),
    Seal,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct WorkerId {
    /// The key's fingerprint.
    pub key: String,
    /// Which of its device's sessions.
    pub session: u32,
}

/// What a worker says of itself. Each refusal is why it cannot sign.
#[derive(Clone)]
pub enum State {
    /// It has come to no result yet.
    Starting(Refusal),
    Ready,
    /// The device has another key than the certificate says.
    WrongKey(Refusal),
    Unable(Refusal),
}

impl State {
    pub fn fault(&self) -> Option<&Refusal> {
        match self {
            Self::Ready => None,
            Self::Starting(fault) | Self::WrongKey(fault) | Self::Unable(fault) => Some(fault),
        }
    }
}

struct Standing {
    state: State,
    /// When it was last seen not to be stuck in a call to its device.
    heard: Instant,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Urgency {
    /// A client waits for the seal.
    Awaited,
    Routine,
}

/// What a worker can take.
pub struct Ability {
    pub has_budget: bool,
    /// The least time between seals.
    pub seal_interval: Duration,
    /// Until then it makes no seal, so that seals take at most half of its time.
    pub rests_until: Instant,
}

pub struct Queue<D: Duty> {
    board: Mutex<Board<D>>,
    wake: Condvar,
    length: usize,
    deadline: Duration,
}

struct Board<D: Duty> {
    tasks: VecDeque<Task<D>>,
    workers: BTreeMap<WorkerId, Standing>,
    /// The size that a seal is wanted for, and the size that a client waits for.
    wanted: u64,
    awaited: u64,
    /// The size that the last seal to be taken will cover, and when it was taken.
    covered: u64,
    taken: Option<Instant>,
}

impl<D: Duty> Board<D> {
    /// When a worker may begin a seal for the first `wanted` entries.
    fn seal_due(&self, wanted: u64, ability: &Ability, now: Instant) -> Instant {
        let Some(taken) = self.taken else { return now.max(ability.rests_until) };
        let is_being_made = wanted <= self.covered;
        let pause = if is_being_made { SEAL_PATIENCE.max(ability.seal_interval) } else { ability.seal_interval };
        (taken + pause).max(ability.rests_until)
    }
}

impl<D: Duty> Queue<D> {
    pub fn new(settings: &Settings) -> Self {
        let board =
            Board { tasks: VecDeque::new(), workers: BTreeMap::new(), wanted: 0, awaited: 0, covered: 0, taken: None };
        Self {
            board: Mutex::new(board),
            wake: Condvar::new(),
            length: settings.queue_length.get() as usize,
            deadline: settings.deadline(),
        }
    }

    pub fn push(&self, task: Task<D>) -> Result<(), Refusal> {
        let mut board = self.board.lock();
        self.ready(&board, None)?;
        if board.tasks.len() >= self.length {
            board.tasks.retain(|task| !task.reply.is_closed());
        }
        if board.tasks.len() >= self.length {
            return Err(Refusal::QueueFull(self.length));
        }
        board.tasks.push_back(task);
        self.wake.notify_all();
        Ok(())
    }

    /// Gives a task that one device failed to the others.
    pub fn put_back(&self, task: Task<D>) {
        self.board.lock().tasks.push_front(task);
        self.wake.notify_all();
    }

    pub fn want_seal(&self, size: u64, urgency: Urgency) {
        let mut board = self.board.lock();
        board.wanted = board.wanted.max(size);
        if urgency == Urgency::Awaited {
            board.awaited = board.awaited.max(size);
        }
        self.wake.notify_all();
    }

    /// Records what the seal that is being made will cover; 0 if it failed.
    pub fn seal_covers(&self, size: u64) {
        self.board.lock().covered = size;
        self.wake.notify_all();
    }

    /// Waits until `until` for work. Seals go first. One that a client waits for is made even
    /// when the budget is spent, since its entries were logged before it was.
    pub fn next(&self, ability: &Ability, sealed: impl Fn() -> u64, until: Instant) -> Option<Work<D>> {
        let mut board = self.board.lock();
        loop {
            let now = Instant::now();
            let wanted = if ability.has_budget { board.wanted } else { board.awaited };
            let due = if wanted > sealed() { Some(board.seal_due(wanted, ability, now)) } else { None };
            if due.is_some_and(|due| due <= now) {
                board.covered = wanted;
                board.taken = Some(now);
                return Some(Work::Seal);
            }
            while ability.has_budget
                && let Some(task) = board.tasks.pop_front()
            {
                if !task.reply.is_closed() {
                    return Some(Work::Sign(Box::new(task)));
                }
            }
            if now >= until {
                return None;
            }
            self.wake.wait_until(&mut board, due.map_or(until, |due| due.min(until)));
        }
    }

    /// Records a worker's state, and gives the one before.
    pub fn report(&self, id: &WorkerId, state: State) -> Option<State> {
        let mut board = self.board.lock();
        let before = board.workers.insert(id.clone(), Standing { state, heard: Instant::now() });
        self.refuse_if_unable(&mut board);
        before.map(|before| before.state)
    }

    /// Records a worker's end.
    pub fn leave(&self, id: &WorkerId) {
        let mut board = self.board.lock();
        board.workers.remove(id);
        self.refuse_if_unable(&mut board);
    }

    /// Fails, with the causes, unless a device can sign: any, or that of one key.
    pub fn readiness(&self, key: Option<&str>) -> Result<(), Refusal> {
        self.ready(&self.board.lock(), key)
    }

    pub fn states(&self) -> Vec<State> {
        self.board.lock().workers.values().map(|standing| standing.state.clone()).collect()
    }

    pub fn depth(&self) -> usize {
        self.board.lock().tasks.len()
    }

    /// When no worker is left to sign, those who wait are told at once.
    fn refuse_if_unable(&self, board: &mut Board<D>) {
        if let Err(refusal) = self.ready(board, None) {
            for task in board.tasks.drain(..) {
                task.refuse(refusal.clone());
            }
        }
    }

    fn ready(&self, board: &Board<D>, key: Option<&str>) -> Result<(), Refusal> {
        let patience = self.deadline.max(Duration::from_secs(1));
        let mut faults = Vec::new();
        for (id, standing) in &board.workers {
            if key.is_some_and(|key| key != id.key) {
                continue;
            }
            let fault = if standing.heard.elapsed() > patience {
                Refusal::Hangs { key: id.key.clone() }
            } else if let Some(fault) = standing.state.fault() {
                fault.clone()
            } else {
                return Ok(());
            };
            if !faults.contains(&fault) {
                faults.push(fault);
            }
        }
        Err(match &faults[..] {
            [] => Refusal::NoDeviceYet,
            [only] => only.clone(),
            // It tells the client when to come back.
            [first @ Refusal::Budget { .. }, ..] => first.clone(),
            _ => Refusal::Several(faults),
        })
    }
}
