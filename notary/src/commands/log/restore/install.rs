//! Putting a backup in the place of the folder's store. Nothing is overwritten.

use super::known;
use crate::commands::log::set_aside;
use crate::options::published::Genuine;
use crate::terminal::{note, progress, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_files as files;
use pgp_notary_log::copy::copy;
use pgp_notary_log::migrate;
use pgp_notary_log::store::{self, Address, Depth, Location, Store};
use pgp_notary_server::folder::Folder;
use pgp_notary_server::hold::{Hold, Known};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::site::Site;
use pgp_notary_server::{keys, random, whereabouts};
use std::fs::File;
use std::path::Path;
use tsa_core::certificate::Keyring;

/// Where only the backup is left, its log can still be shown.
pub fn make_missing_folder(path: &Path, backup: &Path) -> Result<()> {
    if path.read_dir().is_ok_and(|mut files| files.next().is_some()) {
        return Ok(());
    }
    files::open(backup)?;
    files::make_private_folder(path)?;
    note!("warning: {} is new and has no keys, so it can only be served with --read-only", path.display());
    Folder::at(path).record_store(&random::token()?, None)
}

pub fn install(site: &Site, path: &Path, to: Option<&str>) -> Result<()> {
    let Site { folder, settings } = site;
    ensure!(
        to.is_none() || settings.database.is_none(),
        "the setting `database` names a store, and --to another: give one"
    );
    let scratch =
        tempfile::tempdir_in(folder.path()).with_context(|| format!("cannot write in {}", folder.path().display()))?;
    let mut backup =
        open_copy(path, scratch.path()).with_context(|| format!("{} is not a good backup", path.display()))?;
    let keyring =
        ensure_ours(folder, &mut backup).with_context(|| format!("{} is not a backup of this log", path.display()))?;

    let (own, database) = (folder.location(settings)?, to.filter(|to| *to != "sqlite"));
    let mut unmet = Vec::new();
    if let Ok(mut store) = Store::open(&own) {
        if has_all_of(site, &mut store, &mut backup)? {
            ensure!(
                to.is_none() || folder.recorded_database()?.as_deref() == database,
                "the folder's own store is sound and has all of the backup: leave out --to, and move it afterwards with `pgp-notary log migrate`"
            );
            note!("The folder's own store is sound and has all of the backup, so it stays.");
            return Ok(());
        }
        unmet = what_it_knew(&mut store, &keyring);
    }
    Hold::mark_copy(&mut backup, unmet)?;

    let address = if to.is_some() { folder.address(database, settings)? } else { own.address.clone() };
    if address.is_sqlite() {
        into_folder(folder, &mut backup, &own.id, scratch.path())?;
    } else {
        into_database(&mut backup, &Location { id: own.id.clone(), address })?;
    }
    if to.is_some() {
        leave(site, &own)?;
        folder.record_store(&own.id, database)?;
    }
    say!("Took {} entries from {}", backup.head()?.frontier.size(), path.display());
    Ok(())
}

/// The backup itself is only read, and may lie where nothing can be written.
fn open_copy(path: &Path, scratch: &Path) -> Result<Store> {
    let draft = scratch.join("backup");
    for suffix in ["", "-wal"] {
        let part = files::with_suffix(path, suffix);
        if suffix.is_empty() || part.exists() {
            std::io::copy(&mut files::open(&part)?.file, &mut File::create(files::with_suffix(&draft, suffix))?)?;
        }
    }
    let (mut store, _) = Store::open_any(&Address::Sqlite(draft))?;
    ensure_sound(&mut store)?;
    // The store that a move has closed is a backup like any other.
    store.begin()?;
    migrate::reopen(&mut store)?;
    Ok(store)
}

/// Gives the certificate, as far as the backup and the folder have it.
fn ensure_ours(folder: &Folder, backup: &mut Store) -> Result<Keyring> {
    let log_key = keys::log_key_of(backup)?;
    if let Ok(own) = LogSigner::load(&folder.log_key()) {
        ensure!(own.public == log_key, "it has the log key {log_key}, and the folder has {}", own.public);
    }
    if folder.read_certificate().is_ok() { keys::merged(backup, folder) } else { Ok(keys::stored(backup)?) }
}

/// Whether the folder's own store is sound, and the backup could add nothing to it.
fn has_all_of(site: &Site, own: &mut Store, backup: &mut Store) -> Result<bool> {
    if let Err(error) = ensure_sound(own) {
        let is_passing = error.chain().any(|cause| matches!(cause.downcast_ref(), Some(store::Error::Failed(_))));
        if is_passing && !site.folder.location(&site.settings)?.address.is_sqlite() {
            return Err(error);
        }
        note!("The folder's own store is not sound: {error:#}");
        return Ok(false);
    }
    let (head, backed_up) = (own.head()?, backup.head()?.frontier.size());
    ensure!(!head.closed, "the folder's store is closed by a move: finish `pgp-notary log migrate`, or call it off");
    let shared = backed_up.min(head.frontier.size());
    ensure!(
        own.frontier_at(shared)? == backup.frontier_at(shared)?,
        "the backup and the folder's own store have different entries, so they are not one log; nothing was changed"
    );
    Ok(shared == backed_up)
}

fn ensure_sound(store: &mut Store) -> Result<()> {
    store.check(Depth::Whole)?;
    let keyring = keys::stored(store)?;
    super::check_whole(store, &keyring).map(drop)
}

/// What a store that is about to be replaced still shows of the log's past.
fn what_it_knew(own: &mut Store, keyring: &Keyring) -> Vec<Known> {
    let mut known = Hold::load(own).ok().flatten().unwrap_or_default().unmet;
    let mut last_checkpoint = || {
        let sealed = own.head()?.sealed;
        let keyring = keys::stored(own).unwrap_or_else(|_| keyring.clone());
        let last = Genuine::parse(own.checkpoint(sealed..sealed + 1)?.note.as_bytes(), &keyring)?;
        known::of(&last, &last.checkpoint.origin, "the last checkpoint of the store that was replaced")
    };
    known.extend(last_checkpoint().ok());
    known
}

fn into_folder(folder: &Folder, backup: &mut Store, id: &str, scratch: &Path) -> Result<()> {
    let draft = scratch.join("log.sqlite");
    copy_to(backup, &Location { id: id.into(), address: Address::Sqlite(draft.clone()) })?;
    // Closing folds the write-ahead log into the file, unless the disk is full.
    ensure!(!files::with_suffix(&draft, "-wal").exists(), "cannot finish the copy in {}", folder.path().display());
    files::sync(&draft)?;
    let aside = set_aside(&folder.database(), "replaced")?;
    if aside.exists() {
        note!("The store that was there is kept as {}", aside.display());
    }
    std::fs::rename(draft, folder.database())?;
    Ok(files::sync(folder.path())?)
}

fn into_database(backup: &mut Store, target: &Location) -> Result<()> {
    // An interrupted run has made the copy.
    if let Ok(mut present) = Store::open(target)
        && Hold::load(&mut present)?.is_some()
        && present.head()?.frontier == backup.head()?.frontier
    {
        return ensure_sound(&mut present);
    }
    copy_to(backup, target).context("the backup needs an empty database: --to names one")
}

fn copy_to(backup: &mut Store, target: &Location) -> Result<()> {
    let head = backup.head()?;
    let bar = progress::entries(head.frontier.size());
    copy(backup, &head, target, |done| bar.set_position(done))?;
    Ok(())
}

/// Before the folder gets another store than `own`.
fn leave(site: &Site, own: &Location) -> Result<()> {
    if own.address.is_sqlite() {
        return Ok(());
    }
    // Other nodes may have released more than this one.
    whereabouts::forget(&site.folder)?;
    if site.unguarded_writer(site.clock()).and_then(|mut old| Ok(old.transact(Hold::place)?)).is_err() {
        note!("warning: the old database was not reached. Make sure that it is never served again, on any node");
    }
    Ok(())
}
