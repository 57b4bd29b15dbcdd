//! Certificates, and what their keys may do at a given time.

mod binding;
pub(crate) mod degenerate;
mod key;
mod keyring;
mod placement;
mod revoker;

pub use crate::public_key::PublicKey;
pub use key::{Key, Revocation};
pub use keyring::{Error, Keyring};

pub(crate) use key::Instant;

use crate::hash::Hasher;
use crate::signature::Signature;
use crate::{armor, mathematics, packet};
use revoker::{Delegated, Standing};
use sequoia_openpgp::serialize::MarshalInto;
use std::sync::OnceLock;

/// A primary key with its user IDs and subkeys. [`Keyring::read`] makes these.
#[derive(Clone, Debug)]
pub struct Certificate {
    /// The primary key comes first.
    keys: Vec<Component>,
    users: Vec<User>,
}

#[derive(Clone, Debug)]
struct Component {
    public: PublicKey,
    body: Vec<u8>,
    fingerprint: Vec<u8>,
    /// Valid bindings by the primary key.
    bindings: Vec<Binding>,
    /// Revocations by the primary key.
    revocations: Vec<Signature>,
    delegated: Vec<Delegated>,
    /// A back-signature that came apart from the certificate.
    loose_back_signature: Option<Signature>,
    /// What makes the key degenerate. It is found out once, when the key is first judged.
    flaw: OnceLock<Option<&'static str>>,
}

#[derive(Clone, Debug, PartialEq)]
struct Binding {
    signature: Signature,
    /// The valid ones among those that it holds.
    back_signatures: Vec<Signature>,
}

#[derive(Clone, Debug)]
struct User {
    id: Vec<u8>,
    /// Valid self-certifications.
    bindings: Vec<Binding>,
    revocations: Vec<Signature>,
    /// Certifications and their revocations by other keys, unchecked.
    by_others: Vec<Signature>,
}

// What stands before a key or a user ID when it is hashed (RFC 9580, section 5.2.4).
const V4_KEY_PREFIX: u8 = 0x99;
const V6_KEY_PREFIX: u8 = 0x9b;
const USER_ID_PREFIX: u8 = 0xb4;

/// A key as signatures over it hash it (RFC 9580, section 5.2.4).
pub fn key_subject(key: &PublicKey) -> sequoia_openpgp::Result<Vec<u8>> {
    Ok(subject_of(&key_body(key)?))
}

/// A user ID as certifications hash it, after the key.
pub fn user_id_subject(id: &[u8]) -> Vec<u8> {
    [&[USER_ID_PREFIX][..], &(id.len() as u32).to_be_bytes(), id].concat()
}

/// A key as a Public Key or Public Subkey packet.
#[expect(clippy::fn_params_excessive_bools, reason = "the signature is released")]
pub fn key_packet(key: &PublicKey, primary: bool) -> sequoia_openpgp::Result<Vec<u8>> {
    let tag = if primary { packet::PUBLIC_KEY } else { packet::PUBLIC_SUBKEY };
    Ok(packet::frame(tag, &key_body(key)?))
}

/// A User ID packet.
pub fn user_id_packet(id: &[u8]) -> Vec<u8> {
    packet::frame(packet::USER_ID, id)
}

fn key_body(key: &PublicKey) -> sequoia_openpgp::Result<Vec<u8>> {
    let (public, _secret) = key.clone().take_secret();
    public.to_vec()
}

fn subject_of(body: &[u8]) -> Vec<u8> {
    match body.first() {
        Some(6) => [&[V6_KEY_PREFIX][..], &(body.len() as u32).to_be_bytes(), body].concat(),
        _ => [&[V4_KEY_PREFIX][..], &(body.len() as u16).to_be_bytes(), body].concat(),
    }
}

impl Certificate {
    /// The primary key.
    pub fn primary(&self) -> Key<'_> {
        Key::new(self, &self.keys[0])
    }

    /// The primary key, then the subkeys, whether they are valid or not.
    pub fn keys(&self) -> impl Iterator<Item = Key<'_>> {
        self.keys.iter().map(|component| Key::new(self, component))
    }

    /// The primary user ID. It is text that the key's owner chose.
    pub fn user_id(&self) -> Option<String> {
        let primary = self.primary_user(u64::MAX)?;
        Some(String::from_utf8_lossy(&primary.user.id).into_owned())
    }

    /// The certificate's packets, without secrets and without self-signatures that do not verify.
    pub fn to_packets(&self) -> Vec<u8> {
        // RFC 9580, sections 10.1.1 and 10.1.3.
        let mut out = Vec::new();
        self.keys[0].write(packet::PUBLIC_KEY, &mut out);
        for user in &self.users {
            user.write(&mut out);
        }
        for subkey in &self.keys[1..] {
            subkey.write(packet::PUBLIC_SUBKEY, &mut out);
        }
        out
    }

    /// [`Self::to_packets`] in armor.
    pub fn to_armor(&self) -> String {
        armor::encode("PUBLIC KEY BLOCK", &self.to_packets(), self.keys[0].public.version() != 6)
    }

    /// What a binding or a revocation of the key at `index` is over (RFC 9580, section 5.2.4).
    fn subject(&self, index: usize) -> Vec<u8> {
        let mut subject = subject_of(&self.keys[0].body);
        if index > 0 {
            subject.extend(subject_of(&self.keys[index].body));
        }
        subject
    }

    /// What a certification of `user_id` is over (RFC 9580, section 5.2.4).
    pub(crate) fn certification_subject(&self, user_id: &[u8]) -> Vec<u8> {
        [subject_of(&self.keys[0].body), user_id_subject(user_id)].concat()
    }

    /// The certifications of `user_id` by other keys, and their revocations. None is checked.
    pub(crate) fn signatures_by_others(&self, user_id: &[u8]) -> impl Iterator<Item = &Signature> {
        self.users.iter().filter(move |user| user.id == user_id).flat_map(|user| &user.by_others)
    }
}

impl Component {
    fn write(&self, tag: u8, out: &mut Vec<u8>) {
        out.extend(packet::frame(tag, &self.body));
        for delegated in &self.delegated {
            if delegated.standing != Standing::Forged {
                out.extend(delegated.signature.to_packet());
            }
        }
        out.extend(self.revocations.iter().flat_map(Signature::to_packet));
        out.extend(self.bindings.iter().flat_map(|binding| binding.signature.to_packet()));
    }
}

impl User {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(user_id_packet(&self.id));
        out.extend(self.revocations.iter().flat_map(Signature::to_packet));
        out.extend(self.bindings.iter().flat_map(|binding| binding.signature.to_packet()));
        out.extend(self.by_others.iter().flat_map(Signature::to_packet));
    }
}

/// Adds `item`, unless it is there already.
fn add<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}

/// Whether the mathematics holds, apart from every other rule.
fn made_by(signature: &Signature, key: &PublicKey, subject: &[u8]) -> bool {
    let Ok(hasher) = Hasher::for_signature(signature) else {
        return false;
    };
    mathematics::cryptographically(signature, key, hasher.chain(subject)).is_ok()
}
