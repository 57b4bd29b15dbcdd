//! Third-party certifications of user IDs.

use crate::certificate::{Certificate, Key, Keyring};
use crate::codes::Type;
use crate::failure::{Failure, Stage};
use crate::signature::Signature;
use crate::verify::{Check, Moment};

/// A certification or its revocation, which one of the certifiers did make.
struct Genuine<'s, 'k> {
    /// The fingerprint of the key that made it.
    certifier: &'k [u8],
    signature: &'s Signature,
    outcome: Result<Key<'k>, Failure>,
}

impl Certificate {
    /// Whether one of `certifiers` certifies, at `now`, that `user_id` belongs to this key.
    ///
    /// The four certification types are equivalent. Only a certifier's latest certification
    /// counts, even if that has expired, and a later revocation withdraws it.
    pub fn certified_by<'k>(&self, user_id: &[u8], certifiers: &'k Keyring, now: u64) -> Result<Key<'k>, Failure> {
        let genuine = self.genuine(user_id, certifiers, now);
        let mut last_failure =
            Stage::Issuer.fail("unknown-issuer", "none of the certifiers has certified this user ID");
        for this in &genuine {
            match last_word(this, &genuine) {
                Ok(key) => return Ok(key),
                Err(failure) => last_failure = failure,
            }
        }
        Err(last_failure)
    }

    fn genuine<'k>(&self, user_id: &[u8], certifiers: &'k Keyring, now: u64) -> Vec<Genuine<'_, 'k>> {
        let subject = self.certification_subject(user_id);
        let mut genuine = Vec::new();
        // draft-gallagher-openpgp-signatures-01, section 3.1: any of the four types will do.
        for signature in self.signatures_by_others(user_id) {
            let checked = Check::new(certifiers, signature.typ(), now, Moment::Now).subject(signature, &subject);
            let certifier = match signature.typ() {
                // Our own rule: whatever else is wrong with a revocation, the safe reading is that it revokes.
                Type::CERTIFICATION_REVOCATION => checked.made_by,
                _ => checked.superseding_key(),
            };
            if let Some(certifier) = certifier {
                genuine.push(Genuine { certifier: certifier.raw_fingerprint(), signature, outcome: checked.outcome });
            }
        }
        genuine
    }
}

/// What the latest signature by the certifier of `this` says
/// (draft-gallagher-openpgp-signatures-01, section 8.4).
fn last_word<'s, 'k>(this: &Genuine<'s, 'k>, all: &[Genuine<'s, 'k>]) -> Result<Key<'k>, Failure> {
    let own = all.iter().filter(|other| other.certifier == this.certifier);
    // Within one second a revocation wins, since its type is the highest.
    let last = own.max_by_key(|own| (own.signature.created(), own.signature.typ().0)).unwrap_or(this);
    // RFC 9580, section 5.2.3.31.
    if last.signature.typ() == Type::CERTIFICATION_REVOCATION {
        return Err(Stage::Temporal.fail("certification-revoked", "the certification was revoked"));
    }
    last.outcome.clone()
}
