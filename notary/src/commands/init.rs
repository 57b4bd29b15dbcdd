//! `init`: a new authority.

mod place;

use crate::options::Dir;
use crate::provision::journal::Journal;
use crate::provision::{Amendment, Made, NewKey, Recipe, budget};
use crate::terminal::{note, say};
use anyhow::{Context, Result, ensure};
use pgp_notary_api::time;
use pgp_notary_card::{Algorithm, SecretString};
use pgp_notary_files as files;
use pgp_notary_files::secret;
use pgp_notary_log::Writer;
use pgp_notary_log::store::Store;
use pgp_notary_server::clock::Clock;
use pgp_notary_server::keys;
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::identity::{self, Primary, Reason, Version};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::settings::{Settings, TEMPLATE};
use pgp_notary_server::site::Site;
use place::Place;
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
        let place = Place::claim(&self.dir.dir, self.database.as_ref(), self.database_password_file.as_ref())?;
        let mut journal = Journal::open(&place.folder)?;
        if place.is_logged() {
            self.ensure_same_as_begun(&place)?;
            note!("An interrupted init has already made the keys, with its own options; finishing that.");
            return self.finish(&place, &mut journal);
        }

        let mut identity = self.generate(password.as_ref(), &mut journal)?;
        if let Err(error) = self.write(&place, &mut identity, &log_key.public, &log_key_text) {
            if place.may_be_logged() {
                return Err(error.context("the authority is not finished: run the same command again"));
            }
            // None of its files was here before, and nothing was issued with them.
            place.abandon();
            if let Some(Err(fault)) = identity.made.undo.map(|undo| undo.run()) {
                note!("warning: could not put the card's settings back: {fault}");
            }
            return Err(error);
        }
        self.finish(&place, &mut journal).context("the authority is not finished: run the same command again")
    }

    /// The keys stay as the interrupted run made them, so this run must not expect safer ones.
    fn ensure_same_as_begun(&self, place: &Place) -> Result<()> {
        let folder = &place.folder;
        let keyring = keys::stored(&mut Store::open(&place.location)?)?;
        let primary = identity::read_secrets(&folder.primary_key())?;
        let mut is_hardware = false;
        for key in keyring.keys() {
            is_hardware |= !matches!(Device::load(folder, &key.fingerprint())?, None | Some(Device::Software));
        }
        let agreements = [
            ("--origin", LogSigner::load(&folder.log_key())?.public.origin() == self.origin),
            ("--profile", Version::of(keys::certificate(&keyring).primary().public()) == self.profile.version()),
            (
                "--password-file",
                primary.iter().all(|one| one.key.has_unencrypted_secret() == self.password_file.is_none()),
            ),
            ("device", is_hardware == self.key.is_hardware()),
        ];
        for (option, agrees) in agreements {
            ensure!(
                agrees,
                "an interrupted init has already made keys here, with another {option}: finish it with the options that it had, or use another folder"
            );
        }
        Ok(())
    }

    fn generate(&self, password: Option<&SecretString>, journal: &mut Journal) -> Result<Identity> {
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
        let made = self.key.make(&Recipe { primary: own.public(), now, existing: &keyring, leaving: None }, journal)?;
        Ok(Identity { primary, primary_armor, revocation, keyring, made })
    }

    fn write(&self, place: &Place, identity: &mut Identity, log_key: &LogKey, log_key_text: &str) -> Result<()> {
        let Place { folder, settings, location, .. } = place;
        let Identity { primary, primary_armor, revocation, keyring, made } = identity;
        place.begin()?;
        files::create(&folder.primary_key(), files::SECRET, primary_armor.as_bytes())?;
        files::create(&folder.revocation(), files::SECRET, revocation)?;
        files::create(&folder.log_key(), files::SECRET, log_key_text)?;
        made.save(folder)?;
        place.create_store()?;
        Writer::open(location.clone(), &folder.released(), Clock::for_command(settings, None))?.transact(
            |transaction| {
                self.key.enter(made, &mut Amendment { transaction, primary, keyring, log_key })?;
                anyhow::Ok(keys::publish(transaction, keyring)?)
            },
        )?;
        Ok(())
    }

    /// The steps after the first entry. They need nothing but the folder and the store.
    fn finish(&self, place: &Place, journal: &mut Journal) -> Result<()> {
        let folder = &place.folder;
        let mut store = Store::open(&place.location)?;
        let keyring = keys::stored(&mut store)?;
        let key = keyring.keys().find(|key| !key.is_primary()).context("the certificate has no timestamping key")?;
        let device = Device::load(folder, &key.fingerprint())?.context("the timestamping key's file has gone")?;
        keys::write_certificate(folder, &keyring)?;
        self.write_settings(place, budget::lasting(&mut store, key)?)?;
        journal.write(|notes| notes.forget(&device))?;
        let site = Site { folder: folder.clone(), settings: place.settings.clone() };
        site.note_time(&Clock::for_command(&site.settings, None))?;
        place.finish()?;

        say!("Created the authority {} in {}", self.origin, folder.path().display());
        say!("Fingerprint:      {}", keys::certificate(&keyring).primary().fingerprint());
        say!("Timestamping key: {} ({device})", key.fingerprint());
        say!("Certificate:      {}", folder.certificate().display());
        note!(
            "Move {} and {} offline: the server needs neither.",
            folder.primary_key().display(),
            folder.revocation().display()
        );
        let pin = if matches!(device, Device::Software) { "" } else { " --pin-file FILE" };
        note!("Next: pgp-notary serve --dir {}{pin}", folder.path().display());
        Ok(())
    }

    /// `lasting` is the hourly budget at which the card outlasts its key.
    fn write_settings(&self, place: &Place, lasting: Option<u32>) -> Result<()> {
        let path = place.folder.settings_file();
        if path.exists() {
            if let Some(lasting) = lasting {
                budget::warn_if_above(&place.settings, lasting);
            }
            return Ok(());
        }
        let mut text = TEMPLATE.to_string();
        if let Some(lasting) = lasting.filter(|lasting| budget::is_above(&Settings::default(), *lasting)) {
            let default = format!("#signatures_per_hour = {}", Settings::default().signatures_per_hour);
            let line = format!("# At this rate the card outlasts its first key.\nsignatures_per_hour = {lasting}");
            text = text.replace(&default, &line);
            note!("So that the card outlasts its key, {} limits it to {lasting} signatures an hour.", path.display());
        }
        if let Some(file) = &self.database_password_file {
            let path = toml::Value::from(std::path::absolute(file)?.display().to_string());
            text += &format!("\ndatabase_password_file = {path}\n");
        }
        Ok(files::create(&path, files::SECRET, text)?)
    }
}
