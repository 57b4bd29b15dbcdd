//! Moving a log to another store.
//!
//! At no moment can both stores be served. The source is closed first, and the target is opened
//! only when it is whole, so after a crash the same call finishes the move. Until then it can be
//! called off.

use crate::Released;
use crate::copy::{self, copy};
use crate::store::{self, Address, Depth, Head, Location, Store};
use serde::{Deserialize, Serialize};
use std::path::Path;

/// The value in the source that says where it is going.
const MOVE: &str = "migration";

#[derive(Deserialize, Serialize)]
struct Move {
    /// The ID of the target.
    id: String,
    /// Whether a copy may have been opened, after which no second one must be made.
    copied: bool,
    /// The name of that copy, since several nodes can each make one. Version 0.1.0 gave none.
    #[serde(default)]
    chosen: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Store(#[from] store::Error),
    /// The source is closed, and the target may hold half a copy.
    #[error(transparent)]
    Copy(#[from] copy::Error),
    #[error(
        "this store was closed when its log moved elsewhere: name that place, or copy store.json from the folder where the move was made"
    )]
    MovedElsewhere,
    #[error("no move of this log is under way")]
    NoMove,
    #[error(
        "the log is copied, and the copy may have been served, so the move cannot be called off: finish it with `pgp-notary log migrate --to`"
    )]
    Copied,
    #[error("the move was called off meanwhile: remove the copy")]
    CalledOff,
    #[error("the new store does not have the log's root")]
    WrongRoot,
}

/// A store that is closed for good, and whose log is on its way.
pub struct Closed {
    source: Store,
    head: Head,
    state: Move,
    to: Location,
    /// For a copy that has no name yet.
    new_name: String,
}

/// Closes the store at `from`, unless it is behind the file `released`. `new_id` is to name the
/// target, unless an earlier try has chosen a name.
pub fn close(from: &Location, to: Address, new_id: String, released: &Path) -> Result<Closed, Error> {
    let mut source = Store::open(from)?;
    source.check(Depth::Tail)?;
    if !source.head()?.closed {
        to.prove()?;
    }

    source.begin()?;
    let mut head = source.head()?;
    Released::load(released)?.check(&mut source, &head.frontier)?;
    let state = match source.get::<Move>(MOVE)? {
        Some(earlier) if head.closed => earlier,
        _ => Move { id: new_id.clone(), copied: false, chosen: None },
    };
    head.closed = true;
    source.set_head(&head)?;
    commit_with(&mut source, &state)?;
    Ok(Closed { to: Location { id: state.id.clone(), address: to }, source, head, state, new_name: new_id })
}

/// Opens a closed store again, unless its copy may have been opened.
pub fn cancel(location: &Location) -> Result<(), Error> {
    let mut store = Store::open(location)?;
    store.begin()?;
    let is_closed = store.head()?.closed;
    match store.get::<Move>(MOVE)? {
        Some(Move { copied: true, .. }) => Err(Error::Copied),
        // A target that is not open yet has inherited the value, and must not be opened beside its source.
        Some(Move { id, .. }) if is_closed && id != location.id => Ok(reopen(&mut store)?),
        _ => Err(Error::NoMove),
    }
}

/// Ends any move, and commits. The store may then lack entries that a copy has.
pub fn reopen(store: &mut Store) -> store::Result<()> {
    let head = store.head()?;
    store.remove(MOVE)?;
    store.set_head(&Head { closed: false, ..head })?;
    store.commit()
}

impl Closed {
    pub fn head(&self) -> &Head {
        &self.head
    }

    /// Copies the log, unless an earlier try has, and opens the copy for serving.
    pub fn finish(mut self, progress: impl FnMut(u64)) -> Result<Location, Error> {
        let mut target = match Store::open(&self.to) {
            Ok(finished) => finished,
            Err(_) if self.state.copied => return Err(Error::MovedElsewhere),
            Err(_) => copy(&mut self.source, &self.head, &self.to, progress)?,
        };
        if target.frontier_at(self.head.frontier.size())? != self.head.frontier {
            return Err(Error::WrongRoot);
        }
        let name = self.name(&mut target)?;
        self.choose(name)?;

        target.begin()?;
        let mut head = target.head()?;
        // A target that a later move has closed has that move's value, and stays closed.
        if target.get::<Move>(MOVE)?.is_some_and(|inherited| inherited.id == self.state.id) {
            head.closed = false;
            target.remove(MOVE)?;
        }
        target.set_head(&head)?;
        target.commit()?;
        Ok(self.to)
    }

    /// What tells this copy from any other of the same move.
    fn name(&self, copy: &mut Store) -> store::Result<String> {
        let value = format!("{MOVE}/{}", self.state.id);
        copy.begin()?;
        let name = copy.get(&value)?.unwrap_or_else(|| self.new_name.clone());
        copy.put(&value, &name.as_str().into(), 0)?;
        copy.commit()?;
        Ok(name)
    }

    /// Makes this the one copy that may be opened, under the source's lock.
    fn choose(&mut self, name: String) -> Result<(), Error> {
        self.source.begin()?;
        let stored =
            self.source.get::<Move>(MOVE)?.filter(|stored| stored.id == self.state.id).ok_or(Error::CalledOff)?;
        if stored.chosen.as_ref().is_some_and(|chosen| *chosen != name) {
            return Err(Error::MovedElsewhere);
        }
        Ok(commit_with(&mut self.source, &Move { copied: true, chosen: Some(name), ..stored })?)
    }
}

fn commit_with(store: &mut Store, state: &Move) -> store::Result<()> {
    store.put(MOVE, &serde_json::json!(state), 0)?;
    store.commit()
}
