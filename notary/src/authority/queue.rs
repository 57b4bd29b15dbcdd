//! The queue that all hardware keys take their work from, and what is known of each.

use super::Refusal;
use super::order::Order;
use crate::settings::Settings;
use parking_lot::{Condvar, Mutex};
use pgp_notary_log::Committed;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::oneshot;

/// After this long, another device may make a seal that one took and did not finish.
const SEAL_PATIENCE: Duration = Duration::from_secs(3);

pub struct Task {
    pub order: Order,
    pub requester: Option<Arc<str>>,
    /// Closed when the client has gone or its deadline has passed.
    pub reply: oneshot::Sender<Result<Committed, Refusal>>,
}

pub enum Work {
    Sign(Box<Task>),
    Seal,
}

/// A key's fingerprint, and which of its device's sessions.
pub type WorkerId = (String, u32);

#[derive(Clone)]
pub struct Standing {
    /// Why it cannot sign.
    pub fault: Option<Refusal>,
    /// Whether the device has another key than the certificate says.
    pub mismatch: bool,
    /// Whether it has come to any result since it started.
    pub settled: bool,
    /// When it was last seen not to be stuck in a call to its device.
    pub heard: Instant,
}

/// What a worker can take.
pub struct Ability {
    pub has_budget: bool,
    /// The least time between seals.
    pub seal_interval: Duration,
    /// Until then it makes no seal, so that seals take at most half of its time.
    pub rests_until: Instant,
}

pub struct Queue {
    state: Mutex<State>,
    wake: Condvar,
    length: usize,
    deadline: Duration,
}

#[derive(Default)]
struct State {
    tasks: VecDeque<Task>,
    workers: BTreeMap<WorkerId, Standing>,
    /// The size that a seal is wanted for, and the size that a client waits for.
    wanted: u64,
    awaited: u64,
    /// The size that the last seal to be taken will cover, and when it was taken.
    covered: u64,
    taken: Option<Instant>,
}

impl Queue {
    pub fn new(settings: &Settings) -> Self {
        Self {
            state: Mutex::default(),
            wake: Condvar::new(),
            length: settings.queue_length.get() as usize,
            deadline: settings.deadline(),
        }
    }

    pub fn push(&self, task: Task) -> Result<(), Refusal> {
        let mut state = self.state.lock();
        self.ready(&state, None)?;
        if state.tasks.len() >= self.length {
            state.tasks.retain(|task| !task.reply.is_closed());
        }
        if state.tasks.len() >= self.length {
            return Err(Refusal::QueueFull(self.length));
        }
        state.tasks.push_back(task);
        self.wake.notify_all();
        Ok(())
    }

    /// Gives a task that one device failed to the others.
    pub fn put_back(&self, task: Task) {
        self.state.lock().tasks.push_front(task);
        self.wake.notify_all();
    }

    pub fn want_seal(&self, size: u64, awaited: bool) {
        let mut state = self.state.lock();
        state.wanted = state.wanted.max(size);
        state.awaited = state.awaited.max(if awaited { size } else { 0 });
        self.wake.notify_all();
    }

    /// Records what the seal that is being made will cover; 0 if it failed.
    pub fn seal_covers(&self, size: u64) {
        self.state.lock().covered = size;
        self.wake.notify_all();
    }

    /// Waits until `until` for work. Seals go first. One that a client waits for is made even
    /// when the budget is spent, since its entries were logged before it was.
    pub fn next(&self, ability: &Ability, sealed: impl Fn() -> u64, until: Instant) -> Option<Work> {
        let mut state = self.state.lock();
        loop {
            let now = Instant::now();
            let wanted = if ability.has_budget { state.wanted } else { state.awaited };
            let pause =
                if wanted > state.covered { ability.seal_interval } else { SEAL_PATIENCE.max(ability.seal_interval) };
            let due =
                (wanted > sealed()).then(|| state.taken.map_or(now, |taken| taken + pause).max(ability.rests_until));
            if due.is_some_and(|due| due <= now) {
                (state.covered, state.taken) = (wanted, Some(now));
                return Some(Work::Seal);
            }
            while ability.has_budget
                && let Some(task) = state.tasks.pop_front()
            {
                if !task.reply.is_closed() {
                    return Some(Work::Sign(Box::new(task)));
                }
            }
            if now >= until {
                return None;
            }
            self.wake.wait_until(&mut state, due.map_or(until, |due| due.min(until)));
        }
    }

    /// Records a worker's standing, or with none its end. When no worker is left to sign, those
    /// who wait are told at once. Gives the standing before.
    pub fn report(&self, id: &WorkerId, standing: Option<Standing>) -> Option<Standing> {
        let mut state = self.state.lock();
        let before = match standing {
            Some(standing) => state.workers.insert(id.clone(), standing),
            None => state.workers.remove(id),
        };
        if let Err(refusal) = self.ready(&state, None) {
            state.tasks.drain(..).for_each(|task| drop(task.reply.send(Err(refusal.clone()))));
        }
        before
    }

    /// Fails, with the causes, unless a device can sign: any, or that of one key.
    pub fn readiness(&self, key: Option<&str>) -> Result<(), Refusal> {
        self.ready(&self.state.lock(), key)
    }

    pub fn standings(&self) -> Vec<Standing> {
        self.state.lock().workers.values().cloned().collect()
    }

    pub fn depth(&self) -> usize {
        self.state.lock().tasks.len()
    }

    fn ready(&self, state: &State, key: Option<&str>) -> Result<(), Refusal> {
        let mut faults = Vec::new();
        for ((fingerprint, _), standing) in
            state.workers.iter().filter(|((other, _), _)| key.is_none_or(|key| key == other))
        {
            let hangs = (standing.heard.elapsed() > self.deadline.max(Duration::from_secs(1)))
                .then(|| Refusal::Hangs { key: fingerprint.clone() });
            match hangs.or_else(|| standing.fault.clone()) {
                None => return Ok(()),
                Some(fault) if !faults.contains(&fault) => faults.push(fault),
                Some(_) => {}
            }
        }
        Err(match &faults[..] {
            [] => Refusal::NoDeviceYet,
            [first @ Refusal::Budget { .. }, ..] | [first] => first.clone(),
            _ => Refusal::Several(faults),
        })
    }
}
