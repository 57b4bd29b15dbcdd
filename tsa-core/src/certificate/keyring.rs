//! Reading and merging certificates (RFC 9580, section 10.1).

use super::{Certificate, Component, Key, PublicKey, Standing, User, key_body};
use crate::codes::Type;
use crate::input::Limits;
use crate::signature::{self, Signature};
use crate::{input, packet};
use sequoia_openpgp::Packet;
use sequoia_openpgp::parse::Parse;
use std::sync::OnceLock;

/// A set of certificates. Copies of one certificate are merged, so an old copy cannot hide a
/// revocation that a newer one holds.
#[derive(Clone, Debug, Default)]
pub struct Keyring {
    certificates: Vec<Certificate>,
    /// Self-signatures that did not verify.
    rejected: Vec<Signature>,
    /// Revocations that no primary key here has made. The key, or the signature that names their
    /// maker as its revoker, may come later.
    unplaced: Vec<Signature>,
}

/// Why certificates could not be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The armor or the file's kind is wrong.
    #[error(transparent)]
    Input(#[from] input::Error),
    /// It is OpenPGP, but no certificate.
    #[error("it holds no OpenPGP certificate")]
    NoCertificate,
    /// A packet is cut off or damaged.
    #[error("the certificate is cut off or damaged")]
    Damaged,
    /// A primary key has a version that this library does not read. All else was added.
    #[error("a version {0} key is unsupported")]
    Unsupported(u8),
    /// A revocation certificate matches no key. It is kept, and counts if the key is added later.
    #[error("it revokes a key that is in none of the certificates")]
    StrayRevocation,
}

/// What is known so far of one file of certificates.
#[derive(Default)]
struct Reading {
    /// None before the first primary key, and after one of an unsupported version.
    position: Option<Position>,
    has_certificate: bool,
    /// That of the last primary key that could not be read.
    unsupported_version: Option<u8>,
    /// The revocations before any primary key: revocation certificates (RFC 9580, section 10.1.3).
    leading_revocations: Vec<Signature>,
}

/// Where in a certificate the next packet stands.
#[derive(Clone, Copy)]
struct Position {
    /// The certificate's index in the keyring.
    certificate: usize,
    after: After,
}

#[derive(Clone, Copy, PartialEq)]
enum After {
    Key,
    /// The user ID at this index.
    UserId(usize),
    /// A user attribute or an unreadable subkey. Its signatures cannot verify, which is no fault.
    UnknownComponent,
}

