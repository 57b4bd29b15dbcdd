//! One key of a certificate: its flags, its period of validity and its revocation.

use super::{Certificate, Component, PublicKey, Standing, degenerate};
use crate::codes::{Category, KeyFlags, Type, subpacket};
use crate::failure::{Failure, Stage, require};
use crate::notation::DOMSEP;
use crate::signature::{Signature, TextNotation};
use crate::time::{rfc3339, seconds};
use crate::{policy, rules};

/// A primary key or a subkey, within its certificate.
#[derive(Clone, Copy, Debug)]
pub struct Key<'a> {
    pub(super) certificate: &'a Certificate,
    pub(super) component: &'a Component,
    /// A self-signature whose algorithms are too weak at this time gives way to an older one.
    pub(super) algorithm_time: u64,
}

/// How a key is revoked.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Revocation {
    /// As compromised, or for no stated reason: nothing that it signed counts.
    Hard,
    /// Retired or superseded at this time: what it signed before still counts.
    Soft(u64),
}

impl Revocation {
    /// RFC 9580, section 5.2.3.31, spares the past for two reasons only. It is our own rule that
    /// a revocation which is undated or malformed spares nothing: that is the safe reading.
    fn of(signature: &Signature) -> Self {
        const SUPERSEDED: u8 = 1;
        const RETIRED: u8 = 3;
        let Some([SUPERSEDED | RETIRED, ..]) = signature.hashed_value(subpacket::REVOCATION_REASON) else {
            return Self::Hard;
        };
        if rules::formal(signature).is_err() {
            return Self::Hard;
        }
        match signature.created() {
            Some(time) => Self::Soft(time),
            None => Self::Hard,
        }
    }
}

/// A revocation that counts against a key.
struct Revoked<'a> {
    how: Revocation,
    /// The fingerprint of the designated revoker, if the revocation is believed for want of its key.
    missing_revoker: Option<&'a [u8]>,
}

impl Revoked<'_> {
    /// What to add to a failure's reason.
    fn doubt(&self) -> String {
        let Some(revoker) = self.missing_revoker else {
            return String::new();
        };
        format!(
            ", unless that revocation is forged: to check it, give the certificate of the designated revoker {}, \
             which is missing",
            hex::encode_upper(revoker)
        )
    }
}

/// One end of a second. A retirement is dated only to its second, and falls between the two.
#[derive(Clone, Copy)]
pub(crate) enum Instant {
    StartOf(u64),
    EndOf(u64),
}

impl Instant {
    fn second(self) -> u64 {
        match self {
            Self::StartOf(second) | Self::EndOf(second) => second,
        }
    }

    fn is_before(self, retirement: u64) -> bool {
        match self {
            Self::StartOf(second) => second <= retirement,
            Self::EndOf(second) => second < retirement,
        }
    }
}

impl<'a> Key<'a> {
    pub(super) fn new(certificate: &'a Certificate, component: &'a Component) -> Self {
        Self { certificate, component, algorithm_time: u64::MAX }
    }

    /// The key as the self-signatures describe it whose algorithms are good at `algorithm_time`.
    pub(crate) fn at(self, algorithm_time: u64) -> Self {
        Self { algorithm_time, ..self }
    }

