//! The hold on a store that may lack entries, from its backup or a witness's proof until
//! `log restore` settles it.

use crate::access;
use pgp_notary_log::store::{self, Store};
use pgp_notary_log::{HELD, Mark, Transaction};
use serde::{Deserialize, Serialize};
use serde_json::json;

/// The type of the event for a witness that knows a larger or another tree.
pub const ALARM_EVENT: &str = "witness-alarm";

#[derive(Default, Deserialize, Serialize)]
pub struct Hold {
    /// The entries that the store had. Its list of users is at least as new as they are.
    pub size: u64,
    /// The users whom the hold has suspended. None in a backup that nobody has restored yet.
    pub suspended: Option<Vec<String>>,
    /// What was released and is not in the store. It is kept so that no later run can overlook it.
    pub unmet: Vec<Known>,
    /// If the operator has confirmed the clock, the sizes of any seals from one that ran ahead.
    /// Settling logs that.
    pub clock_confirmed: Option<Vec<u64>>,
    pub stop: Option<Stop>,
}

/// Why a witness has stopped the log.
#[derive(Deserialize, Serialize)]
pub struct Stop {
    /// What every writer then fails with.
    pub cause: String,
    /// The details of an [`ALARM_EVENT`] that could not be logged. Settling logs it.
    pub event: Option<serde_json::Value>,
}

/// A size and root that the log is known to have had.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct Known {
    pub size: u64,
    pub root: String,
    /// What shows it.
    pub source: String,
}

impl Known {
    pub fn new(Mark { size, root }: Mark, source: impl ToString) -> Self {
        Self { size, root: hex::encode(root), source: source.to_string() }
    }
}

impl Hold {
    pub fn load(store: &mut Store) -> store::Result<Option<Self>> {
        store.get(HELD)
    }

    pub fn save(&self, store: &mut Store) -> store::Result<()> {
        store.put(HELD, &json!(self), 0)
    }

    /// Holds a copy that no other program has open, and that is known to lack `unmet`.
    pub fn mark_copy(store: &mut Store, unmet: Vec<Known>) -> store::Result<()> {
        store.begin()?;
        let mut this = Self::load(store)?.unwrap_or(Self { size: store.head()?.frontier.size(), ..Self::default() });
        this.unmet.extend(unmet);
        this.save(store)?;
        store.commit()
    }

    /// Holds the store, unless it is held: every writer stops, and no user or session counts.
    pub fn place(transaction: &mut Transaction<'_>) -> store::Result<Self> {
        let size = transaction.head().frontier.size();
        let mut this = Self::load(transaction.store)?.unwrap_or(Self { size, ..Self::default() });
        if this.suspended.is_none() {
            this.suspended = Some(access::suspend_all(transaction.store)?);
            this.save(transaction.store)?;
            transaction.announce();
        }
        Ok(this)
    }

    pub fn lift(transaction: &mut Transaction<'_>) -> store::Result<()> {
        transaction.store.remove(HELD).map(drop)
    }
}
