//! Explaining an RFC 3161 token, an X.509 certificate or a CRL.

use super::Item;
use crate::failure::Failure;
use crate::rfc3161::Token;
use crate::time::rfc3339;
use crate::x509::{Bundle, Certificate, Crl, rules};

pub(super) fn token(bytes: &[u8], now: u64) -> Item {
    let mut item = Item::new("token");
    let Some(token) = item.check(Token::read(bytes).map_err(Failure::from)) else { return item };
    item.fact("time", rfc3339(token.time()));
    if let Some(accuracy) = token.accuracy() {
        item.fact("accuracy", format!("{} s", accuracy.as_secs_f64()));
    }
    let hash = token.info.hash.to_string().to_lowercase();
    item.fact("imprint", format!("{hash}:{}", hex::encode(&token.info.imprint)));
    item.fact("serial", token.index().map_or_else(|| in_hex(token.serial()), |number| number.to_string()));
    if let Some(nonce) = &token.info.nonce {
        item.fact("nonce", in_hex(nonce));
    }
    item.fact("policy", token.policy());
    item.fact("algorithm", token.signer.scheme.name());
    item.fact("hash", token.signer.scheme.hash());
    item.fact("signer", format!("the certificate {}", token.signer.identifier));

    item.check(token.check_content());
    item.check(token.check_alone(now));
    match token.find_signer(&Default::default()) {
        Ok(signer) => {
            item.check(token.check_signature(signer));
            item.check(token.check_name(signer));
            item.check(rules::may_timestamp(signer));
            item.check(rules::valid_at(signer, token.time()));
        }
        Err(_) => item.notes.push("its signer's certificate is not in it, so its signature is not checked".into()),
    }
    item.items.extend(token.certificates().iter().map(|found| certificate(found, now)));
    item
}

pub(super) fn bundle(bytes: &[u8], now: u64) -> Vec<Item> {
    let mut unreadable = Item::new("X.509 certificate or CRL");
    let Some(bundle) = unreadable.check(Bundle::read(bytes)) else { return vec![unreadable] };
    let certificates = bundle.certificates.iter().map(|found| certificate(found, now));
    certificates.chain(bundle.crls.iter().map(|found| crl(found, now))).collect()
}

fn certificate(certificate: &Certificate, now: u64) -> Item {
    let mut item = Item::new("X.509 certificate");
    item.fact("subject", certificate.subject());
    item.fact("issuer", certificate.issuer());
    item.fact("serial", in_hex(certificate.serial()));
    item.fact("fingerprint", certificate.fingerprint());
    item.fact("key", certificate.key_fingerprint());
    if let Ok(key) = certificate.key() {
        item.fact("algorithm", key.describe());
    }
    item.fact("valid_from", rfc3339(certificate.not_before()));
    item.fact("valid_until", rfc3339(certificate.not_after()));
    item.check(rules::usable(certificate, now));
    if !certificate.is_root() {
        item.check(rules::strongly_signed(certificate, now));
    }
    if certificate.extensions.is_ca {
        item.fact("role", "CA");
    } else if item.check(rules::may_timestamp(certificate)).is_some() {
        item.fact("role", "timestamping");
    }
    item
}

fn crl(crl: &Crl, now: u64) -> Item {
    let mut item = Item::new("CRL");
    item.fact("issuer", crl.issuer());
    item.facts.extend(crl.number().map(|number| ("number", number.to_string())));
    item.fact("this_update", rfc3339(crl.this_update()));
    item.facts.extend(crl.next_update().map(|time| ("next_update", rfc3339(time))));
    item.check(rules::usable_crl(crl, now));
    if crl.next_update().is_some_and(|due| due < now) {
        item.notes.push("it has expired, but still revokes what it lists".into());
    }
    for entry in crl.entries() {
        let mut inner = Item::new("revocation");
        inner.fact("serial", in_hex(&entry.serial));
        inner.fact("time", rfc3339(entry.time));
        inner.facts.extend(entry.reason.map(|reason| ("reason", reason.to_string())));
        item.items.push(inner);
    }
    item
}

fn in_hex(number: &[u8]) -> String {
    format!("0x{}", hex::encode_upper(number))
}
