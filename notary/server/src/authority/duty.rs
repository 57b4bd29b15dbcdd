//! The two things that a device's key can be for. Each has its own queue and its own list of keys,
//! and a worker has one duty for life, so no key signs for both protocols.

use super::queue::{Queue, Task};
use super::worker::Worker;
use super::{Authority, Order, Refusal};
use crate::keys::{KeySet, Local};
use crate::rfc3161::Request;
use anyhow::Result;
use pgp_notary_card::{Token, TokenSigner};
use pgp_notary_log::{Batch, Clock as _, Committed, ForToken, Job};

/// What a device is asked to sign.
pub trait Duty: Sized + Send + 'static {
    type Evidence: Send;

    fn queue(authority: &Authority) -> &Queue<Self>;

    /// Fails, with the cause, unless it could be logged and signed now.
    fn readiness(authority: &Authority) -> Result<(), Refusal>;

    /// This node's keys that may sign it in this second.
    fn keys(set: &KeySet, second: u64) -> impl Iterator<Item = &Local>;

    /// Answers the task, or puts it back. An error ends the connection to the device.
    fn sign(worker: &mut Worker<Self>, device: &mut dyn Token, task: Task<Self>) -> Result<()>;

    fn seal(worker: &mut Worker<Self>, device: &mut dyn Token) -> Result<()>;
}

/// An OpenPGP signature is made first, since its entry holds it.
impl Duty for Order {
    type Evidence = Committed;

    fn queue(authority: &Authority) -> &Queue<Self> {
        &authority.queue
    }

    fn readiness(authority: &Authority) -> Result<(), Refusal> {
        authority.readiness()
    }

    fn keys(set: &KeySet, second: u64) -> impl Iterator<Item = &Local> {
        set.valid(second)
    }

    fn sign(worker: &mut Worker<Self>, device: &mut dyn Token, task: Task<Self>) -> Result<()> {
        let second = match second_for(worker, &task.order) {
            Ok(second) => second,
            Err(refusal) => {
                task.refuse(refusal);
                return Ok(());
            }
        };
        let signed = task.order.sign(&mut TokenSigner::new(device, &worker.public), second);
        worker.books.record(&signed, second);
        match signed {
            Ok(entry) => {
                let job = Job::Append(Batch { entries: vec![entry], requester: task.requester });
                worker.books.submit(job, Box::new(|outcome| drop(task.reply.send(outcome.map_err(Refusal::from)))))
            }
            Err(error) => {
                worker.authority.queue.put_back(task);
                Err(error)
            }
        }
    }

    fn seal(worker: &mut Worker<Self>, device: &mut dyn Token) -> Result<()> {
        let Authority { log, queue, keys, .. } = &*worker.authority;
        // After a fault of the log or the clock, the seal is due again after a pause.
        let Ok(probe) = log.commit_blocking(Job::Probe) else { return Ok(()) };
        let Ok(second) = probe.second() else { return Ok(()) };
        let frontier = probe.frontier();
        if frontier.size() <= log.released().sealed {
            return Ok(());
        }
        queue.seal_covers(frontier.size());
        let sealed = keys.log_key.seal(frontier, &mut TokenSigner::new(device, &worker.public), second);
        worker.books.record(&sealed, second);
        worker.books.submit(Job::Checkpoint(sealed?), Box::new(drop))
    }
}

/// The clock is read only now, after the wait in the queue.
fn second_for(worker: &Worker<Order>, order: &Order) -> Result<u64, Refusal> {
    let millis = worker.authority.clock.now()?;
    if !order.suits(&worker.public) {
        return Err(Refusal::KEY_CHANGED);
    }
    Ok(millis / 1000)
}

/// A token is logged first, since it holds its entry's index.
impl Duty for Request {
    type Evidence = Vec<u8>;

    fn queue(authority: &Authority) -> &Queue<Self> {
        &authority.token_queue
    }

    fn readiness(authority: &Authority) -> Result<(), Refusal> {
        authority.token_readiness()
    }

    fn keys(set: &KeySet, second: u64) -> impl Iterator<Item = &Local> {
        set.tokens.valid(second).map(|local| &local.key)
    }

    fn sign(worker: &mut Worker<Self>, device: &mut dyn Token, task: Task<Self>) -> Result<()> {
        let Authority { log, token_queue, keys, terms, .. } = &*worker.authority;
        // So that a device that has just gone leaves no entry.
        if let Err(error) = device.counter() {
            token_queue.put_back(task);
            return Err(error.into());
        }
        let Some(local) = keys.current().tokens.find(&worker.id.key).cloned() else {
            task.refuse(Refusal::KEY_CHANGED);
            return Ok(());
        };
        let entry = ForToken::new(&task.order.digest, local.certificate_id.clone(), task.requester.clone());
        let serial = match log.commit_for_token_blocking(entry) {
            Ok(serial) => serial,
            Err(refusal) => {
                task.refuse(refusal.into());
                return Ok(());
            }
        };
        let second = serial.second();
        let signed = local.grant(&mut TokenSigner::new(device, &worker.public), terms, &task.order, serial);
        worker.books.record(&signed, second);
        match signed {
            Ok(token) => worker.books.store_then(|stored| drop(task.reply.send(stored.map(|()| token)))),
            // Its entry stays without a token. Another device will log one of its own.
            Err(error) => {
                token_queue.put_back(task);
                Err(error)
            }
        }
    }

    /// Nothing asks this queue for a seal, and a token key must never make one.
    fn seal(_: &mut Worker<Self>, _: &mut dyn Token) -> Result<()> {
        Ok(())
    }
}
