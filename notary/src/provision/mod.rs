//! Making a timestamping key or a token key, in software, on a card or in an HSM: for `init` and `key`.

pub mod algorithm;
pub mod budget;
#[cfg_attr(not(feature = "pcsc"), path = "no_cards.rs")]
pub mod cards;
pub mod hsm;
pub mod journal;
pub mod known;
mod recipe;
pub mod tokens;

pub use recipe::{Recipe, Role};

use crate::terminal::{note, prompt};
use anyhow::{Context, Result, anyhow, bail, ensure};
use journal::Journal;
use known::Protocol;
use pgp_notary_api::time;
use pgp_notary_card::{Algorithm, SecretString, Token};
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_log::store::Store;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::identity::{Primary, Validity};
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::pin::{self, Which};
use pgp_notary_server::keys::software::LogSigner;
use pgp_notary_server::keys::wear::Wear;
use serde_json::json;
use std::path::{Path, PathBuf};
use tsa_core::certificate::{Keyring, PublicKey};
use tsa_core::codes::Type;
use tsa_core::log::LogKey;
use tsa_core::signature::Signature;
use zeroize::Zeroizing;

/// A key that stamps uploads signs the hash of bytes that a stranger chose.
const ADOPTION_WARNING: &str = "an adopted key must serve nothing else, now or later: anyone who can ask for a timestamp can get a signature that passes as this key's in another protocol, such as X.509 or CMS. It may also have a copy elsewhere, and `key retire` destroys it";

#[derive(clap::Args)]
#[command(next_help_heading = "The timestamping key")]
pub struct NewKey {
    /// Its algorithm [default: ed25519, or with --rfc3161 rsa3072; or the best that the device has]
    #[arg(long, ignore_case = true)]
    algorithm: Option<algorithm::Name>,
    /// When it expires: a span such as 2y or 90d, a date, or "never"
    #[arg(long, value_name = "WHEN", default_value = "2y")]
    pub expires: Moment,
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

/// A key that is not yet in service.
pub struct Made {
    pub fingerprint: String,
    pub public: PublicKey,
    pub device: Device,
    consent: Consent,
    secret: Option<Zeroizing<String>>,
    /// A card's counter, after the consent.
    counter: Option<u32>,
    wear: Option<Wear>,
    /// For a card that the key was generated on.
    pub undo: Option<cards::Undo>,
}

/// A new key's one signature, with which it agrees to its role.
enum Consent {
    BackSignature(Signature),
    /// A request for an X.509 certificate.
    Request(Vec<u8>),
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
        self.ensure_fit_for(recipe.protocol())?;
        if let Some(card) = &self.card {
            return cards::provision(self, card_ident(card), recipe, journal);
        }
        if self.token.is_given() {
            return hsm::provision(self, recipe, journal);
        }
        ensure!(!self.adopt, "--adopt needs a device: --card, --pkcs11-module or --pkcs11-uri");
        recipe.in_software(self.algorithm())
    }

    pub fn ensure_fit_for(&self, protocol: Protocol) -> Result<()> {
        ensure!(!matches!(self.expires, Moment::At(end) if end <= time::now()), "--expires must be in the future");
        if protocol == Protocol::Rfc3161 {
            ensure!(!self.adopt, "a token key is always generated: one that signs anything else could forge tokens");
            ensure!(
                self.algorithm() != Some(Algorithm::Ed25519),
                "most RFC 3161 clients refuse Ed25519: give --algorithm one of {}",
                algorithm::list(&recipe::FOR_TOKENS)
            );
        }
        Ok(())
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
        let Consent::BackSignature(back_signature) = &made.consent else {
            bail!("a token key never enters the certificate");
        };
        let binding = primary.bind(&made.public, back_signature, log_key, validity, now)?;
        primary.amend(keyring, &binding)?;
        // Otherwise a rotation would destroy a good key for one that cannot serve.
        let bound = keyring.keys().find(|key| key.fingerprint() == made.fingerprint);
        let usable = bound.context("the new key is not in the certificate")?.usable(Type::TIMESTAMP, now);
        usable.map_err(|failure| anyhow!("verifiers would refuse the new key: {failure}"))?;
        made.open_account(transaction.store)?;
        Ok(transaction.event(
            "key-added",
            json!({"key": made.fingerprint, "device": made.device.to_string(), "counter": made.counter}),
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

impl Made {
    /// Starts a card's account.
    fn open_account(&self, store: &mut Store) -> Result<()> {
        let Some(counter) = self.counter else { return Ok(()) };
        let wear = self.wear.clone().map(|wear| wear.with_history(store)).transpose()?;
        Ok(store.put(
            &account::name(&self.fingerprint),
            &json!(Account { wear, ..Account::starting_at(counter) }),
            0,
        )?)
    }

    /// Writes its files. This comes before it is bound, so that a server finds them.
    pub fn save(&self, folder: &Folder) -> Result<()> {
        files::make_private_folder(&folder.keys())?;
        if let Some(secret) = &self.secret {
            files::create(&folder.key_file(&self.fingerprint, "asc"), files::SECRET, secret)?;
        }
        self.device.save(folder, &self.fingerprint)
    }
}

/// `auto` is the only card there is.
pub fn card_ident(argument: &str) -> Option<&str> {
    if argument == "auto" { None } else { Some(argument) }
}
