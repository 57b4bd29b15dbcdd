//! Finding, reading and destroying a key's objects.

use super::{Session, encoding};
use crate::{Error, Material};
use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle};
use sequoia_openpgp::crypto::mpi::MPI;

/// What a token says of a private key.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeyFacts {
    /// Its `CKA_ID`, which may be empty.
    pub id: Vec<u8>,
    /// Its `CKA_LABEL`, which may be empty.
    pub label: Vec<u8>,
    /// Whether it wants the PIN before each signature (`CKA_ALWAYS_AUTHENTICATE`).
    pub pin_for_each_signature: bool,
}

impl Session {
    /// Fails unless exactly one private key is at the address, and it is sensitive and not
    /// extractable. Log in first.
    pub fn inspect(&mut self) -> Result<KeyFacts, Error> {
        let handle = self.only_private_key()?.ok_or(Error::NoKey)?;
        self.ensure_protected(handle)?;
        let id = match self.attribute(handle, AttributeType::Id)? {
            Some(Attribute::Id(id)) => id,
            _ => Vec::new(),
        };
        let label = match self.attribute(handle, AttributeType::Label)? {
            Some(Attribute::Label(label)) => label,
            _ => Vec::new(),
        };
        Ok(KeyFacts { id, label, pin_for_each_signature: self.always_authenticates(handle) })
    }

    /// Whether a private key is at the address. Log in first.
    pub fn has_private_key(&self) -> Result<bool, Error> {
        Ok(self.only_private_key()?.is_some())
    }

    /// Destroys the key's private half alone, and says whether there was one. Log in first.
    pub fn destroy_private(&mut self) -> Result<bool, Error> {
        self.private = None;
        let Some(private) = self.only_private_key()? else { return Ok(false) };
        self.session.destroy_object(private)?;
        if self.has_private_key()? {
            return Err(Error::Failed("the token still has the key after destroying it".into()));
        }
        Ok(true)
    }

    /// Destroys the key. Log in first.
    pub fn destroy(&mut self) -> Result<(), Error> {
        let had_private = self.destroy_private()?;
        // Some tokens have removed the public object with the private one.
        match self.find(ObjectClass::PUBLIC_KEY)?[..] {
            [] if !had_private => Err(Error::NoKey),
            [public] => Ok(self.session.destroy_object(public)?),
            _ => Ok(()),
        }
    }

    pub(super) fn find(&self, class: ObjectClass) -> Result<Vec<ObjectHandle>, Error> {
        let mut wanted = vec![Attribute::Class(class)];
        if let Some(id) = &self.address.id {
            wanted.push(Attribute::Id(id.clone()));
        }
        if let Some(label) = &self.address.label {
            wanted.push(Attribute::Label(label.clone().into_bytes()));
        }
        // The class alone would match anyone's key.
        if wanted.len() == 1 {
            return Ok(Vec::new());
        }
        Ok(self.session.find_objects(&wanted)?)
    }

    /// The object that shows the key's public half.
    pub(super) fn find_public(&self) -> Result<ObjectHandle, Error> {
        if let Some(public) = self.find(ObjectClass::PUBLIC_KEY)?.first() {
            return Ok(*public);
        }
        // Some tools give each half a label of its own.
        if let (Some(id), Some(_)) = (&self.address.id, &self.address.label) {
            let by_id = [Attribute::Class(ObjectClass::PUBLIC_KEY), Attribute::Id(id.clone())];
            if let [only] = self.session.find_objects(&by_id)?[..] {
                return Ok(only);
            }
        }
        // A key that was made elsewhere may have no public object.
        self.find(ObjectClass::PRIVATE_KEY)?.first().copied().ok_or(Error::NoKey)
    }

    /// Attributes are asked for singly, since some tokens fail a whole request for one that they lack.
    pub(super) fn attribute(&self, handle: ObjectHandle, kind: AttributeType) -> Result<Option<Attribute>, Error> {
        Ok(self.session.get_attributes(handle, &[kind])?.pop())
    }

    pub(super) fn key_type(&self, handle: ObjectHandle) -> Result<KeyType, Error> {
        match self.attribute(handle, AttributeType::KeyType)? {
            Some(Attribute::KeyType(kind)) => Ok(kind),
            _ => Err(Error::NoKey),
        }
    }

    pub(super) fn always_authenticates(&self, private: ObjectHandle) -> bool {
        let answer = self.attribute(private, AttributeType::AlwaysAuthenticate);
        matches!(answer, Ok(Some(Attribute::AlwaysAuthenticate(true))))
    }

    pub(super) fn material_of(&self, handle: ObjectHandle) -> Result<Material, Error> {
        let wanted = match self.key_type(handle)? {
            KeyType::RSA => [AttributeType::Modulus, AttributeType::PublicExponent],
            _ => [AttributeType::EcParams, AttributeType::EcPoint],
        };
        match (self.attribute(handle, wanted[0])?, self.attribute(handle, wanted[1])?) {
            (Some(Attribute::Modulus(n)), Some(Attribute::PublicExponent(e))) => {
                Ok(Material::Rsa(MPI::new(&n), MPI::new(&e)))
            }
            (Some(Attribute::EcParams(curve)), Some(Attribute::EcPoint(point))) => encoding::material(&curve, &point)
                .ok_or_else(|| {
                    let size = point.len();
                    Error::Failed(format!(
                        "its key is not Ed25519, P-256, P-384 or RSA, or its point is compressed: the curve is {curve:02x?}, and the point has {size} octets"
                    ))
                }),
            _ => Err(Error::Failed("it does not show the key's public half: that needs the key's ID or label".into())),
        }
    }

    /// A token may ignore what a template asks for. One that does not answer has promised nothing.
    pub(super) fn ensure_protected(&self, private: ObjectHandle) -> Result<(), Error> {
        if self.attribute(private, AttributeType::Sensitive)? != Some(Attribute::Sensitive(true)) {
            return Err(Error::Unprotected("CKA_SENSITIVE is not true"));
        }
        if self.attribute(private, AttributeType::Extractable)? != Some(Attribute::Extractable(false)) {
            return Err(Error::Unprotected("CKA_EXTRACTABLE is not false"));
        }
        Ok(())
    }

    fn only_private_key(&self) -> Result<Option<ObjectHandle>, Error> {
        match self.find(ObjectClass::PRIVATE_KEY)?[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => Err(Error::Failed("several of its private keys fit: name both the key's ID and its label".into())),
        }
    }
}
