//! The keys that sign a note's lines: a log's, and those of C2SP `tlog-cosignature`.

use super::note::{KeyId, is_name, key_id};
use super::{Line, LogKey, Note, malformed};
use crate::certificate::{PublicKey, degenerate};
use crate::failure::{Failure, Stage, require};
use base64::prelude::*;
use ml_dsa::MlDsa44;
use sequoia_openpgp::crypto::mpi;
use sequoia_openpgp::packet::key::Key6;
use sequoia_openpgp::types::HashAlgorithm;
use std::fmt;

/// C2SP tlog-cosignature, "Format".
const LATEST_TIME: u64 = i64::MAX as u64;

/// What a key signs, and how. C2SP signed-note, "Signature types".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyType {
    /// 0x01: Ed25519 over the note's text, with no time.
    Ed25519,
    /// 0x04: an Ed25519 cosignature.
    Ed25519Cosignature,
    /// 0x06: an ML-DSA-44 cosignature.
    MlDsa44Cosignature,
}

impl KeyType {
    const ALL: [Self; 3] = [Self::Ed25519, Self::Ed25519Cosignature, Self::MlDsa44Cosignature];

    /// The algorithm's usual name.
    pub fn algorithm(self) -> &'static str {
        match self {
            Self::Ed25519 | Self::Ed25519Cosignature => "Ed25519",
            Self::MlDsa44Cosignature => "ML-DSA-44",
        }
    }

    fn octet(self) -> u8 {
        match self {
            Self::Ed25519 => 0x01,
            Self::Ed25519Cosignature => 0x04,
            Self::MlDsa44Cosignature => 0x06,
        }
    }

    fn key_len(self) -> usize {
        match self {
            Self::Ed25519 | Self::Ed25519Cosignature => 32,
            Self::MlDsa44Cosignature => 1312,
        }
    }
}

/// The public key of a log or a witness, with its name. Its text is the signed-note `vkey`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifierKey {
    name: String,
    id: KeyId,
    typ: KeyType,
    public: Vec<u8>,
}

impl VerifierKey {
    /// Fails for a name that no key may have, and for a key under which anybody could sign.
    pub fn new(name: &str, typ: KeyType, public: &[u8]) -> Result<Self, Failure> {
        require!(is_name(name), Formal, "malformed", "a key needs a name, with no space or plus sign in it");
        require!(
            public.len() == typ.key_len(),
            Formal,
            "malformed",
            "the key is cut off or damaged: an {} key has {} octets, and this has {}",
            typ.algorithm(),
            typ.key_len(),
            public.len()
        );
        if typ == KeyType::MlDsa44Cosignature {
            require!(name.len() <= 255, Formal, "malformed", "an ML-DSA-44 key's name has at most 255 octets");
        } else if let Some(flaw) = degenerate::ed25519(public) {
            return Err(malformed(format!("the key is unfit: {flaw}")));
        }
        Ok(Self { name: name.into(), id: key_id(name, &[typ.octet()], public), typ, public: public.into() })
    }

    /// Parses a `vkey`.
    pub fn parse(text: &str) -> Result<Self, Failure> {
        let [name, id, encoded] = text.splitn(3, '+').collect::<Vec<_>>()[..] else {
            return Err(malformed("a verifier key is a name, an ID and a key in base64, with plus signs between"));
        };
        let octets = BASE64_STANDARD.decode(encoded).unwrap_or_default();
        let Some((&octet, public)) = octets.split_first() else {
            return Err(malformed("the key is cut off or damaged: its last part is not base64"));
        };
        let Some(typ) = KeyType::ALL.into_iter().find(|typ| typ.octet() == octet) else {
            let reason = format!("a key of type {octet:#04x} is unsupported: only Ed25519 and ML-DSA-44 are known");
            return Err(Stage::Formal.fail("unsupported", reason));
        };
        let key = Self::new(name, typ, public)?;
        let has_its_id = hex::encode(key.id).eq_ignore_ascii_case(id);
        require!(has_its_id, Formal, "malformed", "the key's ID does not fit its name and its key: one is mistyped");
        Ok(key)
    }

    /// The name in its lines.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its name and ID, as its `vkey` begins.
    pub fn label(&self) -> String {
        format!("{}+{}", self.name, hex::encode(self.id))
    }

    /// What it signs, and how.
    pub fn typ(&self) -> KeyType {
        self.typ
    }

    /// The key alone. Two keys that have the same are one, whatever their names and types.
    pub fn public(&self) -> &[u8] {
        &self.public
    }

    /// Whether the line claims to be by this key.
    pub fn is_named_by(&self, line: &Line) -> bool {
        line.id == self.id && line.name == self.name
    }

