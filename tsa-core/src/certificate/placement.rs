//! Finding the part of a certificate that a signature is about.
//!
//! A signature over a key is placed by what it verifies over, wherever it stood. A binding must
//! keep every rule. It is our own rule that a revocation need only be genuine: whatever else is
//! wrong with it, the safe reading is that it revokes.

use super::{Binding, Certificate, add, made_by};
use crate::codes::Type;
use crate::signature::Signature;
use crate::{policy, rules};

impl Certificate {
    /// Takes a signature that stood after the user ID at `user`, or elsewhere. Tells whether it
    /// belongs to this certificate.
    pub(super) fn take(&mut self, signature: Signature, user: Option<usize>) -> bool {
        match signature.typ() {
            Type::KEY_REVOCATION => self.take_key_revocation(signature),
            Type::DIRECT_KEY => self.take_direct_signature(signature),
            Type::SUBKEY_REVOCATION => self.take_subkey_revocation(signature),
            Type::SUBKEY_BINDING => self.take_subkey_binding(signature),
            Type::BACK_SIGNATURE => self.take_back_signature(signature),
            typ if typ.is_certification() || typ == Type::CERTIFICATION_REVOCATION => match user {
                Some(user) => self.take_about_user(signature, user),
                None => false,
            },
            _ => false,
        }
    }

    /// draft-gallagher-openpgp-signatures-01, section 3.2.
    fn take_key_revocation(&mut self, signature: Signature) -> bool {
        if !self.primary_made(&signature, &self.subject(0)) {
            return false;
        }
        add(&mut self.keys[0].revocations, signature);
        true
    }

    /// RFC 9580, section 5.2.1.10.
    fn take_direct_signature(&mut self, signature: Signature) -> bool {
        if !self.may_bind(&signature) || !self.primary_made(&signature, &self.subject(0)) {
            return false;
        }
        add(&mut self.keys[0].bindings, Binding { signature, back_signatures: Vec::new() });
        true
    }

    /// draft-gallagher-openpgp-signatures-01, section 3.3.
    fn take_subkey_revocation(&mut self, signature: Signature) -> bool {
        let Some(subkey) = self.subkey_signed_by_primary(&signature) else {
            return false;
        };
        add(&mut self.keys[subkey].revocations, signature);
        true
    }

    /// RFC 9580, section 5.2.1.8.
    fn take_subkey_binding(&mut self, signature: Signature) -> bool {
        if !self.may_bind(&signature) {
            return false;
        }
        let Some(subkey) = self.subkey_signed_by_primary(&signature) else {
            return false;
        };
        let back_signatures = signature.embedded().flatten().filter(|back| self.backs(back, subkey)).collect();
        add(&mut self.keys[subkey].bindings, Binding { signature, back_signatures });
        true
    }

    /// Our own leniency: a back-signature may come apart from its binding.
    fn take_back_signature(&mut self, signature: Signature) -> bool {
        let Some(subkey) = (1..self.keys.len()).find(|&subkey| self.backs(&signature, subkey)) else {
            return false;
        };
        self.keys[subkey].loose_back_signature = Some(signature);
        true
    }

    /// RFC 9580, section 10.1.5: a certification is about the user ID before it.
    fn take_about_user(&mut self, signature: Signature, user: usize) -> bool {
        if signature.issuer().is_some() && !self.primary().is_named_by(&signature) {
            add(&mut self.users[user].by_others, signature);
            return true;
        }
        if !self.primary_made(&signature, &self.certification_subject(&self.users[user].id)) {
            return false;
        }
        if signature.typ() == Type::CERTIFICATION_REVOCATION {
            add(&mut self.users[user].revocations, signature);
            return true;
        }
        if !self.may_bind(&signature) {
            return false;
        }
        add(&mut self.users[user].bindings, Binding { signature, back_signatures: Vec::new() });
        true
    }

    /// Whether a self-signature keeps the rules that hold at all times.
    fn may_bind(&self, signature: &Signature) -> bool {
        // draft-gallagher-openpgp-signatures-01, section 8.2. We accept the same second too, since
        // tools make a key and its bindings at once.
        let is_in_time = signature.created().is_some_and(|time| time >= self.primary().created());
        is_in_time
            && rules::formal(signature).is_ok()
            && rules::structural(signature).is_ok()
            && policy::hash_fits_curve(signature).is_ok()
    }

    /// Whether `back` is a good back-signature by the key at `subkey` (RFC 9580, section 5.2.1.9).
    fn backs(&self, back: &Signature, subkey: usize) -> bool {
        back.typ() == Type::BACK_SIGNATURE
            && rules::formal(back).is_ok()
            && rules::embedded(back).is_ok()
            && policy::hash_fits_curve(back).is_ok()
            && made_by(back, &self.keys[subkey].public, &self.subject(subkey))
    }

    /// The index of the subkey over which the primary key made `signature`.
    fn subkey_signed_by_primary(&self, signature: &Signature) -> Option<usize> {
        (1..self.keys.len()).find(|&subkey| self.primary_made(signature, &self.subject(subkey)))
    }

    fn primary_made(&self, signature: &Signature, subject: &[u8]) -> bool {
        made_by(signature, &self.keys[0].public, subject)
    }
}
