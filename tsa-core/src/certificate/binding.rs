//! Which of its self-signatures describe a key (RFC 9580, section 5.2.3.10).

use super::{Binding, Certificate, Key, User};
use crate::codes::subpacket;
use crate::policy;
use crate::provisional::SUBJECT_VALIDITY_PERIOD;
use crate::signature::{Signature, number};

impl<'a> Key<'a> {
    /// The most recent valid binding. It describes the key for all times.
    pub fn binding(&self) -> Option<&'a Signature> {
        // draft-gallagher-openpgp-signatures-01, section 8.2: its date serves only to order it.
        let live = self.live_binding();
        if live.is_some_and(has_flags) {
            return live;
        }
        self.retired_binding().or(live)
    }

    /// The subkey's consent to being part of this certificate. Every binding is over the same two
    /// keys, so the consent may come with any of them.
    pub fn back_signature(&self) -> Option<&'a Signature> {
        let mut all: Vec<_> = self.component.bindings.iter().flat_map(|binding| &binding.back_signatures).collect();
        if let Some(loose) = &self.component.loose_back_signature {
            all.push(loose);
        }
        latest_of(all, self.algorithm_time)
    }

    /// The first second in which the key is valid.
    pub fn valid_from(&self) -> u64 {
        // draft-gallagher-openpgp-signatures-01, section 8.2. A period can only make it later.
        match self.lifetime_signature().and_then(period) {
            Some(period) => period.from.max(self.created()),
            None => self.created(),
        }
    }

    /// The first second in which the key has expired.
    pub fn expires(&self) -> Option<u64> {
        let stated = self.lifetime_signature()?;
        // OpenPGP Signature Semantics, "Subject Validity Period Subpacket": it displaces both
        // expiration times.
        if let Some(period) = period(stated) {
            return period.end();
        }
        let mut ends = Vec::new();
        // RFC 9580, section 5.2.3.13.
        if let Some(lifetime) = stated.hashed_value(subpacket::KEY_EXPIRATION_TIME).and_then(number)
            && lifetime != 0
        {
            ends.push(self.created() + lifetime);
        }
        // No older signature comes back when one of these expires, so the key ends with them
        // (draft-gallagher-openpgp-signatures-01, section 8.4).
        ends.extend(self.signatures_in_force().into_iter().filter_map(Signature::expires));
        ends.into_iter().min()
    }

    fn signatures_in_force(&self) -> Vec<&'a Signature> {
        let mut in_force = self.amendments();
        if let Some(binding) = self.binding() {
            in_force.push(binding);
        }
        if let Some(back_signature) = self.back_signature() {
            in_force.push(back_signature);
        }
        in_force
    }

    /// When the last user ID was retired, for a key that only its user IDs describe.
    pub(super) fn unbound_since(&self) -> Option<u64> {
        if self.live_binding().is_some_and(has_flags) || self.retired_binding().is_none() {
            return None;
        }
        self.last_retirement()
    }

    fn last_retirement(&self) -> Option<u64> {
        self.certificate.users.iter().filter_map(|user| user.retired(self.algorithm_time)).max()
    }

    /// The self-certification of a version 4 primary user ID is a binding too
    /// (draft-gallagher-openpgp-signatures-01, sections 6 and 7.2.3).
    fn is_described_by_users(&self) -> bool {
        self.is_primary() && self.public().version() == 4
    }

    fn live_binding(&self) -> Option<&'a Signature> {
        if !self.is_described_by_users() {
            return latest(&self.component.bindings, self.algorithm_time);
        }
        // Our own rule: GnuPG writes direct signatures that only name a revoker, so those do not
        // displace one with flags.
        let own = self.self_signatures().into_iter();
        own.max_by_key(|own| (has_flags(own), is_strong(own, self.algorithm_time), own.created()))
    }

    /// What described the key before its last user ID was retired. One that was retired earlier
    /// does not come back.
    fn retired_binding(&self) -> Option<&'a Signature> {
        if !self.is_described_by_users() || self.certificate.primary_user(self.algorithm_time).is_some() {
            return None;
        }
        let last = self.last_retirement();
        let retired_last = self.certificate.users.iter().filter(|user| user.retired(self.algorithm_time) == last);
        first_among(retired_last, self.algorithm_time).map(|certified| certified.binding)
    }

    /// The direct signatures, then the self-certification of the primary user ID. The order of
    /// the file does not show in theirs.
    fn self_signatures(&self) -> Vec<&'a Signature> {
        let mut signatures: Vec<_> = self.component.bindings.iter().map(|binding| &binding.signature).collect();
        signatures.sort_by_key(|signature| signature.body());
        if let Some(primary) = self.certificate.primary_user(self.algorithm_time) {
            signatures.push(primary.binding);
        }
        signatures
    }

    /// The self-signatures that would have displaced the binding, if they had flags.
    fn amendments(&self) -> Vec<&'a Signature> {
        if !self.is_described_by_users() {
            return Vec::new();
        }
        let Some(binding) = self.binding() else {
            return Vec::new();
        };
        let mut amendments = self.self_signatures();
        amendments
            .retain(|own| !has_flags(own) && is_strong(own, self.algorithm_time) && own.created() >= binding.created());
        amendments
    }

    /// The signature that says how long the key lives: the binding, unless a newer one says so.
    fn lifetime_signature(&self) -> Option<&'a Signature> {
        let stating = self.amendments().into_iter().filter(|own| states_lifetime(own));
        match stating.max_by_key(|own| own.created()) {
            Some(amendment) => Some(amendment),
            None => self.binding(),
        }
    }
}

