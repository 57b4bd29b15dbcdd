//! Appending to the log under its lock. The sequencer and the operator's commands both do it
//! through here, so any number of processes can.

use super::Refusal;
use super::released::Released;
use crate::clock::{self, Clock};
use crate::folder::Folder;
use crate::settings::Settings;
use crate::store::{self, Depth, Head, Location, Row, Store};
use std::path::Path;
use std::sync::Arc;
use tsa_core::digest::Digest;
use tsa_core::log::tree::{self, Span};
use tsa_core::log::{Hash, Kind, Leaf};
use tsa_core::signature::Signature;

/// An entry that has no time or place yet.
pub struct Entry {
    pub(super) kind: Kind,
    subject: Hash,
    payload: Vec<u8>,
    pub(super) signature: Option<Signature>,
}

impl Entry {
    pub fn signed(kind: Kind, digest: &Digest, signature: Signature) -> Self {
        Self { kind, subject: digest.subject(), payload: signature.to_packet(), signature: Some(signature) }
    }

    pub fn receipt(digest: &Digest) -> Self {
        Self { kind: Kind::Receipt, subject: digest.subject(), payload: vec![digest.algorithm().id()], signature: None }
    }

    /// `details` is a JSON object.
    pub fn event(name: &str, mut details: serde_json::Value) -> Self {
        details["type"] = name.into();
        Self { kind: Kind::Event, subject: [0; 32], payload: details.to_string().into_bytes(), signature: None }
    }

    pub(super) fn leaf(&self, millis: u64) -> Vec<u8> {
        Leaf { kind: self.kind, millis, subject: self.subject, payload: &self.payload }.to_bytes()
    }
}

/// The log, locked.
pub struct Transaction<'a> {
    pub store: &'a mut Store,
    head: Head,
    span: Span,
    rows: Vec<Row>,
    now: Result<u64, String>,
}

impl Transaction<'_> {
    /// The time of this transaction's entries, in milliseconds. It was read under the lock.
    pub fn now(&self) -> Result<u64, Refusal> {
        self.now.clone().map_err(Refusal::Clock)
    }

    pub fn head(&self) -> &Head {
        &self.head
    }

    /// The tree with this transaction's entries.
    pub fn span(&self) -> &Span {
        &self.span
    }

    /// Appends entries, and gives the first one's index.
    pub fn append(&mut self, entries: &[Entry], requester: Option<&Arc<str>>) -> Result<u64, Refusal> {
        let first = self.span.frontier().size();
        if entries.iter().any(|entry| entry.payload.len() > Leaf::LONGEST_PAYLOAD) {
            return Err(Refusal::Busy("an entry would be longer than 65,535 bytes".into()));
        }
        for entry in entries {
            self.head.millis = self.now()?;
            let leaf = entry.leaf(self.head.millis);
            let hash = tree::leaf_hash(&leaf);
            self.span.push(hash);
            self.rows.push(Row { leaf, hash, requester: requester.cloned() });
        }
        Ok(first)
    }

    pub fn event(&mut self, name: &str, details: serde_json::Value) -> Result<(), Refusal> {
        self.append(&[Entry::event(name, details)], None).map(drop)
    }

    /// Stores a checkpoint, unless it is no larger than the last.
    pub fn checkpoint(&mut self, size: u64, note: &str) -> store::Result<bool> {
        if size <= self.head.sealed {
            return Ok(false);
        }
        self.head.sealed = size;
        self.store.add_checkpoint(size, note).map(|()| true)
    }

    /// Makes every node read the certificate and the keys' standing again before it next logs.
    pub fn announce(&mut self) {
        self.head.generation += 1;
    }
}

pub struct Writer {
    location: Location,
    store: Option<Store>,
    released: Released,
    pub clock: Arc<Clock>,
}

impl Writer {
    /// Opens the store, and checks that it is whole and not behind the file `released`.
    pub fn open(location: Location, released: &Path, clock: Arc<Clock>) -> store::Result<Self> {
        let released = Released::load(released)?;
        let mut store = Store::open(&location)?;
        let head = store.head()?;
        released.check(&mut store, &head.frontier)?;
        store.check(Depth::Tail)?;
        Ok(Self { location, store: Some(store), released, clock })
    }

    /// A writer for an operator's command, which must work while the clock is unsynchronised.
    pub fn for_command(location: Location, folder: &Folder, settings: &Settings) -> store::Result<Self> {
        let clock = Clock::new(Arc::new(clock::System), &Settings { require_sync: false, ..settings.clone() });
        Self::open(location, &folder.released(), Arc::new(clock))
    }

    /// See [`Released::keep`].
    pub fn keep_released(&mut self) -> std::io::Result<()> {
        self.released.keep()
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Runs `work` under the log's lock and commits it. An error from the commit means that the
    /// outcome is unknown, so nothing of the transaction may be released.
    pub fn transact<T, E: From<store::Error>>(
        &mut self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T, E>,
    ) -> Result<(T, Head), E> {
        // Any early return drops the connection. That rolls back, and the next transaction
        // starts from what is stored, not from what we believe was stored.
        let lock = |mut store: Store, reconnected| {
            let asked = self.clock.unchecked();
            let database_time = store.begin()?;
            let head = store.head()?;
            self.clock.observe(head.millis, database_time, asked);
            if reconnected {
                self.released.check(&mut store, &head.frontier)?;
            } else {
                self.released.check_edge(&head.frontier)?;
            }
            Ok((store, head))
        };
        let (mut store, head) = match self.store.take().map(|store| lock(store, false)) {
            // Nothing is written yet, so a connection that died while idle costs no request.
            None | Some(Err(store::Error::Failed(_))) => lock(Store::open(&self.location)?, true)?,
            Some(other) => other?,
        };
        if head.closed {
            return Err(store::Error::Diverged(
                "this store is closed for good: `pgp-notary log migrate` moved its log to another".into(),
            )
            .into());
        }

        let mut transaction = Transaction {
            store: &mut store,
            span: Span::new(&head.frontier),
            head,
            rows: Vec::new(),
            now: self.clock.now(),
        };
        let value = work(&mut transaction)?;
        let Transaction { mut head, span, rows, .. } = transaction;
        head.frontier = span.frontier().clone();
        store.append(&rows, &span)?;
        store.set_head(&head)?;
        // A crash before this leaves nothing. One after it leaves entries that nobody was told of.
        store.commit()?;
        self.released.advance(&head.frontier);
        self.store = Some(store);
        Ok((value, head))
    }
}
