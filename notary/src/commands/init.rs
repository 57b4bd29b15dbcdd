//! `init`: a new authority.

mod place;
mod succession;
mod token_key;

use crate::options::Dir;
use crate::provision::journal::Journal;
use crate::provision::known;
use crate::provision::{Amendment, Made, NewKey, Recipe, Role, budget};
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
use pgp_notary_server::keys::tokens::{TokenKeys, revocations};
use pgp_notary_server::settings::{Settings, TEMPLATE};
use pgp_notary_server::whereabouts;
use place::Place;
use std::path::PathBuf;
use succession::{Old, OldLog};
use token_key::NewTokenKey;
use tsa_core::armor;
use tsa_core::certificate::Keyring;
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

/// Create an authority, or a successor to its log: its certificate, keys, log and settings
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
    /// Protect the primary key with the password in this file; with --succeed, unlock it
    #[arg(long, value_name = "FILE")]
    password_file: Option<PathBuf>,
    /// Keep the log in this empty PostgreSQL database, and not in SQLite
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// The file that holds the database's password
    #[arg(long, value_name = "FILE")]
    database_password_file: Option<PathBuf>,
    /// Make no key for RFC 3161 tokens. With a key on a device, none is made anyway
    #[arg(long)]
    no_rfc3161: bool,
    #[command(flatten)]
    key: NewKey,
    #[command(flatten)]
    succession: succession::Args,
}

/// The new authority, before anything of it is written.
struct Identity {
    primary: Primary,
    keyring: Keyring,
    made: Made,
    /// A successor's primary key has its files already.
    offline: Option<OfflineFiles>,
}

struct OfflineFiles {
    primary_key: Zeroizing<String>,
    revocation: String,
}

