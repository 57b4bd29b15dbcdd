//! The authority's own root. Only here is its key used, for token keys' certificates and for CRLs.
//!
//! The key's file is the root's certificate in PEM, and then the secret in OpenPGP's armor, which
//! gives it a password as the primary key has one.

use super::request::profile;
use super::signing;
use super::writer::{self, Public};
use crate::keys::identity;
use crate::random;
use anyhow::{Context, Result, ensure};
use der::Decode;
use pgp_notary_card::{Algorithm, SecretString};
use pgp_notary_files as files;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CrlDistributionPoint, IsCa, Issuer,
    KeyUsagePurpose, RevocationReason, RevokedCertParams, SerialNumber,
};
use sequoia_openpgp::crypto::KeyPair;
use std::collections::BTreeMap;
use std::path::Path;
use tsa_core::certificate::PublicKey;
use tsa_core::input::decode_text;
use tsa_core::time::rfc3339;
use tsa_core::x509::{Bundle, Certificate, Crl};
use x509_cert::request::CertReq;
use zeroize::Zeroizing;

const YEAR: u64 = 365 * 86_400;
/// Some clients judge a certificate at the time of verifying, so a token is good with them only
/// this long. Each leaf ends with its root.
const LIFE: u64 = 50 * YEAR;
/// So that a client whose clock is slow takes a new certificate.
const HEAD_START: u64 = 3600;

pub struct Root {
    pub certificate: Certificate,
    pair: KeyPair,
    /// Its CRLs so far, whose entries each new one repeats.
    earlier: Vec<Crl>,
}

impl Root {
    /// A new root, and the text of its key's file.
    pub fn generate(origin: &str, password: Option<&SecretString>, now: u64) -> Result<(Self, Zeroizing<String>)> {
        let key = signing::generate(Algorithm::P256)?;
        let mut pair = key.clone().into_keypair()?;
        let public = Public::of(pair.public())?;
        let mut params = CertificateParams::default();
        params.distinguished_name = public.name(origin, "root");
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        complete(&mut params, &public, now, now + LIFE)?;
        let certificate = Certificate::from_der(writer::signed(&mut pair, |key| params.self_signed(key))?.der())?;
        let text = Zeroizing::new(certificate.to_pem() + &identity::secret_armor(key, password, &[])?);
        Ok((Self { certificate, pair, earlier: Vec::new() }, text))
    }

    /// `ask_password` is called only for a key that has one.
    pub fn load(path: &Path, ask_password: impl FnOnce() -> Result<SecretString>) -> Result<Self> {
        let wrong = || not_a_root(path);
        let certificate = certificate_in(path)?;
        let public = signing::wrap(&signing::material(certificate.key_info()).with_context(wrong)?)?;
        let secrets = identity::read_secrets(path).with_context(wrong)?;
        let secret = secrets.into_iter().find(|secret| secret.is_secret_of(&public)).with_context(wrong)?;
        Ok(Self { certificate, pair: secret.unlock(ask_password)?, earlier: Vec::new() })
    }

    /// Has later CRLs repeat this one's entries. It tells whether the CRL is this root's.
    pub fn remember(&mut self, crl: &Crl) -> bool {
        let is_ours = crl.is_issued_by(&self.certificate);
        if is_ours {
            self.earlier.push(crl.clone());
        }
        is_ours
    }

    /// The certificate that `request` asks for. `crl_url` must be one that is served.
    pub fn certify(
        &mut self,
        key: &PublicKey,
        request: &[u8],
        crl_url: Option<String>,
        now: u64,
    ) -> Result<Certificate> {
        let end = self.certificate.not_after();
        ensure!(now < end, "the root expired at {}: make another with --new-root", rfc3339(end));
        let public = Public::of(key)?;
        let mut params = profile(writer::name(&CertReq::from_der(request)?.info.subject)?);
        params.is_ca = IsCa::ExplicitNoCa;
        params.use_authority_key_identifier_extension = true;
        if let Some(url) = crl_url {
            params.crl_distribution_points.push(CrlDistributionPoint { uris: vec![url] });
        }
        complete(&mut params, &public, now, end)?;
        let issuer = self.as_issuer()?;
        let signed = writer::signed(&mut self.pair, |key| params.signed_by(&public, &Issuer::new(issuer, key)))?;
        Ok(Certificate::from_der(signed.der())?)
    }

    /// A CRL with all that was [remembered](Self::remember), and with `compromised`. Unless it is told
    /// otherwise, the next is due in a year, or as late as an earlier one said.
    pub fn crl(&mut self, compromised: &[&Certificate], now: u64, next_update: Option<u64>) -> Result<Crl> {
        let mut since: BTreeMap<&[u8], u64> = compromised.iter().map(|leaf| (leaf.serial(), now)).collect();
        for entry in self.earlier.iter().flat_map(Crl::entries) {
            let time = since.entry(&entry.serial).or_insert(entry.time);
            *time = entry.time.min(*time);
        }
        let mut revoked_certs = Vec::new();
        for (serial, second) in since {
            revoked_certs.push(RevokedCertParams {
                serial_number: SerialNumber::from_slice(serial),
                revocation_time: writer::time(second)?,
                reason_code: Some(RevocationReason::KeyCompromise),
                invalidity_date: None,
            });
        }
        let usual = self.earlier.iter().filter_map(Crl::next_update).fold(now + YEAR, u64::max);
        // The time keeps the numbers rising even where no earlier CRL is at hand.
        let number = self.earlier.iter().filter_map(Crl::number).fold(now, |most, one| most.max(one.saturating_add(1)));
        let issuer = self.as_issuer()?;
        let params = CertificateRevocationListParams {
            this_update: writer::time(now)?,
            next_update: writer::time(next_update.unwrap_or(usual))?,
            crl_number: number.into(),
            issuing_distribution_point: None,
            revoked_certs,
            key_identifier_method: issuer.key_identifier_method.clone(),
        };
        let signed = writer::signed(&mut self.pair, |key| params.signed_by(&Issuer::new(issuer, key)))?;
        Ok(Crl::from_der(signed.der())?)
    }

    fn as_issuer(&self) -> Result<CertificateParams> {
        let certificate = x509_cert::Certificate::from_der(self.certificate.der())?;
        let mut params = CertificateParams::default();
        params.distinguished_name = writer::name(certificate.tbs_certificate().subject())?;
        params.key_identifier_method = Public::of(self.pair.public())?.identifier();
        Ok(params)
    }
}

/// The root whose key this file holds. It needs no password.
pub fn certificate_in(path: &Path) -> Result<Certificate> {
    let wrong = || not_a_root(path);
    let bytes = Zeroizing::new(files::read(path)?);
    let text = Zeroizing::new(decode_text(&bytes).into_owned());
    let (pem, _secret) = text.split_once("-----BEGIN PGP").with_context(wrong)?;
    Bundle::read(pem.as_bytes()).with_context(wrong)?.certificates.into_iter().next().with_context(wrong)
}

fn not_a_root(path: &Path) -> String {
    format!("{} is not the key of a root that pgp-notary made", path.display())
}

/// Adds what every certificate has.
fn complete(params: &mut CertificateParams, key: &Public, now: u64, end: u64) -> Result<()> {
    params.serial_number = Some(SerialNumber::from_slice(&random::octets::<16>()?));
    params.key_identifier_method = key.identifier();
    params.not_before = writer::time(now.saturating_sub(HEAD_START))?;
    params.not_after = writer::time(end)?;
    Ok(())
}
