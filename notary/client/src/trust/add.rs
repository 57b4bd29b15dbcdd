//! Adding an authority by its fingerprint.

use super::change::{self, Change};
use super::fingerprint;
use super::server::Server;
use crate::authority::Authority;
use crate::config::Config;
use crate::copies::{Copies, Lock, Place};
use crate::error::{Error, Result};
use crate::progress::Progress;
use pgp_notary_files as files;
use std::path::Path;
use tsa_core::certificate::{self, Certificate, Keyring};

/// An authority that is added.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Added {
    /// Its certificate, with all that was known of it before.
    pub certificate: Certificate,
    /// Whether it was not added before.
    pub is_new: bool,
    /// The addresses that [`Config::update_authorities`] will ask.
    pub addresses: Vec<String>,
    /// What was not known before.
    pub changes: Vec<Change>,
}

impl Config {
    /// Trusts the authority with this fingerprint from now on. `address` is its server's, or that
    /// of `/v1/certificate` there. The address is pinned, and so are the RFC 3161 token keys; a
    /// failure to read those is told as [`Progress::LeftOut`].
    ///
    /// The fingerprint is the primary key's, whole, in either case, with or without spaces and
    /// `0x`. If the server has no such certificate, it fails with [`Error::OtherFingerprint`]
    /// and stores nothing. The [`token`](Self::token) is sent only to a named [`server`](Self::server).
    pub fn add_authority(&self, address: &str, fingerprint: &str) -> Result<Added> {
        let fingerprint = fingerprint::parse(fingerprint)?;
        let server = Server::new(self, address)?;
        let mut authority = fingerprint::pick(&server.certificates()?, &fingerprint, server.address())?;
        let mut added = self.store(&mut authority, Some(&server))?;
        match server.pin_token_keys(&authority) {
            Ok(news) => {
                added.changes.extend(news.changes);
                for failure in &news.failures {
                    self.progress.tell(Progress::LeftOut(failure));
                }
            }
            Err(error) => self.progress.tell(Progress::LeftOut(&error)),
        }
        Ok(added)
    }

    /// Like [`add_authority`](Self::add_authority), offline, from a certificate, a keyring or a
    /// keybox. Only the public part of that one certificate is kept. For an authority that is
    /// known, the file can also be a revocation certificate.
    pub fn add_authority_file(&self, path: impl AsRef<Path>, fingerprint: &str) -> Result<Added> {
        let fingerprint = fingerprint::parse(fingerprint)?;
        let (name, bytes) = (path.as_ref().display().to_string(), files::read(path.as_ref())?);
        let mut keyring = Keyring::default();
        let mut outcome = keyring.add(&bytes);
        let may_be_about_it = Authority::among(&keyring, &fingerprint).is_some()
            || matches!(outcome, Err(certificate::Error::StrayRevocation));
        // A revocation in the file may be of a key that only the stored copies have.
        if may_be_about_it && let Some(known) = Copies::read(&self.home)?.merged_despite_damage(&fingerprint)? {
            keyring = known.keyring().clone();
            outcome = keyring.add(&bytes);
        }
        match outcome {
            Ok(()) => {}
            Err(certificate::Error::Unsupported(_)) if !keyring.is_empty() => {}
            Err(cause) => return Err(Error::BadCertificate { name, cause }),
        }
        self.store(&mut fingerprint::pick(&keyring, &fingerprint, &name)?, None)
    }

    /// Merges `authority` with its copies, and writes it to all of them.
    fn store(&self, authority: &mut Authority, server: Option<&Server>) -> Result<Added> {
        let fingerprint = authority.fingerprint();
        let lock = Lock::take(&self.home)?;
        if let Some(server) = server {
            server.demand_pin_fits(authority)?;
        }
        let copies = Copies::read(&self.home)?;
        let known = copies.merged_despite_damage(&fingerprint)?;
        if let Some(known) = &known {
            authority.take_in(known)?;
        }
        for place in copies.damaged.iter().filter(|place| place.fingerprint() == Some(&fingerprint)) {
            self.replace_damaged(place, authority, &lock)?;
        }

        let had_chosen = self.home.has_chosen();
        if let Err(cause) = Place::added(&self.home, &fingerprint)?.write(authority, &lock) {
            if !had_chosen {
                self.home.unmark_chosen();
            }
            return Err(match &known {
                Some(known) if authority.is_more_than(known) => {
                    Error::not_saved(fingerprint, authority.revoked_since(known), cause)
                }
                _ => cause,
            });
        }
        copies.update(authority, &lock)?;
        let mut addresses = copies.addresses_of(&fingerprint);
        if let Some(address) = server.map(Server::address)
            && copies.pinned_at(address).is_none()
        {
            Place::pin(&self.home, address)?.write(authority, &lock)?;
            addresses.push(address.into());
        }
        Ok(Added {
            certificate: authority.certificate().clone(),
            is_new: !copies.is_added(&fingerprint),
            addresses,
            changes: change::between(known.as_ref(), authority),
        })
    }

    /// What can still be read of the file is kept: it counts only if the primary key has signed it.
    fn replace_damaged(&self, place: &Place, authority: &mut Authority, lock: &Lock) -> Result<()> {
        let mut remains = Keyring::default();
        let _ = remains.add(&files::read(&place.path).unwrap_or_default());
        if let Some(remains) = Authority::among(&remains, &authority.fingerprint()) {
            authority.take_in(&remains)?;
        }
        place.write(authority, lock)?;
        let cause = "it is replaced, and a revocation that only it held is lost: update the authority".into();
        self.progress.tell(Progress::LeftOut(&Error::DamagedState { path: place.path.clone(), cause }));
        Ok(())
    }
}