impl Args {
    pub fn run(self) -> Result<()> {
        let (_, log_key_text) = LogSigner::generate(&self.origin)?;
        let password = self.password_file.as_deref().map(secret::from_file).transpose()?;
        let old = self.succession.open(&self.origin, self.password_file.as_deref())?;
        let place = Place::claim(&self.dir.dir, self.database.as_ref(), self.database_password_file.as_ref())?;
        let mut journal = Journal::open(&place.folder)?;
        if place.is_logged() {
            self.ensure_same_as_begun(&place, old.as_ref())?;
            note!("An interrupted init has already made the keys, with its own options; finishing that.");
            return self.finish(&place, &mut journal, old.map(|old| old.log).as_ref());
        }

        let (mut identity, old_log) = match old {
            Some(Old { primary, keyring, log }) => (self.add_key(primary, keyring, &mut journal)?, Some(log)),
            None => (self.generate(password.as_ref(), &mut journal)?, None),
        };
        if let Err(error) = self.write(&place, &mut identity, &log_key_text, password.as_ref(), old_log.as_ref()) {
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
        self.finish(&place, &mut journal, old_log.as_ref())
            .context("the authority is not finished: run the same command again")
    }

    /// The keys stay as the interrupted run made them, so this run must not expect safer ones.
    fn ensure_same_as_begun(&self, place: &Place, old: Option<&Old>) -> Result<()> {
        let folder = &place.folder;
        let mut store = Store::open(&place.location)?;
        let keyring = keys::stored(&mut store)?;
        let mut is_hardware = false;
        for key in keyring.keys() {
            is_hardware |= !matches!(Device::load(folder, &key.fingerprint())?, None | Some(Device::Software));
        }
        let mut agreements = vec![
            ("--origin", LogSigner::load(&folder.log_key())?.public.origin() == self.origin),
            ("device", is_hardware == self.key.is_hardware()),
            ("--no-rfc3161", self.wants_token_key() || TokenKeys::load(&mut store)?.keys.is_empty()),
        ];
        let primary = keys::certificate(&keyring).primary();
        if let Some(old) = old {
            let is_same = keys::certificate(&old.keyring).primary().fingerprint() == primary.fingerprint();
            agreements.extend([("--succeed", is_same), ("--old-keys", old.is_ended_in(&keyring))]);
        } else if keyring.keys().count() > 2 {
            agreements.push(("--succeed", false));
        } else {
            let secrets = identity::read_secrets(&folder.primary_key())?;
            let is_as_safe = secrets.iter().all(|one| one.key.has_unencrypted_secret() == self.password_file.is_none());
            let is_same_version = Version::of(primary.public()) == self.profile.version();
            agreements.extend([("--profile", is_same_version), ("--password-file", is_as_safe)]);
        }
        for (option, agrees) in agreements {
            ensure!(
                agrees,
                "an interrupted init has already made keys here, with another {option}: finish it with the options that it had, or use another folder"
            );
        }
        Ok(())
    }

    /// No software key appears unasked beside one on a device.
    fn wants_token_key(&self) -> bool {
        !self.no_rfc3161 && !self.key.is_hardware()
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
        let offline =
            OfflineFiles { primary_key: identity::secret_armor(primary_key, password, &introduction)?, revocation };
        Ok(Identity { offline: Some(offline), ..self.add_key(primary, keyring, journal)? })
    }

    fn add_key(&self, primary: Primary, keyring: Keyring, journal: &mut Journal) -> Result<Identity> {
        let role = Role::Stamps { primary: keys::certificate(&keyring).primary().public() };
        let existing = &known::all(&keyring, &TokenKeys::default());
        let made = self.key.make(&Recipe { role, now: time::now(), existing, leaving: None }, journal)?;
        Ok(Identity { primary, keyring, made, offline: None })
    }

    fn write(
        &self,
        place: &Place,
        identity: &mut Identity,
        log_key_text: &str,
        password: Option<&SecretString>,
        old: Option<&OldLog>,
    ) -> Result<()> {
        let Place { folder, settings, location, .. } = place;
        let Identity { primary, keyring, made, offline } = identity;
        place.begin()?;
        if let Some(OfflineFiles { primary_key, revocation }) = offline {
            files::create(&folder.primary_key(), files::SECRET, primary_key.as_bytes())?;
            files::create(&folder.revocation(), files::SECRET, revocation)?;
        }
        files::create(&folder.log_key(), files::SECRET, log_key_text)?;
        made.save(folder)?;
        let mut token_key =
            self.wants_token_key().then(|| NewTokenKey::make(folder, &self.origin, password)).transpose()?;
        place.create_store()?;
        Writer::open(location.clone(), &folder.released(), Clock::for_command(settings, None))?.transact(
            |transaction| {
                self.key.enter(made, &mut Amendment { transaction, primary, keyring, folder })?;
                if let Some(old) = old {
                    old.log(transaction, keyring)?;
                }
                if let Some(token_key) = &mut token_key {
                    token_key.enter(transaction, self.key.expires, settings)?;
                }
                whereabouts::mark_recorded(transaction.store)?;
                anyhow::Ok(keys::publish(transaction, keyring)?)
            },
        )?;
        Ok(())
    }

    /// The steps after the first entry. They need nothing but the folder and the store.
    fn finish(&self, place: &Place, journal: &mut Journal, old: Option<&OldLog>) -> Result<()> {
        let folder = &place.folder;
        let mut store = Store::open(&place.location)?;
        let keyring = keys::stored(&mut store)?;
        let key =
            keyring.keys().filter(|key| !key.is_primary()).last().context("the certificate has no timestamping key")?;
        let device = Device::load(folder, &key.fingerprint())?.context("the timestamping key's file has gone")?;
        keys::write_certificate(folder, &keyring)?;
        let tokens = TokenKeys::load(&mut store)?;
        revocations::write_files(folder, &tokens)?;
        let expires = key.expires().unwrap_or(u64::MAX);
        self.write_settings(place, budget::lasting(&mut store, &key.fingerprint(), expires)?)?;
        journal.write(|notes| notes.forget(&device))?;
        Clock::for_command(&place.settings, None).note(&folder.sighting())?;
        whereabouts::claim(folder, whereabouts::State::Stopped)?;
        place.finish()?;

        say!("Created the authority {} in {}", self.origin, folder.path().display());
        say!("Fingerprint:      {}", keys::certificate(&keyring).primary().fingerprint());
        say!("Timestamping key: {} ({device})", key.fingerprint());
        say!("Certificate:      {}", folder.certificate().display());
        for key in &tokens.keys {
            say!("RFC 3161 key:     {} (software)", key.fingerprint);
            say!("RFC 3161 root:    {}", folder.root().display());
        }
        match old {
            Some(old) => old.report(&keyring, folder),
            None => note!(
                "Move {} and {} offline: the server needs neither.",
                folder.primary_key().display(),
                folder.revocation().display()
            ),
        }
        if !tokens.keys.is_empty() {
            let path = folder.root_key();
            note!("Move {} offline too, beside the primary key, but not over an earlier root's key.", path.display());
        }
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