impl Keyring {
    /// Reads certificates: binary, armored or in a GnuPG keybox. Of secret keys only the public
    /// part is kept.
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let mut keyring = Self::default();
        keyring.add(bytes)?;
        Ok(keyring)
    }

    /// Adds certificates and revocation certificates. Their order does not matter.
    pub fn add(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.add_within(bytes, &Limits::default())
    }

    /// Like [`Self::add`], but it fails once [`Limits::must_stop`] says so. The keyring may then
    /// lack a revocation, and is to be thrown away.
    pub fn add_within(&mut self, bytes: &[u8], limits: &Limits) -> Result<(), Error> {
        let packets = input::key_packets(bytes)?;
        let mut rest = &packets[..];
        let mut reading = Reading::default();
        while !rest.trim_ascii().is_empty() {
            limits.go_on().map_err(input::Error::from)?;
            let (tag, body) = packet::take(&mut rest).ok_or(Error::Damaged)?;
            self.add_packet(&mut reading, tag, body)?;
        }
        self.place_revocations(limits)?;

        if reading.leading_revocations.iter().any(|revocation| self.is_stray(revocation)) {
            return Err(Error::StrayRevocation);
        }
        if let Some(version) = reading.unsupported_version {
            return Err(Error::Unsupported(version));
        }
        if !reading.has_certificate && reading.leading_revocations.is_empty() {
            return Err(Error::NoCertificate);
        }
        Ok(())
    }

    /// Takes a back-signature (0x19) that came apart from its certificate, and tells whether it
    /// is good. GnuPG writes none for an authentication subkey.
    pub fn add_back_signature(&mut self, signature: &Signature) -> bool {
        signature.typ() == Type::BACK_SIGNATURE && self.offer(signature)
    }

    /// The certificates, in the order in which they were first added.
    pub fn certificates(&self) -> &[Certificate] {
        &self.certificates
    }

    /// Every key of every certificate.
    pub fn keys(&self) -> impl Iterator<Item = Key<'_>> {
        self.certificates.iter().flat_map(Certificate::keys)
    }

    /// Whether there is no certificate.
    pub fn is_empty(&self) -> bool {
        self.certificates.is_empty()
    }

    /// The keys that the signature names; all of them if it names none.
    pub fn issuers_of<'a>(&'a self, signature: &Signature) -> impl Iterator<Item = Key<'a>> {
        self.keys().filter(|key| signature.issuer().is_none() || key.is_named_by(signature))
    }

    /// Whether a revocation is believed for want of its designated revoker's key.
    pub(crate) fn lacks_revoker(&self) -> bool {
        self.certificates.iter().flat_map(Certificate::delegated).any(|found| found.standing == Standing::Unchecked)
    }

    /// Checks the revocations by those designated revokers whose keys are among `keys`.
    pub(crate) fn check_revokers(&mut self, keys: &Keyring) {
        let find = |fingerprint: &[u8]| {
            keys.keys().find(|key| key.raw_fingerprint() == fingerprint).map(|key| key.public().clone())
        };
        for certificate in &mut self.certificates {
            certificate.check_delegated(find);
        }
    }

    pub(crate) fn rejected(&self) -> &[Signature] {
        &self.rejected
    }

    fn add_packet(&mut self, reading: &mut Reading, tag: u8, body: Vec<u8>) -> Result<(), Error> {
        match tag {
            packet::PUBLIC_KEY | packet::SECRET_KEY => return self.add_primary_key(reading, tag, body),
            packet::SIGNATURE => return self.add_signature(reading, body),
            // These say nothing about a key. RFC 9580, section 10, allows the last kind anywhere.
            packet::MARKER | packet::TRUST | packet::PADDING | packet::FIRST_NONCRITICAL.. => return Ok(()),
            _ => {}
        }
        let Some(position) = &mut reading.position else {
            // What follows a key of an unsupported version is skipped with it.
            if reading.unsupported_version.is_some() {
                return Ok(());
            }
            // RFC 9580, section 10.1.5: the primary key comes first.
            return Err(Error::NoCertificate);
        };
        let certificate = &mut self.certificates[position.certificate];
        position.after = match tag {
            packet::PUBLIC_SUBKEY | packet::SECRET_SUBKEY => match component(tag, body) {
                Some(subkey) => {
                    certificate.add_subkey(subkey);
                    After::Key
                }
                None => After::UnknownComponent,
            },
            packet::USER_ID => After::UserId(certificate.add_user(body)),
            packet::USER_ATTRIBUTE => After::UnknownComponent,
            // RFC 9580, section 10: a critical packet that is out of place.
            _ => return Err(Error::Damaged),
        };
        Ok(())
    }

    fn add_primary_key(&mut self, reading: &mut Reading, tag: u8, body: Vec<u8>) -> Result<(), Error> {
        // RFC 9580, section 5.5.2, lets us refuse the older versions.
        if let Some(&version) = body.first()
            && !matches!(version, 4 | 6)
        {
            reading.position = None;
            reading.unsupported_version = Some(version);
            return Ok(());
        }
        let key = component(tag, body).ok_or(Error::Damaged)?;
        let known = self.certificates.iter().position(|known| known.keys[0].fingerprint == key.fingerprint);
        let certificate = match known {
            Some(index) => index,
            None => {
                self.certificates.push(Certificate { keys: vec![key], users: Vec::new() });
                self.certificates.len() - 1
            }
        };
        reading.position = Some(Position { certificate, after: After::Key });
        reading.has_certificate = true;
        Ok(())
    }

    fn add_signature(&mut self, reading: &mut Reading, body: Vec<u8>) -> Result<(), Error> {
        let may_limit = may_limit_a_key(&body);
        let signature = match Signature::from_body(body) {
            Ok(signature) => signature,
            // Our own rule: to skip this one could hide a revocation or an expiry.
            Err(signature::Error::Malformed) if may_limit => return Err(Error::Damaged),
            // Anyone can add a certification to a certificate, and so must not spoil it with one.
            Err(_) => return Ok(()),
        };
        let is_leading = !reading.has_certificate && reading.unsupported_version.is_none();
        if is_leading && revokes(&signature) {
            reading.leading_revocations.push(signature.clone());
        }
        self.take(signature, reading.position);
        Ok(())
    }

    /// Offers a signature to every certificate, and tells whether any took it.
    fn offer(&mut self, signature: &Signature) -> bool {
        let mut is_taken = false;
        for certificate in &mut self.certificates {
            if certificate.take(signature.clone(), None) {
                is_taken = true;
            }
        }
        is_taken
    }

    fn take(&mut self, signature: Signature, position: Option<Position>) {
        if let Some(position) = position {
            let certificate = &mut self.certificates[position.certificate];
            let user = match position.after {
                After::UserId(user) => Some(user),
                After::Key | After::UnknownComponent => None,
            };
            if certificate.take(signature.clone(), user) {
                return;
            }
            if position.after != After::UnknownComponent && certificate.primary().is_named_by(&signature) {
                self.rejected.push(signature.clone());
            }
        }
        // Our own rule: a revocation counts wherever it stands, since people append them to files.
        if revokes(&signature) {
            super::add(&mut self.unplaced, signature);
        }
    }

    fn place_revocations(&mut self, limits: &Limits) -> Result<(), input::Error> {
        for revocation in std::mem::take(&mut self.unplaced) {
            limits.go_on()?;
            if self.offer(&revocation) {
                self.rejected.retain(|other| *other != revocation);
            } else {
                self.unplaced.push(revocation);
            }
        }
        for certificate in &mut self.certificates {
            certificate.take_delegated(&self.unplaced);
        }
        if self.lacks_revoker() {
            self.check_revokers(&self.clone());
        }
        Ok(())
    }

    fn is_stray(&self, revocation: &Signature) -> bool {
        let mut delegated = self.certificates.iter().flat_map(Certificate::delegated);
        self.unplaced.contains(revocation) && !delegated.any(|known| known.signature == *revocation)
    }
}

