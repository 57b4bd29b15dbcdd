//! The keys for RFC 3161 tokens, their root and its CRL.

use super::keys::check_device;
use super::report::Report;
use crate::provision::tokens::root_key_advice;
use anyhow::{Result, anyhow};
use pgp_notary_api::time;
use pgp_notary_log::store::Store;
use pgp_notary_server::keys::tokens::{TokenKeys, revocations};
use pgp_notary_server::keys::{self, TokenSet};
use pgp_notary_server::site::Site;
use tsa_core::time::rfc3339;
use tsa_core::x509::Certificate;

pub fn check(site: &Site, store: &mut Store, report: &mut Report) {
    let folder = &site.folder;
    // A fault of the store or the certificate is reported elsewhere.
    let Ok(mut set) = keys::stored(store).and_then(|keyring| TokenSet::load(store, folder, &keyring)) else { return };
    set.show_crl(folder);
    if let Some(advice) = root_key_advice(folder, &set.stored) {
        report.warn("root key", advice);
    }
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
    match set.first(time::now()) {
        Ok(local) => report.check("token key", Ok(local.key.fingerprint.clone())),
        Err(cause) => report.warn("token key", cause.to_string()),
    }
    for local in &set.local {
        check_device(site, store, &local.key, report);
    }
    if let Some(root) = set.stored.root() {
        let outcome = crl(site, &set.stored, root, report);
        report.need("CRL", outcome);
    }
}

fn crl(site: &Site, tokens: &TokenKeys, root: &Certificate, report: &mut Report) -> Result<()> {
    let due = revocations::check(tokens, root, time::now())?;
    if let Some(crl) = revocations::of_folder(&site.folder)? {
        revocations::ensure_served(tokens, &crl)?;
    }
    match revocations::due_warning(due, time::now()) {
        Some(warning) => report.warn("CRL", warning),
        None => report.check("CRL", Ok(format!("the next is due by {}", rfc3339(due)))),
    }
    Ok(())
}
