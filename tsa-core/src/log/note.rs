//! C2SP `signed-note`: the checkpoint of any log, and its signature lines.

use super::{Checkpoint, malformed, parse_hash, parse_number};
use crate::failure::{Failure, require};
use base64::prelude::*;
use sha2::{Digest, Sha256};
use std::fmt;

/// C2SP signed-note, "Format", asks for a limit of at least 16.
const MOST_LINES: usize = 100;

/// With a name, it tells which key made a line.
pub(super) type KeyId = [u8; 4];

/// A checkpoint of any log, with all its signature lines, not yet verified. Unlike a
/// [`SignedCheckpoint`](super::SignedCheckpoint) it may have any origin, and extension lines.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    text: String,
    checkpoint: Checkpoint,
    lines: Vec<Line>,
}

/// A signature line of a note. Its text has the line's end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    pub(super) name: String,
    pub(super) id: KeyId,
    pub(super) signature: Vec<u8>,
}

impl Note {
    /// Parses a note exactly as C2SP `signed-note` and `tlog-checkpoint` have it.
    pub fn parse(note: &str) -> Result<Self, Failure> {
        let has_control = note.bytes().any(|octet| octet < b' ' && octet != b'\n');
        require!(!has_control, Formal, "malformed", "the checkpoint holds a control character");
        require!(note.ends_with('\n'), Formal, "malformed", "the checkpoint's last line has no end");
        let Some((text, signatures)) = note.rsplit_once("\n\n").filter(|(_, signatures)| !signatures.is_empty()) else {
            return Err(malformed("the checkpoint has no signature lines"));
        };
        let Some(checkpoint) = parse_text(text) else {
            return Err(malformed("a checkpoint must begin with an origin, a size and a root hash, each on a line"));
        };
        Ok(Self { text: format!("{text}\n"), checkpoint, lines: Line::parse_all(signatures)? })
    }

    /// What the note claims.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    /// What is signed: all up to the empty line.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The signature lines, in order.
    pub fn lines(&self) -> &[Line] {
        &self.lines
    }
}

/// C2SP tlog-checkpoint, "Note text", without the last line's end.
pub(super) fn parse_text(text: &str) -> Option<Checkpoint> {
    let lines: Vec<_> = text.split('\n').collect();
    let [origin, size, root, ..] = lines[..] else {
        return None;
    };
    if lines.contains(&"") {
        return None;
    }
    Some(Checkpoint { origin: origin.into(), size: parse_number(size)?, root: parse_hash(root)? })
}

impl Line {
    /// Parses a line without its end.
    pub fn parse(line: &str) -> Option<Self> {
        let (name, encoded) = line.strip_prefix("— ")?.split_once(' ')?;
        let octets = BASE64_STANDARD.decode(encoded).ok()?;
        let (id, signature) = octets.split_first_chunk()?;
        Some(Self { name: name.into(), id: *id, signature: signature.to_vec() })
    }

    /// The name of the key that it claims to be by.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// That key's ID.
    pub fn key_id(&self) -> [u8; 4] {
        self.id
    }

    pub(super) fn parse_all(lines: &str) -> Result<Vec<Self>, Failure> {
        require!(
            lines.lines().count() <= MOST_LINES,
            Formal,
            "malformed",
            "the checkpoint has more than {MOST_LINES} signature lines"
        );
        let parsed: Option<Vec<_>> = lines.lines().map(Self::parse).collect();
        parsed.ok_or_else(|| malformed("a signature line of the checkpoint is cut off or damaged"))
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "— {} {}", self.name, BASE64_STANDARD.encode([&self.id, &self.signature[..]].concat()))
    }
}

/// C2SP signed-note, "Format".
pub(super) fn is_name(name: &str) -> bool {
    !name.is_empty() && !name.chars().any(|c| c == '+' || c.is_whitespace() || c.is_control())
}

/// C2SP signed-note, "Signatures".
pub(super) fn key_id(name: &str, kind: &[u8], key: &[u8]) -> KeyId {
    let hash = Sha256::new().chain_update(name).chain_update(b"\n").chain_update(kind).chain_update(key).finalize();
    [hash[0], hash[1], hash[2], hash[3]]
}
