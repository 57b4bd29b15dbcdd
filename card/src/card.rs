//! OpenPGP cards over PC/SC.
//!
//! A card is always held exclusively: in shared mode another process can sign without the PIN
//! once ours has presented it.

mod connection;
mod generate;
mod kdf;
mod make;

pub use connection::Connection;
pub use generate::{Offer, SlotAlgorithm, UNLABELLED};
pub use kdf::Kdf;
pub use make::Make;

use crate::{Error, ExposeSecret, Material, SecretString, Token};
use kdf::Holder;
use openpgp_card::ocard::algorithm::{AlgorithmAttributes, Curve as CardCurve};
use openpgp_card::ocard::crypto::PublicKeyMaterial;
use openpgp_card::ocard::data::PWStatusBytes;
use openpgp_card::ocard::{KeyType, StatusBytes, Transaction};
use secrecy::SecretBox;
use sequoia_openpgp::crypto::mpi::MPI;
use sequoia_openpgp::types::Curve;

/// Which of a card's keys to use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Slot {
    /// The signature key, whose use the card counts.
    Signature,
    /// The authentication key.
    Authentication,
}

/// One key of a connected card.
pub struct Card<'a> {
    // The crate's lower layer, since its upper one panics when a card is pulled at the wrong moment.
    card: Transaction<'a>,
    slot: Slot,
    make: Make,
    pin: Option<KeptPin>,
}

/// The PIN of a card that wants it before each signature.
struct KeptPin {
    encoded: SecretBox<[u8]>,
    /// Whether a signature has used up the last presentation.
    is_spent: bool,
}

/// What a card says of itself.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The algorithm of the key's slot.
    pub algorithm: String,
    /// The fingerprint field of the key's slot, in hex.
    pub fingerprint: Option<String>,
    /// Whether the slot holds a key.
    pub has_key: bool,
    /// The signature counter.
    pub counter: u32,
    /// Tries left for the PIN.
    pub pin_tries: u8,
    /// Tries left for the admin PIN.
    pub admin_pin_tries: u8,
    /// Whether the PIN is needed before each signature.
    pub pin_for_each_signature: bool,
    /// Whether somebody must touch the card to use the key.
    pub touch_required: bool,
    /// The manufacturer's number and name.
    pub manufacturer: String,
    /// The version of the OpenPGP card specification that it follows.
    pub specification: String,
    /// How it wants its PINs hashed.
    pub kdf: Kdf,
}

