//! Revocations by a designated revoker (the Revocation Key of RFC 9580, section 5.2.3.23).
//!
//! Such a revocation can be checked only with the revoker's own certificate. It is our own rule
//! that until that is given, it is believed: the safe reading is that it revokes.

use super::{Certificate, PublicKey, made_by};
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
            // draft-gallagher-openpgp-signatures-01, sections 3.2 and 3.3.
            let typ = if index == 0 { Type::KEY_REVOCATION } else { Type::SUBKEY_REVOCATION };
            let subject = self.subject(index);
            let mut delegated = Vec::new();
            for revocation in revocations.iter().filter(|revocation| revocation.typ() == typ) {
                let Some(revoker) = revokers.iter().find(|revoker| revocation.names(revoker)) else { continue };
                // Its two digest octets tell it from one for another key with the same revoker.
                let hasher = Hasher::for_signature(revocation).map(|hasher| hasher.chain(&subject));
                if mathematics::may_fit(revocation, hasher) {
                    delegated.push(Delegated {
                        signature: revocation.clone(),
                        revoker: revoker.clone(),
                        standing: Standing::Unchecked,
                    });
                }
            }
            self.keys[index].delegated = delegated;
        }
    }

    /// Checks the revocations whose revoker's key `find` gives, by its fingerprint.
    pub(super) fn check_delegated(&mut self, find: impl Fn(&[u8]) -> Option<PublicKey>) {
        for index in 0..self.keys.len() {
            let subject = self.subject(index);
            for delegated in &mut self.keys[index].delegated {
                if delegated.standing != Standing::Unchecked {
                    continue;
                }
                let Some(key) = find(&delegated.revoker) else { continue };
                // A key that cannot be used does not show the revocation to be forged.
                if !mathematics::is_supported(&key) {
                    continue;
                }
                let is_genuine = made_by(&delegated.signature, &key, &subject);
                delegated.standing = if is_genuine { Standing::Genuine } else { Standing::Forged };
            }
        }
    }

    pub(super) fn delegated(&self) -> impl Iterator<Item = &Delegated> {
        self.keys.iter().flat_map(|key| &key.delegated)
    }

    /// The fingerprints of the revokers. A later signature does not dismiss one, or a thief could.
    fn revokers(&self) -> Vec<Vec<u8>> {
        let mut bindings: Vec<_> = self.keys[0].bindings.iter().collect();
        // draft-gallagher-openpgp-signatures-01, section 7.2.1.
        if self.keys[0].public.version() == 4 {
            bindings.extend(self.users.iter().flat_map(|user| &user.bindings));
        }
        let mut revokers = Vec::new();
        for found in bindings.iter().flat_map(|binding| binding.signature.hashed()) {
            if found.tag == subpacket::REVOCATION_KEY
                && let [_class, _algorithm, fingerprint @ ..] = found.body
            {
                revokers.push(fingerprint.to_vec());
            }
        }
        revokers
    }
}
