//! The keys of the certificate that this node can use.

use super::device::Device;
use super::software::{LogSigner, SoftwareKey};
use super::token_set::TokenSet;
use super::{account, log_key_of, merged, stored};
use crate::folder::Folder;
use anyhow::{Result, anyhow, ensure};
use parking_lot::RwLock;
use pgp_notary_log::store::{self, Store};
use pgp_notary_log::{Keeper, Transaction};
use std::ops::Range;
use std::sync::Arc;
use tsa_core::certificate::{Key, Keyring, PublicKey};
use tsa_core::codes::Type;
use tsa_core::log::LogKey;
use tsa_core::log::tree::Frontier;
use tsa_core::signature::Signature;
use tsa_core::time::rfc3339;

pub(super) const EXPIRY_WARNING_SECONDS: u64 = 30 * 86_400;

/// A key that is in service, and whose secret this node can reach.
pub struct Local {
    pub fingerprint: String,
    pub public: PublicKey,
    pub device: Device,
    pub software: Option<Arc<SoftwareKey>>,
    /// The seconds in which it may sign.
    pub period: Range<u64>,
    /// Its card's counter has a gap that nobody has acknowledged.
    pub halted: bool,
}

pub struct KeySet {
    generation: u64,
    pub keyring: Keyring,
    /// Newest first.
    pub local: Vec<Local>,
    /// Why each other key of this node is out of service.
    unfit: Vec<String>,
    pub tokens: TokenSet,
    /// When the operator last vouched for the clock.
    pub clock_confirmed: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("there is no key to sign with: {}; see `pgp-notary key list`, then `key extend` or `key add`", reasons.join("; "))]
pub struct NoKey {
    reasons: Vec<String>,
}

pub const CLOCK_CONFIRMED: &str = "clock-confirmed";

impl KeySet {
    pub fn load(store: &mut Store, generation: u64, folder: &Folder, log_key: &LogKey) -> store::Result<Self> {
        let keyring = stored(store)?;
        let (mut local, mut unfit) = (Vec::new(), Vec::new());
        for key in keyring.keys().filter(|key| !key.is_primary()) {
            let halted = account::is_halted(store, &key.fingerprint())?;
            match Local::load(key, folder, log_key) {
                Ok(Some(found)) => local.push(Local { halted, ..found }),
                Ok(None) => {}
                Err(error) => unfit.push(format!("{error:#}")),
            }
        }
        local.reverse();
        let tokens = TokenSet::load(store, folder, &keyring)?;
        Ok(Self { generation, keyring, local, unfit, tokens, clock_confirmed: store.get(CLOCK_CONFIRMED)? })
    }

    /// With no key to sign with. What the folder adds to the certificate is shown, and not stored.
    fn read_only(store: &mut Store, generation: u64, folder: &Folder) -> store::Result<Self> {
        let keyring = merged(store, folder).or_else(|_| stored(store))?;
        let tokens = TokenSet::read_only(store, folder)?;
        Ok(Self { generation, keyring, local: Vec::new(), unfit: Vec::new(), tokens, clock_confirmed: None })
    }

    /// The keys that may sign in this second.
    pub fn valid(&self, second: u64) -> impl Iterator<Item = &Local> {
        self.local.iter().filter(move |key| key.period.contains(&second))
    }

    /// A software key, if there is one, does all the signing.
    pub fn software(&self, second: u64) -> Option<&Arc<SoftwareKey>> {
        self.valid(second).find_map(|key| key.software.as_ref())
    }

    /// A bound on the size of a confirmation: its fields, and numbers as large as the key's.
    pub fn longest_signature(&self) -> usize {
        let numbers = self.local.iter().map(|key| (key.public.mpis().bits().unwrap_or(0) / 8).max(100));
        110 + numbers.max().unwrap_or(0)
    }

    pub fn find(&self, fingerprint: &str) -> Option<&Local> {
        self.local.iter().find(|key| key.fingerprint == fingerprint)
    }

    /// Whether the card of a key of either kind has a counter gap that nobody has acknowledged.
    pub fn is_halted(&self, fingerprint: &str) -> bool {
        let token_key = self.tokens.find(fingerprint).map(|local| &local.key);
        self.find(fingerprint).or(token_key).is_some_and(|key| key.halted)
    }

