//! A witness that knows a larger or another tree. Its word alone stops nothing, or any witness could
//! stop the authority. A checkpoint that our own log key has signed, and that the log lacks, does.

use crate::authority::Authority;
use crate::cosigning::{Shown, Standings};
use crate::hold::{ALARM_EVENT, Hold, Known, Stop};
use pgp_notary_log::store::{self, Store};
use pgp_notary_log::{Job, Mark, Transaction};
use serde_json::{Value, json};
use std::fmt;

pub struct Alarm {
    pub witness: String,
    pub claim: Claim,
    pub shown: Option<Shown>,
}

#[derive(Clone, Copy)]
pub enum Claim {
    /// Of this size.
    LargerTree(u64),
    OtherTree,
}

impl Alarm {
    /// The details of its event, if it is only the witness's word.
    pub fn event(&self) -> Value {
        event(&self.witness, self.claim)
    }

    /// Holds the log if the witness has proof, and tells whether it has.
    pub fn stop_if_proven(&self, authority: &Authority, standings: &Standings) -> store::Result<bool> {
        let Some(shown) = &self.shown else { return Ok(false) };
        // So that a lying witness cannot make us take the log's lock again and again.
        if authority.log.read(|store| proven_by(shown, store))?.is_none() {
            return Ok(false);
        }
        // In a transaction of the sequencer's, other entries would be logged along with it.
        let done = authority.own_writer()?.transact(|transaction| self.stop(shown, transaction, standings))?;
        authority.log.submit(Job::Probe);
        Ok(done.value)
    }

    fn stop(&self, shown: &Shown, transaction: &mut Transaction<'_>, standings: &Standings) -> store::Result<bool> {
        let Some(claim) = proven_by(shown, transaction.store)? else { return Ok(false) };
        let (witness, size, root) = (&self.witness, shown.checkpoint.size, shown.checkpoint.root);
        let mut details = event(witness, claim);
        details["checkpoint"] = shown.note.clone().into();
        let stop = match claim {
            // An entry now would take the place of a lost one, which a mirror may yet bring back.
            Claim::LargerTree(_) => Stop {
                cause: format!(
                    "entries are lost: the log has {}, and the witness {witness} shows a checkpoint of {size} that this log's key signed; signing would fork the log, so run `pgp-notary log restore` with a later backup or a mirror, or go on with `pgp-notary init --succeed`",
                    transaction.head().frontier.size()
                ),
                event: Some(details),
            },
            Claim::OtherTree => Stop {
                cause: format!(
                    "the log has forked, or its key is stolen: the witness {witness} shows a checkpoint of {size} entries with another root, which this log's key signed; the way on is `pgp-notary init --succeed`, while `serve --read-only` keeps this log online"
                ),
                event: transaction.urgent_event(ALARM_EVENT, details.clone()).err().map(|_| details),
            },
        };
        let mut hold = Hold::place(transaction)?;
        hold.unmet.push(Known::new(Mark { size, root }, format!("the witness {witness}")));
        hold.stop = Some(stop);
        hold.save(transaction.store)?;
        standings.save(transaction.store)?;
        Ok(true)
    }
}

/// What a checkpoint of ours proves, if the log does not have it.
fn proven_by(Shown { checkpoint, .. }: &Shown, store: &mut Store) -> store::Result<Option<Claim>> {
    if checkpoint.size > store.head()?.frontier.size() {
        return Ok(Some(Claim::LargerTree(checkpoint.size)));
    }
    Ok((store.frontier_at(checkpoint.size)?.root() != checkpoint.root).then_some(Claim::OtherTree))
}

fn event(witness: &str, claim: Claim) -> Value {
    match claim {
        Claim::LargerTree(size) => json!({"witness": witness, "knows": "larger-tree", "size": size}),
        Claim::OtherTree => json!({"witness": witness, "knows": "other-tree"}),
    }
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.claim {
            Claim::LargerTree(size) => write!(f, "it says that it has cosigned {size} entries, more than the log has")?,
            Claim::OtherTree => write!(f, "it says that the log does not fit the tree that it has cosigned")?,
        }
        write!(
            f,
            ", but shows no proof: ask its operator for the checkpoint, and if it is ours, stop the server and run `pgp-notary log restore --check`"
        )
    }
}
