//! A checkpoint in a signed note, with the log key's line and the seal.

use super::{Hash, malformed, parse_hash, parse_number};
use crate::certificate::{Key, Keyring, PublicKey};
use crate::codes::Type;
use crate::failure::{Failure, Stage, require};
use crate::provisional::{CHECKPOINT_NOTATION, LOG_KEY_NOTATION};
use crate::sign::Draft;
use crate::signature::Signature;
use crate::verify::{Check, Moment};
use base64::prelude::*;
use sequoia_openpgp::crypto::mpi;
use sequoia_openpgp::packet::key::Key6;
use sequoia_openpgp::types::HashAlgorithm;
use sha2::{Digest, Sha256};
use std::fmt;

const ED25519: u8 = 0x01;
const SEAL_TYPE: &[u8] = b"\xffopenpgp-timestamp/v1";
const MOST_LINES: usize = 100;

/// The public half of a log key. Its text is the signed-note `vkey`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogKey {
    origin: String,
    public: [u8; 32],
}

impl LogKey {
    /// The Ed25519 key of the log `origin`. None if the origin is empty, or has a space, a
    /// control character or a plus sign.
    pub fn new(origin: &str, public: [u8; 32]) -> Option<Self> {
        is_name(origin).then(|| Self { origin: origin.into(), public })
    }

    /// Parses a `vkey`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut fields = text.splitn(3, '+');
        let (origin, key) = (fields.next()?, BASE64_STANDARD.decode(fields.nth(1)?).ok()?);
        Self::new(origin, key.strip_prefix(&[ED25519])?.try_into().ok()?).filter(|key| key.to_string() == text)
    }

    /// The log key that a key's binding names.
    pub fn of(key: Key<'_>) -> Option<Self> {
        Self::parse(key.binding()?.notation(LOG_KEY_NOTATION)?)
    }

    /// The log's name.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    fn id(&self) -> [u8; 4] {
        key_id(&self.origin, &[ED25519], &self.public)
    }

    fn made(&self, signature: &[u8], text: &str) -> bool {
        let verify = || -> sequoia_openpgp::Result<()> {
            let key: PublicKey = Key6::import_public_ed25519(&self.public, std::time::UNIX_EPOCH)?.into();
            // Ed25519 signs whatever it is given as the digest.
            key.verify(
                &mpi::Signature::Ed25519 { s: Box::new(signature.try_into()?) },
                HashAlgorithm::SHA512,
                text.as_bytes(),
            )
        };
        verify().is_ok()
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
    /// The seal that is yet to be signed over this checkpoint's text.
    pub fn seal(&self, time: u64) -> Draft {
        Draft::new(Type::TIMESTAMP, time).notation(CHECKPOINT_NOTATION, &self.origin)
    }

    /// The signed note, given the log key's signature and the seal.
    pub fn to_note(&self, log_key: &LogKey, log_signature: &[u8], seal: &Signature) -> String {
        let line = |id: [u8; 4], signature: &[u8]| {
            format!("— {} {}\n", self.origin, BASE64_STANDARD.encode([&id, signature].concat()))
        };
        let seal_id = key_id(&self.origin, SEAL_TYPE, seal.hashed_fingerprint().unwrap_or_default());
        format!("{self}\n{}{}", line(log_key.id(), log_signature), line(seal_id, &seal.to_packet()))
    }
}

