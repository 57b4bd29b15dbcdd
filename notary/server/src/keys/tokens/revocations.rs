//! Keeping the CRL and the log's token keys in step. The data folder has a copy of the CRL, by
//! which a revocation that was made elsewhere comes in.

use super::root::Root;
use super::{End, TokenKey, TokenKeys};
use crate::folder::Folder;
use anyhow::{Context, Result, ensure};
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use std::path::Path;
use tsa_core::x509::{Bundle, Certificate, Crl, Reason};

/// A file with exactly one CRL.
pub fn read(path: &Path) -> Result<Crl> {
    let mut crls = Bundle::read(&files::read(path)?).with_context(|| path.display().to_string())?.crls;
    ensure!(crls.len() == 1, "{} must hold exactly one CRL", path.display());
    Ok(crls.remove(0))
}

pub fn of_folder(folder: &Folder) -> Result<Option<Crl>> {
    if folder.crl().exists() { read(&folder.crl()).map(Some) } else { Ok(None) }
}

/// Whether [`take_up`] would change anything.
pub fn is_news(tokens: &TokenKeys, crl: &Crl) -> bool {
    !newly_revoked(tokens, crl).is_empty() || supersedes(tokens, crl)
}

/// Logs the revocations that `crl` adds. It is served from now on, unless it lacks one of the last.
pub fn take_up(transaction: &mut Transaction<'_>, tokens: &mut TokenKeys, crl: &Crl) -> Result<()> {
    let events: Vec<_> = newly_revoked(tokens, crl).iter().map(|key| key.ending(End::Revoked)).collect();
    for event in events {
        tokens.log(transaction, event)?;
    }
    if supersedes(tokens, crl) {
        tokens.publish_crl(transaction, crl.clone())?;
    }
    Ok(())
}

/// Like [`take_up`], for a server that stores nothing.
pub fn show(tokens: &mut TokenKeys, crl: &Crl) {
    for key in tokens.keys.iter_mut().filter(|key| revokes(crl, key)) {
        key.end = Some(End::Revoked);
    }
    if supersedes(tokens, crl) {
        tokens.crl = Some(crl.clone());
    }
}

/// A new CRL, with each key that is revoked. See [`Root::crl`].
pub fn next(tokens: &TokenKeys, root: &mut Root, now: u64, next_update: Option<u64>) -> Result<Crl> {
    if let Some(last) = &tokens.crl {
        root.remember(last);
    }
    let revoked = tokens.keys.iter().filter(|key| key.end == Some(End::Revoked));
    let leaves: Vec<_> = revoked.filter_map(|key| leaf_under(key, &root.certificate)).collect();
    root.crl(&leaves, now, next_update)
}

/// The revoked keys that the CRL of the authority's root should list, and does not.
pub fn unlisted(tokens: &TokenKeys) -> Vec<&TokenKey> {
    let Some(root) = &tokens.root else { return Vec::new() };
    let is_listed = |key| tokens.crl.as_ref().is_some_and(|crl| revokes(crl, key));
    let revoked = tokens.keys.iter().filter(|key| key.end == Some(End::Revoked));
    revoked.filter(|key| leaf_under(key, root).is_some() && !is_listed(key)).collect()
}

/// Writes the root and the CRL into the folder. A copy that has a further revocation stays.
pub fn write_files(folder: &Folder, tokens: &TokenKeys) -> Result<()> {
    let (Some(root), Some(crl)) = (&tokens.root, &tokens.crl) else { return Ok(()) };
    files::replace(&folder.root(), files::PUBLIC, root.to_pem())?;
    let present = of_folder(folder).ok().flatten();
    if !present.is_some_and(|present| present.is_issued_by(root) && !covers(crl, &present)) {
        files::replace(&folder.crl(), files::PUBLIC, crl.der())?;
    }
    Ok(())
}

/// The certificate that `root` has issued for the key.
pub fn leaf_under<'a>(key: &'a TokenKey, root: &Certificate) -> Option<&'a Certificate> {
    key.chains().find(|chain| chain.get(1) == Some(root))?.first()
}

fn newly_revoked<'a>(tokens: &'a TokenKeys, crl: &Crl) -> Vec<&'a TokenKey> {
    tokens.keys.iter().filter(|key| key.end != Some(End::Revoked) && revokes(crl, key)).collect()
}

/// Whether one of the key's issuers says in `crl` that all its tokens are void.
fn revokes(crl: &Crl, key: &TokenKey) -> bool {
    key.chains().any(|chain| {
        let [leaf, issuer, ..] = &chain[..] else { return false };
        let entry = crl.entries().iter().find(|entry| entry.serial == leaf.serial());
        entry.is_some_and(|entry| !entry.reason.is_some_and(Reason::spares_earlier_tokens)) && crl.is_issued_by(issuer)
    })
}

fn supersedes(tokens: &TokenKeys, crl: &Crl) -> bool {
    let is_better = |last: &Crl| covers(crl, last) && (crl.number() > last.number() || !covers(last, crl));
    tokens.crl.as_ref().is_none_or(is_better) && tokens.root.as_ref().is_some_and(|root| crl.is_issued_by(root))
}

fn covers(crl: &Crl, other: &Crl) -> bool {
    other.entries().iter().all(|wanted| crl.entries().iter().any(|entry| entry.serial == wanted.serial))
}
