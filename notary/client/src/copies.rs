//! The copies of authorities' certificates in the home folder.
//!
//! | File | Holds |
//! |---|---|
//! | `pins/ADDRESS` | what that address showed |
//! | `authorities/FINGERPRINT.asc` | an authority that the user added |
//! | `removed/FINGERPRINT.asc` | one that the user removed: it is not trusted, but its revocations stay |
//!
//! The files of one primary key are one certificate: they are merged whenever one is read, and
//! all of them take every update.

use crate::authority::Authority;
use crate::error::{Error, Result};
use crate::home::{self, Home};
use pgp_notary_api::address;
use pgp_notary_files as files;
use std::fs::File;
use std::path::{Path, PathBuf};
use tsa_core::digest::Digest;

/// Why a copy is kept.
#[derive(Clone, PartialEq)]
pub(crate) enum Role {
    /// For this address.
    Pin(String),
    Added,
    Removed,
}

/// The file of one copy.
#[derive(Clone)]
pub(crate) struct Place {
    pub path: PathBuf,
    pub role: Role,
}

pub(crate) struct Stored {
    pub place: Place,
    pub authority: Authority,
}

/// Every copy in a home folder.
#[derive(Default)]
pub(crate) struct Copies {
    pub good: Vec<Stored>,
    pub damaged: Vec<Place>,
}

/// Without it, one of two programs at once could write over a revocation that the other saw.
pub(crate) struct Lock(File);

impl Copies {
    pub fn read(home: &Home) -> Result<Self> {
        let mut copies = Self::default();
        for place in Place::all(home)? {
            match place.read() {
                Some(authority) => copies.good.push(Stored { place, authority }),
                None if place.path.symlink_metadata().is_ok() => copies.damaged.push(place),
                // Another program has just removed it.
                None => {}
            }
        }
        Ok(copies)
    }

    /// The files of one authority that can be read.
    pub fn places_of(&self, fingerprint: &str) -> Vec<&Place> {
        self.good.iter().filter(|copy| copy.authority.fingerprint() == fingerprint).map(|copy| &copy.place).collect()
    }

    /// The addresses that the authority is pinned for.
    pub fn addresses_of(&self, fingerprint: &str) -> Vec<String> {
        self.places_of(fingerprint).into_iter().filter_map(Place::address).map(String::from).collect()
    }

    /// Whether the authority is added or pinned.
    pub fn knows(&self, fingerprint: &str) -> bool {
        self.places_of(fingerprint).iter().any(|place| place.role != Role::Removed)
    }

    pub fn is_added(&self, fingerprint: &str) -> bool {
        self.places_of(fingerprint).iter().any(|place| place.role == Role::Added)
    }

    /// The fingerprint that is pinned for an address.
    pub fn pinned_at(&self, address: &str) -> Option<String> {
        let copy = self.good.iter().find(|copy| copy.place.address() == Some(address))?;
        Some(copy.authority.fingerprint())
    }

    /// Like [`Self::pinned_at`], for a caller that must not pick one of two.
    pub fn only_pinned_at(&self, address: &str) -> Result<Option<String>> {
        let Some(first) = self.pinned_at(address) else { return Ok(None) };
        let here = self.good.iter().filter(|copy| copy.place.address() == Some(address));
        match here.map(|copy| copy.authority.fingerprint()).find(|other| *other != first) {
            Some(second) => Err(Error::PinnedTwice { server: address.into(), first, second }),
            None => Ok(Some(first)),
        }
    }

    /// All that is known of an authority. A damaged file of it may have held a revocation, so
    /// that is an error.
    pub fn merged(&self, fingerprint: &str) -> Result<Option<Authority>> {
        match self.damaged.iter().find(|place| place.fingerprint() == Some(fingerprint)) {
            Some(place) => Err(place.damage()),
            None => self.merged_despite_damage(fingerprint),
        }
    }

    pub fn merged_despite_damage(&self, fingerprint: &str) -> Result<Option<Authority>> {
        let mut copies = self.good.iter().filter(|copy| copy.authority.fingerprint() == fingerprint);
        let Some(first) = copies.next() else { return Ok(None) };
        let mut merged = first.authority.clone();
        for copy in copies {
            merged.take_in(&copy.authority)?;
        }
        Ok(Some(merged))
    }

    /// Writes an authority into each of its files. One that fails does not keep it from the others.
    pub fn update(&self, authority: &Authority, lock: &Lock) -> Result<()> {
        let mut outcome = Ok(());
        for place in self.places_of(&authority.fingerprint()) {
            outcome = outcome.and(place.write(authority, lock));
        }
        outcome
    }

    /// Gives an address a pin, unless it has one.
    pub fn pin(&self, home: &Home, address: &str, authority: &Authority, lock: &Lock) -> Result<()> {
        if self.pinned_at(address).is_some() {
            return Ok(());
        }
        Place::pin(home, address)?.write(authority, lock)
    }
}

impl Place {
    pub fn pin(home: &Home, address: &str) -> Result<Self> {
        Ok(Self { path: home.pin(address)?, role: Role::Pin(address.into()) })
    }

