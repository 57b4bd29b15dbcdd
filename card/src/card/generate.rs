//! A slot's algorithm, and making a key in it.

use super::{Card, Make, make, material};
use crate::{Algorithm, Error, Material, PublicKey};
use openpgp_card::ocard::algorithm::{AlgoSimple, AlgorithmAttributes, Curve};
use openpgp_card::ocard::crypto::{EccType, PublicKeyMaterial};
use openpgp_card::ocard::data::Fingerprint;

/// The fingerprint field of a key that was generated here and has no [`Card::label`] yet.
pub const UNLABELLED: &str = "FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF";

/// The algorithms in which a slot can generate a key.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Offer {
    /// Best first.
    pub algorithms: Vec<Algorithm>,
    /// The card does not list them, so these are the usual ones of its kind, and the slot's own.
    pub is_guess: bool,
}

/// A slot's algorithm as the card writes it, for [`Card::restore_algorithm`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SlotAlgorithm(AlgorithmAttributes);

impl SlotAlgorithm {
    /// None for one that is not supported.
    pub fn known(&self) -> Option<Algorithm> {
        known(&self.0)
    }
}

impl Card<'_> {
    /// The algorithms in which the slot can generate a key.
    pub fn offer(&mut self) -> Result<Offer, Error> {
        let (slot, identifier) = (self.key_type(), self.card.application_identifier()?);
        let mut found = Vec::from_iter(self.slot_algorithm()?.known());
        let mut is_guess = false;
        if self.card.extended_capabilities()?.algo_attrs_changeable() {
            match self.card.algorithm_information() {
                Ok(Some(list)) => found.extend(list.for_keytype(slot).into_iter().filter_map(known)),
                Err(error @ openpgp_card::Error::Smartcard(_)) => return Err(error.into()),
                _ => {
                    found.extend(make::usual_algorithms(&identifier));
                    is_guess = true;
                }
            }
        }
        if self.make() == Make::Gnuk {
            // It lists this for keys that are imported, and has too little memory to generate one.
            found.retain(|algorithm| *algorithm != Algorithm::Rsa(4096));
        }
        Ok(Offer { algorithms: Algorithm::ALL.iter().copied().filter(|one| found.contains(one)).collect(), is_guess })
    }

    /// The algorithm that the slot is set to.
    pub fn slot_algorithm(&mut self) -> Result<SlotAlgorithm, Error> {
        Ok(SlotAlgorithm(self.card.application_related_data()?.algorithm_attributes(self.key_type())?))
    }

    /// Sets the slot's algorithm back. If that changes it, most cards **destroy** the slot's key.
    pub fn restore_algorithm(&mut self, earlier: &SlotAlgorithm) -> Result<(), Error> {
        if self.slot_algorithm()? != *earlier {
            self.card.set_algorithm_attributes(self.key_type(), &earlier.0)?;
        }
        Ok(())
    }

    /// Generates a key on the card, **destroying** the one in the slot. If the card makes none, the
    /// slot gets its algorithm back, but may have lost its key. A [`Make::Gnuk`] has the factory's
    /// PIN afterwards.
    pub fn generate(&mut self, algorithm: Algorithm) -> Result<Material, Error> {
        let earlier = self.slot_algorithm()?;
        if earlier.known() != Some(algorithm) {
            self.set_algorithm(algorithm)?;
        }
        let outcome = self.generate_in_slot();
        if outcome.is_err() {
            // The first fault is the one to tell.
            let _ = self.restore_algorithm(&earlier);
        }
        material(outcome?)
    }

    /// **Destroys** the slot's key. A card cannot delete one, so another that nobody knows of is
    /// generated over it, in the slot's own algorithm. A [`Make::Gnuk`] has the factory's PIN afterwards.
    pub fn overwrite(&mut self) -> Result<(), Error> {
        let before = self.public_octets()?;
        let outcome = self.generate_in_slot();
        // Only the key itself tells: a card can fail after it has made the new one.
        if self.public_octets()? != before {
            return Ok(());
        }
        outcome?;
        Err(Error::Failed("the card still has the key after generating another".into()))
    }

    /// Writes the key's creation time and the first 20 octets of its fingerprint to the card,
    /// for other tools to show.
    pub fn label(&mut self, key: &PublicKey) -> Result<(), Error> {
        let slot = self.key_type();
        let fingerprint = *key.fingerprint().as_bytes().first_chunk::<20>().ok_or(Error::NoKey)?;
        let created = key.creation_time().duration_since(std::time::UNIX_EPOCH).map_or(0, |time| time.as_secs() as u32);
        self.card.set_fingerprint(fingerprint.into(), slot)?;
        Ok(self.card.set_creation_time(created.into(), slot)?)
    }

    /// Writes the fingerprint field of a key that is no OpenPGP key, so that programs can tell.
    pub fn mark(&mut self, mark: [u8; 20]) -> Result<(), Error> {
        let slot = self.key_type();
        Ok(self.card.set_fingerprint(mark.into(), slot)?)
    }

    fn set_algorithm(&mut self, algorithm: Algorithm) -> Result<(), Error> {
        let simple = match algorithm {
            Algorithm::Ed25519 => AlgoSimple::Curve25519,
            Algorithm::P256 => AlgoSimple::NIST256,
            Algorithm::P384 => AlgoSimple::NIST384,
            Algorithm::Rsa(2048) => AlgoSimple::RSA2k,
            Algorithm::Rsa(3072) => AlgoSimple::RSA3k,
            Algorithm::Rsa(4096) => AlgoSimple::RSA4k,
            Algorithm::Rsa(bits) => return Err(Error::Failed(format!("cards have no RSA keys of {bits} bits"))),
        };
        let slot = self.key_type();
        let attributes = simple.matching_algorithm_attributes(&mut self.card, slot)?;
        self.card.set_algorithm_attributes(slot, &attributes)?;
        if self.slot_algorithm()?.known() != Some(algorithm) {
            return Err(Error::Failed(format!("the card does not change to {algorithm}")));
        }
        Ok(())
    }

    fn generate_in_slot(&mut self) -> Result<PublicKeyMaterial, Error> {
        // The fingerprint depends on the OpenPGP version: see `label`.
        let (public, _) = self.card.generate_key(|_, _, _| Ok(Fingerprint::from([0xff; 20])), self.key_type())?;
        Ok(public)
    }

    /// The modulus or the point, also of a key that is not supported.
    fn public_octets(&mut self) -> Result<Vec<u8>, Error> {
        Ok(match self.card.public_key(self.key_type())? {
            PublicKeyMaterial::R(rsa) => rsa.n().to_vec(),
            PublicKeyMaterial::E(point) => point.data().to_vec(),
        })
    }
}

fn known(attributes: &AlgorithmAttributes) -> Option<Algorithm> {
    match attributes {
        AlgorithmAttributes::Rsa(rsa) => Some(Algorithm::Rsa(rsa.len_n())),
        AlgorithmAttributes::Ecc(ecc) if ecc.ecc_type() != EccType::ECDH => match ecc.curve() {
            Curve::Ed25519 => Some(Algorithm::Ed25519),
            Curve::NistP256r1 => Some(Algorithm::P256),
            Curve::NistP384r1 => Some(Algorithm::P384),
            _ => None,
        },
        _ => None,
    }
}
