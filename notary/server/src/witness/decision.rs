//! What an offer gets, given what is remembered of its log. Nothing is written here.

use super::offer::Offer;
use super::{Fork, Forks, Listed, LogId, PublicKeys, Record, Refusal, Seen, Trouble, guard};
use crate::authority;
use pgp_notary_log::Doubt;
use pgp_notary_log::store::{self, Store};
use tsa_core::log::tree::{Frontier, verify_consistency};
use tsa_core::time::rfc3339;

/// What the store has that bears on one log.
pub struct Memory {
    pub keys: Option<PublicKeys>,
    pub listed: Option<Listed>,
    pub seen: Option<Seen>,
    pub forks: Forks,
}

/// What the node that would sign brings along.
#[derive(Clone)]
pub struct Node {
    /// The ID of the keys whose secrets it has.
    pub keys: String,
    /// Its guard's mark for the log, read before the [`Memory`].
    pub mark: Option<Seen>,
    /// The seconds by which its clock may be behind the latest cosignature.
    pub tolerance: u64,
}

pub enum Decision {
    /// Store this, and then sign it.
    Cosign(Seen),
    Refuse(Refusal),
    RefuseAndKeep(Refusal, Box<Fork>),
}

impl Memory {
    pub fn load(store: &mut Store, log: &LogId) -> store::Result<Self> {
        Ok(Self {
            keys: PublicKeys::load(store)?,
            listed: Listed::load(store, log)?,
            seen: Seen::load(store, log)?,
            forks: Forks::load(store, log)?.unwrap_or_default(),
        })
    }

    /// `now` is the guarded clock, in milliseconds.
    pub fn decide(&self, offer: &Offer, node: &Node, now: Result<u64, Doubt>) -> Decision {
        self.try_to_decide(offer, node, now).unwrap_or_else(Decision::Refuse)
    }

    fn try_to_decide(&self, offer: &Offer, node: &Node, now: Result<u64, Doubt>) -> Result<Decision, Refusal> {
        // The operator may have changed something since the offer was verified.
        let listed = self.listed.as_ref().ok_or(Refusal::UnknownLog)?;
        if !offer.keys.iter().all(|key| listed.keys.contains(key)) {
            return Err(Refusal::Unsigned);
        }
        ensure_in_service(self.keys.as_ref(), &node.keys)?;
        let latest = guard::latest(self.seen.clone(), node.mark.as_ref(), &node.keys)?;
        let time = second(now? / 1000, latest.as_ref(), node)?;

        if let Err(refusal) = ensure_it_follows(offer, latest.as_ref()) {
            return Ok(match latest.and_then(|latest| Fork::of(offer, &latest, time)) {
                Some(fork) if self.forks.want(&fork) => Decision::RefuseAndKeep(refusal, Box::new(fork)),
                _ => Decision::Refuse(refusal),
            });
        }
        let checkpoint = offer.checkpoint();
        Ok(Decision::Cosign(Seen {
            origin: checkpoint.origin.clone(),
            size: checkpoint.size,
            root: checkpoint.root,
            note: offer.note.clone(),
            by: node.keys.clone(),
            time,
        }))
    }
}

/// Fails unless the stored keys are those of this ID, and may sign.
pub fn ensure_in_service(stored: Option<&PublicKeys>, id: &str) -> Result<(), Refusal> {
    let keys = stored.filter(|keys| keys.id() == id).ok_or(authority::Refusal::KEY_CHANGED)?;
    match &keys.halted {
        Some(cause) => Err(Trouble::Forgetful(cause.clone()).into()),
        None => Ok(()),
    }
}

/// C2SP tlog-witness, "add-checkpoint", from the old size on.
fn ensure_it_follows(offer: &Offer, latest: Option<&Seen>) -> Result<(), Refusal> {
    let (new, proof) = (offer.checkpoint(), &offer.request.proof);
    let size = latest.map_or(0, |latest| latest.size);
    if offer.request.old != size {
        return Err(Refusal::Conflict(size));
    }
    if new.size == 0 && new.root != Frontier::default().root() {
        return Err(Refusal::Inconsistent("a checkpoint of size 0 must have the root of the empty tree"));
    }
    let Some(old) = latest.filter(|latest| latest.size > 0) else {
        if !proof.is_empty() {
            return Err(Refusal::Inconsistent("the proof from the old size 0 must be empty"));
        }
        return Ok(());
    };
    if new.size == old.size && new.root != old.root {
        return Err(Refusal::Inconsistent("this witness has cosigned another root for that size"));
    }
    if !verify_consistency((old.size, &old.root), (new.size, &new.root), proof) {
        return Err(Refusal::Inconsistent("the proof does not lead from the tree that this witness has cosigned"));
    }
    Ok(())
}

/// The time for a cosignature. The clock is held against our own log, which may be idle, so it is
/// held against the latest cosignature here.
fn second(now: u64, latest: Option<&Seen>, node: &Node) -> Result<u64, Doubt> {
    let floor = latest.filter(|latest| latest.by == node.keys).map_or(0, |latest| latest.time);
    if floor > now + node.tolerance {
        return Err(Doubt(format!(
            "the clock shows {} and is behind a cosignature of {}: correct it, or wait; if it is right, run `pgp-notary witness key --replace`",
            rfc3339(now),
            rfc3339(floor)
        )));
    }
    Ok(now.max(floor))
}
