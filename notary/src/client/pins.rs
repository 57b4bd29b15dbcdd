//! What the client remembers of each server: its certificate, and a session.
//!
//! Each address has a file. The files of one authority are one certificate: they are merged
//! whenever one is read, and all of them take every update.

use crate::exit;
use crate::terminal::note;
use anyhow::{Context, Result, bail};
use pgp_notary_files as files;
use pgp_notary_server::keys::certificate;
use std::fs::File;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Certificate, Keyring};

/// A folder under `$XDG_CONFIG_HOME/pgp-notary`.
pub fn home(name: &str) -> Result<PathBuf> {
    let configured = std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let base = configured
        .or_else(|| Some(std::env::home_dir()?.join(".config")))
        .context("there is no home folder: set XDG_CONFIG_HOME")?;
    Ok(base.join("pgp-notary").join(name))
}

/// The file in the folder `kind` for one server.
pub fn file(kind: &str, server: &str) -> Result<PathBuf> {
    Ok(home(kind)?.join(url::form_urlencoded::byte_serialize(server.as_bytes()).collect::<String>()))
}

/// The authorities that are pinned for these servers, with what their other addresses showed.
pub fn of(servers: &[String]) -> Result<Keyring> {
    let paths: Vec<_> = servers.iter().map(|server| file("pins", server)).collect::<Result<_>>()?;
    let mut keyring = super::read_keyring(&paths.into_iter().filter(|path| path.exists()).collect::<Vec<_>>())?;
    merge_pins(&mut keyring)?;
    Ok(keyring)
}

/// The one authority that is pinned. Having talked to several is no reason to trust them all.
pub fn only() -> Result<Keyring> {
    let keyring = super::read_keyring(&all()?)?;
    if keyring.certificates().len() > 1 {
        bail!("several authorities are pinned, and contact is not trust: name one with --cert FILE or --server URL");
    }
    Ok(keyring)
}

/// Merges what `server` offers with the pins of its authority, which take the update at once: a
/// revocation must not be lost with a command that fails. It pins nothing new. All of `servers`
/// must be one authority.
pub fn meet(servers: &[String], server: &str, mut offered: Keyring) -> Result<Keyring> {
    demand_same(servers, server, certificate(&offered))?;
    if home("pins")?.exists() {
        let _lock = lock()?;
        for path in merge_pins(&mut offered)? {
            write(&path, certificate(&offered))?;
        }
    }
    Ok(offered)
}

/// Pins `authority` for the `server` that showed it, once a command has succeeded.
pub fn keep(server: &str, authority: &Keyring) -> Result<()> {
    let path = file("pins", server)?;
    files::make_private_folder(files::parent(&path))?;
    let _lock = lock()?;
    demand_same(&[server.into()], server, certificate(authority))?;
    let mut merged = authority.clone();
    let is_new = merge_pins(&mut merged)?.is_empty();
    let merged = certificate(&merged);
    write(&path, merged)?;
    if is_new {
        note!(
            "Pinned the certificate of {server} ({}). Compare its fingerprint with one from its operator:",
            merged.user_id().unwrap_or_default()
        );
        note!("  {}", merged.primary().fingerprint());
    }
    Ok(())
}

/// Says where to get the certificate of `authority`, unless it is pinned.
pub fn tell_if_absent(server: &str, authority: &Keyring) {
    if merge_pins(&mut authority.clone()).is_ok_and(|pins| pins.is_empty()) {
        note!("An input failed, so no certificate was pinned. To verify what was written, name one with --cert:");
        note!("  {server}/v1/certificate has {}", certificate(authority).primary().fingerprint());
    }
}

fn demand_same(servers: &[String], server: &str, offered: &Certificate) -> Result<()> {
    let fingerprint = offered.primary().fingerprint();
    let Some(other) = fingerprints(&of(servers)?).into_iter().find(|pin| *pin != fingerprint) else { return Ok(()) };
    let cure = format!("if that is expected, remove the pin from {}", home("pins")?.display());
    Err(exit::invalid(format!(
        "{server} has the certificate {fingerprint}, but a different one is pinned, {other}: {cure}"
    )))
}

/// Adds every pin of an authority that is in `keyring`, and gives their files. A damaged pin is
/// reported when its own server is named.
fn merge_pins(keyring: &mut Keyring) -> Result<Vec<PathBuf>> {
    let (wanted, mut paths) = (fingerprints(keyring), Vec::new());
    for path in all()? {
        let Some(pin) = files::read(&path).ok().and_then(|bytes| Keyring::read(&bytes).ok()) else { continue };
        if let [pinned] = pin.certificates()
            && wanted.contains(&pinned.primary().fingerprint())
        {
            keyring.add(&pinned.to_packets())?;
            paths.push(path);
        }
    }
    Ok(paths)
}

fn all() -> Result<Vec<PathBuf>> {
    let entries = home("pins")?.read_dir().into_iter().flatten().flatten();
    let pins = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with("http"));
    Ok(pins.map(|entry| entry.path()).collect())
}

fn fingerprints(keyring: &Keyring) -> Vec<String> {
    keyring.certificates().iter().map(|certificate| certificate.primary().fingerprint()).collect()
}

/// Without it, one of two commands at once could write over a revocation that the other saw.
fn lock() -> Result<File> {
    let folder = home("pins")?;
    let locked = File::open(&folder).and_then(|file| file.lock().map(|()| file));
    locked.with_context(|| format!("cannot lock {}", folder.display()))
}

fn write(path: &Path, certificate: &Certificate) -> Result<()> {
    let armor = certificate.to_armor();
    if std::fs::read_to_string(path).is_ok_and(|present| present == armor) {
        return Ok(());
    }
    Ok(files::replace(path, files::PUBLIC, armor)?)
}