    pub fn added(home: &Home, fingerprint: &str) -> Result<Self> {
        Ok(Self { path: home.added()?.join(format!("{fingerprint}.asc")), role: Role::Added })
    }

    pub fn removed(home: &Home, fingerprint: &str) -> Result<Self> {
        Ok(Self { path: home.removed()?.join(format!("{fingerprint}.asc")), role: Role::Removed })
    }

    /// There are none without a home.
    pub fn all(home: &Home) -> Result<Vec<Self>> {
        let (Ok(pins), Ok(added), Ok(removed)) = (home.pins(), home.added(), home.removed()) else {
            return Ok(Vec::new());
        };
        let mut places = Vec::new();
        if pins.is_dir() {
            for name in names_in(&pins)?.iter().filter(|name| name.starts_with("http")) {
                places.push(Self { path: pins.join(name), role: Role::Pin(without_password(home::address_of(name))) });
            }
        }
        for (folder, role) in [(added, Role::Added), (removed, Role::Removed)] {
            if folder.symlink_metadata().is_err() {
                continue;
            }
            for name in names_in(&folder)?.iter().filter(|name| name.ends_with(".asc") && !name.starts_with('.')) {
                places.push(Self { path: folder.join(name), role: role.clone() });
            }
        }
        Ok(places)
    }

    pub fn address(&self) -> Option<&str> {
        match &self.role {
            Role::Pin(address) => Some(address),
            Role::Added | Role::Removed => None,
        }
    }

    /// The fingerprint in the file's name. A pin has none there.
    pub fn fingerprint(&self) -> Option<&str> {
        match self.role {
            Role::Pin(_) => None,
            Role::Added | Role::Removed => self.path.file_stem()?.to_str(),
        }
    }

    pub fn damage(&self) -> Error {
        let name = self.address().or(self.fingerprint()).unwrap_or_default().into();
        Error::DamagedAuthority { path: self.shown(), name }
    }

    /// Its path for a message, without the password that an older client put there.
    pub fn shown(&self) -> PathBuf {
        let whole = home::address_of(&self.path.file_name().unwrap_or_default().to_string_lossy());
        if self.address().is_none_or(|address| address == whole) {
            return self.path.clone();
        }
        self.path.with_file_name(home::file_name(&address::shown(&whole)))
    }

    pub fn write(&self, authority: &Authority, _lock: &Lock) -> Result<()> {
        let mut text = authority.certificate().to_armor();
        if self.address().is_none() {
            text = format!("{}\n{text}", Digest::of(text.as_bytes()));
        }
        if std::fs::read_to_string(&self.path).is_ok_and(|present| present == text) {
            return Ok(());
        }
        files::make_private_folder(files::parent(&self.path)).map_err(Error::unwritable_home)?;
        files::replace(&self.path, files::PUBLIC, text).map_err(Error::unwritable_home)
    }

    pub fn delete(&self, _lock: &Lock) -> Result<()> {
        let deleted = std::fs::remove_file(&self.path).and_then(|()| files::sync(files::parent(&self.path)));
        deleted.map_err(|cause| Error::unwritable_home(files::Error::Write(self.path.clone(), cause)))
    }

    /// A revocation with one wrong bit is only a signature that does not verify, and would be
    /// dropped in silence. So all but pins, whose form other versions read, begin with a digest.
    fn read(&self) -> Option<Authority> {
        let bytes = files::read(&self.path).ok()?;
        if self.address().is_some() {
            return Authority::read(&bytes);
        }
        let (digest, armor) = std::str::from_utf8(&bytes).ok()?.split_once('\n')?;
        if digest != Digest::of(armor.as_bytes()).to_string() {
            return None;
        }
        Authority::read(armor.as_bytes()).filter(|authority| self.fingerprint() == Some(&authority.fingerprint()))
    }
}

impl Lock {
    /// It is on the folder of the pins, and holds for every copy.
    pub fn take(home: &Home) -> Result<Self> {
        let folder = home.pins()?;
        files::make_private_folder(&folder).map_err(Error::unwritable_home)?;
        let cannot = |cause| Error::unwritable_home(files::Error::Lock(folder.clone(), cause));
        let file = File::open(&folder).map_err(cannot)?;
        file.lock().map_err(cannot)?;
        Ok(Self(file))
    }
}

impl Drop for Lock {
    /// Closing is not enough while another thread starts a program, which shares the file for a moment.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// In order.
fn names_in(folder: &Path) -> Result<Vec<String>> {
    let cannot = |cause| files::Error::Read(folder.into(), cause);
    let mut names = Vec::new();
    for entry in folder.read_dir().map_err(cannot)? {
        names.push(entry.map_err(cannot)?.file_name().to_string_lossy().into_owned());
    }
    names.sort();
    Ok(names)
}

/// An older client put it into a pin's name.
fn without_password(address: String) -> String {
    let Ok(mut url) = url::Url::parse(&address) else { return address };
    if url.set_password(None).and(url.set_username("")).is_err() {
        return address;
    }
    url.as_str().trim_end_matches('/').into()
}
