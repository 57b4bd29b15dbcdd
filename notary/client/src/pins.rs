//! The certificate that the client remembers for each server.
//!
//! Each address has a file. The files of one authority are one certificate: they are merged
//! whenever one is read, and all of them take every update.

use crate::authority::{self, Authority};
use crate::error::{Error, Result};
use crate::home::Home;
use crate::progress::{Progress, Reporter};
use pgp_notary_api::certificates::{Certificates, LeftOut};
use pgp_notary_files as files;
use std::collections::BTreeSet;
use std::fs::File;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Certificate, Keyring};

pub(crate) struct Pins {
    pub home: Home,
    pub progress: Reporter,
}

impl Pins {
    /// The authorities that are pinned for these servers, with what their other addresses showed.
    pub fn of(&self, servers: &[String]) -> Result<Keyring> {
        let mut paths = Vec::new();
        for server in servers {
            let path = self.home.pin(server)?;
            if path.exists() {
                paths.push(path);
            }
        }
        let mut keyring = self.read(&paths)?;
        for pin in self.matching(&keyring)? {
            let name = pin.path.display().to_string();
            keyring.add(&pin.packets).map_err(|cause| Error::BadCertificate { name, cause })?;
        }
        Ok(keyring)
    }

    /// The one authority that is pinned. Having talked to several is no reason to trust them all.
    pub fn only(&self) -> Result<Keyring> {
        let keyring = self.read(&self.all()?)?;
        if keyring.certificates().len() > 1 {
            return Err(Error::SeveralAuthorities);
        }
        Ok(keyring)
    }

    /// Merges what `server` offers with the pins of its authority, which take the update at once:
    /// a revocation must not be lost with work that fails. It pins nothing new. All of `servers`
    /// must be one authority. Gives the logs that the pins named before.
    pub fn meet(&self, servers: &[String], server: &str, offered: &mut Authority) -> Result<BTreeSet<String>> {
        self.demand_same(servers, server, offered)?;
        let mut origins = BTreeSet::new();
        if self.home.pins()?.exists() {
            let _lock = self.lock()?;
            for pin in self.merge_into(offered)? {
                write(&pin.path, offered.certificate())?;
                origins.extend(pin.origins);
            }
        }
        Ok(origins)
    }

    /// Pins `authority` for the `server` that showed it. Tells whether it had no pin before, for
    /// any address.
    pub fn keep(&self, server: &str, authority: &Authority) -> Result<bool> {
        let path = self.home.pin(server)?;
        files::make_private_folder(files::parent(&path))?;
        let _lock = self.lock()?;
        self.demand_same(&[server.into()], server, authority)?;
        let mut merged = authority.clone();
        let is_new = self.merge_into(&mut merged)?.is_empty();
        write(&path, merged.certificate())?;
        Ok(is_new)
    }

    /// Adds to `authority` what has been pinned since the files held `seen`. Reading them costs
    /// little, but parsing one checks its signatures.
    pub fn catch_up(&self, authority: &mut Authority, seen: &mut Vec<Vec<u8>>) -> Result<()> {
        let contents: Vec<_> = self.all()?.iter().filter_map(|path| files::read(path).ok()).collect();
        if contents != *seen {
            self.merge_into(authority)?;
            *seen = contents;
        }
        Ok(())
    }

    pub fn has(&self, authority: &Authority) -> Result<bool> {
        Ok(!self.matching(authority.keyring())?.is_empty())
    }

    fn demand_same(&self, servers: &[String], server: &str, offered: &Authority) -> Result<()> {
        let fingerprint = offered.fingerprint();
        match fingerprints(&self.of(servers)?).into_iter().find(|pinned| *pinned != fingerprint) {
            Some(pinned) => {
                Err(Error::OtherPinned { server: server.into(), fingerprint, pinned, folder: self.home.pins()? })
            }
            None => Ok(()),
        }
    }

    /// Adds every pin of the authority to it, and gives them.
    fn merge_into(&self, authority: &mut Authority) -> Result<Vec<Pin>> {
        let pins = self.matching(authority.keyring())?;
        for pin in &pins {
            authority.merge(&pin.packets)?;
        }
        Ok(pins)
    }

    /// Every pin of an authority that is in `keyring`. A damaged pin is reported when its own
    /// server is named.
    fn matching(&self, keyring: &Keyring) -> Result<Vec<Pin>> {
        let wanted = fingerprints(keyring);
        let mut found = Vec::new();
        for path in self.all()? {
            let Ok(bytes) = files::read(&path) else { continue };
            let Some(pinned) = Authority::read(&bytes) else { continue };
            if wanted.contains(&pinned.fingerprint()) {
                let certificate = pinned.certificate();
                found.push(Pin { path, packets: certificate.to_packets(), origins: authority::origins(certificate) });
            }
        }
        Ok(found)
    }

    fn all(&self) -> Result<Vec<PathBuf>> {
        let Ok(entries) = self.home.pins()?.read_dir() else { return Ok(Vec::new()) };
        let pins = entries.flatten().filter(|entry| entry.file_name().to_string_lossy().starts_with("http"));
        Ok(pins.map(|entry| entry.path()).collect())
    }

    fn read(&self, paths: &[PathBuf]) -> Result<Keyring> {
        let mut named = Vec::new();
        for path in paths {
            named.push((path.display().to_string(), files::read(path)?));
        }
        let Certificates { keyring, left_out } = Certificates::read(&named)?;
        for LeftOut { file, cause, .. } in left_out {
            self.progress.tell(Progress::LeftOut(&Error::BadCertificate { name: file, cause }));
        }
        Ok(keyring)
    }

    /// Without it, one of two programs at once could write over a revocation that the other saw.
    fn lock(&self) -> Result<File> {
        let folder = self.home.pins()?;
        let cannot = |cause| files::Error::Lock(folder.clone(), cause);
        let file = File::open(&folder).map_err(cannot)?;
        file.lock().map_err(cannot)?;
        Ok(file)
    }
}

struct Pin {
    path: PathBuf,
    packets: Vec<u8>,
    origins: BTreeSet<String>,
}

fn fingerprints(keyring: &Keyring) -> Vec<String> {
    keyring.certificates().iter().map(|certificate| certificate.primary().fingerprint()).collect()
}

fn write(path: &Path, certificate: &Certificate) -> Result<()> {
    let armor = certificate.to_armor();
    if std::fs::read_to_string(path).is_ok_and(|present| present == armor) {
        return Ok(());
    }
    Ok(files::replace(path, files::PUBLIC, armor)?)
}
