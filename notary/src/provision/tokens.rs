//! Putting a new token key into service.

use super::{Consent, Made};
use anyhow::{Result, bail};
use base64::prelude::*;
use pgp_notary_api::{address, roots};
use pgp_notary_log::Transaction;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::tokens::root::{self, Root};
use pgp_notary_server::keys::tokens::{Addition, Change, Event, TokenKeys, revocations};
use pgp_notary_server::settings::Settings;

pub const NOT_TO_BE_ADOPTED: &str = "that key signs RFC 3161 tokens, and if it stamped uploads too, anyone could forge a token of any date: generate a new key";

/// What to do with a root's key that lies in the folder. Every root's has the same file name.
pub fn root_key_advice(folder: &Folder, keys: &TokenKeys) -> Option<String> {
    let path = folder.root_key();
    if !path.exists() {
        return None;
    }
    let advice = match root::certificate_in(&path) {
        Ok(root) if keys.root() == Some(&root) => "move it offline, but not over the key of an earlier root",
        Ok(root) if keys.is_unused(&root) => {
            "no token key has that root: finish the command that made it, or delete it"
        }
        _ => "it is not the key of the root in use: move it offline, but not over that one's",
    };
    Some(format!("{} is on this machine: {advice}", path.display()))
}

/// Logs the key. A root certifies it, and renews the CRL while it is at hand.
pub fn enter(
    transaction: &mut Transaction<'_>,
    keys: &mut TokenKeys,
    made: &Made,
    expires: Moment,
    mut root: Option<&mut Root>,
    settings: &Settings,
) -> Result<()> {
    let Consent::Request(request) = &made.consent else { bail!("a timestamping key never signs tokens") };
    let now = transaction.now()? / 1000;
    let chain = match &mut root {
        Some(root) => {
            let url = public_url(settings)?.map(|url| url + &roots::crl_path(&root.certificate));
            vec![root.certify(&made.public, request, url, now)?, root.certificate.clone()]
        }
        None => Vec::new(),
    };
    made.open_account(transaction.store)?;
    let addition = Addition {
        request: BASE64_STANDARD.encode(request),
        created: now,
        expires: if let Moment::At(second) = expires { Some(second) } else { None },
        own_root: root.is_some(),
        device: made.device.to_string(),
        counter: made.counter,
    };
    keys.log(transaction, Event { addition: Some(addition), ..Event::new(Change::Added, &made.fingerprint, &chain) })?;
    if let Some(root) = root {
        revocations::renew(transaction, keys, root, now, None)?;
    }
    Ok(())
}

/// Some clients refuse a certificate whose CRL they cannot fetch, so no address is guessed.
pub fn public_url(settings: &Settings) -> Result<Option<String>> {
    let Some(url) = &settings.public_url else { return Ok(None) };
    Ok(Some(address::parse(url)?.as_str().trim_end_matches('/').into()))
}
