//! Making a timestamping key, in software, on a card or in an HSM: for `init` and `key`.

pub mod algorithm;
pub mod budget;
#[cfg_attr(not(feature = "pcsc"), path = "no_cards.rs")]
pub mod cards;
pub mod hsm;
pub mod journal;

use crate::terminal::{note, prompt};
use anyhow::{Context, Result, anyhow, ensure};
use journal::Journal;
use pgp_notary_card::{Algorithm, Material, SecretString, Token, TokenSigner};
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::identity::{self, Primary, Validity, Version};
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::pin::{self, Which};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::keys::wear::Wear;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};
use tsa_core::certificate::{Key, Keyring, PublicKey};
use tsa_core::codes::Type;
use tsa_core::log::LogKey;
use tsa_core::signature::Signature;
use zeroize::Zeroizing;

/// A key that stamps uploads signs the hash of bytes that a stranger chose.
const ADOPTION_WARNING: &str = "an adopted key must serve nothing else, now or later: anyone who can ask for a timestamp can get a signature that passes as this key's in another protocol, such as X.509 or CMS. It may also have a copy elsewhere, and `key retire` destroys it";

#[derive(clap::Args)]
#[command(next_help_heading = "The timestamping key")]
pub struct NewKey {
    /// Its algorithm [default: ed25519, or the best that the device has]
    #[arg(long, ignore_case = true)]
    algorithm: Option<algorithm::Name>,
    /// When it expires: a span such as 2y or 90d, a date, or "never"
    #[arg(long, value_name = "WHEN", default_value = "2y")]
    expires: Moment,
    /// Make it on this OpenPGP card; "auto" is the only card there is
    #[arg(long, value_name = "IDENT|auto")]
    pub card: Option<String>,
    /// Use a key that is already on the device, and that serves nothing else
    #[arg(long, conflicts_with_all = ["replace_key", "algorithm", "pin_for_each_signature"])]
    pub adopt: bool,
    /// Destroy the signature key that is on the card
    #[arg(long, requires = "card")]
    pub replace_key: bool,
    /// Make the card demand its PIN before each signature, which is slower
    #[arg(long, requires = "card")]
    pub pin_for_each_signature: bool,
    #[command(flatten)]
    token: hsm::TokenName,
    /// The label of the token's key to adopt
    #[arg(long, value_name = "LABEL", requires = "adopt", conflicts_with = "card")]
    key_label: Option<String>,
    /// The ID of the token's key to adopt
    #[arg(long, value_name = "HEX", requires = "adopt", conflicts_with = "card")]
    key_id: Option<String>,
    /// The file that holds the device's PIN
    #[arg(long, value_name = "FILE")]
    pub pin_file: Option<PathBuf>,
    /// Have the server read this device's PIN from that same file, not from its own pin_file
    #[arg(long, requires = "pin_file")]
    pub own_pin: bool,
    /// The file that holds the card's admin PIN
    #[arg(long, value_name = "FILE")]
    pub admin_pin_file: Option<PathBuf>,
}

/// What a card says of itself. The fields are in the order of their names, as scripts see them.
#[derive(serde::Serialize)]
pub struct CardReport {
    pub admin_pin_tries: u8,
    pub algorithm: String,
    pub fingerprint: Option<String>,
    pub has_key: bool,
    pub ident: String,
    pub pin_for_each_signature: bool,
    pub pin_tries: u8,
    pub reader: String,
    pub signature_counter: u32,
    pub touch_required: bool,
    pub warnings: Vec<&'static str>,
}

/// What a new key has to fit.
pub struct Recipe<'a> {
    pub primary: &'a PublicKey,
    pub now: u64,
    /// The certificate's keys so far.
    pub existing: &'a Keyring,
    /// The one of them that is about to be retired.
    #[cfg_attr(not(feature = "pcsc"), expect(dead_code, reason = "only a card's key can be replaced"))]
    pub leaving: Option<&'a String>,
}

/// A key that is not yet in the certificate.
pub struct Made {
    pub public: PublicKey,
    pub device: Device,
    back_signature: Signature,
    secret: Option<Zeroizing<String>>,
    /// A card's counter, after the back-signature.
    counter: Option<u32>,
    wear: Option<Wear>,
    /// For a card that the key was generated on.
    pub undo: Option<cards::Undo>,
}

/// The files that hold a device's PINs, for destroying a key.
pub struct PinFiles<'a> {
    pub pin: Option<&'a Path>,
    pub admin_pin: Option<&'a Path>,
}

/// The certificate while it is being changed, under the log's lock.
pub struct Amendment<'a, 'log> {
    pub transaction: &'a mut Transaction<'log>,
    pub primary: &'a mut Primary,
    pub keyring: &'a mut Keyring,
    pub folder: &'a Folder,
}

impl Amendment<'_, '_> {
    /// Only a binding needs it.
    pub fn log_key(&self) -> Result<LogKey> {
        Ok(LogSigner::load(&self.folder.log_key())?.public)
    }
}

impl NewKey {
    pub fn make(&self, recipe: &Recipe<'_>, journal: &mut Journal) -> Result<Made> {
        ensure!(!matches!(self.expires, Moment::At(end) if end <= recipe.now), "--expires must be in the future");
        if let Some(card) = &self.card {
            return cards::provision(self, card_ident(card), recipe, journal);
        }
        if self.token.is_given() {
            return hsm::provision(self, recipe, journal);
        }
        ensure!(!self.adopt, "--adopt needs a device: --card, --pkcs11-module or --pkcs11-uri");
        let algorithm = self.algorithm().unwrap_or(Algorithm::Ed25519);
        let key = identity::generate(algorithm, Version::of(recipe.primary), recipe.now)?;
        let mut pair = key.clone().into_keypair()?;
        let back_signature = identity::back_signature(recipe.primary, &mut pair, recipe.now)?;
        Ok(Made {
            public: pair.public().clone(),
            device: Device::Software,
            back_signature,
            secret: Some(identity::secret_armor(key, None, &[])?),
            counter: None,
            wear: None,
            undo: None,
        })
    }

