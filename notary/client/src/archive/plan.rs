//! The files of an [`Archive`], each once. Stamping and verifying share this, so they agree on them.

use super::exclude::Excluded;
use super::list::{self, Listed};
use super::select::Archive;
use super::tree::{Tree, resolve};
use super::walk::{Entry, Place, Purpose, Role, Walk};
use crate::config::Config;
use crate::error::{Error, Result};
use crate::progress::Omission;
use crate::verify::folder::{Folder, split};
use crate::verify::names::{Kind, Piece};
use std::collections::{HashMap, HashSet};
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tsa_core::digest::Digest;

pub(super) struct Plan {
    pub entries: Vec<Entry>,
    /// The folders that cannot be listed.
    pub unlisted: Vec<(PathBuf, Error)>,
    /// What was left out although no pattern and no well-known name says so.
    pub passed_over: Vec<(PathBuf, Omission)>,
    pub excluded: Excluded,
    /// Whether the lists to verify came without their files, so that they stand for digests alone.
    pub has_bare_lists: bool,
}

/// A file, or if it has a digest only the name of one.
#[expect(missing_docs, reason = "it is the command's alone")]
pub struct Input {
    pub path: PathBuf,
    pub digest: Option<Digest>,
}

/// What `stamp` would look at.
pub fn inputs(config: &Config, archive: &Archive) -> Result<Vec<Input>> {
    let plan = Plan::new(config, archive, Purpose::Stamp)?;
    if let Some((_, error)) = plan.unlisted.into_iter().next() {
        return Err(error);
    }
    Ok(plan.entries.iter().map(|entry| Input { path: entry.path(), digest: entry.digest().copied() }).collect())
}

/// The folders of files that are named or listed, each of which is listed once.
struct Places<'a> {
    tree: Option<&'a Tree>,
    open: fn(PathBuf, PathBuf) -> Folder,
    known: HashMap<PathBuf, Arc<Place>>,
}

impl Plan {
    pub fn new(config: &Config, archive: &Archive, purpose: Purpose) -> Result<Self> {
        let home = config.home.pins().ok().map(|pins| resolve(split(&pins).0));
        let excluded = Excluded::new(&archive.excluded, home)?;
        let archive = &without_the_tree(archive);
        let mut listed = Vec::new();
        let mut has_bare_lists = !purpose.writes() && archive.evidence_dir.is_none();
        for list in &archive.lists {
            let mut lines = list::read(list)?;
            has_bare_lists = has_bare_lists && list::is_bare(list, &lines);
            lines.retain(|line| !excluded.has_file_or_its_folder(split(list).0, &line.path));
            listed.extend(lines);
        }
        let tree = tree(archive, &listed, purpose)?;
        let is_one_input = archive.paths.len() == 1 && archive.lists.is_empty();
        let open = if is_one_input { Folder::for_one } else { Folder::for_many };
        let mut places = Places { tree: tree.as_ref(), open, known: HashMap::new() };
        let mut walk = Walk::new(purpose, &excluded, tree.as_ref());
        for path in &archive.paths {
            if !path.is_dir() {
                walk.entries.push(places.entry(path, Role::Named));
                continue;
            }
            if purpose.writes() && tree.is_none() {
                excluded.refuse_folder(path, &resolve(path))?;
            }
            walk.folder(path);
        }
        for Listed { path, digest } in listed {
            walk.entries.push(places.entry(&path, Role::Listed(Box::new(digest))));
        }
        let Walk { mut entries, unlisted, passed_over, .. } = walk;
        if !is_one_input {
            mark_repeats(&mut entries);
        }
        Ok(Self { entries, unlisted, passed_over, excluded, has_bare_lists })
    }

    /// A shell's `*` names evidence too, and each run would stamp that of the run before.
    pub fn drop_evidence_named_with_its_file(&mut self, kind: Kind) {
        let is_named = |entry: &Entry| matches!(entry.role, Role::Named) && !entry.place.folder.is_apart();
        let whole = |entry: &Entry, name: &OsStr| entry.place.resolved.join(name);
        let named = self.entries.iter().filter(|entry| is_named(entry));
        let named: HashSet<_> = named.map(|entry| whole(entry, &entry.name)).collect();
        self.entries.retain(|entry| {
            let Some((file, piece)) = Piece::of(&entry.name).filter(|_| is_named(entry)) else { return true };
            let would_never_end = piece.kind == kind
                || Piece::of(file).is_some_and(|(_, inner)| inner.is_at(&entry.place.folder.path.join(file)));
            !(would_never_end && named.contains(&whole(entry, file)) && piece.is_at(&entry.path()))
        });
    }
}

impl Places<'_> {
    fn entry(&mut self, path: &Path, role: Role) -> Entry {
        let (folder, name) = split(path);
        let place = self.known.entry(folder.into()).or_insert_with(|| {
            let resolved = resolve(folder);
            let evidence = self.tree.map_or(folder.into(), |tree| tree.twin(&resolved));
            Arc::new(Place::new((self.open)(folder.into(), evidence), resolved))
        });
        Entry { place: place.clone(), name: name.into(), role, is_repeat: false }
    }
}

fn tree(archive: &Archive, listed: &[Listed], purpose: Purpose) -> Result<Option<Tree>> {
    let Some(top) = &archive.evidence_dir else { return Ok(None) };
    let named = archive.paths.iter().map(|path| if path.is_dir() { path } else { split(path).0 });
    let mut folders: HashSet<&Path> = named.chain(listed.iter().map(|line| split(&line.path).0)).collect();
    // A list at the top of an archive may name only files below that.
    let lists = archive.lists.iter().map(|list| split(list).0);
    folders.extend(lists.filter(|folder| {
        listed.iter().any(|line| line.path.is_relative() == folder.is_relative() && line.path.starts_with(folder))
    }));

    let mut resolved = folders.into_iter().map(resolve);
    let Some(mut common) = resolved.next() else { return Ok(None) };
    for folder in resolved {
        while !folder.starts_with(&common) && common.pop() {}
    }
    if purpose.writes() { Tree::to_write(top, &common) } else { Tree::to_read(top, &common) }.map(Some)
}

/// A shell's `*` names the tree of evidence too. If nothing else is named, that stays as a mistake.
fn without_the_tree(archive: &Archive) -> Archive {
    let mut rest = archive.clone();
    if let Some(top) = archive.evidence_dir.as_deref().map(resolve) {
        rest.paths.retain(|path| resolve(path) != top);
    }
    if rest.paths.is_empty() && rest.lists.is_empty() { archive.clone() } else { rest }
}

/// Drops what is asked twice. A line for a file that is named or in a folder stays, as a repeat.
fn mark_repeats(entries: &mut Vec<Entry>) {
    let mut questions = HashSet::new();
    let mut marks = Vec::with_capacity(entries.len());
    for entry in entries.iter() {
        let is_repeat = questions.contains(&(entry.identity(), None));
        let is_new = questions.insert((entry.identity(), entry.digest().map(Digest::as_bytes)));
        marks.push(is_new.then_some(is_repeat));
    }
    let mut marks = marks.into_iter();
    entries.retain_mut(|entry| {
        let mark = marks.next().flatten();
        entry.is_repeat = mark == Some(true);
        mark.is_some()
    });
}
