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
    fn of(signature: &Signature) -> Self {
        const SUPERSEDED: u8 = 1;
        const RETIRED: u8 = 3;
        let reason = signature.hashed_value(subpacket::REVOCATION_REASON).and_then(<[u8]>::first);
        match (reason, signature.created(), rules::formal(signature)) {
            (Some(&(SUPERSEDED | RETIRED)), Some(time), Ok(())) => Self::Soft(time),
            _ => Self::Hard,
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
        self.binding().and_then(|b| b.hashed_value(subpacket::KEY_FLAGS)).map(KeyFlags::parse).unwrap_or_default()
    }

    /// The gravest revocation of this key itself; of soft ones, the earliest. One by a designated
    /// revoker counts unless that revoker's key shows it to be forged.
    pub fn revocation(&self) -> Option<Revocation> {
        self.revocations().map(|(revocation, _)| revocation).min()
    }

    /// Whether the key may make a new signature of `typ` at `time`. Self-signatures, which need
    /// no flag, are not judged here.
    pub fn usable(&self, typ: Type, time: u64) -> Result<(), Failure> {
        let key = self.at(time);
        key.may_make(typ)?;
        key.strong_at(time)?;
        key.alive_at(time, true)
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

    pub(crate) fn may_make(&self, typ: Type) -> Result<(), Failure> {
        for key in self.chain() {
            require!(
                key.binding().is_some(),
                Issuer,
                "no-binding",
                "the key {} has no valid binding or self-signature",
                key.fingerprint()
            );
        }
        let consents = self.is_primary() || self.back_signature().is_some();
        require!(
            consents,
            Issuer,
            "back-signature",
            "the subkey {} has no back-signature, so it may not belong to this certificate",
            self.fingerprint()
        );
        match typ.category().flag() {
            Some((flag, name)) => {
                require!(
                    self.flags().contains(flag),
                    Issuer,
                    "key-flags",
                    "the key {} lacks the {name} flag",
                    self.fingerprint()
                );
                Ok(())
            }
            None if typ.category() == Category::Private => Ok(()),
            None => Err(Stage::Issuer.fail("key-flags", format!("no key flag permits a signature of type {typ} here"))),
        }
    }

    pub(crate) fn strong_at(&self, time: u64) -> Result<(), Failure> {
        self.chain().try_for_each(|key| {
            policy::key(key.public(), time)?;
            key.fit_for_one_document()?;
            key.binding()
                .into_iter()
                .chain(key.back_signature())
                .try_for_each(|binding| policy::self_signature(binding, time))
        })
    }

    /// With `whole_second`, a retirement within the second `time` counts too.
    pub(crate) fn alive_at(&self, time: u64, whole_second: bool) -> Result<(), Failure> {
        for key in self.chain() {
            let (name, at) = (|| key.fingerprint(), || rfc3339(time));
            // A revocation that is certain is named before one that may be forged.
            let mut revocations: Vec<_> = key.revocations().collect();
            revocations.sort_by_key(|(revocation, missing)| (missing.is_some(), *revocation));
            for (revocation, missing) in revocations {
                let doubt = missing.map(|revoker| {
                    let revoker = hex::encode_upper(revoker);
                    format!(", unless that revocation is forged: to check it, give the certificate of the designated revoker {revoker}, which is missing")
                });
                let doubt = doubt.unwrap_or_default();
                let Revocation::Soft(retired) = revocation else {
                    let reason = format!(
                        "the key {} is revoked as compromised, so nothing that it signed counts{doubt}",
                        name()
                    );
                    return Err(Stage::Issuer.fail("key-compromised", reason));
                };
                require!(
                    time < retired + u64::from(!whole_second),
                    Issuer,
                    "key-retired",
                    "the key {} was retired (revoked) at {}, and so is not valid at {}{doubt}",
                    name(),
                    rfc3339(retired),
                    at()
                );
            }
            if let Some(retired) = key.unbound_since() {
                require!(
                    time < retired + u64::from(!whole_second),
                    Issuer,
                    "no-binding",
                    "the last user ID of the key {} was retired (revoked) at {}, and so the key is not valid at {}",
                    name(),
                    rfc3339(retired),
                    at()
                );
            }
            require!(
                time >= key.valid_from(),
                Issuer,
                "key-not-yet-valid",
                "the key {} is valid only from {}, not at {}",
                name(),
                rfc3339(key.valid_from()),
                at()
            );
            if let Some(expiry) = key.expires() {
                require!(
                    time < expiry,
                    Issuer,
                    "key-expired",
                    "the key {} expired at {}, and so is not valid at {}",
                    name(),
                    rfc3339(expiry),
                    at()
                );
            }
        }
        Ok(())
    }

    pub(crate) fn fit_for_one_document(&self) -> Result<(), Failure> {
        let Some(flaw) = self.component.flaw.get_or_init(|| degenerate::flaw(self.public().mpis())) else {
            return Ok(());
        };
        let reason = format!("under the key {} one signature can fit many documents: {flaw}", self.fingerprint());
        Err(Stage::Issuer.fail("degenerate-key", reason))
    }

    /// Each revocation, with the fingerprint of the missing key if it could not be checked.
    fn revocations(&self) -> impl Iterator<Item = (Revocation, Option<&'a [u8]>)> {
        let own = self.component.revocations.iter().map(|signature| (Revocation::of(signature), None));
        let delegated = self.component.delegated.iter().filter_map(|delegated| match delegated.standing {
            Standing::Unchecked => Some((Revocation::of(&delegated.signature), Some(&delegated.revoker[..]))),
            Standing::Genuine => Some((Revocation::of(&delegated.signature), None)),
            Standing::Forged => None,
        });
        own.chain(delegated)
    }

    /// This key, then the primary key that it depends on.
    fn chain(&self) -> impl Iterator<Item = Key<'a>> {
        let primary = self.certificate.primary().at(self.algorithm_time);
        std::iter::once(*self).chain((!self.is_primary()).then_some(primary))
    }
}
