//! Where a key's secret is: `keys/FINGERPRINT.json` in the data folder. A node uses the keys for
//! which it has such a file.

use crate::folder::Folder;
use anyhow::{Context, Result};
use pgp_notary_card::pkcs11::{Address, Purpose, Session};
use pgp_notary_card::{Error, Token};
use pgp_notary_files as files;
use serde::{Deserialize, Serialize};
use std::fs::File;
use std::path::PathBuf;
use tsa_core::digest::Digest;

#[cfg(not(feature = "pcsc"))]
pub const NO_SUPPORT: &str = "this pgp-notary was built without smartcard support (the feature pcsc)";

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Device {
    /// In `keys/FINGERPRINT.asc`.
    Software,
    Card {
        ident: String,
        /// For a device whose PIN is not the one that the server is given.
        #[serde(skip_serializing_if = "Option::is_none")]
        pin_file: Option<PathBuf>,
    },
    Pkcs11(Hsm),
}

/// A key in a PKCS#11 token.
#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct Hsm {
    pub module: PathBuf,
    pub token: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub serial: Option<String>,
    /// The token shows the key only after login, so its serial number decides whether it gets the PIN.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub key_is_hidden: bool,
    /// The `CKA_ID` of a key that was generated here, as text.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The `CKA_ID` of an adopted key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_hex: Option<String>,
    /// The `CKA_LABEL` of an adopted key, since another key may come to have its ID.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pin_file: Option<PathBuf>,
}

impl Hsm {
    pub fn open(&self, purpose: Purpose) -> Result<Session, Error> {
        let mut address = Address::new(&self.module, &self.token);
        address.serial = self.serial.clone();
        address.label = self.label.clone();
        address.id = match &self.id_hex {
            Some(digits) => Some(hex::decode(digits).map_err(|_| Error::Failed("its key's id_hex is not hex".into()))?),
            None => self.id.clone().map(String::into_bytes),
        };
        Session::at(&address, purpose)
    }

    pub fn is_same_token(&self, other: &Self) -> bool {
        let serials_differ = self.serial.is_some() && other.serial.is_some() && self.serial != other.serial;
        self.module == other.module && self.token == other.token && !serials_differ
    }
}

impl Device {
    pub fn load(folder: &Folder, fingerprint: &str) -> Result<Option<Self>> {
        let path = folder.key_file(fingerprint, "json");
        if !path.exists() {
            return Ok(None);
        }
        serde_json::from_slice(&files::read(&path)?).with_context(|| format!("{} is damaged", path.display()))
    }

    pub fn save(&self, folder: &Folder, fingerprint: &str) -> Result<()> {
        Ok(files::create(&folder.key_file(fingerprint, "json"), files::SECRET, serde_json::to_vec_pretty(self)?)?)
    }

    pub fn is_card(&self) -> bool {
        matches!(self, Self::Card { .. })
    }

    /// Whether the two keys are on one card, or in one token.
    pub fn is_same_hardware(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Card { ident, .. }, Self::Card { ident: other, .. }) => ident == other,
            (Self::Pkcs11(hsm), Self::Pkcs11(other)) => hsm.is_same_token(other),
            _ => false,
        }
    }

    /// The file that tells of a rejected PIN. The keys of one token share its tries, and so that
    /// file, unless version 0.1.0 has left one for the key.
    pub fn pin_record(&self, folder: &Folder, fingerprint: &str) -> PathBuf {
        let own = folder.key_file(fingerprint, "pin-attempt");
        let Self::Pkcs11(Hsm { module, token, serial, pin_file, .. }) = self else { return own };
        if own.exists() {
            return own;
        }
        let names = serde_json::to_vec(&(module, token, serial, pin_file)).unwrap_or_default();
        folder.key_file(&format!("token-{}", hex::encode(&Digest::of(&names).as_bytes()[..8])), "pin-attempt")
    }

    pub fn own_pin_file(&self) -> Option<&PathBuf> {
        match self {
            Self::Software => None,
            Self::Card { pin_file, .. } | Self::Pkcs11(Hsm { pin_file, .. }) => pin_file.as_ref(),
        }
    }

    /// Opens the hardware for the length of `work`.
    pub fn with_token<T>(&self, work: impl FnOnce(&mut dyn Token) -> T) -> Result<T, Error> {
        match self {
            Self::Pkcs11(hsm) => Ok(work(&mut hsm.open(Purpose::Sign)?)),
            #[cfg(feature = "pcsc")]
            Self::Card { ident, .. } => {
                use pgp_notary_card::card::{Connection, Slot};
                Ok(work(&mut Connection::open(Some(ident))?.key(Slot::Signature)?))
            }
            #[cfg(not(feature = "pcsc"))]
            Self::Card { .. } => Err(Error::Absent(NO_SUPPORT.into())),
            Self::Software => Err(Error::NoKey),
        }
    }
}

impl std::fmt::Display for Device {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Software => f.write_str("software"),
            Self::Card { ident, .. } => write!(f, "card {ident}"),
            Self::Pkcs11(Hsm { token, .. }) => write!(f, "PKCS#11 token {token}"),
        }
    }
}

/// Asks the folder's server to let go of a card, or of all but one of a token's sessions, until the result is dropped.
pub fn borrow(folder: &Folder, fingerprint: &str) -> Result<File> {
    let file = File::open(folder.key_file(fingerprint, "json"))?;
    file.lock()?;
    Ok(file)
}

pub fn is_borrowed(folder: &Folder, fingerprint: &str) -> bool {
    File::open(folder.key_file(fingerprint, "json"))
        .is_ok_and(|file| matches!(file.try_lock_shared(), Err(std::fs::TryLockError::WouldBlock)))
}

/// Tries again for a few seconds while a device is in use, since a server takes a moment to let go.
pub fn patiently<T>(mut open: impl FnMut() -> Result<T, Error>) -> Result<T, Error> {
    for _ in 0..30 {
        match open() {
            Err(Error::InUse(_) | Error::NoSession) => std::thread::sleep(std::time::Duration::from_millis(100)),
            other => return other,
        }
    }
    open()
}
