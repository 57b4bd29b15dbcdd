//! The names of a file's evidence.
//!
//! The first piece of a kind is `FILE.SUFFIX`, and further ones are `FILE.SUFFIX.2` and so on. No
//! suffix ends in a number, so a name tells of just one file.

use crate::error::{Error, Result};
use crate::suffix;
use pgp_notary_files as files;
use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use tsa_core::input::{self, Form, Input};
use tsa_core::log::Receipt;
use tsa_core::rfc3161::Token;

/// What an author's detached signature has after the file's name.
pub(crate) const SIGNATURES: [&str; 2] = [".sig", ".asc"];

/// In the order of a verdict's results.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    Receipt,
    Timestamp,
    Confirmation,
    Token,
    BareToken,
    Inline,
}

/// One of the names that a file's evidence can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Piece {
    pub kind: Kind,
    /// From 1, which the name does not show.
    pub number: u64,
}

impl Kind {
    pub const ALL: [Self; 6] =
        [Self::Receipt, Self::Timestamp, Self::Confirmation, Self::Token, Self::BareToken, Self::Inline];

    pub fn suffix(self) -> &'static str {
        match self {
            Self::Receipt => suffix::RECEIPT,
            Self::Timestamp => suffix::TIMESTAMP,
            Self::Confirmation => suffix::CONFIRMATION,
            Self::Token => suffix::TOKEN,
            Self::BareToken => suffix::BARE_TOKEN,
            Self::Inline => suffix::INLINE,
        }
    }

    pub fn first(self) -> Piece {
        Piece { kind: self, number: 1 }
    }
}

impl Piece {
    /// Creates this piece of `file`'s evidence, or the first later one whose name is free.
    pub fn create_from_here(mut self, file: &Path, mut create: impl FnMut(&Path) -> Result<()>) -> Result<PathBuf> {
        loop {
            let path = self.path(file);
            match create(&path) {
                Err(Error::Exists { .. }) => self = self.next(),
                outcome => return outcome.map(|()| path),
            }
        }
    }

    /// The file that `name` would be evidence for, and which piece.
    pub fn of(name: &OsStr) -> Option<(&OsStr, Self)> {
        let (name, number) = without_number(name.as_bytes()).unwrap_or((name.as_bytes(), 1));
        Kind::ALL.into_iter().find_map(|kind| {
            let file = name.strip_suffix(kind.suffix().as_bytes()).filter(|file| is_name(file))?;
            Some((OsStr::from_bytes(file), Self { kind, number }))
        })
    }

    pub fn path(self, file: &Path) -> PathBuf {
        match self.number {
            1 => files::with_suffix(file, self.kind.suffix()),
            number => files::with_suffix(file, &format!("{}.{number}", self.kind.suffix())),
        }
    }

    pub fn next(self) -> Self {
        Self { number: self.number + 1, ..self }
    }

    /// Whether only evidence has such a name. Other programs make `.asc` and `.tst` files, and
    /// number their copies.
    pub fn is_telling(self) -> bool {
        self == Kind::Receipt.first()
    }

    /// Whether the file at `path` is meant as such evidence, and as nothing else.
    pub fn is_at(self, path: &Path) -> bool {
        const HEAD: u64 = 4096;
        let Ok(file) = File::open(path) else { return false };
        let has_head = |is_right: fn(&[u8]) -> bool| {
            let mut head = Vec::new();
            (&file).take(HEAD).read_to_end(&mut head).is_ok() && is_right(&head)
        };
        match self.kind {
            Kind::Receipt => has_head(Receipt::is_receipt),
            Kind::Token | Kind::BareToken => has_head(Token::is_token),
            Kind::Timestamp | Kind::Confirmation => read_only(Form::Detached, path).is_some(),
            Kind::Inline => read_only(Form::Inline, path).is_some(),
        }
    }
}

/// What the file holds, if that is OpenPGP data of this form with no text beside it.
pub(super) fn read_only(form: Form, path: &Path) -> Option<Input> {
    let input = input::read(File::open(path).ok()?, &super::local_limits()).ok()?;
    is_only(form, &input).then_some(input)
}

pub(super) fn is_only(form: Form, input: &Input) -> bool {
    !input.other_text && input.parts.iter().all(|part| part.form == form)
}

/// The file that `name` would be an author's signature on.
pub(crate) fn signed_by(name: &OsStr) -> Option<&OsStr> {
    let file = SIGNATURES.iter().find_map(|suffix| name.as_bytes().strip_suffix(suffix.as_bytes()))?;
    is_name(file).then_some(OsStr::from_bytes(file))
}

/// Whether the file at `path` is judged with another under an author: as its detached signature, or
/// as that signature's evidence. `is_judged` says which names there are.
pub(crate) fn is_judged_with_another(path: &Path, is_judged: impl FnOnce(&OsStr) -> bool) -> bool {
    let name = path.file_name().unwrap_or_default();
    let piece = Piece::of(name);
    let Some(file) = signed_by(piece.map_or(name, |(signature, _)| signature)) else { return false };
    // Such a file may itself be judged with another, and then speaks for nothing.
    if signed_by(file).is_some() || Piece::of(file).is_some() || !is_judged(file) || !path.is_file() {
        return false;
    }
    match piece {
        Some((_, piece)) => piece.is_telling() || piece.is_at(path),
        None => read_only(Form::Detached, path).is_some(),
    }
}

fn is_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..")
}

fn without_number(name: &[u8]) -> Option<(&[u8], u64)> {
    let dot = name.iter().rposition(|&octet| octet == b'.')?;
    let digits = str::from_utf8(&name[dot + 1..]).ok()?;
    let number = digits.parse().ok().filter(|number| (2..u64::MAX / 2).contains(number))?;
    (number.to_string() == digits).then_some((&name[..dot], number))
}
