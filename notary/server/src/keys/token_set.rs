//! The token keys that this node can use. They are a list of their own, so that none is ever given
//! anything but a token to sign.

use super::account;
use super::device::Device;
use super::set::{EXPIRY_WARNING_SECONDS, Local};
use super::software::SoftwareKey;
use super::tokens::signing::{self, Scheme};
use super::tokens::{TokenKey, TokenKeys, revocations};
use crate::folder::Folder;
use crate::metrics::METRICS;
use crate::rfc3161::{Profile, Request, Terms};
use anyhow::{Context, Result, ensure};
use der::Encode;
use der::asn1::AnyRef;
use pgp_notary_api::info::KeyState;
use pgp_notary_card::Material;
use pgp_notary_log::Serial;
use pgp_notary_log::store::{self, Store};
use sequoia_openpgp::crypto::Signer;
use std::sync::Arc;
use tsa_core::certificate::Keyring;
use tsa_core::digest::Algorithm;
use tsa_core::time::rfc3339;
use tsa_core::x509::Certificate;
use x509_cert::spki::AlgorithmIdentifierRef;

/// A token key that has a certificate and has not ended, and whose secret this node can reach.
pub struct LocalTokenKey {
    pub key: Local,
    /// The fingerprint of the certificate that its tokens name. The log refuses a token under an earlier one.
    pub certificate_id: String,
    profile: Profile,
}

#[derive(Default)]
pub struct TokenSet {
    /// Those of every node.
    pub stored: TokenKeys,
    /// Newest first.
    pub local: Vec<Arc<LocalTokenKey>>,
    pub broken: Vec<Broken>,
}

/// Something that keeps a token key of this node from being loaded. It stops no other evidence.
pub struct Broken {
    /// None if the stored keys cannot be read at all.
    pub key: Option<String>,
    pub cause: String,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NoTokenKey {
    #[error(
        "this server has no key for RFC 3161 tokens: its operator can make one with `pgp-notary key add --rfc3161`"
    )]
    None,
    #[error("the token key {0} has no certificate yet: see `pgp-notary key csr`, then `key import-certificate`")]
    Uncertified(String),
    #[error("the token key {key} is valid only from {}", rfc3339(*from))]
    Early { key: String, from: u64 },
    #[error("the token key {key} expired at {}: run `pgp-notary key rotate --rfc3161` or `key add --rfc3161`", rfc3339(*at))]
    Expired { key: String, at: u64 },
    #[error("{0}; mend that and restart the server, or run `pgp-notary key add --rfc3161`")]
    Broken(String),
}

impl TokenSet {
    pub fn load(store: &mut Store, folder: &Folder, certificate: &Keyring) -> store::Result<Self> {
        let mut this = Self::stored(store)?;
        for key in this.stored.keys.iter().rev().filter(|key| key.end.is_none() && !key.chain.is_empty()) {
            let mut found = match LocalTokenKey::load(key, folder, certificate) {
                Ok(Some(found)) => found,
                Ok(None) => continue,
                Err(error) => {
                    let cause = format!("the token key {} cannot be used: {error:#}", key.fingerprint);
                    this.broken.push(Broken { key: Some(key.fingerprint.clone()), cause });
                    continue;
                }
            };
            found.key.halted = account::is_halted(store, &key.fingerprint)?;
            this.local.push(Arc::new(found));
        }
        Ok(this)
    }

    /// With no key to sign with. What the folder's CRL adds is shown, and not stored.
    pub fn read_only(store: &mut Store, folder: &Folder) -> store::Result<Self> {
        let mut this = Self::stored(store)?;
        this.show_crl(folder);
        Ok(this)
    }

    fn stored(store: &mut Store) -> store::Result<Self> {
        match TokenKeys::load(store) {
            Ok(stored) => Ok(Self { stored, ..Self::default() }),
            Err(error @ store::Error::Damaged(_)) => {
                Ok(Self { broken: vec![Broken { key: None, cause: error.to_string() }], ..Self::default() })
            }
            Err(error) => Err(error),
        }
    }

    /// The keys that may sign a token of this second.
    pub fn valid(&self, second: u64) -> impl Iterator<Item = &Arc<LocalTokenKey>> {
        self.local.iter().filter(move |local| local.key.period.contains(&second))
    }

    pub fn find(&self, fingerprint: &str) -> Option<&Arc<LocalTokenKey>> {
        self.local.iter().find(|local| local.key.fingerprint == fingerprint)
    }

