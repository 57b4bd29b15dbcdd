//! Keeping the CRL and the log's token keys in step. The data folder has a copy of the CRL, by
//! which a revocation that was made elsewhere comes in.

use super::root::Root;
use super::{End, Served, TokenKey, TokenKeys};
use crate::folder::Folder;
use anyhow::{Context, Result, ensure};
use pgp_notary_api::roots;
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_log::store::{self, Store};
use std::path::{Path, PathBuf};
use tsa_core::time::rfc3339;
use tsa_core::x509::{Bundle, Certificate, Crl};

/// The root's key must be fetched from where it is kept, which takes time.
const WARNING_SECONDS: u64 = 30 * 86_400;

/// A file with exactly one CRL.
pub fn read(path: &Path) -> Result<Crl> {
    let mut crls = Bundle::read(&files::read(path)?).with_context(|| path.display().to_string())?.crls;
    ensure!(crls.len() == 1, "{} must hold exactly one CRL", path.display());
    Ok(crls.remove(0))
}

pub fn of_folder(folder: &Folder) -> Result<Option<Crl>> {
    if folder.crl().exists() { read(&folder.crl()).map(Some) } else { Ok(None) }
}

/// The folder's copy of an earlier root's CRL, if it has one that can be read.
pub fn of_earlier_root(folder: &Folder, root: &Certificate) -> Option<Crl> {
    read(&folder.earlier_crl(&roots::id(root))).ok().filter(|crl| crl.is_issued_by(root))
}

/// Where [`write_files`] puts this root's CRL.
pub fn path(folder: &Folder, tokens: &TokenKeys, root: &Certificate) -> PathBuf {
    if tokens.root() == Some(root) { folder.crl() } else { folder.earlier_crl(&roots::id(root)) }
}

/// The stored keys, with what the folder's CRL adds.
pub fn load_and_show(store: &mut Store, folder: &Folder) -> store::Result<TokenKeys> {
    let mut tokens = TokenKeys::load(store)?;
    if let Ok(Some(crl)) = of_folder(folder) {
        show(&mut tokens, &crl);
    }
    Ok(tokens)
}

/// Whether [`take_up`] would change anything.
pub fn is_news(tokens: &TokenKeys, crl: &Crl) -> bool {
    !newly_revoked(tokens, crl).is_empty() || supersedes(tokens, crl).is_some()
}

/// Logs the revocations that `crl` adds. It is served from now on, unless it lacks one of the last.
pub fn take_up(transaction: &mut Transaction<'_>, tokens: &mut TokenKeys, crl: &Crl) -> Result<()> {
    let events: Vec<_> = newly_revoked(tokens, crl).iter().map(|key| key.ending(End::Revoked)).collect();
    for event in events {
        tokens.log(transaction, event)?;
    }
    if let Some(root) = supersedes(tokens, crl) {
        tokens.publish_crl(transaction, &root, crl.clone())?;
    }
    Ok(())
}

/// Like [`take_up`], for a reader that stores nothing.
pub fn show(tokens: &mut TokenKeys, crl: &Crl) {
    for key in tokens.keys.iter_mut().filter(|key| revokes(crl, key)) {
        key.end = Some(End::Revoked);
    }
    if let Some(root) = supersedes(tokens, crl) {
        tokens.crls.insert(roots::id(&root), Served { root, crl: crl.clone() });
    }
}

/// A new CRL, with each key that is revoked. See [`Root::crl`].
pub fn next(tokens: &TokenKeys, root: &mut Root, now: u64, next_update: Option<u64>) -> Result<Crl> {
    if let Some(last) = tokens.crl_of(&root.certificate) {
        root.remember(last);
    }
    let revoked = tokens.keys.iter().filter(|key| key.end == Some(End::Revoked));
    let leaves: Vec<_> = revoked.filter_map(|key| leaf_under(key, &root.certificate)).collect();
    root.crl(&leaves, now, next_update)
}

/// Has every node serve the [next] CRL.
pub fn renew(
    transaction: &mut Transaction<'_>,
    tokens: &mut TokenKeys,
    root: &mut Root,
    now: u64,
    next_update: Option<u64>,
) -> Result<()> {
    let crl = next(tokens, root, now, next_update)?;
    Ok(tokens.publish_crl(transaction, &root.certificate, crl)?)
}

pub fn is_listed(tokens: &TokenKeys, key: &TokenKey, root: &Certificate) -> bool {
    tokens.crl_of(root).is_some_and(|crl| revokes(crl, key))
}

