//! Which of a cluster's nodes submits checkpoints. Two at once would only cost the witnesses some
//! requests, so the lease may rest on the nodes' clocks.

use crate::authority::Authority;
use crate::random;
use anyhow::Result;
use pgp_notary_log::{Job, Transaction, store};
use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant};

const NAME: &str = "submitter";
const TERM_MILLIS: u64 = 5000;
/// The holder asks again after this, and the others try as often.
const RENEWAL: Duration = Duration::from_millis(1500);

pub struct Lease {
    node: String,
    asked: Option<Instant>,
    is_ours: bool,
}

#[derive(Deserialize, Serialize)]
struct Stored {
    node: String,
    /// In Unix milliseconds.
    until: u64,
}

impl Lease {
    pub fn new() -> Result<Self> {
        Ok(Self { node: hex::encode(random::octets::<16>()?), asked: None, is_ours: false })
    }

    /// Whether this node may submit now. With SQLite, the folder's lock has seen to it.
    pub fn keep(&mut self, authority: &Authority) -> bool {
        if !authority.shares_log {
            return true;
        }
        if self.asked.is_none_or(|asked| asked.elapsed() >= RENEWAL) {
            let node = self.node.clone();
            let taken = authority.log.commit_blocking(Job::Change(Box::new(move |log| take(log, &node))));
            self.is_ours = taken.is_ok_and(|taken| taken.changed());
            self.asked = Some(Instant::now());
        }
        self.is_ours
    }

    /// So that another node need not wait for the term's end.
    pub fn give_up(self, authority: &Authority) {
        if self.is_ours {
            authority.log.submit(Job::Change(Box::new(move |transaction| {
                let is_ours = transaction.store.get::<Stored>(NAME)?.is_some_and(|stored| stored.node == self.node);
                Ok(is_ours && transaction.store.remove(NAME)?)
            })));
        }
    }
}

fn take(transaction: &mut Transaction<'_>, node: &str) -> store::Result<bool> {
    let Ok(now) = transaction.now() else { return Ok(false) };
    // A term that ends far ahead is from a wrong clock, and would stop all submitting until then.
    let is_running = |stored: &Stored| (now..now + 3 * TERM_MILLIS).contains(&stored.until);
    if transaction.store.get::<Stored>(NAME)?.is_some_and(|stored| stored.node != node && is_running(&stored)) {
        return Ok(false);
    }
    transaction.store.put(NAME, &serde_json::json!(Stored { node: node.into(), until: now + TERM_MILLIS }), 0)?;
    Ok(true)
}
