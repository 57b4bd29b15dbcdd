//! Going through a folder, and telling its documents from their evidence.

use super::exclude::{self, Excluded};
use super::tree::{Tree, resolve};
use crate::error::Error;
use crate::progress::Omission;
use crate::verify::Beside;
use crate::verify::folder::{Folder, Listing};
use crate::verify::names::{self, Kind, Piece};
use pgp_notary_files as files;
use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use tsa_core::digest::Digest;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    Stamp,
    /// A receipt for a token is worth having, but tokens for tokens would never end.
    StampTokens,
    Verify(Beside),
}

pub(super) struct Place {
    pub folder: Folder,
    pub resolved: PathBuf,
    /// Its files, each under every name that it could be taken for. It is filled when it is needed.
    lookalikes: OnceLock<HashMap<String, OsString>>,
}

pub(super) struct Entry {
    pub place: Arc<Place>,
    pub name: Box<OsStr>,
    pub role: Role,
    /// Whether an earlier entry is about the same file.
    pub is_repeat: bool,
}

pub(super) enum Role {
    /// A file in a folder.
    Document,
    /// Evidence in a folder that has evidence of its own, which must then be good.
    Evidence,
    /// A file of which only the evidence is left, in a parallel tree.
    Gone,
    Named,
    Listed(Box<Digest>),
}

pub(super) struct Walk<'a> {
    purpose: Purpose,
    excluded: &'a Excluded,
    tree: Option<&'a Tree>,
    pub entries: Vec<Entry>,
    pub unlisted: Vec<(PathBuf, Error)>,
    pub passed_over: Vec<(PathBuf, Omission)>,
}

/// A folder that is still to be listed.
struct Step {
    path: PathBuf,
    resolved: PathBuf,
    /// Whether only its twin is left.
    has_gone: bool,
}

impl Purpose {
    pub fn writes(self) -> bool {
        !matches!(self, Self::Verify(_))
    }
}

impl Place {
    pub fn new(folder: Folder, resolved: PathBuf) -> Self {
        Self { folder, resolved, lookalikes: OnceLock::new() }
    }

    /// A file here whose name is `name` in another case or encoding.
    pub fn lookalike(&self, name: &OsStr) -> Option<&OsString> {
        let forms =
            |name: &OsStr| files::names::spellings(name.as_encoded_bytes()).into_iter().map(|form| form.to_lowercase());
        let known = self.lookalikes.get_or_init(|| {
            let here = Listing::of(&self.folder.path).unwrap_or_default().files;
            here.iter().flat_map(|file| forms(file).map(|form| (form, file.clone()))).collect()
        });
        forms(name).find_map(|form| known.get(&form))
    }
}

impl Entry {
    pub fn path(&self) -> PathBuf {
        self.place.folder.path.join(&*self.name)
    }

    pub fn identity(&self) -> (&Path, &OsStr) {
        (&self.place.resolved, &self.name)
    }

    pub fn digest(&self) -> Option<&Digest> {
        match &self.role {
            Role::Listed(digest) => Some(digest),
            _ => None,
        }
    }

    pub fn pieces(&self) -> Vec<Piece> {
        match self.role {
            Role::Named | Role::Listed(_) => self.place.folder.found(&self.name),
            Role::Document | Role::Evidence | Role::Gone => self.place.folder.listed(&self.name),
        }
    }
}

impl<'a> Walk<'a> {
    pub fn new(purpose: Purpose, excluded: &'a Excluded, tree: Option<&'a Tree>) -> Self {
        Self { purpose, excluded, tree, entries: Vec::new(), unlisted: Vec::new(), passed_over: Vec::new() }
    }

    /// Adds each folder's files by name, and then its folders.
    pub fn folder(&mut self, root: &Path) {
        let mut steps = vec![Step { path: root.into(), resolved: resolve(root), has_gone: false }];
        while let Some(step) = steps.pop() {
            match self.step(root, &step) {
                Ok(below) => steps.extend(below.into_iter().rev()),
                Err(error) => self.unlisted.push((step.path, error.into())),
            }
        }
    }

