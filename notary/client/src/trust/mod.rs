//! Which authorities are believed offline.

mod add;
mod change;
mod fingerprint;
mod list;
mod remove;
mod server;
mod update;

pub use add::Added;
pub use change::Change;
pub use list::KnownAuthority;
pub use remove::Removed;
pub use update::{Updated, Updates};

use crate::authority;
use crate::config::Config;
use crate::copies::{Copies, Role};
use crate::error::{Error, Result};
use crate::pins::Pins;
use crate::progress::Progress;
use tsa_core::certificate::Keyring;

#[derive(Clone, Copy, PartialEq)]
enum Scope {
    Pins,
    PinsAndAdded,
}

impl Config {
    /// The authorities that this `Config` names: those of [`trust`](Self::trust), or else those that
    /// are pinned for the named servers, or else all that were [added](Self::add_authority), or else
    /// the only one that is pinned. [`verifier`](Self::verifier) believes the added ones beside a
    /// named server's too.
    pub fn authorities(&self) -> Result<Keyring> {
        if self.trusted.is_none() && !self.servers.is_empty() {
            return self.completed(self.pins_that_count()?, Scope::Pins);
        }
        self.believed()
    }

    /// The authorities that are trusted offline.
    pub(crate) fn believed(&self) -> Result<Keyring> {
        match &self.trusted {
            Some(trusted) => Ok(trusted.clone()),
            None => self.completed(self.pins_that_count()?, Scope::PinsAndAdded),
        }
    }

    /// With all that any copy knows of each.
    fn completed(&self, mut keyring: Keyring, scope: Scope) -> Result<Keyring> {
        let copies = Copies::read(&self.home)?;
        if let Some(place) = copies.damaged.iter().find(|place| place.role == Role::Added) {
            return Err(place.damage());
        }
        for copy in copies.good.iter().filter(|copy| copy.place.role == Role::Added && scope == Scope::PinsAndAdded) {
            copy.authority.add_to(&mut keyring)?;
        }
        for fingerprint in authority::fingerprints(&keyring) {
            if let Some(known) = copies.merged(&fingerprint)? {
                known.add_to(&mut keyring)?;
            }
        }
        // Nothing shows whose pin it was.
        for place in copies.damaged.iter().filter(|place| place.address().is_some()) {
            self.progress.tell(Progress::LeftOut(&place.damage()));
        }
        if keyring.is_empty() {
            return Err(Error::NoAuthority);
        }
        Ok(keyring)
    }

    pub(crate) fn pins(&self) -> Pins {
        Pins { home: self.home.clone(), progress: self.progress.clone() }
    }

    fn pins_that_count(&self) -> Result<Keyring> {
        let servers = self.named_servers()?;
        self.home.demand()?;
        if !self.servers.is_empty() {
            return self.pins().of_each(&servers);
        }
        // The pins are read first: a removal sets the mark before it leaves one of them alone.
        let only = self.pins().only();
        if self.home.has_chosen() { Ok(Keyring::default()) } else { only }
    }
}
