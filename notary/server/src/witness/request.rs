//! C2SP tlog-witness, "add-checkpoint": the body of a request.

use base64::alphabet::STANDARD;
use base64::engine::general_purpose::{GeneralPurpose, PAD};
use base64::prelude::*;
use std::fmt;
use tsa_core::log::{Hash, Note};

const MOST_PROOF_LINES: usize = 63;
/// As Go's `note` reads a signature: the spare bits of its last character may be set.
const LENIENT: GeneralPurpose = GeneralPurpose::new(&STANDARD, PAD.with_decode_allow_trailing_bits(true));

/// Nothing of it is verified yet.
#[derive(Clone, Debug, PartialEq)]
pub struct Request {
    /// The size that the sender believes the witness to have.
    pub old: u64,
    pub proof: Vec<Hash>,
    pub note: Note,
}

impl Request {
    /// The error is the fault in plain words.
    pub fn parse(body: &[u8]) -> Result<Self, String> {
        let body = str::from_utf8(body).map_err(|_| "it is not UTF-8")?;
        let (head, note) = body.split_once("\n\n").ok_or("it has no empty line before its checkpoint")?;
        let mut lines = head.split('\n');
        let old = lines.next().and_then(old_size).ok_or("its first line is not `old` and a size")?;
        let mut proof = Vec::new();
        for line in lines {
            if proof.len() == MOST_PROOF_LINES {
                return Err(format!("its proof has more than {MOST_PROOF_LINES} lines"));
            }
            proof.push(hash(line).ok_or("a line of its proof is not a SHA-256 hash in base64")?);
        }
        let note = Note::parse(&with_canonical_lines(note)).map_err(|failure| failure.reason)?;
        Ok(Self { old, proof, note })
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "old {}", self.old)?;
        for hash in &self.proof {
            writeln!(f, "{}", BASE64_STANDARD.encode(hash))?;
        }
        write!(f, "\n{}\n", self.note.text())?;
        for line in self.note.lines() {
            write!(f, "{line}")?;
        }
        Ok(())
    }
}

/// So that a signature whose last character is wrong gets the 403 that other witnesses give. The
/// signed text stays as it is.
fn with_canonical_lines(note: &str) -> String {
    let Some((text, lines)) = note.rsplit_once("\n\n") else { return note.into() };
    let canonical = |line: &str| {
        let (name, signature) = line.strip_suffix('\n')?.rsplit_once(' ')?;
        Some(format!("{name} {}\n", BASE64_STANDARD.encode(LENIENT.decode(signature).ok()?)))
    };
    let lines: String = lines.split_inclusive('\n').map(|line| canonical(line).unwrap_or(line.into())).collect();
    format!("{text}\n\n{lines}")
}

/// With no sign and no leading zero.
fn old_size(line: &str) -> Option<u64> {
    let digits = line.strip_prefix("old ")?;
    let size: u64 = digits.parse().ok()?;
    (size.to_string() == digits).then_some(size)
}

fn hash(line: &str) -> Option<Hash> {
    BASE64_STANDARD.decode(line).ok()?.try_into().ok()
}