    /// What this key signs for a note at `time`, which a key of type 0x01 leaves out. None for an
    /// origin that is too long for ML-DSA-44.
    pub fn message(&self, note: &Note, time: u64) -> Option<Vec<u8>> {
        let checkpoint = note.checkpoint();
        Some(match self.typ {
            KeyType::Ed25519 => note.text().into(),
            // C2SP tlog-cosignature, "Ed25519 signed message".
            KeyType::Ed25519Cosignature => format!("cosignature/v1\ntime {time}\n{}", note.text()).into(),
            // C2SP tlog-cosignature, "ML-DSA-44 signed message". A checkpoint is the subtree from 0.
            KeyType::MlDsa44Cosignature => [
                &b"subtree/v1\n\0"[..],
                &with_length(&self.name)?,
                &time.to_be_bytes(),
                &with_length(&checkpoint.origin)?,
                &0u64.to_be_bytes(),
                &checkpoint.size.to_be_bytes(),
                &checkpoint.root,
            ]
            .concat(),
        })
    }

    /// The line for this key's signature over [`Self::message`].
    pub fn line(&self, time: u64, signature: &[u8]) -> Line {
        let signature =
            if self.typ == KeyType::Ed25519 { signature.into() } else { [&time.to_be_bytes(), signature].concat() };
        Line { name: self.name.clone(), id: self.id, signature }
    }

    /// The time that a line states, if it is this key's good line for the note. The time 0 states
    /// nothing, and is that of every line of type 0x01.
    pub fn verify(&self, note: &Note, line: &Line) -> Option<u64> {
        if !self.is_named_by(line) {
            return None;
        }
        let (time, signature) = if self.typ == KeyType::Ed25519 { (0, &line.signature[..]) } else { timed(line)? };
        let message = self.message(note, time)?;
        let is_good = match self.typ {
            KeyType::Ed25519 | KeyType::Ed25519Cosignature => verify_ed25519(&self.public, signature, &message).is_ok(),
            KeyType::MlDsa44Cosignature => verify_ml_dsa(&self.public, signature, &message),
        };
        if is_good && time <= LATEST_TIME { Some(time) } else { None }
    }

    /// Whether the note has a good line by this key.
    pub fn has_signed(&self, note: &Note) -> bool {
        note.lines().iter().any(|line| self.verify(note, line).is_some())
    }
}

impl From<&LogKey> for VerifierKey {
    fn from(key: &LogKey) -> Self {
        Self { name: key.origin().into(), id: key.id(), typ: KeyType::Ed25519, public: key.public.into() }
    }
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.label(), BASE64_STANDARD.encode([&[self.typ.octet()], &self.public[..]].concat()))
    }
}

/// The type and the time of a line that is as long as a cosignature. Only a key could tell more.
pub(crate) fn as_cosignature(line: &Line) -> Option<(KeyType, u64)> {
    match timed(line)? {
        (time, signature) if signature.len() == 64 => Some((KeyType::Ed25519Cosignature, time)),
        (time, signature) if signature.len() == 2420 => Some((KeyType::MlDsa44Cosignature, time)),
        _ => None,
    }
}

/// C2SP tlog-cosignature, "Format": a time, and then the signature.
fn timed(line: &Line) -> Option<(u64, &[u8])> {
    let (time, signature) = line.signature.split_first_chunk()?;
    Some((u64::from_be_bytes(*time), signature))
}

fn with_length(text: &str) -> Option<Vec<u8>> {
    Some([&[u8::try_from(text.len()).ok()?], text.as_bytes()].concat())
}

/// RFC 8032.
pub(super) fn verify_ed25519(public: &[u8], signature: &[u8], message: &[u8]) -> sequoia_openpgp::Result<()> {
    let key: PublicKey = Key6::import_public_ed25519(public, std::time::UNIX_EPOCH)?.into();
    let signature = mpi::Signature::Ed25519 { s: Box::new(signature.try_into()?) };
    // Ed25519 signs whatever it is given as the digest.
    key.verify(&signature, HashAlgorithm::SHA512, message)
}

/// FIPS 204, with an empty context. Sequoia has only the larger parameter sets.
fn verify_ml_dsa(public: &[u8], signature: &[u8], message: &[u8]) -> bool {
    let (Ok(public), Ok(signature)) = (public.try_into(), ml_dsa::Signature::<MlDsa44>::try_from(signature)) else {
        return false;
    };
    ml_dsa::VerifyingKey::<MlDsa44>::decode(public).verify_with_context(message, &[], &signature)
}
