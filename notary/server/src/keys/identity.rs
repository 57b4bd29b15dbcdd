//! Making and changing the authority's certificate. Only here is the primary key used.

use crate::keys::moment::Moment;
use anyhow::{Context, Result, bail, ensure};
use pgp_notary_card::{Algorithm, ExposeSecret, SecretString};
use pgp_notary_files as files;
use sequoia_openpgp::crypto::{KeyPair, Signer};
use sequoia_openpgp::packet::key::{Key4, Key6, SecretParts, UnspecifiedRole};
use sequoia_openpgp::parse::Parse;
use sequoia_openpgp::serialize::SerializeInto;
use sequoia_openpgp::types::Curve;
use sequoia_openpgp::{Packet, PacketPile};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};
use tsa_core::certificate::{
    Certificate, Key, Keyring, PublicKey, key_packet, key_subject, user_id_packet, user_id_subject,
};
use tsa_core::codes::subpacket::*;
use tsa_core::codes::{KeyFlags, Type};
use tsa_core::log::LogKey;
use tsa_core::provisional::*;
use tsa_core::sign::Draft;
use tsa_core::signature::Signature;
use tsa_core::{additional, armor};
use zeroize::Zeroizing;

pub type SecretKey = sequoia_openpgp::packet::Key<SecretParts, UnspecifiedRole>;

/// The one mishap that a successor log cannot mend.
pub const PRIMARY_REVOKED: &str = "the authority's primary key is revoked, and can vouch for nothing more: `pgp-notary init` makes another, which its users must trust afresh";

const PREFERRED_HASHES: u8 = 21;
const FEATURES: u8 = 30;

/// Why a key is revoked (RFC 9580, section 5.2.3.31).
#[derive(Clone, Copy, PartialEq)]
pub enum Reason {
    Superseded = 1,
    Compromised = 2,
    Retired = 3,
}

/// A binding's period. With `from`, it is also written as a Subject Validity Period.
#[derive(Clone, Copy)]
pub struct Validity {
    pub from: Option<u64>,
    pub until: Moment,
}

/// The OpenPGP version of an authority's keys.
#[derive(Clone, Copy, PartialEq)]
pub enum Version {
    V4,
    V6,
}

impl Version {
    pub fn of(key: &PublicKey) -> Self {
        if key.version() == 6 { Self::V6 } else { Self::V4 }
    }
}

pub fn generate(algorithm: Algorithm, version: Version, now: u64) -> Result<SecretKey> {
    let curve = match algorithm {
        Algorithm::P256 => Curve::NistP256,
        Algorithm::P384 => Curve::NistP384,
        _ => Curve::Ed25519,
    };
    let for_signing = true;
    let mut key: SecretKey = match (algorithm, version) {
        (Algorithm::Rsa(bits), Version::V4) => Key4::generate_rsa(bits.into())?.into(),
        (Algorithm::Rsa(bits), Version::V6) => Key6::generate_rsa(bits.into())?.into(),
        (_, Version::V4) => Key4::generate_ecc(for_signing, curve)?.into(),
        (_, Version::V6) => Key6::generate_ecc(for_signing, curve)?.into(),
    };
    key.set_creation_time(UNIX_EPOCH + Duration::from_secs(now))?;
    Ok(key)
}

/// A secret key in armor, followed by `rest` of its certificate.
pub fn secret_armor(key: SecretKey, password: Option<&SecretString>, rest: &[u8]) -> Result<Zeroizing<String>> {
    let checksum = key.version() != 6;
    // A version 6 key's encryption covers its packet type, so the role comes first.
    let key = key.role_into_primary();
    let key = match password {
        Some(password) => key.encrypt_secret(&password.expose_secret().into())?,
        None => key,
    };
    let packet = Zeroizing::new(Packet::SecretKey(key).to_vec()?);
    Ok(Zeroizing::new(armor::encode("PRIVATE KEY BLOCK", &Zeroizing::new([&packet[..], rest].concat()), checksum)))
}

/// A secret key as it lay in a file, perhaps with a password.
#[derive(Clone)]
pub struct StoredKey {
    pub key: SecretKey,
    /// A version 6 key's encryption covers its packet type.
    is_primary: bool,
}

pub fn read_secrets(path: &Path) -> Result<Vec<StoredKey>> {
    let bytes = Zeroizing::new(files::read(path)?);
    let text = Zeroizing::new(tsa_core::input::decode_text(&bytes).into_owned());
    let pile = PacketPile::from_bytes(&bytes[..]).or_else(|_| PacketPile::from_bytes(text.as_bytes()));
    let packets = pile.with_context(|| format!("{} is not an OpenPGP secret key", path.display()))?.into_children();
    let secret = |packet| match packet {
        Packet::SecretKey(key) => Some(StoredKey { key: key.role_into_unspecified(), is_primary: true }),
        Packet::SecretSubkey(key) => Some(StoredKey { key: key.role_into_unspecified(), is_primary: false }),
        _ => None,
    };
    let keys: Vec<_> = packets.filter_map(secret).collect();
    ensure!(!keys.is_empty(), "{} holds no secret key", path.display());
    Ok(keys)
}

impl StoredKey {
    pub fn is_secret_of(&self, public: &PublicKey) -> bool {
        self.key.fingerprint() == public.fingerprint()
    }

