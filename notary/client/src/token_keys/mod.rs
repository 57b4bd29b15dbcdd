//! What is known of an authority's token keys.
//!
//! A token key is the authority's because an event in its log says so, under a seal of the OpenPGP
//! certificate. A server can hide such an event, but cannot invent one.

mod event;
mod log;
mod stored;

pub use log::Log;
pub(crate) use log::best_receipt;

use crate::{home, suffix};
use event::{Claim, Event, Listed};
use pgp_notary_api::roots;
use std::collections::{BTreeMap, BTreeSet};
use tsa_core::certificate::{Keyring, Revocation};
use tsa_core::rfc3161::Token;
use tsa_core::x509::{Certificate, Crl, Trust};

const CRL_SUFFIX: &str = ".crl";

/// An event vouches for a certificate only while its seal is good, so that is judged at each use.
/// A revocation is judged once, when it comes, and then stays.
#[derive(Default)]
pub(crate) struct TokenKeys {
    /// By the names of their claims.
    events: BTreeMap<String, Event>,
    /// By [`crl_name`].
    crls: BTreeMap<String, Crl>,
    /// What came from the log and not from the pins, by the name of its file.
    news: BTreeMap<String, Vec<u8>>,
    /// Whether the log's events have been read.
    pub has_listed: bool,
    /// The keys that a listing showed as revoked. That is enough to refuse one, but not to pin, or to excuse it.
    distrusted: BTreeSet<String>,
}

/// An event that is listed, and could not be proven.
pub(crate) struct Unproven<E> {
    pub claim: Claim,
    pub cause: E,
}

/// The certificate that a token names, and the event that vouches for its key.
pub(crate) struct Signer<'a> {
    pub certificate: &'a Certificate,
    pub event: &'a Event,
}

impl TokenKeys {
    /// Takes in the log's events, and a fresh proof for each that has none that is good.
    pub fn read_events<L: Log>(
        &mut self,
        log: &mut L,
        authority: &Keyring,
    ) -> Result<Vec<Unproven<L::Error>>, L::Error> {
        let mut unproven = Vec::new();
        let listing = Listed::all_in(log)?;
        for listed in listing.iter().filter(|listed| listed.claim.revokes) {
            self.distrusted.insert(listed.claim.key.clone());
        }
        for listed in listing {
            if !self.needs(&listed.claim, authority) {
                continue;
            }
            match listed.prove(log, authority) {
                Ok(event) => {
                    let name = event.claim.name.clone();
                    // Its revocation may have no proof yet, and the key would be pinned without it.
                    if event.claim.revokes || !self.distrusted.contains(&event.claim.key) {
                        self.news.insert(format!("{name}{}", suffix::RECEIPT), event.receipt.to_string().into());
                    }
                    self.events.insert(name, event);
                }
                Err(cause) => unproven.push(Unproven { claim: listed.claim, cause }),
            }
        }
        self.has_listed = true;
        Ok(unproven)
    }

    fn needs(&self, claim: &Claim, authority: &Keyring) -> bool {
        match self.events.get(&claim.name) {
            Some(held) => !claim.revokes && held.vouches_for(authority).is_none(),
            None => claim.revokes || !claim.chain.is_empty(),
        }
    }

    /// Takes in the CRL of each root that has certified a known key, be it of an earlier log.
    pub fn read_crls<L: Log>(&mut self, log: &mut L) -> Result<(), L::Error> {
        let issuers = self.claims().filter_map(|claim| claim.chain.get(1));
        let roots: BTreeMap<_, _> =
            issuers.filter(|one| one.is_root()).map(|root| (root.fingerprint(), root.clone())).collect();
        for root in roots.values() {
            let Some(crl) = log.crl(root)?.filter(|crl| crl.is_issued_by(root)) else { continue };
            let name = crl_name(&crl, root);
            if self.crls.get(&name).is_none_or(|held| held.this_update() < crl.this_update()) {
                self.news.insert(format!("{name}{CRL_SUFFIX}"), crl.der().into());
                self.crls.insert(name, crl);
            }
        }
        Ok(())
    }

