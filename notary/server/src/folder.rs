//! An authority's data folder.

use crate::settings::Settings;
use anyhow::{Context, Result, bail, ensure};
use pgp_notary_files as files;
use pgp_notary_files::secret;
use pgp_notary_log::store::{Address, Location, PostgresAddress};
use serde::{Deserialize, Serialize};
use std::fs::{File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use tsa_core::certificate::Keyring;

const FORMAT: u32 = 1;

#[derive(Clone, Debug)]
pub struct Folder(PathBuf);

#[derive(Debug, thiserror::Error)]
#[error("{0} is in use: another pgp-notary process is already serving it")]
pub struct InUse(PathBuf);

/// `store.json`: which store is the folder's own.
#[derive(Deserialize, Serialize)]
struct Record {
    format: u32,
    id: String,
    /// The PostgreSQL URL; none for the SQLite file in the folder.
    database: Option<String>,
}

impl Record {
    fn read(path: &Path) -> Result<Self> {
        let record: serde_json::Value =
            serde_json::from_slice(&files::read(path)?).with_context(|| format!("{} is damaged", path.display()))?;
        ensure!(
            record["format"] == FORMAT,
            "{} has format {}, from a newer pgp-notary: upgrade this one",
            path.display(),
            record["format"]
        );
        serde_json::from_value(record).with_context(|| format!("{} is damaged", path.display()))
    }
}

impl Folder {
    /// A folder that may not hold an authority yet.
    pub fn at(path: &Path) -> Self {
        Self(path.into())
    }

    pub fn open(path: &Path) -> Result<Self> {
        let folder = Self::at(path);
        let found = folder.record().try_exists().with_context(|| format!("cannot look into {}", path.display()))?;
        ensure!(
            found,
            "{0} holds no authority: create one with `pgp-notary init --dir {0} --origin NAME`",
            path.display()
        );
        // SQLite and the key commands would leave files that the service cannot open.
        let owner = folder.record().metadata()?.uid();
        if rustix::process::geteuid().is_root() && owner != 0 {
            bail!("{} belongs to another user: run this as that user, with `sudo -u '#{owner}'`", path.display());
        }
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn settings_file(&self) -> PathBuf {
        self.0.join("notary.toml")
    }

    pub fn certificate(&self) -> PathBuf {
        self.0.join("certificate.asc")
    }

    pub fn primary_key(&self) -> PathBuf {
        self.0.join("primary-key.asc")
    }

    pub fn revocation(&self) -> PathBuf {
        self.0.join("revocation.asc")
    }

    /// The root of the token keys' certificates.
    pub fn root(&self) -> PathBuf {
        self.0.join("rfc3161-root.pem")
    }

    pub fn root_key(&self) -> PathBuf {
        self.0.join("rfc3161-root-key.asc")
    }

    pub fn crl(&self) -> PathBuf {
        self.0.join("rfc3161.crl")
    }

    /// A copy of the CRL of a root that is not in use, which outlasts a restore.
    pub fn earlier_crl(&self, root_id: &str) -> PathBuf {
        self.0.join(format!("rfc3161-{root_id}.crl"))
    }

    pub fn log_key(&self) -> PathBuf {
        self.0.join("log.key")
    }

    pub fn database(&self) -> PathBuf {
        self.0.join("log.sqlite")
    }

    pub fn record(&self) -> PathBuf {
        self.0.join("store.json")
    }

    /// What `init` renames to [`Self::record`] as its last step. While it is there, the folder has
    /// never been an authority.
    pub fn unfinished_record(&self) -> PathBuf {
        self.0.join("store.json.unfinished")
    }

    /// What a command that makes or destroys a key has begun.
    pub fn journal(&self) -> PathBuf {
        self.0.join("unfinished.json")
    }

    /// The size and root of the log as this node last released it.
    pub fn released(&self) -> PathBuf {
        self.0.join("released")
    }

    /// What tells this folder from a copy of it.
    pub fn whereabouts(&self) -> PathBuf {
        self.0.join("whereabouts.json")
    }

    /// When the clock was last believed.
    pub fn sighting(&self) -> PathBuf {
        self.0.join("clock.json")
    }

    /// The secrets with which other logs' checkpoints are cosigned.
    pub fn witness_key(&self) -> PathBuf {
        self.0.join("witness.key")
    }

    /// A folder with what this node last cosigned for each log.
    pub fn witness_guard(&self) -> PathBuf {
        self.0.join("witness-guard")
    }

    pub fn keys(&self) -> PathBuf {
        self.0.join("keys")
    }

    pub fn key_file(&self, fingerprint: &str, extension: &str) -> PathBuf {
        self.keys().join(format!("{fingerprint}.{extension}"))
    }

    /// Held by whoever serves or migrates the log. The system drops it when the process ends.
    pub fn lock(&self) -> Result<File> {
        let path = self.0.join("lock");
        let file = File::options()
            .create(true)
            .append(true)
            .open(&path)
            .with_context(|| format!("cannot open {}", path.display()))?;
        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => Err(InUse(self.0.clone()).into()),
            Err(TryLockError::Error(error)) => Err(error).with_context(|| format!("cannot lock {}", path.display())),
        }
    }

    pub fn settings(&self, warn: impl FnMut(&str)) -> Result<Settings> {
        Settings::load(&self.settings_file(), warn)
    }

    pub fn read_certificate(&self) -> Result<Keyring> {
        read_certificate(&self.certificate())
    }

    /// Where the folder's own store is. The settings can give a new address for it, but cannot
    /// choose another store.
    pub fn location(&self, settings: &Settings) -> Result<Location> {
        let record = Record::read(&self.record())?;
        if record.database.is_none() && settings.database.is_some() {
            bail!(
                "the log of {} is in its SQLite file, not in the database that was named: move it there with `pgp-notary log migrate`",
                self.0.display()
            );
        }
        let url = settings.database.as_deref().or(record.database.as_deref());
        Ok(Location { id: record.id, address: self.address(url, settings)? })
    }

    pub fn address(&self, database: Option<&str>, settings: &Settings) -> Result<Address> {
        let Some(url) = database else { return Ok(Address::Sqlite(self.database())) };
        let password_file = settings.database_password_file.clone().or_else(|| secret::credential("database-password"));
        let address = PostgresAddress::parse(url, settings.database_ca.as_deref(), password_file.as_deref())?;
        Ok(Address::Postgres(Box::new(address)))
    }

    /// The PostgreSQL URL that the folder has recorded; none for its SQLite file.
    pub fn recorded_database(&self) -> Result<Option<String>> {
        Ok(Record::read(&self.record())?.database)
    }

    pub fn store_id_in(&self, path: &Path) -> Result<String> {
        Ok(Record::read(path)?.id)
    }

    pub fn record_store(&self, id: &str, database: Option<&str>) -> Result<()> {
        self.record_store_in(&self.record(), id, database)
    }

    pub fn record_store_in(&self, path: &Path, id: &str, database: Option<&str>) -> Result<()> {
        let record = Record { format: FORMAT, id: id.into(), database: database.map(String::from) };
        Ok(files::replace(path, files::SECRET, serde_json::to_vec_pretty(&record)?)?)
    }

    pub fn free_bytes(&self) -> Result<u64> {
        let disk = rustix::fs::statvfs(&self.0)?;
        Ok(disk.f_bavail.saturating_mul(disk.f_frsize))
    }
}

/// A file with exactly one certificate.
pub fn read_certificate(path: &Path) -> Result<Keyring> {
    let keyring = Keyring::read(&files::read(path)?).with_context(|| path.display().to_string())?;
    ensure!(keyring.certificates().len() == 1, "{} must hold exactly one certificate", path.display());
    Ok(keyring)
}