/// A checkpoint with its signature lines, not yet verified.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignedCheckpoint {
    checkpoint: Checkpoint,
    /// The key ID and signature of each line that is named after the origin.
    lines: Vec<([u8; 4], Vec<u8>)>,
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
        let (text, signatures) =
            note.split_once("\n\n").ok_or_else(|| malformed("the checkpoint has no signature lines"))?;
        let checkpoint = match text.split('\n').collect::<Vec<_>>()[..] {
            [origin, size, root] if is_name(origin) => parse_number(size)
                .zip(parse_hash(root))
                .map(|(size, root)| Checkpoint { origin: origin.into(), size, root }),
            _ => None,
        };
        let checkpoint = checkpoint
            .ok_or_else(|| malformed("a checkpoint must be three lines: an origin, a size and a root hash"))?;
        require!(
            signatures.lines().count() <= MOST_LINES,
            Formal,
            "malformed",
            "the checkpoint has more than {MOST_LINES} signature lines"
        );
        let mut lines = Vec::new();
        for line in signatures.lines() {
            let parsed = line.strip_prefix("— ").and_then(|line| line.split_once(' ')).and_then(|(name, signature)| {
                let octets = BASE64_STANDARD.decode(signature).ok()?;
                let (id, signature) = octets.split_first_chunk()?;
                Some((name, (*id, signature.to_vec())))
            });
            let (name, line) =
                parsed.ok_or_else(|| malformed("a signature line of the checkpoint is cut off or damaged"))?;
            if name == checkpoint.origin {
                lines.push(line);
            }
        }
        Ok(Self { checkpoint, lines })
    }

    /// What the note claims.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    /// The lines that parse as OpenPGP signatures, unverified.
    pub fn seals(&self) -> impl Iterator<Item = Signature> {
        self.lines.iter().filter_map(|(_, octets)| Signature::from_packet(octets).ok())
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
        let (origin, text) = (&self.checkpoint.origin, self.checkpoint.to_string());
        let lines_by = |id: [u8; 4]| self.lines.iter().filter(move |(other, _)| *other == id).map(|(_, octets)| octets);
        let mut earliest: Option<Seal<'a>> = None;
        for octets in authorities.keys().flat_map(|key| lines_by(key_id(origin, SEAL_TYPE, key.raw_fingerprint()))) {
            let seal = Signature::from_packet(octets)
                .map_err(|error| malformed(format!("the seal is unreadable: {error}")))?;
            let checked = Check::new(authorities, Type::TIMESTAMP, now, Moment::Stated).subject(&seal, text.as_bytes());
            require!(
                checked.cryptographic != Some(false),
                Cryptographic,
                "mismatch",
                "the seal does not match the checkpoint"
            );
            require!(
                seal.notation(CHECKPOINT_NOTATION) == Some(origin),
                Structural,
                "seal-notation",
                "the seal lacks the checkpoint notation: it is a plain timestamp, which anyone can get"
            );
            let key =
                checked.outcome.or_else(|failure| checked.made_by.filter(|_| excused(&failure)).ok_or(failure))?;

            let log_key = LogKey::of(key).filter(|log_key| log_key.origin == *origin);
            let log_key = log_key.ok_or_else(|| {
                Stage::Issuer.fail("origin", format!("the authority's certificate does not name the log {origin:?}"))
            })?;
            require!(
                lines_by(log_key.id()).next().is_some(),
                Issuer,
                "log-key",
                "the checkpoint has no line by the log key"
            );
            require!(
                lines_by(log_key.id()).all(|line| log_key.made(line, &text)),
                Cryptographic,
                "log-key",
                "the log key's line does not match the checkpoint"
            );

            let time = seal.created().unwrap_or(u64::MAX);
            earliest = earliest.filter(|other| other.time <= time).or(Some(Seal { time, key }));
        }
        earliest.ok_or_else(|| {
            Stage::Issuer.fail(
                "unknown-issuer",
                format!("the checkpoint of the log {origin:?} has no seal by a key in the trusted certificates"),
            )
        })
    }
}

fn is_name(name: &str) -> bool {
    !name.is_empty() && !name.chars().any(|c| c == '+' || c.is_whitespace() || c.is_control())
}

fn key_id(name: &str, kind: &[u8], key: &[u8]) -> [u8; 4] {
    let hash = Sha256::new().chain_update(name).chain_update(b"\n").chain_update(kind).chain_update(key).finalize();
    [hash[0], hash[1], hash[2], hash[3]]
}
