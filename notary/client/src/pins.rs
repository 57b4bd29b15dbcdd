//! The certificate that the client remembers for each server.

use crate::authority::{self, Authority};
use crate::copies::{Copies, Lock, Place};
use crate::error::{Error, Result};
use crate::home::Home;
use crate::progress::{Progress, Reporter};
use pgp_notary_api::certificates::{Certificates, LeftOut};
use pgp_notary_files as files;
use std::collections::BTreeSet;
use tsa_core::certificate::Keyring;

pub(crate) struct Pins {
    pub home: Home,
    pub progress: Reporter,
}

/// What came of [`Pins::meet`].
#[derive(Default)]
pub(crate) struct Meeting {
    /// The logs that were known before.
    pub origins: BTreeSet<String>,
    /// An [`Error::NotSaved`], if the server showed something new that the home folder did not take.
    pub unsaved: Option<Error>,
}

impl Pins {
    /// What the pins of these servers hold by themselves.
    pub fn of(&self, servers: &[String]) -> Result<Keyring> {
        let mut pins = Place::all(&self.home)?;
        pins.retain(|pin| servers.iter().any(|server| pin.address() == Some(server)));
        self.read(&pins)
    }

    /// Like [`Self::of`], but of two authorities at one address neither counts.
    pub fn of_each(&self, servers: &[String]) -> Result<Keyring> {
        for server in servers {
            if let [first, second, ..] = &authority::fingerprints(&self.of(std::slice::from_ref(server))?)[..] {
                return Err(Error::PinnedTwice {
                    server: server.clone(),
                    first: first.clone(),
                    second: second.clone(),
                });
            }
        }
        self.of(servers)
    }

    /// The one authority that is pinned. Having talked to several is no reason to trust them all.
    pub fn only(&self) -> Result<Keyring> {
        let pins = Place::all(&self.home)?.into_iter().filter(|place| place.address().is_some());
        let keyring = self.read(&pins.collect::<Vec<_>>())?;
        if keyring.certificates().len() > 1 {
            return Err(Error::SeveralAuthorities);
        }
        Ok(keyring)
    }

    /// Merges what `server` offers with the copies of its authority, which take the update at once:
    /// a revocation must not be lost with work that fails. It pins nothing new. All of `servers`
    /// must be one authority.
    pub fn meet(&self, servers: &[String], server: &str, offered: &mut Authority) -> Result<Meeting> {
        self.demand_same(servers, server, offered)?;
        if Place::all(&self.home)?.is_empty() {
            return Ok(Meeting::default());
        }
        // Copies that cannot be locked or written still hold.
        let lock = Lock::take(&self.home);
        let copies = Copies::read(&self.home)?;
        let Some(known) = copies.merged(&offered.fingerprint())? else { return Ok(Meeting::default()) };
        offered.take_in(&known)?;
        let mut meeting = Meeting { origins: authority::origins(known.certificate()), unsaved: None };
        if let Err(cause) = lock.and_then(|lock| copies.update(offered, &lock))
            && offered.is_more_than(&known)
        {
            meeting.unsaved = Some(Error::not_saved(offered.fingerprint(), offered.revoked_since(&known), cause));
        }
        Ok(meeting)
    }

    /// Pins `authority` for the `server` that showed it. Tells whether it was neither added nor
    /// pinned before, for any address.
    pub fn keep(&self, server: &str, authority: &Authority) -> Result<bool> {
        let lock = Lock::take(&self.home)?;
        self.demand_same(&[server.into()], server, authority)?;
        let copies = Copies::read(&self.home)?;
        let mut merged = authority.clone();
        if let Some(known) = copies.merged(&authority.fingerprint())? {
            merged.take_in(&known)?;
            if copies.pinned_at(server).is_some() && !merged.is_more_than(&known) {
                return Ok(false);
            }
        }
        copies.update(&merged, &lock)?;
        copies.pin(&self.home, server, &merged, &lock)?;
        Ok(!copies.knows(&authority.fingerprint()))
    }

    /// Adds to `authority` what has been stored since the files held `seen`. Reading them costs
    /// little, but parsing one checks its signatures.
    pub fn catch_up(&self, authority: &mut Authority, seen: &mut Vec<Vec<u8>>) -> Result<()> {
        let places = Place::all(&self.home)?;
        let contents: Vec<_> = places.iter().filter_map(|place| files::read(&place.path).ok()).collect();
        if contents != *seen {
            if let Some(known) = Copies::read(&self.home)?.merged(&authority.fingerprint())? {
                authority.take_in(&known)?;
            }
            *seen = contents;
        }
        Ok(())
    }

    /// Fails if one of `servers` is pinned to another authority than the one that `server` offers.
    pub fn demand_same(&self, servers: &[String], server: &str, offered: &Authority) -> Result<()> {
        let fingerprint = offered.fingerprint();
        match authority::fingerprints(&self.of(servers)?).into_iter().find(|pinned| *pinned != fingerprint) {
            Some(pinned) => {
                Err(Error::OtherPinned { server: server.into(), fingerprint, pinned, folder: self.home.pins()? })
            }
            None => Ok(()),
        }
    }

    fn read(&self, pins: &[Place]) -> Result<Keyring> {
        let mut named = Vec::new();
        for pin in pins {
            named.push((pin.shown().display().to_string(), files::read(&pin.path)?));
        }
        let Certificates { keyring, left_out } = Certificates::read(&named).map_err(|unreadable| {
            match pins.iter().find(|pin| pin.shown().display().to_string() == unreadable.file) {
                Some(pin) => pin.damage(),
                None => unreadable.into(),
            }
        })?;
        for LeftOut { file, cause, .. } in left_out {
            self.progress.tell(Progress::LeftOut(&Error::BadCertificate { name: file, cause }));
        }
        Ok(keyring)
    }
}
