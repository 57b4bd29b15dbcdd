//! A checkpoint in a signed note, with the log key's line and the seal.

use super::note::{KeyId, is_name, key_id, parse_text};
use super::verifier_key::verify_ed25519;
use super::{Hash, Line, malformed};
use crate::certificate::{Key, Keyring};
use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
use crate::provisional::{CHECKPOINT_NOTATION, LOG_KEY_NOTATION};
use crate::sign::Draft;
use crate::signature::Signature;
use crate::verify::{Check, Moment};
use base64::prelude::*;
use std::fmt;

// C2SP signed-note, "Signature types": 0xff begins a type that is not registered.
const ED25519: u8 = 0x01;
const SEAL_TYPE: &[u8] = b"\xffopenpgp-timestamp/v1";

/// The public half of a log key. Its text is the signed-note `vkey`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogKey {
    origin: String,
    pub(super) public: [u8; 32],
}

impl LogKey {
    /// The Ed25519 key of the log `origin`. None if the origin is empty, or has a space, a
    /// control character or a plus sign.
    pub fn new(origin: &str, public: [u8; 32]) -> Option<Self> {
        if !is_name(origin) {
            return None;
        }
        Some(Self { origin: origin.into(), public })
    }

    /// Parses a `vkey`.
    pub fn parse(text: &str) -> Option<Self> {
        let (origin, rest) = text.split_once('+')?;
        let (_id, encoded) = rest.split_once('+')?;
        let octets = BASE64_STANDARD.decode(encoded).ok()?;
        let public = octets.strip_prefix(&[ED25519])?.try_into().ok()?;
        let key = Self::new(origin, public)?;
        // This checks the ID too.
        if key.to_string() != text {
            return None;
        }
        Some(key)
    }

    /// The log key that a key's binding names.
    pub fn of(key: Key<'_>) -> Option<Self> {
        Self::parse(key.binding()?.notation(LOG_KEY_NOTATION)?)
    }

    /// The log's name.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    pub(super) fn id(&self) -> KeyId {
        key_id(&self.origin, &[ED25519], &self.public)
    }
}

impl fmt::Display for LogKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = BASE64_STANDARD.encode([&[ED25519][..], &self.public].concat());
        write!(f, "{}+{}+{key}", self.origin, hex::encode(self.id()))
    }
}

/// A log's size and root. Its text is what both signatures sign.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    /// The log's name.
    pub origin: String,
    /// The number of entries.
    pub size: u64,
    /// The root of their tree.
    pub root: Hash,
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}\n{}\n", self.origin, self.size, BASE64_STANDARD.encode(self.root))
    }
}

impl Checkpoint {
    /// C2SP tlog-checkpoint, "Note text", without the last line's end. We are stricter, since our
    /// logs write nothing else: there is no extension line, and the origin is a key's name.
    fn parse(text: &str) -> Option<Self> {
        parse_text(text).filter(|checkpoint| text.split('\n').count() == 3 && is_name(&checkpoint.origin))
    }

    /// The seal that is yet to be signed over this checkpoint's text.
    pub fn seal(&self, time: u64) -> Draft {
        Draft::new(Type::TIMESTAMP, time).notation(CHECKPOINT_NOTATION, &self.origin)
    }

    /// The signed note, given the log key's signature and the seal.
    pub fn to_note(&self, log_key: &LogKey, log_signature: &[u8], seal: &Signature) -> String {
        let line = |id: KeyId, signature: &[u8]| Line { name: self.origin.clone(), id, signature: signature.into() };
        let seal_id = key_id(&self.origin, SEAL_TYPE, seal.hashed_fingerprint().unwrap_or_default());
        format!("{self}\n{}{}", line(log_key.id(), log_signature), line(seal_id, &seal.to_packet()))
    }
}

/// A checkpoint with its signature lines, not yet verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedCheckpoint {
    checkpoint: Checkpoint,
    /// The lines that are named after the origin.
    lines: Vec<Line>,
}

/// A good seal.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Seal<'a> {
    /// The second by the end of which every entry of the checkpoint existed.
    pub time: u64,
    /// The key that made it.
    pub key: Key<'a>,
}

impl SignedCheckpoint {
    /// Parses a signed note.
    pub fn parse(note: &str) -> Result<Self, Failure> {
        let Some((text, signatures)) = note.split_once("\n\n") else {
            return Err(malformed("the checkpoint has no signature lines"));
        };
        let Some(checkpoint) = Checkpoint::parse(text) else {
            return Err(malformed("a checkpoint must be three lines: an origin, a size and a root hash"));
        };
        let mut lines = Line::parse_all(signatures)?;
        // C2SP signed-note, "Signatures": a line under another name is by an unknown key.
        lines.retain(|line| line.name == checkpoint.origin);
        Ok(Self { checkpoint, lines })
    }

