//! Listing entries, for the API and the commands alike.

use crate::store::{self, Store, StoredEntry};
use base64::prelude::*;
use pgp_notary_api::entries::{Listed, Page, Query};
use pgp_notary_api::limits::LARGEST_PAGE;
use pgp_notary_api::time;
use std::ops::Range;
use tsa_core::digest::Digest;
use tsa_core::log::{Hash, Kind, Leaf};
use tsa_core::signature::Signature;
use tsa_core::time::rfc3339_millis;

/// A [`Query`] that makes sense.
#[derive(Clone)]
pub struct Filter {
    subject: Option<Hash>,
    kind: Option<Kind>,
    period: Period,
    after: Option<u64>,
    limit: usize,
}

/// From one millisecond, and before another.
#[derive(Clone, Copy, Default)]
pub struct Period {
    pub since: Option<u64>,
    pub until: Option<u64>,
}

impl Period {
    pub fn parse(since: Option<&str>, until: Option<&str>) -> Result<Self, String> {
        let time =
            |name, text: Option<&str>| text.map(time::millis).transpose().map_err(|cause| format!("{name}: {cause}"));
        Ok(Self { since: time("since", since)?, until: time("until", until)? })
    }

    /// The indexes in this period, among the first `size`.
    pub fn indexes(&self, store: &mut Store, size: u64) -> store::Result<Range<u64>> {
        let start = self.since.map_or(Ok(0), |since| store.first_at(since, 0..size))?;
        Ok(start..self.until.map_or(Ok(size), |until| store.first_at(until, start..size))?)
    }
}

impl Filter {
    pub fn parse(query: &Query) -> Result<Filter, String> {
        let kind = |name: &String| {
            Kind::ALL
                .iter()
                .copied()
                .find(|kind| kind.name() == name)
                .ok_or("kind: it must be timestamp, confirmation, receipt, event or report")
        };
        let limit = query.limit.unwrap_or(100);
        if !(1..=LARGEST_PAGE).contains(&limit) {
            return Err(format!("limit: the page size must be from 1 to {LARGEST_PAGE}"));
        }
        if query.after > Some(i64::MAX as u64) {
            return Err("after: no index is that large".into());
        }
        Ok(Filter {
            subject: query
                .digest
                .as_ref()
                .map(|digest| digest.parse::<Digest>())
                .transpose()
                .map_err(|cause| format!("digest: {cause}"))?
                .map(|digest| digest.subject()),
            kind: query.kind.as_ref().map(kind).transpose()?,
            period: Period::parse(query.since.as_deref(), query.until.as_deref())?,
            after: query.after,
            limit,
        })
    }
}

impl Filter {
    /// One page, from the first `size` entries.
    pub fn page(&self, store: &mut Store, size: u64, with_requesters: bool) -> store::Result<Page> {
        let range = self.period.indexes(store, size)?;
        let start = self.after.map_or(0, |after| after.saturating_add(1)).clamp(range.start, range.end);
        let mut indexes = store.find(self.subject.as_ref(), self.kind, start..range.end, self.limit + 1)?;
        let more = indexes.len() > self.limit;
        indexes.truncate(self.limit);
        let mut entries = Vec::with_capacity(indexes.len());
        for run in indexes.chunk_by(|a, b| a + 1 == *b) {
            entries.extend(list(store, run[0]..run[0] + run.len() as u64, with_requesters)?);
        }
        Ok(Page { entries, next: indexes.last().copied().filter(|_| more) })
    }
}

pub fn list(store: &mut Store, range: Range<u64>, with_requesters: bool) -> store::Result<Vec<Listed>> {
    let mut entries = Vec::new();
    store.entries(range.clone(), |entry| describe(&entry, with_requesters).map(|listed| entries.push(listed)))?;
    if entries.len() as u64 != range.end - range.start {
        return Err(store::Error::Damaged("an entry is missing; run `pgp-notary log audit`".into()));
    }
    Ok(entries)
}

pub fn signer(leaf: &Leaf<'_>) -> Option<String> {
    leaf.kind.signature_type()?;
    Signature::from_packet(leaf.payload).ok()?.hashed_fingerprint().map(hex::encode_upper)
}

pub fn describe(entry: &StoredEntry<'_>, with_requester: bool) -> store::Result<Listed> {
    let leaf = entry.parse()?;
    Ok(Listed {
        index: entry.index,
        kind: leaf.kind.name().into(),
        time: rfc3339_millis(leaf.millis),
        leaf: BASE64_STANDARD.encode(entry.leaf),
        subject: hex::encode(leaf.subject),
        signer: signer(&leaf),
        event: (leaf.kind == Kind::Event).then(|| serde_json::from_slice(leaf.payload).ok()).flatten(),
        requester: entry.requester.filter(|_| with_requester).map(String::from),
    })
}