/// Fails if the root's CRL misleads other programs, or stops them. It gives the second by which the
/// next is due.
pub fn check(tokens: &TokenKeys, root: &Certificate, now: u64) -> Result<u64> {
    let (name, renew) = (root.subject(), how_to_renew(tokens, root));
    for key in tokens.keys.iter().filter(|key| key.end == Some(End::Revoked) && leaf_under(key, root).is_some()) {
        ensure!(
            is_listed(tokens, key, root),
            "the CRL of {name} does not list {}, which is revoked, so other programs still take its tokens: {renew}",
            key.fingerprint
        );
    }
    let due = tokens.crl_of(root).and_then(Crl::next_update).with_context(|| format!("{name} has no CRL: {renew}"))?;
    ensure!(now < due, "the CRL of {name} expired at {}, so strict clients refuse its tokens: {renew}", rfc3339(due));
    Ok(due)
}

/// For a CRL that has passed [`check`].
pub fn due_warning(tokens: &TokenKeys, root: &Certificate, due: u64, now: u64) -> Option<String> {
    (due < now + WARNING_SECONDS)
        .then(|| format!("the CRL of {} expires at {}: {}", root.subject(), rfc3339(due), how_to_renew(tokens, root)))
}

/// Fails if `crl`, the folder's, has a revocation that the served one lacks. That may be of a key
/// that this log does not know, since two logs can share a root.
pub fn ensure_served(tokens: &TokenKeys, crl: &Crl) -> Result<()> {
    let Some(root) = own_issuer(tokens, crl) else { return Ok(()) };
    ensure!(
        tokens.crl_of(root).is_some_and(|served| covers(served, crl)),
        "the folder's CRL of {} has a revocation that the served one lacks: {}",
        root.subject(),
        how_to_renew(tokens, root)
    );
    Ok(())
}

fn how_to_renew(tokens: &TokenKeys, root: &Certificate) -> &'static str {
    if tokens.root() == Some(root) {
        "run `pgp-notary key crl`"
    } else {
        "run `pgp-notary key crl --root-key FILE` with that earlier root's key, unless it is lost"
    }
}

/// Writes the root in use, and each root's CRL, into the folder.
pub fn write_files(folder: &Folder, tokens: &TokenKeys) -> Result<()> {
    for root in tokens.crl_issuers().filter(|&root| tokens.root() != Some(root)) {
        if let Some(crl) = tokens.crl_of(root)
            && of_earlier_root(folder, root).is_none_or(|present| covers(crl, &present))
        {
            files::replace(&path(folder, tokens, root), files::PUBLIC, crl.der())?;
        }
    }
    let (Some(root), Some(crl)) = (tokens.root(), tokens.crl()) else { return Ok(()) };
    files::replace(&folder.root(), files::PUBLIC, root.to_pem())?;
    write_copy(folder, tokens, crl)
}

/// Replaces the folder's CRL, unless that would lose a revocation. `tokens` must be as they are stored.
pub fn write_copy(folder: &Folder, tokens: &TokenKeys, crl: &Crl) -> Result<()> {
    let path = folder.crl();
    if let Ok(Some(present)) = of_folder(folder)
        && !covers(crl, &present)
    {
        ensure!(
            newly_revoked(tokens, &present).is_empty() && ensure_served(tokens, &present).is_ok(),
            "{} has a revocation that is not logged and served yet, so it is not replaced",
            path.display()
        );
    }
    Ok(files::replace(&path, files::PUBLIC, crl.der())?)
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
    key.chains().any(|chain| roots::voids(crl, chain))
}

/// The root for which `crl` is better than the one that is served.
fn supersedes(tokens: &TokenKeys, crl: &Crl) -> Option<Certificate> {
    let root = own_issuer(tokens, crl)?;
    let is_better = |last: &Crl| covers(crl, last) && (crl.number() > last.number() || !covers(last, crl));
    tokens.crl_of(root).is_none_or(is_better).then(|| root.clone())
}

fn own_issuer<'a>(tokens: &'a TokenKeys, crl: &Crl) -> Option<&'a Certificate> {
    tokens.crl_issuers().find(|root| crl.is_issued_by(root))
}

fn covers(crl: &Crl, other: &Crl) -> bool {
    other.entries().iter().all(|wanted| crl.entries().iter().any(|entry| entry.serial == wanted.serial))
}