    /// What the note claims.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    /// The lines that parse as OpenPGP signatures, unverified.
    pub fn seals(&self) -> impl Iterator<Item = Signature> {
        self.lines.iter().filter_map(|line| Signature::from_packet(&line.signature).ok())
    }

    /// Demands a good seal by one of `authorities`, and a good line by the log key that the
    /// sealing key's binding names. Lines by unknown keys are ignored.
    pub fn verify<'a>(&self, authorities: &'a Keyring, now: u64) -> Result<Seal<'a>, Failure> {
        self.verify_excusing(authorities, now, |_| false)
    }

    /// Like [`Self::verify`], but a genuine seal passes a failure that `excused` accepts.
    pub(super) fn verify_excusing<'a>(
        &self,
        authorities: &'a Keyring,
        now: u64,
        mut excused: impl FnMut(&Failure) -> bool,
    ) -> Result<Seal<'a>, Failure> {
        let origin = &self.checkpoint.origin;
        let mut seals = Vec::new();
        // C2SP signed-note, "Signatures": one bad line by a known key may fail the note, and does.
        for key in authorities.keys() {
            for packet in self.signatures_by(key_id(origin, SEAL_TYPE, key.raw_fingerprint())) {
                let seal = self.check_seal(packet, authorities, now, &mut excused)?;
                self.check_log_key(seal.key)?;
                seals.push(seal);
            }
        }
        let Some(earliest) = seals.into_iter().min_by_key(|seal| seal.time) else {
            let reason =
                format!("the checkpoint of the log {origin:?} has no seal by a key in the trusted certificates");
            return Err(Stage::Issuer.fail("unknown-issuer", reason));
        };
        Ok(earliest)
    }

    /// The seal is our own kind of line: a timestamp over the note's text.
    fn check_seal<'a>(
        &self,
        packet: &[u8],
        authorities: &'a Keyring,
        now: u64,
        mut excused: impl FnMut(&Failure) -> bool,
    ) -> Result<Seal<'a>, Failure> {
        let seal =
            Signature::from_packet(packet).map_err(|error| malformed(format!("the seal is unreadable: {error}")))?;
        let text = self.checkpoint.to_string();
        let checked = Check::new(authorities, Type::TIMESTAMP, now, Moment::Stated).subject(&seal, text.as_bytes());
        require!(
            checked.cryptographic != Some(false),
            Cryptographic,
            "mismatch",
            "the seal does not match the checkpoint"
        );
        // Anyone can have text timestamped that is shaped like a checkpoint.
        require!(
            seal.notation(CHECKPOINT_NOTATION) == Some(&self.checkpoint.origin),
            Structural,
            "seal-notation",
            "the seal lacks the checkpoint notation: it is a plain timestamp, which anyone can get"
        );
        let key = match (checked.outcome, checked.made_by) {
            (Ok(key), _) => key,
            (Err(failure), Some(key)) if excused(&failure) => key,
            (Err(failure), _) => return Err(failure),
        };
        Ok(Seal { time: seal.created().unwrap_or(u64::MAX), key })
    }

    /// Our own rule: the sealing key's binding names the log key, so that one certificate is all
    /// that must be trusted, and a sealed checkpoint is one that the log's witnesses can read.
    fn check_log_key(&self, sealing_key: Key<'_>) -> Result<(), Failure> {
        let origin = &self.checkpoint.origin;
        let log_key = match LogKey::of(sealing_key) {
            Some(log_key) if log_key.origin == *origin => log_key,
            _ => {
                let reason = format!("the authority's certificate does not name the log {origin:?}");
                return Err(Stage::Issuer.fail("origin", reason));
            }
        };
        let signatures: Vec<_> = self.signatures_by(log_key.id()).collect();
        require!(!signatures.is_empty(), Issuer, "log-key", "the checkpoint has no line by the log key");
        let text = self.checkpoint.to_string();
        for signature in signatures {
            require!(
                verify_ed25519(&log_key.public, signature, text.as_bytes()).is_ok(),
                Cryptographic,
                "log-key",
                "the log key's line does not match the checkpoint"
            );
        }
        Ok(())
    }

    fn signatures_by(&self, id: KeyId) -> impl Iterator<Item = &[u8]> {
        self.lines.iter().filter(move |line| line.id == id).map(|line| &line.signature[..])
    }
}
