//! A log's token keys. They are what its events say, so a restore can rebuild them from a mirror.
//! A copy of those events lies beside the log.

use super::signing;
use crate::keys::describe;
use base64::prelude::*;
use der::{Decode, Encode};
use pgp_notary_api::info::{self, KeyState};
use pgp_notary_api::roots;
use pgp_notary_log::Transaction;
use pgp_notary_log::store::{self, Store};
use serde::{Deserialize, Serialize};
use serde_json::json;
use std::collections::BTreeMap;
use std::ops::Range;
use tsa_core::certificate::PublicKey;
use tsa_core::time::rfc3339;
use tsa_core::x509::{Certificate, Crl};
use x509_cert::request::CertReq;

const EVENTS: &str = "token-keys";
const CRLS: &str = "token-crl/";
const LAST_MADE: &str = "token-root-last-made";

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize)]
pub enum Change {
    #[serde(rename = "token-key-added")]
    Added,
    #[serde(rename = "token-key-certified")]
    Certified,
    #[serde(rename = "token-key-retired")]
    Retired,
    #[serde(rename = "token-key-revoked")]
    Revoked,
}

#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct Event {
    #[serde(rename = "type")]
    pub change: Change,
    pub key: String,
    /// In base64, leaf first.
    pub chain: Vec<String>,
    #[serde(flatten)]
    pub addition: Option<Addition>,
}

/// What only the event that adds a key says.
#[derive(Clone, PartialEq, Deserialize, Serialize)]
pub struct Addition {
    /// The key's request for a certificate (RFC 2986), in base64.
    pub request: String,
    pub created: u64,
    pub expires: Option<u64>,
    /// Whether the chain ends in the authority's own root.
    pub own_root: bool,
    pub device: String,
    pub counter: Option<u32>,
}

/// Revoked is the stronger.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum End {
    Retired,
    Revoked,
}

#[derive(Clone)]
pub struct TokenKey {
    pub fingerprint: String,
    /// Only a wrapper for the numbers: see [`signing::wrap`].
    pub public: PublicKey,
    pub request: Vec<u8>,
    /// Leaf first and root last. It is empty until an outside CA has answered.
    pub chain: Vec<Certificate>,
    /// Whether that root is one that the authority made.
    pub has_own_root: bool,
    /// The chains that it had before, which its older tokens name.
    pub earlier_chains: Vec<Vec<Certificate>>,
    /// The seconds in which it may sign, unless it has ended: its own life, within its chain's.
    pub period: Range<u64>,
    pub end: Option<End>,
    life: Range<u64>,
}

#[derive(Clone, Default)]
pub struct TokenKeys {
    /// Oldest first.
    pub keys: Vec<TokenKey>,
    /// The roots that the authority has made or taken over, oldest first.
    pub roots: Vec<Certificate>,
    /// The latest of each root, by [`roots::id`]. A root of an earlier log can have one too.
    pub crls: BTreeMap<String, Served>,
    /// The ID of the root that a command made last.
    last_made: Option<String>,
    events: Vec<Event>,
}

/// A CRL with the root that signed it.
#[derive(Clone)]
pub struct Served {
    pub root: Certificate,
    pub crl: Crl,
}

/// [`Served`], in base64.
#[derive(Deserialize, Serialize)]
struct StoredCrl {
    root: String,
    crl: String,
}

impl StoredCrl {
    fn read(&self) -> Option<Served> {
        let root = Certificate::from_der(&BASE64_STANDARD.decode(&self.root).ok()?).ok()?;
        Some(Served { root, crl: Crl::from_der(&BASE64_STANDARD.decode(&self.crl).ok()?).ok()? })
    }
}

impl Event {
    pub fn new(change: Change, key: &str, chain: &[Certificate]) -> Self {
        let chain = chain.iter().map(|certificate| BASE64_STANDARD.encode(certificate.der())).collect();
        Self { change, key: key.into(), chain, addition: None }
    }
}

impl TokenKeys {
    pub fn load(store: &mut Store) -> store::Result<Self> {
        let mut this = Self::default();
        for event in store.get::<Vec<Event>>(EVENTS)?.unwrap_or_default() {
            this.apply(event)?;
        }
        for (id, stored) in store.list::<StoredCrl>(CRLS)? {
            this.crls.insert(id, stored.read().ok_or_else(|| damaged("one of its CRLs"))?);
        }
        this.last_made = store.get(LAST_MADE)?;
        Ok(this)
    }

    /// The one that certifies new keys.
    pub fn root(&self) -> Option<&Certificate> {
        self.roots.last()
    }

    /// That root's.
    pub fn crl(&self) -> Option<&Crl> {
        self.crl_of(self.root()?)
    }

    pub fn crl_of(&self, root: &Certificate) -> Option<&Crl> {
        Some(&self.crls.get(&roots::id(root))?.crl)
    }

    /// Each root whose CRL is served, or should be: this log's, and then those of earlier logs.
    pub fn crl_issuers(&self) -> impl Iterator<Item = &Certificate> {
        let others = self.crls.values().map(|served| &served.root);
        self.roots.iter().chain(others.filter(|root| !self.roots.contains(root) && !self.is_unused(root)))
    }

    /// Whether a command made this root, and failed before it had certified a key.
    pub fn is_unused(&self, root: &Certificate) -> bool {
        self.last_made == Some(roots::id(root)) && !self.roots.contains(root)
    }

    /// Notes a root that was just made. One before it that was never used is forgotten.
    pub fn note_made(&mut self, transaction: &mut Transaction<'_>, root: &Certificate) -> store::Result<()> {
        if let Some(id) = self.last_made.take().filter(|id| self.roots.iter().all(|used| roots::id(used) != *id)) {
            transaction.store.remove(&format!("{CRLS}{id}"))?;
            self.crls.remove(&id);
        }
        self.last_made = Some(roots::id(root));
        transaction.store.put(LAST_MADE, &json!(self.last_made), 0)
    }