    /// Each event that vouches for the key that the token names. No signature of the token is checked.
    pub fn signers<'a>(&'a self, token: &'a Token, authority: &Keyring) -> Vec<Signer<'a>> {
        let mut signers = Vec::new();
        for event in self.events.values() {
            if let Some(certificate) = event.claim.signer_of(token)
                && event.vouches_for(authority).is_some()
            {
                signers.push(Signer { certificate, event });
            }
        }
        signers
    }

    /// The CA of a known key that has issued this certificate too.
    pub fn issuer_of(&self, certificate: &Certificate) -> Option<&Certificate> {
        self.issuers().find(|issuer| certificate.is_issued_by(issuer))
    }

    /// Whether the key is revoked as compromised, by a proven event or on a CRL.
    pub fn is_revoked(&self, key: &str) -> bool {
        self.claims().any(|claim| claim.key == key && (claim.revokes || self.is_on_a_crl(claim)))
    }

    /// The keys that are [revoked](Self::is_revoked).
    pub fn revoked(&self) -> BTreeSet<String> {
        self.claims().map(|claim| claim.key.clone()).filter(|key| self.is_revoked(key)).collect()
    }

    /// The keys that an event vouches for, and that nothing shows as revoked.
    pub fn vouched(&self, authority: &Keyring) -> BTreeSet<String> {
        let events = self.events.values().filter(|event| event.vouches_for(authority).is_some());
        let keys = events.map(|event| event.claim.key.clone());
        keys.filter(|key| !self.is_revoked(key) && !self.distrusted.contains(key)).collect()
    }

    /// Whether a listing showed it as revoked, and nothing proves that.
    pub fn has_unproven_revocation(&self, key: &str) -> bool {
        self.distrusted.contains(key) && !self.is_revoked(key)
    }

    fn is_on_a_crl(&self, claim: &Claim) -> bool {
        self.crls.values().any(|crl| roots::voids(crl, &claim.chain))
    }

    /// Trusts exactly the keys' own certificates. An outside CA certifies others too.
    pub fn add_to(&self, trust: &mut Trust, authority: &Keyring) {
        for event in self.events.values() {
            if let Some(leaf) = event.vouches_for(authority) {
                trust.add_anchor(leaf.clone());
            }
        }
        for issuer in self.issuers() {
            trust.add_certificate(issuer.clone());
        }
        for key in self.claims().map(|claim| &claim.key).filter(|key| self.is_revoked(key)).chain(&self.distrusted) {
            trust.revoke_key(key, Revocation::Hard);
        }
        for crl in self.crls.values() {
            // It would fail each token under another root of the same name.
            if self.issuers().filter(|issuer| issuer.subject() == crl.issuer()).all(|issuer| crl.is_issued_by(issuer)) {
                trust.add_crl(crl.clone());
            }
        }
    }

    fn claims(&self) -> impl Iterator<Item = &Claim> {
        self.events.values().map(|event| &event.claim)
    }

    fn issuers(&self) -> impl Iterator<Item = &Certificate> {
        self.claims().flat_map(|claim| claim.chain.iter().skip(1))
    }
}

/// A renewed CRL takes the place of the old one, but one that lists something else does not.
fn crl_name(crl: &Crl, issuer: &Certificate) -> String {
    let mut text = issuer.fingerprint();
    for entry in crl.entries() {
        let reason = entry.reason.map_or(String::new(), |reason| reason.0.to_string());
        text += &format!(" {}:{}:{reason}", hex::encode(&entry.serial), entry.time);
    }
    home::proof_name(text)
}

impl<E> Unproven<E> {
    /// Why the event of the token's signer could not be proven, if it is one of these.
    pub fn cause_for(token: &Token, all: Vec<Self>) -> Option<E> {
        all.into_iter().find(|unproven| unproven.claim.signer_of(token).is_some()).map(|unproven| unproven.cause)
    }
}