impl Certificate {
    fn add_subkey(&mut self, subkey: Component) {
        if !self.keys.iter().any(|known| known.fingerprint == subkey.fingerprint) {
            self.keys.push(subkey);
        }
    }

    /// Adds a user ID unless it is known, and gives its index.
    fn add_user(&mut self, id: Vec<u8>) -> usize {
        if let Some(known) = self.users.iter().position(|user| user.id == id) {
            return known;
        }
        self.users.push(User { id, bindings: Vec::new(), revocations: Vec::new(), by_others: Vec::new() });
        self.users.len() - 1
    }
}

fn revokes(signature: &Signature) -> bool {
    matches!(signature.typ(), Type::KEY_REVOCATION | Type::SUBKEY_REVOCATION)
}

/// Whether a malformed signature packet is of a type that revokes a key or sets its expiry.
fn may_limit_a_key(body: &[u8]) -> bool {
    // RFC 9580, sections 5.2.2 and 5.2.3.
    let typ = match *body {
        [3, _length, typ, ..] => typ,
        [_version, typ, ..] => typ,
        _ => return false,
    };
    matches!(Type(typ), Type::KEY_REVOCATION | Type::SUBKEY_REVOCATION | Type::SUBKEY_BINDING | Type::DIRECT_KEY)
}

fn component(tag: u8, body: Vec<u8>) -> Option<Component> {
    let public: PublicKey = match Packet::from_bytes(&packet::frame(tag, &body)).ok()? {
        Packet::PublicKey(key) => key.role_into_unspecified(),
        Packet::PublicSubkey(key) => key.role_into_unspecified(),
        Packet::SecretKey(key) => key.take_secret().0.role_into_unspecified(),
        Packet::SecretSubkey(key) => key.take_secret().0.role_into_unspecified(),
        _ => return None,
    };
    Some(Component {
        body: key_body(&public).ok()?,
        fingerprint: public.fingerprint().as_bytes().to_vec(),
        public,
        bindings: Vec::new(),
        revocations: Vec::new(),
        delegated: Vec::new(),
        loose_back_signature: None,
        flaw: OnceLock::new(),
    })
}