    /// The key that signs in this second. As for other evidence, one in software does all the signing.
    pub fn first(&self, second: u64) -> Result<&Arc<LocalTokenKey>, NoTokenKey> {
        let software = self.valid(second).find(|local| local.key.software.is_some());
        software.or_else(|| self.valid(second).next()).ok_or_else(|| self.why_none(second))
    }

    /// The chain of this node's key. A node that signs no tokens shows that of the newest key in
    /// service, or else of the newest that there was.
    pub fn chain(&self, second: u64) -> Option<&[Certificate]> {
        let certified = || self.stored.keys.iter().rev().filter(|key| !key.chain.is_empty());
        let key = match self.first(second) {
            Ok(local) => self.stored.find(&local.key.fingerprint),
            Err(_) => certified().find(|key| key.state(second) == KeyState::Active).or_else(|| certified().next()),
        };
        key.map(|key| &key.chain[..])
    }

    /// What to tell the operator.
    pub fn warnings(&self, second: u64) -> Vec<String> {
        let mut warnings: Vec<_> = self.broken.iter().map(|broken| broken.cause.clone()).collect();
        for Local { fingerprint, period, .. } in self.valid(second).map(|local| &local.key) {
            if period.end < second + EXPIRY_WARNING_SECONDS {
                let end = rfc3339(period.end);
                warnings.push(format!(
                    "the token key {fingerprint} expires at {end}: run `pgp-notary key rotate --rfc3161`"
                ));
            }
        }
        warnings
    }

    /// What to tell the operator of the CRLs.
    pub fn crl_warnings(&self, second: u64) -> impl Iterator<Item = String> {
        self.stored.crl_issuers().filter_map(move |root| match revocations::check(&self.stored, root, second) {
            Ok(due) => revocations::due_warning(&self.stored, root, due, second),
            Err(fault) => Some(fault.to_string()),
        })
    }

    /// Takes in what the folder's CRL adds, and does not store it.
    pub fn show_crl(&mut self, folder: &Folder) {
        let Ok(Some(crl)) = revocations::of_folder(folder) else { return };
        revocations::show(&mut self.stored, &crl);
        self.local.retain(|local| self.stored.find(&local.key.fingerprint).is_some_and(|key| key.end.is_none()));
    }

    fn why_none(&self, second: u64) -> NoTokenKey {
        if let Some(broken) = self.broken.first() {
            return NoTokenKey::Broken(broken.cause.clone());
        }
        if let Some(key) = self.stored.keys.iter().rev().find(|key| key.end.is_none() && key.chain.is_empty()) {
            return NoTokenKey::Uncertified(key.fingerprint.clone());
        }
        let Some(newest) = self.local.first() else { return NoTokenKey::None };
        let (key, period) = (newest.key.fingerprint.clone(), &newest.key.period);
        if second < period.start {
            NoTokenKey::Early { key, from: period.start }
        } else {
            NoTokenKey::Expired { key, at: period.end }
        }
    }
}

impl LocalTokenKey {
    /// The reply to a request that is logged. `signer` has this key's secret.
    pub fn grant(&self, signer: &mut dyn Signer, terms: &Terms, request: &Request, serial: Serial) -> Result<Vec<u8>> {
        self.profile.grant(terms, request, serial, |message| {
            let _timer = METRICS.signing_seconds.start_timer();
            signing::sign(signer, message)
        })
    }

    /// None for a key of another node.
    fn load(stored: &TokenKey, folder: &Folder, certificate: &Keyring) -> Result<Option<Self>> {
        let TokenKey { fingerprint, public, period, chain, .. } = stored;
        let Some(device) = Device::load(folder, fingerprint)? else { return Ok(None) };
        let material = Material::of(public);
        ensure!(
            certificate.keys().all(|key| Material::of(key.public()) != material),
            "it is in the OpenPGP certificate too, so anybody could forge its tokens: revoke it"
        );
        let software = match device {
            Device::Software => Some(Arc::new(SoftwareKey::load(&folder.key_file(fingerprint, "asc"), public)?)),
            _ => None,
        };
        let scheme = Scheme::of(public)?;
        let hash = if scheme == Scheme::P384Sha384 { Algorithm::Sha384 } else { Algorithm::Sha256 };
        let parameters = (scheme == Scheme::RsaSha256).then_some(AnyRef::NULL);
        let identifier = AlgorithmIdentifierRef { oid: scheme.identifier(), parameters }.to_der()?;
        let key = Local {
            fingerprint: fingerprint.clone(),
            public: public.clone(),
            device,
            software,
            period: period.clone(),
            halted: false,
        };
        let certificate_id = chain.first().context("it has no certificate")?.fingerprint();
        Ok(Some(Self { key, certificate_id, profile: Profile::new(chain, hash, identifier)? }))
    }
}
