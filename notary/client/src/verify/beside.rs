//! Adding a receipt to the evidence beside a file, under a name that verifying finds.

use super::folder::{Folder, split};
use super::names::{Kind, Piece, SIGNATURES};
use crate::error::Result;
use pgp_notary_files as files;
use std::path::{Path, PathBuf};
use tsa_core::input::Form;

/// Where a receipt is.
pub enum Saved {
    /// It was written here.
    New(PathBuf),
    /// The file had this very receipt.
    Already(PathBuf),
}

/// Writes `text` as the next receipt of `file`, and overwrites nothing.
pub fn save_receipt(file: &Path, text: &str) -> Result<Saved> {
    let (folder, name) = split(file);
    let mut next = Kind::Receipt.first();
    for piece in Folder::for_one(folder.into(), folder.into()).found(name) {
        if piece.kind != Kind::Receipt {
            continue;
        }
        if files::read(&piece.path(file)).is_ok_and(|bytes| bytes == text.as_bytes()) {
            return Ok(Saved::Already(piece.path(file)));
        }
        next = piece.next();
    }
    next.create_from_here(file, |path| Ok(files::create(path, files::PUBLIC, text)?)).map(Saved::New)
}

/// The file that `path` is evidence for, by its name and its content. That file may be absent.
pub fn document_of(path: &Path) -> Option<PathBuf> {
    let (folder, name) = split(path);
    let (file, piece) = Piece::of(name)?;
    piece.is_at(path).then(|| folder.join(file))
}

/// `FILE.sig` and `FILE.asc`, if they hold only detached signatures.
pub fn signatures_beside(file: &Path) -> Vec<PathBuf> {
    let paths = SIGNATURES.iter().map(|suffix| files::with_suffix(file, suffix));
    paths.filter(|path| path.is_file() && super::names::read_only(Form::Detached, path).is_some()).collect()
}
