//! Taking a checkpoint to one witness, in at most three requests.

use super::alarm::{Alarm, Claim};
use crate::authority::Authority;
use crate::cosigning::{Contact, Cosignature, Reply};
use pgp_notary_log::store::{self, Store, StoredCheckpoint};

pub enum Delivery {
    Cosigned(Vec<Cosignature>),
    /// The cause.
    Failed(String),
    Alarm(Alarm),
}

pub struct Courier<'a> {
    pub authority: &'a Authority,
    pub contact: &'a Contact,
    /// The size that the witness is thought to know.
    pub old: u64,
}

impl Courier<'_> {
    pub fn deliver(&mut self, checkpoint: &StoredCheckpoint) -> Delivery {
        self.attempt(checkpoint).unwrap_or_else(|error| Delivery::Failed(error.to_string()))
    }

    /// The second request begins at the size that the first has taught us.
    fn attempt(&mut self, &StoredCheckpoint { size, ref note }: &StoredCheckpoint) -> store::Result<Delivery> {
        self.old = self.old.min(size);
        for _ in 0..2 {
            let proof = self.authority.log.read(|store| store.consistency_proof(self.old, size))?;
            match self.contact.submit(self.old, &proof, note) {
                Err(cause) => return Ok(Delivery::Failed(cause)),
                Ok(Reply::Cosigned(cosignatures)) => {
                    self.old = size;
                    return Ok(Delivery::Cosigned(cosignatures));
                }
                Ok(Reply::Knows(known)) if known <= size => self.old = known,
                Ok(Reply::Knows(known)) => return self.beyond(known),
                Ok(Reply::Inconsistent) => return Ok(self.alarm(Claim::OtherTree)),
            }
        }
        Ok(Delivery::Failed("it names another size each time that it is asked".into()))
    }

    /// A size above the checkpoint's is never adopted.
    fn beyond(&self, known: u64) -> store::Result<Delivery> {
        if known <= self.authority.log.read(Store::head)?.frontier.size() {
            return Ok(Delivery::Failed("it has a later checkpoint, as if from another node".into()));
        }
        Ok(self.alarm(Claim::LargerTree(known)))
    }

    fn alarm(&self, claim: Claim) -> Delivery {
        let shown = self.contact.latest(&self.authority.keys.log_key.public).ok().flatten();
        Delivery::Alarm(Alarm { witness: self.contact.name().into(), claim, shown })
    }
}
