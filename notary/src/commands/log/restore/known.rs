//! What the log is known to have released, and whether the restored store has it.

use crate::exit;
use crate::options::published::Genuine;
use crate::terminal::note;
use anyhow::{Result, ensure};
use pgp_notary_log::store::Store;
use pgp_notary_log::{Mark, Released};
use pgp_notary_server::hold::{Hold, Known};
use pgp_notary_server::site::Site;
use pgp_notary_server::whereabouts::Standing;
use std::fmt::Display;

pub const SUCCESSOR: &str =
    "a successor log, from `pgp-notary init --succeed`, while `serve --read-only` keeps this one online";

pub fn of(genuine: &Genuine, origin: &str, source: impl Display) -> Result<Known> {
    let checkpoint = &genuine.checkpoint;
    ensure!(checkpoint.origin == origin, "{source} is of the log {}, and this is {origin}", checkpoint.origin);
    Ok(Known::new(Mark { size: checkpoint.size, root: checkpoint.root }, source))
}

/// What earlier runs have found, and the file `released`: even a copy of it was true once.
pub fn of_folder(site: &Site, store: &mut Store) -> Result<Vec<Known>> {
    let mut known = Hold::load(store)?.unwrap_or_default().unmet;
    let path = site.folder.released();
    match Released::load(&path) {
        Ok(released) => known.extend(released.mark().map(|mark| Known::new(mark, path.display()))),
        Err(_) => note!("warning: {} cannot be read, and shows nothing", path.display()),
    }
    Ok(known)
}

/// Gives the gravest of what the store does not have: the first with another root, and the
/// largest beyond its end. If there is any, or another doubt, the store is held.
pub fn hold_unless_met(site: &Site, store: &mut Store, known: &[Known]) -> Result<Vec<Known>> {
    let size = store.head()?.frontier.size();
    let mut unmet = Vec::new();
    for one in known.iter().filter(|one| one.size <= size) {
        if hex::encode(store.frontier_at(one.size)?.root()) != one.root {
            unmet.push(one.clone());
            break;
        }
    }
    unmet.extend(known.iter().filter(|one| one.size > size).max_by_key(|one| one.size).cloned());
    if !unmet.is_empty() || site.is_unsettled()? {
        site.unguarded_writer(site.clock())?.transact(|transaction| {
            Hold { unmet: unmet.clone(), ..Hold::place(transaction)? }.save(transaction.store)
        })?;
    }
    Ok(unmet)
}

/// A backup can lie between its last entry and that entry's seal, which counts towards the log's time.
pub fn keep_seal(site: &Site, last: &Genuine) -> Result<()> {
    let head = site.store()?.head()?;
    let is_of_head = last.checkpoint.size == head.frontier.size() && last.checkpoint.root == head.frontier.root();
    if is_of_head && head.sealed < last.checkpoint.size && last.sealed >= head.millis / 1000 {
        site.unguarded_writer(site.clock())?
            .transact(|transaction| transaction.checkpoint(last.checkpoint.size, &last.note))?;
    }
    Ok(())
}

/// Whether the original `released` ends just where the log does. One that ends before it is a
/// snapshot's, or missed a commit in a crash.
pub fn is_all_of_guard(site: &Site, store: &mut Store, size: u64) -> Result<bool> {
    Ok(matches!(site.standing(store)?, Standing::Exact) && guard_size(site) == Some(size))
}

pub fn guard_size(site: &Site) -> Option<u64> {
    Some(Released::load(&site.folder.released()).ok()?.mark()?.size)
}

/// No word of the operator's outweighs these.
pub fn ensure_none(unmet: &[Known], size: u64) -> Result<()> {
    let Some(Known { size: known, source, .. }) = unmet.first() else { return Ok(()) };
    Err(exit::invalid(if *known > size {
        format!(
            "entries are missing: the log has {size}, and {source} shows that {known} were released. Signing again would fork it. Run this again with a later backup or mirror; without one, the way on is {SUCCESSOR}"
        )
    } else {
        format!("the log has forked: {source} has another root for size {known}. The way on is {SUCCESSOR}")
    }))
}
