//! Fetching the revocations and new keys of the authorities that are added or pinned.

use super::change::{self, Change};
use super::server::{self, Server};
use crate::authority::{self, Authority};
use crate::config::Config;
use crate::copies::{Copies, Lock, Place, Role};
use crate::error::{Error, Result};
use tsa_core::certificate::Keyring;

/// What came of an update. One server's failure does not stop the others.
#[derive(Debug, Default)]
#[must_use = "a failure may hide a revocation"]
#[non_exhaustive]
pub struct Updates {
    /// Each address that showed its authority's certificate.
    pub updated: Vec<Updated>,
    /// What went wrong. **Unless it is empty, a revocation may have been missed.**
    pub failures: Vec<Error>,
}

/// What one address showed, which is now saved.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Updated {
    /// The authority's.
    pub fingerprint: String,
    /// The server's.
    pub address: String,
    /// What was not known before.
    pub changes: Vec<Change>,
}

impl Config {
    /// Asks each address of each authority that is added or pinned for revocations, new keys and
    /// RFC 3161 token keys. It never trusts another authority.
    ///
    /// An authority that was added from a file may have no address. The named servers are then
    /// asked for it, and if none has it, that is an [`Error::NoAddress`] among the failures. The
    /// [`token`](Self::token) is sent only to the named servers.
    pub fn update_authorities(&self) -> Result<Updates> {
        self.home.demand()?;
        let copies = Copies::read(&self.home)?;
        let mut updates = Updates::default();
        for place in copies.damaged.iter().filter(|place| place.role != Role::Removed) {
            updates.failures.push(place.damage());
        }
        for copy in &copies.good {
            let added = Place::added(&self.home, &copy.authority.fingerprint())?;
            let is_reported = copies.damaged.iter().any(|place| place.path == added.path);
            if let Some(address) = copy.place.address()
                && !is_reported
            {
                self.update_at(address, &mut updates);
            }
        }
        self.update_those_without_address(&copies, &mut updates);
        if updates.updated.is_empty() && updates.failures.is_empty() {
            return Err(Error::NoAuthority);
        }
        Ok(updates)
    }

    /// Like [`update_authorities`](Self::update_authorities), from these addresses only. Each must
    /// show an authority that is added or pinned, and is then pinned for it.
    pub fn update_authorities_at(&self, addresses: &[impl AsRef<str>]) -> Result<Updates> {
        self.home.demand()?;
        // If one is no address, the others may be the pieces of one with a comma in its password.
        let servers = addresses.iter().map(|address| address.as_ref().trim().into()).collect();
        Config { servers, ..Config::new() }.addresses()?;
        let mut updates = Updates::default();
        for address in addresses {
            self.update_at(address.as_ref(), &mut updates);
        }
        Ok(updates)
    }

    fn update_those_without_address(&self, copies: &Copies, updates: &mut Updates) {
        let mut lacking = Vec::new();
        for copy in copies.good.iter().filter(|copy| copy.place.role == Role::Added) {
            let fingerprint = copy.authority.fingerprint();
            if copies.addresses_of(&fingerprint).is_empty() {
                lacking.push(fingerprint);
            }
        }
        if lacking.is_empty() {
            return;
        }
        for address in &self.servers {
            if server::pin_name(address).is_ok_and(|name| copies.pinned_at(&name).is_some()) {
                continue;
            }
            match self.try_update_at(address, updates) {
                // A named server need not be that of any authority here.
                Ok(()) | Err(Error::UnknownAuthority { .. }) => {}
                Err(error) => updates.failures.push(error),
            }
        }
        for fingerprint in lacking {
            if !updates.updated.iter().any(|updated| updated.fingerprint == fingerprint) {
                updates.failures.push(Error::NoAddress { fingerprint });
            }
        }
    }

    fn update_at(&self, address: &str, updates: &mut Updates) {
        if let Err(error) = self.try_update_at(address, updates) {
            updates.failures.push(error);
        }
    }

    fn try_update_at(&self, address: &str, updates: &mut Updates) -> Result<()> {
        let server = Server::new(self, address)?;
        let (authority, mut changes) = self.take_update(&server)?;
        match server.pin_token_keys(&authority) {
            Ok(news) => {
                changes.extend(news.changes);
                updates.failures.extend(news.failures);
            }
            Err(error) => updates.failures.push(error),
        }
        let address = server.address().into();
        updates.updated.push(Updated { fingerprint: authority.fingerprint(), address, changes });
        Ok(())
    }

    /// Merges what an address shows into the copies of its authority.
    fn take_update(&self, server: &Server) -> Result<(Authority, Vec<Change>)> {
        let (address, shown) = (server.address(), server.certificates()?);
        // A home that cannot be written is no failure while there is nothing new.
        let lock = Lock::take(&self.home);
        let copies = Copies::read(&self.home)?;
        let mut authority = choose(&copies, address, &shown)?;
        server.demand_pin_fits(&authority)?;
        let fingerprint = authority.fingerprint();
        let known = match copies.merged(&fingerprint)? {
            Some(known) if copies.knows(&fingerprint) => known,
            _ => return Err(Error::UnknownAuthority { server: address.into(), fingerprint }),
        };
        authority.take_in(&known)?;
        let saved = lock.and_then(|lock| {
            copies.update(&authority, &lock)?;
            copies.pin(&self.home, address, &authority, &lock)
        });
        if let Err(cause) = saved {
            if authority.is_more_than(&known) {
                return Err(Error::not_saved(fingerprint, authority.revoked_since(&known), cause));
            }
            if copies.pinned_at(address).is_none() {
                return Err(cause);
            }
        }
        let changes = change::between(Some(&known), &authority);
        Ok((authority, changes))
    }
}

/// Of the certificates that an address shows, the pinned one, or else a known one, or else the first.
fn choose(copies: &Copies, address: &str, shown: &Keyring) -> Result<Authority> {
    let all = authority::fingerprints(shown);
    let pinned = copies.pinned_at(address);
    let chosen = all.iter().find(|one| Some(*one) == pinned.as_ref());
    let chosen = chosen.or_else(|| all.iter().find(|one| copies.knows(one))).or(all.first());
    chosen.and_then(|one| Authority::among(shown, one)).ok_or_else(|| Error::NotANotary { server: address.into() })
}