    pub fn is_hardware(&self) -> bool {
        self.card.is_some() || self.token.is_given()
    }

    /// The device and any key to adopt, as they were named. It tells one command from another.
    pub fn target(&self) -> Result<String> {
        if self.token.is_given() {
            return Ok(format!("{:?} {:?} {:?}", self.token.wanted()?, self.key_label, self.key_id));
        }
        Ok(self.card.as_ref().map_or("software".into(), |card| format!("card {card}")))
    }

    fn algorithm(&self) -> Option<Algorithm> {
        self.algorithm.map(Algorithm::from)
    }

    pub fn own_pin_file(&self) -> Result<Option<PathBuf>> {
        match &self.pin_file {
            Some(file) if self.own_pin => Ok(Some(std::path::absolute(file)?)),
            _ => Ok(None),
        }
    }

    /// Binds the key into the certificate, and logs that. The caller publishes the certificate.
    pub fn enter(&self, made: &Made, amendment: &mut Amendment<'_, '_>) -> Result<()> {
        let log_key = &amendment.log_key()?;
        let Amendment { transaction, primary, keyring, .. } = amendment;
        let validity = Validity { from: None, until: self.expires };
        let now = transaction.now()? / 1000;
        let binding = primary.bind(&made.public, &made.back_signature, log_key, validity, now)?;
        primary.amend(keyring, &binding)?;
        // Otherwise a rotation would destroy a good key for one that cannot serve.
        let bound = keyring.keys().find(|key| key.fingerprint() == made.fingerprint());
        let usable = bound.context("the new key is not in the certificate")?.usable(Type::TIMESTAMP, now);
        usable.map_err(|failure| anyhow!("verifiers would refuse the new key: {failure}"))?;
        if let Some(counter) = made.counter {
            let wear = made.wear.clone().map(|wear| wear.with_history(transaction.store)).transpose()?;
            let account = Account { wear, ..Account::starting_at(counter) };
            transaction.store.put(&account::name(&made.fingerprint()), &json!(account), 0)?;
        }
        Ok(transaction.event(
            "key-added",
            json!({"key": made.fingerprint(), "device": made.device.to_string(), "counter": made.counter}),
        )?)
    }
}

/// Asks for a PIN and presents it.
pub fn login(token: &mut dyn Token, pin_file: Option<&Path>) -> Result<SecretString> {
    let pin = prompt::pin(pin_file)?;
    present(token, &pin)?;
    Ok(pin)
}

/// Presents a PIN for a command, where a person sees the result.
fn present(token: &mut dyn Token, pin: &SecretString) -> Result<()> {
    pin::ensure_spare_try(token.pin_tries()?, Which::User)?;
    token.login(pin)?;
    if let Some(warning) = pin::factory_warning(pin, Which::User) {
        note!("warning: {warning}");
    }
    Ok(())
}

impl Recipe<'_> {
    pub fn key(&self, material: &Material) -> Result<PublicKey> {
        material.to_key(self.primary.version() == 6, UNIX_EPOCH + Duration::from_secs(self.now))
    }

    /// A key that is in service is replaced only by rotating it.
    #[cfg(feature = "pcsc")]
    pub fn ensure_replaceable(&self, material: &Material) -> Result<()> {
        let Some(key) = self.holder(material) else { return Ok(()) };
        let stays_in_service = key.revocation().is_none() && self.leaving != Some(&key.fingerprint());
        ensure!(
            !stays_in_service,
            "the card holds a key that is in service: to replace it, name that key in `key rotate`"
        );
        Ok(())
    }

    /// Has the device, which is logged in, consent to being bound.
    pub fn finish(&self, token: &mut dyn Token, material: &Material, device: Device) -> Result<Made> {
        self.ensure_fit(material)?;
        let public = self.key(material)?;
        let back_signature = identity::back_signature(self.primary, &mut TokenSigner::new(token, &public), self.now)?;
        Ok(Made { public, device, back_signature, secret: None, counter: token.counter()?, wear: None, undo: None })
    }

    /// Comes before the key signs anything, which a card would count.
    pub fn ensure_fit(&self, material: &Material) -> Result<()> {
        ensure!(self.holder(material).is_none(), "that key is already in the certificate");
        if let Material::Rsa(modulus, _) = material {
            let bits = modulus.bits();
            ensure!(bits >= 2048, "that RSA key has {bits} bits, and verifiers refuse one with fewer than 2,048");
        }
        Ok(())
    }

    fn holder(&self, material: &Material) -> Option<Key<'_>> {
        self.existing.keys().find(|key| Material::of(key.public()).as_ref() == Some(material))
    }
}

impl Made {
    pub fn fingerprint(&self) -> String {
        self.public.fingerprint().to_hex()
    }

    /// Writes its files. This comes before it is bound, so that a server finds them.
    pub fn save(&self, folder: &Folder) -> Result<()> {
        files::make_private_folder(&folder.keys())?;
        if let Some(secret) = &self.secret {
            files::create(&folder.key_file(&self.fingerprint(), "asc"), files::SECRET, secret)?;
        }
        self.device.save(folder, &self.fingerprint())
    }
}

/// `auto` is the only card there is.
pub fn card_ident(argument: &str) -> Option<&str> {
    if argument == "auto" { None } else { Some(argument) }
}
