//! Listing entries, for the API and the commands alike.

use base64::prelude::*;
use pgp_notary_api::entries::{Listed, Page, Query};
use pgp_notary_api::limits::LARGEST_PAGE;
use pgp_notary_api::time::{self, NotATime};
use pgp_notary_log::query::{Filter, Period};
use pgp_notary_log::store::{self, Store, StoredEntry};
use std::ops::Range;
use tsa_core::digest::{self, Digest};
use tsa_core::log::{Kind, Leaf};
use tsa_core::signature::Signature;
use tsa_core::time::rfc3339_millis;

#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    Public,
    /// Sees who asked for each entry.
    Auditor,
}

#[derive(Debug, thiserror::Error)]
pub enum BadQuery {
    #[error("limit: the page size must be from 1 to {LARGEST_PAGE}")]
    Limit,
    #[error("after: no index is that large")]
    After,
    #[error("digest: {0}")]
    Digest(digest::Error),
    #[error("kind: it must be timestamp, confirmation, receipt, event or report")]
    Kind,
    #[error("since: {0}")]
    Since(NotATime),
    #[error("until: {0}")]
    Until(NotATime),
}

pub fn filter(query: &Query) -> Result<Filter, BadQuery> {
    let limit = query.limit.unwrap_or(100);
    if !(1..=LARGEST_PAGE).contains(&limit) {
        return Err(BadQuery::Limit);
    }
    if query.after.is_some_and(|after| after > i64::MAX as u64) {
        return Err(BadQuery::After);
    }
    let subject = match &query.digest {
        Some(text) => Some(text.parse::<Digest>().map_err(BadQuery::Digest)?.subject()),
        None => None,
    };
    let kind = match &query.kind {
        Some(name) => Some(*Kind::ALL.iter().find(|kind| kind.name() == name).ok_or(BadQuery::Kind)?),
        None => None,
    };
    let period = period(query.since.as_deref(), query.until.as_deref())?;
    Ok(Filter { subject, kind, period, after: query.after, limit })
}

pub fn period(since: Option<&str>, until: Option<&str>) -> Result<Period, BadQuery> {
    Ok(Period {
        since: since.map(time::millis).transpose().map_err(BadQuery::Since)?,
        until: until.map(time::millis).transpose().map_err(BadQuery::Until)?,
    })
}

/// One page, from the first `size` entries.
pub fn page(store: &mut Store, filter: &Filter, size: u64, audience: Audience) -> store::Result<Page> {
    let found = filter.find(store, size)?;
    let mut entries = Vec::with_capacity(found.indexes.len());
    for run in found.indexes.chunk_by(|a, b| a + 1 == *b) {
        entries.extend(list(store, run[0]..run[0] + run.len() as u64, audience)?);
    }
    Ok(Page { entries, next: found.next })
}

pub fn list(store: &mut Store, range: Range<u64>, audience: Audience) -> store::Result<Vec<Listed>> {
    let mut entries = Vec::new();
    store.entries(range.clone(), |entry| {
        entries.push(describe(&entry, audience)?);
        Ok::<_, store::Error>(())
    })?;
    if entries.len() as u64 != range.end - range.start {
        return Err(store::Error::Damaged("an entry is missing; run `pgp-notary log audit`".into()));
    }
    Ok(entries)
}

/// The fingerprint of the key that made the entry's signature, if it has one.
pub fn signer(leaf: &Leaf<'_>) -> Option<String> {
    leaf.kind.signature_type()?;
    Signature::from_packet(leaf.payload).ok()?.hashed_fingerprint().map(hex::encode_upper)
}

/// What happened, for an event.
pub fn event(leaf: &Leaf<'_>) -> Option<serde_json::Value> {
    if leaf.kind == Kind::Event { serde_json::from_slice(leaf.payload).ok() } else { None }
}

fn describe(entry: &StoredEntry<'_>, audience: Audience) -> store::Result<Listed> {
    let leaf = entry.parse()?;
    Ok(Listed {
        index: entry.index,
        kind: leaf.kind.name().into(),
        time: rfc3339_millis(leaf.millis),
        leaf: BASE64_STANDARD.encode(entry.leaf),
        subject: hex::encode(leaf.subject),
        signer: signer(&leaf),
        event: event(&leaf),
        requester: match audience {
            Audience::Auditor => entry.requester.map(String::from),
            Audience::Public => None,
        },
    })
}