/// A user ID with its latest self-certification.
pub(super) struct Certified<'a> {
    pub user: &'a User,
    pub binding: &'a Signature,
}

impl Certificate {
    /// The primary one of the user IDs that are not retired, and its self-certification.
    pub(super) fn primary_user(&self, algorithm_time: u64) -> Option<Certified<'_>> {
        first_among(self.users.iter().filter(|user| user.retired(algorithm_time).is_none()), algorithm_time)
    }
}

impl User {
    /// When its owner withdrew it, unless it was certified again since. As with a key, a
    /// revocation that is undated or tells of a compromise reaches back to the start.
    fn retired(&self, algorithm_time: u64) -> Option<u64> {
        const COMPROMISED: u8 = 2;
        let certified = latest(&self.bindings, algorithm_time)?.created()?;
        let mut times = Vec::new();
        for revocation in &self.revocations {
            // RFC 9580, section 5.2.1.13: it revokes what is earlier.
            if revocation.created().is_some_and(|time| time < certified) {
                continue;
            }
            // RFC 9580, section 5.2.3.31.
            let since = match revocation.hashed_value(subpacket::REVOCATION_REASON) {
                Some([COMPROMISED, ..]) => 0,
                _ => revocation.created().unwrap_or(0),
            };
            times.push(since);
        }
        times.into_iter().min()
    }
}

/// The user ID that says it is primary, or else the one that was certified last (RFC 9580,
/// section 5.2.3.27).
fn first_among<'a>(users: impl Iterator<Item = &'a User>, algorithm_time: u64) -> Option<Certified<'a>> {
    let mut certified = Vec::new();
    for user in users {
        if let Some(binding) = latest(&user.bindings, algorithm_time) {
            certified.push(Certified { user, binding });
        }
    }
    certified.into_iter().max_by_key(|&Certified { user, binding }| {
        let says_primary = binding.hashed_value(subpacket::PRIMARY_USER_ID).is_some_and(|value| value != [0]);
        (is_strong(binding, algorithm_time), says_primary, binding.created(), &user.id)
    })
}

/// The binding that supersedes the others.
fn latest(bindings: &[Binding], algorithm_time: u64) -> Option<&Signature> {
    latest_of(bindings.iter().map(|binding| &binding.signature), algorithm_time)
}

/// The most recent one (RFC 9580, section 5.2.3.10). One that is too weak is picked only for want
/// of another, so that the failure can name it. Ties do not depend on the order in the file.
fn latest_of<'a>(signatures: impl IntoIterator<Item = &'a Signature>, algorithm_time: u64) -> Option<&'a Signature> {
    let signatures = signatures.into_iter();
    signatures.max_by_key(|signature| (is_strong(signature, algorithm_time), signature.created(), signature.body()))
}

fn is_strong(signature: &Signature, algorithm_time: u64) -> bool {
    policy::self_signature(signature, algorithm_time).is_ok()
}

fn has_flags(signature: &Signature) -> bool {
    signature.hashed_value(subpacket::KEY_FLAGS).is_some()
}

fn states_lifetime(signature: &Signature) -> bool {
    signature.hashed_value(subpacket::KEY_EXPIRATION_TIME).is_some() || period(signature).is_some()
}

/// A Subject Validity Period: the first and the last valid second.
struct Period {
    from: u64,
    until: u64,
}

impl Period {
    const FOR_EVER: u64 = u32::MAX as u64;

    /// The first second after it, if it ends.
    fn end(&self) -> Option<u64> {
        if self.until == Self::FOR_EVER {
            return None;
        }
        Some(self.until + 1)
    }
}

fn period(signature: &Signature) -> Option<Period> {
    let (from, until) = signature.hashed_value(SUBJECT_VALIDITY_PERIOD)?.split_at_checked(4)?;
    Some(Period { from: number(from)?, until: number(until)? })
}
