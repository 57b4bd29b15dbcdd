//! Which of its self-signatures describe a key (RFC 9580, section 5.2.3.10).

use super::{Binding, Certificate, Key, User};
use crate::codes::subpacket;
use crate::policy;
use crate::provisional::SUBJECT_VALIDITY_PERIOD;
use crate::signature::{Signature, number};

impl<'a> Key<'a> {
    /// The most recent valid binding. It describes the key for all times.
    pub fn binding(&self) -> Option<&'a Signature> {
        self.live_binding()
            .filter(|binding| has_flags(binding))
            .or_else(|| self.retired_binding())
            .or_else(|| self.live_binding())
    }

    /// The subkey's consent to being part of this certificate. Every binding is over the same two
    /// keys, so the consent may come with any of them.
    pub fn back_signature(&self) -> Option<&'a Signature> {
        let embedded = self.component.bindings.iter().flat_map(|binding| &binding.back_signatures);
        let all = embedded.chain(&self.component.loose_back_signature);
        all.max_by_key(|back| (is_strong(back, self.algorithm_time), back.created(), back.body()))
    }

    /// The first second in which the key is valid.
    pub fn valid_from(&self) -> u64 {
        self.lifetime_signature().and_then(period).map_or(0, |period| period.from).max(self.created())
    }

    /// The first second in which the key has expired.
    pub fn expires(&self) -> Option<u64> {
        let stated = self.lifetime_signature()?;
        if let Some(period) = period(stated) {
            return (period.until != u64::from(u32::MAX)).then_some(period.until + 1);
        }
        let lifetime = stated.hashed_value(subpacket::KEY_EXPIRATION_TIME).and_then(number).filter(|&n| n != 0);
        let key_expiry = lifetime.map(|lifetime| self.created() + lifetime);
        // No older signature comes back when one of these expires, so the key ends with them.
        let in_force = self.binding().into_iter().chain(self.amendments()).chain(self.back_signature());
        in_force.filter_map(Signature::expires).chain(key_expiry).min()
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

    /// The self-certification of a version 4 primary user ID is a binding too.
    fn is_described_by_users(&self) -> bool {
        self.is_primary() && self.public().version() == 4
    }

    fn live_binding(&self) -> Option<&'a Signature> {
        if !self.is_described_by_users() {
            return latest(&self.component.bindings, self.algorithm_time);
        }
        // GnuPG writes direct signatures that only name a revoker: those do not displace one with flags.
        self.self_signatures().max_by_key(|own| (has_flags(own), is_strong(own, self.algorithm_time), own.created()))
    }

    /// What described the key before its last user ID was retired. One that was retired earlier
    /// does not come back.
    fn retired_binding(&self) -> Option<&'a Signature> {
        if !self.is_described_by_users() || self.certificate.primary_user(self.algorithm_time).is_some() {
            return None;
        }
        let last = self.last_retirement();
        let retired_last = self.certificate.users.iter().filter(|user| user.retired(self.algorithm_time) == last);
        first_among(retired_last, self.algorithm_time).map(|(_, binding)| binding)
    }

    /// The direct signatures, then the self-certification of the primary user ID. The order of
    /// the file does not show in theirs.
    fn self_signatures(&self) -> impl Iterator<Item = &'a Signature> {
        let mut direct: Vec<_> = self.component.bindings.iter().map(|binding| &binding.signature).collect();
        direct.sort_by_key(|signature| signature.body());
        direct.into_iter().chain(self.certificate.primary_user(self.algorithm_time).map(|(_, binding)| binding))
    }

    /// The self-signatures that would have displaced the binding, if they had flags.
    fn amendments(&self) -> Vec<&'a Signature> {
        let Some(binding) = self.binding().filter(|_| self.is_described_by_users()) else {
            return Vec::new();
        };
        let amends = |own: &&Signature| {
            !has_flags(own) && is_strong(own, self.algorithm_time) && own.created() >= binding.created()
        };
        self.self_signatures().filter(amends).collect()
    }

    /// The signature that says how long the key lives: the binding, unless a newer one says so.
    fn lifetime_signature(&self) -> Option<&'a Signature> {
        let states_lifetime =
            |own: &&Signature| own.hashed_value(subpacket::KEY_EXPIRATION_TIME).is_some() || period(own).is_some();
        self.amendments().into_iter().filter(states_lifetime).max_by_key(|own| own.created()).or(self.binding())
    }
}

impl Certificate {
    /// The primary one of the user IDs that are not retired, and its self-certification.
    pub(super) fn primary_user(&self, algorithm_time: u64) -> Option<(&User, &Signature)> {
        first_among(self.users.iter().filter(|user| user.retired(algorithm_time).is_none()), algorithm_time)
    }
}

impl User {
    /// When its owner withdrew it, unless it was certified again since. As with a key, a
    /// revocation that is undated or tells of a compromise reaches back to the start.
    fn retired(&self, algorithm_time: u64) -> Option<u64> {
        const COMPROMISED: u8 = 2;
        let certified = latest(&self.bindings, algorithm_time)?.created()?;
        let standing = self.revocations.iter().filter(|r| r.created().is_none_or(|time| time >= certified));
        let since = |revocation: &Signature| match revocation.hashed_value(subpacket::REVOCATION_REASON) {
            Some([COMPROMISED, ..]) => 0,
            _ => revocation.created().unwrap_or(0),
        };
        standing.map(since).min()
    }
}

/// The user ID that says it is primary, or else the one that was certified last.
fn first_among<'a>(users: impl Iterator<Item = &'a User>, algorithm_time: u64) -> Option<(&'a User, &'a Signature)> {
    let certified = users.filter_map(|user| Some((user, latest(&user.bindings, algorithm_time)?)));
    certified.max_by_key(|(user, binding)| {
        let says_primary = binding.hashed_value(subpacket::PRIMARY_USER_ID).is_some_and(|value| value != [0]);
        (is_strong(binding, algorithm_time), says_primary, binding.created(), &user.id)
    })
}

/// The binding that supersedes the others. One that is too weak is picked only for want of
/// another, so that the failure can name it. Ties do not depend on the order in the file.
fn latest(bindings: &[Binding], algorithm_time: u64) -> Option<&Signature> {
    let signatures = bindings.iter().map(|binding| &binding.signature);
    signatures.max_by_key(|signature| (is_strong(signature, algorithm_time), signature.created(), signature.body()))
}

fn is_strong(signature: &Signature, algorithm_time: u64) -> bool {
    policy::self_signature(signature, algorithm_time).is_ok()
}

fn has_flags(signature: &Signature) -> bool {
    signature.hashed_value(subpacket::KEY_FLAGS).is_some()
}

/// A Subject Validity Period: the first and the last valid second.
struct Period {
    from: u64,
    until: u64,
}

fn period(signature: &Signature) -> Option<Period> {
    let (from, until) = signature.hashed_value(SUBJECT_VALIDITY_PERIOD)?.split_at_checked(4)?;
    Some(Period { from: number(from)?, until: number(until)? })
}