    /// `ask_password` is called only for a key that has one.
    pub fn unlock(self, ask_password: impl FnOnce() -> Result<SecretString>) -> Result<KeyPair> {
        if self.key.has_unencrypted_secret() {
            return self.key.into_keypair();
        }
        let password = ask_password()?.expose_secret().into();
        let wrong = "the password is wrong, or the file holds only a stub of the secret key";
        if self.is_primary {
            self.key.role_into_primary().decrypt_secret(&password).ok().context(wrong)?.into_keypair()
        } else {
            self.key.role_into_subordinate().decrypt_secret(&password).ok().context(wrong)?.into_keypair()
        }
    }
}

/// The primary key, unlocked. Each method gives packets to add to the certificate.
pub struct Primary {
    signer: KeyPair,
    subject: Vec<u8>,
}

impl Primary {
    pub fn new(signer: KeyPair) -> Result<Self> {
        Ok(Self { subject: key_subject(signer.public())?, signer })
    }

    pub fn load(
        path: &Path,
        certificate: &Certificate,
        ask_password: impl FnOnce() -> Result<SecretString>,
    ) -> Result<Self> {
        ensure!(
            path.exists(),
            "the primary key is not at {}: if it is kept offline, name it with --primary-key FILE",
            path.display()
        );
        let primary = certificate.primary();
        let Some(key) = read_secrets(path)?.into_iter().find(|key| key.is_secret_of(primary.public())) else {
            bail!("{} is not the primary key of this authority ({})", path.display(), primary.fingerprint());
        };
        Self::new(key.unlock(ask_password)?)
    }

    pub fn is_version_6(&self) -> bool {
        self.signer.public().version() == 6
    }

    pub fn packet(&self) -> Result<Vec<u8>> {
        key_packet(self.signer.public(), true)
    }

    /// The self-signatures and the user ID: the primary key only certifies, and never expires.
    pub fn introduce(&mut self, name: &str, now: u64) -> Result<Vec<u8>> {
        let draft = |typ| {
            Draft::new(typ, now)
                .critical(KEY_FLAGS, &KeyFlags::CERTIFY.to_octets())
                .subpacket(PREFERRED_HASHES, &[8, 9, 10])
                .subpacket(FEATURES, &[1])
        };
        let direct = draft(Type::DIRECT_KEY).sign(&mut self.signer, &self.subject)?;
        let subject = [&self.subject[..], &user_id_subject(name.as_bytes())].concat();
        let user =
            draft(Type::POSITIVE_CERTIFICATION).subpacket(PRIMARY_USER_ID, &[1]).sign(&mut self.signer, &subject)?;
        Ok([direct.to_packet(), user_id_packet(name.as_bytes()), user.to_packet()].concat())
    }

    /// Binds a subkey. A later binding can carry the same back-signature again.
    pub fn bind(
        &mut self,
        subkey: &PublicKey,
        back: &Signature,
        log_key: &LogKey,
        validity: Validity,
        now: u64,
    ) -> Result<Vec<u8>> {
        let flags = KeyFlags::TIMESTAMP.with(ADDITIONAL_DATA_FLAG);
        let mut draft = Draft::new(Type::SUBKEY_BINDING, now)
            .critical(KEY_FLAGS, &flags.to_octets())
            .notation(additional::DOMSEP, REPORT_DOMAIN)
            .notation(LOG_KEY_NOTATION, &log_key.to_string())
            .subpacket(EMBEDDED_SIGNATURE, back.body());
        let mut last_second = u32::MAX;
        if let Moment::At(expiry) = validity.until {
            let lifetime = expiry.saturating_sub(tsa_core::time::seconds(subkey.creation_time()));
            ensure!(lifetime > 0, "the key would expire before it was made");
            draft = draft.critical(KEY_EXPIRATION_TIME, &u32::try_from(lifetime)?.to_be_bytes());
            last_second = u32::try_from(expiry - 1)?;
        }
        if let Some(from) = validity.from {
            ensure!(from <= last_second.into(), "the key's period would end before it begins");
            draft = draft.subpacket(
                SUBJECT_VALIDITY_PERIOD,
                &[u32::try_from(from)?.to_be_bytes(), last_second.to_be_bytes()].concat(),
            );
        }
        self.about_subkey(subkey, &draft)
    }

    pub fn revoke(&mut self, key: Key<'_>, reason: Reason, now: u64) -> Result<Vec<u8>> {
        let draft = |typ| Draft::new(typ, now).subpacket(REVOCATION_REASON, &[reason as u8]);
        if key.is_primary() {
            return Ok(draft(Type::KEY_REVOCATION).sign(&mut self.signer, &self.subject)?.to_packet());
        }
        self.about_subkey(key.public(), &draft(Type::SUBKEY_REVOCATION))
    }

    /// Adds packets that these methods gave.
    pub fn amend(&self, keyring: &mut Keyring, packets: &[u8]) -> Result<()> {
        Ok(keyring.add(&[&self.packet()?, packets].concat())?)
    }

    fn about_subkey(&mut self, subkey: &PublicKey, draft: &Draft) -> Result<Vec<u8>> {
        let signature = draft.sign(&mut self.signer, &[&self.subject[..], &key_subject(subkey)?].concat())?;
        Ok([key_packet(subkey, false)?, signature.to_packet()].concat())
    }
}

/// A subkey's consent to belonging to `primary`.
pub fn back_signature(primary: &PublicKey, subkey: &mut dyn Signer, now: u64) -> Result<Signature> {
    let subject = [key_subject(primary)?, key_subject(subkey.public())?].concat();
    Draft::new(Type::BACK_SIGNATURE, now).sign(subkey, &subject)
}
