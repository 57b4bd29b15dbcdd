//! The keys for RFC 3161 tokens, their root and its CRL.

use super::keys::check_device;
use super::report::Report;
use anyhow::{Result, anyhow, bail};
use pgp_notary_api::time;
use pgp_notary_log::store::Store;
use pgp_notary_server::keys::tokens::{TokenKeys, revocations};
use pgp_notary_server::keys::{self, TokenSet};
use pgp_notary_server::site::Site;
use tsa_core::time::rfc3339;

/// The root's key must be fetched from where it is kept, which takes time.
const CRL_WARNING_SECONDS: u64 = 30 * 86_400;

pub fn check(site: &Site, store: &mut Store, report: &mut Report) {
    let folder = &site.folder;
    if folder.root_key().exists() {
        report.warn("root key", format!("{} is on this machine: move it offline", folder.root_key().display()));
    }
    // A fault of the store or the certificate is reported elsewhere.
    let Ok(mut set) = keys::stored(store).and_then(|keyring| TokenSet::load(store, folder, &keyring)) else { return };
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
    if set.stored.root.is_some() {
        let outcome = crl(site, &mut set.stored, report);
        report.need("CRL", outcome);
    }
}

fn crl(site: &Site, tokens: &mut TokenKeys, report: &mut Report) -> Result<()> {
    const RENEW: &str = "run `pgp-notary key crl`";
    if let Some(crl) = revocations::of_folder(&site.folder)? {
        revocations::show(tokens, &crl);
    }
    if let Some(key) = revocations::unlisted(tokens).first() {
        bail!(
            "it does not list {}, which is revoked, so other programs still take its tokens: {RENEW}",
            key.fingerprint
        );
    }
    let Some(due) = tokens.crl.as_ref().and_then(|crl| crl.next_update()) else { bail!("there is none: {RENEW}") };
    if due <= time::now() {
        bail!("it expired at {}, so strict clients refuse every token: {RENEW}", rfc3339(due));
    }
    if due < time::now() + CRL_WARNING_SECONDS {
        report.warn("CRL", format!("it expires at {}: {RENEW}", rfc3339(due)));
    } else {
        report.check("CRL", Ok(format!("the next is due by {}", rfc3339(due))));
    }
    Ok(())
}
