//! Third-party certifications of user IDs.

use crate::certificate::{Certificate, Key, Keyring};
use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
use crate::verify::{Check, Moment};

impl Certificate {
    /// Whether one of `certifiers` certifies, at `now`, that `user_id` belongs to this key.
    ///
    /// The four certification types are equivalent. Only a certifier's latest certification
    /// counts, even if that has expired, and a later revocation withdraws it.
    pub fn certified_by<'k>(&self, user_id: &[u8], certifiers: &'k Keyring, now: u64) -> Result<Key<'k>, Failure> {
        let subject = self.certification_subject(user_id);
        let signatures = self.signatures_by_others(user_id);
        let genuine: Vec<_> = signatures
            .filter_map(|signature| {
                let checked = Check::new(certifiers, signature.typ(), now, Moment::Now).subject(signature, &subject);
                // Whatever else is wrong with a revocation, the safe reading is that it revokes.
                let revokes = signature.typ() == Type::CERTIFICATION_REVOCATION;
                let certifier = if revokes { checked.made_by? } else { checked.superseding_key()? };
                Some((certifier.raw_fingerprint(), signature, checked.outcome))
            })
            .collect();

        let mut outcome =
            Err(Stage::Issuer.fail("unknown-issuer", "none of the certifiers has certified this user ID"));
        for (certifier, ..) in &genuine {
            let own = genuine.iter().filter(|(other, ..)| other == certifier);
            let last = own.max_by_key(|(_, signature, _)| (signature.created(), signature.typ().0));
            if let Some((_, signature, judged)) = last {
                outcome = outcome.or_else(|_| {
                    require!(
                        signature.typ() != Type::CERTIFICATION_REVOCATION,
                        Temporal,
                        "certification-revoked",
                        "the certification was revoked"
                    );
                    judged.clone()
                });
            }
        }
        outcome
    }
}
