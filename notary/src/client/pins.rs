//! What the client remembers of each server: its certificate, and a session.

use crate::authority::keys::certificate;
use crate::terminal::note;
use crate::{exit, files};
use anyhow::{Context, Result, bail};
use std::path::PathBuf;
use tsa_core::certificate::Keyring;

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

/// The pins of these servers, merged.
pub fn of(servers: &[String]) -> Result<Keyring> {
    let paths: Vec<_> = servers.iter().map(|server| file("pins", server)).collect::<Result<_>>()?;
    super::read_keyring(&paths.into_iter().filter(|path| path.exists()).collect::<Vec<_>>())
}

/// The one authority that is pinned. Having talked to several is no reason to trust them all.
pub fn only() -> Result<Keyring> {
    let paths: Vec<_> = home("pins")?
        .read_dir()
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| entry.file_name().to_string_lossy().starts_with("http"))
        .map(|entry| entry.path())
        .collect();
    let keyring = super::read_keyring(&paths)?;
    if keyring.certificates().len() > 1 {
        bail!("several authorities are pinned, and contact is not trust: name one with --cert FILE or --server URL");
    }
    Ok(keyring)
}

/// Pins what `server` offers, or merges it into the pin. All of `servers` must be one authority.
pub fn update(servers: &[String], server: &str, offered: &Keyring) -> Result<Keyring> {
    let mut pinned = of(servers)?;
    let (offered, path) = (certificate(offered), file("pins", server)?);
    let fingerprint = offered.primary().fingerprint();
    if let Some(other) =
        pinned.certificates().iter().map(|pin| pin.primary().fingerprint()).find(|pin| *pin != fingerprint)
    {
        let cure = format!("if that is expected, remove the pin from {}", home("pins")?.display());
        return Err(exit::invalid(format!(
            "{server} has the certificate {fingerprint}, but a different one is pinned, {other}: {cure}"
        )));
    }
    if pinned.is_empty() {
        note!(
            "Pinned the certificate of {server} ({}). Compare its fingerprint with one from its operator:",
            offered.user_id().unwrap_or_default()
        );
        note!("  {fingerprint}");
    }
    pinned.add(&offered.to_packets())?;
    let armor = certificate(&pinned).to_armor();
    if std::fs::read_to_string(&path).ok().as_ref() != Some(&armor) {
        files::make_private_folder(files::parent(&path))?;
        files::replace(&path, files::PUBLIC, armor)?;
    }
    Ok(pinned)
}
