//! `init`: a new authority.

use crate::options::Dir;
use crate::provision::{NewKey, Recipe};
use crate::terminal::{self, note, say};
use anyhow::{Result, bail};
use pgp_notary_api::time;
use pgp_notary_card::Algorithm;
use pgp_notary_files as files;
use pgp_notary_files::secret;
use pgp_notary_log::Writer;
use pgp_notary_log::store::{Head, Location, Store};
use pgp_notary_server::clock::Clock;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys;
use pgp_notary_server::keys::identity::{self, Primary, Reason, Version};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::random;
use pgp_notary_server::settings::TEMPLATE;
use std::path::PathBuf;
use tsa_core::armor;
use tsa_core::certificate::Keyring;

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

impl Args {
    pub fn run(self) -> Result<()> {
        let folder = Folder::at(&self.dir.dir);
        let (log_key, log_key_text) = LogSigner::generate(&self.origin)?;
        let password = self.password_file.as_deref().map(secret::from_file).transpose()?;
        let identity_files = [
            folder.record(),
            folder.certificate(),
            folder.primary_key(),
            folder.revocation(),
            folder.log_key(),
            folder.keys(),
            folder.database(),
            folder.released(),
        ];
        let ensure_none = || match identity_files.iter().find(|file| file.symlink_metadata().is_ok()) {
            Some(file) => bail!(
                "{} already holds an identity ({} exists), which init never overwrites",
                folder.path().display(),
                file.display()
            ),
            None => Ok(()),
        };
        ensure_none()?;
        let mut settings = folder.settings(terminal::warn)?;
        let password_file = self.database_password_file.as_ref().map(std::path::absolute).transpose()?;
        settings.database_password_file = password_file.clone().or(settings.database_password_file);
        let database = self.database.clone().or(settings.database.clone());
        let location = Location { id: random::token()?, address: folder.address(database.as_deref(), &settings)? };
        location.address.ensure_empty()?;
        files::make_private_folder(folder.path())?;
        let _lock = folder.lock()?;
        ensure_none()?;

        let now = time::now();
        let primary_key = identity::generate(Algorithm::Ed25519, self.profile.version(), now)?;
        let mut primary = Primary::new(primary_key.clone().into_keypair()?)?;
        let (introduction, mut keyring) = (primary.introduce(&self.origin, now)?, Keyring::default());
        primary.amend(&mut keyring, &introduction)?;
        let own = keys::certificate(&keyring).primary();
        let revocation =
            armor::encode("PUBLIC KEY BLOCK", &primary.revoke(own, Reason::Compromised, now)?, !primary.is_version_6());
        let made = self.key.make(&Recipe { primary: own.public(), now, existing: &keyring, leaving: &[] })?;

        let mut write = || {
            files::create(
                &folder.primary_key(),
                files::SECRET,
                identity::secret_armor(primary_key.clone(), password.as_ref(), &introduction)?,
            )?;
            files::create(&folder.revocation(), files::SECRET, &revocation)?;
            files::create(&folder.log_key(), files::SECRET, &log_key_text)?;
            made.save(&folder)?;
            let mut store = Store::create(&location)?;
            store.set_head(&Head::default())?;
            store.commit()?;
            drop(store);
            Writer::open(location.clone(), &folder.released(), Clock::for_command(&settings))?.transact(
                |transaction| {
                    self.key.enter(&made, transaction, &mut primary, &mut keyring, &log_key.public)?;
                    anyhow::Ok(keys::publish(transaction, &keyring)?)
                },
            )?;
            keys::write_certificate(&folder, &keyring)?;
            if !folder.settings_file().exists() {
                let extra = password_file.iter().map(|file| {
                    format!("\ndatabase_password_file = {}\n", toml::Value::from(file.display().to_string()))
                });
                files::create(
                    &folder.settings_file(),
                    files::SECRET,
                    TEMPLATE.to_string() + &extra.collect::<String>(),
                )?;
            }
            // Last, since this file is what makes the folder an authority.
            folder.record_store(&location.id, database.as_deref())
        };
        if let Err(error) = write() {
            // None of these was here before, and nothing was issued with them.
            for file in &identity_files {
                let _ = std::fs::remove_file(file).or_else(|_| std::fs::remove_dir_all(file));
            }
            return Err(error);
        }

        say!("Created the authority {} in {}", self.origin, folder.path().display());
        say!("Fingerprint:      {}", keys::certificate(&keyring).primary().fingerprint());
        say!("Timestamping key: {} ({})", made.fingerprint(), made.device);
        say!("Certificate:      {}", folder.certificate().display());
        note!(
            "Move {} and {} offline: the server needs neither.",
            folder.primary_key().display(),
            folder.revocation().display()
        );
        note!(
            "Next: pgp-notary serve --dir {}{}",
            folder.path().display(),
            if self.key.is_hardware() { " --pin-file FILE" } else { "" }
        );
        Ok(())
    }
}
