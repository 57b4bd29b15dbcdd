//! The files of an [`Archive`], each once. Stamping and verifying share this, so they agree on them.

use super::exclude::{self, Excluded};
use super::list::{self, Listed};
use super::select::Archive;
use super::tree::{Tree, resolve};
use super::walk::{Entry, Place, Purpose, Role, Walk};
use crate::error::{Error, Result};
use crate::verify::folder::{Folder, split};
use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tsa_core::digest::Digest;

pub(super) struct Plan {
    pub entries: Vec<Entry>,
    /// The folders that cannot be listed.
    pub unlisted: Vec<(PathBuf, Error)>,
    /// The pieces of evidence that lie beside no file.
    pub strays: u64,
}

/// A file, or if it has a digest only the name of one.
#[expect(missing_docs, reason = "it is the command's alone")]
pub struct Input {
    pub path: PathBuf,
    pub digest: Option<Digest>,
}

/// What `stamp` would look at.
pub fn inputs(archive: &Archive) -> Result<Vec<Input>> {
    let plan = Plan::new(archive, Purpose::Stamp)?;
    if let Some((_, error)) = plan.unlisted.into_iter().next() {
        return Err(error);
    }
    Ok(plan.entries.iter().map(|entry| Input { path: entry.path(), digest: entry.digest().copied() }).collect())
}

/// The folders of files that are named or listed, each of which is listed once.
struct Places<'a> {
    tree: Option<&'a Tree>,
    known: HashMap<PathBuf, Arc<Place>>,
}

impl Plan {
    pub fn new(archive: &Archive, purpose: Purpose) -> Result<Self> {
        let excluded = Excluded::new(&archive.excluded)?;
        let mut listed = Vec::new();
        for list in &archive.lists {
            let lines = list::read(list)?.into_iter();
            listed.extend(lines.filter(|line| !excluded.has_file_or_its_folder(split(list).0, &line.path)));
        }
        let tree = tree(archive, &listed, purpose)?;
        let mut places = Places { tree: tree.as_ref(), known: HashMap::new() };
        let mut walk = Walk::new(purpose, &excluded, tree.as_ref());
        for path in &archive.paths {
            if !path.is_dir() {
                walk.entries.push(places.entry(path, Role::Named));
                continue;
            }
            if purpose.writes() && tree.is_none() {
                refuse_version_control(path)?;
            }
            walk.folder(path);
        }
        for Listed { path, digest } in listed {
            walk.entries.push(places.entry(&path, Role::Listed(Box::new(digest))));
        }
        let Walk { mut entries, unlisted, strays, .. } = walk;
        if archive.paths.len() > 1 || !archive.lists.is_empty() {
            mark_repeats(&mut entries);
        }
        Ok(Self { entries, unlisted, strays })
    }
}

impl Places<'_> {
    fn entry(&mut self, path: &Path, role: Role) -> Entry {
        let (folder, name) = split(path);
        let place = self.known.entry(folder.into()).or_insert_with(|| {
            let resolved = resolve(folder);
            let evidence = self.tree.map_or(folder.into(), |tree| tree.twin(&resolved));
            Arc::new(Place { folder: Folder::open(folder.into(), evidence), resolved })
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

fn refuse_version_control(path: &Path) -> Result<()> {
    match resolve(path).ancestors().find(|folder| exclude::is_version_control(folder)) {
        Some(folder) => Err(Error::NoPlace {
            path: path.into(),
            folder: folder.into(),
            cause: "that is version control's own folder, which a new file can break".into(),
        }),
        None => Ok(()),
    }
}

/// Drops what is asked twice. A file that is listed with a further digest stays, as a repeat.
fn mark_repeats(entries: &mut Vec<Entry>) {
    let (mut files, mut questions) = (HashSet::new(), HashSet::new());
    let mut marks = Vec::with_capacity(entries.len());
    for entry in entries.iter() {
        let is_repeat = !files.insert(entry.identity());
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
