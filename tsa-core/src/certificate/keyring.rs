//! Reading and merging certificates (RFC 9580, section 10.1).

use super::{Certificate, Component, Key, PublicKey, User, key_body};
use crate::codes::Type;
use crate::signature::{self, Signature};
use crate::{input, packet};
use sequoia_openpgp::Packet;
use sequoia_openpgp::parse::Parse;

/// A set of certificates. Copies of one certificate are merged, so an old copy cannot hide a
/// revocation that a newer one holds.
#[derive(Clone, Debug, Default)]
pub struct Keyring {
    certificates: Vec<Certificate>,
    /// Self-signatures that did not verify.
    rejected: Vec<Signature>,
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
    /// The primary key has a version that this library does not read.
    #[error("a version {0} key is unsupported")]
    Unsupported(u8),
    /// A revocation certificate matches no key.
    #[error("it revokes a key that is in none of the certificates before it")]
    StrayRevocation,
}

impl Keyring {
    /// Reads certificates, binary or armored. Of secret keys only the public part is kept.
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let mut keyring = Self::default();
        keyring.add(bytes)?;
        Ok(keyring)
    }

    /// Adds certificates, or a revocation certificate for one that is here.
    pub fn add(&mut self, bytes: &[u8]) -> Result<(), Error> {
        let packets = input::key_packets(bytes)?;
        let mut rest = &packets[..];
        let (mut current, mut user, mut found) = (None, None, false);
        let mut in_unknown_component = false;
        while !rest.trim_ascii().is_empty() {
            let (tag, body) = packet::take(&mut rest).ok_or(Error::Damaged)?;
            match (tag, current) {
                (packet::PUBLIC_KEY | packet::SECRET_KEY, _) => {
                    let version = body.first().copied().unwrap_or(0);
                    let unreadable =
                        if matches!(version, 4 | 6) { Error::Damaged } else { Error::Unsupported(version) };
                    let key = component(tag, body).ok_or(unreadable)?;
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
                (packet::SIGNATURE, _) => match Signature::from_body(body) {
                    Ok(signature) => found |= self.take(signature, current, user, in_unknown_component)?,
                    Err(signature::Error::UnknownVersion(_)) => {}
                    Err(signature::Error::Malformed) => return Err(Error::Damaged),
                },
                (packet::MARKER | packet::TRUST | packet::PADDING | packet::FIRST_NONCRITICAL.., _) => {}
                (_, None) => return Err(Error::NoCertificate),
                (_, Some(_)) => return Err(Error::Damaged),
            }
        }
        if found { Ok(()) } else { Err(Error::NoCertificate) }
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

    pub(crate) fn rejected(&self) -> &[Signature] {
        &self.rejected
    }

    fn offer(&mut self, signature: &Signature) -> bool {
        self.certificates.iter_mut().map(|c| c.take(signature.clone(), None)).filter(|&taken| taken).count() > 0
    }

    fn take(
        &mut self,
        signature: Signature,
        current: Option<usize>,
        user: Option<usize>,
        in_unknown_component: bool,
    ) -> Result<bool, Error> {
        if current.is_some_and(|i| self.certificates[i].take(signature.clone(), user)) {
            return Ok(true);
        }
        let revokes = matches!(signature.typ(), Type::KEY_REVOCATION | Type::SUBKEY_REVOCATION);
        if revokes && self.offer(&signature) {
            return Ok(true);
        }
        match current {
            None if revokes => return Err(Error::StrayRevocation),
            Some(i) if !in_unknown_component && self.certificates[i].primary().is_named_by(&signature) => {
                self.rejected.push(signature)
            }
            _ => {}
        }
        Ok(false)
    }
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
        key_id: public.keyid().as_bytes().to_vec(),
        public,
        bindings: Vec::new(),
        revocations: Vec::new(),
        loose_back_signature: None,
    })
}
