//! Keys in a PKCS#11 token.

mod module;

use crate::{Algorithm, Error, Material, SecretString, Token};
use cryptoki::error::{Error as Pkcs11Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::eddsa::{EddsaParams, EddsaSignatureScheme};
use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle};
use cryptoki::session::UserType;
use module::Module;
use sequoia_openpgp::crypto::mpi::MPI;
use sequoia_openpgp::types::Curve;
use std::path::Path;

const ED25519: &[u8] = &[0x06, 0x03, 0x2b, 0x65, 0x70];
const P256: &[u8] = &[0x06, 0x08, 0x2a, 0x86, 0x48, 0xce, 0x3d, 0x03, 0x01, 0x07];
const P384: &[u8] = &[0x06, 0x05, 0x2b, 0x81, 0x04, 0x00, 0x22];

/// One session with a token, for the key with one `CKA_ID`. Each thread opens its own.
pub struct Session {
    session: cryptoki::session::Session,
    slot: cryptoki::slot::Slot,
    id: Vec<u8>,
    private: Option<(ObjectHandle, KeyType)>,
    // Last, so that the session closes before the module can be finalised.
    module: Module,
}

impl Session {
    /// Opens the token labelled `token` through the library at `module`.
    pub fn open(module: &Path, token: &str, id: &[u8]) -> Result<Self, Error> {
        let module = Module::load(module)?;
        let library = &module.library;
        let mut slots = library.get_slots_with_initialized_token()?.into_iter();
        let slot = slots.find(|&slot| library.get_token_info(slot).is_ok_and(|info| info.label() == token));
        let slot = slot.ok_or_else(|| Error::Absent(format!("the PKCS#11 token {token:?} is not present")))?;
        Ok(Self { session: library.open_rw_session(slot)?, slot, id: id.to_vec(), private: None, module })
    }

    /// Generates the key on the token, sensitive and not extractable. Log in first.
    pub fn generate(&mut self, algorithm: Algorithm, label: &str) -> Result<Material, Error> {
        let curve = |oid: &[u8]| vec![Attribute::EcParams(oid.to_vec())];
        let (mechanism, mut public) = match algorithm {
            Algorithm::Ed25519 => (Mechanism::EccEdwardsKeyPairGen, curve(ED25519)),
            Algorithm::P256 => (Mechanism::EccKeyPairGen, curve(P256)),
            Algorithm::P384 => (Mechanism::EccKeyPairGen, curve(P384)),
            Algorithm::Rsa(bits) => {
                let bits = std::ffi::c_ulong::from(bits).into();
                (
                    Mechanism::RsaPkcsKeyPairGen,
                    vec![Attribute::ModulusBits(bits), Attribute::PublicExponent(vec![1, 0, 1])],
                )
            }
        };
        let both = [Attribute::Token(true), Attribute::Id(self.id.clone()), Attribute::Label(label.into())];
        public.extend(both.iter().cloned().chain([Attribute::Private(false), Attribute::Verify(true)]));
        let secret = [Attribute::Private(true), Attribute::Sensitive(true), Attribute::Extractable(false)];
        let only_signs =
            [Attribute::Sign(true), Attribute::Decrypt(false), Attribute::Unwrap(false), Attribute::Derive(false)];
        self.session.generate_key_pair(&mechanism, &public, &[&both[..], &secret, &only_signs].concat())?;
        self.material()
    }

    /// Destroys the key. Log in first.
    pub fn destroy(&mut self) -> Result<(), Error> {
        self.private = None;
        for class in [ObjectClass::PRIVATE_KEY, ObjectClass::PUBLIC_KEY] {
            self.session.destroy_object(self.find(class)?.0)?;
        }
        Ok(())
    }

    fn find(&self, class: ObjectClass) -> Result<(ObjectHandle, KeyType), Error> {
        let found = self.session.find_objects(&[Attribute::Class(class), Attribute::Id(self.id.clone())])?;
        let handle = *found.first().ok_or(Error::NoKey)?;
        match self.session.get_attributes(handle, &[AttributeType::KeyType])?[..] {
            [Attribute::KeyType(kind)] => Ok((handle, kind)),
            _ => Err(Error::NoKey),
        }
    }
}

impl Token for Session {
    fn material(&mut self) -> Result<Material, Error> {
        let (handle, kind) = self.find(ObjectClass::PUBLIC_KEY)?;
        let wanted = match kind {
            KeyType::RSA => [AttributeType::Modulus, AttributeType::PublicExponent],
            _ => [AttributeType::EcParams, AttributeType::EcPoint],
        };
        // A point may come wrapped in an OCTET STRING, so it is taken from the end.
        let ecdsa = |curve, point: &[u8], length| {
            Some(Material::Ecdsa(curve, MPI::new(&point[point.len().checked_sub(length)?..])))
        };
        let material = match &self.session.get_attributes(handle, &wanted)?[..] {
            [Attribute::Modulus(n), Attribute::PublicExponent(e)] => Some(Material::Rsa(MPI::new(n), MPI::new(e))),
            [Attribute::EcParams(curve), Attribute::EcPoint(point)] => match &curve[..] {
                P256 => ecdsa(Curve::NistP256, point, 65),
                P384 => ecdsa(Curve::NistP384, point, 97),
                ED25519 | b"\x13\x0cedwards25519" => point.last_chunk().copied().map(Material::Ed25519),
                _ => None,
            },
            _ => None,
        };
        material.ok_or_else(|| Error::Failed("its key is of a kind that is not supported".into()))
    }

    fn pin_tries(&mut self) -> Result<Option<u8>, Error> {
        let info = self.module.library.get_token_info(self.slot)?;
        Ok(if info.user_pin_locked() { Some(0) } else { info.user_pin_final_try().then_some(1) })
    }

    fn login(&mut self, pin: &SecretString) -> Result<(), Error> {
        match self.session.login(UserType::User, Some(pin)) {
            // A login holds for all of a process's sessions.
            Ok(()) | Err(Pkcs11Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(()),
            Err(Pkcs11Error::Pkcs11(RvError::PinIncorrect | RvError::PinInvalid | RvError::PinLenRange, _)) => {
                Err(Error::WrongPin)
            }
            Err(Pkcs11Error::Pkcs11(RvError::PinLocked, _)) => Err(Error::Blocked),
            Err(error) => Err(error.into()),
        }
    }

    fn counter(&mut self) -> Result<Option<u32>, Error> {
        self.find(ObjectClass::PRIVATE_KEY).map(|_| None)
    }

    fn sign(&mut self, input: &[u8]) -> Result<Vec<u8>, Error> {
        let (handle, kind) = match self.private {
            Some(known) => known,
            None => *self.private.insert(self.find(ObjectClass::PRIVATE_KEY)?),
        };
        let mechanism = match kind {
            KeyType::RSA => Mechanism::RsaPkcs,
            KeyType::EC => Mechanism::Ecdsa,
            _ => Mechanism::Eddsa(EddsaParams::new(EddsaSignatureScheme::Pure)),
        };
        Ok(self.session.sign(&mechanism, handle, input)?)
    }
}

impl From<Pkcs11Error> for Error {
    fn from(error: Pkcs11Error) -> Self {
        match error {
            Pkcs11Error::Pkcs11(code, function) => Self::Failed(format!("PKCS#11 error {code:?} in {function:?}")),
            other => Self::Failed(other.to_string()),
        }
    }
}
