//! Whether the witness's keys may sign.

use super::keys::Signer;
use super::{PublicKeys, Record, Seen, guard};
use crate::folder::Folder;
use crate::listing;
use pgp_notary_log::store::{self, Store};
use std::path::PathBuf;
use tsa_core::log::Kind;

const REPLACE: &str =
    "run `pgp-notary witness key --replace`, and give the new lines to everyone who has this witness in a policy";
const EVENTS_AT_ONCE: usize = 1000;

/// Why this node cosigns nothing, and the way on.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Trouble {
    #[error("the witness has no keys: run `pgp-notary witness key`")]
    NoKeys,
    #[error(
        "the witness lacks its secrets: {0}. Copy that file from the node that made the keys; if it is lost, {REPLACE}"
    )]
    NoSecret(String),
    /// The keys must never sign again.
    #[error("the witness may have forgotten what it cosigned, so its keys could sign a fork: {0}. To go on, {REPLACE}")]
    Forgetful(String),
    #[error("{0} is damaged, so nothing shows that the witness remembers what it cosigned: {REPLACE}")]
    DamagedGuard(PathBuf),
    #[error("the witness cannot use {path}: {cause}; it goes on once that is mended")]
    UnusableGuard { path: PathBuf, cause: String },
}

/// Why this folder could not cosign, if it could not. An authority that is no witness has no trouble.
pub fn check(store: &mut Store, folder: &Folder) -> store::Result<Option<Trouble>> {
    let Some(keys) = PublicKeys::load(store)? else { return Ok(None) };
    Ok(open(store, folder, &keys)?.err())
}

/// The secrets of `keys`, unless they must not sign.
pub fn open(store: &mut Store, folder: &Folder, keys: &PublicKeys) -> store::Result<Result<Signer, Trouble>> {
    if let Some(cause) = &keys.halted {
        return Ok(Err(Trouble::Forgetful(cause.clone())));
    }
    if let Err(trouble) = check_guard(store, folder, keys)? {
        return Ok(Err(trouble));
    }
    if let Some(index) = restore_after(store, keys.index)? {
        let cause = format!("the log was restored at entry {index}, by a version that left the witness's keys");
        return Ok(Err(Trouble::Forgetful(cause)));
    }
    Ok(Signer::load(&folder.witness_key(), keys).map_err(|error| Trouble::NoSecret(format!("{error:#}"))))
}

fn check_guard(store: &mut Store, folder: &Folder, keys: &PublicKeys) -> store::Result<Result<(), Trouble>> {
    let logs = match guard::logs(folder) {
        Ok(logs) => logs,
        Err(trouble) => return Ok(Err(trouble)),
    };
    for log in logs {
        let mark = guard::read(folder, &log);
        let stored = Seen::load(store, &log)?;
        if let Err(trouble) = mark.and_then(|mark| guard::latest(stored, mark.as_ref(), keys.id())) {
            return Ok(Err(trouble));
        }
    }
    Ok(Ok(()))
}

/// The index of the first restore after this entry. Our own makes new keys after its event.
fn restore_after(store: &mut Store, mut after: u64) -> store::Result<Option<u64>> {
    let size = store.head()?.frontier.size();
    loop {
        let events = store.find(None, Some(Kind::Event), size.min(after + 1)..size, EVENTS_AT_ONCE)?;
        for &index in &events {
            let mut is_restore = false;
            store.entries(index..index + 1, |entry| {
                is_restore = listing::event(&entry.parse()?).is_some_and(|event| event["type"] == "log-restored");
                Ok::<_, store::Error>(())
            })?;
            if is_restore {
                return Ok(Some(index));
            }
        }
        let Some(&last) = events.last() else { return Ok(None) };
        after = last;
    }
}
