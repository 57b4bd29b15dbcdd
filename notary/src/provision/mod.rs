//! Making a timestamping key, in software, on a card or in an HSM: for `init` and `key`.

#[cfg_attr(not(feature = "pcsc"), path = "no_cards.rs")]
pub mod cards;

use crate::terminal::{note, prompt};
use anyhow::{Result, ensure};
use pgp_notary_card::{Algorithm, Material, SecretString, Token, TokenSigner, pkcs11};
use pgp_notary_files as files;
use pgp_notary_log::Transaction;
use pgp_notary_server::folder::Folder;
use pgp_notary_server::keys::account::{self, Account};
use pgp_notary_server::keys::device::Device;
use pgp_notary_server::keys::identity::{self, Primary, Validity, Version};
use pgp_notary_server::keys::moment::Moment;
use pgp_notary_server::keys::pin::{self, Which};
use pgp_notary_server::random;
use serde_json::json;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};
use tsa_core::certificate::{Key, Keyring, PublicKey};
use tsa_core::log::LogKey;
use tsa_core::signature::Signature;
use zeroize::Zeroizing;

#[derive(Clone, Copy, clap::ValueEnum)]
enum AlgorithmName {
    Ed25519,
    #[value(aliases = ["p-256", "nistp256"])]
    P256,
    #[value(aliases = ["p-384", "nistp384"])]
    P384,
    #[value(alias = "rsa-2048")]
    Rsa2048,
    #[value(alias = "rsa-3072")]
    Rsa3072,
    #[value(alias = "rsa-4096")]
    Rsa4096,
}

#[derive(clap::Args)]
#[command(next_help_heading = "The timestamping key")]
pub struct NewKey {
    /// Its algorithm
    #[arg(long, default_value = "ed25519", ignore_case = true)]
    algorithm: AlgorithmName,
    /// When it expires: a span such as 2y or 90d, a date, or "never"
    #[arg(long, value_name = "WHEN", default_value = "2y")]
    expires: Moment,
    /// Make it on this OpenPGP card; "auto" is the only card there is
    #[arg(long, value_name = "IDENT|auto", conflicts_with = "pkcs11_module")]
    pub card: Option<String>,
    /// Use the signature key that is already on the card
    #[arg(long, requires = "card", conflicts_with_all = ["replace_key", "algorithm", "pin_for_each_signature"])]
    pub adopt: bool,
    /// Destroy the signature key that is on the card
    #[arg(long, requires = "card")]
    pub replace_key: bool,
    /// Make the card demand its PIN before each signature, which is slower
    #[arg(long, requires = "card")]
    pub pin_for_each_signature: bool,
    /// Make it in an HSM, through this PKCS#11 library
    #[arg(long, value_name = "FILE", requires = "pkcs11_token")]
    pkcs11_module: Option<PathBuf>,
    /// The label of the HSM's token
    #[arg(long, value_name = "LABEL", requires = "pkcs11_module")]
    pkcs11_token: Option<String>,
    /// The file that holds the device's PIN
    #[arg(long, value_name = "FILE")]
    pub pin_file: Option<PathBuf>,
    /// Have the server read this device's PIN from that same file, not from its own pin_file
    #[arg(long, requires = "pin_file")]
    own_pin: bool,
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
    /// Those of them that are about to be retired.
    #[cfg_attr(not(feature = "pcsc"), expect(dead_code, reason = "only a card's key can be replaced"))]
    pub leaving: &'a [String],
}

/// A key that is not yet in the certificate.
pub struct Made {
    pub public: PublicKey,
    pub device: Device,
    back_signature: Signature,
    secret: Option<Zeroizing<String>>,
    /// A card's counter, after the back-signature.
    counter: Option<u32>,
}

/// The certificate while it is being changed, under the log's lock.
pub struct Amendment<'a, 'log> {
    pub transaction: &'a mut Transaction<'log>,
    pub primary: &'a mut Primary,
    pub keyring: &'a mut Keyring,
    pub log_key: &'a LogKey,
}

impl NewKey {
    pub fn make(&self, recipe: &Recipe<'_>) -> Result<Made> {
        ensure!(!matches!(self.expires, Moment::At(end) if end <= recipe.now), "--expires must be in the future");
        if let Some(card) = &self.card {
            return cards::provision(self, card_ident(card), recipe);
        }
        if let (Some(module), Some(token)) = (&self.pkcs11_module, &self.pkcs11_token) {
            return self.make_in_hsm(module, token, recipe);
        }
        let key = identity::generate(self.algorithm(), Version::of(recipe.primary), recipe.now)?;
        let mut pair = key.clone().into_keypair()?;
        let back_signature = identity::back_signature(recipe.primary, &mut pair, recipe.now)?;
        Ok(Made {
            public: pair.public().clone(),
            device: Device::Software,
            back_signature,
            secret: Some(identity::secret_armor(key, None, &[])?),
            counter: None,
        })
    }

