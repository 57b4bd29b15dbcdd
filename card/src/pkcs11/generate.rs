//! Generating a key. No one template suits all tokens, so several are tried in order.

use super::Session;
use super::encoding::{CURVE_NAMES, CurveName};
use crate::{Algorithm, Error, Material};
use cryptoki::mechanism::{Mechanism, MechanismType};
use cryptoki::object::{Attribute, ObjectHandle};

/// What a template says beyond that which every token needs.
struct Template {
    curve: Option<&'static CurveName>,
    /// The public key's `CKA_PRIVATE`. CloudHSM demands true, and nShield false.
    public_is_private: Option<bool>,
    /// Whether the private key's other uses are turned off.
    only_signs: bool,
}

impl Session {
    /// The algorithms that the token can both generate and sign with, best first.
    pub fn algorithms(&mut self) -> Result<Vec<Algorithm>, Error> {
        let library = &self.module.library;
        let mechanisms = library.get_mechanism_list(self.slot)?;
        let is_offered = |algorithm: &Algorithm| {
            let (generates, signs, bits) = match *algorithm {
                Algorithm::Ed25519 => (MechanismType::ECC_EDWARDS_KEY_PAIR_GEN, MechanismType::EDDSA, None),
                Algorithm::P256 => (MechanismType::ECC_KEY_PAIR_GEN, MechanismType::ECDSA, Some(256)),
                Algorithm::P384 => (MechanismType::ECC_KEY_PAIR_GEN, MechanismType::ECDSA, Some(384)),
                Algorithm::Rsa(bits) => (MechanismType::RSA_PKCS_KEY_PAIR_GEN, MechanismType::RSA_PKCS, Some(bits)),
            };
            if !mechanisms.contains(&generates) || !mechanisms.contains(&signs) {
                return false;
            }
            // Sizes are meant to be in bits. Less than this is octets, or nothing.
            let least_in_bits = if let Algorithm::Rsa(_) = algorithm { 1024 } else { 160 };
            match (bits, library.get_mechanism_info(self.slot, generates)) {
                (Some(bits), Ok(info)) if info.max_key_size() >= least_in_bits => {
                    (info.min_key_size()..=info.max_key_size()).contains(&bits.into())
                }
                _ => true,
            }
        };
        Ok(Algorithm::ALL.iter().copied().filter(is_offered).collect())
    }

    /// Generates the key on the token, and checks that it is sensitive, is not extractable, and
    /// signs. A key that fails that is destroyed. Log in first.
    pub fn generate(&mut self, algorithm: Algorithm, label: &str) -> Result<Material, Error> {
        let mut refusals = Vec::new();
        // tpm2-pkcs11 signs with RSA by decrypting, and cannot destroy a key with which that has failed.
        let must_decrypt = matches!(algorithm, Algorithm::Rsa(_)) && self.description.library.starts_with("TPM2.0");
        for template in templates(algorithm) {
            if template.only_signs && must_decrypt {
                continue;
            }
            match self.try_template(algorithm, label, &template) {
                Ok(material) => {
                    self.template = Some(template.to_string());
                    return Ok(material);
                }
                Err(Error::Failed(refusal)) if refusals.contains(&refusal) => {}
                Err(Error::Failed(refusal)) => refusals.push(refusal),
                Err(other) => return Err(other),
            }
        }
        Err(Error::Failed(format!("no template gives a working {algorithm} key: {}", refusals.join("; "))))
    }

    /// In words, the template with which [`Self::generate`] succeeded.
    pub fn template(&self) -> Option<&str> {
        self.template.as_deref()
    }

    fn try_template(&mut self, algorithm: Algorithm, label: &str, template: &Template) -> Result<Material, Error> {
        let mut both = vec![Attribute::Token(true), Attribute::Label(label.into())];
        if let Some(id) = &self.address.id {
            both.push(Attribute::Id(id.clone()));
        }
        let mechanism = match algorithm {
            Algorithm::Ed25519 => Mechanism::EccEdwardsKeyPairGen,
            Algorithm::P256 | Algorithm::P384 => Mechanism::EccKeyPairGen,
            Algorithm::Rsa(_) => Mechanism::RsaPkcsKeyPairGen,
        };
        let public = [both.clone(), template.public(algorithm)].concat();
        let private = [both, template.private()].concat();
        let (public, private) = self.session.generate_key_pair(&mechanism, &public, &private)?;
        let outcome = self.try_key(public, private);
        if outcome.is_err() {
            self.private = None;
            // Another key under the same ID must not follow one that is still there.
            if let Err(error) = self.session.destroy_object(private) {
                let error = Error::from(error);
                return Err(Error::Absent(format!("the new key {label:?} is unfit, and cannot be destroyed: {error}")));
            }
            let _ = self.session.destroy_object(public);
        }
        outcome
    }

    fn try_key(&mut self, public: ObjectHandle, private: ObjectHandle) -> Result<Material, Error> {
        self.ensure_protected(private)?;
        let material = self.material_of(public)?;
        self.use_key(private)?;
        crate::try_signing(self, &material)?;
        Ok(material)
    }
}

/// The smallest come first, except that a key which can only sign is preferred.
fn templates(algorithm: Algorithm) -> Vec<Template> {
    let mut curves: Vec<_> = CURVE_NAMES.iter().filter(|name| name.algorithm == algorithm).map(Some).collect();
    if curves.is_empty() {
        curves.push(None);
    }
    let mut all = Vec::new();
    for only_signs in [true, false] {
        for public_is_private in [None, Some(false), Some(true)] {
            for &curve in &curves {
                all.push(Template { curve, public_is_private, only_signs });
            }
        }
    }
    all
}

impl Template {
    fn public(&self, algorithm: Algorithm) -> Vec<Attribute> {
        let mut attributes = Vec::new();
        if let Some(curve) = self.curve {
            attributes.push(Attribute::EcParams(curve.der.into()));
        }
        if let Algorithm::Rsa(bits) = algorithm {
            attributes.push(Attribute::ModulusBits(std::ffi::c_ulong::from(bits).into()));
            attributes.push(Attribute::PublicExponent(vec![1, 0, 1]));
        }
        if let Some(private) = self.public_is_private {
            attributes.extend([Attribute::Private(private), Attribute::Verify(true)]);
        }
        attributes
    }

    fn private(&self) -> Vec<Attribute> {
        let mut attributes = vec![
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            Attribute::Sign(true),
        ];
        if self.only_signs {
            attributes.extend([Attribute::Decrypt(false), Attribute::Unwrap(false), Attribute::Derive(false)]);
        }
        attributes
    }
}

impl std::fmt::Display for Template {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(if self.only_signs { "other uses off" } else { "other uses as the token likes" })?;
        if let Some(private) = self.public_is_private {
            write!(f, ", public key with CKA_PRIVATE {private}")?;
        }
        if let Some(curve) = self.curve {
            write!(f, ", curve {}", curve.text)?;
        }
        Ok(())
    }
}
