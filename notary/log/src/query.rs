//! Finding entries, a page at a time.

use crate::store::{self, Store};
use std::ops::Range;
use tsa_core::log::{Hash, Kind};

#[derive(Clone)]
pub struct Filter {
    pub subject: Option<Hash>,
    pub kind: Option<Kind>,
    pub period: Period,
    /// The last index of the page before.
    pub after: Option<u64>,
    pub limit: usize,
}

/// From one millisecond, and before another.
#[derive(Clone, Copy)]
pub struct Period {
    pub since: Option<u64>,
    pub until: Option<u64>,
}

pub struct Found {
    pub indexes: Vec<u64>,
    /// The `after` of the next page, unless this is the last.
    pub next: Option<u64>,
}

impl Period {
    /// The indexes in this period, among the first `size`.
    pub fn indexes(&self, store: &mut Store, size: u64) -> store::Result<Range<u64>> {
        let start = match self.since {
            Some(since) => store.first_at(since, 0..size)?,
            None => 0,
        };
        let end = match self.until {
            Some(until) => store.first_at(until, start..size)?,
            None => size,
        };
        Ok(start..end)
    }
}

impl Filter {
    /// One page, from the first `size` entries.
    pub fn find(&self, store: &mut Store, size: u64) -> store::Result<Found> {
        let range = self.period.indexes(store, size)?;
        let start = self.after.map_or(0, |after| after.saturating_add(1)).clamp(range.start, range.end);
        let mut indexes = store.find(self.subject.as_ref(), self.kind, start..range.end, self.limit + 1)?;
        let has_more = indexes.len() > self.limit;
        indexes.truncate(self.limit);
        let next = if has_more { indexes.last().copied() } else { None };
        Ok(Found { indexes, next })
    }
}
