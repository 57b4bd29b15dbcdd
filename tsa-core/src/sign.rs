//! Making signatures.
//!
//! A subject is hashed first and dated afterwards, so that the time can be read after its last
//! byte: [`begin`], write the subject, then [`Draft::sign_hashed`].

use crate::codes::{Type, subpacket};
use crate::hash::{Hasher, Recipe};
use crate::provisional::ADDITIONAL_DATA_SALT;
use crate::public_key::PublicKey;
use crate::signature::{CRITICAL, Signature, push_area, push_subpacket};
use sequoia_openpgp::crypto::{self, Signer, mpi};
use sequoia_openpgp::serialize::Marshal;
use sequoia_openpgp::types::{Curve, HashAlgorithm};
use sequoia_openpgp::{Error, Result};

/// The hash for a key's signatures: SHA-256, unless its curve needs more.
pub fn hash_for(key: &PublicKey) -> HashAlgorithm {
    match key.mpis() {
        mpi::PublicKey::ECDSA { curve: Curve::NistP384 | Curve::BrainpoolP384, .. } => HashAlgorithm::SHA384,
        mpi::PublicKey::ECDSA { curve: Curve::NistP521 | Curve::BrainpoolP512, .. } | mpi::PublicKey::Ed448 { .. } => {
            HashAlgorithm::SHA512
        }
        _ => HashAlgorithm::SHA256,
    }
}

/// Starts hashing the subject of a new signature. For type 0x48 see the module `additional`.
pub fn begin(key: &PublicKey, typ: Type) -> Result<Hasher> {
    Ok(Hasher::new(recipe(key, hash_for(key), typ)?)?)
}

pub(crate) fn recipe(key: &PublicKey, hash: HashAlgorithm, typ: Type) -> Result<Recipe> {
    let mut salt = Vec::new();
    if key.version() == 6 {
        salt.resize(hash.salt_size()?, 0);
        crypto::random(&mut salt)?;
        if typ == Type::ADDITIONAL_DATA {
            salt[..ADDITIONAL_DATA_SALT.len()].copy_from_slice(ADDITIONAL_DATA_SALT);
        }
    }
    Ok(Recipe { salt, text: typ == Type::TEXT, ..Recipe::plain(hash.into()) })
}

/// A signature that is yet to be made. Its time and its issuer are always hashed, and its
/// unhashed area is empty.
#[derive(Clone, Debug)]
pub struct Draft {
    typ: Type,
    time: u64,
    subpackets: Vec<u8>,
}

impl Draft {
    /// A signature of this type, made at this time.
    pub fn new(typ: Type, time: u64) -> Self {
        Self { typ, time, subpackets: Vec::new() }
    }

    /// Adds a hashed subpacket.
    pub fn subpacket(mut self, tag: u8, body: &[u8]) -> Self {
        push_subpacket(&mut self.subpackets, tag, body);
        self
    }

    /// Adds a hashed subpacket that verifiers must understand.
    pub fn critical(self, tag: u8, body: &[u8]) -> Self {
        self.subpacket(tag | CRITICAL, body)
    }

    /// Adds a hashed, human-readable notation.
    pub fn notation(self, name: &str, value: &str) -> Self {
        self.subpacket(subpacket::NOTATION, &notation_body(name, value))
    }

    /// Signs a subject that is in memory.
    pub fn sign(&self, signer: &mut dyn Signer, subject: &[u8]) -> Result<Signature> {
        let hasher = begin(signer.public(), self.typ)?.chain(subject);
        self.sign_hashed(signer, hasher)
    }

    /// Signs the subject that went into `hasher`.
    pub fn sign_hashed(&self, signer: &mut dyn Signer, hasher: Hasher) -> Result<Signature> {
        let key = signer.public();
        let (version, fingerprint) = (key.version(), key.fingerprint());
        let (hash, salt) = (hasher.algorithm(), hasher.recipe().salt.clone());
        if (version == 6) == salt.is_empty() {
            return Err(Error::InvalidArgument("the hasher was begun for a key of another version".into()).into());
        }

        let mut area = Vec::with_capacity(64 + self.subpackets.len());
        push_subpacket(&mut area, subpacket::CREATION_TIME | CRITICAL, &u32::try_from(self.time)?.to_be_bytes());
        push_subpacket(&mut area, subpacket::ISSUER_FINGERPRINT, &[&[version], fingerprint.as_bytes()].concat());
        if version == 4 {
            push_subpacket(&mut area, subpacket::ISSUER_KEY_ID, key.keyid().as_bytes());
        }
        area.extend_from_slice(&self.subpackets);
        if area.len() > usize::from(u16::MAX) {
            return Err(Error::InvalidArgument("the subpackets are longer than 65,535 octets".into()).into());
        }

        let mut body = Vec::with_capacity(area.len() + 128);
        body.extend([version, self.typ.0, key.pk_algo().into(), hash.into()]);
        push_area(&mut body, version, &area);
        let digest = hasher.signed_digest(version, &body)?;
        push_area(&mut body, version, &[]);
        body.extend_from_slice(&digest[..2]);
        if version == 6 {
            body.push(salt.len() as u8);
            body.extend(salt);
        }
        signer.sign(hash, &digest)?.serialize(&mut body)?;
        Ok(Signature::from_body(body)?)
    }
}

pub(crate) fn notation_body(name: &str, value: &str) -> Vec<u8> {
    let (name_length, value_length) = ((name.len() as u16).to_be_bytes(), (value.len() as u16).to_be_bytes());
    [&[0x80, 0, 0, 0][..], &name_length, &value_length, name.as_bytes(), value.as_bytes()].concat()
}
