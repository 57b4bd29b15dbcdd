//! Finding out what the witnesses know, for a command that must not move them on.

use super::{Contact, Cosignature, Panel, Reply, Shown};
use pgp_notary_log::store::StoredCheckpoint;
use std::thread;
use tsa_core::log::LogKey;

#[derive(Default)]
pub struct Knowledge {
    /// The largest size that it says or shows that it has cosigned.
    pub size: Option<u64>,
    pub shown: Option<Shown>,
    /// The labels of the policy's keys that it signs with, if a cosignature was to be had.
    pub keys: Option<Vec<String>>,
    /// Why it would cosign nothing.
    pub failure: Option<String>,
}

impl Panel {
    /// Asks all at once. `first` is the log's first checkpoint: a witness that knows the log answers
    /// that with its size, and one that does not loses nothing by cosigning it.
    pub fn ask_all(&self, log_key: &LogKey, first: Option<&StoredCheckpoint>) -> Vec<(&Contact, Knowledge)> {
        thread::scope(|scope| {
            let mut asking = Vec::new();
            for contact in &self.contacts {
                asking.push((contact, scope.spawn(move || ask(contact, log_key, first))));
            }
            let failed = |_| Knowledge { failure: Some("asking it failed".into()), ..Knowledge::default() };
            asking.into_iter().map(|(contact, thread)| (contact, thread.join().unwrap_or_else(failed))).collect()
        })
    }
}

fn ask(contact: &Contact, log_key: &LogKey, first: Option<&StoredCheckpoint>) -> Knowledge {
    let labels = |cosignatures: &[Cosignature]| cosignatures.iter().map(|line| line.key.clone()).collect();
    let mut knowledge = Knowledge::default();
    match contact.latest(log_key) {
        Ok(Some(shown)) => {
            knowledge.size = Some(shown.checkpoint.size);
            knowledge.keys = Some(labels(&shown.cosignatures));
            knowledge.shown = Some(shown);
        }
        Ok(None) => {}
        Err(cause) => knowledge.failure = Some(cause),
    }
    let Some(first) = first else { return knowledge };
    knowledge.failure = None;
    match contact.submit(0, &[], &first.note) {
        Ok(Reply::Knows(size)) => knowledge.size = knowledge.size.max(Some(size)),
        Ok(Reply::Cosigned(cosignatures)) => {
            knowledge.size = knowledge.size.max(Some(first.size));
            knowledge.keys = Some(labels(&cosignatures));
        }
        Ok(Reply::Inconsistent) => knowledge.failure = Some("it refuses the log's first checkpoint".into()),
        Err(cause) => knowledge.failure = Some(cause),
    }
    knowledge
}
