//! `init`: a new authority.

use crate::options::Dir;
use crate::provision::{Amendment, Made, NewKey, Recipe};
use crate::terminal::{self, note, say};
use anyhow::{Result, bail};
use pgp_notary_api::time;
use pgp_notary_card::{Algorithm, SecretString};
use pgp_notary_files as files;
use pgp_notary_files::secret;
use pgp_notary_log::Writer;
use pgp_notary_log::store::{Head, Location, Store};
use pgp_notary_server::clock::Clock;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::identity::{self, Primary, Reason, Version};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::keys::{self};
use pgp_notary_server::random;
use pgp_notary_server::settings::{Settings, TEMPLATE};
use std::fs::File;
use std::path::PathBuf;
use tsa_core::armor;
use tsa_core::certificate::Keyring;
use tsa_core::log::LogKey;
use zeroize::Zeroizing;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Profile {
    /// Version 4 keys, which GnuPG can import
    Rfc4880,
    /// Version 6 keys
    Rfc9580,
}

impl Profile {
    fn version(self) -> Version {
        match self {
            Self::Rfc4880 => Version::V4,
            Self::Rfc9580 => Version::V6,
        }
    }
}

/// Create an authority: its certificate, keys, log and settings
#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    dir: Dir,
    /// The name of the authority and its log, for ever, such as notary.example.org
    #[arg(long, value_name = "NAME")]
    origin: String,
    /// The OpenPGP version
    #[arg(long, default_value = "rfc4880")]
    profile: Profile,
    /// Protect the primary key with the password in this file
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Keep the log in this empty PostgreSQL database, and not in SQLite
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// The file that holds the database's password
    #[arg(long, value_name = "FILE")]
    database_password_file: Option<PathBuf>,
    #[command(flatten)]
    key: NewKey,
}

/// Where the new authority goes. The folder is locked, and both it and the store are empty.
struct Place {
    folder: Folder,
    settings: Settings,
    location: Location,
    database: Option<String>,
    _lock: File,
}

/// The new authority, before anything of it is written.
struct Identity {
    primary: Primary,
    primary_armor: Zeroizing<String>,
    revocation: String,
    keyring: Keyring,
    made: Made,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (log_key, log_key_text) = LogSigner::generate(&self.origin)?;
        let password = self.password_file.as_deref().map(secret::from_file).transpose()?;
        let place = self.claim()?;
        let mut identity = self.generate(password.as_ref())?;
        if let Err(error) = self.write(&place, &mut identity, &log_key.public, &log_key_text) {
            // None of these was here before, and nothing was issued with them.
            for file in identity_files(&place.folder) {
                let _ = std::fs::remove_file(&file).or_else(|_| std::fs::remove_dir_all(&file));
            }
            return Err(error);
        }

        let folder = &place.folder;
        say!("Created the authority {} in {}", self.origin, folder.path().display());
        say!("Fingerprint:      {}", keys::certificate(&identity.keyring).primary().fingerprint());
        say!("Timestamping key: {} ({})", identity.made.fingerprint(), identity.made.device);
        say!("Certificate:      {}", folder.certificate().display());
        note!(
            "Move {} and {} offline: the server needs neither.",
            folder.primary_key().display(),
            folder.revocation().display()
        );
        let pin = if self.key.is_hardware() { " --pin-file FILE" } else { "" };
        note!("Next: pgp-notary serve --dir {}{pin}", folder.path().display());
        Ok(())
    }

    fn claim(&self) -> Result<Place> {
        let folder = Folder::at(&self.dir.dir);
        ensure_no_identity(&folder)?;
        let mut settings = folder.settings(terminal::warn)?;
        if let Some(file) = &self.database_password_file {
            settings.database_password_file = Some(std::path::absolute(file)?);
        }
        let database = self.database.clone().or(settings.database.clone());
        let location = Location { id: random::token()?, address: folder.address(database.as_deref(), &settings)? };
        location.address.ensure_empty()?;
        files::make_private_folder(folder.path())?;
        let lock = folder.lock()?;
        // Another `init` may have finished meanwhile.
        ensure_no_identity(&folder)?;
        Ok(Place { folder, settings, location, database, _lock: lock })
    }

    fn generate(&self, password: Option<&SecretString>) -> Result<Identity> {
        let now = time::now();
        let primary_key = identity::generate(Algorithm::Ed25519, self.profile.version(), now)?;
        let mut primary = Primary::new(primary_key.clone().into_keypair()?)?;
        let introduction = primary.introduce(&self.origin, now)?;
        let mut keyring = Keyring::default();
        primary.amend(&mut keyring, &introduction)?;
        let own = keys::certificate(&keyring).primary();
        let with_checksum = !primary.is_version_6();
        let revocation =
            armor::encode("PUBLIC KEY BLOCK", &primary.revoke(own, Reason::Compromised, now)?, with_checksum);
        let primary_armor = identity::secret_armor(primary_key, password, &introduction)?;
        let made = self.key.make(&Recipe { primary: own.public(), now, existing: &keyring, leaving: &[] })?;
        Ok(Identity { primary, primary_armor, revocation, keyring, made })
    }

    fn write(&self, place: &Place, identity: &mut Identity, log_key: &LogKey, log_key_text: &str) -> Result<()> {
        let Place { folder, settings, location, database, .. } = place;
        let Identity { primary, primary_armor, revocation, keyring, made } = identity;
        files::create(&folder.primary_key(), files::SECRET, primary_armor.as_bytes())?;
        files::create(&folder.revocation(), files::SECRET, revocation)?;
        files::create(&folder.log_key(), files::SECRET, log_key_text)?;
        made.save(folder)?;
        let mut store = Store::create(location)?;
        store.set_head(&Head::default())?;
        store.commit()?;
        drop(store);
        Writer::open(location.clone(), &folder.released(), Clock::for_command(settings))?.transact(|transaction| {
            self.key.enter(made, &mut Amendment { transaction, primary, keyring, log_key })?;
            anyhow::Ok(keys::publish(transaction, keyring)?)
        })?;
        keys::write_certificate(folder, keyring)?;
        if !folder.settings_file().exists() {
            let mut text = TEMPLATE.to_string();
            if let Some(file) = &self.database_password_file {
                let path = toml::Value::from(std::path::absolute(file)?.display().to_string());
                text += &format!("\ndatabase_password_file = {path}\n");
            }
            files::create(&folder.settings_file(), files::SECRET, text)?;
        }
        // Last, since this file is what makes the folder an authority.
        folder.record_store(&location.id, database.as_deref())
    }
}

fn identity_files(folder: &Folder) -> [PathBuf; 8] {
    [
        folder.record(),
        folder.certificate(),
        folder.primary_key(),
        folder.revocation(),
        folder.log_key(),
        folder.keys(),
        folder.database(),
        folder.released(),
    ]
}

fn ensure_no_identity(folder: &Folder) -> Result<()> {
    for file in identity_files(folder) {
        if file.symlink_metadata().is_ok() {
            bail!(
                "{} already holds an identity ({} exists), which init never overwrites",
                folder.path().display(),
                file.display()
            );
        }
    }
    Ok(())
}