    pub fn find(&self, fingerprint: &str) -> Option<&TokenKey> {
        self.keys.iter().find(|key| key.fingerprint == fingerprint)
    }

    /// Logs a change, and makes it on every node. No doubt of the clock holds up a key's end.
    pub fn log(&mut self, transaction: &mut Transaction<'_>, event: Event) -> anyhow::Result<()> {
        let details = json!(event);
        let name = details["type"].as_str().unwrap_or_default().to_string();
        match event.change {
            Change::Added | Change::Certified => transaction.event(&name, details)?,
            Change::Retired | Change::Revoked => transaction.urgent_event(&name, details)?,
        }
        Ok(self.store(transaction, event)?)
    }

    /// Makes a change that is already in the log, unless it is known. A key can return to an earlier chain.
    pub fn replay(&mut self, transaction: &mut Transaction<'_>, event: Event) -> store::Result<()> {
        let is_known = match event.change {
            Change::Certified => self.events.iter().rfind(|known| known.key == event.key) == Some(&event),
            _ => self.events.contains(&event),
        };
        if is_known { Ok(()) } else { self.store(transaction, event) }
    }

    /// Makes `crl` the one that every node serves for `root`.
    pub fn publish_crl(
        &mut self,
        transaction: &mut Transaction<'_>,
        root: &Certificate,
        crl: Crl,
    ) -> store::Result<()> {
        let id = roots::id(root);
        let stored = StoredCrl { root: BASE64_STANDARD.encode(root.der()), crl: BASE64_STANDARD.encode(crl.der()) };
        transaction.store.put(&format!("{CRLS}{id}"), &json!(stored), 0)?;
        transaction.announce();
        self.crls.insert(id, Served { root: root.clone(), crl });
        Ok(())
    }

    fn store(&mut self, transaction: &mut Transaction<'_>, event: Event) -> store::Result<()> {
        self.apply(event)?;
        transaction.announce();
        transaction.store.put(EVENTS, &json!(self.events), 0)
    }

    fn apply(&mut self, event: Event) -> store::Result<()> {
        self.try_apply(&event).ok_or_else(|| damaged(&format!("what it has of the token key {}", event.key)))?;
        self.events.push(event);
        Ok(())
    }

    fn try_apply(&mut self, event: &Event) -> Option<()> {
        let mut chain = Vec::new();
        for text in &event.chain {
            chain.push(Certificate::from_der(&BASE64_STANDARD.decode(text).ok()?).ok()?);
        }
        if event.change == Change::Added {
            let addition = event.addition.as_ref()?;
            self.keys.push(TokenKey::new(&event.key, addition)?);
            if addition.own_root && self.root() != chain.last() {
                self.roots.push(chain.last()?.clone());
            }
        }
        let key = self.keys.iter_mut().find(|key| key.fingerprint == event.key)?;
        match event.change {
            Change::Added => key.certify(chain),
            Change::Certified => {
                key.certify(chain);
                key.has_own_root = false;
            }
            Change::Retired => key.end = key.end.or(Some(End::Retired)),
            Change::Revoked => key.end = Some(End::Revoked),
        }
        Some(())
    }
}

impl TokenKey {
    pub fn state(&self, second: u64) -> KeyState {
        match self.end {
            Some(End::Revoked) => KeyState::Revoked,
            Some(End::Retired) => KeyState::Retired,
            None if second >= self.period.end => KeyState::Expired,
            None if self.chain.is_empty() || second < self.period.start => KeyState::Pending,
            None => KeyState::Active,
        }
    }

    pub fn describe(&self, second: u64) -> info::Key {
        info::Key {
            fingerprint: self.fingerprint.clone(),
            algorithm: describe::algorithm(&self.public),
            state: self.state(second),
            valid_from: rfc3339(self.period.start),
            expires: (self.period.end != u64::MAX).then(|| rfc3339(self.period.end)),
        }
    }

    /// Each chain that it has had, the latest last.
    pub fn chains(&self) -> impl Iterator<Item = &Vec<Certificate>> {
        self.earlier_chains.iter().chain([&self.chain]).filter(|chain| !chain.is_empty())
    }

    /// The event that tells of its end.
    pub fn ending(&self, end: End) -> Event {
        let change = if end == End::Revoked { Change::Revoked } else { Change::Retired };
        Event::new(change, &self.fingerprint, &self.chain)
    }

    fn new(fingerprint: &str, addition: &Addition) -> Option<Self> {
        let request = BASE64_STANDARD.decode(&addition.request).ok()?;
        let key_info = CertReq::from_der(&request).ok()?.info.public_key.to_der().ok()?;
        let life = addition.created..addition.expires.unwrap_or(u64::MAX);
        Some(Self {
            fingerprint: fingerprint.into(),
            public: signing::wrap(&signing::material(&key_info)?).ok()?,
            request,
            chain: Vec::new(),
            has_own_root: addition.own_root,
            earlier_chains: Vec::new(),
            period: life.clone(),
            end: None,
            life,
        })
    }

    fn certify(&mut self, chain: Vec<Certificate>) {
        self.period = self.life.clone();
        for certificate in &chain {
            self.period.start = self.period.start.max(certificate.not_before());
            self.period.end = self.period.end.min(certificate.not_after());
        }
        let earlier = std::mem::replace(&mut self.chain, chain);
        if !earlier.is_empty() {
            self.earlier_chains.push(earlier);
        }
    }
}

fn damaged(what: &str) -> store::Error {
    store::Error::Damaged(format!("{what} is unreadable"))
}
