//! Finding the part of a certificate that a signature is about.

use super::{Binding, Certificate, Component, add, made_by, subject_of, user_id_subject};
use crate::codes::Type;
use crate::signature::Signature;
use crate::{policy, rules};

impl Certificate {
    /// Takes a signature that stood after the user ID at `user`, or elsewhere. Tells whether it
    /// belongs to this certificate.
    pub(super) fn take(&mut self, signature: Signature, user: Option<usize>) -> bool {
        let primary = subject_of(&self.keys[0].body);
        let by_primary = |subject: &[u8]| made_by(&signature, &self.keys[0].public, subject);
        // Whatever else is wrong with a revocation, the safe reading is that it revokes.
        let binds = rules::formal(&signature).is_ok()
            && rules::structural(&signature).is_ok()
            && policy::hash_fits_curve(&signature).is_ok()
            && signature.created() >= Some(self.primary().created());
        let of_subkey = |key: &Component| [&primary[..], &subject_of(&key.body)].concat();
        let subkey = |test: &dyn Fn(&Component) -> bool| self.keys.iter().skip(1).position(test).map(|i| i + 1);

        match (signature.typ(), user) {
            (Type::KEY_REVOCATION, _) if by_primary(&primary) => add(&mut self.keys[0].revocations, signature),
            (Type::DIRECT_KEY, _) if binds && by_primary(&primary) => {
                add(&mut self.keys[0].bindings, Binding { signature, back_signatures: Vec::new() })
            }
            (Type::SUBKEY_REVOCATION, _) => match subkey(&|key| by_primary(&of_subkey(key))) {
                Some(i) => add(&mut self.keys[i].revocations, signature),
                None => false,
            },
            (Type::SUBKEY_BINDING, _) if binds => match subkey(&|key| by_primary(&of_subkey(key))) {
                Some(i) => {
                    let subject = of_subkey(&self.keys[i]);
                    let back_signatures =
                        signature.embedded().flatten().filter(|back| backs(back, &self.keys[i], &subject)).collect();
                    add(&mut self.keys[i].bindings, Binding { signature, back_signatures })
                }
                None => false,
            },
            (Type::BACK_SIGNATURE, _) => {
                let found = subkey(&|key| backs(&signature, key, &of_subkey(key)));
                found.map(|i| self.keys[i].loose_back_signature = Some(signature)).is_some()
            }
            (typ, Some(i)) if typ.is_certification() || typ == Type::CERTIFICATION_REVOCATION => {
                if signature.issuer().is_some() && !self.primary().is_named_by(&signature) {
                    add(&mut self.users[i].by_others, signature)
                } else if !by_primary(&[&primary[..], &user_id_subject(&self.users[i].id)].concat()) {
                    false
                } else if typ.is_certification() {
                    binds && add(&mut self.users[i].bindings, Binding { signature, back_signatures: Vec::new() })
                } else {
                    add(&mut self.users[i].revocations, signature)
                }
            }
            _ => false,
        }
    }
}

fn backs(back: &Signature, subkey: &Component, subject: &[u8]) -> bool {
    back.typ() == Type::BACK_SIGNATURE
        && rules::formal(back).is_ok()
        && rules::embedded(back).is_ok()
        && policy::hash_fits_curve(back).is_ok()
        && made_by(back, &subkey.public, subject)
}
