//! Appending to the log under its lock. The sequencer and the operator's commands both do it
//! through here, so any number of processes can.

use crate::released::Syncing;
use crate::seal::Seal;
use crate::store::{self, Depth, Head, Location, Row, Store};
use crate::{Clock, Doubt, Refusal, Released, Times};
use std::path::Path;
use std::sync::Arc;
use tsa_core::digest::Digest;
use tsa_core::log::tree::{self, Span};
use tsa_core::log::{Hash, Kind, Leaf};
use tsa_core::signature::Signature;

/// The value that a store has while it may lack entries that were released, as a backup does. Its
/// `stop.cause`, if it has one, says why instead.
pub const HELD: &str = "held";

/// An entry that has no time or place yet.
pub struct Entry {
    pub(crate) kind: Kind,
    subject: Hash,
    payload: Vec<u8>,
    pub(crate) signature: Option<Signature>,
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

    pub(crate) fn leaf(&self, millis: u64) -> Vec<u8> {
        Leaf { kind: self.kind, millis, subject: self.subject, payload: &self.payload }.to_bytes()
    }
}

/// The log, locked.
pub struct Transaction<'a> {
    pub store: &'a mut Store,
    head: Head,
    span: Span,
    rows: Vec<Row>,
    seal: Seal,
    now: Result<u64, Doubt>,
    /// The wall clock, believed or not.
    wall: u64,
}

impl Transaction<'_> {
    /// The time of this transaction's entries, in milliseconds. It was read under the lock.
    pub fn now(&self) -> Result<u64, Doubt> {
        self.now.clone()
    }

    pub fn latest_seal(&self) -> Seal {
        self.seal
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
            return Err(Refusal::EntryTooLong);
        }
        for entry in entries {
            self.push(entry, self.now()?, requester);
        }
        Ok(first)
    }

    pub fn event(&mut self, name: &str, details: serde_json::Value) -> Result<(), Refusal> {
        self.append(&[Entry::event(name, details)], None)?;
        Ok(())
    }

    /// The time for what no clock may hold up: [`Self::now`], or else the latest that the log has
    /// stated. It fails only for a seal that may be from the future: an entry would make that final.
    pub fn urgent_time(&self) -> Result<u64, Doubt> {
        let sealed = self.seal.floor(&self.head);
        match self.now() {
            Err(doubt) if sealed > 0 && self.seal.is_ahead_of(self.head.millis.max(self.wall)) => Err(doubt),
            Err(_) => Ok(self.head.millis.max(sealed)),
            now => now,
        }
    }

    /// Logs a short event at [`Self::urgent_time`], such as a revocation. It says if the clock is doubted.
    pub fn urgent_event(&mut self, name: &str, mut details: serde_json::Value) -> Result<(), Doubt> {
        if self.now.is_err() {
            details["clock"] = "doubted".into();
        }
        self.append_urgently(&Entry::event(name, details))
    }

    /// Logs a short entry at [`Self::urgent_time`].
    pub fn append_urgently(&mut self, entry: &Entry) -> Result<(), Doubt> {
        self.push(entry, self.urgent_time()?, None);
        Ok(())
    }

    fn push(&mut self, entry: &Entry, millis: u64, requester: Option<&Arc<str>>) {
        self.head.millis = millis;
        let leaf = entry.leaf(millis);
        let hash = tree::leaf_hash(&leaf);
        self.span.push(hash);
        self.rows.push(Row { leaf, hash, requester: requester.cloned() });
    }

    /// Stores a checkpoint, unless it is no larger than the last.
    pub fn checkpoint(&mut self, size: u64, note: &str) -> store::Result<bool> {
        if size <= self.head.sealed {
            return Ok(false);
        }
        self.head.sealed = size;
        self.seal = Seal::of(size, note);
        self.store.add_checkpoint(size, note)?;
        Ok(true)
    }

    /// Makes every node read the certificate and the keys' standing again before it next logs.
    pub fn announce(&mut self) {
        self.head.generation += 1;
    }
}

pub struct Writer {
    location: Location,
    store: Option<Store>,
    /// None for a store that is [`HELD`].
    released: Option<Released>,
    /// The generation at which this connection last saw that the store is not held.
    unheld: Option<u64>,
    /// The latest one that was seen, so that it is read again only when another writer has sealed.
    seal: Seal,
    clock: Arc<dyn Clock>,
}

/// A transaction that is committed.
pub struct Done<T> {
    /// What its work gave.
    pub value: T,
    pub head: Head,
}

impl Writer {
    /// Opens the store, and checks that it is whole, not behind the file `released`, and not [`HELD`].
    pub fn open(location: Location, released: &Path, clock: Arc<dyn Clock>) -> store::Result<Self> {
        let released = Released::load(released)?;
        let mut store = Store::open(&location)?;
        let head = store.head()?;
        released.check(&mut store, &head.frontier)?;
        ensure_not_held(&mut store)?;
        store.check(Depth::Tail)?;
        Ok(Self { location, store: Some(store), released: Some(released), unheld: None, seal: Seal::default(), clock })
    }

