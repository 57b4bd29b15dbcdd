//! The evidence of one file, for a command that reads the file itself.

use super::plan::Plan;
use super::select::Archive;
use super::walk::{Place, Purpose};
use crate::config::Config;
use crate::error::Result;
use crate::verify::{Advice, Beside, Dossier};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use tsa_core::evidence::{Verdict, Verifier};

/// A file with its evidence.
pub struct Single {
    /// Its file is another than the one that was named, if that is evidence for it.
    pub dossier: Dossier,
    /// The file that the named one is evidence for, if that is not here.
    pub absent: Option<PathBuf>,
    place: Option<Arc<Place>>,
}

impl Single {
    /// With just this evidence.
    pub fn named(file: &Path, evidence: &[PathBuf]) -> Result<Self> {
        Ok(Self { dossier: Dossier::named(file, evidence)?, absent: None, place: None })
    }

    /// With what it has by name. `archive` holds no path, and says where evidence is kept.
    pub fn find(config: &Config, archive: Archive, file: &Path, beside: Beside, verifier: &Verifier) -> Result<Self> {
        let Some(entry) = Plan::new(config, &archive.path(file), Purpose::Verify(beside))?.entries.pop() else {
            return Self::named(file, &[]);
        };
        let folder = &entry.place.folder;
        let (dossier, absent) = match Dossier::through(folder, &entry.name, beside, verifier) {
            Some(dossier) if dossier.file.is_file() => (dossier, None),
            other => (Dossier::beside(folder, &entry.name, beside), other.map(|dossier| dossier.file)),
        };
        Ok(Self {
            dossier: dossier.without_damaged_messages(verifier).usable(config)?,
            absent,
            place: Some(entry.place),
        })
    }

    /// There is no verdict if there was nothing to judge.
    pub fn advice(&self, verdict: Option<&Verdict>, verifier: &Verifier) -> Vec<Advice> {
        self.dossier.advice(self.place.as_ref().map(|place| &place.folder), verdict, &verifier.batch())
    }
}