    /// Fails, with the reasons, if no key may sign in this second.
    pub fn ensure_any(&self, second: u64) -> Result<(), NoKey> {
        if self.valid(second).next().is_some() {
            return Ok(());
        }
        let mut reasons = Vec::new();
        for Local { fingerprint, period, .. } in &self.local {
            if second < period.start {
                reasons.push(format!("the key {fingerprint} is valid only from {}", rfc3339(period.start)));
            } else {
                reasons.push(format!("the key {fingerprint} expired at {}", rfc3339(period.end)));
            }
        }
        reasons.extend_from_slice(&self.unfit);
        if reasons.is_empty() {
            reasons.push(
                "no key in the data folder matches a key of the certificate that is neither retired nor revoked".into(),
            );
        }
        Err(NoKey { reasons })
    }
}

impl Local {
    /// What to tell the operator, if the key's end is near.
    pub fn expiry_warning(&self, second: u64) -> Option<String> {
        if self.period.end >= second + EXPIRY_WARNING_SECONDS {
            return None;
        }
        let (key, end) = (&self.fingerprint, rfc3339(self.period.end));
        Some(format!("the key {key} expires at {end}: run `pgp-notary key extend` or `key rotate`"))
    }

    /// None for a key of another node.
    fn load(key: Key<'_>, folder: &Folder, log_key: &LogKey) -> Result<Option<Self>> {
        let fingerprint = key.fingerprint();
        let Some(device) = Device::load(folder, &fingerprint)? else { return Ok(None) };
        let both = [key, key.certificate().primary()];
        ensure!(both.iter().all(|key| key.revocation().is_none()), "the key {fingerprint} is revoked or retired");
        let period = key.valid_from()..both.iter().filter_map(Key::expires).min().unwrap_or(u64::MAX);
        key.usable(Type::TIMESTAMP, period.start).map_err(|failure| anyhow!(failure.reason))?;
        ensure!(
            LogKey::of(key).as_ref() == Some(log_key),
            "{} does not match the log key that the certificate names for {fingerprint}",
            folder.log_key().display()
        );
        let software = match device {
            Device::Software => Some(Arc::new(SoftwareKey::load(&folder.key_file(&fingerprint, "asc"), key.public())?)),
            _ => None,
        };
        Ok(Some(Self { fingerprint, public: key.public().clone(), device, software, period, halted: false }))
    }
}

/// The current [`KeySet`]. The sequencer renews it under the log's lock, so no signature of a
/// retired key can be logged after the retirement.
pub struct Keys {
    folder: Folder,
    pub log_key: LogSigner,
    current: RwLock<Arc<KeySet>>,
}

impl Keys {
    pub fn load(transaction: &mut Transaction<'_>, folder: &Folder) -> Result<Self> {
        let log_key = LogSigner::load(&folder.log_key())?;
        let generation = transaction.head().generation;
        let current = KeySet::load(transaction.store, generation, folder, &log_key.public)?;
        Ok(Self { folder: folder.clone(), log_key, current: RwLock::new(Arc::new(current)) })
    }

    /// It needs no secret.
    pub fn read_only(transaction: &mut Transaction<'_>, folder: &Folder) -> Result<Self> {
        let log_key = LogSigner::without_secret(log_key_of(transaction.store)?);
        let generation = transaction.head().generation;
        let current = KeySet::read_only(transaction.store, generation, folder)?;
        Ok(Self { folder: folder.clone(), log_key, current: RwLock::new(Arc::new(current)) })
    }

    pub fn current(&self) -> Arc<KeySet> {
        self.current.read().clone()
    }
}

impl Keeper for Keys {
    fn refresh(&self, store: &mut Store, generation: u64) -> store::Result<()> {
        if self.current.read().generation != generation {
            let fresh = if self.takes_entries() {
                KeySet::load(store, generation, &self.folder, &self.log_key.public)?
            } else {
                KeySet::read_only(store, generation, &self.folder)?
            };
            *self.current.write() = Arc::new(fresh);
        }
        Ok(())
    }

    fn takes_entries(&self) -> bool {
        self.log_key.has_secret()
    }

    fn vouches_for(&self, signature: &Signature) -> bool {
        let by = |key: &Local| Some(key.public.fingerprint().as_bytes()) == signature.hashed_fingerprint();
        self.current.read().valid(signature.created().unwrap_or(0)).any(by)
    }

    fn allows_token(&self, signer: &str, second: u64) -> bool {
        let keys = self.current.read();
        keys.valid(second).next().is_some() && keys.tokens.valid(second).any(|local| local.certificate_id == signer)
    }

    fn seal(&self, frontier: &Frontier, second: u64) -> Option<String> {
        match self.log_key.seal(frontier, &mut &**self.current().software(second)?, second) {
            Ok(sealed) => Some(sealed.note),
            Err(error) => {
                tracing::error!("cannot seal: {error:#}");
                None
            }
        }
    }
}
