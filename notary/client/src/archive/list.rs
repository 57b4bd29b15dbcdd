//! Where the files that a checksum list names are, or would be.

use super::checksums::{self, Line};
use crate::error::{Error, Result};
use crate::verify::folder::split;
use pgp_notary_files::{self as files, names};
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use tsa_core::digest::Digest;

pub(super) struct Listed {
    pub path: PathBuf,
    pub digest: Digest,
}

pub(super) fn read(list: &Path) -> Result<Vec<Listed>> {
    let bad = |cause: String| Error::BadList { path: list.into(), cause };
    let mut lines = checksums::parse(&files::read(list)?).map_err(|cause| bad(cause.to_string()))?;
    leave_windows(list, &mut lines);
    let mut listed = Vec::with_capacity(lines.len());
    for line in lines {
        let path = place(list, &line).map_err(|cause| bad(format!("line {}: {cause}", line.number)))?;
        listed.push(Listed { path, digest: line.digest });
    }
    Ok(listed)
}

/// Whether none of a list's files is here, under the names in it or under its own.
pub(super) fn is_bare(list: &Path, lines: &[Listed]) -> bool {
    let is_here = |path: &Path| path.symlink_metadata().is_ok();
    !lines.iter().any(|line| is_here(&line.path)) && !named_by(list).is_some_and(|path| is_here(&path))
}

/// Beside the list, or else in the current folder. A name from a downloaded list must not make us
/// write just anywhere.
fn place(list: &Path, line: &Line) -> Result<PathBuf, String> {
    let trimmed = str::from_utf8(&line.name).map_or(line.name.trim_ascii(), |name| name.trim().as_bytes());
    if trimmed.is_empty() {
        return named_by(list).ok_or("the digest has no file name after it, and the list is not NAME.sha256".into());
    }
    // `sha256sum <NAME >NAME.sha256`, and the same with openssl.
    let was_piped = matches!(trimmed, b"-" | b"stdin") && existing(list, trimmed).is_none();
    if let Some(path) = named_by(list).filter(|_| was_piped) {
        return Ok(path);
    }
    if let Some(path) = existing(list, &line.name).or_else(|| existing(list, trimmed)) {
        return Ok(path);
    }
    if let Some(path) = in_another_spelling(list, trimmed, &line.digest) {
        return Ok(path);
    }
    let name = Path::new(OsStr::from_bytes(trimmed));
    if !name.components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir)) {
        return Err(format!("the name {name:?} leads out of that file's folder, and there is no such file"));
    }
    if name.file_name().is_none() || trimmed.contains(&0) {
        return Err(format!("{name:?} is no name of a file"));
    }
    Ok(beside(list, trimmed))
}

/// `NAME`, for the list `NAME.sha256`.
fn named_by(list: &Path) -> Option<PathBuf> {
    let is = |path: &Path, suffixes: &[&str]| {
        path.extension().is_some_and(|extension| suffixes.iter().any(|suffix| extension.eq_ignore_ascii_case(suffix)))
    };
    let list = if is(list, &["txt", "asc"]) { list.with_extension("") } else { list.into() };
    is(&list, &["sha256", "sha384", "sha512", "sha256sum", "sha384sum", "sha512sum"]).then(|| list.with_extension(""))
}

fn beside(list: &Path, name: &[u8]) -> PathBuf {
    // Alone, `-` would be standard input.
    split(list).0.join(OsStr::from_bytes(if name == b"-" { b"./-" } else { name }))
}

fn existing(list: &Path, name: &[u8]) -> Option<PathBuf> {
    let with_slashes: Vec<_> = name.iter().map(|&octet| if octet == b'\\' { b'/' } else { octet }).collect();
    let mut candidates =
        [name, &with_slashes].into_iter().flat_map(|name| [list, Path::new("")].map(|it| beside(it, name)));
    candidates.find(|candidate| candidate.is_file())
}

/// Nothing says which code page a list is in, so the files that are here decide.
fn in_another_spelling(list: &Path, name: &[u8], digest: &Digest) -> Option<PathBuf> {
    if name.is_ascii() {
        return None;
    }
    let found: Vec<_> = names::spellings(name).iter().filter_map(|name| existing(list, name.as_bytes())).collect();
    let has_digest = |path: &&PathBuf| {
        files::open(path).is_ok_and(|opened| digest.algorithm().hash(opened.file).is_ok_and(|found| found == *digest))
    };
    if found.len() > 1
        && let Some(path) = found.iter().find(has_digest)
    {
        return Some(path.clone());
    }
    found.into_iter().next()
}

/// Makes names such as `C:\Users\me\release\a.zip` relative. They lose the folders that all of them
/// share, or as few of those as it takes to find one of the files.
fn leave_windows(list: &Path, lines: &mut [Line]) {
    let is_absolute = |name: &[u8]| matches!(name, [b'A'..=b'Z' | b'a'..=b'z', b':', b'\\', ..] | [b'\\', b'\\', ..]);
    let mut lines: Vec<_> = lines.iter_mut().filter(|line| is_absolute(&line.name)).collect();
    let Some(first) = lines.first().map(|line| line.name.clone()) else { return };
    let shared = |line: &Line| first.iter().zip(&line.name).take_while(|(one, other)| one == other).count();
    let shared = lines.iter().map(|line| shared(line)).min().unwrap_or(0);
    let cuts: Vec<_> = (1..=shared).filter(|&end| first[end - 1] == b'\\').collect();
    let is_here = |line: &Line, cut: usize| {
        let name = line.name[cut..].trim_ascii();
        let is_found = existing(list, name).is_some() || in_another_spelling(list, name, &line.digest).is_some();
        !name.starts_with(b"\\") && is_found
    };
    let found = cuts.iter().find(|&&cut| lines.iter().any(|line| is_here(line, cut)));
    let cut = found.or(cuts.last()).copied().unwrap_or(0);
    for line in &mut lines {
        line.name.drain(..cut);
        // In a double-byte code page, the octet of a backslash can be half of a character.
        if let Ok(name) = str::from_utf8(&line.name) {
            line.name = name.replace('\\', "/").into();
        }
    }
}
