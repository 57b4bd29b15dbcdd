//! Telling from a card whether an interrupted command has already replaced its key.

use crate::provision::journal::CardNote;
use pgp_notary_card::card::{Card, Status, UNLABELLED};
use pgp_notary_card::{Error, Material, Token};
use tsa_core::digest::Digest;

/// What is in a card's signature slot.
pub struct Content {
    pub status: Status,
    /// None also for a key of a kind that is not supported.
    pub material: Option<Material>,
}

impl Content {
    pub fn read(card: &mut Card<'_>) -> Result<Self, Error> {
        let material = match card.material() {
            Err(gone @ Error::Absent(_)) => return Err(gone),
            other => other.ok(),
        };
        Ok(Self { status: card.status()?, material })
    }

    /// What to write down before generating a key. After an interruption, the key that counts as
    /// replaced is still the first one.
    pub fn note(&self, interrupted: Option<&CardNote>) -> CardNote {
        let (label, present) = (self.status.fingerprint.clone(), self.material.as_ref().map(digest));
        match interrupted {
            Some(note) => CardNote { label, made: present, ..note.clone() },
            None => CardNote { replaced: present, counter: self.status.counter, label, made: None },
        }
    }

    /// Whether the slot is as the command that wrote `note` left it, after the old key was gone.
    /// What it holds is then worth nothing. A key that someone else has labelled or used is not that.
    pub fn is_left_by(&self, note: &CardNote) -> bool {
        let present = self.material.as_ref().map(digest);
        if present == note.replaced {
            return false;
        }
        // One signature may be the key's consent to being bound. Adopting it takes two.
        if present.is_some() && self.status.counter > 1 {
            return false;
        }
        let label = self.status.fingerprint.as_deref();
        let is_unlabelled = label.is_none() || label == Some(UNLABELLED) || label == note.label.as_deref();
        is_unlabelled || (present.is_some() && present == note.made)
    }
}

pub fn digest(material: &Material) -> String {
    let numbers = match material {
        Material::Ed25519(point) => &point[..],
        Material::Ecdsa(_, number) | Material::Rsa(number, _) => number.value(),
        _ => &[],
    };
    Digest::of(numbers).to_string()
}
