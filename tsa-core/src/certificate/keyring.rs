//! Reading and merging certificates (RFC 9580, section 10.1).

use super::{Certificate, Component, Key, PublicKey, Standing, User, key_body};
use crate::codes::Type;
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
        let packets = input::key_packets(bytes)?;
        let mut rest = &packets[..];
        let (mut current, mut user, mut found) = (None, None, false);
        let (mut in_unknown_component, mut unsupported, mut leading) = (false, None, Vec::new());
        while !rest.trim_ascii().is_empty() {
            let (tag, body) = packet::take(&mut rest).ok_or(Error::Damaged)?;
            match (tag, current) {
                (packet::PUBLIC_KEY | packet::SECRET_KEY, _) if !matches!(body.first(), None | Some(4 | 6)) => {
                    (current, unsupported) = (None, body.first().copied());
                }
                (packet::PUBLIC_KEY | packet::SECRET_KEY, _) => {
                    let key = component(tag, body).ok_or(Error::Damaged)?;
                    let same = |c: &Certificate| c.keys[0].fingerprint == key.fingerprint;
                    let known = self.certificates.iter().position(same);
                    current = Some(place(&mut self.certificates, known, || Certificate {
                        keys: vec![key],
                        users: Vec::new(),
                    }));
                    (user, found, in_unknown_component) = (None, true, false);
                }
                (packet::PUBLIC_SUBKEY | packet::SECRET_SUBKEY, Some(i)) => {
                    let key = component(tag, body);
                    (user, in_unknown_component) = (None, key.is_none());
                    if let Some(key) = key {
                        let keys = &mut self.certificates[i].keys;
                        let known = keys.iter().position(|k| k.fingerprint == key.fingerprint);
                        place(keys, known, || key);
                    }
                }
                (packet::USER_ID, Some(i)) => {
                    let users = &mut self.certificates[i].users;
                    let known = users.iter().position(|user| user.id == body);
                    user = Some(place(users, known, || User {
                        id: body,
                        bindings: Vec::new(),
                        revocations: Vec::new(),
                        by_others: Vec::new(),
                    }));
                    in_unknown_component = false;
                }
                (packet::USER_ATTRIBUTE, Some(_)) => (user, in_unknown_component) = (None, true),
                (packet::SIGNATURE, _) => match Signature::from_body(body.clone()) {
                    Ok(signature) => {
                        if !found && unsupported.is_none() && revokes(&signature) {
                            leading.push(signature.clone());
                        }
                        self.take(signature, current, user, in_unknown_component);
                    }
                    Err(signature::Error::Malformed) if may_limit_a_key(&body) => return Err(Error::Damaged),
                    // Anyone can add a certification to a certificate, and so must not spoil it with one.
                    Err(_) => {}
                },
                (packet::MARKER | packet::TRUST | packet::PADDING | packet::FIRST_NONCRITICAL.., _) => {}
                (_, None) if unsupported.is_some() => {}
                (_, None) => return Err(Error::NoCertificate),
                (_, Some(_)) => return Err(Error::Damaged),
            }
        }
        self.place_revocations();
        match unsupported {
            _ if leading.iter().any(|revocation| self.is_stray(revocation)) => Err(Error::StrayRevocation),
            Some(version) => Err(Error::Unsupported(version)),
            None if found || !leading.is_empty() => Ok(()),
            None => Err(Error::NoCertificate),
        }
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
        self.certificates.iter_mut().for_each(|certificate| certificate.check_delegated(find));
    }

    pub(crate) fn rejected(&self) -> &[Signature] {
        &self.rejected
    }

    fn offer(&mut self, signature: &Signature) -> bool {
        self.certificates.iter_mut().map(|c| c.take(signature.clone(), None)).filter(|&taken| taken).count() > 0
    }

    fn take(&mut self, signature: Signature, current: Option<usize>, user: Option<usize>, in_unknown_component: bool) {
        let mut certificate = current.map(|i| &mut self.certificates[i]);
        if certificate.as_mut().is_some_and(|certificate| certificate.take(signature.clone(), user)) {
            return;
        }
        if !in_unknown_component && certificate.is_some_and(|certificate| certificate.primary().is_named_by(&signature))
        {
            self.rejected.push(signature.clone());
        }
        if revokes(&signature) {
            super::add(&mut self.unplaced, signature);
        }
    }

    fn place_revocations(&mut self) {
        for revocation in std::mem::take(&mut self.unplaced) {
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
    }

    fn is_stray(&self, revocation: &Signature) -> bool {
        let mut delegated = self.certificates.iter().flat_map(Certificate::delegated);
        self.unplaced.contains(revocation) && !delegated.any(|known| known.signature == *revocation)
    }
}

fn revokes(signature: &Signature) -> bool {
    matches!(signature.typ(), Type::KEY_REVOCATION | Type::SUBKEY_REVOCATION)
}

/// Whether a malformed signature packet is of a type that revokes a key or sets its expiry.
fn may_limit_a_key(body: &[u8]) -> bool {
    let ([3, _, typ, ..] | [_, typ, ..]) = *body else { return false };
    matches!(Type(typ), Type::KEY_REVOCATION | Type::SUBKEY_REVOCATION | Type::SUBKEY_BINDING | Type::DIRECT_KEY)
}

fn place<T>(list: &mut Vec<T>, known: Option<usize>, new: impl FnOnce() -> T) -> usize {
    known.unwrap_or_else(|| {
        list.push(new());
        list.len() - 1
    })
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
