//! A receipt: a C2SP `tlog-proof@v1` whose `extra` line is the leaf.

use super::{Hash, Leaf, Seal, SignedCheckpoint, malformed, parse_hash, parse_number, tree, wrapped};
use crate::certificate::Keyring;
use crate::failure::{Failure, Stage, require};
use crate::input::{self, decode_text};
use crate::time::rfc3339;
use base64::prelude::*;
use std::fmt;

const FORMAT: &str = "c2sp.org/tlog-proof@";

/// The proof that an entry is in a sealed checkpoint. Its text is the `.tlog-proof` file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Receipt {
    /// The entry's index.
    pub index: u64,
    /// The entry.
    pub leaf: Vec<u8>,
    /// The path from the entry to the root.
    pub path: Vec<Hash>,
    /// The signed note.
    pub checkpoint: String,
}

impl Receipt {
    /// Whether a file is meant to be a receipt, in whatever state.
    pub fn is_receipt(bytes: &[u8]) -> bool {
        decode_text(&bytes[..bytes.len().min(256)]).trim_start_matches(is_margin).starts_with(FORMAT)
    }

    /// Parses a receipt, also after an editor or a mail client added a byte-order mark, CRLF,
    /// white space or quoting, wrapped its lines, or saved it in another encoding. Text after it
    /// is ignored.
    pub fn parse(bytes: &[u8]) -> Result<Self, Failure> {
        Self::from_lines(&lines(decode_text(bytes).trim_start_matches(is_margin)))
    }

    /// The first `most` receipts that stand anywhere in a text, or in the parts of a mail.
    pub(crate) fn all_in(bytes: &[u8], most: usize) -> Vec<Result<Self, Failure>> {
        let mut texts = input::mail_bodies(bytes);
        if texts.is_empty() {
            texts.push(bytes.into());
        }
        let mut receipts = Vec::new();
        for text in &texts {
            let text = decode_text(text);
            let mut rest = &text[..];
            while receipts.len() < most {
                let Some(start) = rest.find(FORMAT) else { break };
                // A receipt ends where the next begins, at the latest.
                let end = match rest[start + 1..].find(FORMAT) {
                    Some(next) => start + 1 + next,
                    None => rest.len(),
                };
                let lines = lines(&rest[start..end]);
                if is_meant_as_receipt(&lines) {
                    receipts.push(Self::from_lines(&lines));
                }
                rest = &rest[end..];
            }
        }
        receipts
    }

    /// C2SP tlog-proof, "Format". There the `extra` line is optional; we need it, for the leaf.
    fn from_lines(mut lines: &[&str]) -> Result<Self, Failure> {
        let proof = wrapped::paragraph(&mut lines);
        match proof.first().and_then(|line| line.strip_prefix(FORMAT)) {
            Some("v1") => {}
            Some(other) => return Err(Stage::Formal.unsupported(format!("a receipt of version {other:?}"))),
            None => return Err(malformed("a receipt begins with the line c2sp.org/tlog-proof@v1")),
        }
        // Mail may have wrapped the leaf, which then runs up to the index.
        let index_at = match proof.iter().position(|line| line.split_whitespace().next() == Some("index")) {
            Some(at) => at,
            None => proof.len().min(2),
        };
        let Some(leaf) = parse_extra(&proof[1..index_at].concat()) else {
            return Err(malformed("the receipt's second line must be \"extra\" and the leaf in base64"));
        };
        let Some(index) = proof.get(index_at).and_then(|line| parse_index(line)) else {
            return Err(malformed("the receipt's third line must be \"index\" and a number"));
        };
        let mut path = Vec::new();
        for line in wrapped::hashes(&proof[index_at + 1..]) {
            let Some(hash) = parse_hash(&line) else {
                return Err(malformed("a line of the receipt's path is not a hash in base64"));
            };
            path.push(hash);
        }
        Ok(Self { index, leaf, path, checkpoint: wrapped::note(lines) })
    }

    /// Checks the path, the checkpoint and the seal. It is the caller's job to check that the
    /// leaf is about the right thing; `evidence::Verifier` does.
    pub fn verify<'a>(&self, authorities: &'a Keyring, now: u64) -> Result<Seal<'a>, Failure> {
        let note = SignedCheckpoint::parse(&self.checkpoint)?;
        self.check_path(&note)?;
        let seal = note.verify(authorities, now)?;
        self.check_time(seal.time)?;
        Ok(seal)
    }

    /// Like [`Self::verify`], for one of many receipts whose checkpoint is already verified as
    /// `note`, with `seal`.
    pub fn verify_under(&self, note: &SignedCheckpoint, seal: &Seal<'_>) -> Result<(), Failure> {
        self.check_path(note)?;
        self.check_time(seal.time)
    }

    /// C2SP tlog-proof, "Format". Only this path vouches for the `extra` line.
    pub(crate) fn check_path(&self, note: &SignedCheckpoint) -> Result<(), Failure> {
        Leaf::parse(&self.leaf)?;
        let checkpoint = note.checkpoint();
        let included = tree::verify_inclusion(
            &tree::leaf_hash(&self.leaf),
            self.index,
            checkpoint.size,
            &self.path,
            &checkpoint.root,
        );
        require!(
            included,
            Cryptographic,
            "inclusion",
            "the receipt's path does not lead from its entry to the checkpoint's root"
        );
        Ok(())
    }

    /// Our own rule: a seal that is older than an entry which it covers is backdated.
    pub(crate) fn check_time(&self, sealed: u64) -> Result<(), Failure> {
        let logged = Leaf::parse(&self.leaf)?.millis / 1000;
        require!(
            sealed >= logged,
            Temporal,
            "seal-time",
            "the seal is dated {}, before its entry of {}",
            rfc3339(sealed),
            rfc3339(logged)
        );
        Ok(())
    }
}

/// Prose can name the format too.
fn is_meant_as_receipt(lines: &[&str]) -> bool {
    let [format, extra, ..] = lines else {
        return false;
    };
    !format.contains(' ') && extra.starts_with("extra")
}

fn parse_extra(line: &str) -> Option<Vec<u8>> {
    BASE64_STANDARD.decode(line.strip_prefix("extra")?.trim_start()).ok()
}

fn parse_index(line: &str) -> Option<u64> {
    parse_number(line.strip_prefix("index")?.trim_start())
}

/// The lines of a receipt without their margins. A text may go on for long after it.
fn lines(text: &str) -> Vec<&str> {
    const MOST_LINES: usize = 4096;
    let newline = if text.contains('\n') { '\n' } else { '\r' };
    text.split(newline).take(MOST_LINES).map(|line| line.trim_matches(is_margin)).collect()
}

fn is_margin(c: char) -> bool {
    c.is_whitespace() || c == '>' || c == '\u{feff}'
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{FORMAT}v1\nextra {}\nindex {}", BASE64_STANDARD.encode(&self.leaf), self.index)?;
        for hash in &self.path {
            // 44 characters of base64, and the line's end.
            let mut line = [b'\n'; 45];
            BASE64_STANDARD.encode_slice(hash, &mut line).map_err(|_| fmt::Error)?;
            f.write_str(str::from_utf8(&line).map_err(|_| fmt::Error)?)?;
        }
        write!(f, "\n{}", self.checkpoint)
    }
}
