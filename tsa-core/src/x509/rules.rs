//! The rules for one certificate in its role, and for one CRL.

use super::{Certificate, Crl};
use crate::failure::{Failure, Stage, require};
use crate::policy;
use crate::time::rfc3339;

const TIME_STAMPING: &str = "1.3.6.1.5.5.7.3.8";
const ANY_PURPOSE: &str = "2.5.29.37.0";

// The bits of the key usage (RFC 5280, section 4.2.1.3).
const DIGITAL_SIGNATURE: u8 = 0;
const NON_REPUDIATION: u8 = 1;
const KEY_CERT_SIGN: u8 = 5;
const CRL_SIGN: u8 = 6;

/// RFC 3161, section 2.3.
pub(crate) fn may_timestamp(certificate: &Certificate) -> Result<(), Failure> {
    let name = &certificate.subject;
    let purposes = certificate.extensions.purposes.as_ref();
    let Some(purposes) = purposes.filter(|purposes| purposes.oids.iter().any(|oid| oid == TIME_STAMPING)) else {
        let reason = format!("the certificate {name} lacks the extended key usage timeStamping");
        return Err(Stage::Issuer.fail("extended-key-usage", reason));
    };
    require!(
        purposes.oids.len() == 1,
        Issuer,
        "extended-key-usage",
        "the extended key usage timeStamping is not alone in the certificate {name}"
    );
    require!(
        purposes.is_critical,
        Issuer,
        "extended-key-usage",
        "the extended key usage of the certificate {name} is not critical"
    );
    // RFC 5280, section 4.2.1.12, names the bits that fit this purpose.
    if let Some(bits) = &certificate.extensions.key_usage {
        require!(
            !bits.is_empty() && bits.iter().all(|&bit| matches!(bit, DIGITAL_SIGNATURE | NON_REPUDIATION)),
            Issuer,
            "key-usage",
            "the key usage of the certificate {name} must be digitalSignature, nonRepudiation or both, and no more"
        );
    }
    Ok(())
}

/// RFC 5280, section 6.1.4, (k) to (n). `below` are the CAs between it and the leaf.
pub(super) fn may_issue(certificate: &Certificate, below: &[&Certificate]) -> Result<(), Failure> {
    let name = &certificate.subject;
    let extensions = &certificate.extensions;
    require!(extensions.is_ca, Issuer, "chain", "the certificate {name} issued another, but is not a CA's");
    require!(
        has_usage(certificate, KEY_CERT_SIGN),
        Issuer,
        "key-usage",
        "the certificate {name} issued another, but its key usage lacks keyCertSign"
    );
    let depth = below.iter().filter(|ca| ca.issuer != ca.subject).count() as u64;
    if let Some(most) = extensions.path_length {
        require!(depth <= most, Issuer, "chain", "the path length of {name} allows {most} CAs below it, not {depth}");
    }
    // Our own rule, as in the web's PKI: a CA that is bound to other purposes cannot grant this one.
    if let Some(purposes) = &extensions.purposes {
        require!(
            purposes.oids.iter().any(|oid| oid == TIME_STAMPING || oid == ANY_PURPOSE),
            Issuer,
            "extended-key-usage",
            "the extended key usage of the CA {name} leaves out timeStamping"
        );
    }
    if let Some(constraints) = extensions.constraints {
        return Err(Stage::Issuer.unsupported(format!("a CA with {constraints}, as {name} is,")));
    }
    Ok(())
}

/// RFC 5280, section 6.3.3, (f).
pub(super) fn may_sign_crls(certificate: &Certificate) -> bool {
    has_usage(certificate, CRL_SIGN)
}

fn has_usage(certificate: &Certificate, bit: u8) -> bool {
    certificate.extensions.key_usage.as_ref().is_none_or(|bits| bits.contains(&bit))
}

/// What holds in any role: no unknown critical extension, and a key that is strong `now`.
pub(crate) fn usable(certificate: &Certificate, now: u64) -> Result<(), Failure> {
    let name = &certificate.subject;
    if let Some(oid) = &certificate.extensions.unknown_critical {
        let reason = format!("the certificate {name} has the unknown critical extension {oid}");
        return Err(Stage::Issuer.fail("critical-extension", reason));
    }
    let strong = certificate.key().and_then(|key| policy::key(&key.public, now));
    strong.map_err(|failure| failure.within(format_args!("the certificate {name}")))
}

/// Whether the hash under its issuer's signature is strong `now`.
pub(crate) fn strongly_signed(certificate: &Certificate, now: u64) -> Result<(), Failure> {
    let strong = certificate.signed.scheme.clone().and_then(|scheme| policy::hash(scheme.hash(), now));
    strong.map_err(|failure| failure.within(format_args!("the certificate {}", certificate.subject)))
}

/// RFC 5280, sections 5.2 and 5.3, and a hash that is strong `now`.
pub(crate) fn usable_crl(crl: &Crl, now: u64) -> Result<(), Failure> {
    let name = &crl.issuer;
    if let Some(oid) = &crl.unknown_critical {
        let reason = format!("the CRL of {name} has the unknown critical extension {oid}");
        return Err(Stage::Issuer.fail("critical-extension", reason));
    }
    let strong = crl.signed.scheme.clone().and_then(|scheme| policy::hash(scheme.hash(), now));
    strong.map_err(|failure| failure.within(format_args!("the CRL of {name}")))
}

/// RFC 5280, section 4.1.2.5: both ends belong to the period.
pub(crate) fn valid_at(certificate: &Certificate, at: u64) -> Result<(), Failure> {
    let name = &certificate.subject;
    require!(
        at >= certificate.not_before(),
        Issuer,
        "certificate-dates",
        "the certificate {name} is valid only from {}, not yet at {}",
        rfc3339(certificate.not_before()),
        rfc3339(at)
    );
    require!(
        at <= certificate.not_after(),
        Issuer,
        "certificate-dates",
        "the certificate {name} expired at {}, before {}",
        rfc3339(certificate.not_after()),
        rfc3339(at)
    );
    Ok(())
}