    /// Opens a store that may lack entries. An entry that is logged there may fork the log.
    pub fn open_unguarded(location: Location, clock: Arc<dyn Clock>) -> store::Result<Self> {
        let mut store = Store::open(&location)?;
        store.check(Depth::Tail)?;
        Ok(Self { location, store: Some(store), released: None, unheld: None, seal: Seal::default(), clock })
    }

    /// From now on the caller syncs the file `released`, so that no reply waits for that.
    pub fn sync_released_later(&mut self) {
        if let Some(released) = &mut self.released {
            released.sync_later();
        }
    }

    pub fn location(&self) -> &Location {
        &self.location
    }

    /// Runs `work` under the log's lock and commits it. An error from the commit means that the
    /// outcome is unknown, so nothing of the transaction may be released.
    pub fn transact<T, E: From<store::Error>>(
        &mut self,
        work: impl FnOnce(&mut Transaction<'_>) -> Result<T, E>,
    ) -> Result<Done<T>, E> {
        // Any early return drops the connection. That rolls back, and the next transaction
        // starts from what is stored, not from what we believe was stored.
        let (mut store, head) = self.lock()?;
        if head.closed {
            return Err(store::Error::Diverged(
                "this store is closed for good: `pgp-notary log migrate` moved its log to another; but if that failed, run it again, or with --cancel".into(),
            )
            .into());
        }

        let mut transaction = Transaction {
            store: &mut store,
            span: Span::new(&head.frontier),
            head,
            rows: Vec::new(),
            seal: self.seal,
            now: self.clock.now(),
            wall: self.clock.unchecked(),
        };
        let value = work(&mut transaction)?;
        let Transaction { mut head, span, rows, seal, .. } = transaction;
        head.frontier = span.frontier().clone();
        store.append(&rows, &span)?;
        store.set_head(&head)?;
        // A crash before this leaves nothing. One after it leaves entries that nobody was told of.
        store.commit()?;
        if let Some(released) = &mut self.released {
            let advanced = released.advance(&head.frontier);
            // A command that only looks may do so from a folder that it cannot write.
            if !rows.is_empty() || seal != self.seal || released.syncing() == Syncing::Later {
                advanced?;
            }
        }
        self.store = Some(store);
        self.seal = seal;
        Ok(Done { value, head })
    }

    /// Begins a transaction, on the last one's connection if that still works.
    fn lock(&mut self) -> store::Result<(Store, Head)> {
        if let Some(mut store) = self.store.take() {
            match self.begin(&mut store) {
                Ok(head) => {
                    if let Some(released) = &self.released {
                        released.check_edge(&head.frontier)?;
                    }
                    self.heed_hold(&mut store, &head)?;
                    return Ok((store, head));
                }
                // Nothing is written yet, so a connection that died while idle costs no request.
                Err(store::Error::Failed(_)) => {}
                Err(error) => return Err(error),
            }
        }
        let mut store = Store::open(&self.location)?;
        let head = self.begin(&mut store)?;
        if let Some(released) = &mut self.released {
            released.reload()?;
            released.check(&mut store, &head.frontier)?;
        }
        self.unheld = None;
        self.heed_hold(&mut store, &head)?;
        Ok((store, head))
    }

    /// Whoever holds a store that is in use raises its generation.
    fn heed_hold(&mut self, store: &mut Store, head: &Head) -> store::Result<()> {
        if self.released.is_some() && self.unheld != Some(head.generation) {
            ensure_not_held(store)?;
            self.unheld = Some(head.generation);
        }
        Ok(())
    }

    fn begin(&mut self, store: &mut Store) -> store::Result<Head> {
        let asked = self.clock.unchecked();
        let database = store.begin()?;
        let head = store.head()?;
        if self.seal.size != head.sealed {
            self.seal = Seal::load(store, head.sealed)?.unwrap_or_default();
        }
        self.clock.observe(Times { logged: head.millis, sealed: self.seal.floor(&head), database, asked });
        Ok(head)
    }
}

fn ensure_not_held(store: &mut Store) -> store::Result<()> {
    let Some(hold) = store.get::<serde_json::Value>(HELD)? else { return Ok(()) };
    if let Some(cause) = hold["stop"]["cause"].as_str() {
        return Err(store::Error::Stopped(cause.into()));
    }
    Err(store::Error::Diverged(
        "the database is from a backup, and may lack entries that clients hold, so serving it could fork the log: run `pgp-notary log restore`, or keep it online with `serve --read-only`".into(),
    ))
}
