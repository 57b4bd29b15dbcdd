//! Revocations by a designated revoker (the Revocation Key of RFC 9580, section 5.2.3.23).
//!
//! Such a revocation can be checked only with the revoker's own certificate. Until that is
//! given, it is believed.

use super::{Certificate, PublicKey, made_by, subject_of};
use crate::codes::{Type, subpacket};
use crate::hash::Hasher;
use crate::mathematics;
use crate::signature::Signature;

/// A revocation of one key that claims to be by a designated revoker.
#[derive(Clone, Debug)]
pub(super) struct Delegated {
    pub signature: Signature,
    /// The revoker's fingerprint.
    pub revoker: Vec<u8>,
    pub standing: Standing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Standing {
    Unchecked,
    Genuine,
    Forged,
}

impl Certificate {
    /// Of `revocations`, takes those that name a designated revoker, each for the keys that it
    /// may be about.
    pub(super) fn take_delegated(&mut self, revocations: &[Signature]) {
        let revokers = self.revokers();
        for index in 0..self.keys.len() {
            let typ = if index == 0 { Type::KEY_REVOCATION } else { Type::SUBKEY_REVOCATION };
            let subject = self.subject(index);
            let mut delegated = Vec::new();
            for revocation in revocations.iter().filter(|revocation| revocation.typ() == typ) {
                let Some(revoker) = revokers.iter().find(|revoker| revocation.names(revoker)) else { continue };
                // Its two digest octets tell it from one for another key with the same revoker.
                if mathematics::may_fit(
                    revocation,
                    Hasher::for_signature(revocation).map(|hasher| hasher.chain(&subject)),
                ) {
                    let (signature, revoker) = (revocation.clone(), revoker.clone());
                    delegated.push(Delegated { signature, revoker, standing: Standing::Unchecked });
                }
            }
            self.keys[index].delegated = delegated;
        }
    }

    /// Checks the revocations whose revoker's key `find` gives, by its fingerprint.
    pub(super) fn check_delegated(&mut self, find: impl Fn(&[u8]) -> Option<PublicKey>) {
        for index in 0..self.keys.len() {
            let subject = self.subject(index);
            for delegated in self.keys[index].delegated.iter_mut().filter(|d| d.standing == Standing::Unchecked) {
                if let Some(key) = find(&delegated.revoker).filter(mathematics::is_supported) {
                    let is_genuine = made_by(&delegated.signature, &key, &subject);
                    delegated.standing = if is_genuine { Standing::Genuine } else { Standing::Forged };
                }
            }
        }
    }

    pub(super) fn delegated(&self) -> impl Iterator<Item = &Delegated> {
        self.keys.iter().flat_map(|key| &key.delegated)
    }

    /// The fingerprints of the revokers. A later signature does not dismiss one.
    fn revokers(&self) -> Vec<Vec<u8>> {
        let users = if self.keys[0].public.version() == 4 { &self.users[..] } else { &[] };
        let bindings = self.keys[0].bindings.iter().chain(users.iter().flat_map(|user| &user.bindings));
        let named = bindings.flat_map(|b| b.signature.hashed()).filter(|s| s.tag == subpacket::REVOCATION_KEY);
        // A class and an algorithm come first.
        named.filter_map(|found| found.body.get(2..).map(<[u8]>::to_vec)).collect()
    }

    /// What a revocation of the key at `index` is over.
    fn subject(&self, index: usize) -> Vec<u8> {
        let mut subject = subject_of(&self.keys[0].body);
        if index > 0 {
            subject.extend(subject_of(&self.keys[index].body));
        }
        subject
    }
}
