//! Whom to believe, and the judgement of a timestamping certificate.

use super::revocation::Revocations;
use super::{Bundle, Certificate, Crl, path, rules};
use crate::certificate::Revocation;
use crate::failure::{Failure, Stage};
use crate::time::rfc3339;

/// Trusted certificates, further ones that may complete a chain, and revocations. It starts
/// empty: no system root is in it.
#[derive(Clone, Debug, Default)]
pub struct Trust {
    anchors: Vec<Certificate>,
    further: Vec<Certificate>,
    crls: Vec<Crl>,
    /// By the key's fingerprint.
    revoked_keys: Vec<(String, Revocation)>,
}

/// A certificate that may timestamp, and why.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Chain {
    /// The certificate that was judged.
    pub leaf: Certificate,
    /// Its issuers, up to the anchor; none if it is an anchor itself.
    pub issuers: Vec<Certificate>,
    /// What could not be checked: a CRL is missing, or has expired.
    pub notes: Vec<String>,
}

impl Trust {
    /// Trusts a CA and all below it, or exactly one timestamping certificate.
    pub fn add_anchor(&mut self, certificate: Certificate) {
        add_once(&mut self.anchors, certificate);
    }

    /// Adds a certificate that is not trusted by itself: a signer, an intermediate, or the issuer
    /// of an anchor's CRL.
    pub fn add_certificate(&mut self, certificate: Certificate) {
        add_once(&mut self.further, certificate);
    }

    /// Adds a CRL. If it names an issuer in a chain and does not verify, that chain fails.
    pub fn add_crl(&mut self, crl: Crl) {
        add_once(&mut self.crls, crl);
    }

    /// Trusts a file. The top of each chain in it becomes an anchor, be it a root or not.
    pub fn add_bundle(&mut self, bundle: Bundle) {
        for certificate in &bundle.certificates {
            let is_issuer = |other| other != certificate && certificate.names_as_issuer(other);
            if !certificate.is_root() && bundle.certificates.iter().any(is_issuer) {
                self.add_certificate(certificate.clone());
            } else {
                self.add_anchor(certificate.clone());
            }
        }
        for crl in bundle.crls {
            self.add_crl(crl);
        }
    }

    /// Revokes the key with this [fingerprint](Certificate::key_fingerprint), without a CRL.
    /// A soft revocation spares tokens up to and including its second.
    pub fn revoke_key(&mut self, fingerprint: &str, revocation: Revocation) {
        self.revoked_keys.push((fingerprint.to_ascii_uppercase(), revocation));
    }

    /// Whether nobody is trusted.
    pub fn is_empty(&self) -> bool {
        self.anchors.is_empty()
    }

    /// The anchors, and then the further certificates.
    pub fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.anchors.iter().chain(&self.further)
    }

    /// Judges whether `leaf` could sign a token in the second `at`. `others` came with it, and
    /// are not trusted. Algorithms are judged `now`, since a forger can claim any time.
    pub fn check(&self, leaf: &Certificate, others: &[Certificate], at: u64, now: u64) -> Result<Chain, Failure> {
        rules::may_timestamp(leaf)?;
        let mut known = Vec::new();
        for certificate in self.certificates().chain(others) {
            add_once(&mut known, certificate);
        }
        let given: Vec<_> = self.certificates().collect();
        let revocations =
            Revocations { crls: &self.crls, anchors: &self.anchors, given: &given, known: &known, at, now };

        // Each path is searched for revocations, so that a second one cannot hide what the first shows.
        let mut chain = None;
        let mut fault = None;
        for path in path::all(leaf, &known, &self.anchors)? {
            if let Err(failure) = self.check_path(&path, at, now) {
                fault.get_or_insert(failure);
                continue;
            }
            let notes = revocations.check(&path)?;
            let issuers = path.into_iter().skip(1).cloned().collect();
            chain.get_or_insert(Chain { leaf: leaf.clone(), issuers, notes });
        }
        chain.ok_or_else(|| fault.unwrap_or_else(|| Stage::Issuer.fail("chain", "there is no chain")))
    }

    /// RFC 5280, section 6.1. It is our own rule that the anchor's dates and constraints count too.
    fn check_path(&self, path: &[&Certificate], at: u64, now: u64) -> Result<(), Failure> {
        for (position, certificate) in path.iter().enumerate() {
            rules::usable(certificate, now)?;
            if position > 0 {
                rules::may_issue(certificate, &path[1..position])?;
            }
            if position + 1 < path.len() {
                rules::strongly_signed(certificate, now)?;
            }
            rules::valid_at(certificate, at)?;
            self.check_key(certificate, at)?;
        }
        Ok(())
    }

    fn check_key(&self, certificate: &Certificate, at: u64) -> Result<(), Failure> {
        let key = certificate.key_fingerprint();
        for (_, revocation) in self.revoked_keys.iter().filter(|(revoked, _)| *revoked == key) {
            match *revocation {
                Revocation::Hard => {
                    let reason = format!("the key {key} is revoked, which voids its tokens, whatever their date");
                    return Err(Stage::Issuer.fail("key-compromised", reason));
                }
                Revocation::Soft(time) if time < at => {
                    let reason = format!("the key {key} was retired at {}, before {}", rfc3339(time), rfc3339(at));
                    return Err(Stage::Issuer.fail("key-retired", reason));
                }
                Revocation::Soft(_) => {}
            }
        }
        Ok(())
    }
}

fn add_once<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}
