//! OpenPGP cards over PC/SC.
//!
//! A card is always held exclusively: in shared mode another process can sign without the PIN
//! once ours has presented it.

mod connection;

pub use connection::Connection;

use crate::{Algorithm, Error, Material, PublicKey, SecretString, Token};
use openpgp_card::ocard::algorithm::{AlgoSimple, AlgorithmAttributes, Curve as CardCurve};
use openpgp_card::ocard::crypto::PublicKeyMaterial;
use openpgp_card::ocard::data::Fingerprint;
use openpgp_card::ocard::{KeyType, StatusBytes};
use openpgp_card::state::Transaction;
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
    card: openpgp_card::Card<Transaction<'a>>,
    slot: Slot,
    /// Kept for a card that wants the PIN before each signature, with whether the last
    /// presentation is spent.
    pin: Option<(SecretString, bool)>,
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
}

impl Card<'_> {
    /// Reads the card's state afresh.
    pub fn status(&mut self) -> Result<Status, Error> {
        self.card.invalidate_cache()?;
        let (slot, pins) = (self.key_type(), self.card.pw_status_bytes()?);
        let fingerprint = self.card.fingerprint(slot)?.map(|fingerprint| fingerprint.to_hex().to_uppercase());
        Ok(Status {
            algorithm: self.card.algorithm_attributes(slot)?.to_string(),
            has_key: fingerprint.is_some() || self.material().err() != Some(Error::NoKey),
            fingerprint,
            counter: self.card.digital_signature_count()?,
            pin_tries: pins.err_count_pw1(),
            admin_pin_tries: pins.err_count_pw3(),
            pin_for_each_signature: pins.pw1_cds_valid_once(),
            touch_required: self
                .card
                .user_interaction_flag(slot)?
                .is_some_and(|flag| flag.touch_policy().touch_required()),
        })
    }

    /// Presents the admin PIN, which the methods below need. A wrong one spends a try.
    pub fn login_admin(&mut self, pin: &SecretString) -> Result<(), Error> {
        self.card.verify_admin_pin(pin.clone()).map_err(pin_error)
    }

    /// Generates a key on the card, **destroying** the one in the slot.
    pub fn generate(&mut self, algorithm: Algorithm) -> Result<Material, Error> {
        let (slot, simple) = (
            self.key_type(),
            match algorithm {
                Algorithm::Ed25519 => AlgoSimple::Curve25519,
                Algorithm::P256 => AlgoSimple::NIST256,
                Algorithm::P384 => AlgoSimple::NIST384,
                Algorithm::Rsa(2048) => AlgoSimple::RSA2k,
                Algorithm::Rsa(3072) => AlgoSimple::RSA3k,
                Algorithm::Rsa(4096) => AlgoSimple::RSA4k,
                Algorithm::Rsa(bits) => return Err(Error::Failed(format!("cards have no RSA keys of {bits} bits"))),
            },
        );
        self.card.as_admin_card(None)?.set_algorithm(slot, simple)?;
        // The fingerprint depends on the OpenPGP version: see `label`.
        let (public, _) = self.card.card().generate_key(|_, _, _| Ok(Fingerprint::from([0xff; 20])), slot)?;
        material(public)
    }

    /// Writes the key's creation time and the first 20 octets of its fingerprint to the card,
    /// for other tools to show.
    pub fn label(&mut self, key: &PublicKey) -> Result<(), Error> {
        let slot = self.key_type();
        let fingerprint = *key.fingerprint().as_bytes().first_chunk::<20>().ok_or(Error::NoKey)?;
        let created = key.creation_time().duration_since(std::time::UNIX_EPOCH).map_or(0, |time| time.as_secs() as u32);
        self.card.card().set_fingerprint(fingerprint.into(), slot)?;
        Ok(self.card.card().set_creation_time(created.into(), slot)?)
    }

    /// Sets whether the PIN is needed before each signature, which is slow and the default.
    #[expect(clippy::fn_params_excessive_bools, reason = "the signature is released")]
    pub fn set_pin_for_each_signature(&mut self, each: bool) -> Result<(), Error> {
        Ok(self.card.as_admin_card(None)?.set_user_pin_signing_validity(each)?)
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
        let slot = self.key_type();
        match self.card.card().public_key(slot) {
            Err(openpgp_card::Error::CardStatus(_)) => Err(Error::NoKey),
            other => material(other?),
        }
    }

    fn pin_tries(&mut self) -> Result<Option<u8>, Error> {
        // The cached count is stale after a wrong PIN.
        self.card.invalidate_cache()?;
        Ok(Some(self.card.pw_status_bytes()?.err_count_pw1()))
    }

    fn login(&mut self, pin: &SecretString) -> Result<(), Error> {
        if self.slot == Slot::Authentication {
            return self.card.verify_user_pin(pin.clone()).map_err(pin_error);
        }
        self.card.verify_user_signing_pin(pin.clone()).map_err(pin_error)?;
        self.pin = self.card.pw_status_bytes()?.pw1_cds_valid_once().then(|| (pin.clone(), false));
        Ok(())
    }

    fn counter(&mut self) -> Result<Option<u32>, Error> {
        Ok(Some(self.card.card().security_support_template()?.signature_count()))
    }

    fn sign(&mut self, input: &[u8]) -> Result<Vec<u8>, Error> {
        if self.slot == Slot::Authentication {
            return Ok(self.card.card().internal_authenticate(input.to_vec())?);
        }
        if let Some((pin, spent)) = &mut self.pin
            && std::mem::replace(spent, true)
        {
            self.card.verify_user_signing_pin(pin.clone()).map_err(pin_error)?;
        }
        Ok(self.card.card().pso_compute_digital_signature(input.to_vec())?)
    }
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