    fn step(&mut self, root: &Path, step: &Step) -> files::Result<Vec<Step>> {
        let list = |path: &Path| Listing::of(path).map_err(|cause| files::Error::Read(path.into(), cause));
        let here = if step.has_gone { Listing::default() } else { list(&step.path)? };
        let mut twin = Listing::default();
        let folder = match self.tree {
            None => Folder::new(step.path.clone(), step.path.clone(), &here),
            Some(tree) => {
                let evidence = tree.twin(&step.resolved);
                twin = match list(&evidence) {
                    Err(files::Error::Read(_, cause)) if cause.kind() == io::ErrorKind::NotFound => twin,
                    other => other?,
                };
                Folder::new(step.path.clone(), evidence, &twin)
            }
        };
        let place = Arc::new(Place::new(folder, step.resolved.clone()));
        self.add_files(root, &place, &here);
        for link in here.links_to_folders.iter().map(|name| step.path.join(name)) {
            if !self.excluded.has_folder(root, &link) && !exclude::has_version_controls_name(&link) {
                self.passed_over.push((link, Omission::Link));
            }
        }

        let mut below = Vec::new();
        for name in here.folders.iter().chain(twin.folders.iter().filter(|name| !here.has_folder(name))) {
            let next = Step {
                path: step.path.join(name),
                resolved: step.resolved.join(name),
                has_gone: !here.has_folder(name),
            };
            let is_the_tree = self.tree.is_some_and(|tree| tree.resolved == next.resolved);
            if is_the_tree || self.excluded.has_folder(root, &next.path) {
                continue;
            }
            // What has been stamped does not drop out for looking like a repository.
            if twin.has_folder(name) || !self.excluded.is_private(&next.resolved) {
                below.push(next);
            } else if !exclude::has_version_controls_name(&next.path) {
                self.passed_over.push((next.path, Omission::Private));
            }
        }
        Ok(below)
    }

    fn add_files(&mut self, root: &Path, place: &Arc<Place>, here: &Listing) {
        let folder = &place.folder;
        let gone = folder.stamped().filter(|name| folder.is_apart() && !here.has_file(name));
        for name in here.files.iter().map(OsStr::new).chain(gone) {
            let path = folder.path.join(name);
            if self.excluded.has_file(root, &path) || exclude::has_version_controls_name(&path) {
                continue;
            }
            let role = if here.has_file(name) { self.role(folder, here, name) } else { Some(Role::Gone) };
            if let Some(role) = role {
                self.entries.push(Entry { place: place.clone(), name: name.into(), role, is_repeat: false });
            }
        }
    }

    /// None for evidence that needs no verdict of its own.
    fn role(&mut self, folder: &Folder, here: &Listing, name: &OsStr) -> Option<Role> {
        let wants_author = self.purpose == Purpose::Verify(Beside::TimesAndSignatures);
        if wants_author && names::is_judged_with_another(&folder.path.join(name), |file| here.has_file(file)) {
            return None;
        }
        let Some((file, piece)) = Piece::of(name).filter(|_| !folder.is_apart()) else { return Some(Role::Document) };
        let has_file = here.has_file(file);
        let is_evidence = match piece.kind {
            // Without its file, such a message is the only copy.
            Kind::Inline if !has_file => false,
            Kind::Token | Kind::BareToken if self.purpose == Purpose::Stamp => false,
            _ => (has_file && piece.is_telling()) || piece.is_at(&folder.path.join(name)),
        };
        if !is_evidence {
            return Some(Role::Document);
        }
        if !folder.listed(name).is_empty() {
            return Some(Role::Evidence);
        }
        if !has_file {
            self.passed_over.push((folder.path.join(name), Omission::Stray));
        }
        None
    }
}
