//! The certificate, as the store and the data folder have it.

use super::ending;
use crate::folder::Folder;
use crate::listing;
use anyhow::{Context, Result, ensure};
use pgp_notary_api::certificates::origins;
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_log::store::{self, Store};
use tsa_core::certificate::{Certificate, Keyring};
use tsa_core::log::{Leaf, LogKey};

const CERTIFICATE: &str = "certificate";

/// The certificate in the store: always exactly one.
pub fn stored(store: &mut Store) -> store::Result<Keyring> {
    let keyring = store.get::<String>(CERTIFICATE)?.and_then(|armor| Keyring::read(armor.as_bytes()).ok());
    keyring
        .filter(|keyring| keyring.certificates().len() == 1)
        .ok_or_else(|| store::Error::Damaged("its copy of the certificate is unreadable".into()))
}

pub fn certificate(keyring: &Keyring) -> &Certificate {
    &keyring.certificates()[0]
}

/// The certificate's latest origin, unless that is this one.
pub fn successor(keyring: &Keyring, origin: &str) -> Option<String> {
    origins(keyring.keys()).pop().filter(|latest| latest != origin)
}

/// The log key of a stored log: that of the key which its first entry adds.
pub fn log_key_of(store: &mut Store) -> Result<LogKey> {
    let first = store.leaves(0..1)?.concat();
    let event = listing::event(&Leaf::parse(&first)?).unwrap_or_default();
    let keyring = stored(store)?;
    let key = keyring.keys().find(|key| event["key"] == key.fingerprint());
    key.and_then(LogKey::of).context("the log's first entry adds no key of its certificate")
}

/// The store's certificate with what the folder's file adds to it, such as a revocation that
/// the operator appended.
pub fn merged(store: &mut Store, folder: &Folder) -> Result<Keyring> {
    with_folders(stored(store)?, folder)
}

/// `keyring` with what the folder's file adds to it.
pub fn with_folders(mut keyring: Keyring, folder: &Folder) -> Result<Keyring> {
    keyring.add(&certificate(&folder.read_certificate()?).to_packets())?;
    ensure!(
        keyring.certificates().len() == 1,
        "{} does not match the log: it is the certificate of another authority",
        folder.certificate().display()
    );
    Ok(keyring)
}

/// Makes the [`merged`] certificate that of every node, and logs the keys that it ends.
pub fn take_up(transaction: &mut Transaction<'_>, folder: &Folder) -> Result<Keyring> {
    let before = stored(transaction.store)?;
    let keyring = with_folders(before.clone(), folder)?;
    ending::log(transaction, &before, &keyring)?;
    publish(transaction, &keyring)?;
    Ok(keyring)
}

/// Makes `keyring` the certificate of every node.
pub fn publish(transaction: &mut Transaction<'_>, keyring: &Keyring) -> store::Result<()> {
    let armor = certificate(keyring).to_armor();
    if transaction.store.get::<String>(CERTIFICATE)?.as_ref() != Some(&armor) {
        transaction.store.put(CERTIFICATE, &armor.into(), 0)?;
        transaction.announce();
    }
    Ok(())
}

/// Adds `keyring` to the folder's file.
pub fn write_certificate(folder: &Folder, keyring: &Keyring) -> Result<()> {
    // A server and a key command both write it, and the slower must not put an older copy back.
    let _lock = files::lock_replaced(&folder.certificate())?;
    let mut all = folder.read_certificate().unwrap_or_default();
    all.add(&certificate(keyring).to_packets())?;
    let armor = certificate(if all.certificates().len() == 1 { &all } else { keyring }).to_armor();
    if std::fs::read(folder.certificate()).is_ok_and(|present| present == armor.as_bytes()) {
        return Ok(());
    }
    Ok(files::replace(&folder.certificate(), files::PUBLIC, armor)?)
}
