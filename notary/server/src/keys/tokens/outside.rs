//! Checking what an outside CA has issued for a token key, before any client has to.

use anyhow::{Context, Result, anyhow, ensure};
use der::Decode;
use der::asn1::ObjectIdentifier;
use tsa_core::x509::{Bundle, Certificate, Trust};
use x509_cert::ext::pkix::{AuthorityKeyIdentifier, KeyUsage, SubjectKeyIdentifier};

const ED25519: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.101.112");

/// The chain from `leaf` to a root of `given`. It fails for one that a common client would refuse.
pub fn chain(leaf: &Certificate, given: &Bundle, now: u64) -> Result<Vec<Certificate>> {
    ensure!(!leaf.is_issued_by(leaf), "it is self-signed, and some clients need a root apart from it");
    let mut trust = Trust::default();
    for root in given.certificates.iter().filter(|one| one.is_issued_by(one)) {
        trust.add_anchor(root.clone());
    }
    ensure!(!trust.is_empty(), "no root came with it: name the CA's root and any intermediates too");
    for crl in &given.crls {
        trust.add_crl(crl.clone());
    }
    let checked = trust.check(leaf, &given.certificates, now, now).map_err(|failure| anyhow!(failure.reason))?;
    let chain = [vec![checked.leaf], checked.issuers].concat();

    ensure_extensions(leaf)?;
    for certificate in &chain {
        ensure!(
            parse(certificate)?.signature_algorithm().oid != ED25519,
            "{} is signed with Ed25519, which some clients lack",
            certificate.subject()
        );
    }
    Ok(chain)
}

/// RFC 3161 does without these, but some clients do not.
fn ensure_extensions(leaf: &Certificate) -> Result<()> {
    let parsed = parse(leaf)?;
    let body = parsed.tbs_certificate();
    let usage = body.get_extension::<KeyUsage>()?;
    ensure!(usage.is_some_and(|(_, usage)| usage.digital_signature()), "it lacks the key usage digitalSignature");
    ensure!(body.get_extension::<SubjectKeyIdentifier>()?.is_some(), "it lacks a subject key identifier");
    let issuer = body.get_extension::<AuthorityKeyIdentifier>()?.and_then(|(_, issuer)| issuer.key_identifier);
    ensure!(issuer.is_some(), "it lacks an authority key identifier");
    Ok(())
}

fn parse(certificate: &Certificate) -> Result<x509_cert::Certificate> {
    x509_cert::Certificate::from_der(certificate.der())
        .with_context(|| format!("{} is not in strict DER", certificate.subject()))
}