    /// The certificate that it is part of.
    pub fn certificate(&self) -> &'a Certificate {
        self.certificate
    }

    /// The public key.
    pub fn public(&self) -> &'a PublicKey {
        &self.component.public
    }

    /// The fingerprint in upper-case hex.
    pub fn fingerprint(&self) -> String {
        hex::encode_upper(&self.component.fingerprint)
    }

    /// When the key was made.
    pub fn created(&self) -> u64 {
        seconds(self.public().creation_time())
    }

    /// Whether it is the certificate's primary key.
    pub fn is_primary(&self) -> bool {
        std::ptr::eq(self.component, &self.certificate.keys[0])
    }

    /// The flags of the most recent binding.
    pub fn flags(&self) -> KeyFlags {
        let stated = self.binding().and_then(|binding| binding.hashed_value(subpacket::KEY_FLAGS));
        // draft-gallagher-openpgp-signatures-01, section 6.1: with no subpacket, nothing is permitted.
        stated.map(KeyFlags::parse).unwrap_or_default()
    }

    /// The gravest revocation of this key itself; of soft ones, the earliest. One by a designated
    /// revoker counts unless that revoker's key shows it to be forged.
    pub fn revocation(&self) -> Option<Revocation> {
        self.revocations().iter().map(|revoked| revoked.how).min()
    }

    /// Whether the key may make a new signature of `typ` at `time`. Self-signatures, which need
    /// no flag, are not judged here.
    pub fn usable(&self, typ: Type, time: u64) -> Result<(), Failure> {
        let key = self.at(time);
        key.may_make(typ)?;
        key.strong_at(time)?;
        key.alive_at(Instant::EndOf(time))
    }

    pub(crate) fn raw_fingerprint(&self) -> &'a [u8] {
        &self.component.fingerprint
    }

    pub(crate) fn is_named_by(&self, signature: &Signature) -> bool {
        signature.names(&self.component.fingerprint)
    }

    /// The `domsep` notations of its binding.
    pub(crate) fn domains(&self) -> Vec<TextNotation<'a>> {
        match self.binding() {
            Some(binding) => binding.notations(DOMSEP).collect(),
            None => Vec::new(),
        }
    }

    /// Whether the certificate permits the key to make signatures of `typ`.
    pub(crate) fn may_make(&self, typ: Type) -> Result<(), Failure> {
        // RFC 9580, section 5.2.3.10. A version 4 primary key needs one too, by our own rule:
        // otherwise its expiry could be stripped off.
        for key in self.chain() {
            require!(
                key.binding().is_some(),
                Issuer,
                "no-binding",
                "the key {} has no valid binding or self-signature",
                key.fingerprint()
            );
        }
        // RFC 9580, section 5.2.1.8. We ask it for every type of signature, since anyone can bind
        // another's key.
        require!(
            self.is_primary() || self.back_signature().is_some(),
            Issuer,
            "back-signature",
            "the subkey {} has no back-signature, so it may not belong to this certificate",
            self.fingerprint()
        );
        // draft-gallagher-openpgp-signatures-01, section 6.1.
        if typ.category() == Category::Private {
            return Ok(());
        }
        let Some((flag, name)) = typ.category().flag() else {
            return Err(Stage::Issuer.fail("key-flags", format!("no key flag permits a signature of type {typ} here")));
        };
        require!(
            self.flags().contains(flag),
            Issuer,
            "key-flags",
            "the key {} lacks the {name} flag",
            self.fingerprint()
        );
        Ok(())
    }

    /// Whether the key, its primary key and the signatures that bind them are strong at `time`.
    pub(crate) fn strong_at(&self, time: u64) -> Result<(), Failure> {
        for key in self.chain() {
            policy::key(key.public(), time)?;
            key.fit_for_one_document()?;
            if let Some(binding) = key.binding() {
                policy::self_signature(binding, time)?;
            }
            if let Some(back_signature) = key.back_signature() {
                policy::self_signature(back_signature, time)?;
            }
        }
        Ok(())
    }

    /// Whether the key and its primary key are within their periods of validity
    /// (draft-gallagher-openpgp-signatures-01, section 8.2).
    pub(crate) fn alive_at(&self, instant: Instant) -> Result<(), Failure> {
        for key in self.chain() {
            key.check_revocations(instant)?;
            key.check_user_ids(instant)?;
            key.check_period(instant.second())?;
        }
        Ok(())
    }

    /// RFC 9580, section 5.2.3.31.
    fn check_revocations(&self, instant: Instant) -> Result<(), Failure> {
        let mut revocations = self.revocations();
        // A revocation that is certain is named before one that may be forged.
        revocations.sort_by_key(|revoked| (revoked.missing_revoker.is_some(), revoked.how));
        for revoked in revocations {
            let Revocation::Soft(retired) = revoked.how else {
                let reason = format!(
                    "the key {} is revoked as compromised, so nothing that it signed counts{}",
                    self.fingerprint(),
                    revoked.doubt()
                );
                return Err(Stage::Issuer.fail("key-compromised", reason));
            };
            require!(
                instant.is_before(retired),
                Issuer,
                "key-retired",
                "the key {} was retired (revoked) at {}, and so is not valid at {}{}",
                self.fingerprint(),
                rfc3339(retired),
                rfc3339(instant.second()),
                revoked.doubt()
            );
        }
        Ok(())
    }

    /// Our own rule: a key that only its user IDs describe has no binding once the last is retired.
    fn check_user_ids(&self, instant: Instant) -> Result<(), Failure> {
        let Some(retired) = self.unbound_since() else {
            return Ok(());
        };
        require!(
            instant.is_before(retired),
            Issuer,
            "no-binding",
            "the last user ID of the key {} was retired (revoked) at {}, and so the key is not valid at {}",
            self.fingerprint(),
            rfc3339(retired),
            rfc3339(instant.second())
        );
        Ok(())
    }

    fn check_period(&self, time: u64) -> Result<(), Failure> {
        require!(
            time >= self.valid_from(),
            Issuer,
            "key-not-yet-valid",
            "the key {} is valid only from {}, not at {}",
            self.fingerprint(),
            rfc3339(self.valid_from()),
            rfc3339(time)
        );
        if let Some(expiry) = self.expires() {
            require!(
                time < expiry,
                Issuer,
                "key-expired",
                "the key {} expired at {}, and so is not valid at {}",
                self.fingerprint(),
                rfc3339(expiry),
                rfc3339(time)
            );
        }
        Ok(())
    }

    /// Our own rule: under a degenerate key, a confirmed signature would date any document.
    pub(crate) fn fit_for_one_document(&self) -> Result<(), Failure> {
        let Some(flaw) = self.component.flaw.get_or_init(|| degenerate::flaw(self.public().mpis())) else {
            return Ok(());
        };
        let reason = format!("under the key {} one signature can fit many documents: {flaw}", self.fingerprint());
        Err(Stage::Issuer.fail("degenerate-key", reason))
    }

    /// Those by the primary key, then those by designated revokers.
    fn revocations(&self) -> Vec<Revoked<'a>> {
        let mut revocations = Vec::new();
        for signature in &self.component.revocations {
            revocations.push(Revoked { how: Revocation::of(signature), missing_revoker: None });
        }
        for delegated in &self.component.delegated {
            let missing_revoker = match delegated.standing {
                Standing::Unchecked => Some(&delegated.revoker[..]),
                Standing::Genuine => None,
                Standing::Forged => continue,
            };
            revocations.push(Revoked { how: Revocation::of(&delegated.signature), missing_revoker });
        }
        revocations
    }

    /// This key, then the primary key that it depends on.
    fn chain(&self) -> Vec<Key<'a>> {
        if self.is_primary() {
            return vec![*self];
        }
        vec![*self, self.certificate.primary().at(self.algorithm_time)]
    }
}
