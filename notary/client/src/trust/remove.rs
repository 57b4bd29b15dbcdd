//! Trusting an authority no more.

use super::{fingerprint, server};
use crate::config::Config;
use crate::copies::{Copies, Lock, Place, Role};
use crate::error::{Error, Result};
use crate::progress::Progress;

/// What was removed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Removed {
    /// The authority that is trusted no more. None if only an address went.
    pub fingerprint: Option<String>,
    /// The addresses whose pins went.
    pub addresses: Vec<String>,
}

impl Config {
    /// Trusts an authority no more, be it added or pinned. `name` is its fingerprint or one of its
    /// addresses, and all its pins go. Its revocations are kept, and hold if it ever comes back.
    ///
    /// No other pin begins to count for that: while one is left, pins count only for a named
    /// [`server`](Self::server).
    pub fn remove_authority(&self, name: &str) -> Result<Removed> {
        if name.contains("://") || name.contains('@') {
            let address = server::pin_name(name)?;
            let (lock, copies) = self.lock_copies(&address)?;
            return match copies.only_pinned_at(&address)? {
                Some(fingerprint) => self.remove_whole(&copies, &fingerprint, &lock),
                None => self.remove_damaged_pin(&copies, &address, &lock),
            };
        }
        let fingerprint = fingerprint::parse(name)?;
        let (lock, copies) = self.lock_copies(name)?;
        self.remove_whole(&copies, &fingerprint, &lock)
    }

    /// Removes the pin of one address, such as that of a node which is gone. Its authority stays if
    /// it is added or has another address, and is [removed](Self::remove_authority) otherwise.
    pub fn remove_address(&self, address: &str) -> Result<Removed> {
        let address = server::pin_name(address)?;
        let (lock, copies) = self.lock_copies(&address)?;
        let Some(fingerprint) = copies.only_pinned_at(&address)? else {
            return self.remove_damaged_pin(&copies, &address, &lock);
        };
        let is_other = |place: &&Place| place.role != Role::Removed && place.address() != Some(&address);
        if !copies.places_of(&fingerprint).iter().any(is_other) {
            return self.remove_whole(&copies, &fingerprint, &lock);
        }
        // This pin may be the only copy with a revocation.
        if let Some(known) = copies.merged(&fingerprint)? {
            copies.update(&known, &lock)?;
        }
        for place in copies.places_of(&fingerprint).into_iter().filter(|place| place.address() == Some(&address)) {
            place.delete(&lock)?;
        }
        Ok(Removed { fingerprint: None, addresses: vec![address] })
    }

    fn lock_copies(&self, name: &str) -> Result<(Lock, Copies)> {
        self.home.demand()?;
        if Place::all(&self.home)?.is_empty() {
            return Err(Error::NotKnown { name: name.into() });
        }
        Ok((Lock::take(&self.home)?, Copies::read(&self.home)?))
    }

    fn remove_whole(&self, copies: &Copies, fingerprint: &str, lock: &Lock) -> Result<Removed> {
        let damaged: Vec<_> = copies.damaged.iter().filter(|place| place.fingerprint() == Some(fingerprint)).collect();
        if !copies.knows(fingerprint) && damaged.is_empty() {
            return Err(Error::NotKnown { name: fingerprint.into() });
        }
        let mut places = copies.places_of(fingerprint);
        places.extend(&damaged);
        if let Some(known) = copies.merged_despite_damage(fingerprint)? {
            Place::removed(&self.home, fingerprint)?.write(&known, lock)?;
            places.retain(|place| place.role != Role::Removed);
        }
        self.delete(&places, lock)?;
        for place in damaged {
            self.tell_of_loss(place);
        }
        let addresses = places.into_iter().filter_map(Place::address).map(String::from).collect();
        Ok(Removed { fingerprint: Some(fingerprint.into()), addresses })
    }

    fn remove_damaged_pin(&self, copies: &Copies, address: &str, lock: &Lock) -> Result<Removed> {
        let Some(place) = copies.damaged.iter().find(|place| place.address() == Some(address)) else {
            return Err(Error::NotKnown { name: address.into() });
        };
        self.delete(&[place], lock)?;
        self.tell_of_loss(place);
        Ok(Removed { fingerprint: None, addresses: vec![address.into()] })
    }

    /// The mark comes first, so that no moment and no crash leaves another pin counting.
    fn delete(&self, places: &[&Place], lock: &Lock) -> Result<()> {
        self.home.mark_chosen()?;
        for place in places {
            place.delete(lock)?;
        }
        if Place::all(&self.home)?.iter().all(|place| place.role == Role::Removed) {
            self.home.unmark_chosen();
        }
        Ok(())
    }

    fn tell_of_loss(&self, place: &Place) {
        let cause = "a revocation that only it held is lost".into();
        self.progress.tell(Progress::LeftOut(&Error::DamagedState { path: place.shown(), cause }));
    }
}