impl Card<'_> {
    /// Its make.
    pub fn make(&self) -> Make {
        self.make
    }

    /// Reads the card's state afresh.
    pub fn status(&mut self) -> Result<Status, Error> {
        let data = self.card.application_related_data()?;
        let (identifier, pins, fingerprints) = (data.application_id()?, data.pw_status_bytes()?, data.fingerprints()?);
        let (fingerprint, touch) = match self.slot {
            Slot::Signature => (fingerprints.signature(), data.uif_pso_cds()?),
            Slot::Authentication => (fingerprints.authentication(), data.uif_pso_aut()?),
        };
        let [major, minor] = identifier.version().to_be_bytes();
        Ok(Status {
            algorithm: data.algorithm_attributes(self.key_type())?.to_string(),
            has_key: fingerprint.is_some() || self.material().err() != Some(Error::NoKey),
            fingerprint: fingerprint.map(|fingerprint| fingerprint.to_hex().to_uppercase()),
            counter: self.card.security_support_template()?.signature_count(),
            pin_tries: pins.err_count_pw1(),
            admin_pin_tries: pins.err_count_pw3(),
            pin_for_each_signature: pins.pw1_cds_valid_once(),
            touch_required: touch.is_some_and(|flag| flag.touch_policy().touch_required()),
            manufacturer: format!("{:04X} ({})", identifier.manufacturer(), identifier.manufacturer_name()),
            specification: format!("{major}.{minor}"),
            kdf: kdf::form(&mut self.card)?,
        })
    }

    /// Whether none of the card's three slots holds a key.
    pub fn is_blank(&mut self) -> Result<bool, Error> {
        self.are_empty(&[KeyType::Signing, KeyType::Decryption, KeyType::Authentication])
    }

    /// Whether the card has a decryption or an authentication key.
    pub fn has_other_keys(&mut self) -> Result<bool, Error> {
        Ok(!self.are_empty(&[KeyType::Decryption, KeyType::Authentication])?)
    }

    fn are_empty(&mut self, slots: &[KeyType]) -> Result<bool, Error> {
        for &slot in slots {
            match self.card.public_key(slot) {
                Err(openpgp_card::Error::CardStatus(_)) => {}
                Err(error @ openpgp_card::Error::Smartcard(_)) => return Err(error.into()),
                _ => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Presents the admin PIN, which every change to the card needs. A wrong one spends a try.
    pub fn login_admin(&mut self, pin: &SecretString) -> Result<(), Error> {
        let pin = kdf::encode(&mut self.card, pin, Holder::Admin)?;
        self.card.verify_pw3(pin).map_err(pin_error)
    }

    /// Sets the PIN, whatever it is now, on the admin's authority.
    pub fn set_pin(&mut self, pin: &SecretString) -> Result<(), Error> {
        let pin = kdf::encode(&mut self.card, pin, Holder::User)?;
        Ok(self.card.reset_retry_counter_pw1(pin, None)?)
    }

    /// Changes the PIN. A wrong `old` one spends a try.
    pub fn change_pin(&mut self, old: &SecretString, new: &SecretString) -> Result<(), Error> {
        let old = kdf::encode(&mut self.card, old, Holder::User)?;
        let new = kdf::encode(&mut self.card, new, Holder::User)?;
        self.card.change_pw1(old, new).map_err(pin_error)
    }

    /// Sets whether the PIN is needed before each signature, which is slow and the default.
    #[expect(clippy::fn_params_excessive_bools, reason = "the signature is released")]
    pub fn set_pin_for_each_signature(&mut self, each: bool) -> Result<(), Error> {
        let mut pins = self.pins()?;
        // Gnuk turns this off when it is told to turn it on and has it on already.
        if pins.pw1_cds_valid_once() == each {
            return Ok(());
        }
        pins.set_pw1_cds_valid_once(each);
        let with_formats = false;
        Ok(self.card.set_pw_status_bytes(&pins, with_formats)?)
    }

    fn pins(&mut self) -> Result<PWStatusBytes, Error> {
        Ok(self.card.application_related_data()?.pw_status_bytes()?)
    }

    fn key_type(&self) -> KeyType {
        match self.slot {
            Slot::Signature => KeyType::Signing,
            Slot::Authentication => KeyType::Authentication,
        }
    }
}

impl Token for Card<'_> {
    fn material(&mut self) -> Result<Material, Error> {
        match self.card.public_key(self.key_type()) {
            Err(openpgp_card::Error::CardStatus(_)) => Err(Error::NoKey),
            other => material(other?),
        }
    }

    fn pin_tries(&mut self) -> Result<Option<u8>, Error> {
        Ok(Some(self.pins()?.err_count_pw1()))
    }

    fn login(&mut self, pin: &SecretString) -> Result<(), Error> {
        let encoded = kdf::encode(&mut self.card, pin, Holder::User)?;
        if self.slot == Slot::Authentication {
            return self.card.verify_pw1_user(encoded).map_err(pin_error);
        }
        self.card.verify_pw1_sign(copy(&encoded)).map_err(pin_error)?;
        self.pin = self.pins()?.pw1_cds_valid_once().then_some(KeptPin { encoded, is_spent: false });
        Ok(())
    }

    fn counter(&mut self) -> Result<Option<u32>, Error> {
        Ok(Some(self.card.security_support_template()?.signature_count()))
    }

    fn sign(&mut self, input: &[u8]) -> Result<Vec<u8>, Error> {
        if self.slot == Slot::Authentication {
            return Ok(self.card.internal_authenticate(input.to_vec())?);
        }
        if let Some(pin) = &mut self.pin
            && std::mem::replace(&mut pin.is_spent, true)
        {
            self.card.verify_pw1_sign(copy(&pin.encoded)).map_err(pin_error)?;
        }
        Ok(self.card.pso_compute_digital_signature(input.to_vec())?)
    }

    fn rated_signatures(&mut self) -> Result<Option<u64>, Error> {
        Ok(match self.make() {
            Make::Gnuk => Some(make::GNUK_SIGNATURES),
            Make::ZeitControl if self.pins()?.pw1_cds_valid_once() => Some(make::ZEITCONTROL_PIN_ENTRIES),
            _ => None,
        })
    }
}

fn copy(secret: &SecretBox<[u8]>) -> SecretBox<[u8]> {
    secret.expose_secret().to_vec().into()
}

fn material(public: PublicKeyMaterial) -> Result<Material, Error> {
    let point = match public {
        PublicKeyMaterial::R(rsa) => return Ok(Material::Rsa(MPI::new(rsa.n()), MPI::new(rsa.v()))),
        PublicKeyMaterial::E(point) => point,
    };
    let unsupported = || Error::Failed(format!("its key is {}, which is not supported", point.algo()));
    let AlgorithmAttributes::Ecc(attributes) = point.algo() else {
        return Err(unsupported());
    };
    let curve = match attributes.curve() {
        CardCurve::Ed25519 => return point.data().last_chunk().copied().map(Material::Ed25519).ok_or_else(unsupported),
        CardCurve::NistP256r1 => Curve::NistP256,
        CardCurve::NistP384r1 => Curve::NistP384,
        _ => return Err(unsupported()),
    };
    Ok(Material::Ecdsa(curve, MPI::new(point.data())))
}

/// Cards differ in how they say no, and any refusal may have cost a try.
fn pin_error(error: openpgp_card::Error) -> Error {
    match error {
        openpgp_card::Error::CardStatus(StatusBytes::AuthenticationMethodBlocked) => Error::Blocked,
        openpgp_card::Error::CardStatus(_) => Error::WrongPin,
        other => other.into(),
    }
}

impl From<openpgp_card::Error> for Error {
    fn from(error: openpgp_card::Error) -> Self {
        match error {
            openpgp_card::Error::Smartcard(error) => {
                Self::Absent(format!("the card was removed, or its reader or pcscd has gone ({error})"))
            }
            other => Self::Failed(other.to_string()),
        }
    }
}
