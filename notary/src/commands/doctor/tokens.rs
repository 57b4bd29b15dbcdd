//! The keys for RFC 3161 tokens, their root and its CRL.

use super::keys::check_device;
use super::report::Report;
use crate::provision::tokens::{public_url, root_key_advice};
use anyhow::anyhow;
use pgp_notary_api::{roots, time};
use pgp_notary_log::store::Store;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::tokens::{TokenKey, TokenKeys, revocations};
use pgp_notary_server::keys::{self, TokenSet};
use pgp_notary_server::site::Site;
use tsa_core::time::rfc3339;

pub fn check(site: &Site, store: &mut Store, report: &mut Report) {
    let folder = &site.folder;
    // A fault of the store or the certificate is reported elsewhere.
    let Ok(mut set) = keys::stored(store).and_then(|keyring| TokenSet::load(store, folder, &keyring)) else { return };
    set.show_crl(folder);
    if let Some(advice) = root_key_advice(folder, &set.stored) {
        report.warn("root key", advice);
    }
    check_crls(folder, &set.stored, report);
    if set.stored.keys.is_empty() && set.broken.is_empty() {
        return;
    }
    for key in &set.stored.keys {
        let name = &key.fingerprint;
        if key.end.is_some() && folder.key_file(name, "json").exists() {
            report.warn("token key", format!("the secret of {name} is out of service but not destroyed, so it could still backdate: run `pgp-notary key retire --rfc3161 {name}`"));
        } else if key.end.is_none() && key.chain.is_empty() {
            report.warn("token key", format!("{name} waits for `pgp-notary key import-certificate`"));
        }
    }
    for broken in std::mem::take(&mut set.broken) {
        report.check("token key", Err(anyhow!(broken.cause)));
    }
    for warning in set.warnings(time::now()) {
        report.warn("token key", warning);
    }
    if let Err(cause) = set.first(time::now()) {
        report.warn("token key", cause.to_string());
    }
    for local in set.valid(time::now()) {
        report.check("token key", Ok(local.key.fingerprint.clone()));
        if let Some(warning) = set.stored.find(&local.key.fingerprint).and_then(|key| address_warning(site, key)) {
            report.warn("token key", warning);
        }
    }
    for local in &set.local {
        check_device(site, store, &local.key, report);
    }
}

/// For a key that was certified before `public_url` had its value.
fn address_warning(site: &Site, key: &TokenKey) -> Option<String> {
    let [leaf, root] = &key.chain[..] else { return None };
    let url = public_url(&site.settings).ok()?? + &roots::crl_path(root);
    let is_named = leaf.der().windows(url.len()).any(|octets| octets == url.as_bytes());
    (key.has_own_root && !is_named).then(|| {
        format!("the certificate of {} does not say that its CRL is at {url}, which strict clients need: run `pgp-notary key rotate --rfc3161`", key.fingerprint)
    })
}

fn check_crls(folder: &Folder, tokens: &TokenKeys, report: &mut Report) {
    let now = time::now();
    for root in tokens.crl_issuers() {
        match revocations::check(tokens, root, now) {
            Ok(due) => match revocations::due_warning(tokens, root, due, now) {
                Some(warning) => report.warn("CRL", warning),
                None => report.check("CRL", Ok(format!("{}: the next is due by {}", root.subject(), rfc3339(due)))),
            },
            Err(fault) if tokens.root() == Some(root) => report.check("CRL", Err(fault)),
            // An earlier root's key may be lost, and then its CRL has no cure.
            Err(fault) => report.warn("CRL", fault.to_string()),
        }
    }
    let copy = revocations::of_folder(folder);
    report.need("CRL", copy.and_then(|crl| crl.map_or(Ok(()), |crl| revocations::ensure_served(tokens, &crl))));
}
