//! Putting a new token key into service.

use super::{Consent, Made};
use anyhow::{Result, bail};
use base64::prelude::*;
use pgp_notary_api::{address, time};
use pgp_notary_card::SecretString;
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::tokens::root::Root;
use pgp_notary_server::keys::tokens::{Addition, Change, Event, TokenKeys, revocations};
use pgp_notary_server::settings::Settings;

pub const NOT_TO_BE_ADOPTED: &str = "that key signs RFC 3161 tokens, and if it stamped uploads too, anyone could forge a token of any date: generate a new key";

/// Makes a root, and writes its key into the folder. Its first CRL goes before that, since a root
/// is never used without its last one.
pub fn make_root(folder: &Folder, origin: &str, password: Option<&SecretString>) -> Result<Root> {
    let (mut root, text) = Root::generate(origin, password, time::now())?;
    let first = root.crl(&[], time::now(), None)?;
    files::replace(&folder.crl(), files::PUBLIC, first.der())?;
    files::create(&folder.root_key(), files::SECRET, text)?;
    root.remember(&first);
    Ok(root)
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
        Some(root) => vec![root.certify(&made.public, request, crl_url(settings)?, now)?, root.certificate.clone()],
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
        keys.publish_crl(transaction, revocations::next(keys, root, now, None)?)?;
    }
    Ok(())
}

/// Some clients refuse a certificate whose CRL they cannot fetch, so no address is guessed.
pub fn crl_url(settings: &Settings) -> Result<Option<String>> {
    let Some(url) = &settings.public_url else { return Ok(None) };
    Ok(Some(format!("{}/v1/rfc3161/crl", address::parse(url)?.as_str().trim_end_matches('/'))))
}
