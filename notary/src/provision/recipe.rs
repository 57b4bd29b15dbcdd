//! What a new key has to fit, wherever it is made.

use super::known::{Known, Protocol};
use super::{Consent, Made};
use anyhow::{Result, bail, ensure};
use pgp_notary_card::{Algorithm, Material, Token, TokenSigner};
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::identity::{self, Version};
use pgp_notary_server::keys::tokens::request::{self, Subject};
use pgp_notary_server::keys::tokens::signing;
use sequoia_openpgp::crypto::Signer;
use std::time::{Duration, UNIX_EPOCH};
use tsa_core::certificate::PublicKey;

/// Best first. Every client takes RSA.
pub const FOR_TOKENS: [Algorithm; 5] =
    [Algorithm::Rsa(3072), Algorithm::Rsa(4096), Algorithm::Rsa(2048), Algorithm::P256, Algorithm::P384];

#[derive(Clone, Copy)]
pub enum Role<'a> {
    Stamps { primary: &'a PublicKey },
    Tokens { subject: &'a Subject },
}

pub struct Recipe<'a> {
    pub role: Role<'a>,
    pub now: u64,
    /// The authority's keys so far.
    pub existing: &'a [Known],
    /// The one of them that is about to be retired.
    #[cfg_attr(not(feature = "pcsc"), expect(dead_code, reason = "only a card's key can be replaced"))]
    pub leaving: Option<&'a String>,
}

impl Recipe<'_> {
    pub fn protocol(&self) -> Protocol {
        match self.role {
            Role::Stamps { .. } => Protocol::OpenPgp,
            Role::Tokens { .. } => Protocol::Rfc3161,
        }
    }

    /// Those of a device's algorithms that suit the role, best first.
    pub fn suitable(&self, offered: &[Algorithm]) -> Vec<Algorithm> {
        match self.role {
            Role::Stamps { .. } => offered.to_vec(),
            Role::Tokens { .. } => FOR_TOKENS.into_iter().filter(|one| offered.contains(one)).collect(),
        }
    }

    pub fn key(&self, material: &Material) -> Result<PublicKey> {
        match self.role {
            Role::Stamps { primary } => {
                material.to_key(primary.version() == 6, UNIX_EPOCH + Duration::from_secs(self.now))
            }
            Role::Tokens { .. } => signing::wrap(material),
        }
    }

    /// A key that is in service is replaced only by rotating it.
    #[cfg(feature = "pcsc")]
    pub fn ensure_replaceable(&self, material: &Material) -> Result<()> {
        let Some(key) = self.holder(material).filter(|key| !key.has_ended) else { return Ok(()) };
        ensure!(
            key.protocol == self.protocol(),
            "the card holds a key that is in service for the other protocol, and a token key needs a card of its own"
        );
        ensure!(
            self.leaving == Some(&key.fingerprint),
            "the card holds a key that is in service: to replace it, name that key in `key rotate{}`",
            key.protocol.flag()
        );
        Ok(())
    }

    pub fn in_software(&self, algorithm: Option<Algorithm>) -> Result<Made> {
        let key = match self.role {
            Role::Stamps { primary } => {
                identity::generate(algorithm.unwrap_or(Algorithm::Ed25519), Version::of(primary), self.now)?
            }
            Role::Tokens { .. } => signing::generate(algorithm.unwrap_or(FOR_TOKENS[0]))?,
        };
        let made = self.consent(&mut key.clone().into_keypair()?, Device::Software)?;
        Ok(Made { secret: Some(identity::secret_armor(key, None, &[])?), ..made })
    }

    /// Has the device, which is logged in, consent to its role.
    pub fn finish(&self, token: &mut dyn Token, material: &Material, device: Device) -> Result<Made> {
        self.ensure_fit(material)?;
        let made = self.consent(&mut TokenSigner::new(token, &self.key(material)?), device)?;
        Ok(Made { counter: token.counter()?, ..made })
    }

    /// Comes before the key signs anything, which a card would count.
    pub fn ensure_fit(&self, material: &Material) -> Result<()> {
        match self.holder(material).map(|key| key.protocol) {
            Some(Protocol::OpenPgp) => bail!("that key is already in the certificate"),
            Some(Protocol::Rfc3161) => bail!(super::tokens::NOT_TO_BE_ADOPTED),
            None => {}
        }
        if let Material::Rsa(modulus, _) = material {
            let bits = modulus.bits();
            ensure!(bits >= 2048, "that RSA key has {bits} bits, and verifiers refuse one with fewer than 2,048");
        }
        Ok(())
    }

    pub fn holder(&self, material: &Material) -> Option<&Known> {
        self.existing.iter().find(|key| Material::of(&key.public).as_ref() == Some(material))
    }

    fn consent(&self, signer: &mut dyn Signer, device: Device) -> Result<Made> {
        let public = signer.public().clone();
        let (fingerprint, consent) = match self.role {
            Role::Stamps { primary } => (
                public.fingerprint().to_hex(),
                Consent::BackSignature(identity::back_signature(primary, signer, self.now)?),
            ),
            Role::Tokens { subject } => {
                (request::fingerprint(&public)?, Consent::Request(request::make(signer, subject)?))
            }
        };
        Ok(Made { fingerprint, public, device, consent, secret: None, counter: None, wear: None, undo: None })
    }
}
