//! A receipt: a C2SP `tlog-proof@v1` whose `extra` line is the leaf.

use super::{Hash, Leaf, Seal, SignedCheckpoint, malformed, parse_hash, parse_number, tree};
use crate::certificate::Keyring;
use crate::failure::{Failure, Stage, require};
use crate::input::decode_text;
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
    /// white space or quoting, or saved it in another encoding.
    pub fn parse(bytes: &[u8]) -> Result<Self, Failure> {
        let text = decode_text(bytes);
        let mut lines = text
            .trim_matches(is_margin)
            .split(if text.contains('\n') { '\n' } else { '\r' })
            .map(|line| line.trim_matches(is_margin));
        match lines.next().and_then(|line| line.strip_prefix(FORMAT)) {
            Some("v1") => {}
            Some(other) => return Err(Stage::Formal.unsupported(format!("a receipt of version {other:?}"))),
            None => return Err(malformed("a receipt begins with the line c2sp.org/tlog-proof@v1")),
        }
        let leaf = lines.next().and_then(|line| BASE64_STANDARD.decode(line.strip_prefix("extra ")?).ok());
        let leaf =
            leaf.ok_or_else(|| malformed("the receipt's second line must be \"extra\" and the leaf in base64"))?;
        let index = lines.next().and_then(|line| parse_number(line.strip_prefix("index ")?));
        let index = index.ok_or_else(|| malformed("the receipt's third line must be \"index\" and a number"))?;
        let path: Option<_> = lines.by_ref().take_while(|line| !line.is_empty()).map(parse_hash).collect();
        let path = path.ok_or_else(|| malformed("a line of the receipt's path is not a hash in base64"))?;
        // In a legacy code page the dash before a signature is an octet that is not UTF-8.
        let mend = |line: &str| {
            line.strip_prefix("\u{fffd} ").map_or_else(|| format!("{line}\n"), |rest| format!("— {rest}\n"))
        };
        Ok(Self { index, leaf, path, checkpoint: lines.map(mend).collect() })
    }

    /// Checks the path, the checkpoint and the seal. It is the caller's job to check that the
    /// leaf is about the right thing; [`crate::evidence::Verifier`] does.
    pub fn verify<'a>(&self, authorities: &'a Keyring, now: u64) -> Result<Seal<'a>, Failure> {
        let note = SignedCheckpoint::parse(&self.checkpoint)?;
        self.check_path(&note)?;
        let seal = note.verify(authorities, now)?;
        self.check_time(seal.time).map(|()| seal)
    }

    /// Like [`Self::verify`], for one of many receipts whose checkpoint is already verified as
    /// `note`, with `seal`.
    pub fn verify_under(&self, note: &SignedCheckpoint, seal: &Seal<'_>) -> Result<(), Failure> {
        self.check_path(note)?;
        self.check_time(seal.time)
    }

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

fn is_margin(c: char) -> bool {
    c.is_whitespace() || c == '>' || c == '\u{feff}'
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{FORMAT}v1\nextra {}\nindex {}", BASE64_STANDARD.encode(&self.leaf), self.index)?;
        for hash in &self.path {
            let mut line = [b'\n'; 45];
            BASE64_STANDARD.encode_slice(hash, &mut line).map_err(|_| fmt::Error)?;
            f.write_str(str::from_utf8(&line).map_err(|_| fmt::Error)?)?;
        }
        write!(f, "\n{}", self.checkpoint)
    }
}
