//! Judging one signature in five stages (draft-gallagher-openpgp-signatures-01, section 8).

use crate::certificate::{Instant, Key, Keyring};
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

    /// The key that made it, if it is cryptographically valid, and so supersedes earlier ones
    /// (draft-gallagher-openpgp-signatures-01, section 8.4).
    pub(crate) fn superseding_key(&self) -> Option<Key<'a>> {
        match &self.outcome {
            Err(failure) if failure.stage <= Stage::Cryptographic => None,
            _ => self.made_by,
        }
    }

    /// Adds a failure that the caller found, unless its stage or an earlier one has failed.
    pub(crate) fn and(mut self, also: Result<(), Failure>) -> Self {
        let Err(failure) = also else {
            return self;
        };
        if let Err(first) = &self.outcome
            && first.stage <= failure.stage
        {
            return self;
        }
        self.outcome = Err(failure);
        self
    }

    fn merit(&self) -> Merit {
        if self.outcome.is_ok() {
            return Merit::Valid;
        }
        match self.cryptographic {
            Some(true) => Merit::GenuineButInvalid,
            Some(false) => Merit::Mismatched,
            None => Merit::Unknown,
        }
    }
}

/// How much an answer tells, from least to most. Of several keys' answers the best is given.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Merit {
    Unknown,
    Mismatched,
    GenuineButInvalid,
    Valid,
}

/// What a [`Moment`] means for one signature.
struct Times {
    /// The time that the signature states.
    claimed: u64,
    /// The latest time at which it can have been made. It must not have expired by then.
    latest: u64,
    /// When its algorithms, and those of its key, must be strong.
    algorithms: u64,
    /// When its key must be valid, besides at the time that it states.
    key: Instant,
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
        let hasher = match hasher {
            Ok(hasher) => hasher,
            Err(failure) => return Checked::failed(failure),
        };
        let additional = hasher.recipe().additional.clone();
        let digests = match hasher.signed_digests(signature) {
            Ok(digests) => digests,
            Err(failure) => return Checked::failed(failure),
        };
        // A stranger can bind somebody's subkey, so one key can be in several certificates.
        let mut issuers = self.keys.issuers_of(signature);
        let Some(first) = issuers.next() else {
            return Checked::failed(unknown_issuer(signature)).and(self.structural(signature));
        };
        let mut best = self.under_key(signature, first, &digests, additional.as_deref());
        for key in issuers {
            let checked = self.under_key(signature, key, &digests, additional.as_deref());
            if checked.merit() > best.merit() {
                best = checked;
            }
        }
        best
    }

    /// Every stage after the formal one, for one of the keys that the signature names.
    fn under_key(
        &self,
        signature: &Signature,
        key: Key<'a>,
        digests: &[Vec<u8>],
        additional: Option<&[u8]>,
    ) -> Checked<'a> {
        if let Err(failure) = mathematics::check(signature, key.public(), digests) {
            let cryptographic = if failure.rule == "unsupported" { None } else { Some(false) };
            return Checked { outcome: Err(failure), cryptographic, made_by: None };
        }
        let outcome = match self.beyond_mathematics(signature, key) {
            Ok(()) => check_domain(signature, key, additional),
            Err(failure) => Err(failure),
        };
        Checked { outcome: outcome.map(|()| key), cryptographic: Some(true), made_by: Some(key) }
    }

    /// Every stage but the mathematics, for a signature whose subject is not at hand.
    pub(crate) fn without_subject(&self, signature: &Signature) -> Result<Key<'a>, Failure> {
        rules::formal(signature)?;
        let Some(key) = self.keys.issuers_of(signature).next() else {
            return Err(unknown_issuer(signature));
        };
        self.beyond_mathematics(signature, key)?;
        Ok(key)
    }

    fn structural(&self, signature: &Signature) -> Result<(), Failure> {
        // Our own rule: the caller says which statement it asks about, and no other will do.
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
        let times = self.times(signature);
        policy::signature(signature, times.algorithms)?;
        self.structural(signature)?;
        temporal(signature, key, &times)?;
        issuer(signature, key, &times)
    }

    /// The choice of these times is our own: the documents know only the time that is claimed.
    ///
    /// A signature that is dated within the second of a retirement came before it. One that is
    /// only known to have existed by the end of that second may have come after.
    fn times(&self, signature: &Signature) -> Times {
        let claimed = signature.created().unwrap_or(0);
        let now = self.now;
        match self.moment {
            Moment::Stated => Times { claimed, latest: now, algorithms: now, key: Instant::StartOf(claimed) },
            Moment::Claimed => Times { claimed, latest: now, algorithms: claimed, key: Instant::StartOf(claimed) },
            Moment::Proven(time) => {
                Times { claimed, latest: time, algorithms: time, key: Instant::EndOf(time.max(claimed)) }
            }
            Moment::Now => Times { claimed, latest: now, algorithms: now, key: Instant::EndOf(now.max(claimed)) },
        }
    }
}

/// The temporal stage.
fn temporal(signature: &Signature, key: Key<'_>, times: &Times) -> Result<(), Failure> {
    // Our own rule: no signature is made later than it is seen, but clocks differ.
    require!(
        times.claimed <= times.latest.saturating_add(CLOCK_TOLERANCE),
        Temporal,
        "future",
        "the signature is dated {}, in the future as seen from {}",
        rfc3339(times.claimed),
        rfc3339(times.latest)
    );
    // draft-gallagher-openpgp-signatures-01, section 8.2.
    require!(
        times.claimed >= key.created(),
        Temporal,
        "before-key",
        "the signature is dated {}, before its key was made",
        rfc3339(times.claimed)
    );
    // RFC 9580, section 5.2.3.18.
    if let Some(expiry) = signature.expires() {
        require!(times.latest < expiry, Temporal, "signature-expired", "the signature expired at {}", rfc3339(expiry));
    }
    Ok(())
}

/// The issuer stage.
fn issuer(signature: &Signature, key: Key<'_>, times: &Times) -> Result<(), Failure> {
    let key = key.at(times.algorithms);
    key.may_make(signature.typ())?;
    key.strong_at(times.algorithms)?;
    // draft-gallagher-openpgp-signatures-01, section 8.2.
    key.alive_at(Instant::StartOf(times.claimed))?;
    // Our own rule: a thief can claim any time.
    key.alive_at(times.key)
}

/// The certificate that vouches for the key must be one that names the domain (OpenPGP Signatures
/// with Additional Data, "Type 0x48 Signature Creation and Verification").
fn check_domain(signature: &Signature, key: Key<'_>, additional: Option<&[u8]>) -> Result<(), Failure> {
    if signature.typ() != Type::ADDITIONAL_DATA {
        return Ok(());
    }
    let is_named = match additional {
        Some(data) => key.domains().iter().any(|domain| data.starts_with(domain.raw)),
        None => false,
    };
    require!(
        is_named,
        Issuer,
        "domsep",
        "the additional data does not begin with a domain of the key {}",
        key.fingerprint()
    );
    Ok(())
}

pub(crate) fn unknown_issuer(signature: &Signature) -> Failure {
    let issuer = match signature.issuer() {
        Some(id) => format!("the key {}", hex::encode_upper(id)),
        None => "an unnamed key".into(),
    };
    Stage::Issuer
        .fail("unknown-issuer", format!("it was made by {issuer}, which is in none of the trusted certificates"))
}