    fn make_in_hsm(&self, module: &Path, token: &str, recipe: &Recipe<'_>) -> Result<Made> {
        let module = std::path::absolute(module)?;
        let id = format!("pgp-notary-{}", hex::encode(random::octets::<8>()?));
        let mut session = pkcs11::Session::open(&module, token, id.as_bytes())?;
        self.login(&mut session)?;
        let material = session.generate(self.algorithm(), &id)?;
        let device = Device::Pkcs11 { module, token: token.into(), id, pin_file: self.own_pin_file()? };
        recipe.finish(&mut session, &material, device)
    }

    pub fn is_hardware(&self) -> bool {
        self.card.is_some() || self.pkcs11_module.is_some()
    }

    pub fn algorithm(&self) -> Algorithm {
        match self.algorithm {
            AlgorithmName::Ed25519 => Algorithm::Ed25519,
            AlgorithmName::P256 => Algorithm::P256,
            AlgorithmName::P384 => Algorithm::P384,
            AlgorithmName::Rsa2048 => Algorithm::Rsa(2048),
            AlgorithmName::Rsa3072 => Algorithm::Rsa(3072),
            AlgorithmName::Rsa4096 => Algorithm::Rsa(4096),
        }
    }

    pub fn login(&self, token: &mut dyn Token) -> Result<SecretString> {
        login(token, self.pin_file.as_deref())
    }

    pub fn own_pin_file(&self) -> Result<Option<PathBuf>> {
        match &self.pin_file {
            Some(file) if self.own_pin => Ok(Some(std::path::absolute(file)?)),
            _ => Ok(None),
        }
    }

    /// Binds the key into the certificate, and logs that. The caller publishes the certificate.
    pub fn enter(&self, made: &Made, amendment: &mut Amendment<'_, '_>) -> Result<()> {
        let Amendment { transaction, primary, keyring, log_key } = amendment;
        let validity = Validity { from: None, until: self.expires };
        let binding = primary.bind(&made.public, &made.back_signature, log_key, validity, transaction.now()? / 1000)?;
        primary.amend(keyring, &binding)?;
        if let Some(counter) = made.counter {
            transaction.store.put(&account::name(&made.fingerprint()), &json!(Account::starting_at(counter)), 0)?;
        }
        Ok(transaction.event(
            "key-added",
            json!({"key": made.fingerprint(), "device": made.device.to_string(), "counter": made.counter}),
        )?)
    }
}

/// Presents a PIN for a command, where a person sees the result.
pub fn login(token: &mut dyn Token, pin_file: Option<&std::path::Path>) -> Result<SecretString> {
    let pin = prompt::pin(pin_file)?;
    pin::ensure_spare_try(token.pin_tries()?, Which::User)?;
    token.login(&pin)?;
    if let Some(warning) = pin::factory_warning(&pin, Which::User) {
        note!("warning: {warning}");
    }
    Ok(pin)
}

impl Recipe<'_> {
    pub fn key(&self, material: &Material) -> Result<PublicKey> {
        material.to_key(self.primary.version() == 6, UNIX_EPOCH + Duration::from_secs(self.now))
    }

    /// A key that is in service is replaced only by rotating it.
    #[cfg(feature = "pcsc")]
    pub fn ensure_replaceable(&self, material: &Material) -> Result<()> {
        let Some(key) = self.holder(material) else { return Ok(()) };
        let stays_in_service = key.revocation().is_none() && !self.leaving.contains(&key.fingerprint());
        ensure!(!stays_in_service, "the card holds a key that is in service: replace it with `key rotate`");
        Ok(())
    }

    /// Has the device, which is logged in, consent to being bound.
    pub fn finish(&self, token: &mut dyn Token, material: &Material, device: Device) -> Result<Made> {
        ensure!(self.holder(material).is_none(), "that key is already in the certificate");
        let public = self.key(material)?;
        let back_signature = identity::back_signature(self.primary, &mut TokenSigner::new(token, &public), self.now)?;
        Ok(Made { public, device, back_signature, secret: None, counter: token.counter()? })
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
