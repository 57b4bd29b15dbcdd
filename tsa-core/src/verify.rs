//! Judging one signature in five stages.

use crate::certificate::{Key, Keyring};
use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
use crate::hash::Hasher;
use crate::signature::Signature;
use crate::time::{CLOCK_TOLERANCE, rfc3339};
use crate::{mathematics, policy, rules};

pub use crate::mathematics::cryptographically;

/// At which time a signature's key and algorithms are judged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Moment {
    /// An authority's own signature: the key at the time that it states, the algorithms now.
    Stated,
    /// Everything at the time that the signature claims. A thief can claim any time.
    Claimed,
    /// Everything at this second, by the end of which the signature provably existed.
    Proven(u64),
    /// Everything now.
    Now,
}

/// The question: is this a valid signature of `typ` by one of `keys`?
#[derive(Clone, Copy)]
pub struct Check<'a> {
    keys: &'a Keyring,
    typ: Type,
    now: u64,
    moment: Moment,
}

/// The answer to a [`Check`].
#[derive(Clone)]
#[non_exhaustive]
pub struct Checked<'a> {
    /// The key that made a valid signature, or the first rule that is broken.
    pub outcome: Result<Key<'a>, Failure>,
    /// Whether the mathematics holds, apart from every other rule; none if that is unknown.
    pub cryptographic: Option<bool>,
    /// The key under which the mathematics holds. It may be unfit to sign.
    pub made_by: Option<Key<'a>>,
}

impl<'a> Checked<'a> {
    pub(crate) fn failed(failure: Failure) -> Self {
        Self { outcome: Err(failure), cryptographic: None, made_by: None }
    }

    /// The key that made it, if it is cryptographically valid, and so supersedes earlier ones.
    pub(crate) fn superseding_key(&self) -> Option<Key<'a>> {
        let rejected = self.outcome.as_ref().is_err_and(|failure| failure.stage <= Stage::Cryptographic);
        self.made_by.filter(|_| !rejected)
    }

    /// Adds a failure that the caller found, unless an earlier stage has failed.
    pub(crate) fn and(mut self, also: Result<(), Failure>) -> Self {
        if let Err(failure) = also
            && self.outcome.as_ref().err().is_none_or(|first| failure.stage < first.stage)
        {
            self.outcome = Err(failure);
        }
        self
    }
}

impl<'a> Check<'a> {
    /// A check at the verifier's time `now`.
    pub fn new(keys: &'a Keyring, typ: Type, now: u64, moment: Moment) -> Self {
        Self { keys, typ, now, moment }
    }

    /// Judges `signature` over a subject that is in memory.
    pub fn subject(&self, signature: &Signature, subject: &[u8]) -> Checked<'a> {
        self.attempt(signature, Hasher::for_signature(signature).map(|hasher| hasher.chain(subject)))
    }

    /// Judges `signature` over the subject that went into `hasher`.
    pub fn hashed(&self, signature: &Signature, hasher: Hasher) -> Checked<'a> {
        self.attempt(signature, Ok(hasher))
    }

    pub(crate) fn attempt(&self, signature: &Signature, hasher: Result<Hasher, Failure>) -> Checked<'a> {
        if let Err(failure) = rules::formal(signature) {
            return Checked::failed(failure);
        }
        let additional = hasher.as_ref().ok().and_then(|hasher| hasher.recipe().additional.clone());
        let digests = match hasher.and_then(|hasher| hasher.signed_digests(signature)) {
            Ok(digests) => digests,
            Err(failure) => return Checked::failed(failure),
        };
        // A stranger can bind somebody's subkey, so one key can be in several certificates.
        let mut best: Option<Checked<'a>> = None;
        for key in self.keys.issuers_of(signature) {
            let checked = match mathematics::check(signature, key.public(), &digests) {
                Ok(()) => Checked {
                    outcome: self
                        .beyond_mathematics(signature, key)
                        .and_then(|()| check_domain(signature, key, additional.as_deref()))
                        .map(|()| key),
                    cryptographic: Some(true),
                    made_by: Some(key),
                },
                Err(failure) => Checked {
                    cryptographic: (failure.rule != "unsupported").then_some(false),
                    ..Checked::failed(failure)
                },
            };
            let rank = |c: &Checked<'_>| (c.outcome.is_ok(), c.cryptographic);
            if best.as_ref().is_none_or(|best| rank(&checked) > rank(best)) {
                best = Some(checked);
            }
        }
        best.unwrap_or_else(|| Checked::failed(unknown_issuer(signature)).and(self.structural(signature)))
    }

    /// Every stage but the mathematics, for a signature whose subject is not at hand.
    pub(crate) fn without_subject(&self, signature: &Signature) -> Result<Key<'a>, Failure> {
        rules::formal(signature)?;
        let key = self.keys.issuers_of(signature).next().ok_or_else(|| unknown_issuer(signature))?;
        self.beyond_mathematics(signature, key).map(|()| key)
    }

    fn structural(&self, signature: &Signature) -> Result<(), Failure> {
        require!(
            signature.typ() == self.typ,
            Structural,
            "type",
            "the signature has type {}, where {} is needed",
            signature.typ(),
            self.typ
        );
        rules::structural(signature)
    }

    fn beyond_mathematics(&self, signature: &Signature, key: Key<'_>) -> Result<(), Failure> {
        let claimed = signature.created().unwrap_or(0);
        let (key_time, algorithm_time, latest) = match self.moment {
            Moment::Stated => (claimed, self.now, self.now),
            Moment::Claimed => (claimed, claimed, self.now),
            Moment::Proven(time) => (time.max(claimed), time, time),
            Moment::Now => (self.now.max(claimed), self.now, self.now),
        };
        policy::signature(signature, algorithm_time)?;
        self.structural(signature)?;

        require!(
            claimed <= latest.saturating_add(CLOCK_TOLERANCE),
            Temporal,
            "future",
            "the signature is dated {}, in the future as seen from {}",
            rfc3339(claimed),
            rfc3339(latest)
        );
        require!(
            claimed >= key.created(),
            Temporal,
            "before-key",
            "the signature is dated {}, before its key was made",
            rfc3339(claimed)
        );
        if let Some(expiry) = signature.expires() {
            require!(latest < expiry, Temporal, "signature-expired", "the signature expired at {}", rfc3339(expiry));
        }

        let key = key.at(algorithm_time);
        key.may_make(signature.typ())?;
        key.strong_at(algorithm_time)?;
        // A signature that is dated within the second of a retirement came before it. One that
        // is only known to have existed by the end of that second may have come after.
        key.alive_at(claimed, false)?;
        key.alive_at(key_time, matches!(self.moment, Moment::Proven(_) | Moment::Now))
    }
}

/// The certificate that vouches for the key must be one that names the domain.
fn check_domain(signature: &Signature, key: Key<'_>, additional: Option<&[u8]>) -> Result<(), Failure> {
    let named = || additional.is_some_and(|data| key.domains().iter().any(|domain| data.starts_with(domain.raw)));
    require!(
        signature.typ() != Type::ADDITIONAL_DATA || named(),
        Issuer,
        "domsep",
        "the additional data does not begin with a domain of the key {}",
        key.fingerprint()
    );
    Ok(())
}

pub(crate) fn unknown_issuer(signature: &Signature) -> Failure {
    let issuer = signature.issuer().map_or("an unnamed key".into(), |id| format!("the key {}", hex::encode_upper(id)));
    Stage::Issuer
        .fail("unknown-issuer", format!("it was made by {issuer}, which is in none of the trusted certificates"))
}
