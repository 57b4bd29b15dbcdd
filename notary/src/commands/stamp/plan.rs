//! What `stamp` is to stamp, and where each one's evidence goes.

use super::Args;
use crate::options::delivery::Tally;
use crate::terminal::{note, streams};
use anyhow::{Context, Result, ensure};
use pgp_notary_client::archive::checksums;
use pgp_notary_client::suffix::{BARE_TOKEN, CONFIRMATION, RECEIPT, TIMESTAMP, TOKEN};
use pgp_notary_files as files;
use std::collections::HashSet;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Component, Path, PathBuf};
use tsa_core::digest::Digest;
use tsa_core::rfc3161::Token;

/// The suffix of a file that is one message with its timestamp.
const INLINE: &str = ".timestamp.pgp";

pub struct Item {
    pub input: PathBuf,
    /// If it is given, the input is only a name.
    pub digest: Option<Digest>,
    pub output: PathBuf,
}

impl Args {
    /// In a folder or a checksum file, what has its evidence is passed over. For a file that is
    /// named by itself, that is an error.
    pub(super) fn items(&self, tally: &mut Tally) -> Result<Vec<Item>> {
        let mut named = Vec::new();
        let mut listed = Vec::new();
        if let Some(digest) = self.digest {
            named.push(Item { input: digest.to_string().into(), ..self.item("-".into(), Some(digest)) });
        }
        for path in &self.files {
            if path.is_dir() {
                for file in documents_in(path, tally) {
                    // A receipt for a token is worth having, but tokens for tokens would never end.
                    if !(self.rfc3161 && is_token(&file)) {
                        listed.push(self.item(file, None));
                    }
                }
            } else if let Err(error) = streams::ensure_readable(path) {
                tally.fail(error);
            } else {
                named.push(self.item(path.clone(), None));
            }
        }
        if let Some(list) = &self.checksums {
            for line in checksums::parse(&files::read(list)?).with_context(|| list.display().to_string())? {
                listed.push(self.item(place(list, &line.name)?, Some(line.digest)));
            }
        }
        self.delivery.ensure_fits(named.len() + listed.len())?;

        let mut items = Vec::new();
        for item in named {
            match streams::ensure_free(&item.output) {
                Ok(()) => items.push(item),
                Err(error) => tally.fail(error),
            }
        }
        for item in listed {
            match streams::ensure_free(&item.output) {
                Ok(()) => items.push(item),
                Err(_) => note!("{} is passed over: {} exists", item.input.display(), item.output.display()),
            }
        }
        let prints = items.iter().any(|item| files::is_standard(&item.output));
        ensure!(
            !(self.rfc3161 && prints && io::stdout().is_terminal()),
            "a token is binary, and would go to the terminal: name a file with -o"
        );
        Ok(without_repeats(items))
    }

    fn item(&self, input: PathBuf, digest: Option<Digest>) -> Item {
        // clap lets --inline through without --upload, if a flag is given that --upload conflicts with.
        let suffix = if self.rfc3161 {
            TOKEN
        } else if !self.upload {
            RECEIPT
        } else if self.inline {
            INLINE
        } else {
            TIMESTAMP
        };
        Item { output: self.delivery.path(&input, suffix), input, digest }
    }
}

/// The files in a folder and below it that are not evidence themselves.
fn documents_in(folder: &Path, tally: &mut Tally) -> Vec<PathBuf> {
    let mut documents = Vec::new();
    for entry in walkdir::WalkDir::new(folder).sort_by_file_name() {
        match entry {
            Ok(entry) if entry.path().is_file() && !is_evidence(entry.path()) => documents.push(entry.into_path()),
            Ok(_) => {}
            Err(error) => tally.fail(error.into()),
        }
    }
    documents
}

fn is_evidence(path: &Path) -> bool {
    has_suffix(path, &[RECEIPT, TIMESTAMP, INLINE, CONFIRMATION])
}

/// Other files have these suffixes too.
fn is_token(path: &Path) -> bool {
    const HEAD: u64 = 4096;
    let mut head = Vec::new();
    has_suffix(path, &[TOKEN, BARE_TOKEN])
        && File::open(path).and_then(|file| file.take(HEAD).read_to_end(&mut head)).is_ok()
        && Token::is_token(&head)
}

fn has_suffix(path: &Path, suffixes: &[&str]) -> bool {
    suffixes.iter().any(|suffix| path.to_string_lossy().ends_with(suffix))
}

fn without_repeats(items: Vec<Item>) -> Vec<Item> {
    let mut outputs = HashSet::new();
    let mut kept = Vec::new();
    for item in items {
        if outputs.insert(item.output.clone()) {
            kept.push(item);
        } else {
            note!("{} is named more than once, and is stamped as it was named first", item.input.display());
        }
    }
    kept
}

/// Where a file that a checksum file names is, or would be: beside that, or else in the current
/// folder. A name from a downloaded list must not make us write just anywhere.
fn place(list: &Path, name: &str) -> Result<PathBuf> {
    let beside = list.parent().unwrap_or(Path::new("")).join(if name == "-" { "./-" } else { name });
    let as_on_windows = files::parent(list).join(name.replace('\\', "/"));
    for candidate in [beside.clone(), name.into(), as_on_windows] {
        if candidate.is_file() {
            return Ok(candidate);
        }
    }
    let stays_inside =
        Path::new(name).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    ensure!(
        stays_inside,
        "{}: the name {name:?} leads out of that file's folder, and there is no such file",
        list.display()
    );
    Ok(beside)
}
